"""The search is complete, and nothing about how it is run shows in the results."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, search_around_sky
from astropy.table import Table

from tests import brute_force
from tests.brute_force import assert_same, by_ids
from xmatch_db import LimitError

PLACES = {"north pole": (0, 90), "south pole": (123, -89.98), "RA 0": (0, -30), "cube corner": (45, 35.2644)}
SET_VALUES = ["separation_arcsec", *(f"{name}_set{n}" for n in (1, 2) for name in ("log10_bf", "norm_separation"))]


def load(db, left, right, **options):
    db.ingest(left, name="a", replace=True, **options)
    db.ingest(right, name="b", replace=True, **options)


def rows(table):
    return [tuple(None if value is np.ma.masked else value for value in row) for row in table]


def with_raw_sizes(table, seed):
    random = np.random.default_rng(seed)
    missing, major = random.random(len(table)) < 0.3, random.uniform(0.3, 4, len(table))
    for name, values in {"major_arcsec": major, "minor_arcsec": major / 2, "pa_deg": major * 40}.items():
        table[f"raw_{name}"] = np.ma.array(values, mask=missing)
    return table


@pytest.mark.parametrize("place", PLACES)
def test_each_index_finds_exactly_the_pairs_of_brute_force(db, index_kind, place):
    left, right = brute_force.sky(len(place), *PLACES[place])
    load(db, with_raw_sizes(left, 1), right, index=index_kind)
    run = db.match("a", "b", tile_rows=25, workers=1)
    assert run.summary["parameters"]["index"] == index_kind
    expected = brute_force.bayes_candidates(left, right)
    assert len(expected) > 200
    found = run.table("candidates")
    assert len(found) == len(expected)
    assert_same(by_ids(found, *SET_VALUES), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("place", PLACES)
def test_nearest_agrees_with_astropy(db, index_kind, place):
    left, right = brute_force.sky(5, *PLACES[place])
    load(db, left, right, index=index_kind)
    ours, theirs = (SkyCoord(each["ra_deg"], each["dec_deg"], unit="deg") for each in (left, right))
    i, j, apart, _ = search_around_sky(ours, theirs, 25 * u.arcsec)
    closest, distance, _ = ours.match_to_catalog_sky(theirs)
    near = distance < 25 * u.arcsec
    for find, (one, other, angle) in {"all": (i, j, apart), "best": (near, closest[near], distance[near])}.items():
        found = db.match("a", "b", method="nearest", radius=25, find=find, tile_rows=25, workers=1).table()
        expected = Table([left["source_id"][one], right["source_id"][other], angle.arcsec], names=found.colnames)
        assert len(found) == len(expected) > 100
        assert_same(by_ids(found, "separation_arcsec"), by_ids(expected, "separation_arcsec"), atol=1e-6)


def test_unique_takes_pairs_from_the_closest_up_across_tiles(db):
    left, right = brute_force.sky(6, 10, 10, left=300, radius_arcsec=200)
    load(db, left, right)
    pairs, expected = brute_force.Pairs(left, right), set()
    for ids, _ in sorted(pairs.by_ids(pairs.separation <= 20, pairs.separation).items(), key=lambda item: item[1]):
        if not any(ids[0] == one or ids[1] == other for one, other in expected):
            expected.add(ids)
    run = db.match("a", "b", method="nearest", radius=20, find="unique", tile_rows=10, workers=1)
    assert by_ids(run.table()).keys() == expected


@pytest.mark.parametrize("method", [{"method": "bayes"}, {"method": "neighbour", "motion": "ignore"}], ids=str)
def test_results_do_not_depend_on_index_tiles_workers_or_row_order(db, extensions, method):
    left, right = brute_force.sky(7, 0, 89.95, left=300, errors=(0.05, 5), radius_arcsec=200)
    with_raw_sizes(right, 2)

    def results(**how):
        run = db.match("a", "b", **method, **how)
        tables = [rows(run.table(name)) for name in run.summary["tables"] for name in [name.removeprefix("results.")]]
        return tables, run.summary["fields"], run.counts, run.summary["statistics"]

    load(db, left, right, index="zones")
    expected = results(workers=1)
    assert len(expected[0][0]) > 100
    assert results(tile_rows=30, workers=1) == expected
    assert results(tile_rows=300, workers=2) == expected
    assert results(tile_rows=100) == expected  # in threads
    for name, kind in (("a", "q3c"), ("b", "pgsphere")):  # so that each side is probed in turn
        db.index(name, kind)
        assert results(index=kind, tile_rows=150, workers=1) == expected
    load(db, left[::-1], right[np.argsort(right["err_pa_deg"])])
    assert results(workers=1) == expected


def test_swapping_the_catalogues_gives_the_same_matches(db):
    left, right = brute_force.sky(8, 200, -60, left=300, errors=(0.1, 3), radius_arcsec=150)
    load(db, with_raw_sizes(left, 3), right)
    forward, backward = db.match("a", "b").table(), db.match("b", "a").table()
    assert set(forward["match_class"]) >= set("dlca")
    assert {(a, b, code) for a, b, _, code, *_ in forward} == {(a, b, code) for b, a, _, code, *_ in backward}
    sure = forward[forward["match_class"] != "a"]
    assert len(set(sure["left_id"])) == len(set(sure["right_id"])) == len(sure)


def table(*sources):
    names = ["source_id", "ra_deg", "dec_deg", "err_major_arcsec", "err_minor_arcsec", "err_pa_deg"]
    return Table(
        rows=[(*each, *[each[3], 0][len(each) - 4 :]) for each in sources], names=names, dtype=[int, *[float] * 5]
    )


def test_a_pair_across_the_pole_is_found_once(db, index_kind):
    load(db, table((1, 0, 89.9999, 0.5)), table((2, 180, 89.9999, 0.5)), index=index_kind)
    assert rows(db.match("a", "b", method="nearest", radius=1, find="all").table()) == [(1, 2, pytest.approx(0.72))]


def test_the_candidate_along_a_thin_ellipse_wins(db):
    around = SkyCoord(10, 20, unit="deg").directional_offset_by([30, 60, 120, 150] * u.deg, 3 * u.arcsec)
    candidates = [
        (angle, each.ra.deg, each.dec.deg, 0.1) for angle, each in zip([30, 60, 120, 150], around, strict=True)
    ]
    load(db, table((1, 10, 20, 5, 0.5, 30)), table(*candidates), area=0.01)
    assert db.match("a", "b").table()["right_id"].tolist() == [30]
    assert db.match("a", "b", method="neighbour", motion="ignore").table()["original_ext_source_id"].tolist() == [30]


def test_a_narrow_and_a_wide_source_meet_in_either_order(db):
    load(db, table((1, 10, 0, 0.01)), table((2, 10, 15 / 3600, 10)), area=1)
    assert db.match("a", "b").counts["class_d"] == db.match("b", "a").counts["class_d"] == 1


def test_a_radius_of_many_degrees_loses_no_pair(db, index_kind):
    left, right = brute_force.sky(9, 0, 60, left=12, right=60, radius_arcsec=80 * 3600)
    load(db, left, right, index=index_kind)
    pairs = brute_force.Pairs(left, right)
    found = db.match("a", "b", method="nearest", radius=35 * 3600, find="all").table()
    assert by_ids(found).keys() == pairs.by_ids(pairs.separation <= 35 * 3600).keys()


def test_a_few_wide_sources_widen_only_their_own_cones(db):
    left, right = brute_force.sky(10, 50, 0, left=300, right=600, radius_arcsec=1500, errors=(0.1, 0.2))
    for side in (left, right):
        side["err_major_arcsec"][:2] = 60
    load(db, left, right)
    # Cones sized for the widest source would fetch over 10,000 pairs.
    assert db.match("a", "b", max_pairs=1000).counts["candidates"] == len(brute_force.bayes_candidates(left, right))


def test_two_ids_at_one_position_are_both_listed_and_the_smaller_wins(db):
    load(db, table((1, 10, 0, 1)), table((9, 10, 1e-4, 1), (8, 10, 1e-4, 1)), area=1)
    assert rows(db.match("a", "b").table()["right_id", "match_class"]) == [(8, "a"), (9, "a")]
    assert db.match("a", "b", method="nearest", radius=1).table()["right_id"].tolist() == [8]


def test_no_row_of_a_catalogue_matched_with_itself_pairs_with_itself(db):
    db.ingest(table((1, 10, 0, 1), (2, 10, 0, 1), (3, 11, 0, 1)), name="a")
    assert rows(db.match("a", "a", method="nearest", radius=5).table()) == [(1, 2, 0), (2, 1, 0)]


def test_too_many_pairs_are_refused_before_the_work(db):
    sky = db.simulate(left_rows=10_000, right_rows=10_000, area=0.01, left_err=600)
    load(db, sky["left"], sky["right"])
    with pytest.raises(LimitError, match=r"about 1e\+08 candidate pairs, and the limit is 50,200,000.*max_pairs"):
        db.match("a", "b")
    assert [each["kind"] for each in db.list()] == ["catalog", "catalog"]


def test_a_dense_clump_is_fetched_in_bounded_batches(db, monkeypatch):
    left, right = brute_force.sky(11, 50, 0, left=40, right=200, radius_arcsec=10)
    load(db, left, right)
    monkeypatch.setattr("xmatch_db.store.cone_join.MAX_BATCH_PAIRS", 500)
    run = db.match("a", "b", method="nearest", radius=300, find="all")
    assert len(by_ids(run.table())) == run.counts["matches"] == 40 * 200
