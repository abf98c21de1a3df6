"""A run of the counterpart method: check the astrometry, score the tiles, fit the model, and settle the rivalries."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.core.methods import Measure
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options import number, split_values
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.methods.counterpart import astrometry, settling, tables
from xmatch_db.matching.methods.counterpart.priors import PriorColumns, find_columns
from xmatch_db.matching.methods.counterpart.scoring import Constants, TileScorer
from xmatch_db.matching.pipeline.epochs import Mover, plan_motion
from xmatch_db.matching.pipeline.fields import ALL, Fields
from xmatch_db.matching.pipeline.search import Reach
from xmatch_db.science.arrays import Floats, Rows, length
from xmatch_db.science.streams import ExactSums
from xmatch_db.store.selection import Width

if TYPE_CHECKING:
    from xmatch_db.core.records import ResultTable, RunRecord
    from xmatch_db.matching.pipeline.scored import Scored
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer
    from xmatch_db.science.astrometry.fit import Correction
    from xmatch_db.store.transaction import Transaction

_MATCH_ABOVE = 0.5  # a match is likelier than all of its source's alternatives together


class Counterpart(Method):
    """Gives each left source a probability for each of its candidates, and one for having no counterpart."""

    title = "Counterpart probabilities"
    own_options = frozenset(
        {"left_err", "right_err", "set", "fields", "many_to_one", "prior", "fit_astrometry", "false_rate"}
    )
    measure = Measure(
        "p_match",
        is_probability=True,
        is_calibrated=True,
        match_above=_MATCH_ABOVE,
        caption="The probability of each candidate, given its rivals. A clean match has little between the two ends.",
    )
    # The rows with no Bayes factor are those for having no counterpart.
    pairs_sql = f"""
        SELECT left_id, {{right_ids}}, separation_arcsec, p_match, is_best, is_best AND p_match > {_MATCH_ABOVE},
               CASE WHEN is_best THEN 'best' ELSE '–' END
        FROM {{counterparts}} WHERE log10_bf IS NOT NULL
    """
    strength_columns = ("log10_bf",)
    max_catalogs = 6
    explained_table = "counterparts"
    no_row = "it is no left source's candidate, or it took no part"

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        super().__init__(options, notes)
        self._constants = self.constants(Constants, may_be_zero=["unknown_motion_masyr"])
        number("--set min_unrelated_share", self._constants.min_unrelated_share, high=1)
        number("--set density_sources", self._constants.density_sources, low=10, closed=True)
        self._prior_names = [] if options.prior is None else list(map(str, split_values("prior", options.prior)))
        self._everyone: list[Floats] = []
        self._astrometry: list[Rows] = []

    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """Take a first look at each right catalogue to fit the errors, and size the search by that fit."""
        from xmatch_db.matching.methods.counterpart.first_look import FirstLook, coverages
        from xmatch_db.matching.pipeline.areas import note_if_estimated

        left, *rights = self._sides = sides
        self._priors = find_columns(self._prior_names, [side.record for side in rights])
        fields, applied = self._fields(tx, left, rights[0]), self.options.fit_astrometry
        ours, *theirs = self._coverages = coverages(tx, sides)
        reaches, corrections = [], []
        for right, its_coverage, priors in zip(rights, theirs, self._priors, strict=True):
            note_if_estimated(right, self.notes)
            mover, counts = plan_motion(left, right, self.options.motion, self._constants, self.notes)
            self.outcome.counts.update(_named_for(right, counts))

            self.notes.progress("Checking the astrometry")
            look = FirstLook(tx, (left, right), (ours, its_coverage), mover, fields, self._constants, self.options)
            fit, everyone = look.run(priors.fetched, self.notes)
            self._everyone.append(priors.values(everyone))
            astrometry.report(fit, left.name, right.name, self.notes, applied=applied)
            self.outcome.statistics |= _named_for(right, astrometry.statistics(fit))
            if fit:
                self._astrometry.append(astrometry.rows(fit, right.name, fields, applied=applied))
            corrections.append(fit.correction if fit and applied else None)
            reaches.append(self._reach(left, right, mover, corrections[-1], priors))
        return reaches, TileScorer(self._constants, fields, ours, theirs, corrections)

    def _fields(self, tx: Transaction, left: Side, right: Side) -> Fields:
        from xmatch_db.matching.pipeline.areas import measure_fields

        if not (self.options.fields or left.record.has("field")):
            return Fields((ALL,))
        # Its notes are about the fields' areas, which play no part here.
        return measure_fields(tx, left, right, Notes(silent=True), connected=bool(self.options.fields))[0]

    def _reach(
        self, left: Side, right: Side, mover: Mover | None, correction: Correction | None, priors: PriorColumns
    ) -> Reach:
        sigmas = math.sqrt(self._constants.max_mahalanobis2)
        width = Width(sigmas=sigmas)
        if correction:
            shift_arcsec = np.hypot(correction.east_arcsec, correction.north_arcsec) + sigmas * correction.floor_arcsec
            width = Width(float(shift_arcsec.max()), sigmas * float(correction.scale.max()))
        return Reach(
            replace(left.selection, wanted=(*ERROR_COLUMNS, "field") if correction else ERROR_COLUMNS, width=width),
            replace(right.selection, wanted=ERROR_COLUMNS, width=width, extras=priors.fetched),
            mover,
            quadrature=not mover,
            lists_left=True,
        )

    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """The probabilities, the astrometric fit, and any learned priors."""
        return tables.result_tables(sides, with_priors=bool(self._prior_names))

    def settle(self, scored: Scored) -> Iterator[dict[str, Rows]]:
        """Fit the share of left sources that have counterparts, then weigh each group of rivals."""
        self.notes.progress("Fitting the counterpart fraction")
        model = settling.fit(scored, self._priors, self._everyone, self._constants)
        yield from ({"astrometry": rows} for rows in self._astrometry)
        for columns, learned in zip(self._priors, model.priors, strict=True):
            yield from ({"priors": rows} for rows in columns.recorded(learned, self.notes))

        roles, counts = [side.role for side in self._sides[1:]], self.outcome.counts
        # A handful of right sources cannot show that nearly all are counterparts: Laplace's rule of succession.
        sources = np.array([(each.core or each).sources for each in self._coverages[1:]])
        least = np.maximum(self._constants.min_unrelated_share, 1 / (sources + 1))
        unrelated, max_tuples = None if self.options.many_to_one else least, self._constants.max_tuples
        expected = ExactSums(np.ones(1))
        for parts in scored.groups():
            found, nothing = settling.counterparts(parts, roles, model, self._priors, unrelated, max_tuples)
            expected.add(np.zeros(length(found), np.int64), found["p_match"])
            counts.update(
                candidates=length(found),
                matches=int((found["is_best"] & (found["p_match"] > _MATCH_ABOVE)).sum()),
                not_covered=int((~nothing["covered"]).sum()),
            )
            yield {"counterparts": found}
            yield {"counterparts": nothing}

        true_pairs, covered = float(expected.totals[0]), self._sides[0].census.rows - counts["not_covered"]
        self.outcome.statistics["expected_true_pairs"] = true_pairs
        self.outcome.statistics["counterpart_fraction"] = true_pairs / covered if covered else None
        if counts["not_covered"]:
            self.notes.note(
                f"Not covered: {plural(counts['not_covered'], 'source')} of {self._sides[0].name}, outside the "
                f"footprint of {' and of '.join(side.name for side in self._sides[1:])}."
            )

    @classmethod
    def true_pairs(cls, tx: Transaction, run: RunRecord) -> float:
        """The sum of all the candidates' probabilities, as the run recorded it."""
        return run.statistics.get("expected_true_pairs") or 0.0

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


def _named_for(right: Side, values: dict[str, Any]) -> dict[str, Any]:
    return {name if right.role == "right" else f"{right.role}_{name}": value for name, value in values.items()}
