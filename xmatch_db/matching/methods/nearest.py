"""`--method nearest`: pairs by separation alone, within a radius or as each left source's N nearest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.methods import Measure
from xmatch_db.core.notes import plural
from xmatch_db.core.options.columns_named import agreement
from xmatch_db.core.options.matching import HALF_TURN_ARCSEC
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.methods.base import SEPARATION, Method, id_column
from xmatch_db.matching.methods.updatable import BY_CELL
from xmatch_db.matching.pipeline.closest import ClosestScorer, first_radius_arcsec
from xmatch_db.matching.pipeline.epochs import plan_motion
from xmatch_db.matching.pipeline.named_columns import in_unit, numbers, scale
from xmatch_db.matching.pipeline.plan import tiles_of
from xmatch_db.matching.pipeline.search import Pairs, Reach
from xmatch_db.science import nearest, thresholds
from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, length, take
from xmatch_db.science.grid import Grid
from xmatch_db.science.streams import KeyedCounts
from xmatch_db.store import result_edits
from xmatch_db.store.comparisons import comparison
from xmatch_db.store.selection import OWN_RADIUS, Selection, Width

if TYPE_CHECKING:
    from xmatch_db.core.notes import Notes
    from xmatch_db.core.options.matching import MatchOptions
    from xmatch_db.matching.pipeline.groups import Grouping
    from xmatch_db.matching.pipeline.scored import Batches
    from xmatch_db.matching.pipeline.settling import Settler, Tally
    from xmatch_db.matching.pipeline.sides import Side
    from xmatch_db.matching.pipeline.tiles import Scorer, TileWork
    from xmatch_db.store.transaction import Transaction

_KEPT_BECAUSE = {
    "best": "the left source's nearest",
    "all": "a pair",
    "unique": "the closest pair of two sources that no closer pair had used",
}
_COMPARED = "compared"  # the extra column that --within names on each side
_SCANNED_ROWS = 200_000
_COUNTING_GRID = Grid(720)  # cells of 0.25°; part of the stored format


@dataclass(frozen=True)
class _Rule:
    """What a pair must meet."""

    radius_arcsec: float  # the largest, where each row has its own
    least_arcsec: float
    tolerance: float | None
    grid: Grid | None = None  # if given, pairs carry their left source's cell

    def allows(self, pairs: Pairs) -> Mask:
        separation_arcsec = pairs.offset.separation_arcsec
        radius_arcsec = pairs.left.get(OWN_RADIUS, pairs.right.get(OWN_RADIUS, self.radius_arcsec))
        allowed = (separation_arcsec <= radius_arcsec) & (separation_arcsec >= self.least_arcsec)
        if self.tolerance is not None:
            allowed &= nearest.agree(pairs.left[_COMPARED], pairs.right[_COMPARED], self.tolerance)
        return allowed

    def __call__(self, work: TileWork) -> list[Rows]:
        return [work.scored(self._allowed)]

    def _allowed(self, pairs: Pairs) -> Rows:
        rows = pairs.keys()
        if self.grid:
            rows["cell"] = self.grid.cells_of(pairs.left["ra_deg"], pairs.left["dec_deg"]).astype(np.int32)
        return take(rows, self.allows(pairs))


@dataclass(frozen=True)
class _Settler:
    choose: Callable[..., Integers] | None  # None keeps all
    grouping: Grouping

    def __call__(self, parts: list[Rows], tally: Tally) -> Iterator[dict[str, Rows]]:
        (rows,) = parts
        chosen = self.choose(rows["left"], rows["right"], rows["separation_arcsec"]) if self.choose else slice(None)
        kept, is_kept = take(rows, chosen), np.zeros(length(rows), bool)
        is_kept[chosen] = True
        Nearest.count({"pairs": kept}, tally)
        if self.choose:
            tally.add_to(BY_CELL, KeyedCounts(*np.unique(rows["cell"], return_counts=True)))
        yield {"pairs": kept, "candidates": rows | {"kept": is_kept}}


class Nearest(Method):
    """Keeps the pairs within a radius: each left source's nearest or N nearest, all, or one for each source."""

    title = "Match within a radius"
    own_options = frozenset({"radius", "min_radius", "neighbours", "within", "find", "false_rate"})
    measure = Measure("separation_arcsec", "arcsec", sign=-1)
    pairs_sql = "SELECT left_id, right_id, separation_arcsec, separation_arcsec, true, true, 'kept' FROM {pairs}"
    strength_columns = ("separation_arcsec",)
    needs_errors = False
    needs_coverage = False
    weighs_rivals = False
    explained_table = "pairs"
    counted: ClassVar = {"pairs": ("separation_arcsec",)}
    no_row = "no other source lies within the radius, or closer pairs took those that do"

    def __init__(self, options: MatchOptions, notes: Notes) -> None:
        super().__init__(options, notes)
        if options.radius is None and options.neighbours is None:
            raise UsageError("--method nearest needs a radius: add `--radius ARCSEC`, or `--neighbours N`.")
        if options.neighbours and options.find not in (None, "all"):
            raise UsageError(f"--neighbours lists all that it finds, so it does not go with --find {options.find}.")
        if options.radius is None and options.false_rate:
            raise UsageError("--false-rate counts the chance pairs within a radius: add `--radius ARCSEC`.")
        self._find = options.find or ("all" if options.neighbours else "best")
        self.outcome.parameters["find"] = self._find
        self._choose: Callable[..., Integers] | None = {"best": nearest.best, "unique": nearest.unique}.get(self._find)
        if options.neighbours:  # without a radius, the scorer chooses
            self._choose = None if options.radius is None else partial(nearest.closest, count=options.neighbours)
        self.counting_grid = _COUNTING_GRID if self._choose else None

    def plan(self, tx: Transaction, sides: Sequence[Side]) -> tuple[list[Reach], Scorer]:
        """Search out to the radius, plus whatever a source may move."""
        options, (left, right) = self.options, sides
        mover, counts = plan_motion(left, right, options.motion, None, self.notes)
        self.outcome.counts.update(counts)
        selections, tolerance = self._compared(sides)
        rule = _Rule(math.inf, options.min_radius or 0.0, tolerance, self.counting_grid)
        if options.radius is None:
            return self._plan_closest(tx, right, Reach(selections[0], selections[1], mover, from_left=True), rule)

        if column := options.radius_column:
            place = int(column.role == "right")
            selections[place] = self._with_own_radius(tx, sides[place], selections[place], column.name)
            radius_arcsec = selections[place].width.largest_own_arcsec or 0.0
            self.outcome.parameters["radius"] = options.radius
        else:
            radius_arcsec = float(options.radius)
            selections[0] = replace(selections[0], width=Width(radius_arcsec))
        self.outcome.parameters["radius_arcsec"] = radius_arcsec
        return [Reach(selections[0], selections[1], mover)], replace(rule, radius_arcsec=radius_arcsec)

    def _compared(self, sides: Sequence[Side]) -> tuple[list[Selection], float | None]:
        """The sides' selections with the columns of --within, and its tolerance, all in one unit."""
        if not (wanted := self.options.agreement):
            return [side.selection for side in sides], None
        names = wanted.left.name, wanted.right.name
        extras = [numbers("--within", name, side.record) for name, side in zip(names, sides, strict=True)]
        unit = extras[0].column.unit or extras[1].column.unit
        if wanted.unit and not unit:
            raise InputError("The columns of --within declare no unit. Give the tolerance as a bare number, in theirs.")
        selections = [
            replace(side.selection, extras=(in_unit("--within", extra, unit, _COMPARED),))
            for side, extra in zip(sides, extras, strict=True)
        ]
        return selections, wanted.tolerance * scale("--within", wanted.unit or unit, unit)

    def _with_own_radius(self, tx: Transaction, side: Side, selection: Selection, name: str) -> Selection:
        """The sources that have a radius in the column `name`, with that as their width."""
        radius = in_unit("--radius", numbers("--radius", name, side.record), "arcsec", OWN_RADIUS)
        usable = comparison(radius, ">=", 0.0), comparison(radius, "<=", HALF_TURN_ARCSEC / radius.factor)
        selection = replace(
            selection,
            extras=(*selection.extras, radius),
            comparisons=selection.comparisons + usable,
        )
        count, largest_arcsec = selection.count_and_largest(tx.pg, OWN_RADIUS)
        if lacking := side.census.rows - count:
            self.outcome.counts[f"{side.role}_without_radius"] = lacking
            self.notes.warn(
                f"Left out {plural(lacking, 'source')} of {side.name} whose {name!r} is missing, negative or over 180°."
            )
        return replace(selection, width=Width(largest_own_arcsec=largest_arcsec))

    def _plan_closest(self, tx: Transaction, right: Side, reach: Reach, rule: _Rule) -> tuple[list[Reach], Scorer]:
        count, density_deg2 = self.options.neighbours or 1, max(right.census.rows, 1) / (right.record.area_deg2 or 1)
        radius_arcsec = first_radius_arcsec(count, density_deg2, rule.least_arcsec)
        scorer = ClosestScorer(count, radius_arcsec, rule.allows, tiles_of(tx.pg, right, _SCANNED_ROWS))
        return [replace(reach, left=replace(reach.left, width=Width(radius_arcsec)))], scorer

    def tables(self, sides: Sequence[Side]) -> list[ResultTable]:
        """One table, of the pairs that are kept."""
        columns = [id_column("left_id", sides[0]), id_column("right_id", sides[1]), SEPARATION]
        return [
            ResultTable("pairs", f"Each row is {_kept_as(self.options.given() | self.outcome.parameters)}", columns)
        ]

    def fit(self, scored: Batches) -> Settler:
        """Nothing is fitted. The settler keeps the pairs that --find or --neighbours asks for."""
        return _Settler(self._choose, "chained" if self._find == "unique" else "by_left" if self._choose else "none")

    @staticmethod
    def count(batch: Mapping[str, Rows], tally: Tally) -> None:
        """Count the kept pairs."""
        tally.counts.update(matches=length(batch["pairs"]))

    def finish(self, tally: Tally) -> Iterator[dict[str, Rows]]:
        """Count the candidates, which are not all stored."""
        by_cell = tally.totals.get(BY_CELL)
        self.outcome.counts["candidates"] = int(by_cell.counts.sum()) if by_cell else tally.counts["matches"]
        return iter(())

    @classmethod
    def recorded_options(cls, run: RunRecord) -> dict[str, Any]:
        """The radius, which is recorded as `radius_arcsec` unless it names a column."""
        return {"radius": run.parameters.get("radius", run.parameters.get("radius_arcsec"))}

    def influence_arcsec(self, tx: Transaction, run: RunRecord, place: int) -> float:
        """With no radius, a right source bears on every left source whose last neighbour is further away."""
        if self.options.radius is not None or not place:
            return 0.0
        if run.counts["matches"] < run.parameters["neighbours"] * run.counts["left_sources"]:
            return math.inf
        return result_edits.largest(tx.pg, run.name, "pairs", "separation_arcsec") or 0.0

    @classmethod
    def thresholds(cls, parameters: Mapping[str, Any]) -> Floats:
        """Separations up to the run's radius."""
        return thresholds.separations_arcsec(parameters["radius_arcsec"])

    @staticmethod
    def strength(rows: Rows) -> Floats:
        """The closer, the stronger."""
        return -np.log10(rows["separation_arcsec"] + 1e-30)

    @staticmethod
    def judged(batch: dict[str, Rows]) -> Rows:
        """Every pair within the radius, with its separation as the measure if it was kept."""
        rows = batch["candidates"]
        return rows | {"measure": np.where(rows["kept"], rows["separation_arcsec"], np.nan)}

    @classmethod
    def explain(cls, tx: Transaction, run: RunRecord, pair: dict[str, Any]) -> str:
        """Only kept pairs are stored, so this gives the rule that kept it."""
        return f"Kept as {_kept_as(run.parameters)}."


def _kept_as(parameters: Mapping[str, Any]) -> str:
    """The rule of a run with these parameters, in words."""
    count, radius = parameters.get("neighbours"), parameters.get("radius")
    words = f"one of the left source's {count} nearest" if count else _KEPT_BECAUSE[parameters["find"]]
    if "radius_arcsec" in parameters:
        words += f" within {radius}" if isinstance(radius, str) else f" within {parameters['radius_arcsec']:g} arcsec"
    if parameters.get("min_radius"):
        words += f", no closer than {parameters['min_radius']:g} arcsec"
    if "within" in parameters:
        wanted = agreement(parameters["within"])
        tolerance = f"{wanted.tolerance:g} {wanted.unit}".strip()
        words += f", with {wanted.left.name} and {wanted.right.name} at most {tolerance} apart"
    return words
