import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy import stats

from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.science.simulation import simulate

SIGNIFICANCE = 1e-3


def positions(rows):
    return SkyCoord(rows["ra_deg"] * u.deg, rows["dec_deg"] * u.deg)


def same(one, other):
    return [
        all(np.array_equal(rows[name], vars(other)[part][name]) for name in rows) for part, rows in vars(one).items()
    ]


def test_the_seed_decides_the_sky():
    sky = simulate(SkyOptions(seed=5))
    assert all(same(sky, simulate(SkyOptions(seed=5))))
    assert not any(same(sky, simulate(SkyOptions(seed=6))))


@pytest.mark.parametrize(("matched", "pairs"), [(0, 0), (0.6, 60), (1, 100)])
def test_sizes_are_as_asked_and_the_truth_is_one_to_one(matched, pairs):
    sky = simulate(SkyOptions(left_rows=100, right_rows=150, matched=matched))
    assert sky.left["source_id"].tolist() == list(range(1, 101))
    assert sky.right["source_id"].tolist() == list(range(1, 151))
    assert [(len(ids), len(set(ids))) for ids in sky.truth.values()] == [(pairs, pairs)] * 2


@pytest.mark.parametrize(("ra", "dec"), [(150, 2), (0, -40), (0, 90)])
def test_true_pairs_scatter_as_their_errors_say(ra, dec):
    sky = simulate(SkyOptions(left_rows=5000, right_rows=6000, ra=ra, dec=dec, axis_ratio=0.1, right_err="0.1,1"))
    left, right = sky.truth["left_id"] - 1, sky.truth["right_id"] - 1
    one, other = positions(sky.left)[left], positions(sky.right)[right]
    distance, angle = (
        one.separation(other).arcsec,
        one.position_angle(other).rad - np.radians(sky.left["err_pa_deg"][left]),
    )
    circle = sky.right["err_major_arcsec"][right]
    along = distance * np.cos(angle) / np.hypot(sky.left["err_major_arcsec"][left], circle)
    across = distance * np.sin(angle) / np.hypot(sky.left["err_minor_arcsec"][left], circle)
    assert stats.kstest(along**2 + across**2, stats.chi2(2).cdf).pvalue > SIGNIFICANCE


@pytest.mark.parametrize(("dec", "area"), [(2, 0.4), (-90, 4), (30, 30_000)])
def test_sources_fill_the_cone_evenly(dec, area):
    sky = simulate(SkyOptions(ra=0, dec=dec, area=area))
    centre, sources = SkyCoord(0 * u.deg, dec * u.deg), positions(sky.right)
    enclosed = (2 * np.pi * (1 - np.cos(centre.separation(sources))) * u.sr).to_value(u.deg**2) / area
    assert enclosed.max() == pytest.approx(1, abs=2e-3)
    assert stats.kstest(enclosed, "uniform").pvalue > SIGNIFICANCE
    assert stats.kstest(centre.position_angle(sources).deg / 360, "uniform").pvalue > SIGNIFICANCE


def test_errors_are_drawn_from_the_ranges_asked_for():
    sky = simulate(SkyOptions(left_err="0.3,2", right_err=0.1, axis_ratio=0.4))
    major, minor = sky.left["err_major_arcsec"], sky.left["err_minor_arcsec"]
    assert stats.kstest(major, stats.loguniform(0.3, 2).cdf).pvalue > SIGNIFICANCE
    assert stats.kstest(minor / major, stats.uniform(0.4, 0.6).cdf).pvalue > SIGNIFICANCE
    assert set(sky.right["err_major_arcsec"]) == set(sky.right["err_minor_arcsec"]) == {0.1}


def test_ids_say_nothing_of_the_truth():
    truth = simulate(SkyOptions(left_rows=1000, right_rows=8000)).truth
    assert stats.spearmanr(truth["left_id"], truth["right_id"]).pvalue > SIGNIFICANCE
    assert stats.kstest(truth["right_id"] / 8000, "uniform").pvalue > SIGNIFICANCE
