"""Exports, and their joins to the catalogues."""

import shutil
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pyarrow as pa
import pytest
from astropy import units
from astropy.table import Table

import xmatch_db
from tests.catalogs.attach_tables import assert_same, sky
from tests.faults.commands import until
from tests.needs import need
from xmatch_db import InputError, UsageError
from xmatch_db.core.columns import Column
from xmatch_db.core.notes import Notes
from xmatch_db.results.export import original_batches
from xmatch_db.store import bulk, originals, registry, tables
from xmatch_db.store.batches import read_batches
from xmatch_db.store.transaction import transaction

BIG = 4611686018427387905
SUFFIXES = ["fits", "vot", "csv", "ecsv", "parquet"]
LEFT = {
    "id": ["007", "b", "lonely"],
    "ra": [10.0, 10.01, 10.02],
    "dec": [-0.5, -0.5, -0.51],
    "flux": [1.5, 2.5, 3.5],
    "order": np.ma.masked_equal([1, 0, 3], 0),
}
RIGHT = {
    "source_id": [BIG, BIG + 2, BIG + 4],
    "ra": [10.00001, 10.01, 10.03],
    "dec": [-0.5, -0.50002, -0.5],
    "flux": [10.0, 20.0, 30.0],
    "BP-RP": np.array([0.1, 0.2, 0.3], "f4"),
    "id": [5, 6, 7],
    "pmra": [1.0, 2.0, 3.0],
    "pmdec": [1.0, 2.0, 3.0],
}


def load(db):
    db.ingest(LEFT, "xray", err=0.3, epoch=2000, area=0.01, index="zones")
    db.ingest(RIGHT, "stars", err=0.1, epoch=2000, area=0.01, index="zones")
    return db.match("xray", "stars", method="nearest", radius=1, name="near", workers=1)


@pytest.fixture(scope="module")
def near(module_db):
    return load(module_db)


def rows(table, *names):
    return list(zip(*(table[name].tolist() for name in names), strict=True))


@pytest.mark.parametrize("method", ["nearest", "bayes", "neighbour"])
def test_every_join_on_every_table(module_db, near, method):
    run = near if method == "nearest" else module_db.match("xray", "stars", method=method, name=method, workers=1)
    pairs = [("007", BIG, 1.5, 10), ("b", BIG + 2, 2.5, 20)]
    left, right = [("lonely", None, 3.5, None)], [(None, BIG + 4, None, 30)]
    for table in (each.removeprefix("results.") for each in run.summary["tables"]):
        plain = run.table(table)
        wanted = (*plain.colnames[:2], "left_flux", "right_flux")
        for join, rest in {None: [], "inner": [], "left": left, "right": right, "outer": left + right}.items():
            found = run.table(table, with_columns="left.flux, right.flux", join=join)
            assert found.colnames == [*plain.colnames, "left_flux", "right_flux"]
            assert rows(found, *wanted) == pairs + rest
        unmatched = run.table(table, join="unmatched")
        assert rows(unmatched, wanted[0], "left_ra_deg", "left_flux") == [("lonely", 10.02, 3.5)]


def test_counterparts_in_three_catalogues_with_rows_for_none(db):
    stars, _ = sky(300)
    shifted = {"id": stars["id"], "ra": stars["ra"], "dec": stars["dec"] + np.linspace(0, 5, 150) / 3600}
    db.ingest(shifted, "xray", err=0.5, index="zones")
    for name, sign in (("stars", 1), ("third", -1)):
        db.ingest(stars | {"flux": sign * stars["id"]}, name, err=0.5, index="zones")
    run = db.match("xray", "stars", "third", method="counterpart", errors="stated", workers=1)
    stored = rows(run.table(), "left_id", "right_id", "right2_id", "p_match")
    pairs = [row for row in stored if row[1:3] != (None, None)]
    assert len(run.table(with_columns="all")) == len(run.table(join="left")) == len(stored) > len(pairs)

    inner = run.table(with_columns=["right.flux", "third.flux"], join="inner")
    assert rows(inner, "left_id", "right_flux", "right2_flux") == [(a, b, c and -c) for a, b, c, _ in pairs]
    unmatched = run.table(join="unmatched")["left_id"].tolist()
    assert unmatched == sorted(set(range(150)) - {row[0] for row in pairs if row[3] > 0.5})
    assert len(unmatched) == 150 - run.counts["matches"] and set(unmatched) & {row[0] for row in pairs}

    best = {row[:3] for row in pairs if row[3] > 0.5}
    rest = [
        {tuple(each if place == side else None for place in range(3)) for each in set(range(150)) - set(matched)}
        for side, matched in enumerate(zip(*best, strict=True))
    ]
    for join, expected in (("right", best.union(*rest[1:])), ("outer", best.union(*rest))):
        found = rows(
            run.table("best", with_columns="third.flux", join=join), "left_id", "right_id", "right2_id", "right2_flux"
        )
        assert Counter(found) == Counter((a, b, c, c and -c) for a, b, c in expected)
    assert all(rest)
    assert (None, None) not in rows(run.table(join="right"), "right_id", "right2_id")


def test_a_table_goes_by_its_short_name_or_as_show_prints_it(module_db, near):
    run = module_db.match("xray", "stars", method="neighbour", name="best", workers=1)
    for table in ("best_neighbour", "best_best_neighbour", "results.best_best_neighbour"):
        assert "number_of_mates" in run.table(table).colnames


def test_ways_to_name_columns(near):
    def added(names):
        return near.table(with_columns=names).colnames[3:]

    assert added("BP-RP,order,Stars.Flux,right.flux") == ["right_bp_rp", "left_order", "right_flux"]
    assert added("left.*")[:2] == ["left_ra_deg", "left_dec_deg"] and added("left.*")[-1] == "left_order"
    assert added("all") == added(["left.*", "right.*"])
    found = near.table(with_columns="right.id,right.ra_deg")
    assert rows(found, "right_id", "right_id_2") == [(BIG, 5), (BIG + 2, 6)] and found["right_ra_deg"].unit == "deg"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("near", {"with_columns": "flux"}, "could be left.flux or right.flux"),
        ("near", {"with_columns": "right.flax"}, "Did you mean right.flux"),
        ("near", {"with_columns": 'x"; drop table y'}, "There is no column"),
        ("near", {"with_columns": "right.flux", "join": "unmatched"}, "left sources alone"),
        ("near", {"join": "cross"}, "inner, left, right, outer, unmatched"),
        ("xray", {"join": "left"}, "go with a run"),
        ("xray", {"table": "original", "with_columns": "flux"}, "go with a run"),
    ],
)
def test_refusals(module_db, near, name, options, message):
    with pytest.raises(UsageError, match=message):
        module_db.table(name, **options)


def test_a_catalogue_that_changed_or_went_is_not_joined(db, cli, tmp_path):
    run = load(db)
    db.ingest(RIGHT, "stars", replace=True)
    assert "stars has changed" in cli(f"export near -o {tmp_path}/a.csv --with-columns right.flux", code=1).stderr
    assert list(tmp_path.iterdir()) == []
    assert "out of date" in cli(f"export near -o {tmp_path}/a.csv --with-columns left.flux --join left").stderr
    assert "stars has changed" in cli(f"export near -o {tmp_path}/a.csv --join right", code=1).stderr
    db.drop("stars")
    with pytest.raises(InputError, match="stars was dropped"):
        run.table(with_columns="right.*")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_round_trips_through_ingest(module_db, near, tmp_path, suffix):
    def read_back(name, ingest=None, **options):
        path = tmp_path / f"{name}.{suffix}"
        module_db.export(name, path, **options)
        return module_db.ingest(path, "back", replace=True, index="zones", **(ingest or {})).table()

    assert_same(read_back("xray"), module_db.table("xray"), tolerance=0)
    assert_same(read_back("stars"), module_db.table("stars"), tolerance=1e-8 if suffix == "csv" else 0)

    # CSV cannot mark which of two positions is the main one.
    choice = {"ra": "left_ra_deg", "id": "left_id"} if suffix == "csv" else None
    joined = read_back("near", choice, with_columns="all", join="left")
    assert rows(joined, "source_id", "ra_deg", "right_id", "left_flux", "right_flux", "left_order") == [
        ("007", 10, BIG, 1.5, 10, 1),
        ("b", 10.01, BIG + 2, 2.5, 20, None),
        ("lonely", 10.02, None, 3.5, None, 3),
    ]
    assert "pmra_masyr" not in joined.colnames
    unmatched = read_back("near", join="unmatched")
    assert rows(unmatched, "source_id", "ra_deg", "err_major_arcsec") == [("lonely", 10.02, 0.3)]


def test_stilts_reads_a_left_join_exactly(near, tmp_path):
    need(shutil.which("stilts"), "STILTS")

    def stilts(*arguments):
        return subprocess.run(["stilts", *arguments], capture_output=True, text=True, check=True).stdout

    for name in ("out.fits", "out.vot"):
        near.export(tmp_path / name, with_columns="all", join="left")
        found = stilts("tpipe", f"in={tmp_path / name}", "cmd=keepcols 'left_id right_id'", "ofmt=csv-noheader")
        assert found.split() == [f"007,{BIG}", f"b,{BIG + 2}", "lonely,"]
    assert "ERROR" not in stilts("votlint", str(tmp_path / "out.vot"))


@pytest.mark.parametrize(("join", "theirs"), [("right", "all2"), ("outer", "1or2")])
def test_right_and_outer_joins_give_the_rows_of_stilts(module_db, tmp_path, join, theirs):
    need(shutil.which("stilts"), "STILTS")
    made = xmatch_db.simulate(left_rows=100, right_rows=200, area=0.003)
    files = [tmp_path / f"{join}_{side}.fits" for side in ("left", "right")]
    for file, side in zip(files, ("left", "right"), strict=True):
        Table(made[side].columns).write(file)
    command = [f"in1={files[0]}", f"in2={files[1]}", "values1=ra_deg dec_deg", "values2=ra_deg dec_deg", "params=4"]
    command += ["matcher=sky", "find=best1", f"join={theirs}", f"out={tmp_path / 'out.fits'}", "progress=none"]
    subprocess.run(["stilts", "tmatch2", *command], check=True, capture_output=True)
    found = module_db.match(*files, method="nearest", radius=4, find="all").table("best", join=join)
    expected = rows(Table.read(tmp_path / "out.fits"), "source_id_1", "source_id_2")
    assert Counter(rows(found, "left_id", "right_id")) == Counter(expected)


def test_a_repeated_row_of_a_file_without_ids_is_in_a_left_join(module_db, near):
    twice = {"ra": [10.0, 50.0, 10.0, 50.0], "dec": [-0.5] * 4}
    found = module_db.match(twice, "stars", method="nearest", radius=1).table(with_columns="left.*", join="left")
    assert rows(found, "left_ra_deg", "right_id") == [(10, BIG), (50, None)] * 2


GIVEN = {
    "Name": ["b", "007", "a"],
    "RAJ2000": ["00:40:00.0", "00:40:02.4", "23:59:59.9"],
    "DEJ2000": ["-00:30:00", "-00:30:00", "+10:00:00"],
    "r95": [1500.0, 2500.0, 300.0] * units.mas,
    "B-V (mag)": np.ma.masked_equal([1, 0, 3], 0),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_catalogue_gives_back_the_columns_that_it_was_given(db, cli, tmp_path, suffix):
    given = Table(GIVEN)
    db.ingest(given, "given", id="Name", err="r95", err_level=95)
    given.sort("Name")
    cli(f"export given --table original -o {tmp_path}/out.{suffix}")
    options = {"csv": {"converters": {"Name": str}}, "vot": {"use_names_over_ids": True}}.get(suffix, {})
    for found in (db.table("given", "original"), Table.read(tmp_path / f"out.{suffix}", **options)):
        assert found.colnames == given.colnames
        found.convert_bytestring_to_unicode()
        assert rows(found, *given.colnames[:4]) == rows(given, *given.colnames[:4])
        assert found["r95"].unit == "mas" or suffix == "csv"
    assert db.table("given", "original")["B-V (mag)"].tolist() == [None, 3, 1]


def test_original_columns_of_some_rows_and_of_every_kind_of_catalogue(db, pg):
    db.ingest(Table(GIVEN), "given", id="Name", err="r95", err_level=95)
    with transaction(db._server) as tx:
        given = originals.of(registry.get_catalog(tx, "given"), Notes())
        for ids, expected in ((["b", "it's", "a"], [300, 1500]), ([], [])):
            assert [
                value for batch in original_batches(tx, given, ids) for value in batch["r95"].to_pylist()
            ] == expected
    pg.execute('DROP TABLE catalogs."given$given"')
    assert "given$given is missing" in db.check()["findings"][0]["problem"]
    pg.execute("UPDATE xmatch.catalogs SET options = options - 'reading'")  # as schema 0001's release stored it
    db.merge({"obi": [1], "source_id": ["a"], "ra": [1.0], "dec": [2.0], "err_ellipse_r0": [1.0]}, "deep")
    for name in ("given", "deep"):
        stored, found = db.table(name), db.table(name, "original")
        assert (found.colnames, found.as_array().tolist()) == (stored.colnames, stored.as_array().tolist())

    pg.execute('CREATE TABLE own AS SELECT 5 AS "Key", 1.5::float8 AS "RA", 2.5::float8 AS "Dec", 3::real AS r95')
    found = db.attach("public.own", id="Key", err="r95", err_level=95).table("original")
    assert [dict(row) for row in found] == [{"Key": 5, "RA": 1.5, "Dec": 2.5, "r95": 3}]


def test_rows_are_read_exactly_in_batches(pg, monkeypatch):
    kinds = ["integer", "text", "boolean", "smallint", "bigint", "real", "double precision"]
    columns = [Column(f"c{place}", kind) for place, kind in enumerate(kinds)]
    values = [
        (1, 'é,"\\\n', True, -32768, -(2**63), 0.5, 5e-324),
        (2, "", False, 32767, 2**63 - 1, float("inf"), -0.1),
        (3, None, None, None, None, None, None),
    ]
    table = tables.catalog_table("t")
    tables.create(pg, table, columns, "")
    pg.cursor().executemany("INSERT INTO catalogs.t VALUES (%s, %s, %s, %s, %s, %s, %s)", values[::-1])
    monkeypatch.setattr("xmatch_db.store.batches._CELLS_AT_ONCE", 16)
    batches = list(read_batches(pg, table, columns, ["c0"]))
    assert list(map(len, batches)) == [2, 1]
    assert [tuple(row.values()) for row in pa.Table.from_batches(batches).to_pylist()] == values

    pg.execute("INSERT INTO catalogs.t (c0, c1, c6) SELECT n, repeat('é', n), 'NaN' FROM generate_series(4, 300) AS n")
    values += [(n, "é" * n, None, None, None, None, float("nan")) for n in range(4, 301)]
    monkeypatch.setattr(bulk, "_PAGES_AT_ONCE", 2)
    monkeypatch.setattr(bulk, "_CELLS_AT_ONCE", 400)
    for shelf in (bulk.read_table(pg, table, columns), bulk.read_rows(pg, table, columns)):
        assert len(shelf) > 5
        assert repr(sorted(tuple(row.values()) for batch in shelf for row in batch.to_pylist())) == repr(values)


@pytest.mark.parametrize("join", [None, "inner", "left", "right", "outer", "unmatched"])
def test_a_join_on_our_side_gives_what_the_server_s_does(near, monkeypatch, join):
    wanted = {
        "join": join,
        "with_columns": "left.order, left.source_id" + ", right.*, left.flux" * (join != "unmatched"),
    }
    tables = {}
    for module, unused in (("export", "streamed"), ("export_gathering", "gathered")):
        with monkeypatch.context() as patch:
            patch.setattr(f"xmatch_db.results.{module}.{unused}", None)
            patch.setattr("xmatch_db.core.shelf.MAX_SORTED_ROWS", 0 if unused == "gathered" else 100)
            found = near.table(**wanted)
            tables[unused] = found.pformat(), found.dtype
    assert tables["streamed"] == tables["gathered"]


def test_other_sessions_read_the_catalogues_unless_they_would_have_to_wait(module_db, near, monkeypatch):
    expected, read_table, readers = near.table(with_columns="all").pformat(), bulk.read_table, []
    monkeypatch.setattr("xmatch_db.results.export_gathering._MIN_HELPED_ROWS", 1)
    monkeypatch.setattr(bulk, "read_table", lambda *a: readers.append(threading.current_thread()) or read_table(*a))
    assert near.table(with_columns="all").pformat() == expected
    assert len(readers) == 2 and threading.current_thread() not in readers

    with ThreadPoolExecutor(1) as thread, psycopg.connect(module_db.url()) as editor:
        monkeypatch.setattr("xmatch_db.results.export_gathering.is_worthwhile", lambda *_: True)
        editor.execute("LOCK catalogs.stars")
        exporting = thread.submit(lambda: (near.table(with_columns="all").pformat(), threading.current_thread()))
        until(lambda: len(readers) == 4)
        editor.rollback()
        found, own_thread = exporting.result()
    assert found == expected and readers[2:].count(own_thread) == 1


def test_an_export_of_mostly_right_columns_never_loads_their_positions_under_the_left_ids(db, tmp_path):
    right = {"id": [9], "ra": [1.0], "dec": [1e-4]} | {f"band{n}": [1.0] for n in range(9)}
    run = db.match({"id": [1], "ra": [1.0], "dec": [0.0]}, right, method="nearest", radius=1)
    run.export(tmp_path / "out.csv", with_columns="right.*")
    assert db.ingest(tmp_path / "out.csv").summary["column_mapping"]["id"] == "row numbers"
