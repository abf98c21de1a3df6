"""The astrometric fit against planted offsets and errors, and against a direct maximisation of its likelihood."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from scipy.optimize import minimize

from xmatch_db.science import sphere
from xmatch_db.science.astrometry.fit import Correction, fit_astrometry, pair_geometry

REACH, RADIUS, DENSITY = 3.0, 12.0, 0.004


def covariance(major, minor, pa_deg):
    """Matrices on (east, north), shaped (row, 2, 2)."""
    sin, cos = np.sin(np.radians(pa_deg)), np.cos(np.radians(pa_deg))
    axes = np.array([[major * sin, minor * cos], [major * cos, -minor * sin]])
    return np.einsum("ik...,jk...->...ij", axes, axes)


def simulated(field, offsets=((0, 0),), scale=1.0, floor=0.0, fraction=0.7, density=DENSITY):
    """The candidates of a left source in each `field`, and their stated covariances. `scale` may go by field."""
    random, count = np.random.default_rng(3), len(field)
    major, pa = 0.1 * 10 ** random.random(count), random.uniform(0, 180, count)
    stated = covariance(major, major / 2, pa)
    actual = np.broadcast_to(scale, len(offsets))[field, None, None] ** 2 * stated + floor**2 * np.eye(2)
    partner = np.array(offsets)[field] + (np.linalg.cholesky(actual) @ random.normal(size=(count, 2, 1)))[..., 0]
    matched = np.flatnonzero(random.random(count) < fraction)
    near = np.repeat(np.arange(count), random.poisson(np.pi * RADIUS**2 * density, count))
    chance = RADIUS * np.sqrt(random.random(len(near))) * np.exp(2j * np.pi * random.random(len(near)))
    left = np.r_[matched, near]
    pairs = {"east": np.r_[partner[matched, 0], chance.real], "north": np.r_[partner[matched, 1], chance.imag]}
    pairs |= {"major2": major[left] ** 2, "minor2": major[left] ** 2 / 4}
    pairs |= {"sin": np.sin(np.radians(pa[left])), "cos": np.cos(np.radians(pa[left]))}
    pairs |= {"left": left, "field": field[left], "density_arcsec2": np.full(len(left), density)}
    return pairs | {"true": np.arange(len(left)) < len(matched)}, stated[left]


@pytest.mark.parametrize(("scale", "floor"), [(1, 0), (1.5, 0), (0.6, 0), (1, 0.3), (1.6, 0.25)])
def test_a_planted_offset_scale_and_floor_come_back_and_no_term_is_added(scale, floor):
    pairs, _ = simulated(np.zeros(2000, int), [(2.0, -1.0)], scale, floor)
    fit = fit_astrometry(pairs, 2000, 1, REACH)
    found = fit.correction
    assert np.hypot(found.east_arcsec - 2, found.north_arcsec + 1) < 4 * fit.offset_error_arcsec < 0.06
    assert found.scale == pytest.approx([scale], rel=0 if scale == 1 else 0.06)
    assert found.floor_arcsec == pytest.approx([floor], rel=0.1)
    assert fit.errors_differ == ((scale, floor) != (1, 0))
    assert fit.pairs == pytest.approx([pairs["true"].sum()], rel=0.02)

    stated2 = np.array([pairs[name][pairs["true"]] for name in ("major2", "minor2")])
    actual2 = scale**2 * stated2 + floor**2
    assert fit.stated_sigma_arcsec == pytest.approx(np.exp(np.log(stated2).mean() / 2), rel=0.02)
    assert fit.error_ratio == pytest.approx(np.exp(np.log(actual2 / stated2).mean() / 2), rel=0.05)
    assert fit.offset_error_arcsec == pytest.approx([(1 / actual2).mean(0).sum() ** -0.5], rel=0.08)


def test_the_fit_reaches_the_maximum_of_the_likelihood():
    count = 1000
    pairs, stated = simulated(np.zeros(count, int), [(0.5, 0.2)], 1.6, 0.3, fraction=0.5)

    def cost(parameters):
        east, north, scale, floor, fraction = parameters
        total = scale**2 * stated + floor**2 * np.eye(2)
        residual = np.c_[pairs["east"] - east, pairs["north"] - north]
        chi2 = np.einsum("ni,nij,nj->n", residual, np.linalg.inv(total), residual)
        ratio = np.exp(-chi2 / 2) / (2 * np.pi * np.sqrt(np.linalg.det(total)) * DENSITY)
        return -np.log(1 - fraction + fraction * np.bincount(pairs["left"], ratio, count)).sum()

    bounds = [(-3, 3), (-3, 3), (0.1, 5), (0.01, 2), (0.01, 0.99)]
    best = minimize(cost, [0.5, 0.2, 1.6, 0.3, 0.5], bounds=bounds)
    fit = fit_astrometry(pairs, count, 1, REACH)
    c = fit.correction
    found = np.r_[c.east_arcsec, c.north_arcsec, c.scale, c.floor_arcsec, fit.pairs / count]
    assert found[:2] == pytest.approx(best.x[:2], abs=0.002)
    assert cost(found) == pytest.approx(best.fun, abs=0.1)


def test_each_field_has_its_own_offset_and_one_without_pairs_takes_the_common_one():
    offsets = np.array([(1.0, 0.5), (1.6, -0.1), (0.4, 1.4)])
    fit = fit_astrometry(simulated(np.arange(1200) % 3, offsets)[0], 1200, 4, REACH)
    found = np.c_[fit.correction.east_arcsec, fit.correction.north_arcsec]
    np.testing.assert_allclose(found, [*offsets, offsets.mean(0)], atol=0.04)
    assert not fit.errors_differ and fit.pairs[3] == 0
    assert fit.offset_error_arcsec[3] == pytest.approx(np.sqrt(offsets.var(0).mean()), rel=0.25)


@pytest.mark.parametrize("scales", [(0.8, 2.0), (1.5, 1.5)])
def test_fields_have_their_own_error_scales_only_if_they_differ(scales):
    found = fit_astrometry(simulated(np.arange(1600) % 2, [(0, 0), (0.3, 0)], scales)[0], 1600, 2, REACH).correction
    assert found.scale == pytest.approx(scales, rel=0.08)
    assert (found.scale[0] == found.scale[1]) == (scales[0] == scales[1])


@pytest.mark.parametrize(("count", "fraction"), [(2000, 0.0), (8, 1.0), (2, 1.0)])
def test_there_is_no_fit_to_chance_alignments_or_to_fewer_than_ten_true_pairs(count, fraction):
    assert fit_astrometry(simulated(np.zeros(count, int), fraction=fraction)[0], count, 1, REACH) is None


def test_there_is_no_fit_to_a_crowd_in_which_many_chance_pairs_look_likely():
    assert fit_astrometry(simulated(np.zeros(150, int), fraction=0.0, density=0.5)[0], 150, 1, REACH) is None


@pytest.mark.parametrize("dec_deg", [0.0, -60.0, 89.9995])
def test_pair_geometry_agrees_with_astropy_across_ra_0_and_beside_a_pole(dec_deg):
    random = np.random.default_rng(4)
    bearing, separation = random.uniform(0, 2 * np.pi, 20), random.uniform(1, 5, 20)
    left, right = (tuple(random.uniform((1, 0.2, 0), (2, 1, 180), (20, 3)).T) for _ in range(2))
    one = SkyCoord(0.0001, dec_deg, unit="deg")
    other = one.directional_offset_by(bearing * units.rad, separation * units.arcsec)
    # The right ellipse keeps its angle to the great circle that joins the two.
    turned = right[2] - other.position_angle(one).deg + 180 + np.degrees(bearing)

    found = pair_geometry(sphere.offset(one.ra.deg, one.dec.deg, other.ra.deg, other.dec.deg), left, right)
    np.testing.assert_allclose(found["north"] + 1j * found["east"], separation * np.exp(1j * bearing), atol=1e-3)
    pa_deg = np.degrees(np.arctan2(found["sin"], found["cos"]))
    summed = covariance(np.sqrt(found["major2"]), np.sqrt(found["minor2"]), pa_deg)
    np.testing.assert_allclose(summed, covariance(*left) + covariance(*right[:2], turned), atol=1e-3)


def test_a_correction_takes_off_the_offset_scales_both_errors_and_adds_the_floor_once():
    random, field = np.random.default_rng(5), np.array([1, 0, 1, 1])
    east, north, scale, floor = np.array([[0.5, -1.0], [0.2, 2.0], [1.5, 0.7], [0.0, 0.4]])
    left, right = (tuple(random.uniform((1, 0.2, 0), (2, 1, 180), (4, 3)).T) for _ in range(2))
    separation, bearing = random.uniform(1, 3, (2, 4))
    offset = sphere.Offset(separation, bearing, bearing + 0.3)

    moved, new_left, new_right = Correction(east, north, scale, floor).applied(field, offset, left, right)
    np.testing.assert_allclose(moved.east_arcsec, separation * np.sin(bearing) - east[field])
    np.testing.assert_allclose(moved.north_arcsec, separation * np.cos(bearing) - north[field])
    np.testing.assert_allclose(moved.turn_deg, np.degrees(0.3))
    scale2, floor2 = scale[field, None, None] ** 2, floor[field, None, None] ** 2
    np.testing.assert_allclose(covariance(*new_left), scale2 * covariance(*left) + floor2 * np.eye(2))
    np.testing.assert_allclose(covariance(*new_right), scale2 * covariance(*right))
    np.testing.assert_allclose(Correction.none(2).applied(field, offset, left, right), (offset, left, right))
