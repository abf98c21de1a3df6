"""A command that waits for a slow reader, such as pg_dump, says so, and holds up no other reader."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db
from tests.admin.sites import NEAREST, STARS, new_site, open_to_all
from tests.admin.test_feed import detections
from tests.faults.commands import until
from xmatch_db import DatabaseError
from xmatch_db.store.transaction import transaction

OURS = """
    SELECT oid::regclass::text FROM pg_class
    WHERE relkind IN ('r', 'v') AND relnamespace::regnamespace::text IN ('xmatch', 'catalogs', 'results')
"""
# Each change, with the name that it changes and the number of rows there before and after it.
CHANGES = {
    "match": (lambda db: db.match("a", "b", method="nearest", radius=999, find="all"), "a_b", 2, 4),
    "match of a table": (lambda db: db.match(first_star(), "b", **NEAREST), "left_table", 2, 1),
    "replace": (lambda db: db.ingest(first_star(), "a", replace=True), "a", 2, 1),
    "append a column": (lambda db: db.ingest({**STARS, "source_id": [3, 4], "x": [1, 2]}, "a", append=True), "a", 2, 4),
    "attach": (lambda db: db.attach("own", "viewed", replace=True), "viewed", 1, 1),
    "merge a column": (lambda db: db.merge({**detections(2, 20.0), "epoch_jyear": [2020.0]}, "m"), "m", 1, 2),
    "drop a run": (lambda db: db.drop("a_b"), "a_b", 2, None),
    "drop a catalogue": (lambda db: db.drop("a"), "a", 2, None),
    "drop a list": (lambda db: db.drop("m"), "m", 1, None),
    "upgrade": (lambda db: db.upgrade(), "a_b", 2, 2),
}


def first_star():
    return {name: values[:1] for name, values in STARS.items()}


@pytest.fixture(scope="module")
def template(new_database, template):
    with new_database(template) as url:
        db = xmatch_db.connect(url)
        db.ingest(STARS, "a")
        db.ingest(STARS, "b")
        db.match("a", "b", **NEAREST)
        db.match(STARS, "b", **NEAREST)
        db.merge(detections(1, 10.0), "m")
        db.sql("CREATE TABLE own AS SELECT 1 AS source_id, 10::float8 AS ra, 5::float8 AS dec")
        db.attach("own", "viewed", index="zones")
        yield psycopg.conninfo.conninfo_to_dict(url)["dbname"]


@pytest.fixture
def impatient(db_url):
    """A URL whose sessions fail if they are kept waiting."""
    return make_conninfo(db_url, options="-c lock_timeout=20s")


def read_all(session):
    for (relation,) in session.execute(OURS).fetchall():
        session.execute(f"SELECT FROM {relation} LIMIT 0")


@contextmanager
def slow_dump(url):
    with psycopg.connect(url, application_name="pg_dump") as dump:
        read_all(dump)
        yield dump


@pytest.mark.parametrize("change", CHANGES)
def test_readers_go_on_while_a_change_waits_for_a_dump(db, db_url, impatient, caplog, change):
    act, name, before, after = CHANGES[change]
    caplog.set_level("INFO", "xmatch_db")
    with ThreadPoolExecutor(1) as thread:
        with slow_dump(db_url) as dump, psycopg.connect(impatient) as reader:
            changing = thread.submit(act, db)
            until(lambda: changing.done() or "Waiting for" in caplog.text)
            assert not changing.done(), changing.result()
            assert f"Waiting for pg_dump (user {dump.info.user}, process {dump.info.backend_pid}), which" in caplog.text
            read_all(reader)
            assert len(xmatch_db.connect(impatient).table(name)) == before
        changing.result()
    assert name not in [each["name"] for each in db.list()] if after is None else len(db.table(name)) == after
    assert db.check()["findings"] == []


@pytest.mark.parametrize(
    "act", [lambda db: db.release("m"), lambda db: db.index("m", "zones"), lambda db: db.drop("m")]
)
def test_readers_go_on_while_a_change_waits_for_one_of_our_commands(db, impatient, caplog, act):
    caplog.set_level("INFO", "xmatch_db")
    with ThreadPoolExecutor(1) as thread:
        with transaction(db._server) as export:
            export.lock(read=["m"], on_wait=print)
            changing = thread.submit(act, db)
            until(lambda: changing.done() or "Waiting for another command that is using m." in caplog.text)
            assert len(xmatch_db.connect(impatient).table("m")) == 1
            assert not changing.done()
        changing.result()


def test_another_writer_stays_out_while_readers_are_let_in(db, db_url, caplog):
    caplog.set_level("INFO", "xmatch_db")
    with ThreadPoolExecutor(2) as threads:
        with slow_dump(db_url):
            replacing = threads.submit(db.ingest, first_star(), "a", replace=True)
            until(lambda: replacing.done() or "Waiting for pg_dump" in caplog.text)
            appending = threads.submit(db.ingest, {**STARS, "source_id": [3, 4]}, "a", append=True)
            until(lambda: appending.done() or "Waiting for another command" in caplog.text)
        replacing.result(), appending.result()
    assert sorted(db.table("a")["source_id"]) == [1, 3, 4]


def test_the_servers_lock_timeout_limits_the_whole_wait(db, db_url):
    limited = xmatch_db.connect(make_conninfo(db_url, options="-c lock_timeout=500"))
    with slow_dump(db_url), pytest.raises(DatabaseError, match=r"pg_dump .* lock_timeout of 0.5 s, so nothing was"):
        limited.drop("a_b")
    assert len(db.table("a_b")) == 2


def test_a_reader_that_waits_for_us_in_turn_ends_the_wait(db, db_url, caplog):
    caplog.set_level("INFO", "xmatch_db")
    with ThreadPoolExecutor(1) as thread, slow_dump(db_url) as reader:
        replacing = thread.submit(db.ingest, first_star(), "a", replace=True)
        until(lambda: replacing.done() or "Waiting for pg_dump" in caplog.text)
        reader.execute("UPDATE catalogs.a SET dec_deg = 6")
        with pytest.raises(DatabaseError, match="waits for this command in turn"):
            replacing.result()
    assert list(db.table("a")["dec_deg"]) == [6, 6]


def test_readers_go_on_while_the_roles_are_created(admin_url, caplog):
    caplog.set_level("INFO", "xmatch_db")
    with new_site(admin_url, "CREATEROLE") as site, ThreadPoolExecutor(1) as thread:
        site.owner.ingest(STARS, "a")
        with slow_dump(site.urls["owner"]):
            creating = thread.submit(open_to_all, site)
            until(lambda: creating.done() or "Waiting for pg_dump" in caplog.text)
            assert len(site.owner.table("a")) == 2
            assert not creating.done()
        creating.result()
        assert len(site.rita.table("a")) == 2


def test_what_needs_no_exclusive_lock_does_not_wait_for_a_dump(db, db_url, impatient):
    with slow_dump(db_url):
        writer = xmatch_db.connect(impatient)
        writer.ingest({**STARS, "source_id": [3, 4]}, "a", append=True)
        writer.update("a_b")
        writer.merge(detections(2, 20.0), "m")
        writer.release("m")
        writer.match("a", "b", name="new", **NEAREST)
    assert [len(db.table(name)) for name in ("a", "a_b", "m", "new")] == [4, 4, 2, 4]
