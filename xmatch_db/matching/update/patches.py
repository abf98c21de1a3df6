"""Searching some cells of a grid as if they were a tile, so that a method's scorer works on them unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.pipeline.plan import index_of, plan_search
from xmatch_db.matching.pipeline.search import Reach, Search
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.arrays import Integers, Mask, Rows, concatenate, take
from xmatch_db.science.grid import Grid
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.selection import Census, Selection
from xmatch_db.store.server import Connection

_SAMPLED_CELLS = 8


@dataclass(frozen=True, eq=False)
class Patch:
    """Some cells of a grid. As with a tile, a pair belongs to the patch that holds its probing source."""

    grid: Grid
    cells: Integers
    without: "Patch | None" = None  # of another grid, and left out of this one
    _sources: list[tuple[Selection, Rows]] = field(default_factory=list)

    @property
    def cones(self) -> Cones:
        """A cone around each cell."""
        return Cones(*self.grid.centres(self.cells), np.full(len(self.cells), self.grid.radius_arcsec))

    @property
    def is_solid(self) -> bool:
        """Whether the cells fill most of the span of RA that they have in each ring."""
        return not self.without and self.grid.span(self.cells) <= 2 * len(self.cells)

    def holds(self, rows: Rows) -> Mask:
        """Which of these sources lie in the cells."""
        return np.isin(self.grid.cells_of(rows["ra_deg"], rows["dec_deg"]), self.cells)

    def sources(self, connection: Connection, join: ConeJoin) -> Rows:
        """A selection's sources in these cells, through its cone index. They are read only once."""
        for selection, rows in self._sources:
            if selection is join.target:
                return rows
        found = [
            take(hits, self.grid.cells_of(hits["ra_deg"], hits["dec_deg"]) == self.cells[cone])
            for cone, hits in join.pairs(connection, self.cones, are_close=self.is_solid)
        ]
        rows = concatenate([join.target.no_rows(), *found])
        self._sources.append((join.target, take(rows, ~self.without.holds(rows)) if self.without else rows))
        return self._sources[-1][1]


@dataclass(frozen=True, kw_only=True)
class _Patchwise(Selection):
    """A selection that can be read by patches, and that is sampled without a scan."""

    patch_index: ConeIndex
    whole: Census
    sampled: Patch

    def read(self, connection: Connection, tile: Any, only: tuple[str, ...] = ()) -> Rows:
        if not isinstance(tile, Patch):
            return super().read(connection, tile, only)
        rows = tile.sources(connection, ConeJoin(self, self.patch_index))
        return {name: rows[name] for name in only or rows}

    def sample(self, connection: Connection, one_in: int) -> tuple[float, Rows]:
        if self.source:  # a few known rows
            return super().sample(connection, one_in)
        rows = self.read(connection, self.sampled, ("ra_deg", "dec_deg", "width_arcsec"))
        return self.widest_possible_arcsec(connection, self.whole), rows

    def rough_sample(self, connection: Connection, one_in: int) -> None:
        return None


def searches_by_patch(
    connection: Connection, sides: Sequence[Side], reaches: Sequence[Reach], options: MatchOptions, changed: Patch
) -> list[Search]:
    """The searches of a match, able to take a patch for a tile. Their passes suit the sources of the `changed` one."""
    sampled = Patch(changed.grid, changed.cells[:: len(changed.cells) // _SAMPLED_CELLS + 1])

    def patchwise(selection: Selection, side: Side) -> _Patchwise:
        parts = {each.name: getattr(selection, each.name) for each in fields(selection)}
        return _Patchwise(**parts, patch_index=index_of(side, options), whole=side.census, sampled=sampled)

    left, *rights = sides
    return [
        plan_search(
            connection,
            (left, right),
            replace(reach, left=patchwise(reach.left, left), right=patchwise(reach.right, right)),
            options,
        )[0]
        for right, reach in zip(rights, reaches, strict=True)
    ]
