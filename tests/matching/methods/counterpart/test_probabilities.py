"""Probabilities against simulated truth. These skies are small, so chance alone gives calibration errors near 0.01."""

import itertools
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import xmatch_db
from tests.benchmarks.skies import RECIPES, Recipe, Survey, judge, judge_counterparts, make_sky, shrunk
from xmatch_db.science.arrays import concatenate, take


def candidates(run):
    table = run.table()
    return table[~np.ma.getmaskarray(table["log10_bf"])]


def test_the_judge_on_a_case_worked_by_hand():
    sky = replace(make_sky(shrunk(RECIPES["X-ray"], 1000), 0), truth=np.array([[0], [7], [8], [9], [0]]))
    found = judge(sky, np.array([1, 2, 2, 3, 4]), np.array([[7], [8], [5], [6], [0]]), np.array([1, 0.9, 0.1, 0.5, 1]))
    assert found == pytest.approx(((0.1 + 0.5) / 3, 2 / 3))


@pytest.mark.parametrize(
    ("name", "factor", "centre", "least_found"),
    [
        ("X-ray", 4, (0, 0), 0.985),
        ("Cluster", 4, (40, 90), 0.95),
        ("Crowded", 8, (359.99, -60), 0.9),
        ("Three catalogues", 2, (200, -89.9), 0.97),
    ],
)
def test_probabilities_mean_what_they_say(match, name, factor, centre, least_found):
    sky = make_sky(shrunk(RECIPES[name], factor), 11, centre)
    run = match(*sky.catalogs)
    table, pairs = run.table(), candidates(run)
    error, found = judge_counterparts(sky, table)
    assert error < 0.02 and found > least_found
    assert run.summary["statistics"]["expected_true_pairs"] == pytest.approx(sky.truth.any(1).sum(), rel=0.02)
    assert run.summary["warnings"] == []

    covered = table[table["covered"]]
    np.testing.assert_allclose(np.bincount(covered["left_id"], covered["p_match"])[covered["left_id"]], 1)
    np.testing.assert_allclose(np.bincount(pairs["left_id"], pairs["p_match"])[pairs["left_id"]], pairs["p_any"])
    assert (np.bincount(table["left_id"], table["is_best"])[1:] == 1).all()
    for column in table.colnames[1 : len(sky.catalogs)]:
        assert np.bincount(np.ma.filled(pairs[column], 0), pairs["p_match"])[1:].max() <= 1 + 1e-12


def test_an_object_in_two_right_catalogues_is_one_coincidence_and_not_two(match):
    surveys = Survey(2000, (1, 3)), Survey(8000, (0.1, 0.1)), Survey(8000, (0.1, 0.1))
    sky = make_sky(Recipe(0.1, surveys, {(0, 1, 2): 800, (1, 2): 7000}), 1)
    run = match(*sky.catalogs)
    assert judge_counterparts(sky, run.table())[0] < 0.04
    assert run.summary["statistics"]["expected_true_pairs"] == pytest.approx(800, rel=0.08)


def test_tuples_of_four_catalogues_have_the_memos_bayes_factor(match):
    surveys = (Survey(300, (0.3, 1), 0.3),) * 4
    sky = make_sky(Recipe(0.01, surveys, {(0, 1, 2, 3): 100, (0, 1, 3): 50, (0, 2): 50, (1, 2, 3): 80}), 2, (7, 90))
    run = match(*sky.catalogs)
    assert judge_counterparts(sky, run.table())[1] > 0.95
    for row in candidates(run)[::7]:
        members = [take(rows, id - 1) for rows, id in zip(sky.catalogs, row, strict=False) if id is not np.ma.masked]
        values = ([each[name] for each in members] for name in list(sky.catalogs[0])[1:])
        assert row["log10_bf"] == pytest.approx(xmatch_db.log10_bayes_factor(*values), abs=1e-4)


def test_a_stored_group_equals_an_enumeration_of_its_assignments(match):
    sky = make_sky(shrunk(RECIPES["X-ray"], 40), 3)
    left, right = (
        concatenate([rows, {name: np.full(count, 0.5) for name in rows} | knot])
        for rows, count in zip(sky.catalogs, (4, 3), strict=True)
        for knot in [{"source_id": 9000 + np.arange(count), "ra_deg": np.full(count, 150.0)}]
        for knot in [knot | {"dec_deg": 2 + np.arange(count) * count / 20_000}]
    )
    group = (pairs := candidates(match(left, right)))[pairs["left_id"] >= 9000]
    assert len(group) == 12
    odds = np.column_stack([10 ** np.array(group["log10_odds"]).reshape(4, 3), np.ones((4, 4))])
    weight = np.zeros((4, 4))
    for picks in itertools.product(range(4), repeat=4):  # 3 is no counterpart
        if all(picks.count(source) < 2 for source in range(3)):
            weight[range(4), picks] += odds[range(4), picks].prod()
    np.testing.assert_allclose(group["p_match"], (weight / weight[0].sum())[:, :3].ravel(), rtol=1e-9)


def test_many_to_one_lets_repeated_detections_share_a_counterpart(match):
    left, right = (sky := make_sky(shrunk(RECIPES["X-ray"], 20), 4)).catalogs
    again = left | {"source_id": left["source_id"] + 1000}

    def of_true_pairs(run):
        pairs = candidates(run)
        return np.array(pairs["p_match"])[sky.truth[pairs["left_id"] % 1000, 0] == pairs["right_id"]]

    assert of_true_pairs(match(concatenate([left, again]), right)).max() <= 0.5 + 1e-12
    assert np.median(of_true_pairs(match(many_to_one=True))) > 0.95


def test_the_fraction_follows_a_left_catalogue_that_is_deeper_in_one_place(match):
    surveys = Survey(2000, (0.5, 1)), Survey(3000, (0.2, 0.5))
    even = make_sky(Recipe(0.01, surveys, {(0, 1): 1800}), 5)
    deep = make_sky(Recipe(0.002, (Survey(4000, (0.5, 1)), surveys[1]), {}), 6).catalogs[0]
    deep["source_id"] = deep["source_id"] + 2000
    sky = replace(even, truth=np.vstack([even.truth, np.zeros((4000, 1), int)]))
    run = match(concatenate([even.catalogs[0], deep]), even.catalogs[1])
    assert judge_counterparts(sky, run.table())[0] < 0.04
    assert run.summary["statistics"]["expected_true_pairs"] == pytest.approx(1800, rel=0.06)


def test_proper_motions_are_followed(match):
    left, right = (sky := make_sky(shrunk(RECIPES["X-ray"], 20), 7)).catalogs
    pmra, pmdec = np.random.default_rng(0).normal(0, 500, (2, len(right["ra_deg"])))
    later = SkyCoord(right["ra_deg"], right["dec_deg"], unit="deg").spherical_offsets_by(
        16 * pmra * u.mas, 16 * pmdec * u.mas
    )
    right |= {"ra_deg": later.ra.deg, "dec_deg": later.dec.deg, "pmra_masyr": pmra, "pmdec_masyr": pmdec}
    run = match(left, right, ingest={0: {"epoch": 2000}, 1: {"epoch": 2016}})
    assert judge_counterparts(sky, run.table())[1] > 0.97
    assert judge_counterparts(sky, match(motion="ignore").table())[1] < 0.2


def test_tiles_workers_index_and_row_order_change_no_bit(match, index_kind):
    name = "Three catalogues" if index_kind == "q3c" else "Crowded"
    sky = make_sky(shrunk(RECIPES[name], 30), 8, (0, 30))
    sky.catalogs[0]["source_id"] = np.char.add("J", sky.catalogs[0]["source_id"].astype(str))
    sky.catalogs[1]["noise"][sky.truth[:, 0][sky.truth[:, 0] > 0] - 1] += 2
    options = {"prior": "noise", "fit_astrometry": True, "set": "fit_pairs=900,astrometry_sources=80"}
    run = match(*sky.catalogs, ingest={place: {"index": "zones"} for place in range(3)}, **options)
    expected = [run.table(table) for table in ("counterparts", "priors", "astrometry")]
    backwards = [take(rows, slice(None, None, -1)) for rows in sky.catalogs]
    options |= {"tile_rows": 100 if index_kind == "q3c" else 250, "workers": 2 if index_kind == "zones" else 1}
    again = match(*backwards, ingest={place: {"index": index_kind} for place in range(3)}, **options)
    assert again.summary["statistics"] == run.summary["statistics"]
    for table, name in zip(expected, ("counterparts", "priors", "astrometry"), strict=True):
        assert sorted(again.table(name).as_array().tolist(), key=str) == sorted(table.as_array().tolist(), key=str)


def pile(count):
    return {"source_id": np.arange(count)} | dict.fromkeys(("ra_deg", "dec_deg", "err_major_arcsec"), np.ones(count))


def test_sources_that_all_overlap_share_their_probability_evenly(match):
    np.testing.assert_allclose(candidates(match(pile(150), pile(150)))["p_match"], 1 / 150, rtol=0.01)


@pytest.mark.parametrize(("counts", "cause"), [((1, 40, 40), "One left source has"), ((10, 20, 20), "form more")])
def test_too_many_tuples_are_refused(match, counts, cause):
    with pytest.raises(xmatch_db.LimitError, match=f"{cause}.*limit of 1,500.*set=..max_tuples"):
        match(*map(pile, counts), set="max_tuples=1500")
    assert match(set="max_tuples=4000").counts["candidates"] == counts[0] * ((counts[1] + 1) ** 2 - 1)


def test_cones_of_too_few_sources_for_a_density_are_refused(match):
    with pytest.raises(xmatch_db.UsageError, match="density_sources must be a number from 10"):
        match(pile(1), pile(1), set="density_sources=0.1")
