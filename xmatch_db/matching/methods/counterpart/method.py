"""A run of the counterpart method: fit the errors, score the tiles, fit the fractions, and settle the rivalries."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from xmatch_db.core.methods import Measure
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options import number, split_values
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.methods.counterpart import findings, records, settling, tables
from xmatch_db.matching.methods.counterpart.errors import Errors, choose_errors, with_slack
from xmatch_db.matching.methods.counterpart.first_look import FirstLook
from xmatch_db.matching.methods.counterpart.holding import (
    HELD_CLASSES,
    FittedCounterparts,
    HeldErrors,
    with_assumed_epoch,
)
from xmatch_db.matching.methods.counterpart.priors import find_columns
from xmatch_db.matching.methods.counterpart.scoring import Constants, TileScorer
from xmatch_db.matching.methods.updatable import RefitError
from xmatch_db.matching.pipeline import held_fields
from xmatch_db.matching.pipeline.areas import measure_fields, note_if_estimated
from xmatch_db.matching.pipeline.epochs import plan_motion
from xmatch_db.matching.pipeline.fields import ALL, Fields, tell_of_unused_fields
from xmatch_db.matching.pipeline.fitting import StoredFit, coverages, covered_sky
from xmatch_db.matching.pipeline.held import Held
from xmatch_db.matching.pipeline.search import Reach
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.astrometry.scatter import Summary

if TYPE_CHECKING:
    from xmatch_db.core.records import ResultTable, RunRecord
    from xmatch_db.matching.pipeline.scored import Batches
    from xmatch_db.matching.pipeline.settling import Settler, Tally
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer
    from xmatch_db.store.transaction import Transaction


class Counterpart(Method):
    """Gives each left source a probability for each of its candidates, and one for having no counterpart."""

    title = "Counterpart probabilities"
    own_options = frozenset(
        {"left_err", "right_err", "set", "fields", "many_to_one", "prior", "errors", "fit_astrometry", "false_rate"}
    )
    measure = Measure(
        "p_match",
        is_probability=True,
        is_calibrated=True,
        match_above=settling.MATCH_ABOVE,
        caption="The probability of each candidate, given its rivals. A clean match has little between the two ends.",
    )
    # The rows with no Bayes factor are those for having no counterpart.
    pairs_sql = f"""
        SELECT left_id, {{right_ids}}, separation_arcsec, p_match, is_best,
               is_best AND p_match > {settling.MATCH_ABOVE}, CASE WHEN is_best THEN 'best' ELSE '–' END
        FROM {{counterparts}} WHERE log10_bf IS NOT NULL
    """
    strength_columns = ("log10_bf",)
    max_catalogs = 6
    lists_left = True
    explained_table = "counterparts"
    source_columns = ("p_any",)
    no_row = "it is no left source's candidate, or it took no part"
    counted: ClassVar = {"counterparts": ("p_match", "is_best", "log10_bf", "covered")}
    held_classes = HELD_CLASSES

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        super().__init__(options, notes)
        self._constants = self.constants(Constants, may_be_zero=["unknown_motion_masyr"])
        number("--set min_unrelated_share", self._constants.min_unrelated_share, high=1)
        number("--set density_sources", self._constants.density_sources, low=10, closed=True)
        self._prior_names = [] if options.prior is None else list(map(str, split_values("prior", options.prior)))
        self._everyone: list[Floats] = []
        self._held: FittedCounterparts | None = None
        self._statistics: dict[str, float | None] = {}
        self.learns_errors = options.errors != "stated"
        self.outcome.parameters["errors"] = options.errors or "fitted"

    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """Take a first look at each right catalogue to fit the errors, and size the search by that fit."""
        left, *rights = self._sides = sides
        self._priors = find_columns(self._prior_names, [side.record for side in rights])
        tell_of_unused_fields(sides, self.notes)
        if self.held:
            self._resume(tx, self.held.values)
        else:
            self._fields = _fields(tx, left, rights[0], connected=bool(self.options.fields))
            self._coverages = coverages(tx, sides)
        self._errors = [self._errors_of(tx, place) for place in range(1, len(sides))]
        with_motions = len(rights) > 1 and self.options.motion == "propagate"
        with_motions = with_motions and any(side.census.with_motion_and_epoch for side in rights)
        self._with_motions = with_motions
        if with_motions:
            self._errors = with_slack(self._errors, self._constants)
        reaches = [
            each.reach(priors.fetched, with_motions=with_motions)
            for each, priors in zip(self._errors, self._priors, strict=True)
        ]
        ours, *theirs = self._coverages
        rules = [each.rule for each in self._errors]
        return reaches, TileScorer(self._constants, self._fields, ours, theirs, rules, with_motions)

    def _resume(self, tx: Transaction, held: FittedCounterparts) -> None:
        """Take up the held values, with the fields and the footprints that the catalogues have now."""
        if not held.signs[3]:
            raise RefitError("it had no matches to fit to")
        self._fields = held_fields.grown(tx, held.fields, self._sides[0], connected=bool(self.options.fields))
        self._held, self._statistics = held.with_fields(self._fields), held.statistics
        both = [(each, covered_sky(tx, side)) for each, side in zip(held.coverages, self._sides, strict=True)]
        self._coverages = [dataclasses.replace(then, footprint=now) for then, now in both]
        self.moved_sky = [(then.footprint & ~now) | (now & ~then.footprint) for then, now in both]

    def _errors_of(self, tx: Transaction, place: int) -> Errors:
        """Fit the errors against one right catalogue, and record and report what was found."""
        sides, priors, fitted = (self._sides[0], self._sides[place]), self._priors[place - 1], self.learns_errors
        note_if_estimated(sides[1], self.notes)
        mover, counts = plan_motion(
            *sides, self.options.motion, self._constants, self.notes, with_parallax=True, fits_epochs=fitted
        )
        self.outcome.counts.update(records.named_for(sides[1].role, counts))
        if self._held:
            return self._held.errors[place - 1].applied(sides, mover, priors)
        self.notes.progress("Fitting the errors")
        covered = self._coverages[0], self._coverages[place]
        first = FirstLook(tx, sides, covered, mover, self._fields, self._constants, self.options)
        with self.fitting():
            look = first.run(self.notes)
            self._everyone.append(priors.values(first.neighbours(look, priors.fetched)))
            errors = choose_errors(first, look, fitted=fitted)
            numbers = records.statistics(errors)
            findings.tell(errors, numbers, first.base_arcsec, self.notes, fitted=fitted)
        self._statistics |= records.named_for(sides[1].role, numbers)
        return errors

    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """The probabilities, the astrometric fit, and any learned priors."""
        return tables.result_tables(sides, with_priors=bool(self._prior_names))

    def fit(self, scored: Batches) -> Settler:
        """Fit the share of left sources that have counterparts. The settler weighs each group of rivals."""
        errors = [each.rule.model for each in self._errors]
        if self._held:
            self._model = self._held.model
        else:
            self.notes.progress("Fitting the counterpart fraction")
            self._model = settling.fit(
                scored, self._priors, self._errors, self._everyone, self._constants, fitted=self.learns_errors
            )
        # A handful of right sources cannot show that nearly all are counterparts: Laplace's rule of succession.
        sources = np.array([(each.core or each).sources for each in self._coverages[1:]])
        least = np.maximum(self._constants.min_unrelated_share, 1 / (sources + 1))
        roles, unrelated = [side.role for side in self._sides[1:]], None if self.options.many_to_one else least
        return settling.Weigher(roles, self._model, self._priors, errors, unrelated, self._constants.max_tuples)

    def finish(self, tally: Tally) -> Iterator[dict[str, Rows]]:
        """Give the rows of the error model and the priors, and record how many true pairs to expect."""
        self._tables = self._held.tables if self._held else self._recorded()
        self._signs = self._held.signs if self._held else tally.totals["signs"]
        yield from self._tables

        self.outcome.statistics |= self._statistics
        counts, true_pairs = self.outcome.counts, float(tally.totals["p_match"].totals[0])
        covered = self._sides[0].census.rows - counts["not_covered"]
        self.outcome.statistics["expected_true_pairs"] = true_pairs
        self.outcome.statistics["counterpart_fraction"] = true_pairs / covered if covered else None
        if missed := min(each.missed_share for each in self._errors):
            self.outcome.statistics["missed_true_pairs"] = true_pairs * missed / (1 - missed)
        if counts["not_covered"]:
            self.notes.note(
                f"Not covered: {plural(counts['not_covered'], 'source')} of {self._sides[0].name}, outside the "
                f"footprint of {' and of '.join(side.name for side in self._sides[1:])}."
            )

    def _recorded(self) -> list[dict[str, Rows]]:
        batches = [records.rows(each, self._fields, applied=self.learns_errors) for each in self._errors]
        with self.fitting():
            for columns, learned in zip(self._priors, self._model.priors, strict=True):
                batches += ({"priors": rows} for rows in columns.recorded(learned, self.notes))
        return batches

    @staticmethod
    def count(batch: Mapping[str, Rows], tally: Tally) -> None:
        """Count the candidates, the matches and the sources that are not covered."""
        settling.count(batch["counterparts"], tally)

    def fitted(self) -> FittedCounterparts:
        """The error models, the fractions and priors, and the mean densities."""
        errors = [HeldErrors.of(*each) for each in zip(self._errors, self._priors, strict=True)]
        recorded, unfitted = (self._tables, self._statistics), self._held.unfitted_fields if self._held else []
        return FittedCounterparts(self._fields, self._coverages, errors, self._model, *recorded, self._signs, unfitted)

    @classmethod
    def recovered(cls, tx: Transaction, run: RunRecord) -> None:
        """The tables record the error model, but not the fractions."""
        raise RefitError("the version that made it did not store all that it fitted")

    @classmethod
    def recorded_options(cls, run: RunRecord) -> dict[str, Any]:
        """The first release took the errors as stated, unless it was asked to fit them."""
        return {"errors": run.parameters.get("errors", "fitted" if run.parameters.get("fit_astrometry") else "stated")}

    def terms(self) -> object:
        """The sky of the fields, and how tuples move."""
        slack_arcsec = [each.rule.slack_arcsec for each in self._errors]
        return held_fields.sky_terms(self._fields, self._sides[0]), self._with_motions, slack_arcsec

    def influence_arcsec(self, tx: Transaction, run: RunRecord, place: int) -> float:
        """A source counts in the density cones around it, and each cone serves sources out to its own radius."""
        assert self.held and self.held.tally
        return 2.01 * self.held.tally.extremes[settling.WIDEST_CONE]

    def drift(self, tx: Transaction, redone: Tally) -> list[str]:
        """Compare the share of sources with counterparts, and the scatter of the pairs, with the fit's."""
        assert self._held
        return self._held.drift(redone.totals["signs"])

    @classmethod
    def true_pairs(cls, tx: Transaction, run: RunRecord) -> float:
        """The sum of all the candidates' probabilities, and the true pairs that its fit shows stated errors to miss."""
        return sum(run.statistics.get(name) or 0.0 for name in ("expected_true_pairs", "missed_true_pairs"))

    @classmethod
    def stored_fit(cls, tx: Transaction, run: RunRecord, left: Side, right: Side) -> StoredFit | None:
        """The run's own fit, unless an earlier version made the run and stored only part of one."""
        if "error_shape" not in run.tables:
            return None
        constants = Constants(**{each.name: run.parameters[each.name] for each in dataclasses.fields(Constants)})
        mode, fitted = run.parameters["motion"], run.parameters["errors"] == "fitted"
        mover, _ = plan_motion(left, right, mode, constants, Notes(silent=True), with_parallax=True, fits_epochs=fitted)
        if held := Held.load(tx.pg, run, cls.held_classes):  # updates may have outgrown what a new match would choose
            fields = held.values.fields
            if mover and (assumed_jyear := held.values.errors[run.catalogs.index(right.name, 1) - 1].assumed_jyear):
                mover = with_assumed_epoch(mover, (left, right), assumed_jyear)
        else:
            fields = _fields(tx, left, right, connected="fields" in run.parameters)
        model, numbers = records.stored_model(tx, run, right.name, fields), records.statistics_of(run, right.role)
        summary = Summary(*(numbers[name] or 0.0 for name in Summary._fields)) if model else None
        return StoredFit(mover, fields, model, summary)

    @staticmethod
    def strength(rows: Rows) -> Floats:
        """The Bayes factor."""
        return rows["log10_bf"]

    @staticmethod
    def judged(batch: dict[str, Rows]) -> Rows | None:
        """Every candidate, with its probability as the measure if it is its source's best."""
        rows = batch.get("counterparts")
        if rows is None or np.isnan(rows["log10_bf"]).all():  # the rows for having no counterpart come apart
            return None
        # Its own probabilities know of local densities, priors and --many-to-one.
        return rows | {"measure": np.where(rows["is_best"], rows["p_match"], np.nan), "doubt": 1 - rows["p_match"]}

    @classmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        """Give the row's probability, and the factors of its odds."""
        return tables.explanation(run, pair)


def _fields(tx: Transaction, left: Side, right: Side, *, connected: bool) -> Fields:
    if not (connected or left.record.has("field")):
        return Fields((ALL,))
    # Its notes are about the fields' areas, which play no part here.
    return measure_fields(tx, left, right, Notes(silent=True), connected=connected)[0]
