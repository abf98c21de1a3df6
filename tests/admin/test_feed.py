import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from xmatch_db import NotFoundError, UsageError

STARS = {"source_id": [1, 2], "ra": [10.0, 10.1], "dec": [5.0, 5.0]}


def detections(obi, *ra_deg):
    count = len(ra_deg)
    return {"obi": [obi] * count, "source_id": list(range(count)), "ra": list(ra_deg), "dec": [0.0] * count} | {
        "err_ellipse_r0": [1.0] * count,
        "err_ellipse_r1": [1.0] * count,
        "err_ellipse_ang": [0.0] * count,
    }


def happened(db, after=0):
    return [(event["event"], event["name"]) for event in db.feed(after)]


def note(connection, name):
    connection.execute("SELECT xmatch.feed_note(%s, 'catalog_loaded')", [name])


def test_loads_runs_and_drops_are_events_and_a_replacement_is_no_drop(db):
    db.ingest(STARS, "a")
    db.ingest(STARS, "a", replace=True)
    db.ingest({"source_id": [3], "ra": [11.0], "dec": [5.0]}, "a", append=True)
    db.ingest(STARS, "b")
    for radius in (1, 2):
        db.match("a", "b", method="nearest", radius=radius, name="r", replace=True)
    db.drop("r")
    db.drop("b")
    assert happened(db) == [
        *[("catalog_loaded", "a")] * 3,
        ("catalog_loaded", "b"),
        *[("run_published", "r")] * 2,
        ("run_dropped", "r"),
        ("catalog_dropped", "b"),
    ]
    events = list(db.feed())
    assert [event["details"]["row_count"] for event in events[:3]] == [2, 2, 3]
    assert events[2]["details"] == {"row_count": 3, "revision": db.sql("SELECT revision FROM xmatch.catalogs")[0][0]}
    assert events[5]["details"] == {"run_id": "2", "method": "nearest", "catalogs": ["a", "b"], "matches": 2}


def test_work_that_changes_no_row_is_no_event(db, pg):
    db.ingest(STARS, "a")
    db.ingest(STARS, "b", dry_run=True)
    db.ingest(STARS, "a", append=True)
    with pg.transaction(force_rollback=True):
        pg.execute("DELETE FROM catalogs.a")
    assert happened(db) == [("catalog_loaded", "a")]
    assert pg.execute("SELECT * FROM xmatch.feed_pending").fetchall() == []


def test_the_feed_follows_the_life_of_masters(db, pg):
    db.merge(detections(1, 10.0, 20.0), "x")
    db.merge(detections(2, 10.0001), "x")
    db.release("x")
    db.withdraw("x", 1)
    kept, lost = (event["master_id"] for event in list(db.feed())[1:3])
    assert pg.execute("SELECT master_id FROM xmatch.master_sources").fetchall() == [(kept,)]
    db.drop("x", force=True)
    assert [(event["event"], event["master_id"]) for event in db.feed()] == [
        ("list_created", None),
        ("master_created", kept),
        ("master_created", lost),
        ("master_changed", kept),
        ("list_released", None),
        ("master_changed", kept),
        ("master_retired", lost),
        ("list_dropped", None),
    ]
    assert list(db.feed())[6]["details"] == {"name": "CXO J012000.0+000000"}


def test_a_writer_that_began_first_and_commits_last_is_not_missed(db, db_url, pg):
    db.ingest(STARS, "slow")
    with psycopg.connect(db_url) as slow:
        slow.execute("UPDATE catalogs.slow SET dec_deg = 6")
        db.ingest(STARS, "quick")  # neither waits for the open transaction, nor is held back by it
        seen = list(db.feed())
        assert [event["name"] for event in seen] == ["slow", "quick"]
    assert happened(db, seen[-1]["position"]) == [("catalog_loaded", "slow")]


def test_positions_become_visible_in_order_even_if_a_commit_stalls(db, db_url, pg):
    with psycopg.connect(db_url) as stalled, ThreadPoolExecutor(1) as pool:
        note(stalled, "first")
        stalled.execute("SET CONSTRAINTS ALL IMMEDIATE")  # it has its position, and has not committed
        second = pool.submit(note, pg, "second")
        while not (second.done() or stalled.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone()):
            pass
        assert happened(db) == []
        stalled.commit()
        second.result()
    assert [name for _, name in happened(db)] == ["first", "second"]


def test_a_commit_that_waits_for_a_row_does_not_hold_the_feed(db, db_url, pg):
    """Were the lock taken before the other deferred checks, these two would deadlock."""
    pg.execute("CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1)")
    pg.execute("CREATE TABLE child (id int REFERENCES parent DEFERRABLE INITIALLY DEFERRED)")
    with psycopg.connect(db_url) as waiter, psycopg.connect(db_url) as holder, ThreadPoolExecutor(1) as pool:
        note(waiter, "waiter")
        waiter.execute("INSERT INTO child VALUES (1)")
        holder.execute("SELECT FROM parent FOR UPDATE")
        note(holder, "holder")
        committed = pool.submit(waiter.commit)
        while not pg.execute("SELECT pg_blocking_pids(%s)", [waiter.info.backend_pid]).fetchone()[0]:
            pass
        holder.commit()
        committed.result()
    assert [name for _, name in happened(db)] == ["holder", "waiter"]


def test_a_consumer_beside_many_writers_sees_every_commit_once(db, db_url, pg):
    def write(writer):
        chance, kept = random.Random(writer), []
        with psycopg.connect(db_url) as connection:
            for number in range(40):
                note(connection, f"{writer}.{number}")
                connection.execute("SELECT pg_sleep(%s)", [chance.uniform(0, 0.004)])
                if chance.random() < 0.2:
                    connection.rollback()
                else:
                    connection.commit()
                    kept.append(f"{writer}.{number}")
        return kept

    seen, position, finished = [], 0, False
    with ThreadPoolExecutor(6) as pool:
        writers = [pool.submit(write, writer) for writer in range(6)]
        while not finished:
            finished = all(writer.done() for writer in writers)
            rows = pg.execute("SELECT position, name FROM xmatch.feed WHERE position > %s ORDER BY 1", [position])
            for position, name in rows:  # noqa: B007
                seen.append(name)
    assert sorted(seen) == sorted(name for writer in writers for name in writer.result())


def test_a_commit_notifies_its_last_position(db, pg):
    pg.execute("LISTEN xmatch_feed")
    db.ingest(STARS, "a")
    (notice,) = pg.notifies(timeout=10, stop_after=1)
    assert [int(notice.payload)] == [event["position"] for event in db.feed()]


def test_following_waits_for_later_commits(db, pg):
    note(pg, "before")
    events = db.feed(follow=True, limit=2)
    assert next(events)["name"] == "before"
    threading.Timer(0.1, note, [pg, "after"]).start()
    assert [event["name"] for event in events] == ["after"]


def test_a_position_from_elsewhere_is_refused(db, pg):
    note(pg, "a")
    assert list(db.feed(1)) == []
    with pytest.raises(NotFoundError, match="ends at position 1, before 2"):
        list(db.feed(2))
    with pytest.raises(UsageError, match="`after`"):
        db.feed(-1)


def test_the_command_prints_an_event_a_line(db, cli):
    for name in "abc":
        db.ingest(STARS, name)
    assert [line.split()[2:4] for line in cli("feed --after 2").stdout.splitlines()] == [["catalog_loaded", "c"]]
    lines = cli("feed --limit 2 --json").stdout.splitlines()
    assert [(event["position"], event["name"]) for event in map(json.loads, lines)] == [(1, "a"), (2, "b")]
