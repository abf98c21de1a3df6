"""Which detections' ellipses intersect (step 2), and the cones that find them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from xmatch_db.core.errors import LimitError
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, first_of_each, ranks
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.masters.groups import Pairs
from xmatch_db.science.pairs import Ellipse

GEOMETRY = ("ra_deg", "dec_deg", "err_ellipse_r0", "err_ellipse_r1", "err_ellipse_ang")
TOUCH_ARCSEC = 1e-6  # a smaller gap is rounding
MAX_PAIRS = 100_000_000
_PAIRS_AT_ONCE = 200_000
_CONE_CELL_ARCSEC = 8.0


def ellipses_intersect(
    offset: sphere.Offset, first: Ellipse, second: Ellipse, slack_arcsec: float = TOUCH_ARCSEC
) -> Mask:
    """Whether the two ellipses of each pair intersect, or come within `slack_arcsec` along the line of centres.

    The test is exact, from Perram & Wertheim's contact function. Ellipses A and B at offset d are apart if t dᵀ(A +
    tB)⁻¹d > 1 + t for some t > 0. Cleared of fractions, that is a cubic in t which is positive at 0 and at infinity, so
    they are apart if it has a negative minimum at some t > 0.
    """
    # "North" is along the joining great circle, so both share one frame even beside a pole.
    a = Covariance.from_ellipse(first[0], first[1], first[2] - np.degrees(offset.departure_rad))
    b = Covariance.from_ellipse(second[0], second[1], second[2] - np.degrees(offset.arrival_rad))
    distance2 = np.maximum(offset.separation_arcsec - slack_arcsec, 0) ** 2
    mixed = a.ee * b.nn + a.nn * b.ee - 2 * a.en * b.en
    c0, c3 = (first[0] * first[1]) ** 2, (second[0] * second[1]) ** 2
    c1, c2 = c0 + mixed - distance2 * a.ee, c3 + mixed - distance2 * b.ee
    root = np.sqrt(np.maximum(c2**2 - 3 * c3 * c1, 0))
    # The larger root of the derivative, in whichever form does not cancel.
    t = np.maximum(np.where(c2 > 0, -c1, root - c2) / np.where(c2 > 0, root + c2, 3 * c3), 0)
    return ((c3 * t + c2) * t + c1) * t + c0 >= 0


def reach_arcsec(rows: Rows) -> Floats:
    """How far each detection's ellipse extends in the test for overlap: its semi-major axis times its fudge factor."""
    return rows["err_ellipse_r0"] * rows["fudge"]


def size_tiers(rows: Rows) -> Integers:
    """Each detection's tier of size: 0 for a reach up to 4″, 1 up to 16″, and so on.

    Tiers are searched apart, so that wide detections widen no other's cone.
    """
    return np.maximum(np.ceil(np.log2(reach_arcsec(rows)) / 2) - 1, 0).astype(np.int64)


def tier_limit_arcsec(rows: Rows) -> Floats:
    """The widest reach that each detection's tier can hold."""
    return np.exp2(2.0 * (size_tiers(rows) + 1))


def widest_by_tier(rows: Rows, so_far_arcsec: list[float]) -> list[float]:
    """The widest reach in each tier of size, over these rows and the earlier result `so_far_arcsec`."""
    tier = size_tiers(rows)
    widest = np.zeros(max(len(so_far_arcsec), tier.max(initial=-1) + 1))
    widest[: len(so_far_arcsec)] = so_far_arcsec
    np.maximum.at(widest, tier, reach_arcsec(rows))
    return widest.tolist()


def points_arcsec(rows: Rows) -> Floats:
    """[row, axis]: each position as a point in space, on the sphere where lengths are in arcsec."""
    return sphere.triad(rows["ra_deg"], rows["dec_deg"])[2].T * sphere.ARCSEC_PER_RAD


def _trees(rows: Rows) -> list[tuple[Integers, Any, float]]:
    """For each tier: its rows, their k-d tree, and their widest reach."""
    from scipy.spatial import KDTree

    tier, points, reach = size_tiers(rows), points_arcsec(rows), reach_arcsec(rows)
    parts = [np.flatnonzero(tier == each) for each in np.unique(tier)]
    return [(part, KDTree(points[part], balanced_tree=False), reach[part].max()) for part in parts]


def _close_pairs(left: Rows, right: Rows | None, slack_arcsec: float) -> Iterator[Pairs]:
    left_trees = _trees(left)
    right_trees, expected = left_trees if right is None else _trees(right), 0
    for place, (left_rows, left_tree, left_reach) in enumerate(left_trees):
        for right_rows, right_tree, right_reach in right_trees[place if right is None else 0 :]:
            radius = left_reach + right_reach + 2 * slack_arcsec  # a chord is never longer than its arc
            if len(left_rows) * len(right_rows) > MAX_PAIRS:
                expected += left_tree.count_neighbors(right_tree, radius) // (2 if left_tree is right_tree else 1)
            if expected > MAX_PAIRS:
                raise LimitError(
                    f"These detections form more than the limit of {MAX_PAIRS:,} close pairs. "
                    "Check that their errors are in arcsec, and the list's fudge factor."
                )
            if left_tree is right_tree:
                one, other = left_tree.query_pairs(radius, output_type="ndarray").T
            else:
                found = left_tree.sparse_distance_matrix(right_tree, radius, output_type="ndarray")
                one, other = found["i"], found["j"]
            for start in range(0, len(one), _PAIRS_AT_ONCE):
                yield Pairs(
                    left_rows[one[start : start + _PAIRS_AT_ONCE]], right_rows[other[start : start + _PAIRS_AT_ONCE]]
                )


def intersecting(left: Rows, right: Rows | None = None, slack_arcsec: float = TOUCH_ARCSEC) -> Pairs:
    """The pairs of a left and a right row whose scaled ellipses intersect or touch, whatever their ObIs.

    Without `right`, the pairs are within `left`, and each is given once.
    """
    others, close = left if right is None else right, _close_pairs(left, right, slack_arcsec)
    return Pairs.joined(*(pairs.where(pairs_intersect(left, others, pairs, slack_arcsec)) for pairs in close))


def pairs_intersect(left: Rows, right: Rows, pairs: Pairs, slack_arcsec: float = TOUCH_ARCSEC) -> Mask:
    """Whether the scaled ellipses of each of these pairs, of a left and a right row, intersect or touch."""
    (ra1, dec1, one), (ra2, dec2, other) = _scaled(left, pairs.first), _scaled(right, pairs.second)
    return ellipses_intersect(sphere.offset(ra1, dec1, ra2, dec2), one, other, slack_arcsec)


def _scaled(rows: Rows, which: Integers) -> tuple[Floats, Floats, Ellipse]:
    ra, dec, major, minor, pa, fudge = (rows[name][which] for name in (*GEOMETRY, "fudge"))
    return ra, dec, (major * fudge, minor * fudge, pa)


def covering_cones(rows: Rows) -> tuple[Floats, Floats, Floats]:
    """RA, Dec and radius in arcsec of cones that hold every ellipse. A star seen 100 times needs only a few."""
    cell = np.zeros(len(rows["ra_deg"]), np.int64)
    for axis in np.floor(points_arcsec(rows) / _CONE_CELL_ARCSEC).astype(np.int64).T:
        cell = cell * 65_536 + axis  # an axis spans 51,567 cells
    cell = ranks(cell)
    centre = first_of_each(cell)
    ra, dec, radius = rows["ra_deg"][centre], rows["dec_deg"][centre], np.zeros(len(centre))
    distance = sphere.separation_arcsec(ra[cell], dec[cell], rows["ra_deg"], rows["dec_deg"])
    np.maximum.at(radius, cell, distance + reach_arcsec(rows))
    return ra, dec, radius
