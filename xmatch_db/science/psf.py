"""Composite point spread functions of sources seen in several observation intervals, or ObIs (Rots 2025, §7)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xmatch_db.core.errors import InputError
from xmatch_db.core.options import takes_quantities
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL, Covariance
from xmatch_db.science.pairs import Ellipse

_STRAY_SIGMAS = 5.0


def _weights(source: Integers, counts: Floats) -> Floats:
    """Each ObI's share of its source's counts (eq 30)."""
    total = np.bincount(source, weights=counts)
    if not (np.isfinite(counts).all() and (counts >= 0).all() and (total > 0).all() and len(counts)):
        raise InputError("Counts weight the PSFs: give counts of zero or more, with a positive sum for each source.")
    return counts / total[source]


def composite_psfs(source: Integers, counts: Floats, ellipse90: Ellipse) -> Ellipse:
    """Each source's 1σ composite PSF ellipse, from the counts and the 90% PSF ellipses of its ObIs (eq 31).

    The arguments have a row for each source and ObI, and `source` numbers the sources 0, 1, 2...
    """
    major, minor, pa_deg = ellipse90
    if not (np.isfinite(ellipse90).all() and (major > 0).all() and (minor > 0).all()):
        raise InputError("A PSF ellipse is incomplete: give two positive semi-axes and an angle for each ObI.")
    weights, sigmas = _weights(source, counts), SIGMAS_PER_LEVEL["90"]
    each = Covariance.from_ellipse(sigmas / major, sigmas / minor, pa_deg)
    total = Covariance(*(np.bincount(source, weights * part).astype(float) for part in (each.ee, each.nn, each.en)))
    return total.inverse().ellipse()


class Moments(NamedTuple):
    """PSF images reduced to their centroids on the sky, and their second moments about those, in arcsec²."""

    ra_deg: Floats
    dec_deg: Floats
    covariance: Covariance


def _unit_sum(image: Floats) -> Floats:
    flux = image.sum()
    if not (np.isfinite(flux) and flux > 0):
        raise InputError("A PSF image is empty or holds NaN: give images with finite pixels and a positive sum.")
    return image / flux


def pixel_moments(image: Floats) -> tuple[Floats, Floats]:
    """An image's centroid as (column, row), counted from 0, and its 2 × 2 covariance on those axes, in pixels²."""
    weights, places = _unit_sum(image).ravel(), np.indices(image.shape)[::-1].reshape(2, -1)
    centroid = places @ weights
    residuals = places - centroid[:, None]
    covariance = (residuals * weights) @ residuals.T
    if not np.linalg.eigvalsh(covariance)[0] > 1e-12:
        raise InputError("A PSF image has no width along one axis: use smaller pixels, or remove the background.")
    return centroid, covariance


def on_sky(covariance_pixels: Floats, ra_deg: Floats, dec_deg: Floats) -> Floats:
    """A covariance in pixels² as (ee, nn, en) in arcsec², whatever the pixels' size, rotation, skew or flip.

    The three positions are those of a point in the image, of the point one column on, and of that one row on.
    """
    jacobian = np.array(_tangent_arcsec(ra_deg[[0, 0]], dec_deg[[0, 0]], ra_deg[1:], dec_deg[1:]))
    return (jacobian @ covariance_pixels @ jacobian.T)[[0, 1, 0], [0, 1, 1]]


def _tangent_arcsec(ra0_deg: Floats, dec0_deg: Floats, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats]:
    """How far east and north of the first positions the second lie."""
    east, north, _ = sphere.triad(ra0_deg, dec0_deg)
    outward_arcsec = sphere.triad(ra_deg, dec_deg)[2] * sphere.ARCSEC_PER_RAD
    return (east * outward_arcsec).sum(0), (north * outward_arcsec).sum(0)


def _first_row(source: Integers) -> Integers:
    """For each row, the first row of its source."""
    return np.unique(source, return_index=True)[1][source]


def strays(source: Integers, images: Moments) -> Mask:
    """Which images lie so far from their source's first that the two cannot show one source."""
    first, major_arcsec = _first_row(source), images.covariance.ellipse()[0]
    apart_arcsec = sphere.separation_arcsec(images.ra_deg[first], images.dec_deg[first], images.ra_deg, images.dec_deg)
    return apart_arcsec > _STRAY_SIGMAS * (major_arcsec + major_arcsec[first])


def composite_images(source: Integers, counts: Floats, images: Moments) -> Ellipse:
    """Each source's 1σ ellipse of the count-weighted mean of its PSF images, as they lie on the sky.

    The mean image's moments follow from those of each image and the scatter of their centroids, so images need no
    common grid. The arguments have a row for each source and ObI, and `source` numbers the sources 0, 1, 2...
    """
    weights, first, own = _weights(source, counts), _first_row(source), images.covariance
    offsets = _tangent_arcsec(images.ra_deg[first], images.dec_deg[first], images.ra_deg, images.dec_deg)
    east, north = (each - np.bincount(source, weights * each)[source] for each in offsets)
    parts = own.ee + east**2, own.nn + north**2, own.en + east * north
    return Covariance(*(np.bincount(source, weights * part).astype(float) for part in parts)).ellipse()


@takes_quantities
def composite_psf(
    counts: ArrayLike, major_arcsec: ArrayLike, minor_arcsec: ArrayLike, pa_deg: ArrayLike
) -> tuple[float, float, float]:
    """One source's raw size, from its point spread function (PSF) in each observation interval (Rots 2025, eq 31).

    The raw size is the ellipse that the source covers on the sky, blurring included. Its inverse covariance is the mean
    of those of the PSFs, weighted by counts. Each argument has a value for each observation interval (ObI), or one
    value for them all.

    Args:
        counts: The source's counts in each ObI: zero or more, with a positive sum.
        major_arcsec: The semi-major axis of the ellipse that holds 90% of each PSF, in arcsec.
        minor_arcsec: The semi-minor axis of that ellipse, in arcsec.
        pa_deg: The position angle of the major axis, in degrees from north through east.

    Returns:
        The 1σ semi-major and semi-minor axes in arcsec, and the position angle in degrees, from 0 to 180.

    Raises:
        InputError: A value is not finite, an axis is not positive, or the counts are negative or all zero.

    Example:
        major, minor, pa = xmatch_db.composite_psf([120, 40], [2.0, 6.0], [1.5, 4.0], [30.0, 30.0])
        print(major, minor, pa)  # about 1.06, 0.79 and 30
    """
    photons, major, minor, pa = np.broadcast_arrays(
        *(np.array(value, float, ndmin=1) for value in (counts, major_arcsec, minor_arcsec, pa_deg))
    )
    major, minor, pa = composite_psfs(np.zeros(len(photons), np.int64), photons, (major, minor, pa))
    return major.item(), minor.item(), pa.item()


@takes_quantities
def composite_psf_from_images(counts: ArrayLike, images: ArrayLike, pixel_arcsec: float) -> tuple[float, float, float]:
    """One source's raw size, from an image of its point spread function (PSF) in each observation interval.

    Each image is scaled to unit sum, and the images are averaged with the counts as weights. The raw size is the
    ellipse of that mean image's second moments.

    Args:
        counts: The source's counts in each observation interval (ObI): zero or more, with a positive sum.
        images: The PSF images, shaped (ObI, row, column), on one grid. As in a FITS sky image, north rises with the
            row, and east falls with the column.
        pixel_arcsec: The side of a pixel, in arcsec.

    Returns:
        The 1σ semi-major and semi-minor axes in arcsec, and the position angle in degrees, from 0 to 180.

    Raises:
        InputError: The counts and images do not pair up, the counts are negative or all zero, the pixel size is not
            positive, an image is empty or holds NaN, or the mean image has no width along one axis.

    Example:
        import numpy as np
        row, column = np.mgrid[-20:21, -20:21]
        image = np.exp(-((row / 2) ** 2 + (column / 4) ** 2) / 2)
        major, minor, pa = xmatch_db.composite_psf_from_images([100], [image], pixel_arcsec=0.5)
        print(major, minor, pa)  # about 2, 1 and 90
    """
    photons, stack = np.array(counts, float, ndmin=1), np.array(images, float, ndmin=3)
    if stack.ndim != 3 or len(stack) != len(photons) or not pixel_arcsec > 0:
        raise InputError("Give one count and one two-dimensional image for each ObI, and a positive pixel size.")
    weights = _weights(np.zeros(len(photons), np.int64), photons)
    mean = np.tensordot(weights, np.array([_unit_sum(image) for image in stack]), 1)
    (ee, west_north), (_, nn) = pixel_moments(mean)[1] * pixel_arcsec**2
    major, minor, pa = Covariance(ee, nn, -west_north).ellipse()
    return float(major), float(minor), float(pa)
