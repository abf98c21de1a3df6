"""The Bayesian match with classes, of Rots (2025)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xmatch_db.core.columns import DOUBLE, ERROR_COLUMNS, RAW_COLUMNS, Column
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.methods.base import SEPARATION, Method, id_column
from xmatch_db.matching.pipeline.epochs import MotionConstants, plan_motion
from xmatch_db.matching.pipeline.search import Pairs, Reach
from xmatch_db.science import bayes, priors
from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, length, take
from xmatch_db.science.classes import CLASS_MEANINGS, RULES, ClassLimits, PairSet, Rule, classify
from xmatch_db.science.pairs import Ellipse, agreement
from xmatch_db.store.selection import Width

if TYPE_CHECKING:
    from xmatch_db.core.notes import Notes
    from xmatch_db.core.options.matching import MatchOptions
    from xmatch_db.matching.pipeline.fields import Fields
    from xmatch_db.matching.pipeline.scored import Scored
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer, TileWork
    from xmatch_db.store.transaction import Transaction


@dataclass(frozen=True)
class Constants(MotionConstants, ClassLimits):
    reach_factor: float = 10.0
    min_bayes_factor: float = 100.0
    prior_tolerance: float = 1e-3
    max_rounds: int = 20
    threshold_scale: float = 0.9
    threshold_floor: float = 0.4
    min_probability_sum: float = 0.2

    def keeps(self, log10_bf: Floats) -> Mask:
        return log10_bf >= np.log10(self.min_bayes_factor)


@dataclass(frozen=True)
class _Scorer:
    constants: Constants
    fields: Fields
    has_raw_sizes: bool  # without any, set 2 is set 1

    def __call__(self, work: TileWork) -> list[Rows]:
        return [work.scored(self._score)]

    def _score(self, pairs: Pairs) -> Rows:
        errors = pairs.errors(0), pairs.errors(1)
        by_errors = agreement(pairs.offset, *errors)
        rows = pairs.keys() | {"log10_bf_set1": bayes.pair_log10_bf(by_errors)}
        rows |= {
            "norm_separation_set1": by_errors.norm_separation,
            "field": self.fields.of(pairs.left).astype(np.int32),
        }
        best_log10_bf, reaches_arcsec = rows["log10_bf_set1"], errors[0][0] + errors[1][0]
        if self.has_raw_sizes:
            sizes = _raw_size(pairs.left, errors[0]), _raw_size(pairs.right, errors[1])
            by_sizes = agreement(pairs.offset, *sizes)
            raw_log10_bf = bayes.pair_log10_bf(by_sizes)
            raw = rows["raw"] = raw_log10_bf > best_log10_bf
            best_log10_bf = rows["log10_bf_set2"] = np.where(raw, raw_log10_bf, best_log10_bf)
            rows["norm_separation_set2"] = np.where(raw, by_sizes.norm_separation, by_errors.norm_separation)
            reaches_arcsec = np.maximum(sizes[0][0], errors[0][0]) + np.maximum(sizes[1][0], errors[1][0])
        near = pairs.offset.separation_arcsec < self.constants.reach_factor * reaches_arcsec
        return take(rows, near & self.constants.keeps(best_log10_bf))


def _raw_size(rows: Rows, errors: Ellipse) -> Ellipse:
    missing = np.isnan(rows["raw_major_arcsec"])
    major, minor, pa = (np.where(missing, error, rows[name]) for name, error in zip(RAW_COLUMNS, errors, strict=True))
    return major, minor, pa


class Bayes(Method):
    own_options = frozenset({"fields", "left_err", "right_err", "set"})
    explained_table = "candidates"

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        super().__init__(options, notes)
        zero = ("unknown_motion_masyr", "threshold_floor", "min_probability_sum", "rival_offset")
        self._constants = self.constants(Constants, may_be_zero=zero)

    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        from xmatch_db.matching.pipeline.areas import measure_fields

        left, right = sides
        mover, counts = plan_motion(left, right, self.options.motion, self._constants, self.notes)
        self.outcome.counts.update(counts)
        self._fields, self._areas = measure_fields(tx, left, right, self.notes, connected=bool(self.options.fields))
        self._has_raw_sizes = any(side.record.has("raw_major_arcsec") for side in sides)

        # A moved ellipse may be narrower than the stored one, so only the other side's bounds the Bayes factor.
        still = [side for place, side in enumerate(sides) if not (mover and mover.place == place)]
        narrowest_arcsec = float(np.linalg.norm([side.census.narrowest_arcsec or 1 for side in still]))
        sigmas = bayes.search_sigmas(self._constants.min_bayes_factor, narrowest_arcsec)
        width = Width(sigmas=max(sigmas, 1e-3), with_raw_size=self._has_raw_sizes)
        wanted = ERROR_COLUMNS + RAW_COLUMNS if self._has_raw_sizes else ERROR_COLUMNS
        selections = (
            replace(left.selection, wanted=(*wanted, "field"), width=width),
            replace(right.selection, wanted=wanted, width=width),
        )
        reach = Reach(*selections, mover, quadrature=not mover)
        return [reach], _Scorer(self._constants, self._fields, self._has_raw_sizes)

    def settle(self, scored: Scored) -> Iterator[dict[str, Rows]]:
        fit1 = self._fit(scored, 1)
        fit2 = self._fit(scored, 2) if self._has_raw_sizes else fit1
        self._record(fit1, fit2)
        counts = self.outcome.counts
        for (rows,) in scored.groups():
            set1 = self._pair_set(rows, 1, *fit1)
            set2 = self._pair_set(rows, 2, *fit2) if self._has_raw_sizes else set1
            raw = rows.get("raw", np.zeros(length(rows), bool))
            verdicts = classify(rows["left"], rows["right"], set1, set2, raw, self._constants)
            classed = verdicts.match_class != b""
            counts.update(candidates=length(rows), matches=int(classed.sum()))
            counts.update(
                {f"class_{code}": int((verdicts.match_class == code.encode()).sum()) for code in CLASS_MEANINGS}
            )
            for number, pairs in ((1, set1), (2, set2)):
                rows |= {f"{name}_set{number}": getattr(pairs, name) for name in _SET_VALUES}
            rows |= {
                "field": np.array(self._fields.names)[rows["field"]],
                "bf_type_set2": np.where(raw, b"r", b"e"),
                "match_class": verdicts.match_class,
                "match_set": np.where(classed, 1.0 + verdicts.from_set2, np.nan),
                "rule": np.array([rule.name for rule in RULES], "S")[verdicts.rule],
            }
            yield {"candidates": rows}

    def _fit(self, scored: Scored, pair_set: int) -> tuple[priors.FieldPriors, Floats]:
        """Each field's prior and threshold."""
        constants, column = self._constants, f"log10_bf_set{pair_set}"

        def factors() -> Iterator[tuple[Integers, Floats]]:
            for rows in scored.batches("field", column):
                kept = constants.keeps(rows[column])
                yield rows["field"][kept], rows[column][kept]

        self.notes.progress("Fitting priors")
        measured = np.array([(area.left_count, area.right_count, area.area_deg2) for area in self._areas], float).T
        measured[measured == 0] = 1
        fit = priors.fit_priors(
            factors, measured[:2], measured[2], tolerance=constants.prior_tolerance, max_rounds=constants.max_rounds
        )
        return fit, priors.thresholds(
            factors,
            fit.prior,
            fit.probability_sum,
            scale=constants.threshold_scale,
            floor=constants.threshold_floor,
            min_total=constants.min_probability_sum,
        )

    def _pair_set(self, rows: Rows, pair_set: int, fit: priors.FieldPriors, threshold: Floats) -> PairSet:
        log10_bf, field = rows[f"log10_bf_set{pair_set}"], rows["field"]
        probability = np.where(self._constants.keeps(log10_bf), priors.posterior(log10_bf, fit.prior[field]), np.nan)
        return PairSet(log10_bf, rows[f"norm_separation_set{pair_set}"], probability, threshold[field])

    def _record(self, *fits: tuple[priors.FieldPriors, Floats]) -> None:
        from xmatch_db.matching.pipeline.areas import warn_if_overmatched, warn_if_unmeasured

        warn_if_unmeasured(self._areas, fits[1][0].tuple_count, self.notes)
        warn_if_overmatched(self._areas, fits[0][0].probability_sum, self.notes)
        for pair_set, (fit, threshold) in enumerate(fits, 1):
            if (~fit.converged & (threshold < 1)).any():
                self.notes.warn("A prior had not settled at the last round. `--set max_rounds=N` allows more.")
            self.outcome.fields += [
                {
                    "field": name.decode(),
                    "pair_set": pair_set,
                    **vars(area),
                    "pair_count": fit.tuple_count[place].item(),
                    "prior": fit.prior[place].item() if fit.tuple_count[place] else None,
                    "rounds": fit.rounds[place].item(),
                    "probability_sum": fit.probability_sum[place].item(),
                    "threshold": threshold[place].item(),
                }
                for place, (name, area) in enumerate(zip(self._fields.names, self._areas, strict=True))
            ]

    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        ids = [id_column("left_id", sides[0]), id_column("right_id", sides[1])]
        probability, log10_bf, norm_separation = _SET_VALUES.values()
        matches = [*ids, _FIELD, _CLASS, _BF_TYPE, probability, log10_bf, SEPARATION, norm_separation]
        by_set = [
            replace(column, name=f"{column.name}_set{number}", description=f"{column.description}, in set {number}")
            for number, columns in ((1, _SET_VALUES.values()), (2, [*_SET_VALUES.values(), _BF_TYPE]))
            for column in columns
        ]
        candidates = [*ids, SEPARATION, *by_set, _FIELD, _CLASS, _MATCH_SET, _RULE]
        return [
            ResultTable("matches", "The pairs that have a match class", matches, is_view=True),
            ResultTable("candidates", "Every pair that either set keeps, classed or not", candidates),
        ]

    @classmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        from xmatch_db.store import registry

        code, limits = pair["match_class"], run.parameters
        lines = [f"{f'Class {code} ({CLASS_MEANINGS[code]})' if code else 'No class'}: {Rule[pair['rule']].value}."]
        for field in registry.run_fields(tx, run, pair["field"]):
            probability, log10_bf, sigmas = (pair[f"{name}_set{field['pair_set']}"] for name in _SET_VALUES)
            verdict = f"below the least kept, {np.log10(limits['min_bayes_factor']):g}"
            if probability is not None:
                verdict = (
                    f"probability {probability:.4f} (threshold {field['threshold']:.4f}), normalised separation "
                    f"{sigmas:.2f} (definite to {limits['definite_sigmas']:g}, alive below {limits['alive_sigmas']:g})"
                )
            lines.append(f"Set {field['pair_set']}: log10 B {log10_bf:.2f}, {verdict}.")
        return "\n".join(lines)


_SET_VALUES = {
    column.name: column
    for column in (
        Column("probability", DOUBLE, "", "Probability that the two are one object", "stat.probability"),
        Column("log10_bf", DOUBLE, "", "log10 of the Bayes factor", "stat.likelihood"),
        Column("norm_separation", DOUBLE, "", "Separation over the ellipses' combined radius along it", "stat.value"),
    )
}
_FIELD = Column("field", "text", "", "The left source's field", "obs.field")
_CLASS = Column("match_class", "text", "", "; ".join(map(": ".join, CLASS_MEANINGS.items())), "meta.code.class")
_BF_TYPE = Column("bf_type", "text", "", "Bayes factor from e: error ellipses, or r: raw sizes", "meta.code")
_MATCH_SET = Column("match_set", "smallint", "", "The set that gave the class", "meta.code")
_RULE = Column("rule", "text", "", "Why the pair has its class or none; `xmatch-db explain` spells it out", "meta.code")
