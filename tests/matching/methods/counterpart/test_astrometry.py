from dataclasses import replace

import numpy as np
import pytest

from tests.benchmarks.skies import RECIPES, Recipe, Survey, judge_counterparts, make_sky, shrunk
from xmatch_db.science import sphere

XRAY, CROWDED = shrunk(RECIPES["X-ray"], 8), shrunk(RECIPES["Crowded"], 15)
SHARP = Recipe(0.1, (Survey(500, (0.02, 0.02)), Survey(2000, (0.01, 0.01))), {(0, 1): 300})


def shift(rows, east_arcsec, north_arcsec):
    rows["ra_deg"], rows["dec_deg"] = sphere.displace(rows["ra_deg"], rows["dec_deg"], east_arcsec, north_arcsec)


def restate(rows, factor):
    for name in ("err_major_arcsec", "err_minor_arcsec"):
        rows[name] = rows[name] * factor


def fitted(run):
    names = ("offset_east_arcsec", "offset_north_arcsec", "error_scale", "error_floor_arcsec")
    return [run.summary["statistics"][name] for name in names]


@pytest.mark.parametrize(
    ("recipe", "centre", "least_found"), [(XRAY, (0, 89.9), 0.98), (CROWDED, (0, -40), 0.89), (SHARP, (9, 9), 0.999)]
)
def test_a_planted_offset_and_scale_are_recovered_and_applied(match, recipe, centre, least_found):
    sky = make_sky(recipe, 1, centre)
    shift(sky.catalogs[1], 0.3, -0.4)
    for rows in sky.catalogs:
        restate(rows, 1 / 1.5)
    run = match(*sky.catalogs, errors="stated")
    east, north, scale, floor = fitted(run)
    assert np.hypot(east - 0.3, north + 0.4) < 0.05
    assert (scale, floor) == (pytest.approx(1.5, rel=0.1), 0)
    offset_warning, error_warning = run.summary["warnings"][:2]
    assert "are offset" in offset_warning and "errors of c0 and c1 are off" in error_warning
    assert not run.counts["matches"] or judge_counterparts(sky, run.table())[0] > 0.04

    run = match(fit_astrometry=True)
    error, found = judge_counterparts(sky, run.table())
    assert error < 0.03 and found > least_found
    assert run.summary["warnings"] == [] and run.table("astrometry")["applied"].tolist() == [True]


def test_a_95_percent_radius_taken_for_1_sigma_is_caught(match):
    left, right = make_sky(XRAY, 2).catalogs
    restate(left, 2.44775)
    (warning,) = match(left, right, errors="stated").summary["warnings"]
    assert "95% radii" in warning and "attach or merge them again with `ingest(err_level=95)`" in warning


def test_a_systematic_floor_is_told_from_a_scale(match):
    left, right = make_sky(replace(XRAY, surveys=(Survey(1250, (0.05, 2)), Survey(10_000, (0.02, 0.05)))), 3).catalogs
    shift(left, *np.random.default_rng(0).normal(0, 0.4, (2, 1250)))
    assert fitted(match(left, right))[2:] == pytest.approx([1, 0.4], rel=0.1)


def test_each_field_gets_its_own_offset_and_scale(match):
    left, right = (sky := make_sky(shrunk(RECIPES["X-ray"], 4), 4)).catalogs
    field = np.digitize(left["dec_deg"], [1.8, 2.2])
    field[0] = 3  # too small to fit, so it follows the others
    east, scale = np.array([-1.0, 0.0, 1.5, 0.0]), np.array([1, 1.8, 1, 1])
    shift(left, -east[field], 0.0)
    restate(left, 1 / scale[field])
    restate(right, 1 / scale[np.digitize(right["dec_deg"], [1.8, 2.2])])
    run = match(left | {"obs": field}, right, ingest={0: {"field": "obs"}}, fit_astrometry=True)
    table = run.table("astrometry")
    table.sort("field")
    np.testing.assert_allclose(table["offset_east_arcsec"][:3], east[:3], atol=0.08)
    np.testing.assert_allclose(table["error_scale"][:3], scale[:3], rtol=0.1)
    error, found = judge_counterparts(sky, run.table())
    assert error < 0.02 and found > 0.98
    assert "of 4 fields" in match(errors="stated").summary["warnings"][0]


@pytest.mark.parametrize("recipe", [XRAY, CROWDED])
def test_unrelated_catalogues_get_no_fit_and_no_matches(match, recipe):
    run = match(*make_sky(replace(recipe, shared={}), 5).catalogs, fit_astrometry=True)
    assert fitted(run) == [None] * 4 and any("too few likely pairs" in each for each in run.summary["notes"])
    assert run.summary["statistics"]["counterpart_fraction"] < 0.02 and run.counts["matches"] <= 1
