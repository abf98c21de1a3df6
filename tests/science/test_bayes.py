import itertools
import math

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_allclose
from scipy import stats

from xmatch_db.core.errors import InputError
from xmatch_db.science import sphere
from xmatch_db.science.bayes import effective_variance, log10_bayes_factor, pair_log10_bf, search_sigmas
from xmatch_db.science.pairs import agreement

ARCSEC = math.radians(1 / 3600)

# East and north of (0, 0), semi-axes, angle.
TILTED = np.array([[0, 0, 2, 0.5, 30], [1.1, 0.7, 1.5, 0.3, 115], [-0.4, 0.9, 0.9, 0.6, 160], [0.3, -0.2, 1, 1, 0]])


def by_pair_form(ra, dec, major, minor, pa):
    ra, dec, major, minor, pa = (value.T for value in np.broadcast_arrays(ra, dec, major, minor, pa))
    ellipses = [(major[i], minor[i], pa[i]) for i in (0, 1)]
    return pair_log10_bf(agreement(sphere.offset(ra[0], dec[0], ra[1], dec[1]), *ellipses))


BOTH_FORMS = pytest.mark.parametrize("form", [by_pair_form, log10_bayes_factor])


def on_sky(members):
    east, north, *ellipse = members.T
    return east / 3600 % 360, north / 3600, *ellipse


def matrix(major, minor, pa_deg):
    sin, cos = np.sin(np.radians(pa_deg)), np.cos(np.radians(pa_deg))
    axes = np.array([[sin, cos], [cos, -sin]]) * [major, minor]
    return axes @ axes.T


def integral(members):
    """log10 B by its definition: (4π)ⁿ⁻¹ times the integral over the sky of the product of the likelihoods."""
    step = 0.05
    grid = np.dstack(np.mgrid[-8:8:step, -8:8:step])
    product = np.prod([stats.multivariate_normal(each[:2], matrix(*each[2:])).pdf(grid) for each in members], axis=0)
    return math.log10(product.sum() * step**2 * (4 * math.pi / ARCSEC**2) ** (len(members) - 1))


@BOTH_FORMS
def test_published_nway_factors(form, shared):
    rows = np.loadtxt(shared / "data/reference/nway_bayes_factors.csv", delimiter=",", skiprows=1)
    sigma = rows[:, [2, 5]]
    assert len(rows) == 31
    assert_allclose(form(rows[:, [0, 3]], rows[:, [1, 4]], sigma, sigma, 0), rows[:, 6], rtol=0, atol=1e-5)


@BOTH_FORMS
@pytest.mark.parametrize(("one", "other", "apart"), [(0.3, 0.4, 1), (0.01, 10, 15), (10, 0.01, 15), (1, 1, 0)])
def test_circles_follow_eq_1(form, one, other, apart):
    variance = one**2 + other**2
    expected = math.log10(2 / (variance * ARCSEC**2) * math.exp(-(apart**2) / (2 * variance)))
    assert form([5, 5], [0, apart / 3600], [one, other], [one, other], 0) == pytest.approx(expected, abs=1e-9)


@BOTH_FORMS
def test_tilted_pairs_equal_the_integral(form):
    for pair in map(np.array, itertools.combinations(TILTED, 2)):
        assert form(*on_sky(pair)) == pytest.approx(integral(pair), abs=1e-8)


@pytest.mark.parametrize("size", [3, 4])
def test_larger_tuples_equal_the_integral(size):
    assert log10_bayes_factor(*on_sky(TILTED[:size])) == pytest.approx(integral(TILTED[:size]), abs=1e-8)


@pytest.mark.parametrize(("ra", "dec"), [(0, 0), (0, 60), (10, 89.9998), (200, -89.9998)])
def test_a_triple_has_one_factor_wherever_it_lies(ra, dec):
    """Also across RA 0, where the mean RA of eqs 5 and 13 fails."""
    east, north, major, minor, pa = TILTED[:3].T
    frame = SkyCoord(ra * u.deg, dec * u.deg).skyoffset_frame()
    centres = SkyCoord(east * u.arcsec, north * u.arcsec, frame=frame)
    tips = centres.directional_offset_by(pa * u.deg, 1 * u.arcsec).icrs
    centres = centres.icrs
    found = log10_bayes_factor(centres.ra.deg, centres.dec.deg, major, minor, centres.position_angle(tips).deg)
    assert found == pytest.approx(integral(TILTED[:3]), abs=1e-7)


@pytest.mark.parametrize(
    ("ra_range", "dec_range"),
    [((-1e-3, 1e-3), (30, 30.001)), ((0, 360), (89.999, 90)), ((0, 360), (-90, -89.999)), ((0, 360), (90, 90))],
)
def test_the_two_forms_agree_across_ra_0_and_at_the_poles(ra_range, dec_range):
    random = np.random.default_rng(1)
    ra, dec, *ellipse = (random.uniform(*ends, (300, 2)) for ends in (ra_range, dec_range, (1, 5), (0.1, 1), (0, 180)))
    assert_allclose(log10_bayes_factor(ra % 360, dec, *ellipse), by_pair_form(ra % 360, dec, *ellipse), 0, 1e-6)


@BOTH_FORMS
def test_extreme_errors_neither_cancel_nor_underflow(form):
    """Eqs 9 and 14 as printed would give exp(-250000), which is 0 in floats."""
    expected = math.log10(1 / (1e-3 * ARCSEC) ** 2) - 250_000 / math.log(10)
    assert form([0, 0], [0, 1 / 3600], 1e-3, 1e-3, 0) == pytest.approx(expected, abs=1e-6)


def test_a_precise_member_far_from_the_tangent_point_does_not_cancel():
    # Two needles that cross 100″ from both centres: eq 9's two terms are each about 1e10.
    members = np.array([[100, 0, 100, 1e-3, 90], [0, 100, 100, 1e-3, 0]])
    expected = math.log10(2 / (100 * ARCSEC) ** 2) - 1 / math.log(10)
    assert log10_bayes_factor(*on_sky(members)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_effective_variance_is_eq_11(size):
    inverses = np.linalg.inv([matrix(*each[2:]) for each in TILTED[:size]])
    expected = math.sqrt(np.linalg.det(inverses.sum(0)) / np.linalg.det(inverses).prod())
    assert effective_variance(*on_sky(TILTED[:size])) == pytest.approx(expected, rel=1e-9)


def test_ellipses_are_circles_by_default():
    assert effective_variance([1, 1], [2, 2], [3, 4]) == pytest.approx(9 + 16)
    assert effective_variance([1, 1, 1], 2, [1, 2, 3]) == pytest.approx(1 * 4 + 4 * 9 + 9 * 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1, 2, 0.5), "two sources"), (([1, 1], 2, [1, 0]), "zero or less"), (([1, 1], 2, 1, -1), "zero or less")],
)
def test_impossible_tuples_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        log10_bayes_factor(*arguments)


@pytest.mark.parametrize("limit", [1, 100, 1e6])
def test_no_pair_beyond_the_search_radius_reaches_the_limit(limit):
    random = np.random.default_rng(2)
    major = 10 ** random.uniform(-2, 1.3, (500, 2))
    minor = major * 10 ** random.uniform(-2, 0, (500, 2))
    radius = [search_sigmas(limit, narrowest) for narrowest in np.hypot(*minor.T)] * np.hypot(*major.T)
    # Half have both major axes along the joining line, which reaches farthest.
    pa = random.uniform(0, 180, (500, 2)) * (random.random((500, 1)) < 0.5)
    found = by_pair_form(0, np.outer(radius / 3600, [0, 1]), major, minor, pa)
    assert found.max() <= math.log10(limit)


def test_the_search_radius_is_exact_for_circles():
    radius = search_sigmas(100, 0.5) * 0.5
    assert log10_bayes_factor([0, 0], [0, radius / 3600], [0.3, 0.4]) == pytest.approx(2, abs=1e-9)


def test_errors_too_wide_to_reach_the_limit_need_no_search():
    assert search_sigmas(100, 36_000) == 0
