"""Looked-up positions and the sources near them: their separation at one epoch, and CSCview's two probabilities.

Neither probability is a posterior: neither knows how crowded the sky is.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from xmatch_db.core.columns import MOTION_COLUMNS
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Mask, Rows, length, take
from xmatch_db.science.epochs import MOTION_FIELDS, meet

MOVING_COLUMNS = ("epoch_jyear", *MOTION_COLUMNS)
_PAD_ARCSEC = 0.01  # covers the rounding of unit vectors many times over
_PAIRS_AT_ONCE = 500_000


def speed_masyr(rows: Rows) -> Floats:
    """The size of each row's proper motion. It is NaN without a motion, or without an epoch to move from."""
    return np.where(np.isnan(rows["epoch_jyear"]), np.nan, np.hypot(rows["pmra_masyr"], rows["pmdec_masyr"]))


def separation_arcsec(targets: Rows, sources: Rows) -> tuple[Floats, Mask]:
    """The separation of each pair of a target and a source, and whether one of them moved to meet the other.

    Where their epochs differ, the one that has a proper motion moves. The target does if both have.
    """
    moved = np.zeros(length(targets), bool)
    if "epoch_jyear" in sources:
        unknown = dict.fromkeys(MOTION_FIELDS, np.full(length(targets), np.nan))
        meeting = meet(unknown | targets, unknown | sources, None, None)
        moved = (meeting.moved[0] | meeting.moved[1]) & (targets["epoch_jyear"] != sources["epoch_jyear"])
        targets, sources = meeting.sides
    return sphere.separation_arcsec(targets["ra_deg"], targets["dec_deg"], sources["ra_deg"], sources["dec_deg"]), moved


def within_reach(targets: Rows, radius_arcsec: Floats, stars: Rows, years: float) -> Rows:
    """The stars that could come within each target's radius in so many years, and a few more, each with its `target`.

    A pair is within twice the larger of the radius and the star's path, so each side searches with its own. Then
    neither a fast star nor a wide radius widens the search of the others.
    """
    from scipy.spatial import KDTree

    points = [sphere.triad(rows["ra_deg"], rows["dec_deg"])[2].T * sphere.ARCSEC_PER_RAD for rows in (targets, stars)]
    widths_arcsec = radius_arcsec, speed_masyr(stars) * years / 1000
    pairs = []
    for side in (0, 1):
        found = KDTree(points[1 - side]).query_ball_point(points[side], 2 * widths_arcsec[side] + _PAD_ARCSEC)
        own = np.repeat(np.arange(len(found)), [len(each) for each in found])
        other = np.fromiter((place for each in found for place in each), np.int64)
        pairs.append(np.array([other, own] if side else [own, other]))
    target, star = np.unique(np.hstack(pairs), axis=1)
    return take(stars, star) | {"target": target}


def searcher(sources: Rows, radius_arcsec: float) -> Callable[[Rows], Iterator[Rows]]:
    """A function that gives the sources within the radius of some targets, in batches of bounded size. None moves.

    Each has its `target`, its `separation_arcsec`, and its own row as `source_id`.
    """
    from scipy.spatial import KDTree

    def points(rows: Rows) -> Floats:
        return sphere.triad(rows["ra_deg"], rows["dec_deg"])[2].T * sphere.ARCSEC_PER_RAD

    tree, chord_arcsec = KDTree(points(sources)), radius_arcsec + _PAD_ARCSEC  # a chord is shorter than its arc

    def near(targets: Rows) -> Iterator[Rows]:
        centres = points(targets)
        batch = np.cumsum(tree.query_ball_point(centres, chord_arcsec, return_length=True)) // _PAIRS_AT_ONCE
        for some in np.split(np.arange(len(centres)), np.flatnonzero(np.diff(batch)) + 1):
            found = KDTree(centres[some]).sparse_distance_matrix(tree, chord_arcsec, output_type="ndarray")
            hits = take(sources, found["j"]) | {"source_id": found["j"], "target": some[found["i"]]}
            hits["separation_arcsec"] = separation_arcsec(take(targets, hits["target"]), hits)[0]
            yield take(hits, hits["separation_arcsec"] <= radius_arcsec)

    return near


def probability(separation_arcsec: Floats, source_err_arcsec: Floats, err_arcsec: Floats) -> Floats:
    """CSCview's probability that a looked-up position is a catalogue source, from their separation r.

    σ₁ is `source_err_arcsec`, the source's 1σ semi-major axis, and σ₂ is `err_arcsec`, the position's own 1σ error. The
    result is 2σ₁σ₂ / (σ₁² + σ₂²) × exp(-r² / (2 (σ₁² + σ₂²))), or erfc(r / (σ₁√2)) where σ₂ is NaN.
    """
    variance = source_err_arcsec**2 + err_arcsec**2
    result = 2 * source_err_arcsec * err_arcsec / variance * np.exp(-(separation_arcsec**2) / (2 * variance))
    exact = np.isnan(err_arcsec)
    scaled = separation_arcsec[exact] / (source_err_arcsec[exact] * math.sqrt(2))
    result[exact] = np.fromiter(map(math.erfc, scaled.tolist()), float, len(scaled))
    return result
