"""PSF images in FITS files, each reduced to its moments on the sky through its own WCS."""

import warnings
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.files import os_errors
from xmatch_db.science import psf
from xmatch_db.science.arrays import Floats
from xmatch_db.science.ellipses import Covariance

_UNREADABLE = OSError, EOFError, TypeError, ValueError, zlib.error  # what astropy raises on a damaged file


def read_moments(paths: Sequence[Path], notes: Notes) -> psf.Moments:
    """The moments of each image. A path may end in `#NAME` or `#NUMBER` to choose an extension."""
    found = np.empty((len(paths), 5))
    for place, path in enumerate(paths):
        notes.progress("Reading PSF images", place, len(paths))
        with os_errors(str(path)), warnings.catch_warnings(action="ignore"):  # of each old keyword that astropy mends
            try:
                found[place] = _moments(*_image(path))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    return psf.Moments(found[:, 0], found[:, 1], Covariance(*found[:, 2:].T))


def is_only_images(path: Path) -> bool:
    """Whether a file is FITS with images and no table."""
    from astropy.io import fits

    if not path.is_file():
        return False
    with suppress(*_UNREADABLE, fits.VerifyError), warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
        return all(hdu.is_image for hdu in hdus) and any(hdu.shape for hdu in hdus)
    return False


def _image(path: Path) -> tuple[Floats, Any]:
    """The pixels and the header of the chosen extension, or else of the first that holds an image."""
    from astropy.io import fits

    file, wanted = str(path), ""
    if "#" in path.name and not path.exists():
        file, _, wanted = file.rpartition("#")
    with Path(file).open("rb") as stream:
        try:
            with fits.open(stream, memmap=False) as hdus:
                for number, hdu in enumerate(hdus):
                    if hdu.is_image and len(hdu.shape) >= 2 and wanted.upper() in ("", str(number), hdu.name.upper()):
                        return np.array(hdu.data, float), hdu.header
        except (*_UNREADABLE, fits.VerifyError):
            raise InputError("It is not a whole FITS file. Download or save the PSF image again.") from None
    raise InputError(f"It has no image{f' in extension {wanted}' if wanted else ''}. Name a FITS image of the PSF.")


def _moments(pixels: Floats, header: Any) -> list[float]:
    """RA and Dec of the centroid, and the covariance as ee, nn and en."""
    from astropy.wcs import WCS

    if pixels.size != np.prod(pixels.shape[-2:]):
        raise InputError("It is a cube. Give one plane, such as the PSF in the band that the counts are from.")
    centroid, covariance = psf.pixel_moments(pixels.reshape(pixels.shape[-2:]))
    try:
        wcs = WCS(header, naxis=[1, 2])
        # Without a scale, the standard's default of one degree a pixel would pass in silence.
        has_scale = wcs.has_celestial and any(key in header for key in ("CDELT1", "CD1_1", "CD1_2", "PC1_1"))
        points = wcs.pixel_to_world(*(centroid[:, None] + np.eye(2, 3, 1))).icrs if has_scale else None
    except (ValueError, AttributeError):  # a broken WCS, or one in no frame that astropy knows
        points = None
    if points is None or not np.isfinite(points.dec.deg).all():
        raise InputError(
            "It has no usable celestial WCS, so the size and direction of its pixels are unknown. "
            "Give it CTYPE, CRVAL, CRPIX and CDELT or CD keywords."
        )
    ra_deg, dec_deg = points.ra.deg, points.dec.deg
    return [ra_deg[0], dec_deg[0], *psf.on_sky(covariance, ra_deg, dec_deg)]
