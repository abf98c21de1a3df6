"""Where the parts of a table lie on the sky, each as a box around its sources' unit vectors.

A box in three dimensions needs no care at RA 0 or at a pole, and suits a HEALPix cell as well as a stripe.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Array, Floats, Integers, Mask

_PAD_RAD = 1e-6


@dataclass(frozen=True, eq=False)
class Boxes:
    """The least and the greatest x, y and z of each part, shaped (part, 3). An empty part has them the wrong way."""

    low: Floats
    high: Floats

    @classmethod
    def empty(cls, parts: int) -> "Boxes":
        """Boxes that hold nothing yet."""
        return cls(np.full((parts, 3), 2.0), np.full((parts, 3), -2.0))

    @classmethod
    def whole_sky(cls) -> "Boxes":
        """One box that holds every position."""
        return cls(np.full((1, 3), -1.0), np.ones((1, 3)))

    def add(self, part: Integers, ra_deg: Floats, dec_deg: Floats, radius_rad: float = 0.0) -> None:
        """Grow the boxes to hold a circle around each position, which belongs to the given part."""
        for axis, values in enumerate(sphere.triad(ra_deg, dec_deg)[2]):
            np.minimum.at(self.low[:, axis], part, values - radius_rad)
            np.maximum.at(self.high[:, axis], part, values + radius_rad)

    def touches(self, part: int, vectors: Floats, radius_rad: Floats) -> Mask:
        """Which circles, around unit vectors shaped (circle, 3), may reach one part's box."""
        reach = radius_rad[:, None] + _PAD_RAD
        return np.all((vectors + reach >= self.low[part]) & (vectors - reach <= self.high[part]), axis=1)

    def touched(self, ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> Iterator[tuple[int, Integers]]:
        """Each part that any of these cones may reach, with the places of those cones."""
        vectors, radius_rad = sphere.triad(ra_deg, dec_deg)[2].T, np.radians(radius_deg)
        order, reach = np.argsort(vectors[:, 2]), radius_rad.max(initial=0) + _PAD_RAD
        spans = np.searchsorted(vectors[order, 2], [self.low[:, 2] - reach, self.high[:, 2] + reach]).T
        for part in np.flatnonzero(spans[:, 0] < spans[:, 1]).tolist():
            near = order[slice(*spans[part])]
            if len(near := near[self.touches(part, vectors[near], radius_rad[near])]):
                yield part, np.sort(near)

    def in_stripe(self, dec_min_deg: float, dec_max_deg: float) -> Integers:
        """The parts that may reach a stripe of declination."""
        low, high = np.sin(np.radians(np.clip([dec_min_deg, dec_max_deg], -90, 90)))
        return np.flatnonzero((self.high[:, 2] + _PAD_RAD >= low) & (self.low[:, 2] - _PAD_RAD <= high))

    def only(self, parts: Array | list[int]) -> "Boxes":
        """Some of the boxes."""
        return Boxes(self.low[parts], self.high[parts])
