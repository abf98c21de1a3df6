"""Recognising a star that was seen many times and has no neighbour, without testing every pair of its detections.

A *lone star* is a clump of many detections, each from another ObI, that plainly makes one master, perhaps with one
outlier that makes its own. Its class is U or H. Any clump that is not plainly one is left to the full rules.

Class U is proved. For class H the overlaps are proved too, but the division by odds is only checked from several sides.
"""

from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers, Mask, Rows, take
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL
from xmatch_db.science.masters import odds, overlap, positions
from xmatch_db.science.masters.groups import Pairs, members
from xmatch_db.science.masters.settings import ListSettings

MANY = 64  # with fewer detections the full rules are as quick
_OUTLIERS = 24
_MAX_UNSURE_PAIRS = 1_000_000  # tested all at once
_LEAST_LOG10_ODDS = 1.0  # that two detections in one place are one source
_CUT_ANGLES = np.linspace(0, np.pi, 6, endpoint=False)
_DISTORTION = 1e-3  # of the tangent plane, across the widest ellipse that a list takes


class LoneStars(NamedTuple):
    """What the full rules would make of the detections of lone stars. Each array has a place for every row."""

    link_class: Array  # U or H; empty for a row that is in no lone star
    is_outlier: Mask  # the odds leave it out of the star's master


def find(rows: Rows, clump: Integers, settings: ListSettings, *, only_proved: bool = False) -> LoneStars:
    """The lone stars among these clumps, or with `only_proved` those of class U. Rows are in `smallest_first` order."""
    found, is_outlier = np.full(len(clump), b"", "S1"), np.zeros(len(clump), bool)
    shapes = {name: rows[name] for name in (*overlap.GEOMETRY, "fudge")}
    hard: list[tuple[Integers, Floats, Integers]] = []
    for star in members(clump, np.flatnonzero(np.bincount(clump) >= MANY)):
        if not np.diff(np.sort(rows["obi_id"][star])).all():
            continue
        own = take(shapes, star)
        parts = odds.parts(own, np.arange(len(star)))
        (east, north, _), (mean_east, mean_north, _) = positions.solve(parts[1:]), positions.solve(parts[1:].sum(1))
        east, north = east - mean_east, north - mean_north
        mahalanobis2 = parts[1] * east**2 + parts[2] * north**2 + 2 * parts[3] * east * north
        link_class = _class_by_overlaps(own, _depths_arcsec(own, np.hypot(east, north), mahalanobis2), settings)
        if link_class == b"U":
            found[star] = b"U"
        elif (
            link_class
            and not only_proved
            and (furthest := _in_doubt(parts, mahalanobis2, settings.density)) is not None
        ):
            hard.append((star, parts, furthest))
    if hard:
        cores = [np.c_[np.delete(parts, furthest, 1).sum(1), parts[:, furthest]] for _, parts, furthest in hard]
        leader = odds.join(np.stack(cores, 1), np.tile(np.arange(1 + _OUTLIERS), (len(hard), 1)), settings.density)
        for (star, parts, furthest), leaders in zip(hard, leader[:, 1:], strict=True):
            left_out = furthest[leaders > 0]
            # Several outliers might have drawn others to them.
            if len(left_out) <= 1 and not _may_be_two(np.delete(parts, left_out, 1), settings.density):
                found[star], is_outlier[star[left_out]] = b"H", True
    return LoneStars(found, is_outlier)


def _depths_arcsec(rows: Rows, distance_arcsec: Floats, mahalanobis2: Floats) -> Floats:
    """At least how deep the star's mean position lies inside each overlap ellipse; negative if it lies outside.

    An ellipse holds the circle of that radius about the mean, or reaches the one of minus that radius. So two ellipses
    whose depths add up to 0 or more overlap.
    """
    radii = np.sqrt(np.maximum(mahalanobis2, 0)) / (SIGMAS_PER_LEVEL["95"] * rows["fudge"])
    inside = (1 - radii) * rows["err_ellipse_r1"] * rows["fudge"]
    outside = distance_arcsec * (1 / np.maximum(radii, 1) - 1)
    return np.where(radii < 1, inside, outside) - _DISTORTION * overlap.reach_arcsec(rows)


def _class_by_overlaps(rows: Rows, depth_arcsec: Floats, settings: ListSettings) -> bytes:
    """U if all pairs overlap. H if some do not, but the group is connected and has the settled share. Else empty."""
    order = np.argsort(depth_arcsec)
    depth, count = depth_arcsec[order], len(order)

    def overlapping(first: Integers, second: Integers) -> Array:
        return overlap.pairs_intersect(rows, rows, Pairs(order[first], order[second]))

    # The depths leave open whether each row overlaps this many of the rows that follow it.
    unsure = np.maximum(np.searchsorted(depth, -depth) - np.arange(1, count + 1), 0)
    joined = np.flatnonzero(depth >= -depth[-1])  # these all overlap the deepest
    if depth[-1] < 0 or joined[0] > _OUTLIERS:
        return b""
    if not all(overlapping(np.full(len(joined), row), joined).any() for row in range(joined[0])):
        return b""
    pairs = count * (count - 1) // 2
    enough = (pairs - unsure.sum()) / pairs >= settings.settled_share
    if enough and not overlapping(*np.triu_indices(_OUTLIERS, 1)).all():
        return b"H"
    if unsure.sum() > _MAX_UNSURE_PAIRS:
        return b""
    first = np.repeat(np.arange(count), unsure)
    missing = int((~overlapping(first, first + 1 + np.arange(len(first)) - (np.cumsum(unsure) - unsure)[first])).sum())
    return b"U" if not missing else b"H" if (pairs - missing) / pairs >= settings.settled_share else b""


def _in_doubt(parts: Floats, mahalanobis2: Floats, density_deg2: float) -> Integers | None:
    """The furthest detections. The division by odds comes down to these, and one part that has all the others.

    The odds that a detection joins n others have the factor n exp(-r²/2). While that exceeds 1, it is likelier to join
    them than to join a like detection in its own place. So all those end in one part, and only the rest are in doubt.
    None if too many are, or if the errors are so wide that even detections in one place barely join.
    """
    furthest = np.argsort(mahalanobis2)[-_OUTLIERS:]
    if mahalanobis2[furthest[0]] / 2 > np.log(len(mahalanobis2)) - 1:
        return None
    if odds.log10_odds(parts[:, -1:], parts[:, -1:], density_deg2)[0] < _LEAST_LOG10_ODDS:
        return None
    return furthest


def _may_be_two(parts: Floats, density_deg2: float) -> bool:
    """Whether some cut through the detections leaves two parts that the odds would not join.

    Two close stars may have no detection far from their common mean, and yet be two. The cuts are made in several
    directions, at every rank of the offsets from the mean. Those are weighted as in the mean, so that a few precise
    detections can be cut from many vague ones.
    """
    whole = parts.sum(1)
    (east, north, errors), (mean_east, mean_north, _) = positions.solve(parts[1:]), positions.solve(whole[1:])
    offsets = np.array([east - mean_east, north - mean_north]) / errors.determinant**0.5
    order = np.argsort(np.c_[np.sin(_CUT_ANGLES), np.cos(_CUT_ANGLES)] @ offsets)
    one = np.cumsum(parts[:, order[:, :-1]], -1)
    return not (odds.log10_odds(one, whole[:, None, None] - one, density_deg2) > 0).all()
