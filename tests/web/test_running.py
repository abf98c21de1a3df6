"""The service beside a database that changes, stalls and restarts."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

import xmatch_db
from tests.benchmarks import service as benchmark
from tests.web import serving, world
from tests.web.serving import fetch
from xmatch_db import DatabaseError, web
from xmatch_db.results import browse
from xmatch_db.store import registry


def test_the_command_serves_on_loopback_and_outlives_a_restart(folder):
    db = xmatch_db.connect(folder / "db")
    db.ingest(world.xrays(), "xray")
    with (
        serving.command(folder / "db", "--allow-host", "proxy.example") as (process, url),
        serving.client_of(url) as client,
    ):
        assert url.startswith("http://127.0.0.1:")
        hosts = ("localhost:8000", "[::1]:8000", "Proxy.example", "other.example")
        assert [client.get("health", headers={"host": host}).status_code for host in hosts] == [200, 200, 200, 421]

        db.stop()
        db.list()  # which starts it: every pooled session is now dead, and no request may notice
        assert [fetch(client, "catalogs/xray")["row_count"] for _ in range(10)] == [5] * 10

        db.stop()
        assert client.get("health").status_code == 503
        assert client.get("").status_code == 200
        db.list()
        assert fetch(client, "catalogs/xray")["row_count"] == 5
        assert client.get("health").json() == {"status": "ok"}
    assert process.returncode == 0


def test_clients_get_no_errors_and_no_mixed_results_while_a_run_is_replaced(db):
    with serving.served(db) as client:
        outcome = benchmark.under_replacement(db, str(client.base_url), rows=200, clients=4, replacements=3)
    assert outcome.versions_seen == 4


def test_a_request_that_waits_for_a_replacement_sees_all_of_it(db, db_url, pg):
    db.ingest(world.xrays(), "a")
    with serving.served(db) as client, psycopg.connect(db_url) as writer, ThreadPoolExecutor(1) as pool:
        writer.execute("CREATE TABLE catalogs.new AS SELECT source_id, ra_deg, dec_deg FROM catalogs.a LIMIT 2")
        writer.execute("UPDATE xmatch.catalogs SET columns = jsonb_path_query_array(columns, '$[0 to 2]')")
        writer.execute("DROP TABLE catalogs.a; ALTER TABLE catalogs.new RENAME TO a")
        answer = pool.submit(fetch, client, "catalogs/a/sources")
        while not (answer.done() or pg.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone()):
            pass
        writer.commit()
        assert [len(row) for row in answer.result()["items"]] == [3, 3]


def test_a_request_sees_one_state_though_a_load_commits_beside_it(db):
    db.ingest(world.xrays(), "a")

    def work(tx):
        db.ingest({**world.xrays(), "source_id": list("vwxyz")}, "a", append=True)
        return registry.get_catalog(tx, "a").row_count, len(browse.catalogs.sources(tx, "a", 100, None)["items"])

    with closing(db._snapshots(1, 10)) as snapshots:
        assert snapshots.read(work, "a") == (5, 5)
        assert snapshots.read(lambda tx: registry.get_catalog(tx, "a").row_count, "a") == 10


def test_a_cursor_does_not_lead_into_a_replacement_and_an_old_run_is_not_charted(db):
    db.ingest(world.xrays(), "a")
    db.ingest(world.xrays(), "b")
    db.match("a", "b", name="r", method="nearest", radius=1)
    with serving.served(db) as client:
        cursors = {path: fetch(client, path, limit=1)["next"] for path in ("catalogs/a/sources", "runs/r/tables/pairs")}
        db.ingest(world.xrays(), "a", replace=True)
        found = fetch(client, "runs/r/matches", id="..")
        assert (len(found["candidates"]), found["sources"]) == (1, [])
        assert "out of date" in found["warnings"][0]
        db.match("a", "b", name="r", method="nearest", radius=1, replace=True)
        for path, cursor in cursors.items():
            assert "Start again" in fetch(client, path, 409, cursor=cursor)["error"]


def test_its_sessions_cannot_write_even_as_a_superuser(db):
    with closing(db._snapshots(1, 10)) as snapshots, pytest.raises(DatabaseError, match="read-only transaction"):
        snapshots.read(lambda tx: tx.pg.execute("DELETE FROM xmatch.catalogs"))


def test_a_slow_statement_and_a_locked_table_both_end_in_an_answer(db, db_url, pg):
    db.ingest(world.xrays(), "a")
    with serving.served(db, timeout=0.5, connections=1) as client:
        with psycopg.connect(db_url) as writer:
            writer.execute("LOCK TABLE catalogs.a")
            assert "changing that table" in fetch(client, "catalogs/a/sources", 503)["error"]
        pg.execute("ALTER TABLE catalogs.a RENAME TO b")
        pg.execute("CREATE VIEW catalogs.a AS SELECT b.* FROM catalogs.b, pg_sleep(60)")
        assert "limit of 0.5 s" in fetch(client, "catalogs/a/sources", 504)["error"]
        assert client.get("health").status_code == 200


def test_the_command_explains_what_stops_it(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --host or --port" in cli(f"serve --port {taken.getsockname()[1]}", code=1).stderr
    assert "--max-rows must be" in cli("serve --max-rows 0", code=2).stderr
    monkeypatch.setattr(web, "find_spec", lambda name: None)
    assert "pip install 'xmatch-db[serve]'" in cli("serve", code=1).stderr
