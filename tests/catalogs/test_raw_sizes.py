"""Raw sizes from PSF images, which are drawn here as Gaussians on the sky, through each image's WCS."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from xmatch_db import InputError
from xmatch_db.catalogs.raw_sizes import RawSizes
from xmatch_db.core.notes import Notes

SOURCE = SkyCoord(359.9999, 62, unit="deg")
RAW = "raw_major_arcsec", "raw_minor_arcsec", "raw_pa_deg"


def image(major=2.0, minor=1.0, pa_deg=30.0, *, pixels=(-0.492, 0.492), turn_deg=0, galactic=False, centre=SOURCE):
    wcs, turn = WCS(naxis=2), np.radians(turn_deg)
    reference = SOURCE.galactic.spherical if galactic else SOURCE.spherical
    wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if galactic else ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval, wcs.wcs.crpix = [reference.lon.deg, reference.lat.deg], [44.3, 47.8]
    wcs.wcs.cdelt = np.array(pixels) / 3600
    wcs.wcs.pc = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    sky = wcs.pixel_to_world(*np.indices((95, 90))[::-1]).icrs
    apart, angle = centre.separation(sky).arcsec, centre.position_angle(sky).rad - np.radians(pa_deg)
    values = np.exp(-((apart * np.cos(angle) / major) ** 2 + (apart * np.sin(angle) / minor) ** 2) / 2)
    return fits.ImageHDU(values, wcs.to_header())


def save(path, *images):
    fits.HDUList([fits.PrimaryHDU(images[0].data, images[0].header), *images[1:]]).writeto(path)


def raw_sizes(db, folder, rows, columns="source_id,counts,psf_image"):
    (folder / "psfs.csv").write_text("\n".join([columns, *rows]))
    sources = {"source_id": [1, 2, 3], "ra": [SOURCE.ra.deg] * 3, "dec": [SOURCE.dec.deg] * 3}
    stored = db.ingest(sources, "a", psfs=folder / "psfs.csv", replace=True).table()
    return np.column_stack([np.ma.filled(stored[name], np.nan) for name in RAW])


def test_the_grid_of_an_image_makes_no_difference(module_db, tmp_path):
    grids = [
        {},
        {"pixels": (0.3, 0.3)},
        {"pixels": (-0.3, 0.5), "turn_deg": 70},
        {"pixels": (0.4, -0.4), "turn_deg": 200},
        {"galactic": True},
    ]
    for number, grid in enumerate(grids):
        save(tmp_path / f"{number}.fits.gz", image(**grid))
    rows = [f"1,{number + 1},{number}.fits.gz" for number in range(len(grids))] + ["2,5,2.fits.gz"]
    expected = [[2, 1, 30], [2, 1, 30], [np.nan] * 3]
    np.testing.assert_allclose(raw_sizes(module_db, tmp_path, rows), expected, rtol=1e-4)


def test_images_are_weighted_by_counts_where_they_lie_and_ellipses_may_stand_beside_them(module_db, tmp_path):
    crossed, shifted = image(pa_deg=120), image(1, 1, centre=SOURCE.directional_offset_by(60 * u.deg, 4 * u.arcsec))
    crossed.data *= 1000
    shifted.name = "Shifted"
    save(tmp_path / "all.fits", image(), crossed, image(1, 1), shifted)
    rows = ["3,30,all.fits,,,", "2,9,,4,2,10", "1,5,all.fits#2,,,", "3,10,all.fits#1,,,", "1,5,all.fits#shifted,9,9,0"]
    found = raw_sizes(
        module_db, tmp_path, rows, "source_id,counts,psf_image,psf_major_arcsec,psf_minor_arcsec,psf_pa_deg"
    )
    expected = [[5**0.5, 1, 60], [4 * 0.4660, 2 * 0.4660, 10], [(3 + 0.25) ** 0.5, (0.75 + 1) ** 0.5, 30]]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, good = tmp_path_factory.mktemp("psfs"), image()
    elsewhere, unscaled = good.header.copy(), good.header.copy()
    elsewhere["CRVAL2"] += 0.1
    del unscaled["CDELT*"]
    made = {
        "good": (good.data, good.header),
        "plane": (good.data[None], good.header),
        "cube": ([good.data] * 2, good.header),
        "blank": (good.data * np.nan, good.header),
        "bare": (good.data, None),
        "unscaled": (good.data, unscaled),
        "elsewhere": (good.data, elsewhere),
    }
    for name, (values, header) in made.items():
        fits.writeto(folder / name, np.array(values), header)
    (folder / "short").write_bytes((folder / "good").read_bytes()[:9000])
    (folder / "text").write_text("no image")
    return folder


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "absent does not exist"),
        ("text", "text: It is not a whole FITS file"),
        ("short", "short: It is not a whole FITS file"),
        ("good#3", "no image in extension 3"),
        ("cube", "cube: It is a cube"),
        ("blank", "blank: .* holds NaN"),
        ("bare", "bare: It has no usable celestial WCS"),
        ("unscaled", "unscaled: It has no usable celestial WCS"),
        ("elsewhere", "elsewhere and .*plane belong to one source, but lie far apart"),
        (None, "row 2, column psf_image"),
    ],
)
def test_a_bad_image_is_named(files, name, message):
    table = {"source_id": [1, 1], "counts": [1, 1], "psf_image": [str(files / "plane"), name and str(files / name)]}
    with pytest.raises(InputError, match=message):
        RawSizes(table, Notes(), None)


def test_a_table_of_the_wrong_kind_is_explained(files):
    rows = {"source_id": [1, 1], "counts": [1, 1]}
    ellipses = dict.fromkeys(("psf_major_arcsec", "psf_minor_arcsec", "psf_pa_deg"), (1, 1))
    for table, message in (
        (files / "good", "takes a table that lists the images"),
        (rows, "has no PSFs.*psf_image.*psf_major_arcsec"),
        (rows | ellipses | {"psf_image": [str(files / "good"), None]}, "source 1 has images for only some"),
    ):
        with pytest.raises(InputError, match=message):
            RawSizes(table, Notes(), None)
