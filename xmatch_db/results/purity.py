"""The purity and completeness to expect of a cut on a run's matches, and the cut for a wanted purity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xmatch_db.core.errors import InputError
from xmatch_db.core.options import number
from xmatch_db.core.options.quantities import plain_value
from xmatch_db.core.records import RunRecord
from xmatch_db.matching.methods import method_class
from xmatch_db.store.pairs import false_rate
from xmatch_db.store.transaction import Transaction

_STANDARD_PROBABILITIES = (0.5, 0.9)
_STANDARD_PURITIES = (0.9, 0.95, 0.99)
_BY_SHIFTS = "shifted positions (--false-rate)"
_BY_PROBABILITIES = "the run's own probabilities"
_UNCALIBRATED = ", which run high in clusters and crowded fields; --false-rate measures it"


class _Cut(NamedTuple):
    cut: float
    matches: int
    false_matches: float

    @property
    def purity(self) -> float:
        return 1 - self.false_matches / self.matches

    def shown(self, true_pairs: float) -> dict[str, Any]:
        true = self.matches - self.false_matches
        return {
            "cut": self.cut,
            "matches": self.matches,
            "false_matches": round(self.false_matches, 1),
            "purity": round(self.purity, 4) if self.matches else None,
            "completeness": round(min(true / true_pairs, 1.0), 4) if true_pairs else None,
        }


@dataclass(frozen=True)
class Wanted:
    """The cut, or the purity, that `show` was asked about. With neither, it shows some standard cuts."""

    cut: float | None = None
    purity: float | None = None

    @property
    def is_standard(self) -> bool:
        """Whether neither a cut nor a purity was given."""
        return self.cut is None and self.purity is None

    def of(self, tx: Transaction, run: RunRecord) -> dict[str, Any]:
        """The entry `purity` for a run's summary: the matches that each cut keeps, and how many are false."""
        measure, by_shifts = method_class(run.method).measure, "false_rate" in run.tables
        if run.status != "done":
            if self.is_standard:
                return {}
            raise InputError(f"Run {run.name} has no matches to cut: its status is {run.status}.")
        cut, purity = self._checked(run)
        if not (by_shifts or measure.is_probability):
            remedy = f"--method {run.method} gives no probabilities. Run the match again with --false-rate."
            if self.is_standard:
                return {"purity": {"source": f"none: {remedy}", "cuts": []}}
            raise InputError(f"The purity of {run.name} is unknown: {remedy}")

        source = _Shifts(tx, run) if by_shifts else _Probabilities(tx, run)
        found: dict[str, Any] = {
            "source": _BY_SHIFTS if by_shifts else _BY_PROBABILITIES + _UNCALIBRATED * (not measure.is_calibrated),
            "keeps": f"{measure.column} {'>=' if measure.sign > 0 else '<='} cut",
            "true_pairs": round(source.true_pairs, 1),
        }
        if self.is_standard:
            chosen = _standard(source.curve, measure.is_probability)
        else:
            chosen = [] if cut is None else [source.at(cut)]
        if purity is not None:
            chosen += (reaching := _loosest(source.curve, purity))
            if not reaching:
                best = max((each.purity for each in source.curve), default=0)
                found["note"] = f"No cut reaches a purity of {purity:g}. The highest is {best:.4f}."
        return {"purity": found | {"cuts": [each.shown(source.true_pairs) for each in chosen]}}

    def _checked(self, run: RunRecord) -> tuple[float | None, float | None]:
        measure = method_class(run.method).measure
        high = 1 if measure.is_probability else run.parameters.get("radius_arcsec", math.inf)
        cut = plain_value("cut", self.cut, measure.unit)
        return (
            None if cut is None else number(f"--cut on {measure.column}", cut, high=high, closed=True),
            None if self.purity is None else number("--purity", self.purity, high=1),
        )


def _loosest(curve: Sequence[_Cut], purity: float) -> list[_Cut]:
    return [each for each in curve if each.purity >= purity][-1:]


def _standard(curve: Sequence[_Cut], is_probability: bool) -> list[_Cut]:
    chosen = [each for each in curve if is_probability and each.cut in _STANDARD_PROBABILITIES]
    chosen += [each for purity in (-math.inf, *_STANDARD_PURITIES) for each in _loosest(curve, purity)]
    return [each for each in reversed(curve) if each in chosen]


class _Probabilities:
    """Cuts judged by the run's own probabilities. `curve` runs from the strictest that keeps any to the loosest."""

    def __init__(self, tx: Transaction, run: RunRecord) -> None:
        method = method_class(run.method)
        self._candidates, self.true_pairs = method.stored_pairs(tx, run), method.true_pairs(tx, run)
        self.curve = [each for each in reversed(self._cuts(method.thresholds(run.parameters).tolist())) if each.matches]

    def at(self, cut: float) -> _Cut:
        return self._cuts([cut])[0]

    def _cuts(self, cuts: list[float]) -> list[_Cut]:
        kept = self._candidates.kept_by(cuts)
        return [_Cut(cut, count, count - true) for cut, (count, true) in zip(cuts, kept, strict=True)]


class _Shifts:
    """Cuts judged by the false matches that --false-rate counted. `curve` runs from the strictest to the loosest."""

    def __init__(self, tx: Transaction, run: RunRecord) -> None:
        self._candidates = method_class(run.method).stored_pairs(tx, run)
        self._sign, rates = self._candidates.measure.sign, false_rate(tx.pg, run)
        cuts = map(_Cut, rates["threshold"].tolist(), map(int, rates["matches"]), rates["false_matches"].tolist())
        self.curve = sorted(cuts, key=lambda each: (each.matches, -self._sign * each.cut))
        self.true_pairs = run.statistics["true_pairs_by_shifts"] or 0.0

    def at(self, cut: float) -> _Cut:
        """Between two stored thresholds, the matches are counted and the false ones interpolated."""
        ((matches, _),) = self._candidates.kept_by([self._sign * cut])
        _, stored, false = zip(_Cut(0, 0, 0), *self.curve, strict=True)
        return _Cut(cut, matches, float(np.interp(matches, stored, false)))
