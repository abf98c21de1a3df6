"""`--method bayes`: the Bayesian match with classes, of Rots (2025)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from xmatch_db.core.columns import DOUBLE, ERROR_COLUMNS, RAW_COLUMNS, Column
from xmatch_db.core.methods import Measure
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.methods import bayes_priors
from xmatch_db.matching.methods.base import SEPARATION, Method, id_column
from xmatch_db.matching.methods.bayes_priors import FieldRows, FittedPriors
from xmatch_db.matching.methods.updatable import RefitError
from xmatch_db.matching.pipeline import held_fields
from xmatch_db.matching.pipeline.areas import measure_sky
from xmatch_db.matching.pipeline.epochs import narrowest_pair_arcsec, plan_motion, warn_of_parallax
from xmatch_db.matching.pipeline.fields import Fields, tell_of_unused_fields
from xmatch_db.matching.pipeline.search import Pairs, Reach
from xmatch_db.science import bayes, priors
from xmatch_db.science.arrays import Floats, Integers, Rows, length, take
from xmatch_db.science.classes import CLASS_MEANINGS, RULES, ClassLimits, Rule, classify
from xmatch_db.science.epochs import MotionConstants
from xmatch_db.science.footprints import FootprintSet
from xmatch_db.science.overlaps import FieldArea
from xmatch_db.science.pair_sets import SetLimits, fit_set, raw_size, score_sets, spoiled_by_crowding, weighed
from xmatch_db.science.streams import Listed, Stream, Total
from xmatch_db.store import registry
from xmatch_db.store.selection import Width
from xmatch_db.store.transaction import Transaction

if TYPE_CHECKING:
    from xmatch_db.core.options.matching import MatchOptions
    from xmatch_db.matching.pipeline.areas import SharedSky
    from xmatch_db.matching.pipeline.groups import Grouping
    from xmatch_db.matching.pipeline.scored import Batches
    from xmatch_db.matching.pipeline.settling import Settler, Tally
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer, TileWork


@dataclass(frozen=True)
class Constants(SetLimits, MotionConstants, ClassLimits):
    """The memo's constants, which --set can change."""


@dataclass(frozen=True)
class _Scorer:
    constants: Constants
    fields: Fields
    has_raw_sizes: bool  # without any, set 2 is set 1

    def __call__(self, work: TileWork) -> list[Rows]:
        return [work.scored(self._score)]

    def _score(self, pairs: Pairs) -> Rows:
        errors = pairs.errors(0), pairs.errors(1)
        sizes = (raw_size(pairs.left, errors[0]), raw_size(pairs.right, errors[1])) if self.has_raw_sizes else None
        scores, kept = score_sets(pairs.offset, errors, sizes, self.constants)
        return take(pairs.keys() | scores | {"field": self.fields.of(pairs.left).astype(np.int32)}, kept)


@dataclass(frozen=True)
class _Settler:
    constants: Constants
    field_names: Sequence[bytes]
    fit1: tuple[Floats, Floats]  # each field's prior and threshold
    fit2: tuple[Floats, Floats] | None  # None where set 2 is set 1
    grouping: Grouping = "chained"

    def __call__(self, parts: list[Rows], tally: Tally) -> Iterator[dict[str, Rows]]:
        (rows,) = parts
        set1 = weighed(rows, 1, *self.fit1, self.constants)
        set2 = weighed(rows, 2, *self.fit2, self.constants) if self.fit2 else set1
        raw = rows.get("raw", np.zeros(length(rows), bool))
        verdicts = classify(rows["left"], rows["right"], set1, set2, raw, self.constants)
        classed = verdicts.match_class != b""
        for number, pairs in ((1, set1), (2, set2)):
            rows |= {f"{name}_set{number}": getattr(pairs, name) for name in _SET_VALUES}
        rows |= {
            "field": np.array(self.field_names)[rows["field"]],
            "bf_type_set2": np.where(raw, b"r", b"e"),
            "match_class": verdicts.match_class,
            "match_set": np.where(classed, 1.0 + verdicts.from_set2, np.nan),
            "rule": np.array([rule.name for rule in RULES], "S")[verdicts.rule],
        }
        Bayes.count({"candidates": rows}, tally)
        yield {"candidates": rows}


class Bayes(Method):
    """Gives each pair a probability from its Bayes factor and its field's prior, and a class from its rivals."""

    title = "Bayesian match with classes"
    own_options = frozenset({"fields", "left_err", "right_err", "set", "false_rate"})
    measure = Measure(
        "probability",
        is_probability=True,
        caption="Each pair is judged alone, so two rivals can both come close to 1. The class says whether a pair has "
        "rivals.",
    )
    pairs_sql = """
        SELECT left_id, right_id, separation_arcsec,
               CASE match_set WHEN 2 THEN probability_set2 ELSE coalesce(probability_set1, probability_set2) END,
               match_class IS NOT NULL, match_class IS NOT NULL, coalesce('class ' || match_class, '–')
        FROM {candidates}
    """
    strength_columns = ("log10_bf_set1", "log10_bf_set2")
    explained_table = "candidates"
    pair_columns = ("match_class",)
    counted: ClassVar = {"candidates": ("field", "match_class", "probability_set1", "probability_set2")}
    held_classes = (FittedPriors, Fields, FootprintSet)

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        super().__init__(options, notes)
        zero = ("unknown_motion_masyr", "threshold_floor", "min_probability_sum", "rival_offset")
        self._constants = self.constants(Constants, may_be_zero=zero)

    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """Measure each field's area, and search as far as a pair can reach the least Bayes factor that is kept."""
        left, right = self._sides = sides
        mover, counts = plan_motion(left, right, self.options.motion, self._constants, self.notes)
        self.outcome.counts.update(counts)
        self._has_raw_sizes = any(side.record.has("raw_major_arcsec") for side in sides)
        if self.held:
            if self.held.values.has_raw_sizes not in (None, self._has_raw_sizes):
                raise RefitError("a catalogue has gained or lost its raw sizes")
            self._fields = held_fields.grown(tx, self.held.values.fields, left, connected=bool(self.options.fields))
        else:
            with self.fitting():
                self._sky = self._measured(tx, self.notes)
            self._fields = self._sky.fields
        tell_of_unused_fields(sides, self.notes)

        warn_of_parallax(tx.pg, sides, mover, self.notes)
        sigmas = bayes.search_sigmas(self._constants.min_bayes_factor, narrowest_pair_arcsec(sides, mover))
        width = Width(sigmas=max(sigmas, 1e-3), with_raw_size=self._has_raw_sizes)
        wanted = ERROR_COLUMNS + RAW_COLUMNS if self._has_raw_sizes else ERROR_COLUMNS
        selections = (
            replace(left.selection, wanted=(*wanted, "field"), width=width),
            replace(right.selection, wanted=wanted, width=width),
        )
        reach = Reach(*selections, mover, quadrature=not mover)
        return [reach], _Scorer(self._constants, self._fields, self._has_raw_sizes)

    def _measured(self, tx: Transaction, notes: Notes) -> SharedSky:
        return measure_sky(tx, self._sides[0], self._sides[1], notes, connected=bool(self.options.fields))

    def _areas_now(self, tx: Transaction) -> list[FieldArea]:
        """The area and the sources that each of an update's fields has today."""
        sky = self._measured(tx, Notes(silent=True))
        areas = [*sky.areas, FieldArea(0, 0, 0)]
        return [areas[place] for place in held_fields.places_among(self._fields, sky.fields)]

    def fit(self, scored: Batches) -> Settler:
        """Fit each field's prior and threshold in both sets. The settler classes each group of rival pairs."""
        if self.held:
            self._rows: FieldRows = self.held.values.rows | self._fit_new_fields(scored, self.held.values.rows)
        else:
            self.notes.progress("Fitting priors")
            with self.fitting():
                fit1, fit2 = self._fit_sets(partial(_Factors, scored), self._sky.areas)
                self._warn_of_priors(scored, fit1[0], fit2[0])
            self._rows = bayes_priors.field_rows(self._fields.names, self._sky.areas, fit1, fit2)
        set1, set2 = (bayes_priors.limits(self._rows, self._fields.names, pair_set) for pair_set in (1, 2))
        return _Settler(self._constants, self._fields.names, set1, set2 if self._has_raw_sizes else None)

    def _fit_sets(
        self, factors: Callable[[int], Stream], areas: Sequence[FieldArea]
    ) -> list[tuple[priors.FieldPriors, Floats]]:
        fit1 = fit_set(factors(1), areas, self._constants)
        fits = [fit1, fit_set(factors(2), areas, self._constants) if self._has_raw_sizes else fit1]
        if any((~fit.converged & (threshold < 1)).any() for fit, threshold in fits):
            self.notes.warn("A prior had not settled at the last round. `--set max_rounds=N` allows more.")
        return fits

    def _fit_new_fields(self, scored: Batches, held: FieldRows) -> FieldRows:
        """Fit the fields that had no pairs until now, and so have nothing to hold. All their pairs are being redone."""
        names, fitted = self._fields.names, {key for key, row in held.items() if row["pair_count"]}
        is_new = np.array([any((name.decode(), each) not in fitted for each in (1, 2)) for name in names])
        columns = "field", *self.strength_columns[: 1 + self._has_raw_sizes]
        batches = [take(rows, is_new[rows["field"]]) for rows in scored.batches(*columns)] if is_new.any() else []
        if not any(map(length, batches)):
            return {}
        areas = self._areas_now(Transaction(scored.connection))
        fits = self._fit_sets(lambda n: Listed([(rows["field"], rows[f"log10_bf_set{n}"]) for rows in batches]), areas)
        rows = bayes_priors.field_rows(names, areas, *fits)
        new = {field for (field, each), row in rows.items() if row["pair_count"] and (field, each) not in fitted}
        if new:
            self.notes.note(f"Fitted the prior of {plural(len(new), 'field')} that had no pairs before.")
        return {key: row for key, row in rows.items() if key[0] in new and key not in fitted}

    @staticmethod
    def count(batch: Mapping[str, Rows], tally: Tally) -> None:
        """Count the candidates by class, and by field."""
        rows = batch["candidates"]
        classes = {f"class_{code}": int((rows["match_class"] == code.encode()).sum()) for code in CLASS_MEANINGS}
        tally.counts.update(candidates=length(rows), matches=sum(classes.values()), **classes)
        bayes_priors.count_pairs(rows, tally)

    def finish(self, tally: Tally) -> Iterator[dict[str, Rows]]:
        """Record each field's figures."""
        self._now = bayes_priors.recounted(self._rows, tally) if self.held else self._rows
        self.outcome.fields = list(self._now.values())
        self._checked = _sizes(self._now, [side.census.rows for side in self._sides])
        return iter(())

    def drift(self, tx: Transaction, redone: Tally) -> list[str]:
        """Once the catalogues or a field's pairs have grown by enough, see what prior the pairs call for."""
        assert self.held
        if not bayes_priors.have_grown(then := self.held.values.checked, self._checked):
            self._checked |= then
            return []
        areas = zip((name.decode() for name in self._fields.names), self._areas_now(tx), strict=True)
        return bayes_priors.drift(self._rows, self._now, dict(areas))

    def fitted(self) -> FittedPriors:
        """Each field's prior and threshold."""
        return FittedPriors(self._fields, self._rows, self._has_raw_sizes, self._checked)

    @classmethod
    def recovered(cls, tx: Transaction, run: RunRecord) -> FittedPriors:
        """The priors and thresholds in xmatch.run_fields."""
        if "fields" in run.parameters:
            raise RefitError("the version that made it did not store the sky of its fields")
        rows = {(row["field"], row["pair_set"]): row for row in registry.run_fields(tx, run)}
        fields = Fields(tuple(sorted({field.encode() for field, _ in rows})))
        return FittedPriors(fields, rows, None, _sizes(rows, [run.counts["left_sources"], run.counts["right_sources"]]))

    def terms(self) -> object:
        """The sky of the fields."""
        return held_fields.sky_terms(self._fields, self._sides[0])

    def _warn_of_priors(self, scored: Batches, set1: priors.FieldPriors, set2: priors.FieldPriors) -> None:
        from xmatch_db.matching.pipeline import prior_warnings

        prior_warnings.warn_if_unmeasured(self._sky.areas, set2.tuple_count, self.notes)
        prior_warnings.warn_if_overmatched(self._sky.areas, set1.probability_sum, self.notes)
        contrasts = np.array(self._sky.contrasts)
        spoiled = spoiled_by_crowding(_Factors(scored, 1), set1, contrasts, self._constants)
        prior_warnings.warn_if_uneven(self._sky.fields.names, contrasts, spoiled, self.notes)

    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """A view of the classed pairs, on a table of all the candidates."""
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
            ResultTable("matches", "The pairs that have a match class", matches, _MATCHES_SQL),
            ResultTable("candidates", "Every pair that either set keeps, classed or not", candidates),
        ]

    @classmethod
    def true_pairs(cls, tx: Transaction, run: RunRecord) -> float:
        """The sum of set 2's probabilities, over all the fields."""
        return sum(field["probability_sum"] for field in registry.run_fields(tx, run) if field["pair_set"] == 2)

    @staticmethod
    def strength(rows: Rows) -> Floats:
        """Set 2's Bayes factor, which is set 1's where there are no raw sizes."""
        return rows.get("log10_bf_set2", rows["log10_bf_set1"])

    @staticmethod
    def judged(batch: dict[str, Rows]) -> Rows:
        """Every candidate. A classed one has the probability of the set that classed it as its measure."""
        rows = batch["candidates"]
        in_set = [rows["match_set"] == 1, rows["match_set"] == 2]
        return rows | {"measure": np.select(in_set, [rows["probability_set1"], rows["probability_set2"]], np.nan)}

    @classmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        """Give the pair's class, the rule that decided it, and its numbers in each set."""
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


def _sizes(rows: FieldRows, sources: Sequence[int]) -> dict[str | int, int]:
    return {field: row["pair_count"] for (field, _), row in rows.items()} | dict(enumerate(sources))


@dataclass(frozen=True)
class _Factors:
    """A `Stream` of every pair's field and its log10 B in one set."""

    scored: Batches
    pair_set: int

    def total(self, of_batch: Callable[[Integers, Floats], Total], add: Callable[[Total, Total], Total]) -> Total:
        column = f"log10_bf_set{self.pair_set}"
        return self.scored.total(partial(_of_factors, of_batch, column), add, "field", column)


def _of_factors(of_batch: Callable[[Integers, Floats], Total], column: str, parts: list[Rows]) -> Total:
    return of_batch(parts[0]["field"], parts[0][column])


# The classed candidates, each with the values of the set that gave it its class.
_MATCHES_SQL = """
    SELECT left_id, right_id, field, match_class,
           CASE match_set WHEN 1 THEN 'e' ELSE bf_type_set2 END,
           CASE match_set WHEN 1 THEN probability_set1 ELSE probability_set2 END,
           CASE match_set WHEN 1 THEN log10_bf_set1 ELSE log10_bf_set2 END,
           separation_arcsec,
           CASE match_set WHEN 1 THEN norm_separation_set1 ELSE norm_separation_set2 END
    FROM {candidates} WHERE match_class IS NOT NULL
"""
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
