"""Matches at the edges: very few sources, odd inputs, and options at their extremes."""

import os
from collections import Counter

import numpy as np
import pytest
from astropy.table import Table, vstack
from mocpy import MOC

import xmatch_db
from tests import brute_force
from tests.masters import skies
from xmatch_db import UsageError
from xmatch_db.science import nearest

AREA_DEG2 = 0.01


@pytest.fixture(scope="module")
def sky():
    return xmatch_db.simulate(left_rows=150, right_rows=2000, matched=1, area=AREA_DEG2)


def assert_same_odds(run, expected):
    prior, wanted = (each.summary["fields"][0]["prior"] for each in (run, expected))
    assert 0.5 < prior / wanted < 2


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("order", [1, -1])
def test_a_few_sources_inside_a_declared_area_all_count_there(db, sky, rows, order):
    db.ingest(sky["right"], name="deep", area=AREA_DEG2)
    db.ingest(sky["left"][:rows], name="declared", area=AREA_DEG2)
    assert db.ingest(sky["left"][:rows], name="few").summary["area_deg2"] > 10 * AREA_DEG2
    assert_same_odds(db.match(*["few", "deep"][::order]), db.match("declared", "deep"))


def test_a_wide_list_that_crowds_into_a_declared_area_is_counted_there(db, sky):
    wide = xmatch_db.simulate(left_rows=300, area=500, seed=2)["left"]
    wide["source_id"] += 1000
    db.ingest(sky["right"], name="deep", area=AREA_DEG2)
    db.ingest(sky["left"], name="declared", area=AREA_DEG2)
    db.ingest(vstack([sky["left"], wide], metadata_conflicts="silent"), name="wide")
    run = db.match("wide", "deep")
    assert_same_odds(run, db.match("declared", "deep"))
    assert any("far more than an even spread" in note for note in run.summary["notes"])


def test_a_moc_that_misses_its_sources_does_not_inflate_the_prior(db, sky, tmp_path):
    MOC.from_string("3/1").save(tmp_path / "elsewhere.fits")
    db.ingest(sky["right"], name="deep")
    db.ingest(sky["left"], name="plain")
    db.ingest(sky["left"], name="misplaced", moc=tmp_path / "elsewhere.fits")
    assert_same_odds(db.match("misplaced", "deep"), db.match("plain", "deep"))


def test_a_table_in_memory_matched_with_itself_pairs_no_row_with_itself(db):
    table = Table({"source_id": [1, 2, 3], "ra_deg": [10, 10, 11.0], "dec_deg": [0, 1e-4, 0]})
    assert brute_force.by_ids(db.match(table, table, method="nearest", radius=5).table()).keys() == {(1, 2), (2, 1)}


def test_a_match_names_a_link_by_its_own_stem_and_reads_a_pipe(db, tmp_path):
    text = "id,ra,dec\n1,10.5,0.5\n"
    (tmp_path / "v1.csv").write_text(text)
    (tmp_path / "latest.csv").symlink_to("v1.csv")
    reader, writer = os.pipe()
    with os.fdopen(reader):
        with os.fdopen(writer, "w") as pipe:
            pipe.write(text)
        run = db.match(tmp_path / "latest.csv", f"/dev/fd/{reader}", method="nearest", radius=1)
    assert (run.summary["catalogs"][0], run.counts["matches"]) == ("latest", 1)


def test_point_types_are_found_among_thousands_of_types(db):
    ids = np.arange(3000)
    db.ingest({"id": ids, "ra": ids / 100, "dec": ids * 0.0, "kind": [f"t{n}" for n in ids]}, name="a", type="kind")
    run = db.match("a", "a", method="nearest", radius=1, point_types=[f"t{n}" for n in ids[::100]])
    assert run.counts["left_sources"] == 30


def test_the_nearest_in_a_crowd_are_settled_a_tile_at_a_time(db, monkeypatch):
    """Chains of shared sources join all of these pairs, but a left source's nearest does not depend on them."""
    left, right = brute_force.sky(1, 10, 10, left=400, radius_arcsec=200)
    held, best = [], nearest.best
    monkeypatch.setattr(nearest, "best", lambda *columns: held.append(len(columns[0])) or best(*columns))
    for one, other in ((left, right), (left, right[:300])):  # so that each side probes in turn
        held.clear()
        run = db.match(one, other, method="nearest", radius=30, tile_rows=60, workers=1)
        apart = brute_force.Pairs(one, other).separation
        near = apart.min(1) <= 30
        expected = zip(one["source_id"][near], other["source_id"][apart.argmin(1)[near]], strict=True)
        assert Counter(map(tuple, run.table()["left_id", "right_id"])) == Counter(expected)
        assert max(held) < run.counts["candidates"] / 3


@pytest.mark.parametrize("options", [{"left_err": 1e200}, {"right_err": 1e-200}, {"method": "nearest", "radius": 1e9}])
def test_an_angle_that_no_sky_holds_is_refused(db, options):
    with pytest.raises(UsageError, match="up to 648000"):
        db.match("a", "b", **options)


def test_targets_that_claim_the_whole_sky_are_counted_in_the_deep_field(db, sky):
    db.ingest(sky["right"], name="deep", area=AREA_DEG2)
    db.ingest(sky["left"][:20], name="declared", area=AREA_DEG2)
    db.ingest(sky["left"][:20], name="targets", area=41253)
    run = db.match("targets", "deep")
    assert_same_odds(run, db.match("declared", "deep"))
    assert not run.summary["warnings"]


@pytest.mark.parametrize(("rivals", "warnings"), [(2, 0), (8, 1)])
def test_far_more_matches_than_sources_get_a_warning(db, rivals, warnings):
    db.ingest({"ra": [10.0], "dec": [0.0]}, "one", err=1, area=1)
    db.ingest({"ra": [10.0] * rivals, "dec": np.arange(rivals) / 36_000}, "crowd", err=1, area=1)
    assert sum("so they are too high" in each for each in db.match("one", "crowd").summary["warnings"]) == warnings


def test_the_least_bayes_factor_may_be_tiny(db):
    """Eq 14 for two circles of 1″: log10 B is -300 at 53.5″, and -306 at 54″."""
    left = {"id": [1], "ra": [10.0], "dec": [0.0]}
    right = {"id": [1, 2], "ra": [10.0, 10.0], "dec": [53 / 3600, 54 / 3600]}
    run = db.match(left, right, left_err=1, right_err=1, set="min_bayes_factor=1e-300,reach_factor=100")
    assert list(run.table("candidates")["right_id"]) == [1]


def test_advice_names_a_command_that_can_change_that_kind_of_catalogue(db, pg):
    pg.execute("CREATE TABLE stars AS SELECT 1 AS id, 10.0::float8 AS ra, 0.0::float8 AS dec")
    db.attach("public.stars", "stars", err=1, index="zones")
    db.merge(skies.observed(np.random.default_rng(1), 0, np.zeros(1), np.zeros(1)), "masters")
    notes = " ".join(db.match("stars", "masters").summary["notes"])
    for option in ("epoch=X", "area=DEG2"):
        assert f"`attach({option})`" in notes
        assert f"`merge({option})`" in notes
