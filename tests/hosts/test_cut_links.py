"""A match across a primary, a replica, a Dask scheduler and three workers, each on a host of its own."""

import os
import subprocess
import sys

import psycopg
import pytest

import xmatch_db
from tests import servers
from tests.faults.commands import until
from tests.hosts import network
from tests.needs import need

WORKERS = ("one", "two", "three")
# Holds each worker as it saves a tile (lock 1), and again when it has written a strip but not committed it (lock 2).
GATE = """
    CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        PERFORM pg_advisory_xact_lock_shared(CASE WHEN NEW.tile LIKE '%-%' THEN 2 ELSE 1 END);
        RETURN NEW;
    END $$;
    CREATE TRIGGER gate BEFORE INSERT ON xmatch.run_tiles FOR EACH ROW EXECUTE FUNCTION gate();
    SELECT pg_advisory_lock(1), pg_advisory_lock(2)
"""
HELD = (
    "SELECT DISTINCT host(client_addr) FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE NOT granted AND objid = %s"
)
START = "import pathlib, sys; from xmatch_db.store.embedded import *; EmbeddedServer(pathlib.Path(sys.argv[1])).start()"


@pytest.fixture
def site():
    need(network.can_make_hosts(), "iproute2, and the right to make network namespaces")
    with network.hosts("head", "primary", "replica", *WORKERS) as hosts, servers.reachable_folder() as folder:
        over_network = f"postgresql://postgres@{hosts['primary'].address}/postgres"
        primary, standby = servers.primary_and_standby(folder, over_network, trusting=network.SUBNET)
        for name, server in (("primary", primary), ("replica", standby)):
            subprocess.run(hosts[name].command(sys.executable, "-c", START, server.folder), check=True)
        yield hosts, primary, standby


def start_cluster(hosts):
    head, dask = hosts["head"], (sys.executable, "-m", "dask")
    impatient = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "20s"}  # by default, five minutes
    head.start(*dask, "scheduler", "--host", head.address, "--no-dashboard", env=impatient)
    scheduler = f"tcp://{head.address}:8786"
    for host in map(hosts.get, WORKERS):
        host.start(*dask, "worker", scheduler, "--host", host.address, "--nthreads=1", "--no-nanny", "--no-dashboard")
    wait = f"import distributed; distributed.Client({scheduler!r}, timeout=120).wait_for_workers({len(WORKERS)}, 120)"
    subprocess.run(head.command(sys.executable, "-c", wait), check=True, timeout=180)
    return scheduler


def rows(db, run):
    return {name: db.table(run, table=name).to_pandas().to_csv() for name in ("counterparts", "astrometry", "best")}


def test_cutting_workers_off_while_they_score_and_write_changes_no_row(site):
    hosts, primary, standby = site
    db = xmatch_db.connect(primary.url)
    sky = db.simulate(left_rows=4000, right_rows=12000, area=0.1)
    db.ingest(sky["left"], "a")
    db.ingest(sky["right"], "b")
    alone = db.match("a", "b", method="counterpart", name="alone", workers=1)

    urls = {name: f"postgresql://postgres@{hosts[name].address}/postgres" for name in ("primary", "replica")}
    line = f"--db {urls['primary']} match a b --method counterpart --name spread --tile-rows 300"
    line += f" --read-from {urls['replica']} --scheduler {start_cluster(hosts)}"
    with psycopg.connect(primary.url, autocommit=True) as pg:
        pg.execute(GATE)
        match = hosts["head"].start(sys.executable, "-m", "xmatch_db", *line.split())
        for lock, worker in ((1, hosts["one"]), (2, hosts["two"])):
            until(lambda: match.poll() is not None or (worker.address,) in pg.execute(HELD, [lock]).fetchall())  # noqa: B023
            assert match.poll() is None
            worker.cut()
            pg.execute("SELECT pg_advisory_unlock(%s)", [lock])
        assert match.wait(300) == 0

    assert rows(db, "spread") == rows(db, "alone")
    assert db.run("spread").counts == alone.counts
    assert db.check()["findings"] == []
    with psycopg.connect(standby.url, autocommit=True) as replica:
        probes = "SELECT sum(idx_scan) FROM pg_stat_user_indexes WHERE relname = 'b'"
        until(lambda: replica.execute(probes).fetchone()[0] >= len(sky["left"]))
