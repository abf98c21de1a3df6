"""Loading is all or nothing, and keeps every value."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psycopg
import pyarrow as pa
import pytest
from astropy.table import Table

from tests.faults.commands import until
from xmatch_db import InputError, NameTakenError, NotFoundError, UsageError
from xmatch_db.core.columns import CANONICAL, Column
from xmatch_db.store import staging

GOOD = "id,ra,dec,flux\n1,10,20,1.5\n2,11,21,\n"


@pytest.fixture
def write(tmp_path):
    def write(text, name="stars.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def everything(pg):
    relations = (
        "SELECT relname FROM pg_class WHERE relnamespace::regnamespace::text IN ('catalogs', 'results') ORDER BY 1"
    )
    queries = relations, "SELECT * FROM xmatch.catalogs", "SELECT * FROM xmatch.rejects", "SELECT * FROM xmatch.runs"
    return [pg.execute(query).fetchall() for query in queries]


def stored(pg, columns="*", name="stars"):
    return pg.execute(f'SELECT {columns} FROM catalogs."{name}" ORDER BY source_id').fetchall()


@pytest.mark.parametrize("kind", [dict, Table, pd.DataFrame, pa.table])
def test_tables_in_memory(db, pg, kind):
    db.ingest(
        kind({"id": [4611686018427387905, 7], "RA": [-10.0, 360.1], "Dec": [0.0, 1.0], "note": ["é", "x"]}), "stars"
    )
    assert stored(pg) == [(7, pytest.approx(0.1), 1, "x"), (4611686018427387905, 350, 0, "é")]


def test_other_columns_keep_their_types_nulls_units_and_descriptions(db, pg):
    table = Table({"ra": [1.0, 2.0], "dec": [0.0, 0.0]})
    values = {"i2": np.int16(-3), "i4": np.int32(70_000), "f4": np.float32(0.5), "ok": True, "word": 'a\t"b"\n\\N'}
    for name, value in values.items():
        table[name] = np.ma.array([value, value], mask=[False, True])
    table["f4"].unit, table["f4"].description = "mag", "It's bright"
    back = db.ingest(table, "stars").table()
    assert stored(pg, ", ".join(values)) == [tuple(values.values()), (None,) * 5]
    for name, value in values.items():
        assert (back[name].dtype, back[name].tolist()) == (table[name].dtype, [value, None])
    assert (back["f4"].unit, back["ra_deg"].unit) == ("mag", "deg")
    assert pg.execute("SELECT col_description('catalogs.stars'::regclass, 6)").fetchone() == ("It's bright [mag]",)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("3,12,91,1", "row 3, column dec"),
        ("3,,5,1", "row 3, column ra"),
        ("3,twelve,5,1", "row 3, column ra"),
        ("1,12,5,1", "row 3, column id: the id 1 is also in row 1"),
    ],
)
def test_a_bad_row_changes_nothing_unless_it_is_skipped(db, pg, write, row, message):
    db.ingest(write(GOOD), "old")
    before, path = everything(pg), write(f"{GOOD}{row}\n4,13,5,2\n")
    for options in ({"name": "stars"}, {"name": "old", "replace": True}):
        with pytest.raises(InputError, match=f"stars.csv, {message}.*skip_bad_rows=True"):
            db.ingest(path, id="id", **options)
    assert everything(pg) == before

    summary = db.ingest(path, skip_bad_rows=True).summary
    assert (summary["rows_read"], summary["rows_rejected"], summary["row_count"]) == (4, 1, 3)
    assert stored(pg, "source_id, ra_deg") == [(1, 10), (2, 11), (4, 13)]
    assert pg.execute("SELECT catalog, row_number, row_values->>'flux' FROM xmatch.rejects").fetchall() == [
        ("stars", 3, "1")
    ]
    db.ingest(write(GOOD), replace=True)
    assert pg.execute("SELECT * FROM xmatch.rejects").fetchall() == []


def test_an_exact_repeat_of_a_row_with_an_id_is_loaded_once_with_a_note(db, write):
    catalog = db.ingest(write(GOOD + "\n1,10,20,1.5\n"))
    assert catalog.row_count == 2
    assert any("1 row that repeated" in note for note in catalog.summary["notes"])


def test_a_file_without_ids_keeps_its_repeats_but_is_not_added_twice(db, pg, write):
    path = write("ra,dec\n10,20\n11,21\n10,20\n")
    assert db.ingest([path, path], "twice").row_count == 3
    db.ingest(path)
    assert db.ingest(path, append=True).summary["rows_repeated"] == 3
    assert stored(pg) == [(1, 10, 20), (2, 11, 21), (3, 10, 20)]
    db.ingest(write("ra,dec\n10,20\n10,20\n10,20\n"), append=True)
    assert stored(pg, "ra_deg") == [(10,), (11,), (10,), (10,)]


def test_a_name_is_replaced_only_on_request_and_keeps_its_indexes(db, pg, write, index_kind):
    db.ingest(write(GOOD), index=index_kind)
    with pytest.raises(NameTakenError, match="`replace=True` or `append=True`"):
        db.ingest(write("id,ra,dec\n9,1,1\n"))
    assert db.ingest(write("id,ra,dec\n9,1,1\n"), replace=True).summary["indexes"] == [index_kind]
    assert stored(pg) == [(9, 1, 1)]


def test_append_inherits_options_and_widens_columns(db, pg, write):
    db.ingest(write("id,x,y,n,blank\n1,10,20,5,\n"), ra="x", dec="y", err=0.5, area=2)
    more = write("id,y,x,n,blank,new\n2,21,11,0.25,7.5,hi\n1,20,10,5,,\n", "more.csv")
    summary = db.ingest(more, "stars", append=True).summary
    assert stored(pg, "source_id, ra_deg, err_major_arcsec, n, blank, new") == [
        (1, 10, 0.5, 5, None, None),
        (2, 11, 0.5, 0.25, 7.5, "hi"),
    ]
    assert (summary["row_count"], summary["area_deg2"], len(summary["origin"])) == (2, 2, 2)
    db.ingest(write("id,x,y\n3,12,22\n"), append=True, err_radec=(2, 1))
    assert stored(pg, "err_major_arcsec")[2] == (2,)

    before = everything(pg)
    with pytest.raises(InputError, match="the id 1 is also in the catalogue"):
        db.ingest(write("id,x,y,other\n1,0,0,1\n"), append=True)
    with pytest.raises(NotFoundError):
        db.ingest(more, "absent", append=True)
    assert everything(pg) == before


def mixed_rows(first_id, count, **more):
    random = np.random.default_rng(first_id)
    ids, missing = np.arange(first_id, first_id + count), random.random(count) < 0.3
    position = {"id": ids, "ra": random.uniform(10, 10.1, count), "dec": random.uniform(-0.05, 0.05, count)}
    return pa.table(position | {name: pa.array(make(ids), mask=missing) for name, make in more.items()})


@pytest.mark.parametrize(
    ("held_bytes", "memory_bytes"),
    [(0, 10**9), (20_000, 0), (10**9, 10**9), (10**9, 5000)],
    ids=["server sorts", "both", "client sorts", "client sorts on disk"],
)
def test_rows_are_stored_whole_and_in_sky_order_wherever_they_wait(db, pg, monkeypatch, held_bytes, memory_bytes):
    monkeypatch.setattr(staging, "MAX_HELD_BYTES", held_bytes)
    monkeypatch.setattr("xmatch_db.core.shelf.MEMORY_BYTES", memory_bytes)
    monkeypatch.setattr("xmatch_db.core.shelf._ROWS_AT_ONCE", 170)
    parts = [
        mixed_rows(0, 300, word=lambda ids: [f"é{each}" for each in ids], flag=lambda ids: ids % 2 == 0),
        mixed_rows(300, 400, word=lambda ids: ids.astype(str), flux=lambda ids: ids / 4),
    ]
    db.ingest(parts, "stars")
    names = ["id", "ra", "dec", "word", "flag", "flux"]
    expected = [tuple(map(row.get, names)) for part in parts for row in part.to_pylist()]
    assert stored(pg, "source_id, ra_deg, dec_deg, word, flag, flux") == expected
    on_disk = pg.execute("SELECT floor(dec_deg * 120), ra_deg FROM catalogs.stars ORDER BY ctid").fetchall()
    assert on_disk == sorted(on_disk)
    with pytest.raises(InputError, match="the id 299 is also in row 300"):
        db.ingest([parts[0], mixed_rows(299, 400)], "clash", id="id")


def test_the_columns_that_a_file_lacks_count_towards_the_memory_held(db, pg, monkeypatch):
    """Sorting fills them with nulls: here 1,000 × 100 doubles, from a file of 24 kB."""
    monkeypatch.setattr(staging, "MAX_HELD_BYTES", 500_000)
    narrow = pa.record_batch({"source_id": range(1000), "ra_deg": [1.0] * 1000, "dec_deg": [1.0] * 1000})
    columns = [*map(CANONICAL.get, narrow.schema.names), *(Column(f"c{each}") for each in range(100))]
    with pg.transaction():
        staging.Staging(pg, "stars", columns, may_hold=True).add(0, np.arange(1000), narrow)
        assert pg.execute('SELECT count(*) FROM catalogs."stars$staging"').fetchone() == (1000,)


@pytest.mark.parametrize("between", ["nothing", "an edit", "an edit with no trigger", "repeats"])
def test_appending_gives_the_footprint_of_one_load(db, pg, between):
    first, second = mixed_rows(0, 300), mixed_rows(300, 400)
    db.ingest([first[100:] if "edit" in between else first, second], "whole")
    db.ingest(first, "stars")
    if "no trigger" in between:
        pg.execute("ALTER TABLE catalogs.stars DISABLE TRIGGER note_edit")
    if "edit" in between:
        pg.execute("DELETE FROM catalogs.stars WHERE source_id < 100")
    db.ingest([second, first[:50]] if between == "repeats" else second, "stars", append=True)
    query = "SELECT row_count, ranges, occupancy, census FROM xmatch.footprints JOIN xmatch.catalogs ON name = catalog"
    whole, appended = pg.execute(query).fetchall()
    assert appended == whole


def test_an_append_sees_an_edit_that_was_under_way(db, db_url, pg):
    db.ingest({"id": [1, 2], "ra": [10.0, 10.0], "dec": [-40.0, 5.0]}, "whole")
    db.ingest({"id": [1], "ra": [10.0], "dec": [40.0]}, "stars")
    with ThreadPoolExecutor(1) as thread, psycopg.connect(db_url) as editor:
        editor.execute("UPDATE catalogs.stars SET dec_deg = -40")
        append = thread.submit(db.ingest, {"id": [2], "ra": [10.0], "dec": [5.0]}, "stars", append=True)
        waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        until(lambda: append.done() or pg.execute(waiting).rowcount)
    append.result()
    whole, appended = pg.execute("SELECT ranges, occupancy FROM xmatch.footprints").fetchall()
    assert appended == whole


@pytest.mark.parametrize("value", ["NaN", "Infinity", "-Infinity"])
def test_a_nan_that_an_edit_left_stops_a_match_but_no_append(db, pg, write, value):
    db.ingest(write(GOOD), epoch=2016)
    pg.execute("UPDATE catalogs.stars SET epoch_jyear = %s WHERE source_id = 1", [value])
    assert db.ingest(write("id,ra,dec\n3,12,22\n"), append=True).row_count == 3
    with pytest.raises(InputError, match="of stars is NaN or infinite"):
        db.match("stars", "stars", method="nearest", radius=1)
    (finding,) = db.check()["findings"]
    assert finding["problem"] == "a NaN or an infinity as epoch_jyear in 1 row, such as id 1"


def test_several_files_with_no_ids_are_numbered_straight_through(db, pg, write):
    db.ingest([write("ra,dec\n1,0\n2,0\n"), write("ra,dec\n", "empty.csv"), write("dec,ra\n0,3\n", "b.csv")])
    db.ingest(write("ra,dec\n4,0\n"), append=True)
    assert stored(pg, "source_id, ra_deg") == [(1, 1), (2, 2), (3, 3), (4, 4)]


def test_files_that_disagree_are_refused(db):
    def with_flux(values, unit):
        return Table({"id": [len(unit)], "ra": [1.0], "dec": [1.0], "flux": values}, units={"flux": unit})

    with pytest.raises(InputError, match="flux is in Jy for some rows and in mJy"):
        db.ingest([with_flux([1.0], "Jy"), with_flux([1.0], "mJy")], "stars")
    with pytest.raises(InputError, match="too long for a float"):
        db.ingest([with_flux([2**60 + 1], "Jy"), with_flux([0.5], "")], "stars")
    with pytest.raises(InputError, match="no id column, unlike"):
        db.ingest([with_flux([1.0], "Jy"), {"ra": [1.0], "dec": [2.0]}], "stars")


def test_a_dry_run_shows_the_reading_and_stores_nothing(db, pg, write):
    db.ingest(write(GOOD))
    before = everything(pg)
    for options in ({"name": "new"}, {}, {"replace": True}, {"append": True}):
        summary = db.ingest(write("id,ra,dec\n8,1,1\n9,1,99\n"), dry_run=True, skip_bad_rows=True, **options).summary
        assert (summary["rows_stored"], summary["column_mapping"]["position"][:7]) == (1, "ra, dec")
        assert everything(pg) == before


def test_a_declared_area_far_from_the_positions_gets_a_warning(db):
    left = db.simulate(area=0.4)["left"]
    assert db.ingest(left, "right", area=0.45).summary["warnings"] == []
    (warning,) = db.ingest(left, "wrong", area=40).summary["warnings"]
    assert "40 deg², but the positions cover about 0.4" in warning or "about 0.3" in warning


@pytest.mark.parametrize("name", ["order", "BP-RP", 'x"; drop table xmatch.runs; --', "%s {0} $1", "ö" * 100])
def test_any_name_is_safe_and_a_rename_is_reported(db, name):
    catalog = db.ingest({"ra": [1.0, 1.0], "dec": [0.0, 1e-4], name: [name, "b"]}, name)
    assert len(catalog.name.encode()) <= 45
    assert (catalog.name == name) != any(f"stored as {catalog.name}" in note for note in catalog.summary["notes"])
    assert db.table(name).columns[3][0] == name
    assert len(db.match(name, name, method="nearest", radius=1).table()) == 2
    db.drop(name)


def test_a_users_view_stops_a_replacement_and_a_drop(db, pg, write):
    db.ingest(write(GOOD))
    pg.execute("CREATE VIEW bright AS SELECT * FROM catalogs.stars")
    for change in (lambda: db.ingest(write(GOOD), replace=True), lambda: db.drop("stars")):
        with pytest.raises(NameTakenError, match="view bright depends"):
            change()
    assert len(pg.execute("SELECT * FROM bright").fetchall()) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"are": 1}, "Did you mean 'area'"),
        ({"area": -1}, "`area` must be a number above 0"),
        ({"replace": True, "append": True}, "contradict"),
        ({"err": 1, "err_radec": "1,1"}, "give only one"),
        ({"index": "rtree"}, "one of auto, zones"),
    ],
)
def test_bad_options_are_named(db, write, options, message):
    with pytest.raises(UsageError, match=message):
        db.ingest(write(GOOD), **options)
