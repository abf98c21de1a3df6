"""A shared database with two writers, a reader and a catalogue, and ways to submit jobs to it and wait for them."""

import threading
import time
from contextlib import ExitStack, contextmanager

import psycopg
from psycopg.conninfo import make_conninfo
from psycopg.rows import namedtuple_row
from psycopg.types.json import Jsonb

import xmatch_db
from tests.admin.test_roles import new_site
from xmatch_db.queue.worker import work
from xmatch_db.store.server import Server

SKY = xmatch_db.simulate(left_rows=120, right_rows=900, area=0.05)
TARGET_COLUMNS = ("source_id", "ra_deg", "dec_deg", "err_major_arcsec", "err_minor_arcsec", "err_pa_deg")
NEAR = {"method": "nearest", "radius": 2}
PATIENCE_SECONDS = 180


@contextmanager
def archive(admin_url):
    """A site with the catalogue `stars`. Its `sql` has a session for each user, and for `root`, a superuser.

    Ann and Bob are writers, each with a private schema, and Ann has the table `ann.targets`. Rita is a reader.
    """
    with new_site(admin_url, "CREATEROLE") as site, ExitStack() as stack:
        site.owner.ingest(SKY["right"], "stars")
        site.owner.roles_create(site.prefix)
        site.urls["root"] = make_conninfo(admin_url, dbname=site.prefix)
        for kind, name in (("writer", "ann"), ("writer", "bob"), ("reader", "rita")):
            site.owner.roles_grant(kind, site.users[name])
        site.sql = {name: stack.enter_context(session(url)) for name, url in site.urls.items()}
        for name in ("ann", "bob"):
            site.sql["root"].execute(f"CREATE SCHEMA {name} AUTHORIZATION {site.users[name]}")
        others = ", ".join(f"{name} float8" for name in TARGET_COLUMNS[1:])
        site.sql["ann"].execute(f"CREATE TABLE ann.targets (target bigint PRIMARY KEY, {others}, remark text)")
        with site.sql["ann"].cursor().copy("COPY ann.targets FROM STDIN") as copy:
            for row in SKY["left"]:
                copy.write_row([*(row[name].item() for name in TARGET_COLUMNS), "unpublished"])
        yield site


def session(url):
    return psycopg.connect(url, autocommit=True, row_factory=namedtuple_row)


@contextmanager
def working(url, **how):
    """Run a worker in a thread during the block."""
    stop, ready = threading.Event(), threading.Event()
    thread = threading.Thread(target=work, args=[Server(url)], kwargs={"stop": stop, "on_ready": ready.set, **how})
    thread.start()
    try:
        until(lambda: ready.is_set() or not thread.is_alive())
        assert ready.is_set()
        yield thread
    finally:
        stop.set()
        thread.join()


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def value(pg, statement, *parameters):
    return pg.execute(statement, parameters or None).fetchone()[0]


def submit(pg, left="ann.targets", right="stars", method="counterpart", name=None, **options):
    return value(pg, "SELECT xmatch.match(%s, %s, %s, %s, %s)", left, right, method, name, Jsonb(options))


def job(pg, job_id):
    return pg.execute("SELECT * FROM xmatch.jobs WHERE job_id = %s", [job_id]).fetchone()


def ended(pg, job_id):
    """A job's row, once it has ended."""
    until(lambda: job(pg, job_id).finished_at)
    return job(pg, job_id)


def finished(pg, *arguments, **options):
    return ended(pg, submit(pg, *arguments, **options))


def cleared_up(site):
    """Wait until no worker has anything left to do, and say that every job's login is gone."""
    root = site.sql["root"]
    until(lambda: not value(root, "SELECT count(*) FROM xmatch.job_queue WHERE claim IS NOT NULL OR status = 'queued'"))
    logins = (
        "SELECT count(*) FROM pg_auth_members WHERE roleid = %s::regrole AND member::regrole::text ~ '^xmatch_job_'"
    )
    return until(lambda: not value(root, logins, f"{site.prefix}_writer"))


def best(pg, run):
    return [tuple(row) for row in pg.execute(f"SELECT * FROM results.{run}_best ORDER BY 1, 2")]


@contextmanager
def limited(site, **limits):
    """Have the owner change some limits during the block."""
    owner = site.sql["owner"]
    before = owner.execute("SELECT * FROM xmatch.job_limits").fetchone()._asdict()
    statement = f"UPDATE xmatch.job_limits SET {', '.join(f'{name} = %({name})s' for name in limits)}"
    owner.execute(statement, limits)
    try:
        yield
    finally:
        owner.execute(statement, before)


@contextmanager
def locked(site, table):
    """Lock a table, so that a job stops when it gets there. Gives a function that waits until one has."""
    with psycopg.connect(site.urls["root"]) as holder:
        holder.execute(f"LOCK {table} IN {'ACCESS EXCLUSIVE' if table.startswith('catalogs') else 'SHARE'} MODE")
        yield lambda: waiting_for(site, holder)


def waiting_for(site, holder):
    """The server process of a session that waits for a lock of `holder`, once there is one."""
    blocked = "SELECT min(pid) FROM pg_stat_activity WHERE %s = ANY(pg_blocking_pids(pid))"
    return until(lambda: value(site.sql["root"], blocked, holder.info.backend_pid))
