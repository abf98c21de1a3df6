"""Whether an ObI's positions agree with the masters that it meets, as well as its errors say."""

import math

import numpy as np

from xmatch_db.science.arrays import Mask, Rows, first_of_each, length, take
from xmatch_db.science.astrometry.fit import fit_astrometry
from xmatch_db.science.astrometry.geometry import as_columns, covariance, times
from xmatch_db.science.astrometry.model import mahalanobis2
from xmatch_db.science.astrometry.scatter import Summary
from xmatch_db.science.astrometry.selection import MIN_PAIRS
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL
from xmatch_db.science.masters import windows

# A list may take thousands of ObIs, so a fault must be beyond doubt, and large enough to divide masters.
_SURE_SIGMAS = 4.5
_LEAST_OFFSET_SIGMAS = 0.5
_LEAST_RATIO = 1.3
_LEAST_WEIGHT_LEFT = 1e-6  # as a share of the detection's: less is rounding


def without_own_share(probed: Rows, pairs: Rows, is_own: Mask) -> Rows:
    """Pairs of detections and masters, with each detection taken back out of the mean of the master that it joined.

    A master that has no other detection drops out.
    """
    own = take(as_columns(windows.errors(probed).inverse()), pairs["left"])
    whole = covariance(pairs).inverse()
    rest = whole + times(covariance(own), np.where(is_own, -1.0, 0.0))
    kept = ~is_own | ((rest.ee > 0) & (rest.determinant > _LEAST_WEIGHT_LEFT * covariance(own).determinant))
    errors = covariance(take(as_columns(rest), kept)).inverse()
    east, north = errors.times(*(pull[kept] for pull in whole.times(pairs["east"], pairs["north"])))
    return {"left": pairs["left"][kept], "east": east, "north": north, **as_columns(errors)}


def disagreement(probed: Rows, pairs: Rows) -> Summary | None:
    """The fit of one ObI's `windows.probes` to the masters, if it shows an offset or too wide a scatter. Else None."""
    sample = windows.sample(probed, pairs)
    if length(sample.pairs) < MIN_PAIRS or _plainly_agree(sample.pairs):
        return None
    if not (fit := fit_astrometry(sample, max_offset_arcsec=windows.MAX_OFFSET_ARCSEC)):
        return None
    summary = fit.summary()
    # A correction's error moves a whole ObI at once, so no number of pairs averages it away. The masters have as much.
    shared2 = 2 * _correction_variance_arcsec2(probed)
    summary = summary._replace(offset_err_arcsec=math.sqrt(summary.offset_err_arcsec**2 + shared2))
    return summary if is_offset(summary) or is_scattered(summary) else None


def _correction_variance_arcsec2(probed: Rows) -> float:
    """The variance on each axis that tying to a reference added to a typical detection. 0 without a reference."""
    axes = ("err_ellipse_r0", "err_ellipse_r1")
    added = sum(probed[name] ** 2 - probed.get(f"original_{name}", probed[name]) ** 2 for name in axes)
    return max(float(np.median(added)), 0) / len(axes) / SIGMAS_PER_LEVEL["95"] ** 2


def offset_arcsec(summary: Summary) -> float:
    """The size of a fit's offset."""
    return math.hypot(summary.offset_east_arcsec, summary.offset_north_arcsec)


def is_offset(summary: Summary) -> bool:
    """Whether a fit's offset is sure, and large beside the errors."""
    least = max(_SURE_SIGMAS * summary.offset_err_arcsec, _LEAST_OFFSET_SIGMAS * summary.stated_sigma_arcsec)
    return offset_arcsec(summary) > least


def is_scattered(summary: Summary) -> bool:
    """Whether a fit's scatter is surely, and by much, wider than the errors."""
    return summary.ratio > max(_LEAST_RATIO, math.exp(_SURE_SIGMAS * summary.real_sigma_relative_err))


def systematic_arcsec(summary: Summary) -> float:
    """The error that, added to each axis, would cover a fit's offset and its excess of scatter."""
    excess2 = max(summary.real_sigma_arcsec**2 - summary.stated_sigma_arcsec**2, 0)
    return math.sqrt(excess2 + offset_arcsec(summary) ** 2 / 2)


def _plainly_agree(pairs: Rows) -> bool:
    """Whether the nearest masters lie as the errors say, which spares a fit for most ObIs."""
    distance2 = mahalanobis2(covariance(pairs), pairs["east"], pairs["north"])
    nearest = first_of_each(pairs["left"], distance2)
    weight = covariance(take(pairs, nearest)).inverse()
    pull2 = sum(each.sum() ** 2 for each in weight.times(pairs["east"][nearest], pairs["north"][nearest]))
    offset_sigmas = np.sqrt(pull2 / ((weight.ee + weight.nn).sum() / 2))
    return bool(offset_sigmas < _SURE_SIGMAS - 1 and distance2[nearest].mean() < 2 * _LEAST_RATIO**2)
