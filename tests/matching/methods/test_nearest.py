"""The options of `nearest`, and `--where`, against every pair's separation from astropy."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from tests import brute_force
from xmatch_db import InputError, UsageError

PLACES = {"pole": (0, 89.99), "RA 0": (0, -30)}


def field(place, seed=3):
    """Two tables with radii, times and magnitudes. Some left sources lie far from every right one."""
    left, right = brute_force.sky(seed, *PLACES[place], left=80, right=240)
    random = np.random.default_rng(seed)
    left["ra_deg"][:3], left["dec_deg"][:3] = [180, 12, left["ra_deg"][3]], [-89, 30, left["dec_deg"][3] - 0.4]
    for table in (left, right):
        table["Size"] = np.ma.array(random.lognormal(-1.5, 1, len(table)), mask=random.random(len(table)) < 0.1)
        table["Size"].unit = "arcmin"
        table["mag"] = np.ma.array(
            random.integers(100, 200, len(table)) / 10, "f4", mask=random.random(len(table)) < 0.1
        )
    left["t"], right["t"] = random.uniform(0, 4, len(left)) * u.d, random.uniform(0, 96, len(right)) * u.h
    right["source_id"] = [f"r{each:03}" for each in right["source_id"]]
    return left, right


def separations(left, right):
    one, other = (SkyCoord(each["ra_deg"], each["dec_deg"], unit="deg") for each in (left, right))
    return one[:, None].separation(other[None, :]).arcsec


def expected_pairs(left, right, apart, allowed, most=None):
    ranks = np.where(allowed, apart, np.inf).argsort(axis=1).argsort(axis=1)
    rows, columns = np.nonzero(allowed & (ranks < (most or len(right))))
    return sorted(zip(left["source_id"][rows], right["source_id"][columns], strict=True))


def pairs(run):
    return sorted(zip(*run.table()["left_id", "right_id"].itercols(), strict=True))


def cases(left, right):
    """Options, with the pairs that they allow and how many of those a left source keeps."""
    apart = separations(left, right)
    ours, theirs = (60 * brute_force.values(each, "Size") for each in (left, right))
    timely = abs(left["t"].data[:, None] - right["t"].data[None, :] / 24) <= 0.25
    bright = np.round(brute_force.values(right, "mag"), 1) <= 14.1
    return apart, [
        ({"radius": "left.Size", "find": "all"}, apart <= ours[:, None], None),
        ({"radius": "right.size"}, apart <= theirs[None, :], 1),
        ({"radius": 60, "min_radius": 0.5 * u.arcmin}, (apart <= 60) & (apart >= 30), 1),
        ({"radius": 50, "neighbours": 3}, apart <= 50, 3),
        ({"neighbours": 4}, apart >= 0, 4),
        ({"neighbours": 2, "min_radius": 100, "within": ("t", "t", 6 * u.h)}, (apart >= 100) & timely, 2),
        ({"radius": 90, "find": "all", "within": "t,t,0.25"}, (apart <= 90) & timely, None),
        ({"neighbours": 500, "where": "right.mag <= 14.1"}, (apart >= 0) & bright, None),
    ]


@pytest.mark.parametrize("place", PLACES)
def test_each_option_gives_the_pairs_of_brute_force(module_db, index_kind, place):
    left, right = field(place)
    for name, table in (("a", left), ("b", right)):
        module_db.ingest(table, name, replace=True, index=index_kind)
    apart, wanted = cases(left, right)
    for options, allowed, most in wanted:
        tiles = {"tile_rows": 60, "workers": 1} if (place == "pole") == (index_kind == "zones") else {}
        run = module_db.match("a", "b", method="nearest", index=index_kind, **options, **tiles)
        assert pairs(run) == expected_pairs(left, right, apart, allowed, most) != [], options


def test_the_larger_side_may_be_the_left_and_processes_may_work(module_db):
    right, left = field("RA 0")
    apart = separations(left, right)
    own = apart <= 60 * brute_force.values(left, "Size")[:, None]
    run = module_db.match(left, right, method="nearest", radius="left.Size", tile_rows=20)
    assert pairs(run) == expected_pairs(left, right, apart, own, 1)
    assert run.counts["left_without_radius"] == left["Size"].mask.sum() > 0
    run = module_db.match(left, right, method="nearest", neighbours=2, tile_rows=100, workers=2)
    assert pairs(run) == expected_pairs(left, right, apart, apart >= 0, 2)


def test_the_nearest_in_one_list_is_another_source(module_db):
    table, _ = field("pole")
    apart = separations(table, table)
    run = module_db.match(table, table, method="nearest", neighbours=1)
    assert pairs(run) == expected_pairs(table, table, apart, ~np.eye(len(table), dtype=bool), 1)


def test_an_option_means_a_column_as_it_was_given(module_db):
    left = Table({"Name": ["a", "b", "c"], "RA": [10.0, 11.0, 12.0], "Dec": [0.0] * 3, "R95": [2.0, 4.0, 4.0]})
    module_db.ingest(left, "given", err="R95", err_level="95")  # stored as 1 sigma, which is 2.4 times smaller
    right = {"id": [1, 2, 3], "ra": [10.0, 11.0, 12.0], "dec": [3 / 3600] * 3}
    assert pairs(module_db.match("given", right, method="nearest", radius="left.R95", where="left.RA<11.5")) == [
        ("b", 2)
    ]


@pytest.mark.parametrize("mover", [0, 1])
def test_the_nearest_is_judged_after_the_move(module_db, mover):
    star = Table({"id": [1, 2], "ra": [10.0, 10.0], "dec": [0.0, 1.0], "epoch": [2000.0] * 2})
    star["pmra"], star["pmdec"] = [0.0, 0.0] * u.mas / u.yr, [360.0, -360.0] * u.arcsec / u.yr  # they change places
    still = Table({"id": [1, 2], "ra": [10.0, 10.0], "dec": [0.0, 1.0], "epoch": [2010.0] * 2})
    run = module_db.match(*[star, still][:: 1 - 2 * mover], method="nearest", neighbours=1)
    assert pairs(run) == [(1, 2), (2, 1)] and run.table()["separation_arcsec"].max() < 1


@pytest.mark.parametrize("method", ["bayes", "neighbour", "counterpart"])
def test_where_leaves_rows_out_of_every_method(module_db, method, tmp_path):
    left, right = field("RA 0")
    left["kind"] = np.where(np.arange(len(left)) % 3, "it's 100%; --", "other")
    where = ["left.kind = 'it''s 100%; --'", "right.mag > 12", 'right."source_id" != r100']
    run = module_db.match(left, right, method=method, motion="ignore", where=where)
    kept = left[left["kind"] != "other"], right[(right["mag"] > 12).filled(False) & (right["source_id"] != "r100")]
    assert (run.counts["left_sources"], run.counts["right_sources"]) == tuple(map(len, kept))
    found = run.table()
    for ids, table in zip(found.itercols(), kept, strict=False):
        assert len(set(ids.tolist()) - {None}) > 20 and set(ids.tolist()) - {None} <= set(table["source_id"])


@pytest.mark.parametrize(
    "options",
    [{"radius": "left.Size"}, {"radius": 30, "neighbours": 2}, {"radius": 60, "min_radius": 5, "within": "t,t,1"}],
    ids=str,
)
def test_a_run_with_these_options_can_be_judged(module_db, options, tmp_path):
    left, right = field("RA 0")
    run = module_db.match(left[3:], right, method="nearest", false_rate=True, where="right.mag > 11", **options)
    assert 0 < run.summary["statistics"]["false_matches"] < 1.3 * run.counts["matches"]
    assert (
        module_db.show(run.name, cut=10)["purity"]["cuts"][0]["matches"]
        == (run.table()["separation_arcsec"] <= 10).sum()
    )
    assert run.explain(run.table()["left_id"][0])[0]["why"].startswith("Kept as")


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"neighbours": 2, "find": "best"}, UsageError, "lists all"),
        ({"neighbours": 2, "false_rate": True}, UsageError, "within a radius"),
        ({"radius": 2, "min_radius": 3}, UsageError, "up to 2"),
        ({"radius": "left.sise"}, InputError, "no column 'sise'.*Did you mean"),
        ({"radius": "left.t"}, InputError, "cannot turn 'd' into 'arcsec'"),
        ({"radius": 2, "within": "t,source_id,1"}, InputError, "column of numbers"),
        ({"radius": 2, "within": ("mag", "mag", 1 * u.d)}, InputError, "declare no unit"),
        ({"radius": 2, "within": "t,t"}, UsageError, "takes 3 values"),
        ({"radius": 2, "where": "mag < 14"}, UsageError, "'left.mag' or 'right.mag'"),
        ({"radius": 2, "where": "right2.mag < 14"}, UsageError, "only left, right"),
        ({"radius": 2, "where": "left.mag < bright"}, UsageError, "a finite number"),
        ({"radius": 2, "where": "left.mag < 14; DROP TABLE x"}, UsageError, "one column with one constant"),
        ({"radius": 2, "where": "left.mag < 14 and left.mag > 3"}, UsageError, "one column with one constant"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(module_db, options, error, words):
    with pytest.raises(error, match=words):
        module_db.match(*field("pole"), method="nearest", **options)
