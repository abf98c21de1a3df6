"""A grid of nearly square cells on the sky, for saying which sky to redo. Unlike HEALPix, it needs only numpy."""

import math
from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.grouped import spans
from xmatch_db.science.sphere import ARCSEC_PER_RAD

_CONES_AT_ONCE = 20_000
_PAD_DEG = 1e-7  # for rounding


@dataclass(frozen=True)
class Grid:
    """Rings of equal height in Dec, each cut in RA into cells that are no wider than high.

    Cells are numbered from south to north, with gaps.
    """

    rings: int

    @classmethod
    def of_size(cls, arcsec: float) -> "Grid":
        """The coarsest grid whose cells are at most this high."""
        return cls(math.ceil(180 * 3600 / arcsec))

    @property
    def cell_arcsec(self) -> float:
        """The height of a cell."""
        return 180 * 3600 / self.rings

    @property
    def radius_arcsec(self) -> float:
        """No point of a cell is further than this from its centre."""
        return 2 * math.asin(min(math.pi / self.rings / 8**0.5, 1)) * ARCSEC_PER_RAD

    def _ring_of(self, dec_deg: Floats) -> Integers:
        return np.clip((dec_deg + 90) / 180 * self.rings, 0, self.rings - 1).astype(np.int64)

    def _columns(self, ring: Integers) -> Integers:
        """The number of cells in each ring."""
        from_equator = np.maximum(np.abs(ring + 0.5 - self.rings / 2) - 0.5, 0) / self.rings
        return np.ceil(2 * self.rings * np.cos(np.pi * from_equator) - 1e-9).astype(np.int64)

    def cells_of(self, ra_deg: Floats, dec_deg: Floats) -> Integers:
        """The cell that holds each position."""
        ring = self._ring_of(dec_deg)
        columns = self._columns(ring)
        return ring * 2 * self.rings + np.floor(ra_deg / 360 * columns).astype(np.int64) % columns

    def centres(self, cells: Integers) -> tuple[Floats, Floats]:
        """The RA and Dec of each cell's centre, in degrees."""
        ring, column = np.divmod(cells, 2 * self.rings)
        return (column + 0.5) * 360 / self._columns(ring), (ring + 0.5) * 180 / self.rings - 90

    def span(self, cells: Integers) -> int:
        """How many cells lie from the first to the last of these, which are in order, summed over their rings."""
        ring = cells // (2 * self.rings)
        return int(np.diff(cells)[np.diff(ring) == 0].sum()) + len(np.unique(ring))

    def near(self, ra_deg: Floats, dec_deg: Floats, radius_arcsec: float) -> Integers:
        """In rising order, every cell with a point within the radius of any of these positions, and some others."""
        if radius_arcsec > self.cell_arcsec:  # many positions would give the same many cells
            coarse = Grid.of_size(radius_arcsec / 8)
            ra_deg, dec_deg = coarse.centres(np.unique(coarse.cells_of(ra_deg, dec_deg)))
            radius_arcsec += coarse.radius_arcsec
        blocks = (slice(first, first + _CONES_AT_ONCE) for first in range(0, len(ra_deg), _CONES_AT_ONCE))
        found = [np.unique(self._in_boxes(ra_deg[each], dec_deg[each], radius_arcsec / 3600)[1]) for each in blocks]
        return np.unique(np.concatenate([np.empty(0, np.int64), *found]))

    def may_leave(self, cells: Integers, ra_deg: Floats, dec_deg: Floats, radius_arcsec: float) -> Mask:
        """Which of the cones around these positions may reach beyond the `cells`."""
        if radius_arcsec > self.cell_arcsec:
            return np.ones(len(ra_deg), bool)
        cone, touched = self._in_boxes(ra_deg, dec_deg, radius_arcsec / 3600)
        return np.bincount(cone, ~np.isin(touched, cells), len(ra_deg)) > 0

    def _in_boxes(self, ra_deg: Floats, dec_deg: Floats, radius_deg: float) -> tuple[Integers, Integers]:
        """The cells that touch the box around each cone, each beside its cone's number."""
        radius_deg += _PAD_DEG
        sine = np.minimum(math.sin(math.radians(radius_deg)) / np.cos(np.radians(dec_deg)), 1)
        half_deg = np.where(np.abs(dec_deg) + radius_deg >= 90, 180, np.degrees(np.arcsin(sine)))
        south, north = self._ring_of(dec_deg - radius_deg), self._ring_of(dec_deg + radius_deg)
        cone, ring = spans(south, north - south + 1)
        columns = self._columns(ring)
        first, last = (np.floor((ra_deg + s * half_deg)[cone] / 360 * columns).astype(np.int64) for s in (-1, 1))
        row, column = spans(first, np.minimum(last - first + 1, columns))
        return cone[row], ring[row] * 2 * self.rings + column % columns[row]
