"""Carrying positions and their errors to another epoch."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats
from xmatch_db.science.ellipses import Covariance

_MAS_PER_RAD = 1000 * sphere.ARCSEC_PER_RAD
_MAX_CORRELATION = 1 - 1e-9


@dataclass(frozen=True)
class Motion:
    """Proper motions in mas a year, with cos δ included in the RA part. Unknown errors and correlations are 0."""

    pmra_masyr: Floats
    pmdec_masyr: Floats
    pmra_err_masyr: Floats
    pmdec_err_masyr: Floats
    ra_pmra_corr: Floats
    ra_pmdec_corr: Floats
    dec_pmra_corr: Floats
    dec_pmdec_corr: Floats
    pmra_pmdec_corr: Floats


def propagate_position(ra_deg: Floats, dec_deg: Floats, motion: Motion, years: Floats) -> tuple[Floats, Floats]:
    """RA and Dec in degrees after `years` of proper motion.

    The model is constant velocity in space, with no parallax or radial velocity (ESA 1997, vol. 1, §1.5.5).
    """
    return sphere.displace(ra_deg, dec_deg, motion.pmra_masyr * years / 1000, motion.pmdec_masyr * years / 1000)


def propagate_errors(ra_deg: Floats, dec_deg: Floats, errors: Covariance, motion: Motion, years: Floats) -> Covariance:
    """The position covariance after `years` of proper motion, in arcsec², on the new position's east and north."""
    east, north, outward = sphere.triad(ra_deg, dec_deg)
    new_east, new_north, _ = sphere.triad(*propagate_position(ra_deg, dec_deg, motion, years))
    path_east, path_north = motion.pmra_masyr * years / _MAS_PER_RAD, motion.pmdec_masyr * years / _MAS_PER_RAD
    # How the star's place in space depends on (α*, δ, μα*, μδ), then that seen on the new axes from its new distance.
    partials = np.stack([east - outward * path_east, north - outward * path_north, east * years, north * years])
    jacobian = np.einsum("axn,pxn->apn", np.stack([new_east, new_north]), partials)
    jacobian /= np.sqrt(1 + path_east**2 + path_north**2)

    one, ra_dec = np.ones_like(years), errors.correlation
    correlation = np.array(
        [
            [one, ra_dec, motion.ra_pmra_corr, motion.ra_pmdec_corr],
            [ra_dec, one, motion.dec_pmra_corr, motion.dec_pmdec_corr],
            [motion.ra_pmra_corr, motion.dec_pmra_corr, one, motion.pmra_pmdec_corr],
            [motion.ra_pmdec_corr, motion.dec_pmdec_corr, motion.pmra_pmdec_corr, one],
        ]
    )
    jacobian *= [np.sqrt(errors.ee), np.sqrt(errors.nn), motion.pmra_err_masyr / 1000, motion.pmdec_err_masyr / 1000]
    moved = np.einsum("apn,bpn->abn", np.einsum("aqn,qpn->apn", jacobian, correlation), jacobian)
    # Rounded or partly missing correlations need not form a valid matrix. Keep the result a real ellipse.
    sigma_east = np.sqrt(np.maximum(moved[0, 0], 1e-6 * errors.ee))
    sigma_north = np.sqrt(np.maximum(moved[1, 1], 1e-6 * errors.nn))
    new_correlation = np.clip(moved[0, 1] / (sigma_east * sigma_north), -_MAX_CORRELATION, _MAX_CORRELATION)
    return Covariance.from_axes(sigma_east, sigma_north, new_correlation)


def broadening_arcsec(years: Floats | float, *, unknown_motion_masyr: float, confidence_sigmas: float) -> Floats:
    """What an unknown motion adds to each axis's σ (Marrese et al. 2017, eq 5)."""
    return unknown_motion_masyr / 1000 * np.abs(years) / confidence_sigmas


def broaden(errors: Covariance, extra_arcsec: Floats) -> Covariance:
    """The covariance with `extra_arcsec` added linearly to the σ in RA and in Dec, and their correlation kept."""
    return Covariance.from_axes(
        np.sqrt(errors.ee) + extra_arcsec, np.sqrt(errors.nn) + extra_arcsec, errors.correlation
    )


def carry_error_arcsec(error_arcsec: Floats, pm_error_masyr: Floats, years: Floats) -> Floats:
    """The position error on one axis, `years` from the mean epoch at which position and motion are uncorrelated."""
    return np.hypot(error_arcsec, pm_error_masyr * years / 1000)
