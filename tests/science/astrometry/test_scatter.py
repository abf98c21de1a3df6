import numpy as np
import pytest

from xmatch_db.science.astrometry.chance import tail_share
from xmatch_db.science.astrometry.scatter import Offsets, fit_scatter
from xmatch_db.science.astrometry.widths import with_wider_pairs
from xmatch_db.science.ellipses import Covariance


def pairs(seed, true, chance, scale=1.0, offset=(0, 0), wild=0):
    """True pairs drawn from their ellipses, and chance pairs, which favour the wider windows."""
    random, count = np.random.default_rng(seed), true + chance
    major = np.r_[random.uniform(0.2, 1.5, true), random.triangular(0.2, 1.5, 1.5, chance)]
    minor, pa = major * random.uniform(0.3, 1, count), random.uniform(0, np.pi, count)
    along, across = random.normal(0, scale * np.array([major, minor])) * np.where(np.arange(count) < wild, 3, 1)
    east, north = along * np.sin(pa) + across * np.cos(pa), along * np.cos(pa) - across * np.sin(pa)
    window = 5 + 10 * major
    even = window * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    east, north = np.r_[east[:true] + offset[0], even.real[true:]], np.r_[north[:true] + offset[1], even.imag[true:]]
    return Offsets(east, north, Covariance.from_ellipse(major, minor, np.degrees(pa)), window)


@pytest.mark.parametrize(
    ("true", "chance", "scale", "offset"),
    [(60, 0, 1, (0, 0)), (200, 3000, 1, (0, 0)), (200, 500, 0.41, (0.3, -0.2)), (200, 500, 2, (-3, 2))],
)
def test_the_fit_is_unbiased_and_its_errors_are_honest(true, chance, scale, offset):
    fits = [fit_scatter(pairs(seed, true, chance, scale, offset)) for seed in range(40)]
    pulls = np.array(
        [
            [*(fit.offset_arcsec - offset) / fit.offset_error_arcsec, np.log(fit.scale / scale) / fit.log_scale_error]
            for fit in fits
        ]
    )
    assert np.abs(pulls.mean(axis=0)).max() < 3.5 / np.sqrt(40)
    assert pulls.std(axis=0) == pytest.approx([1, 1, 1], abs=0.35)
    assert np.mean([fit.true_pairs for fit in fits]) == pytest.approx(true, rel=0.04)


@pytest.mark.parametrize("chance", [0, 5, 30, 300, 3000])
def test_chance_alone_gives_no_fit(chance):
    assert [fit_scatter(pairs(seed, 0, chance)) for seed in range(10)] == [None] * 10


def test_a_shift_of_many_sigmas_is_found():
    fit = fit_scatter(pairs(1, 100, 3000, scale=0.1, offset=(2.5, -3)))
    assert fit.offset_arcsec == pytest.approx([2.5, -3], abs=0.03)


def test_tails_are_seen_only_where_there_are_some():
    clean, tailed = pairs(1, 3000, 3000), pairs(1, 3000, 3000, wild=600)
    assert tail_share(clean, fit_scatter(clean)) is None
    fit = fit_scatter(tailed)
    outside = np.mean(tailed.mahalanobis2()[:3000] > 9.21 * fit.scale**2)
    assert tail_share(tailed, fit) == pytest.approx(outside, rel=0.2)


def blind(seed, sigmas_arcsec, *chance):
    """Pairs with no stated errors in a 20″ window. Chance pairs are given as counts, each with the radius it fills."""
    random = np.random.default_rng(seed)
    even = [reach * np.sqrt(random.random(n)) * np.exp(2j * np.pi * random.random(n)) for n, reach in chance]
    offsets = np.concatenate([[1, 1j] @ random.normal(0, sigmas_arcsec, (2, len(sigmas_arcsec))), *even])
    ones = np.ones(len(offsets))
    found = Offsets(offsets.real, offsets.imag, Covariance(ones, ones, 0 * ones), 20 * ones)
    return with_wider_pairs(found, fit_scatter(found), 20)


def test_true_pairs_of_unequal_errors_are_all_counted():
    counts = [blind(seed, np.geomspace(0.1, 4, 500), (800, 20)).true_pairs for seed in range(5)]
    assert np.mean(counts) == pytest.approx(500, rel=0.05)


@pytest.mark.parametrize("chance", [[(800, 20)], [(200, 20), (300, 10)]])
def test_chance_pairs_are_not_taken_for_wide_ones_even_in_a_cut_out(chance):
    counts = [blind(seed, np.full(500, 0.2), *chance).true_pairs for seed in range(5)]
    assert counts == pytest.approx([500] * 5, rel=0.02)
