"""Cones that stand in rows, so that one pass over a strip of sky counts the sources in all of them.

A *row* is some cones of one declination and one radius, each of which overlaps the next in RA. The cones of a row that
hold a source are those whose centres lie within some distance of it in RA, so they are neighbours.
"""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.zones import half_width_deg, zone_of

_MIN_CONES = 3  # in a row; fewer are counted sooner one by one
_PAD_DEG = 1e-6  # covers rounding


@dataclass(frozen=True)
class ConeRows:
    """Those of some cones that stand in rows. None of them crosses RA 0 or holds a pole."""

    cones: Integers  # their numbers, row by row and by rising RA
    rows: Rows  # for each row: where its cones start and end in `cones`, their circle, and the box that holds them

    @classmethod
    def among(cls, ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> "ConeRows":
        """Find the rows among these cones."""
        half_deg = half_width_deg(dec_deg, radius_deg + _PAD_DEG)
        low_deg, high_deg = ra_deg - half_deg, ra_deg + half_deg
        cones = np.flatnonzero((low_deg > 0) & (high_deg < 360) & (half_deg < 90))
        cones = cones[np.lexsort((ra_deg[cones], radius_deg[cones], dec_deg[cones]))]
        last, this = cones[:-1], cones[1:]
        is_first = np.ones(len(cones), bool)
        is_first[1:] = (dec_deg[this] != dec_deg[last]) | (radius_deg[this] != radius_deg[last])
        is_first[1:] |= low_deg[this] > high_deg[last]
        sizes = np.diff(np.flatnonzero(is_first), append=len(cones))
        cones, sizes = cones[np.repeat(sizes >= _MIN_CONES, sizes)], sizes[sizes >= _MIN_CONES]
        end = sizes.cumsum()
        first, last = cones[end - sizes], cones[end - 1]
        dec_deg, radius_deg = dec_deg[first], radius_deg[first]
        rows = {
            "first_cone": (end - sizes).astype(np.int32),
            "end_cone": end.astype(np.int32),
            "first_zone": zone_of(dec_deg - radius_deg - _PAD_DEG).astype(np.int32),
            "last_zone": zone_of(dec_deg + radius_deg + _PAD_DEG).astype(np.int32),
            "ra_min_deg": low_deg[first],
            "ra_max_deg": high_deg[last],
            "centre_dec_deg": dec_deg,
            "cos_dec": np.cos(np.radians(dec_deg)),
            "haversine": np.sin(np.radians(radius_deg) / 2) ** 2,
        }
        return cls(cones, rows)

    def counts(self, first: Integers, end: Integers, sources: Integers) -> Integers:
        """The count in each of `cones`, given that so many `sources` lie in just those from `first` up to `end`."""
        steps = np.zeros(len(self.cones) + 1, np.int64)
        np.add.at(steps, first, sources)
        np.subtract.at(steps, end, sources)
        return steps.cumsum()[:-1]
