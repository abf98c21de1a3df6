"""The odds against closed forms, and their fit against a direct maximisation and against simulated truth."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from xmatch_db.science.counterparts.joint import LEFT_ELLIPSE, RIGHT_ELLIPSE
from xmatch_db.science.counterparts.objects import even_shares
from xmatch_db.science.counterparts.odds import CROWDING_BINS, Model, Sources, crowding_bin, fit_model
from xmatch_db.science.counterparts.priors import Prior
from xmatch_db.science.counterparts.tuples import Tuples, form_tuples

SKY_ARCSEC2 = 4 * np.pi * (180 * 3600 / np.pi) ** 2
LEFT_SIGMA, RIGHT_SIGMA, RADIUS = 1.0, 0.2, 6.0
VARIANCE = LEFT_SIGMA**2 + RIGHT_SIGMA**2


def simulated(pattern, density_arcsec2):
    """The candidates of left sources whose counterparts are in `pattern`, among unrelated objects of each pattern."""
    random, catalogs = np.random.default_rng(1), len(density_arcsec2).bit_length() - 1
    counts = random.poisson(np.pi * RADIUS**2 * np.array(density_arcsec2), (len(pattern), len(density_arcsec2)))
    near, its_pattern = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(density_arcsec2))
    anywhere = RADIUS * np.sqrt(random.random(len(near))) * np.exp(2j * np.pi * random.random(len(near)))
    place = np.r_[random.normal(0, LEFT_SIGMA, (len(pattern), 2)) @ [1, 1j], anywhere]
    left, seen_in = np.r_[np.arange(len(pattern)), near], np.r_[pattern, its_pattern]
    order = np.argsort(left, kind="stable")
    catalog, row = np.nonzero(seen_in[order] >> np.arange(catalogs)[:, None] & 1)
    row = order[row]
    place = place[row] + random.normal(0, RIGHT_SIGMA, (len(row), 2)) @ [1, 1j]
    density = (np.arange(len(density_arcsec2)) >> np.arange(catalogs)[:, None] & 1) @ density_arcsec2
    pairs = {"left": left[row], "catalog": catalog, "true": row < len(pattern), "values": np.empty((len(row), 0))}
    pairs |= {"east_arcsec": place.real, "north_arcsec": place.imag, "mahalanobis2": abs(place) ** 2 / VARIANCE}
    pairs["log10_bf"] = np.log10(SKY_ARCSEC2 * np.exp(-pairs["mahalanobis2"] / 2) / (2 * np.pi * VARIANCE))
    pairs |= {"log10_sky_count": np.log10(density * SKY_ARCSEC2)[catalog], "crowding": np.ones(len(row))}
    ellipses = (LEFT_SIGMA, LEFT_SIGMA, 0, RIGHT_SIGMA, RIGHT_SIGMA, 0)
    return pairs | {name: np.full(len(row), x) for name, x in zip(LEFT_ELLIPSE + RIGHT_ELLIPSE, ellipses, strict=True)}


def fitted(pairs, bins, everyone=None):
    catalogs = pairs["catalog"].max() + 1
    tuples, sources = form_tuples(pairs, catalogs, 10**6), Sources(np.full(len(bins), 2**catalogs - 1), bins)
    counts = np.zeros((2**catalogs, CROWDING_BINS), int)
    counts[-1] = np.bincount(bins, minlength=CROWDING_BINS)
    return fit_model(pairs, tuples, sources, counts, everyone or [np.empty((0, 0))] * catalogs)


def step_prior(below, above):
    return Prior(np.array([0.0]), np.array([below, above]), 1.0, np.empty(0), np.empty(0))


def test_crowding_bins_are_factors_of_two_about_the_mean():
    ratios = np.array([1e-9, 0.25, 0.70, 0.71, 1, 1.41, 1.42, 8, 1e9])
    assert crowding_bin(ratios).tolist() == [0, 4, 5, 6, 6, 6, 7, 9, 12]


@pytest.mark.parametrize(
    ("least", "unrelated"), [(None, [1, 1, 1]), (np.array([0.02]), [1 - 0.6 * 0.5 * 0.5, 0.02, 1 - 0.2 * 0.25])]
)
def test_a_pairs_factors_are_one_over_the_unrelated_count_and_the_odds_of_the_fraction(least, unrelated):
    fractions, crowding = np.full((2, 2, 2), np.nan), np.full((2, 2, 1), np.nan)
    fractions[1], crowding[1, :, 0] = [[0.4, 0.6], [0.8, 0.2]], [0.5, 0.25]
    model = Model(fractions, crowding, even_shares(1), [[step_prior(0.5, 4.0)]])
    pairs = {"left": np.array([0, 0, 1]), "catalog": np.zeros(3, int), "log10_sky_count": np.array([8.0, 8, 9])}
    pairs |= {"log10_bf": np.zeros(3), "values": np.array([[-1], [1], [np.nan]])}
    factors = model.factors(pairs, form_tuples(pairs, 1, 10), Sources(np.array([1, 1]), np.array([0, 1])), least)
    np.testing.assert_allclose(10**-factors.log10_density, np.array([1e8, 1e8, 1e9]) * unrelated)
    np.testing.assert_allclose(10**factors.log10_fraction, [0.6 / 0.4, 0.6 / 0.4, 0.2 / 0.8])
    np.testing.assert_allclose(10**factors.log10_prior, [0.5, 4, 1])


@pytest.mark.parametrize(("value", "priors"), [(1.0, [2, 8, 4]), (np.nan, [2, 1, 2])])
def test_a_tuple_takes_its_patterns_fraction_and_the_geometric_mean_over_its_members(value, priors):
    fractions, crowding = np.broadcast_to([0.4, 0.1, 0.2, 0.3], (4, 1, 4)), np.full((4, 1, 2), 0.1)
    model = Model(fractions, crowding, even_shares(2), [[step_prior(1, 2)], [step_prior(1, 8)]])
    pairs = {"left": np.zeros(2, int), "catalog": np.arange(2), "log10_sky_count": np.full(2, 8.0)}
    pairs["values"] = np.array([[1.0], [value]])
    tuples = Tuples(np.zeros(3, int), np.array([[0, -1], [-1, 1], [0, 1]]), np.zeros(3), np.array([0, 0, 8.0]))
    sources = Sources(np.array([0b11]), np.array([0]))
    shared, rivals = (model.factors(pairs, tuples, sources, least) for least in (None, np.zeros(2)))
    np.testing.assert_allclose(model.matched[0b11, 0], [0.1 + 0.3, 0.2 + 0.3])
    np.testing.assert_allclose(10**shared.log10_fraction, [0.25, 0.5, 0.75])
    np.testing.assert_allclose(10**shared.log10_prior, priors)
    one, two = 1 - 0.4 * 0.1 * priors[0], 1 - 0.5 * 0.1 * priors[1]
    np.testing.assert_allclose(10 ** (shared.log10_density - rivals.log10_density), [one, two, np.sqrt(one * two)])


@pytest.mark.parametrize("truth", [0.1, 0.5, 0.9])
def test_the_fitted_fraction_maximises_the_likelihood(truth):
    count, density = 3000, 0.05
    pairs = simulated((np.arange(count) < truth * count).astype(int), [0, density])
    ratio = np.bincount(pairs["left"], 10 ** pairs["log10_bf"] / SKY_ARCSEC2 / density, count)

    def cost(f):  # with half a source more of each kind
        return -np.log(1 - f + f * ratio).sum() - np.log(f * (1 - f)) / 2

    best = minimize_scalar(cost, bounds=(0.001, 0.999), options={"xatol": 1e-8}).x
    assert best == pytest.approx(truth, abs=0.04)
    assert fitted(pairs, np.full(count, 6)).fractions[1, 6] == pytest.approx([1 - best, best], abs=1e-4)


def test_each_crowding_bin_has_its_own_fraction_unless_it_has_few_sources():
    bins = np.repeat([4, 8, 10], [2000, 2000, 3])
    pairs = simulated(np.repeat([1, 0, 1, 0], [1600, 400, 400, 1600]), [0, 0.01])  # the last 3 have no candidate
    pairs["crowding"] = pairs["left"] / 1000
    model = fitted(pairs, bins)
    assert model.matched[1, [4, 8], 0] == pytest.approx([0.8, 0.2], abs=0.03)
    assert model.matched[1, [10, 0], 0] == pytest.approx([0.5 * 30 / 33, 0.5], abs=0.015)
    with_pairs = np.unique(pairs["left"])
    assert model.crowding[1, [4, 0], 0] == pytest.approx([with_pairs[with_pairs < 2000].mean() / 1000, 0])


def test_two_catalogues_give_back_the_planted_fractions_and_shares():
    fractions = np.array([0.3, 0.15, 0.05, 0.5])
    pairs = simulated(np.repeat(np.arange(4), (3000 * fractions).astype(int)), [0, 0.012, 0.001, 0.004])
    model = fitted(pairs, np.full(3000, 6))
    assert model.fractions[0b11, 6] == pytest.approx(fractions, abs=0.02)
    np.testing.assert_allclose(model.shares[0b11], [[0, 0.75, 0, 0.25], [0, 0, 0.2, 0.8]], atol=0.04)


def test_a_prior_learns_the_ratio_of_two_distributions_and_stays_flat_on_noise():
    random, pairs = np.random.default_rng(2), simulated(np.arange(6000) % 2, [0, 0.05])
    pairs["values"] = random.normal(size=(len(pairs["left"]), 2)) - np.outer(pairs["true"], [1.5, 0])
    model = fitted(pairs, np.full(6000, 6), [random.normal(size=(50_000, 2))])
    magnitude, noise = model.priors[0]
    edges = np.r_[-np.inf, magnitude.edges, np.inf]
    among_counterparts, among_all = np.diff(norm.cdf(edges, -1.5)), np.diff(norm.cdf(edges))
    assert np.abs(magnitude.factor * among_all - among_counterparts).sum() < 0.12
    assert (noise.factor == 1).all()
    assert model.matched[1, 6, 0] == pytest.approx(0.5, abs=0.02)
