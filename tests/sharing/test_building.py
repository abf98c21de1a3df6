"""A catalogue that other sessions build for a match is the one that a single transaction would have made."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest
from astropy.table import Table

import xmatch_db
from tests.faults.commands import until
from xmatch_db import InputError, LimitError
from xmatch_db.store import building

NEAREST = {"method": "nearest", "radius": 2}


@pytest.fixture(autouse=True)
def built(monkeypatch):
    """The names of the catalogues that were given to a builder, which takes tables of any size."""
    names, start = [], building.Builder.start
    monkeypatch.setattr(building, "MIN_ROWS", 1)
    monkeypatch.setattr(
        building.Builder,
        "start",
        lambda self, pg, new, *a, **k: names.append(new.name) or start(self, pg, new, *a, **k),
    )
    return names


@pytest.fixture
def db(db_url):
    return as_embedded(xmatch_db.connect(db_url))


def as_embedded(database):
    """The test server has the extensions, and is far quicker to have than a new embedded one."""
    database._server.embedded = SimpleNamespace(is_ours_if_running=True)
    return database


@pytest.fixture
def files(tmp_path):
    """Two files. The right one has text ids, and RA in a form that its side table must keep."""
    sky = xmatch_db.simulate(left_rows=200, right_rows=500)
    right = sky["right"]
    right["source_id"] = [f"s{number}" for number in right["source_id"]]
    right["ra_deg"] -= 360
    for side in ("left", "right"):
        Table(sky[side].as_array()).write(tmp_path / f"{side}.fits")
    return tmp_path / "left.fits", tmp_path / "right.fits"


def stored(pg):
    """Every relation in the schema catalogs, with its rows in their order on disk, and all that describes it."""
    queries = [
        """SELECT relname, reloptions, relacl::text, relowner, obj_description(oid, 'pg_class'),
                  ARRAY(SELECT (attname, atttypid, attcollation, attnotnull, col_description(attrelid, attnum))::text
                        FROM pg_attribute WHERE attrelid = pg_class.oid ORDER BY attnum)
           FROM pg_class WHERE relnamespace = 'catalogs'::regnamespace AND relkind = 'r'""",
        "SELECT indexdef FROM pg_indexes WHERE schemaname = 'catalogs'",
        "SELECT conname FROM pg_constraint WHERE connamespace = 'catalogs'::regnamespace AND contype = 'p'",
        "SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid::regclass::text ~ '^catalogs'",
        "SELECT tablename, attname FROM pg_stats WHERE schemaname = 'catalogs'",
        "SELECT name, row_count, area_deg2, indexes, columns FROM xmatch.catalogs",
        "SELECT catalog, census, ranges, occupancy FROM xmatch.footprints",
    ]
    found = [sorted(re.sub(r"\$[0-9a-f]{6}\b", "", repr(row)) for row in pg.execute(each)) for each in queries]
    names = pg.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'catalogs' ORDER BY 1").fetchall()
    return found, {name: pg.execute(f'SELECT * FROM catalogs."{name}" ORDER BY ctid').fetchall() for (name,) in names}


def test_the_tables_and_the_run_are_those_of_one_session(db, pg, files, index_kind, built):
    run = db.match(*files, index=index_kind, **NEAREST)  # which also creates the index's extension
    aside, pairs = stored(pg), run.table().pformat()
    assert built == ["left", "right"] and set(aside[1]) == {"left", "right", "right$given"}
    assert db.check()["findings"] == []
    for workers in (1, None):  # the second time, the builder's sessions see the extension
        for name in ("left_right", "left", "right"):
            db.drop(name)
        assert db.match(*files, index=index_kind, workers=workers, **NEAREST).table().pformat() == pairs
        assert stored(pg) == aside
    assert built == ["left", "right"] * 2


def test_a_changed_file_replaces_its_catalogue_unless_the_match_fails(db, pg, files, built):
    db.match(*files, **NEAREST)
    before, table = stored(pg), Table.read(files[0])
    table[:150]["source_id", "ra_deg", "dec_deg"].write(files[0], overwrite=True)
    with pytest.raises(InputError, match="no position errors"):  # found in planning, after the table was taken over
        db.match(*files, method="bayes")
    assert stored(pg) == before and built == ["left", "right", "left"]
    db.match(*files, **NEAREST)
    assert pg.execute("SELECT count(*) FROM catalogs.left").fetchone() == (150,)
    assert db.check()["findings"] == []


def test_a_bad_second_file_leaves_nothing_of_the_first(db, pg, files, built):
    table = Table.read(files[1])
    table["dec_deg"][7] = 91
    table.write(files[1], overwrite=True)
    with pytest.raises(InputError, match="row 8"):
        db.match(*files, **NEAREST)
    assert built == ["left"] and stored(pg)[1] == {}


def test_rows_that_repeat_an_id_are_left_to_the_transaction(db, files, built):
    table = Table.read(files[0])
    table[[*range(200), 3]].write(files[0], overwrite=True)
    run = db.match(*files, **NEAREST)
    assert built == ["right"] and run.counts["left_sources"] == 200


def test_files_do_not_pile_up_in_memory_before_a_slow_server(db_url, files, built, monkeypatch):
    fill, filled, held = building._fill, [], []
    monkeypatch.setattr(building, "_fill", lambda *a: (time.sleep(1), fill(*a), filled.append(a[0].name)))
    watched = as_embedded(xmatch_db.connect(db_url, on_progress=lambda *_: held.append(len(built) - len(filled))))
    watched.match(*files, Table.read(files[1]), method="counterpart")
    assert len(built) == 3 and max(held) == 1


def test_an_error_in_a_builder_s_session_reaches_the_user(db, pg, files):
    wide = {"ra": [1.0], "dec": [2.0]} | {f"c{place}": np.ones(1) / 3 for place in range(1100)}
    with pytest.raises(LimitError, match="8,000 bytes"):
        db.match(wide, files[1], **NEAREST)
    assert stored(pg)[1] == {}


def test_only_a_table_whose_command_is_gone_counts_as_abandoned(db_url, db, pg, files):
    seen = []

    def look(label, *_):
        if label == "Planning":  # the tables are committed, and the transaction that renamed them is not
            with psycopg.connect(db_url) as other:
                working = other.execute("SELECT count(*) FROM pg_tables WHERE tablename LIKE '%$w$%'").fetchone()[0]
                seen.append((working, building.abandoned(other), db.list()))

    as_embedded(xmatch_db.connect(db_url, on_progress=look)).match(*files, **NEAREST)
    assert seen == [(2, [], [])]
    for remove in (db.list, lambda: db.match(Table.read(files[0]), "right", **NEAREST)):
        pg.execute('CREATE TABLE catalogs."gaia$w$1f0c9a" ()')
        (finding,) = db.check()["findings"]
        assert "gaia$w$1f0c9a" in str(finding) and "killed" in str(finding)
        remove()
        assert db.check()["findings"] == []


def test_readers_go_on_while_the_tables_wait_for_a_dump(db, db_url, files, caplog):
    caplog.set_level("INFO", "xmatch_db")
    db.match(*files, **NEAREST)
    for path in files:
        Table.read(path)[:150].write(path, overwrite=True)
    with ThreadPoolExecutor(1) as thread:
        with psycopg.connect(db_url, application_name="pg_dump") as dump:
            dump.execute('SELECT FROM catalogs."right"')
            matching = thread.submit(db.match, *files, **NEAREST)
            until(lambda: matching.done() or "Waiting for pg_dump" in caplog.text)
            with psycopg.connect(db_url, autocommit=True, options="-c lock_timeout=20s") as reader:
                names = reader.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'catalogs'").fetchall()
                sizes = [reader.execute(f'SELECT count(*) FROM catalogs."{name}"').fetchone()[0] for (name,) in names]
            assert sorted(sizes) == [150, 150, 200, 500, 500] and not matching.done()
        assert matching.result().counts["right_sources"] == 150


def test_another_server_loads_in_one_transaction(db_url, files, built):
    assert xmatch_db.connect(db_url).match(*files, **NEAREST).counts["matches"] > 100 and built == []
