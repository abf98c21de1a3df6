"""The chance factors against a sum over every way to divide the right sources into objects."""

import itertools
import math

import numpy as np
import pytest

from xmatch_db.science.counterparts.objects import chance_factors, even_shares, fitted_shares
from xmatch_db.science.counterparts.tuples import Tuples


def divisions(sources, objects):
    """Every way to divide a set of sources among some of the possible objects."""
    if not sources:
        yield []
    for first in objects:
        if first <= sources and min(sources) in first:
            yield from ([first, *rest] for rest in divisions(sources - first, objects))


@pytest.mark.parametrize("candidates", [(3,), (1, 1), (2, 3), (1, 1, 1), (2, 2, 2)])
def test_factors_match_a_sum_over_all_divisions_into_objects(candidates):
    # Objects of each pattern are Poisson points, so a division weighs the product of its objects' N B. A tuple that
    # is the counterpart leaves the other sources to be divided: its factor is their total weight over that of all.
    random, catalogs = np.random.default_rng(sum(candidates)), len(candidates)
    catalog, patterns = np.repeat(np.arange(catalogs), candidates), np.arange(1 << catalogs)
    on_sky = 10 ** random.uniform(7, 8, len(patterns))
    seen = on_sky * (patterns >> np.arange(catalogs)[:, None] & 1)
    shares = np.full((len(patterns), *seen.shape), np.nan)
    shares[-1] = seen / seen.sum(1, keepdims=True)

    choices = [[-1, *np.flatnonzero(catalog == each)] for each in range(catalogs)]
    members = np.array(list(itertools.product(*choices))[1:])
    objects = [frozenset(row[row >= 0].tolist()) for row in members]
    members_bf = np.array([(len(each) - 1) * random.uniform(7, 8.5) for each in objects])
    weight = {
        each: on_sky[sum(1 << catalog[row] for row in each)] * 10**bf
        for each, bf in zip(objects, members_bf, strict=True)
    }

    def total(sources):
        return sum(math.prod(map(weight.get, division)) for division in divisions(sources, objects))

    everything = frozenset(range(len(catalog)))
    expected = np.array([total(everything - each) for each in objects]) / total(everything)
    pairs = {"left": np.zeros(len(catalog), int), "log10_sky_count": np.log10(seen.sum(1))[catalog]}
    tuples = Tuples(np.zeros(len(members), int), members, np.full(len(members), np.nan), members_bf)
    log10_factor, whole = chance_factors(pairs, tuples, np.full(len(members), patterns[-1]), shares)
    np.testing.assert_allclose(10**log10_factor, expected, rtol=1e-9)
    np.testing.assert_allclose(whole, expected * list(weight.values()), rtol=1e-9)


def test_two_sources_that_are_surely_one_object_are_one_coincidence():
    pairs = {"left": np.zeros(2, int), "log10_sky_count": np.array([8.0, 8.0])}
    tuples = Tuples(np.zeros(3, int), np.array([[0, -1], [-1, 1], [0, 1]]), np.zeros(3), np.array([0, 0, 40.0]))
    log10_factor, whole = chance_factors(pairs, tuples, np.full(3, 0b11), even_shares(2))
    assert log10_factor[2] == pytest.approx(-40 - np.log10(0.5e8))
    assert whole[2] == pytest.approx(1) and (whole[:2] > 0).all() and (whole[:2] < 1e-12).all()


@pytest.mark.parametrize("catalogs", [1, 2, 3])
def test_even_shares_are_equal_over_the_patterns_that_a_source_can_have(catalogs):
    shares = even_shares(catalogs)
    assert shares.shape == (2**catalogs, catalogs, 2**catalogs)
    for cover, catalog, pattern in np.ndindex(shares.shape):
        possible = pattern & 1 << catalog and not pattern & ~cover
        assert shares[cover, catalog, pattern] == (2 / 2 ** cover.bit_count() if possible else 0)


def test_fitted_shares_count_unrelated_sources_and_one_more_spread_evenly():
    members = np.array([[0, -1], [-1, 1], [0, 1], [2, -1]])
    tuples = Tuples(np.array([0, 0, 0, 1]), members, np.zeros(4), np.zeros(4))
    whole, unrelated = np.array([0.2, 0.2, 0.8, 1]), np.array([1, 0.5, 0.25])
    expected = even_shares(2)
    expected[0b11, 0] = np.array([0, 0.5 + 0.2 + 0.25, 0, 0.5 + 0.8]) / 2.25
    expected[0b11, 1] = np.array([0, 0, 0.5 + 0.1, 0.5 + 0.4]) / 1.5
    np.testing.assert_allclose(fitted_shares(tuples, np.full(4, 0b11), whole, unrelated), expected)
