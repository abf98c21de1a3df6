"""Covering parts of the sky with ranges of q3c's cell numbers.

q3c projects the sky onto the six faces of a cube, and numbers each face's cells along a Z-order curve, so that any cell
of its quadtree is one range of numbers (Koposov & Bartunov 2006).
"""

from collections.abc import Callable

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.boxes import Boxes

_DEPTH = 30
_PAD_RAD = 1e-8  # for rounding at the edge of a cell
_MAX_CELLS_PER_STRIPE = 100_000
# For each face: its centre, its x axis and its y axis.
_FACES = np.array(
    [
        [[0, 0, 1], [0, 1, 0], [-1, 0, 0]],
        [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
        [[0, 1, 0], [-1, 0, 0], [0, 0, 1]],
        [[-1, 0, 0], [0, -1, 0], [0, 0, 1]],
        [[0, -1, 0], [1, 0, 0], [0, 0, 1]],
        [[0, 0, -1], [0, 1, 0], [1, 0, 0]],
    ],
    float,
)
_QUARTERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]], float)  # in the order of their numbers

Ranges = tuple[Integers, Integers, Integers]
"""Each range's region, and its first and last cell. The ranges of one region are disjoint."""

_Judge = Callable[[Integers, Floats, Floats], tuple[Mask, Mask]]
"""Given cells' regions, centres (cell, xyz) and radii [rad]: which may touch their region, and which to divide."""


def cover_cones(ra_deg: Floats, dec_deg: Floats, radius_deg: Floats, finest_deg: float) -> Ranges:
    """Ranges that hold each cone, and about half as much again. No cell of radius `finest_deg` is divided."""
    centres, radius_rad = sphere.triad(ra_deg, dec_deg)[2].T, np.radians(radius_deg)
    finest_rad = np.maximum(radius_rad / 4, np.radians(finest_deg))

    def judge(cone: Integers, middle: Floats, size_rad: Floats) -> tuple[Mask, Mask]:
        chord = np.linalg.norm(middle - centres[cone], axis=1)
        beyond_rad = 2 * np.arcsin(np.minimum(chord / 2, 1)) - radius_rad[cone]
        return beyond_rad <= size_rad, (beyond_rad > -size_rad) & (size_rad > finest_rad[cone])

    return _cover(len(ra_deg), judge)


def cover_stripe(dec_min_deg: float, dec_max_deg: float, crowded: Boxes, finest_deg: float) -> Ranges:
    """Ranges that hold a whole stripe of declination. They follow its edges only inside the one box of `crowded`."""
    low_rad, high_rad = np.radians([dec_min_deg, dec_max_deg])
    lowest_rad, highest_rad = np.arcsin(np.clip([crowded.low[0, 2], crowded.high[0, 2]], -1, 1))
    finest_rad = max((min(high_rad, highest_rad) - max(low_rad, lowest_rad)) / 16, np.radians(finest_deg))

    def judge(_: Integers, middle: Floats, size_rad: Floats) -> tuple[Mask, Mask]:
        dec_rad = np.arctan2(middle[:, 2], np.hypot(middle[:, 0], middle[:, 1]))
        beyond_rad = np.maximum(low_rad - dec_rad, dec_rad - high_rad)
        on_edge = (np.abs(beyond_rad) <= size_rad) & (size_rad > finest_rad) & crowded.touches(0, middle, size_rad)
        return beyond_rad <= size_rad, on_edge & (on_edge.sum() < _MAX_CELLS_PER_STRIPE)

    return _cover(1, judge)


def _cover(regions: int, judge: _Judge) -> Ranges:
    region, cell = np.divmod(np.arange(6 * regions), 6)
    on_cube, found = _FACES[cell, 0], []
    for depth in range(_DEPTH + 1):
        half_diagonal, distance = np.sqrt(2) / 2**depth, np.linalg.norm(on_cube, axis=1)
        # Projecting onto the sphere shrinks every length by at least its distance from the cube's centre.
        size_rad = half_diagonal / np.maximum(distance - half_diagonal, 1) + _PAD_RAD
        touches, divided = judge(region, on_cube / distance[:, None], size_rad)
        divided = divided & touches & (depth < _DEPTH)
        kept, shift = touches & ~divided, 2 * (_DEPTH - depth)
        found.append(np.stack([region[kept], cell[kept] << shift, cell[kept] + 1 << shift]))
        if not divided.any():
            break
        steps = _QUARTERS @ _FACES[cell[divided] >> 2 * depth, 1:] / 2 ** (depth + 1)
        on_cube = (on_cube[divided, None] + steps).reshape(-1, 3)
        region, cell = np.repeat(region[divided], 4), (4 * cell[divided, None] + np.arange(4)).ravel()
    ranges = np.concatenate(found, axis=1)
    region, first, end = ranges[:, np.lexsort((ranges[1], ranges[0]))]
    starts = np.ones(len(first), bool)
    starts[1:] = (region[1:] != region[:-1]) | (first[1:] != end[:-1])
    return region[starts], first[starts], end[np.roll(starts, -1)] - 1
