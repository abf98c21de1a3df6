import numpy as np
import pytest
from numpy.testing import assert_allclose

from xmatch_db.core.errors import InputError
from xmatch_db.science.psf import composite_psf, composite_psf_from_images, composite_psfs

R90 = 2.145966
PIXEL_ARCSEC = 0.25


def image(major, minor, pa_deg, east_arcsec=0):
    """A Gaussian with north up and east to the left, off the centre of a grid that is not square."""
    row, column = np.indices((161, 181))
    east, north = (85 - column) * PIXEL_ARCSEC - east_arcsec, (row - 78) * PIXEL_ARCSEC
    sin, cos = np.sin(np.radians(pa_deg)), np.cos(np.radians(pa_deg))
    return np.exp(-(((east * sin + north * cos) / major) ** 2 + ((east * cos - north * sin) / minor) ** 2) / 2)


def test_one_ellipse_is_scaled_by_the_memos_factor():
    assert composite_psf(50, 2, 1, 30) == pytest.approx((2 * 0.4660, 0.4660, 30), abs=1e-4)


def test_inverse_covariances_are_weighted_by_counts():
    major, minor, _ = composite_psf([30, 10], [R90, 2 * R90], [R90, 2 * R90], 0)
    assert major == minor == pytest.approx((0.75 / 1 + 0.25 / 4) ** -0.5)


def test_crossed_ellipses_lean_towards_the_one_with_more_counts():
    expected = ((0.75 / 4 + 0.25) ** -0.5, (0.75 + 0.25 / 4) ** -0.5, 20)
    assert composite_psf([30, 10], 2 * R90, R90, [20, 110]) == pytest.approx(expected)


def test_sources_are_composed_separately_and_an_obi_without_counts_has_no_say():
    ellipses = (np.array([2, 5, 9]) * R90, np.array([1, 3, 9]) * R90, np.array([170.0, 40, 0]))
    found = composite_psfs(np.array([1, 0, 1]), np.array([4.0, 7, 0]), ellipses)
    assert_allclose(np.transpose(found), [[5, 3, 40], [2, 1, 170]], rtol=1e-6)


@pytest.mark.parametrize("pa", [30, 90, 140])
def test_one_image_gives_back_its_gaussian(pa):
    assert composite_psf_from_images(9, image(2, 0.7, pa), PIXEL_ARCSEC) == pytest.approx((2, 0.7, pa), abs=1e-6)


def test_images_are_weighted_by_counts_not_by_their_own_sums():
    found = composite_psf_from_images([30, 10], [image(2, 1, 20), 1000 * image(2, 1, 110)], PIXEL_ARCSEC)
    assert found == pytest.approx(((0.75 * 4 + 0.25) ** 0.5, (0.75 + 0.25 * 4) ** 0.5, 20), abs=1e-6)


def test_offset_images_widen_the_composite():
    found = composite_psf_from_images([5, 5], [image(1, 1, 0, 2), image(1, 1, 0, -2)], PIXEL_ARCSEC)
    assert found == pytest.approx((5**0.5, 1, 90), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], 2, 1, 0), "Counts"),
        (([3, -1], 2, 1, 0), "Counts"),
        (([3, np.nan], 2, 1, 0), "Counts"),
        (([], [], [], []), "Counts"),
        ((3, 2, 0, 0), "incomplete"),
        ((3, 2, 1, np.nan), "incomplete"),
    ],
)
def test_bad_ellipses_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        composite_psf(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], np.ones((3, 3)), 1), "one count"),
        ((1, np.ones((3, 3)), 0), "pixel size"),
        ((1, np.zeros((3, 3)), 1), "empty"),
        ((1, np.full((3, 3), np.nan), 1), "NaN"),
        ((1, [[0, 1, 0], [0, 1, 0]], 1), "no width"),
    ],
)
def test_bad_images_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        composite_psf_from_images(*arguments)
