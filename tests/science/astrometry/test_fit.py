"""The astrometric fit against planted offsets and errors, and against a direct maximisation of its likelihood."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.science import sphere
from xmatch_db.science.astrometry import fit as fitting
from xmatch_db.science.astrometry.geometry import UNSTATED_ARCSEC, pair_geometry
from xmatch_db.science.astrometry.likelihood import Sample, best_fractions
from xmatch_db.science.astrometry.model import ErrorModel
from xmatch_db.science.epochs import Meeting

REACH, RADIUS, DENSITY = 3.0, 12.0, 0.004


def covariance(major, minor, pa_deg):
    """Matrices on (east, north), shaped (row, 2, 2)."""
    sin, cos = np.sin(np.radians(pa_deg)), np.cos(np.radians(pa_deg))
    axes = np.array([[major * sin, minor * cos], [major * cos, -minor * sin]])
    return np.einsum("ik...,jk...->...ij", axes, axes)


def fit_astrometry(pairs, sources, fields, reach_arcsec, **more):
    return fitting.fit_astrometry(Sample(pairs, sources), fields, reach_arcsec, **more)


def simulated(field, offsets=((0, 0),), scale=1.0, floor=0.0, fraction=0.7, density=DENSITY, wild=0.0, seed=3):
    """The candidates of a left source in each `field`, and their stated covariances. `scale` may go by field.

    A share `wild` of the true pairs has four times the scatter.
    """
    random, count = np.random.default_rng(seed), len(field)
    major, pa = 0.1 * 10 ** random.random(count), random.uniform(0, 180, count)
    stated = covariance(major, major / 2, pa)
    actual = np.broadcast_to(scale, len(offsets))[field, None, None] ** 2 * stated + floor**2 * np.eye(2)
    actual[: int(wild * count)] *= 16
    partner = np.array(offsets)[field] + (np.linalg.cholesky(actual) @ random.normal(size=(count, 2, 1)))[..., 0]
    matched = np.flatnonzero(random.random(count) < fraction)
    near = np.repeat(np.arange(count), random.poisson(np.pi * RADIUS**2 * density, count))
    chance = RADIUS * np.sqrt(random.random(len(near))) * np.exp(2j * np.pi * random.random(len(near)))
    left = np.r_[matched, near]
    pairs = {"east": np.r_[partner[matched, 0], chance.real], "north": np.r_[partner[matched, 1], chance.imag]}
    pairs |= {"ee": stated[left, 0, 0], "nn": stated[left, 1, 1], "en": stated[left, 0, 1]}
    pairs |= dict.fromkeys(("left_unstated", "right_unstated"), np.zeros(len(left), bool))
    pairs |= {"window_arcsec": np.full(len(left), RADIUS)}
    pairs |= {"left": left, "field": field[left], "density_arcsec2": np.full(len(left), density)}
    return pairs | {"true": np.arange(len(left)) < len(matched)}, stated[left]


@pytest.mark.parametrize(("scale", "floor"), [(1, 0), (1.5, 0), (0.6, 0), (1, 0.3), (1.6, 0.25)])
def test_a_planted_offset_scale_and_floor_come_back_and_no_term_is_added(scale, floor):
    pairs, stated = simulated(np.zeros(2000, int), [(2.0, -1.0)], scale, floor)
    fit = fit_astrometry(pairs, 2000, 1, REACH)
    found = fit.model
    assert np.hypot(found.east_arcsec - 2, found.north_arcsec + 1) < 4 * fit.offset_error_arcsec < 0.06
    assert found.sigma("scale") == pytest.approx(scale, rel=0 if scale == 1 else 0.06)
    assert found.sigma("floor") == pytest.approx(floor, rel=0.1) and not found.has_tail
    assert fit.errors_differ == ((scale, floor) != (1, 0))
    assert fit.pairs == pytest.approx([pairs["true"].sum()], rel=0.02)

    stated2 = np.linalg.eigvalsh(stated[pairs["true"]]).T
    actual2 = scale**2 * stated2 + floor**2
    assert fit.stated_sigma_arcsec == pytest.approx(np.exp(np.log(stated2).mean() / 2), rel=0.02)
    assert fit.summary().ratio == pytest.approx(np.exp(np.log(actual2 / stated2).mean() / 2), rel=0.05)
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
    c = fit.model
    found = np.r_[c.east_arcsec, c.north_arcsec, c.sigma("scale"), c.sigma("floor"), fit.pairs / count]
    assert found[:2] == pytest.approx(best.x[:2], abs=0.002)
    assert cost(found) == pytest.approx(best.fun, abs=0.1)


def test_each_field_has_its_own_offset_and_one_without_pairs_takes_the_common_one():
    offsets = np.array([(1.0, 0.5), (1.6, -0.1), (0.4, 1.4)])
    fit = fit_astrometry(simulated(np.arange(1200) % 3, offsets)[0], 1200, 4, REACH)
    found = np.c_[fit.model.east_arcsec, fit.model.north_arcsec]
    np.testing.assert_allclose(found, [*offsets, offsets.mean(0)], atol=0.04)
    assert not fit.errors_differ and fit.pairs[3] == 0
    assert fit.offset_error_arcsec[3] == pytest.approx(np.sqrt(offsets.var(0).mean()), rel=0.25)


@pytest.mark.parametrize("scales", [(0.8, 2.0), (1.5, 1.5)])
def test_fields_have_their_own_error_scales_only_if_they_differ(scales):
    found = fit_astrometry(simulated(np.arange(1600) % 2, [(0, 0), (0.3, 0)], scales)[0], 1600, 2, REACH).model
    scale = found.sigma("scale") * np.sqrt(found.field_stretch)
    assert scale == pytest.approx(scales, rel=0.08)
    assert (scale[0] == scale[1]) == (scales[0] == scales[1])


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

    offset = sphere.offset(one.ra.deg, one.dec.deg, other.ra.deg, other.dec.deg)
    rows = tuple(dict(zip(ERROR_COLUMNS, each, strict=True)) | {"ra_deg": bearing} for each in (left, right))
    found = pair_geometry(offset, rows, Meeting.in_place(*rows), moving=False)
    np.testing.assert_allclose(found["north"] + 1j * found["east"], separation * np.exp(1j * bearing), atol=1e-3)
    summed = np.array([[found["ee"], found["en"]], [found["en"], found["nn"]]]).transpose(2, 0, 1)
    np.testing.assert_allclose(summed, covariance(*left) + covariance(*right[:2], turned), atol=1e-3)


@pytest.mark.parametrize("round_tail", [False, True])
def test_the_models_density_is_the_mixture_that_it_describes(round_tail):
    field = np.array([1, 0, 1, 1])
    pairs, stated = simulated(field, [(0, 0)] * 2, fraction=1, density=0)
    pairs |= {"rate_east": np.full(4, 0.1), "rate_north": np.full(4, -0.2)}
    variances, shares = {"scale": 2.0, "floor": 0.09, "spread": 4.0}, np.array([[0.7, 0.2, 0.1]])
    by_field = np.array([[0.5, -1.0], [0.2, 2.0], [1.0, 1.5]])
    model = ErrorModel(*by_field, variances, gap_yr=3.0, shares=shares, round_tail=round_tail)
    found = model.gaussians(model.measured(pairs), np.zeros(4, int))[1]
    rate = np.array([0.1, -0.2])
    for row, (east, north, stretch) in enumerate(by_field.T[field]):
        core = stretch * (2 * stated[row] + 0.09 * np.eye(2) + 4 * np.outer(rate, rate))
        tail = np.linalg.eigvalsh(core).max() * np.eye(2) if round_tail else core
        gaussians = (multivariate_normal([east, north] + 3 * rate, each) for each in (core, 4 * tail, 16 * tail))
        assert found[row] == pytest.approx([each.pdf([pairs["east"][row], pairs["north"][row]]) for each in gaussians])


def test_the_best_fractions_are_those_that_scipy_finds():
    summed = np.random.default_rng(1).exponential([[3.0], [1.5], [0.5]], (3, 400)) ** 2

    def cost(fractions):
        none = 1 - fractions.sum()
        return -np.log(none + fractions @ summed).sum() - 600 * np.log(none)

    best = minimize(cost, np.full(3, 0.05), bounds=[(0, 0.33)] * 3)
    fractions, log_likelihood = best_fractions(summed, 1000, np.full(3, 0.1))
    assert fractions == pytest.approx(best.x, abs=2e-3) and log_likelihood == pytest.approx(-best.fun, abs=0.02)


def test_a_tail_is_found_and_is_not_taken_for_a_scale():
    pairs, _ = simulated(np.zeros(4000, int), density=0.001, wild=0.2)
    fit = fit_astrometry(pairs, 4000, 1, REACH)
    assert fit.model.variances == {"scale": 1} and not (fit.has_offset or fit.model.round_tail)
    assert fit.model.shares[0] @ (fit.model.widths == 4) == pytest.approx(0.2, abs=0.04)
    assert fit.pairs == pytest.approx([pairs["true"].sum()], rel=0.02)


def test_extra_scatter_that_has_no_direction_is_told_from_a_scale():
    pairs, stated = simulated(np.zeros(3000, int))
    extra = np.random.default_rng(0).normal(0, 1.2 * np.linalg.eigvalsh(stated)[:, 1] ** 0.5, (2, len(stated)))
    pairs["east"], pairs["north"] = (pairs["east"], pairs["north"]) + extra * pairs["true"]
    model = fit_astrometry(pairs, 3000, 1, REACH).model
    assert (model.sigma("scale"), model.sigma("round")) == pytest.approx((1, 1.2), abs=0.15)


def test_right_errors_seldom_get_any_term():
    fits = [fit_astrometry(simulated(np.zeros(400, int), seed=seed)[0], 400, 1, REACH) for seed in range(40)]
    assert sum(fit.errors_differ or fit.has_offset for fit in fits) <= 1


@pytest.mark.parametrize(("density", "scale", "offset"), [(0.0, 0.41, (0.3, -0.2)), (0.02, 1.6, (-2.5, 2))])
def test_the_fit_is_unbiased_and_its_errors_are_honest(density, scale, offset):
    pulls = []
    for seed in range(40):
        pairs, _ = simulated(np.zeros(300, int), [offset], scale, density=density, seed=seed)
        pairs["density_arcsec2"] += 1e-5
        found = fit_astrometry(pairs, 300, 1, REACH).summary()
        size_pull = np.log(found.ratio / scale) / found.real_sigma_relative_err
        pulls.append([*(np.subtract(found[:2], offset) / found.offset_err_arcsec), size_pull])
    assert np.abs(np.mean(pulls, axis=0)).max() < 3.5 / np.sqrt(40)
    assert np.std(pulls, axis=0) == pytest.approx([1, 1, 1], abs=0.35)


def test_true_pairs_of_unequal_and_unstated_errors_are_all_counted():
    pairs, _ = simulated(np.zeros(1500, int), scale=2.0, density=0.001)
    pairs |= {name: np.full(len(pairs["left"]), 2 * UNSTATED_ARCSEC**2 * (name != "en")) for name in ("ee", "nn", "en")}
    fit = fit_astrometry(pairs, 1500, 1, REACH, unstated=["left", "right"])
    assert fit.pairs == pytest.approx([pairs["true"].sum()], rel=0.02)
    median_arcsec = np.median(np.hypot(pairs["east"], pairs["north"])[pairs["true"]])
    assert fit.real_sigma_arcsec == pytest.approx(median_arcsec / np.sqrt(2 * np.log(2)), rel=0.06)


def test_errors_that_were_shrunk_keep_a_share_at_their_stated_size():
    fit = fit_astrometry(simulated(np.zeros(1000, int), scale=1 / 16)[0], 1000, 1, REACH)
    assert not fit.model.has_tail
    assert fit.cautious_model().shares[0] * fit.pairs.sum() == pytest.approx([fit.pairs.sum(), 0, 0, 0, 1], abs=1.01)
    assert fit.cautious_model().shares[0, -1] > 0
