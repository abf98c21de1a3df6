"""The purity and completeness to expect of a cut on a run's matches, and the cut for a wanted purity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xmatch_db.core.errors import InputError
from xmatch_db.core.options import number
from xmatch_db.core.records import RunRecord
from xmatch_db.matching.false_rate.measures import MEASURES
from xmatch_db.store import registry, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.transaction import Transaction

_STANDARD_PROBABILITIES = (0.5, 0.9)
_STANDARD_PURITIES = (0.9, 0.95, 0.99)
_BY_SHIFTS = "shifted positions (--false-rate)"
_BY_PROBABILITIES = {
    "counterpart": "the run's own probabilities",
    "bayes": "the run's own probabilities, which run high in clusters and crowded fields; --false-rate measures it",
}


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
    """With neither, some standard cuts."""

    cut: float | None = None
    purity: float | None = None

    @property
    def is_standard(self) -> bool:
        return self.cut is None and self.purity is None

    def of(self, tx: Transaction, run: RunRecord) -> dict[str, Any]:
        """What to add to the run's summary."""
        measure, by_shifts = MEASURES[run.method], "false_rate" in run.tables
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
            "source": _BY_SHIFTS if by_shifts else _BY_PROBABILITIES[run.method],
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
        measure = MEASURES[run.method]
        high = 1 if measure.is_probability else run.parameters.get("radius_arcsec", math.inf)
        return (
            None if self.cut is None else number(f"--cut on {measure.column}", self.cut, high=high, closed=True),
            None if self.purity is None else number("--purity", self.purity, high=1),
        )


def _loosest(curve: Sequence[_Cut], purity: float) -> list[_Cut]:
    return [each for each in curve if each.purity >= purity][-1:]


def _standard(curve: Sequence[_Cut], is_probability: bool) -> list[_Cut]:
    chosen = [each for each in curve if is_probability and each.cut in _STANDARD_PROBABILITIES]
    chosen += [each for purity in (-math.inf, *_STANDARD_PURITIES) for each in _loosest(curve, purity)]
    return [each for each in reversed(curve) if each in chosen]


class _Probabilities:
    """`curve` runs from the strictest cut that keeps anything to the loosest."""

    def __init__(self, tx: Transaction, run: RunRecord) -> None:
        self._tx, self._run = tx, run
        cuts = self._cuts(MEASURES[run.method].thresholds(run.parameters).tolist())
        self.curve = [each for each in reversed(cuts) if each.matches]
        self.true_pairs = run.statistics.get("expected_true_pairs") or sum(
            field["probability_sum"] for field in registry.run_fields(tx, run) if field["pair_set"] == 2
        )

    def at(self, cut: float) -> _Cut:
        return self._cuts([cut])[0]

    def _cuts(self, cuts: list[float]) -> list[_Cut]:
        kept = _kept(self._tx, self._run, cuts)
        return [_Cut(cut, count, count - true) for cut, (count, true) in zip(cuts, kept, strict=True)]


class _Shifts:
    def __init__(self, tx: Transaction, run: RunRecord) -> None:
        self._tx, self._run, self._sign = tx, run, MEASURES[run.method].sign
        stored = query("purity", "false_rate", false_rate=tables.result_table(run.name, "false_rate"), sign=self._sign)
        self.curve = [_Cut(*row) for row in tx.pg.execute(stored)]
        self.true_pairs = run.statistics["true_pairs_by_shifts"] or 0.0

    def at(self, cut: float) -> _Cut:
        """Between two stored thresholds, the matches are counted and the false ones interpolated."""
        ((matches, _),) = _kept(self._tx, self._run, [self._sign * cut])
        _, stored, false = zip(_Cut(0, 0, 0), *self.curve, strict=True)
        return _Cut(cut, matches, float(np.interp(matches, stored, false)))


def _kept(tx: Transaction, run: RunRecord, cuts: list[float]) -> list[tuple[int, float]]:
    """For each of some rising cuts, the matches that it keeps and the sum of their measures."""
    measures = query("purity", run.method, **{name: tables.result_table(run.name, name) for name in run.tables})
    kept = [(0, 0.0)] * len(cuts)
    for place, count, total in sorted(tx.pg.execute(query("purity", "kept", measures=measures, cuts=cuts)))[::-1]:
        kept[:place] = [(count, total)] * place
    return kept
