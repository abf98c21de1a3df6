"""Reading the sources of a huge attached table inside a small footprint, through its cone index."""

import math

import numpy as np

from xmatch_db.science.arrays import Integers, Rows, concatenate, take
from xmatch_db.science.footprints import MAX_ORDER, Footprint, FootprintSet, Occupancy, cells_of
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection

_SHARE_READ, _FEWEST_ROWS, _MOST_ROWS = 5e-4, 5000, 200_000
_MAX_CONES = 2000
_CELL_RADIUS_DEG = 63.0  # no point of a HEALPix cell of order 0 is further from its centre; each order halves it


def sources_inside(
    connection: Connection, selection: Selection, occupancy: Occupancy, footprint: Footprint
) -> Rows | None:
    """The selection's sources in a footprint. None if the table's `occupancy` shows that too many would be read."""
    from cdshealpix.nested import healpix_to_lonlat

    assert selection.layout
    if not len(footprint.ranges):
        return selection.no_rows()
    cells, order = _cells_around(footprint)
    around = Footprint(np.column_stack([cells, cells + 1]) << 2 * (MAX_ORDER - order))
    rows = occupancy.counts.sum()
    if rows * occupancy.share_inside(around) > np.clip(_SHARE_READ * rows, _FEWEST_ROWS, _MOST_ROWS):
        return None
    ra_deg, dec_deg = (each.deg for each in healpix_to_lonlat(cells, order, num_threads=1))
    cones = Cones(ra_deg, dec_deg, np.full(len(cells), 3600 * _CELL_RADIUS_DEG / 2**order))
    found = [selection.no_rows()]
    for cone, hits in ConeJoin(selection, selection.layout.index).pairs(connection, cones):
        at = cells_of(hits["ra_deg"], hits["dec_deg"])
        # The cones overlap, and a source is kept by that of its own cell.
        is_own = at >> 2 * (MAX_ORDER - order) == cells[cone]
        found.append(take(hits, is_own & (FootprintSet([footprint]).locate(at) >= 0)))
    return concatenate(found)


def _cells_around(footprint: Footprint) -> tuple[Integers, int]:
    """The cells that a footprint touches, at the finest order at which those are few, and that order."""
    order = min(int(math.log(_MAX_CONES / footprint.area_deg2 * 3438, 4)), 18)  # a cell of order 0 has 3,438 deg²
    while True:
        shift = 2 * (MAX_ORDER - order)
        first, last = footprint.ranges[:, 0] >> shift, (footprint.ranges[:, 1] - 1) >> shift
        cells = np.unique(np.concatenate([np.arange(*each) for each in zip(first, last + 1, strict=True)]))
        if len(cells) <= _MAX_CONES:
            return cells, order
        order -= 1
