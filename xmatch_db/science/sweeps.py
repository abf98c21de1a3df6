"""Searching many cones at once, by one pass along each zone.

Where cones lie close together, reading the few sources between two of them costs less than a new search of the index.
A source's *key* orders it by zone and then by RA, and one search of the boxes' sorted edges tells whether it is in any.
"""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.zones import cover, zone_of

KEYS_PER_ZONE = 512.0
_MIN_CONES = 64
_MIN_ZONES = 4  # a pass along a zone also reads the sources of the tiles that share it


def suits(dec_deg: Floats) -> bool:
    """Whether cones at these declinations are enough, and fill enough zones, to be searched by a sweep."""
    return len(dec_deg) >= _MIN_CONES and int(np.ptp(zone_of(dec_deg))) >= _MIN_ZONES


class Sweep:
    """The passes that find the sources in the boxes around some cones, and which source is in which.

    `passes` has each one's zone and range of RA. A key is in a box if an odd number of the `edges` are no larger.
    """

    def __init__(self, ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> None:
        boxes = cover(ra_deg, dec_deg, radius_deg)
        ra_min_deg, ra_max_deg = boxes.ra_min_deg.clip(0, 360), boxes.ra_max_deg.clip(0, 360)
        starts = boxes.zone * KEYS_PER_ZONE + ra_min_deg
        order = np.argsort(starts, kind="stable")
        zone, ra_min_deg, ra_max_deg, starts = boxes.zone[order], ra_min_deg[order], ra_max_deg[order], starts[order]
        ends = np.nextafter(zone * KEYS_PER_ZONE + ra_max_deg, np.inf)
        self._cone, self._keys = boxes.cone[order], (starts, ends)
        self._ranges_deg = (
            ra_min_deg,
            ra_max_deg,
            (dec_deg - radius_deg)[self._cone],
            (dec_deg + radius_deg)[self._cone],
        )

        reached = np.maximum.accumulate(ends)
        is_apart = np.append(True, starts[1:] > reached[:-1])
        self.edges = np.column_stack([starts[is_apart], reached[np.roll(is_apart, -1)]]).ravel()
        # Beyond the cones' own zones, only the few wide ones reach, and the gaps between those are not worth reading.
        low, high = zone_of(np.array([dec_deg.min(), dec_deg.max()]))
        is_beyond = (zone < low - 1) | (zone > high + 1)
        first = np.flatnonzero(np.append(True, zone[1:] != zone[:-1]) | (is_apart & is_beyond))
        self.passes: Rows = {
            "zone": zone[first].astype(float),
            "ra_min_deg": np.minimum.reduceat(ra_min_deg, first),
            "ra_max_deg": np.maximum.reduceat(ra_max_deg, first),
        }

    def pairs(self, ra_deg: Floats, dec_deg: Floats, most: int) -> tuple[Integers, Integers] | None:
        """A cone's number and a source's, for each of these in a cone's box. None if there may be over `most`."""
        keys = zone_of(dec_deg) * KEYS_PER_ZONE + ra_deg
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        first, end = (np.searchsorted(keys, each) for each in self._keys)
        if (sizes := end - first).sum() > most:
            return None
        box = np.repeat(np.arange(len(sizes)), sizes)
        source = order[np.arange(len(box)) + (end - sizes.cumsum())[box]]
        ra_deg, dec_deg = ra_deg[source], dec_deg[source]
        ra_min_deg, ra_max_deg, dec_min_deg, dec_max_deg = (each[box] for each in self._ranges_deg)
        kept = (ra_min_deg <= ra_deg) & (ra_deg <= ra_max_deg) & (dec_min_deg <= dec_deg) & (dec_deg <= dec_max_deg)
        return self._cone[box[kept]], source[kept]
