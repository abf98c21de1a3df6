import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xmatch_db.core.errors import InputError
from xmatch_db.science.priors import initial_prior, iterate_prior, posterior, thresholds
from xmatch_db.science.streams import Listed

SKY_ARCMIN2 = 466_560_000 / math.pi
SKY_DEG2 = SKY_ARCMIN2 / 3600


def memo_threshold(*probabilities):
    log10_odds = np.array([math.log10(p / (1 - p)) if p < 1 else 99 for p in probabilities])
    batches = [(np.zeros(len(log10_odds), np.int64), log10_odds)]
    even_prior, total = np.array([0.5]), np.array([sum(probabilities)], float)
    return thresholds(Listed(batches), even_prior, total, scale=0.9, floor=0.4, min_total=0.2).item()


def test_the_first_prior_of_two_catalogues_is_eq_27():
    assert initial_prior([900, 1500], 0.5) == pytest.approx(900 / (900 * 1500) * 1800 / SKY_ARCMIN2, rel=1e-12, abs=0)


def test_the_first_prior_of_three_catalogues_is_eq_22():
    assert initial_prior([30, 10, 20], SKY_DEG2 / 100) == pytest.approx(1 / (3000 * 2000), rel=1e-12, abs=0)


def test_the_posterior_is_eq_23():
    assert posterior([0, 2, 4], 0.01) == pytest.approx([1 / 100, 100 / 199, 10_000 / 10_099], rel=1e-12)


def test_extreme_odds_give_certainty_without_warnings():
    assert posterior([-1e5, 1e5], 1e-12).tolist() == [0, 1]
    assert (posterior(5, 0), posterior(-5, 1)) == (0, 1)


@pytest.mark.parametrize(("counts", "decades"), [([300, 5000], (2, 12)), ([300, 5000, 800], (10, 22))])
def test_iteration_follows_eqs_22_to_25(counts, decades):
    log10_bf = np.random.default_rng(1).uniform(*decades, 200)
    scale = SKY_DEG2 / 0.5
    tuples = math.prod(count * scale for count in counts)
    priors = [min(counts) * scale / tuples]
    while len(priors) < 2 or abs(priors[-1] - priors[-2]) / priors[-1] >= 1e-3:
        expected = [1 / (1 + (1 - priors[-1]) / (10**each * priors[-1])) for each in log10_bf]
        priors.append(sum(expected) * scale / tuples)

    fit = iterate_prior(log10_bf, counts, 0.5)
    assert (fit.rounds, fit.converged) == (len(priors) - 1, True)
    assert_allclose(fit.prior, priors[-2], rtol=1e-12)
    assert_allclose(fit.probability, expected, rtol=1e-12)


def test_a_falling_prior_falls_all_the_way():
    """Eq 25 as printed would stop after one round, at p = 0.95."""
    # 100 equal pairs among 1,000 × 1,000 sources settle where p = 1 - 1/x, with x = 100 B / 1,000².
    fit = iterate_prior(np.full(100, math.log10(2e4)), [1000, 1000], SKY_DEG2)
    assert fit.converged
    assert_allclose(fit.probability, 0.5, atol=2e-3)


def test_a_prior_that_never_settles_stops_after_20_rounds():
    fit = iterate_prior([2.0, 3.0], [1000, 1000], 1)
    assert (fit.rounds, fit.converged) == (20, False)
    assert fit.probability.max() < 1e-20


def test_no_pairs_need_one_round():
    fit = iterate_prior([], [10, 10], 1)
    assert (fit.rounds, fit.converged, fit.probability.size) == (1, True, 0)


@pytest.mark.parametrize(("counts", "area"), [([], 1), ([5], 1), ([5, 0], 1), ([5, 5], 0), ([5, 5], math.nan)])
def test_impossible_counts_and_areas_are_refused(counts, area):
    with pytest.raises(InputError, match="positive area"):
        initial_prior(counts, area)


@pytest.mark.parametrize("prior", [-0.1, 1.1, math.nan])
def test_a_prior_must_be_a_probability(prior):
    with pytest.raises(InputError, match="from 0 to 1"):
        posterior(3, prior)


def test_the_threshold_scales_the_kth_best_probability():
    assert memo_threshold(0.3, 0.99, 0.7, 0.9) == pytest.approx(0.9 * 0.9)  # the sum is 2.89, so k is 2
    assert memo_threshold(1, 1, 1) == pytest.approx(0.9)


def test_a_sum_below_one_uses_the_best_probability():
    """§4.4 as printed would have k = 0."""
    assert memo_threshold(0.1, 0.8) == pytest.approx(0.72)


def test_the_threshold_has_a_floor():
    assert memo_threshold(0.3, 0.3) == memo_threshold(0.2) == 0.4


def test_a_sum_below_the_minimum_rejects_everything():
    assert memo_threshold(0.1, 0.09) == memo_threshold() == 1
