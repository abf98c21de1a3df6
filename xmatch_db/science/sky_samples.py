"""A sample of a catalogue's sources, matched or not, and its counts by sky cell and by magnitude."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.footprints import MAX_ORDER

_MAX_LOCAL_RADIUS_DEG = 30
_MOST_CELLS_ACROSS, _FEWEST_CELLS_ACROSS = 110, 5
_PLAUSIBLE_MAGNITUDES = -5, 40  # outside lie the stand-ins for none, such as 99 and -999


class Frame(NamedTuple):
    """The circle of sky that the maps show."""

    ra_deg: float = 0.0
    dec_deg: float = 0.0
    radius_deg: float = 180.0

    @classmethod
    def around(cls, ra_deg: Floats, dec_deg: Floats) -> "Frame":
        """A circle that just holds these positions, or the whole sky if they are spread widely."""
        if not len(ra_deg):
            return cls()
        vectors = sphere.triad(ra_deg, dec_deg)[2]
        # The middle of the extent, which a crowd on one side does not pull as it does the mean.
        middle = (vectors.min(axis=1) + vectors.max(axis=1)) / 2
        ra, dec = sphere.direction(middle)
        radius_deg = max(1.08 * float(sphere.separation_arcsec(ra, dec, ra_deg, dec_deg).max()), 30) / 3600
        return cls(float(ra), float(dec), radius_deg) if radius_deg < _MAX_LOCAL_RADIUS_DEG else cls()

    def holds(self, ra_deg: Floats, dec_deg: Floats) -> Mask:
        """Which positions lie inside."""
        return sphere.separation_arcsec(self.ra_deg, self.dec_deg, ra_deg, dec_deg) <= 3600 * self.radius_deg

    @property
    def is_whole_sky(self) -> bool:
        """Whether the maps need a projection of the whole sky."""
        return self.radius_deg == 180


@dataclass(frozen=True)
class Sources:
    """A catalogue's sources that took part and lie in the frame, or one in every `one_in` of them."""

    catalog: str
    one_in: int
    cells: Integers  # nested HEALPix, of order 29
    matched: Mask
    covered: Mask  # inside the other catalogue's footprint
    magnitude_name: str | None
    magnitudes: Floats


def _cell_deg2(order: int) -> float:
    return sphere.SKY_DEG2 / (12 * 4**order)


def binned(sources: Sources, frame: Frame, per_cell: int) -> tuple[int, Integers, Floats, Floats]:
    """The finest HEALPix order with `per_cell` sources a cell, its used cells, and their density and matched share."""
    across = 2 * frame.radius_deg / np.sqrt([_cell_deg2(order) for order in range(MAX_ORDER + 1)])
    for order in reversed(np.flatnonzero((across >= _FEWEST_CELLS_ACROSS) & (across <= _MOST_CELLS_ACROSS)).tolist()):
        cells, cell, counts = np.unique(
            sources.cells >> 2 * (MAX_ORDER - order), return_inverse=True, return_counts=True
        )
        if len(cell) >= per_cell * len(cells):
            break
    return order, cells, counts * sources.one_in / _cell_deg2(order), np.bincount(cell, sources.matched) / counts


def by_magnitude(sources: Sources) -> tuple[Floats, Integers, Integers] | None:
    """Bin edges, and the sources and the matched sources in each bin."""
    low, high = _PLAUSIBLE_MAGNITUDES
    usable = sources.covered & (sources.magnitudes > low) & (sources.magnitudes < high)
    if not (usable & sources.matched).any():
        return None
    magnitudes = sources.magnitudes[usable]
    step = 0.5 if (usable & sources.matched).sum() > 500 else 1.0
    edges = step * np.arange(magnitudes.min() // step, magnitudes.max() // step + 2)
    return edges, np.histogram(magnitudes, edges)[0], np.histogram(magnitudes[sources.matched[usable]], edges)[0]


def wilson_interval(share: Floats, count: Integers) -> tuple[Floats, Floats]:
    """The centre and half-width of Wilson's 68% interval for a share of so many. It holds at 0 and at 1."""
    return (share * count + 0.5) / (count + 1), np.sqrt(share * (1 - share) * count + 0.25) / (count + 1)
