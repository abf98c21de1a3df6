"""Work on a real Dask cluster and a real streaming replica, and work that is killed midway."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db
from tests import servers
from tests.faults.commands import Command
from tests.matching.pipeline import archive
from xmatch_db import DatabaseError, InputError, NotFoundError, XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.matching.pipeline.cluster import dask_workers
from xmatch_db.matching.pipeline.tiles import TileTask
from xmatch_db.store.snapshots import Source

TILE_ROWS = 200
HOLD_AFTER_TILES = 3
# Makes the workers wait, on a lock that the test holds, once a few tiles are stored.
GATE = f"""
    CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF (SELECT count(*) FROM xmatch.run_tiles) >= {HOLD_AFTER_TILES} THEN
            PERFORM pg_advisory_xact_lock_shared(1);
        END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER gate BEFORE INSERT ON xmatch.run_tiles FOR EACH ROW EXECUTE FUNCTION gate();
    SELECT pg_advisory_lock(1)
"""


def loaded(db):
    """The rows of a match in one process."""
    sky = db.simulate(left_rows=2000, right_rows=6000, area=0.1)
    db.ingest(sky["left"], "a")
    db.ingest(sky["right"], "b")
    return rows(db.match("a", "b", name="plain", workers=1))


def rows(run):
    return run.table("candidates").to_pandas().to_csv()


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def held(pg):
    waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'"
    return pg.execute(waiting).fetchone()[0]


@pytest.fixture
def killed(db, db_url, pg):
    """The rows to expect, after a run `a_b` was killed with some of its tiles stored."""
    expected = loaded(db)
    pg.execute(GATE)
    command = [sys.executable, "-m", "xmatch_db", "--db", db_url, "match", "a", "b", "--tile-rows", str(TILE_ROWS)]
    with subprocess.Popen([*command, "--workers", "1"]) as process:
        until(lambda: held(pg))
        assert db.show("a_b")["status"] == "running"
        process.kill()
    pg.execute("SELECT pg_advisory_unlock(1)")
    until(lambda: db.show("a_b")["status"] == "failed")
    return expected


def test_a_killed_run_resumes_from_its_finished_tiles(db, pg, killed):
    with pytest.raises(InputError, match="other catalogues, options"):
        db.match("a", "b", tile_rows=TILE_ROWS, resume=True, motion="ignore")
    stored = pg.execute("SELECT count(*) FROM xmatch.run_tiles").fetchone()[0]
    run = db.match("a", "b", tile_rows=TILE_ROWS, resume=True, workers=1)
    assert stored >= HOLD_AFTER_TILES
    assert f"Resumed with {stored} of 1" in " ".join(run.summary["notes"])
    assert rows(run) == killed
    assert pg.execute("SELECT count(*) FROM xmatch.run_tiles").fetchone() == (0,)
    with pytest.raises(NotFoundError, match="no unfinished run"):
        db.match("a", "b", resume=True)


def test_a_run_does_not_resume_once_a_catalogue_has_changed(db, pg, killed):
    db.ingest({"source_id": [0], "ra": [1.0], "dec": [1.0]}, "b", append=True, err=1)
    with pytest.raises(InputError, match="b has changed since"):
        db.match("a", "b", tile_rows=TILE_ROWS, resume=True)
    db.drop("a_b")
    assert pg.execute("SELECT count(*) FROM xmatch.run_tiles").fetchone() == (0,)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_rows(db, pg):
    import distributed

    expected = loaded(db)
    pg.execute(GATE)
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**layout) as cluster, ThreadPoolExecutor(1) as background:
        running = background.submit(db.match, "a", "b", tile_rows=TILE_ROWS, scheduler=cluster.scheduler_address)
        try:
            until(lambda: running.done() or held(pg) == 2)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
        finally:
            pg.execute("SELECT pg_advisory_unlock(1)")
        run = running.result()
    assert rows(run) == expected
    assert "scheduler" not in run.summary["parameters"]


def test_dask_workers_let_go_of_each_result_that_was_read(monkeypatch):
    import distributed

    monkeypatch.setattr("xmatch_db.matching.pipeline.cluster.run_task", lambda task, version: task)
    layout = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**layout) as cluster, dask_workers(cluster.scheduler_address, Notes()) as run:
        results = run([1, 2, 3])
        read = [next(results) for _ in range(3)]
        until(lambda: len(cluster.scheduler.tasks) == 1)
        assert sorted([*read, *results]) == [1, 2, 3]


def test_a_bad_scheduler_address_is_refused(db):
    with pytest.raises(XmatchError, match="No Dask scheduler answers at nonsense://"):
        db.match("a", "b", scheduler="nonsense://")


def test_a_task_shows_no_password():
    assert "secret" not in repr(TileTask("password=secret", Source("password=secret"), 1, [], list, (0, 1)))


@pytest.fixture(scope="module")
def replicated():
    """A primary and its streaming standby."""
    with servers.reachable_folder() as folder:
        primary, standby = servers.primary_and_standby(folder)
        primary.start()
        standby.start()
        yield primary, standby


def test_cone_joins_come_from_a_replica_once_it_has_caught_up(replicated, monkeypatch):
    primary, standby = replicated
    db, url = xmatch_db.connect(primary.url), make_conninfo(standby.url, password="hunter2")
    with psycopg.connect(standby.url, autocommit=True) as replica:
        replica.execute("SELECT pg_wal_replay_pause()")
        expected = loaded(db)
        with monkeypatch.context() as patch, pytest.raises(DatabaseError, match="is not catching up") as refusal:
            patch.setattr("xmatch_db.store.replicas.STALLED_SECONDS", 0.3)
            db.match("a", "b", read_from=url)
        replica.execute("SELECT pg_wal_replay_resume()")

        assert rows(db.match("a", "b", read_from=[url], tile_rows=1000, workers=1)) == expected
        entries = "SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relname = 'b'"
        until(lambda: replica.execute(entries).fetchone()[0] >= 2000)
    assert "hunter2" not in str(refusal.value) + str(db.sql("SELECT runs::text FROM xmatch.runs")[0][0])


def test_a_replica_serves_though_its_default_isolation_is_one_that_it_refuses(replicated):
    primary, standby = replicated
    db, url = (
        xmatch_db.connect(primary.url),
        make_conninfo(standby.url, options="-c default_transaction_isolation=serializable"),
    )
    db.ingest({"ra": [1.0, 1.0], "dec": [1.0, 1.0001]}, "twins")
    assert db.match("twins", "twins", method="nearest", radius=1, read_from=url).counts["matches"] == 2


def test_ctrl_c_stops_a_cone_join_on_a_replica(replicated):
    primary, standby = replicated
    db, sources = xmatch_db.connect(primary.url), {"ra": [1.0] * 4, "dec": [1.0, 2.0, 3.0, 4.0]}
    db.ingest(sources, "held")
    line = "match held held --method nearest --radius 1 --tile-rows 2 --read-from"
    with (
        Command(primary.url, *line.split(), standby.url, pause_at="Matching tiles") as command,
        psycopg.connect(primary.url) as gate,
        psycopg.connect(standby.url, autocommit=True) as replica,
    ):
        command.wait_for_pause()
        gate.execute("LOCK catalogs.held; SELECT pg_switch_wal()")  # which the standby then takes too
        locks = "SELECT FROM pg_locks WHERE relation = 'catalogs.held'::regclass AND granted = %s"
        until(lambda: replica.execute(locks, [True]).rowcount)
        command.go_on()
        until(lambda: replica.execute(locks, [False]).rowcount)
        command.press_ctrl_c()
        until(lambda: not command.is_alive)
        assert command.finish() == 130


def test_a_replica_shows_every_tile_one_state_of_an_attached_table(replicated):
    primary, standby = replicated
    db = xmatch_db.connect(primary.url)
    with psycopg.connect(primary.url, autocommit=True) as pg, psycopg.connect(standby.url, autocommit=True) as replica:

        def change(statement):
            pg.execute(statement)
            (position,) = pg.execute("SELECT pg_current_wal_lsn()").fetchone()
            until(lambda: replica.execute("SELECT pg_last_wal_replay_lsn() >= %s", [position]).fetchone()[0])

        archive.make_archive(db, pg)
        moved = {"Matching tiles": lambda: change("UPDATE stars SET ra = ra + 1")}
        assert archive.pairs_of(archive.matched(db, moved, read_from=[standby.url] * 2, workers=1)) == archive.ROWS
        with pytest.raises(InputError, match="stars changed during the match"):
            archive.matched(db, {"Matching tiles": lambda: change("TRUNCATE stars")}, read_from=standby.url, workers=1)

        db.drop("stars")
        db.ingest({"source_id": [0], "ra": [10.0], "dec": [0.0]}, "stars")
        edited = {"Matching tiles": lambda: change("DELETE FROM catalogs.stars")}
        with pytest.raises(InputError, match="stars changed during the match"):
            archive.matched(db, edited, read_from=standby.url, workers=1)


def test_a_replica_of_something_else_is_refused(replicated, db):
    primary, standby = replicated
    with pytest.raises(DatabaseError, match="not a standby"):
        db.match("a", "b", read_from=primary.url)
    with psycopg.connect(primary.url, autocommit=True) as admin:
        admin.execute("CREATE DATABASE other")
    source = {"ra": [1.0], "dec": [1.0]}
    with pytest.raises(DatabaseError, match="holds other catalogues"):
        other = xmatch_db.connect(make_conninfo(primary.url, dbname="other"))
        other.match(source, source, method="nearest", radius=1, read_from=standby.url)
