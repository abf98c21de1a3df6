"""The false matches that --false-rate expects, against those of simulated skies with known truth."""

from dataclasses import replace

import numpy as np
import pytest

import xmatch_db
from tests.benchmarks.cutouts import cutouts
from tests.benchmarks.false_rate import METHODS, RADIUS_ARCSEC, compared, judged, load, match
from tests.benchmarks.skies import RECIPES, make_sky, shrunk
from xmatch_db import InputError, UsageError
from xmatch_db.science import sphere


def assert_right(run, sky, at_least=25):
    """Of a hundred thresholds, chance alone puts some beyond one or two counting errors."""
    expected, error, true = compared(run, sky)
    assert true[0] >= at_least
    assert (np.abs(expected - true) <= np.maximum(0.2 * true, 3 * error)).all()


@pytest.fixture(scope="module", params=[("X-ray", 5, (0, -20)), ("Cluster", 10, (10, 90)), ("Crowded", 20, (266, -29))])
def sky(request, module_db):
    name, factor, centre_deg = request.param
    return name, load(module_db, make_sky(shrunk(RECIPES[name], factor), 12, centre_deg))


@pytest.mark.parametrize("method", METHODS)
def test_the_expected_false_matches_are_the_true_number(module_db, sky, method):
    name, sky = sky
    # A narrower circle for the density, since the default one holds a third of this small crowded field.
    quick = {"set": "density_radius_arcsec=15"} if (name, method) == ("Crowded", "neighbour") else {}
    run = match(module_db, method, RADIUS_ARCSEC[name], **quick)
    assert_right(run, sky)

    measure, is_false = judged(run, sky)
    true = is_false[measure > 0.5 if method == "counterpart" else slice(None)].sum()
    statistics = run.summary["statistics"]
    assert abs(statistics["false_matches"] - true) <= max(0.2 * true, 3 * statistics["false_matches_err"])
    assert statistics["true_pairs_by_shifts"] == pytest.approx((sky.truth > 0).sum(), rel=0.08)


@pytest.fixture
def small(db):
    return load(db, make_sky(shrunk(RECIPES["Cluster"], 25), 3))


@pytest.mark.parametrize("method", METHODS)
def test_neither_the_runs_own_rows_nor_the_rates_depend_on_how_it_ran(db, pg, small, method):
    plain = match(db, method, false_rate=False, name="plain")
    whole, tiled = match(db, method, name="whole"), match(db, method, name="tiled", tile_rows=250)
    assert whole.counts == plain.counts
    assert whole.table().pformat() == plain.table().pformat()
    assert whole.table("false_rate").as_array().tolist() == tiled.table("false_rate").as_array().tolist()
    assert pg.execute("SELECT count(*) FROM xmatch.run_tiles").fetchone() == (0,)


def test_a_stopped_run_resumes_on_workers_with_the_same_rates(db, db_url, small):
    expected = match(db, "bayes", name="whole").table("false_rate")

    def stop(label, done, total):
        if label == "Matching tiles" and done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        match(xmatch_db.connect(db_url, on_progress=stop), "bayes", tile_rows=250)
    assert "purity" not in db.show("a_b")
    run = match(db, "bayes", tile_rows=250, resume=True, workers=2)
    assert not any("Resumed with 0" in note for note in run.summary["notes"])
    assert run.table("false_rate").as_array().tolist() == expected.as_array().tolist()


def test_a_run_without_the_option_takes_the_old_rates_away(db, small):
    match(db, "bayes")
    match(db, "bayes", false_rate=False)
    assert not len(db.sql("SELECT 1 AS one FROM pg_tables WHERE tablename LIKE '%false_rate'"))


def test_pairs_lost_over_the_edge_are_not_taken_for_true_ones(db):
    sky = load(db, make_sky(shrunk(RECIPES["Crowded"], 10), 5))
    run = match(db, "nearest unique", radius=5)  # six chance pairs to a true one, and a shift loses 7% of them
    assert_right(run, sky)
    assert run.summary["statistics"]["true_pairs_by_shifts"] == pytest.approx(2700, rel=0.12)


def test_pairs_that_the_shifts_carry_out_of_small_patches_are_put_back(db):
    sky = load(db, cutouts(1000, 400, 40, 30))
    run = match(db, "nearest best")
    assert_right(run, sky)
    assert run.summary["statistics"]["true_pairs_by_shifts"] == pytest.approx(400, rel=0.15)


def test_patches_that_the_shifts_leave_altogether_are_refused(db):
    load(db, cutouts(100, 40, 8, 15))
    with pytest.raises(InputError, match="% of the sources of a out of the footprint of b"):
        match(db, "nearest best")


def test_the_larger_catalogue_may_be_the_left_and_may_reach_far_beyond_the_right(db):
    sky = make_sky(shrunk(RECIPES["Crowded"], 5), 6)
    left, right = sky.catalogs
    north = {name: values[right["dec_deg"] > 2.01] for name, values in right.items()}
    load(db, replace(sky, catalogs=[left, north]))
    assert_right(match(db, "nearest best", radius=2), sky)


def test_sources_keep_their_motions_when_they_are_shifted(db):
    sky = make_sky(shrunk(RECIPES["Cluster"], 10), 7)
    left, right = sky.catalogs
    east_masyr, north_masyr = np.random.default_rng(7).normal(0, 400, (2, len(left["ra_deg"])))
    left["ra_deg"], left["dec_deg"] = sphere.displace(
        left["ra_deg"], left["dec_deg"], east_masyr * 0.02, north_masyr * 0.02
    )
    db.ingest(left | {"pmra_masyr": east_masyr, "pmdec_masyr": north_masyr}, "a", epoch=2020)
    db.ingest(right, "b", epoch=2000)
    run = match(db, "neighbour", motion="propagate")
    assert_right(run, sky)
    assert run.summary["statistics"]["true_pairs_by_shifts"] == pytest.approx(600, rel=0.1)


def test_in_a_self_match_only_the_duplicates_are_true(db):
    sky = make_sky(shrunk(RECIPES["Crowded"], 20), 8)
    left, right = sky.catalogs
    db.ingest({axis: np.append(left[axis + "_deg"], right[axis + "_deg"]) for axis in ("ra", "dec")}, "a")
    statistics = db.match("a", "a", method="nearest", find="all", radius=2, false_rate=True).summary["statistics"]
    assert statistics["true_pairs_by_shifts"] == pytest.approx(2 * 1350, rel=0.1)  # each pair comes both ways


@pytest.mark.parametrize("method", ["bayes", "nearest best"])
def test_unrelated_catalogues_give_only_false_matches(db, method):
    recipe = shrunk(RECIPES["Cluster"], 10)
    sky = load(db, make_sky(replace(recipe, shared={(0, 1): 0}), 9))
    run = match(db, method)
    assert_right(run, sky)
    assert run.summary["statistics"]["true_pairs_by_shifts"] < 60


@pytest.mark.parametrize("method", list(METHODS)[:4])
def test_a_run_with_no_matches_has_no_rates(db, method):
    db.ingest({"ra": [10.0], "dec": [0.0]}, "a", err=1)
    for count in (0, 1):
        db.ingest({"ra": np.full(count, 50.0), "dec": np.zeros(count)}, "b", err=1, replace=True)
        run = match(db, method)
        assert (len(run.table("false_rate")), run.summary["statistics"]["false_matches"]) == (0, 0)
        assert db.show("a_b")["purity"]["cuts"] == []


def test_a_field_too_small_for_its_shifts_gets_a_warning(db, small):
    assert not any("rough" in each for each in match(db, "nearest best").summary["warnings"])
    assert any("only a rough count" in each for each in match(db, "nearest all", radius=120).summary["warnings"])


def test_three_catalogues_are_refused(db):
    with pytest.raises(UsageError, match="`false_rate=True` takes two catalogues"):
        db.match("a", "b", "c", method="counterpart", false_rate=True)
