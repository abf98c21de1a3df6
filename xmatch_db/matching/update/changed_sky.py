"""From where the catalogues changed to the cells whose left sources must be matched again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.pipeline.plan import index_of
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.matching.update.patches import Patch
from xmatch_db.science.arrays import Floats, Integers
from xmatch_db.science.grid import Grid
from xmatch_db.store.cone_join import ConeJoin
from xmatch_db.store.server import Connection

_MAX_RADIUS_ARCSEC = 5 * 3600.0
_MIN_CELL_ARCSEC, _MAX_CELL_ARCSEC = 60.0, 1800.0
_SOURCES_IN_CELL = 100  # of the densest catalogue; smaller cells cost more in probes than they save in rows
_LEAST_PATCHES, _LEAST_PATCH_SOURCES = 5, 3000  # so that one patch is written while the next is scored
_FEW = 20_000  # so many cells or sources are quickly redone, however small the run


class WholeSkyError(Exception):
    """The whole sky must be redone. The message says why, in a clause."""


@dataclass(frozen=True)
class Spots:
    """Positions, and the distance from them within which a left source's rows may have changed."""

    ra_deg: Floats
    dec_deg: Floats
    radius_arcsec: float


@dataclass(frozen=True)
class ChangedSky:
    """The cells that the changes can reach, and those that hold left sources, in patches no larger than a tile."""

    grid: Grid
    cells: Integers
    patches: list[Patch]  # one at least


def changed_sky(
    connection: Connection, spots: Sequence[Spots], sides: Sequence[Side], options: MatchOptions, grid: Grid | None
) -> ChangedSky:
    """Cover the spots with cells, of this `grid` or a suitable one. Raises WholeSkyError if that would save little."""
    left, widest_arcsec = sides[0], max((each.radius_arcsec for each in spots), default=0.0)
    if widest_arcsec > _MAX_RADIUS_ARCSEC:
        raise WholeSkyError("a change can affect sources that are degrees away")
    grid = grid or Grid.of_size(max(_cell_arcsec(sides), widest_arcsec / 4))
    near = [grid.near(each.ra_deg, each.dec_deg, each.radius_arcsec) for each in spots]
    cells = np.unique(np.concatenate([np.empty(0, np.int64), *near]))
    most = max(left.census.rows / 2, _FEW)
    if len(cells) > most:
        raise WholeSkyError("the changes are spread over too much of it")
    counts = ConeJoin(left.selection, index_of(left, options)).counts(connection, Patch(grid, cells).cones)
    sources = counts[counts > 0] * 2 / np.pi  # a cone is that much larger than its cell
    if sources.sum() > most:
        raise WholeSkyError(f"the changes reach most of {left.name}")
    in_patch = min(max(sources.sum() / _LEAST_PATCHES, _LEAST_PATCH_SOURCES), options.tile_rows)
    cuts = np.flatnonzero(np.diff((np.cumsum(sources) - sources) // in_patch)) + 1
    return ChangedSky(grid, cells, [Patch(grid, each) for each in np.split(cells[counts > 0], cuts)])


def _cell_arcsec(sides: Sequence[Side]) -> float:
    areas_deg2 = [
        side.record.area_deg2 / side.stored_rows for side in sides if side.record.area_deg2 * side.stored_rows
    ]
    arcsec = 3600 * (_SOURCES_IN_CELL * min(areas_deg2, default=0.0)) ** 0.5
    return min(max(arcsec, _MIN_CELL_ARCSEC), _MAX_CELL_ARCSEC)
