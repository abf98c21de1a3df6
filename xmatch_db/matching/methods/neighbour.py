"""`--method neighbour`: Gaia's best neighbour, of Marrese et al. (2017)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from xmatch_db.core.columns import DOUBLE, ERROR_COLUMNS, Column
from xmatch_db.core.methods import Measure
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.methods.base import SEPARATION, Method, id_column
from xmatch_db.matching.pipeline.epochs import largest_gap_yr, plan_motion, require_epochs, warn_of_parallax
from xmatch_db.matching.pipeline.search import Pairs, Reach
from xmatch_db.science import neighbours
from xmatch_db.science.arrays import Floats, Rows, take
from xmatch_db.science.epochs import MotionConstants
from xmatch_db.science.neighbour_statistics import add_best, add_neighbourhood, percentages, right_sources_matched
from xmatch_db.science.pairs import agreement
from xmatch_db.store.cone_join import Cones
from xmatch_db.store.selection import Width

if TYPE_CHECKING:
    from xmatch_db.core.notes import Notes
    from xmatch_db.core.options.matching import MatchOptions
    from xmatch_db.matching.pipeline.groups import Grouping
    from xmatch_db.matching.pipeline.scored import Batches
    from xmatch_db.matching.pipeline.settling import Settler, Tally
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer, TileWork
    from xmatch_db.store.transaction import Transaction


@dataclass(frozen=True)
class Constants(MotionConstants):
    """The paper's constants, which --set can change."""

    max_mahalanobis2: float = 27.6310
    density_radius_arcsec: float = 60.0


@dataclass(frozen=True)
class _Scorer:
    constants: Constants

    def __call__(self, work: TileWork) -> list[Rows]:
        rows = work.scored(self._good_neighbours)
        _, first, source = np.unique(rows["left_id"], return_index=True, return_inverse=True)
        radius_arcsec = self.constants.density_radius_arcsec
        # Probing in sky order keeps the index's pages in cache.
        order = np.argsort(first)
        at = first[order]
        cones = Cones(rows.pop("left_ra_deg")[at], rows["left_dec_deg"][at], np.full(len(at), radius_arcsec))
        nearby = np.empty(len(first), np.int64)
        nearby[order] = work.searches[0].join(1).counts(work.connection, cones)
        density = rows["density_arcsec2"] = neighbours.density_arcsec2(nearby, radius_arcsec)[source]
        rows["score"] = neighbours.score(rows["mahalanobis2"], rows.pop("root_determinant_arcsec2"), density)
        return [rows]

    def _good_neighbours(self, pairs: Pairs) -> Rows:
        fit = agreement(pairs.offset, pairs.errors(0), pairs.errors(1))
        rows = pairs.keys() | {
            "left_ra_deg": pairs.left["ra_deg"],
            "mahalanobis2": fit.mahalanobis2,
            "root_determinant_arcsec2": fit.root_determinant_arcsec2,
            "proper_motion_flag": pairs.meeting.moved[0].astype(np.int16),
        }
        return take(rows, fit.mahalanobis2 <= self.constants.max_mahalanobis2)


class _Settler:
    grouping: Grouping = "chained"

    def __call__(self, parts: list[Rows], tally: Tally) -> Iterator[dict[str, Rows]]:
        (rows,) = parts
        rows |= {ours: rows.pop(theirs) for ours, theirs in _ARCHIVE_NAMES.items()}
        found = neighbours.best_neighbours(rows["left"], rows["right"], rows["score"])
        best = take(rows, found.row) | {
            "number_of_neighbours": found.neighbours,
            "number_of_mates": found.mates,
            "best_neighbour_multiplicity": found.multiplicity,
        }
        batch = {"best_neighbour": best, "neighbourhood": rows}
        Neighbour.count(batch, tally)
        yield batch


class Neighbour(Method):
    """Gives each left source the good neighbour with the top score. Many left sources may share one."""

    title = "Best neighbour"
    own_options = frozenset({"left_err", "right_err", "set", "false_rate"})
    measure = Measure(
        "score",
        caption="The figure of merit of each good neighbour. Below about 1, an unrelated source is as likely to lie "
        "there.",
    )
    pairs_sql = """
        SELECT source_id, good.original_ext_source_id, good.angular_distance, score, is_best, is_best,
               CASE WHEN is_best THEN 'best' ELSE '–' END
        FROM {neighbourhood} AS good JOIN {best_neighbour} AS best USING (source_id),
             LATERAL (SELECT good.original_ext_source_id = best.original_ext_source_id) AS rule (is_best)
    """
    left_leads = True
    strength_columns = ("score",)
    explained_table = "neighbourhood"
    counted: ClassVar = {
        "best_neighbour": (
            "angular_distance",
            "number_of_neighbours",
            "number_of_mates",
            "best_neighbour_multiplicity",
        ),
        "neighbourhood": ("angular_distance", "score"),
    }

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        super().__init__(options, notes)
        self._constants = self.constants(Constants, may_be_zero=["unknown_motion_masyr"])

    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """Search as far as a good neighbour can lie, once the left source is at that neighbour's epoch."""
        left, right = sides
        constants, mode = self._constants, self.options.motion
        if mode != "ignore":
            require_epochs(left, right)
        mover, counts = plan_motion(left, right, mode, constants, self.notes, left_leads=self.left_leads)
        self.outcome.counts.update(counts, left_sources=left.census.rows, right_sources=right.census.rows)

        warn_of_parallax(tx.pg, sides, mover, self.notes)
        gap_yr = (largest_gap_yr(left, right) or 0.0) if mover else 0.0
        self.outcome.statistics |= {
            "max_epoch_gap_yr": gap_yr,
            "max_broadening_arcsec": float(constants.broadening_arcsec(gap_yr)),
            "eq2_radius_arcsec": neighbours.epoch_radius_arcsec(
                sum(side.selection.largest_axis_error_arcsec(tx.pg, side.census) for side in sides),
                gap_yr,
                unknown_motion_masyr=constants.unknown_motion_masyr,
                confidence_sigmas=constants.confidence_sigmas,
            ),
        }
        width = Width(sigmas=math.sqrt(constants.max_mahalanobis2))
        ours, theirs = (replace(side.selection, wanted=ERROR_COLUMNS, width=width) for side in sides)
        return [Reach(ours, theirs, mover, quadrature=not mover)], _Scorer(constants)

    def fit(self, scored: Batches) -> Settler:
        """Nothing is fitted. The settler picks each left source's best neighbour, and counts its mates."""
        return _Settler()

    @staticmethod
    def count(batch: Mapping[str, Rows], tally: Tally) -> None:
        """Tally the paper's figures."""
        if best := batch.get("best_neighbour"):
            tally.add_to("by_mates", add_best(best, tally.counts, tally.extremes))
        if good := batch.get("neighbourhood"):
            add_neighbourhood(good, tally.counts, tally.extremes)

    def influence_arcsec(self, tx: Transaction, run: RunRecord, place: int) -> float:
        """A right source counts in the density of the left sources around it."""
        return self._constants.density_radius_arcsec if place else 0.0

    def finish(self, tally: Tally) -> Iterator[dict[str, Rows]]:
        """Record the paper's percentages and extremes."""
        self.outcome.counts["right_sources_matched"] = right_sources_matched(tally.totals["by_mates"])
        self.outcome.statistics |= percentages(self.outcome.counts) | tally.extremes
        return iter(())

    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """The Gaia archive's two tables, with its names for the columns."""
        pair = [id_column("source_id", sides[0]), id_column("original_ext_source_id", sides[1]), _DISTANCE]
        return [
            ResultTable("best_neighbour", "Each left source's good neighbour with the top score", [*pair, *_BEST]),
            ResultTable("neighbourhood", "Every good neighbour of every left source", [*pair, *_NEIGHBOURHOOD]),
        ]

    @staticmethod
    def strength(rows: Rows) -> Floats:
        """The likelihood ratio, of which the score is the asinh."""
        return np.log10(np.sinh(rows["score"]) + 1e-30)

    @staticmethod
    def judged(batch: dict[str, Rows]) -> Rows:
        """Every good neighbour, with its score as the measure if it is the best."""
        rows = batch["neighbourhood"]
        is_best = batch["best_neighbour"]["right"][rows["left"]] == rows["right"]
        return rows | {"measure": np.where(is_best, rows["score"], np.nan)}

    @classmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        """Say whether this good neighbour is the best, and what its score comes from."""
        from xmatch_db.store import tables

        table, source_id = tables.result_table(run.name, "best_neighbour"), pair["source_id"]
        (best,) = tables.rows_with(tx.pg, table, {"source_id": source_id})
        ties = best["best_neighbour_multiplicity"] > 1
        if best["original_ext_source_id"] == pair["original_ext_source_id"]:
            verdict = (
                f"Best neighbour: the top score among {best['number_of_neighbours']} good"
                f"{', and the smaller id in a tie' if ties else ''}. Mates that share it: {best['number_of_mates']}."
            )
        else:
            rival = best["original_ext_source_id"]
            verdict = (
                f"A good neighbour, but {rival} has a higher score{', or ties with a smaller id' if ties else ''}."
            )
        return (
            f"{verdict}\nScore {pair['score']:.4f}, from r² {pair['mahalanobis2']:.3f} (good up to "
            f"{run.parameters['max_mahalanobis2']:g}) and {pair['density_arcsec2'] * 3600:.3g} sources per arcmin². "
            f"The left source was {'moved by its proper motion' if pair['proper_motion_flag'] else 'not moved'}."
        )


_ARCHIVE_NAMES = {"source_id": "left_id", "original_ext_source_id": "right_id", "angular_distance": "separation_arcsec"}
_DISTANCE = replace(SEPARATION, name="angular_distance")
_FLAG = Column("proper_motion_flag", "smallint", "", "1 if the left source was moved by its proper motion", "meta.code")
_BEST = (
    Column("number_of_neighbours", "integer", "", "Good neighbours of the left source", "meta.number"),
    Column("number_of_mates", "integer", "", "Other left sources with the same best neighbour", "meta.number"),
    Column("best_neighbour_multiplicity", "integer", "", "Neighbours that share the top score", "meta.number"),
    _FLAG,
)
_NEIGHBOURHOOD = (
    Column("score", DOUBLE, "", "Figure of merit: asinh of the position's likelihood over the density", "stat.value"),
    _FLAG,
    Column("mahalanobis2", DOUBLE, "", "Squared distance, in units of the summed covariance", "stat.fit.chi2"),
    Column("density_arcsec2", DOUBLE, "arcsec-2", "Right sources around the left source", "src.density"),
)
