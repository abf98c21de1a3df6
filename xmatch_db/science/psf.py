"""Composite point spread functions of sources seen in several observation intervals (Rots 2025, §7)."""

import numpy as np
from numpy.typing import ArrayLike

from xmatch_db.core.errors import InputError
from xmatch_db.science.arrays import Floats, Integers
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL, Covariance
from xmatch_db.science.pairs import Ellipse


def _weights(source: Integers, counts: Floats) -> Floats:
    """Eq 30."""
    total = np.bincount(source, weights=counts)
    if not (np.isfinite(counts).all() and (counts >= 0).all() and (total > 0).all() and len(counts)):
        raise InputError("Counts weight the PSFs: give counts of zero or more, with a positive sum for each source.")
    return counts / total[source]


def composite_psfs(source: Integers, counts: Floats, ellipse90: Ellipse) -> Ellipse:
    """Eq 31 for many sources, numbered 0, 1, 2...: 90% ellipses in, and a 1σ ellipse for each source out."""
    major, minor, pa_deg = ellipse90
    if not (np.isfinite(ellipse90).all() and (major > 0).all() and (minor > 0).all()):
        raise InputError("A PSF ellipse is incomplete: give two positive semi-axes and an angle for each ObI.")
    weights, sigmas = _weights(source, counts), SIGMAS_PER_LEVEL["90"]
    each = Covariance.from_ellipse(sigmas / major, sigmas / minor, pa_deg)
    total = Covariance(*(np.bincount(source, weights * part).astype(float) for part in (each.ee, each.nn, each.en)))
    return total.inverse().ellipse()


def composite_psf(
    counts: ArrayLike, major_arcsec: ArrayLike, minor_arcsec: ArrayLike, pa_deg: ArrayLike
) -> tuple[float, float, float]:
    """One source's raw size, from the 90% PSF ellipse and the counts of each ObI (Rots 2025, eq 31).

    Returns the 1σ semi-major and semi-minor axes in arcsec, and the position angle in degrees.
    """
    photons, major, minor, pa = np.broadcast_arrays(
        *(np.array(value, float, ndmin=1) for value in (counts, major_arcsec, minor_arcsec, pa_deg))
    )
    major, minor, pa = composite_psfs(np.zeros(len(photons), np.int64), photons, (major, minor, pa))
    return major.item(), minor.item(), pa.item()


def composite_psf_from_images(counts: ArrayLike, images: ArrayLike, pixel_arcsec: float) -> tuple[float, float, float]:
    """One source's raw size, from the second moments of its ObIs' PSF images, weighted by counts.

    `images` is (ObI, row, column) on one grid, as a FITS sky image is: north rises with the row, and east falls with
    the column. Each image is scaled to unit sum first. Returns what `composite_psf` does.
    """
    photons, stack = np.array(counts, float, ndmin=1), np.array(images, float, ndmin=3)
    if stack.ndim != 3 or len(stack) != len(photons) or not pixel_arcsec > 0:
        raise InputError("Give one count and one two-dimensional image for each ObI, and a positive pixel size.")
    flux = stack.sum((1, 2))
    if not (np.isfinite(flux).all() and (flux > 0).all()):
        raise InputError("A PSF image is empty or holds NaN: give images with finite pixels and a positive sum.")
    image = np.tensordot(_weights(np.zeros(len(photons), np.int64), photons) / flux, stack, 1)
    north, west = np.indices(image.shape) * pixel_arcsec
    north, east = north - (image * north).sum(), (image * west).sum() - west
    moments = Covariance((image * east**2).sum(), (image * north**2).sum(), (image * east * north).sum())
    if not (moments.ee > 0 and moments.determinant > 0):
        raise InputError("The PSF images have no width along one axis: use smaller pixels, or remove the background.")
    major, minor, pa = moments.ellipse()
    return float(major), float(minor), float(pa)
