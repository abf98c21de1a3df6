"""Bayes factors for sources being one object. Equation numbers are those of Rots (2025)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from xmatch_db.core.errors import InputError
from xmatch_db.core.options import takes_quantities
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.pairs import Agreement
from xmatch_db.science.sphere import ARCSEC_PER_RAD


def _log10_bf(members: int, variance: Floats, chi2: Floats) -> Floats:
    """Eq 9 as B = 2ⁿ⁻¹ exp(-χ²/2) / σ², with eq 11's σ² given in powers of arcsec."""
    return (members - 1) * math.log10(2 * ARCSEC_PER_RAD**2) - np.log10(variance) - chi2 / (2 * math.log(10))


def pair_log10_bf(pair: Agreement) -> Floats:
    """log10 of the Bayes factor that two sources are one object, from how well their positions agree (eq 14)."""
    return _log10_bf(2, pair.root_determinant_arcsec2, pair.mahalanobis2)


def search_sigmas(min_bayes_factor: float, narrowest_arcsec: float) -> float:
    """The search radius beyond which no pair reaches `min_bayes_factor`, in units of the pair's error.

    That error is the quadrature sum of the two semi-major axes. `narrowest_arcsec` is a lower bound on the quadrature
    sum of any pair's semi-minor axes.
    """
    log_peak = math.log(2) + 2 * (math.log(ARCSEC_PER_RAD) - math.log(narrowest_arcsec))
    return math.sqrt(2 * max(log_peak - math.log(min_bayes_factor), 0.0))


def _fit(*members: ArrayLike | None) -> tuple[int, Floats, Floats]:
    """The number of sources in a tuple, then each tuple's σ² (eq 11) and its χ² about the weighted mean position."""
    ra, dec, major, minor, pa = members
    ra, dec, major, minor, pa = np.broadcast_arrays(
        *(np.atleast_1d(np.asarray(value, float)) for value in (ra, dec, major, major if minor is None else minor, pa))
    )
    if ra.shape[-1] < 2:
        raise InputError("A tuple needs two sources or more: give one on each place of the last axis.")
    if (major <= 0).any() or (minor <= 0).any():
        raise InputError("An error ellipse has an axis of zero or less: give positive 1σ axes in arcsec.")
    # Eq 5's tangent point, from unit vectors so that it holds across RA 0.
    ra0, dec0 = sphere.direction((sphere.triad(ra, dec)[2] / (major * minor) ** 2).sum(-1, keepdims=True))
    spoke = sphere.offset(ra0, dec0, ra, dec)
    weight = Covariance.from_ellipse(1 / major, 1 / minor, pa - spoke.turn_deg)
    return _flat_fit(spoke.east_arcsec, spoke.north_arcsec, weight, major * minor)


def flat_log10_bf(east_arcsec: Floats, north_arcsec: Floats, errors: Covariance) -> Floats:
    """Eq 9 for positions on a flat chart. The last axis runs over the members of each tuple."""
    return _log10_bf(*_flat_fit(east_arcsec, north_arcsec, errors.inverse(), np.sqrt(errors.determinant)))


def _flat_fit(east: Floats, north: Floats, weight: Covariance, root_determinant: Floats) -> tuple[int, Floats, Floats]:
    total = Covariance(*(part.sum(-1, keepdims=True) for part in (weight.ee, weight.nn, weight.en)))
    mean_east, mean_north = total.inverse().times(*(u.sum(-1, keepdims=True) for u in weight.times(east, north)))
    # Residuals about the mean: eq 9 as printed subtracts two large, nearly equal terms.
    east, north = east - mean_east, north - mean_north
    pull_east, pull_north = weight.times(east, north)
    chi2 = (east * pull_east + north * pull_north).sum(-1)
    return east.shape[-1], np.sqrt(total.determinant[..., 0]) * root_determinant.prod(-1), chi2


@takes_quantities
def log10_bayes_factor(
    ra_deg: ArrayLike,
    dec_deg: ArrayLike,
    major_arcsec: ArrayLike,
    minor_arcsec: ArrayLike | None = None,
    pa_deg: ArrayLike = 0.0,
) -> Floats:
    """log10 of the Bayes factor that n sources are one object, and not n unrelated ones (Rots 2025, eq 9).

    The sources that are weighed together form a tuple. The arguments broadcast against each other. Their last axis runs
    over the members of a tuple, two or more, and any other axes run over tuples.

    Args:
        ra_deg: The right ascension of each source, in degrees.
        dec_deg: The declination of each source, in degrees.
        major_arcsec: The 1σ semi-major axis of each source's error ellipse, in arcsec.
        minor_arcsec: The 1σ semi-minor axis, in arcsec. Without it, the errors are circles.
        pa_deg: The position angle of the major axis, in degrees from north through east.

    Returns:
        log10 B for each tuple, in the arguments' shape without its last axis.

    Raises:
        InputError: A tuple has fewer than two sources, or an ellipse has an axis of zero or less.

    Example:
        # Two sources 1″ apart, with errors of 0.5″ and 0.3″.
        log10_bf = xmatch_db.log10_bayes_factor([10.0, 10.0], [0.0, 1 / 3600], [0.5, 0.3])
        print(log10_bf)  # about 10.76
    """
    return _log10_bf(*_fit(ra_deg, dec_deg, major_arcsec, minor_arcsec, pa_deg))


@takes_quantities
def effective_variance(
    ra_deg: ArrayLike,
    dec_deg: ArrayLike,
    major_arcsec: ArrayLike,
    minor_arcsec: ArrayLike | None = None,
    pa_deg: ArrayLike = 0.0,
) -> Floats:
    """The effective σ² of n sources, which is the divisor in their Bayes factor (Rots 2025, eq 11).

    For two circles it is σ₁² + σ₂². The arguments broadcast as for `log10_bayes_factor`: their last axis runs over the
    sources that are weighed together (a tuple), and any other axes run over tuples.

    Args:
        ra_deg: The right ascension of each source, in degrees.
        dec_deg: The declination of each source, in degrees.
        major_arcsec: The 1σ semi-major axis of each source's error ellipse, in arcsec.
        minor_arcsec: The 1σ semi-minor axis, in arcsec. Without it, the errors are circles.
        pa_deg: The position angle of the major axis, in degrees from north through east.

    Returns:
        σ² for each tuple, in arcsec to the power 2(n - 1), in the arguments' shape without its last axis.

    Raises:
        InputError: A tuple has fewer than two sources, or an ellipse has an axis of zero or less.

    Example:
        variance = xmatch_db.effective_variance([10.0, 10.0], [0.0, 1 / 3600], [0.5, 0.3])
        print(variance)  # about 0.34, which is 0.5² + 0.3²
    """
    return _fit(ra_deg, dec_deg, major_arcsec, minor_arcsec, pa_deg)[1]
