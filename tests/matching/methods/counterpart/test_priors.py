import numpy as np
import pytest

from tests.benchmarks.skies import RECIPES, judge_counterparts, make_sky, shrunk
from xmatch_db import InputError


@pytest.fixture(scope="module")
def sky(match):
    sky = make_sky(shrunk(RECIPES["Magnitudes"], 3), 1)
    right = sky.catalogs[1]
    right["Blue"], right["is_bright"] = right["mag"] + 30 * right["noise"], right["mag"] < 22.5
    right |= {"red": 30 * right["noise"], "kind": np.full(len(right["mag"]), "star")}
    right["half-known"] = np.where(right["source_id"] % 2, right["mag"], np.nan)
    match(*sky.catalogs)
    return sky


@pytest.mark.parametrize(
    ("prior", "least_found"), [("mag", 0.95), ("Blue-red", 0.95), ("is_bright", 0.9), ("mag,Blue-red,noise", 0.95)]
)
def test_an_informative_prior_finds_more_and_stays_calibrated(match, sky, prior, least_found):
    run = match(prior=prior)
    error, found = judge_counterparts(sky, run.table())
    assert error < 0.03 and found > least_found
    assert set(run.table("priors")["prior"]) == set(prior.lower().split(","))


def test_a_prior_on_noise_changes_nothing(match, sky):
    plain = judge_counterparts(sky, match().table())
    run = match(prior="noise")
    assert plain[1] < 0.85 and judge_counterparts(sky, run.table()) == pytest.approx(plain, abs=0.005)
    assert "noise of c1 changes nothing" in run.summary["warnings"][0]


def test_the_stored_prior_is_the_one_applied_and_a_missing_value_is_neutral(match, sky):
    run = match(prior="half-known")
    prior, pairs = run.table("priors"), run.table()
    pairs = pairs[~pairs["right_id"].mask]
    values = sky.catalogs[1]["half-known"][pairs["right_id"] - 1]
    lows = np.ma.filled(prior["low"], -np.inf)
    stored = np.array(prior["factor"])[np.argsort(lows)][np.searchsorted(np.sort(lows), values, "right") - 1]
    np.testing.assert_allclose(10 ** pairs["log10_prior_factor"], np.where(np.isnan(values), 1, stored), rtol=1e-5)
    assert stored.max() > 20 * stored.min()


@pytest.mark.parametrize(
    ("prior", "message"), [("mug", "no such column.* mag,"), ("mag-", "no such column"), ("kind", "holds text")]
)
def test_a_column_that_cannot_serve_is_refused(match, sky, prior, message):
    with pytest.raises(InputError, match=message):
        match(prior=prior)
