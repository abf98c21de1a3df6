"""Real worker processes: several at once, killed, stopped, cut off, and with fewer rights."""

import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import psutil
import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db
from tests.admin.test_feed import detections
from tests.admin.test_roles import new_site
from tests.needs import need
from tests.promises.older import undo_0003
from tests.queue.site import (
    NEAR,
    SKY,
    archive,
    best,
    cleared_up,
    ended,
    finished,
    job,
    limited,
    locked,
    session,
    submit,
    until,
    value,
    waiting_for,
    working,
)
from tests.servers import local_binaries
from xmatch_db import DatabaseError, UsageError, XmatchError


@pytest.fixture(scope="module")
def site(admin_url):
    with archive(admin_url) as made:
        made.ann.match(SKY["left"], "stars", name="expected", **NEAR)
        yield made


@pytest.fixture
def ann(site):
    return site.sql["ann"]


@contextmanager
def worker(site, *arguments):
    """`xmatch-db worker` as a superuser, once it is taking jobs."""
    words = [sys.executable, "-m", "xmatch_db", "--db", site.urls["root"], "worker", *arguments]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline().startswith("Taking jobs from")
            yield process
        finally:
            process.terminate()
            process.send_signal(signal.SIGCONT)


def published(site, run):
    return value(site.sql["root"], "SELECT count(*) FROM xmatch.feed WHERE event = 'run_published' AND name = %s", run)


def is_gone(site, process_id):
    return not value(site.sql["root"], "SELECT count(*) FROM pg_stat_activity WHERE pid = %s", process_id)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def assert_left_nothing(site, job_id):
    assert cleared_up(site)
    assert [each["name"] for each in site.ann.list() if f"{each['name']}_".startswith(f"job_{job_id}_")] == []
    assert site.owner.check()["findings"] == []


@contextmanager
def held_at(site, moment, **options):
    """Submit a job, hold it at a moment of its work, and give its id and the server process that is waiting."""
    with ExitStack() as stack:
        with ExitStack() as first:
            table = "xmatch.run_tiles" if moment == "matching" else "catalogs.stars"
            reached = (first if moment == "publishing" else stack).enter_context(locked(site, table))
            job_id = submit(site.sql["ann"], **NEAR, **options)
            waiting = reached()
            if moment == "publishing":  # the run's tables are in place, and all but the commit is done
                holder = stack.enter_context(psycopg.connect(site.urls["root"]))
                holder.execute("SELECT FROM xmatch.job_queue WHERE job_id = %s FOR UPDATE", [job_id])
        yield job_id, waiting_for(site, holder) if moment == "publishing" else waiting


def test_twenty_jobs_on_three_workers_equal_the_same_matches_run_directly(site):
    site.ann.ingest(SKY["left"], "stored")
    site.sql["ann"].execute(f"GRANT USAGE ON SCHEMA ann TO {site.users['bob']}; GRANT SELECT ON ann.targets TO PUBLIC")
    asked = [
        *({"method": "nearest", "radius": 1 + each, "find": ("best", "all", "unique")[each % 3]} for each in range(9)),
        *({"method": "counterpart", "errors": "stated", "many_to_one": each} for each in (True, False)),
        {"method": "counterpart"},
        {"method": "counterpart", "where": "left.err_major_arcsec < 1.5"},
        {"method": "bayes"},
        {"method": "bayes", "set": {"threshold_scale": 0.8}},
        {"method": "bayes", "fields": "connected"},
        {"method": "neighbour", "motion": "ignore"},
        {"method": "nearest", "neighbours": 3},
        {"method": "nearest", "radius": "left.err_major_arcsec"},
        {"method": "nearest", "radius": 3, "false_rate": True},
    ]
    root = site.sql["root"]
    with worker(site), worker(site), worker(site):
        with locked(site, "catalogs.stars"):
            ids = [
                submit(site.sql[("ann", "bob")[place % 2]], "stored" if place % 3 == 0 else "ann.targets", **options)
                for place, options in enumerate(asked)
            ]
            until(lambda: value(root, "SELECT count(*) FROM xmatch.jobs WHERE status = 'running'") == 3)
        rows = [ended(root, each) for each in ids]
        assert cleared_up(site)
    assert [(row.error or row.status, row.attempts, published(site, row.run)) for row in rows] == [("done", 1, 1)] * 20
    for row, options in zip(rows, asked, strict=True):
        direct = site.ann.match("stored", "stars", name="direct", replace=True, **options)
        assert best(root, row.run) == best(root, "direct") != [], options
        for other in direct.summary["tables"]:
            one = other.replace("results.direct", f"results.{row.run}")
            assert value(root, f"SELECT count(*) FROM {one}") == value(root, f"SELECT count(*) FROM {other}")
            assert value(root, f"SELECT count(*) FROM (TABLE {one} EXCEPT TABLE {other}) AS t") == 0, (options, other)


@pytest.mark.parametrize("moment", ["planning", "matching", "publishing"])
def test_killing_a_worker_loses_no_job_and_publishes_none_twice(site, ann, moment):
    with worker(site) as first, held_at(site, moment) as (job_id, waiting):
        children = psutil.Process(first.pid).children(recursive=True)
        first.kill()
        until(lambda: is_gone(site, waiting))
        until(lambda: "No worker is running" in job(ann, job_id).progress)
        assert children and until(lambda: not any(map(is_running, children)))
    assert published(site, f"job_{job_id}") == 0
    assert xmatch_db.connect(site.urls["root"]).worker(until_idle=True) == {"done": 1, "failed": 0, "cancelled": 0}
    row = job(ann, job_id)
    assert (row.status, row.attempts, published(site, row.run)) == ("done", 2, 1)
    assert best(ann, row.run) == best(ann, "expected")
    assert cleared_up(site) and site.owner.check()["findings"] == []


def test_a_worker_that_was_taken_for_dead_cannot_publish(site, ann):
    """Its own session is cut while it is frozen, so its job goes on to the end with nobody to stop it."""
    with worker(site) as first:
        with held_at(site, "matching") as (job_id, _):
            first.send_signal(signal.SIGSTOP)
            claim = "SELECT claim, worker_pid FROM xmatch.job_queue WHERE job_id = %s"
            before = site.sql["root"].execute(claim, [job_id]).fetchone()
            site.sql["root"].execute("SELECT pg_terminate_backend(%s)", [before.worker_pid])
            second = ExitStack()
            second.enter_context(working(site.urls["root"]))
            until(lambda: job(ann, job_id).attempts == 2)
        with second:
            row = ended(ann, job_id)
        first.send_signal(signal.SIGCONT)
        assert (row.status, published(site, row.run)) == ("done", 1)
        assert value(ann, "SELECT started_at FROM xmatch.runs WHERE name = %s", row.run) > row.started_at
        assert best(ann, row.run) == best(ann, "expected")
        assert finished(ann, **NEAR).status == "done"  # by the first, which has connected again


def test_a_stopped_worker_queues_its_job_again(site, ann):
    with worker(site) as first, ExitStack() as held:
        job_id, waiting = held.enter_context(held_at(site, "planning"))
        assert until(lambda: job(ann, job_id).progress == "Planning")
        first.terminate()
        assert first.wait() == 130
        until(lambda: is_gone(site, waiting))
    assert (job(ann, job_id).status, job(ann, job_id).attempts) == ("queued", 0)
    with working(site.urls["root"]):
        assert best(ann, ended(ann, job_id).run) == best(ann, "expected")


def test_cancelling_and_the_time_limit_stop_a_running_job(site, ann):
    with working(site.urls["root"]):
        with held_at(site, "matching") as (job_id, waiting):
            assert site.ann.jobs_cancel(job_id)
            until(lambda: is_gone(site, waiting))
        assert_left_nothing(site, job_id)
        with limited(site, max_seconds=3), locked(site, "catalogs.stars"):
            late = finished(ann, **NEAR)
        assert "longer than its limit of 3 s" in late.error
        assert_left_nothing(site, late.job_id)


def test_a_cancellation_that_commits_first_undoes_the_publication(site, ann):
    with working(site.urls["root"]), psycopg.connect(site.urls["ann"]) as canceller:
        with held_at(site, "planning") as (job_id, _):
            assert value(canceller, "SELECT xmatch.cancel(%s)", job_id)
        waiting_for(site, canceller)
        canceller.commit()
        assert_left_nothing(site, job_id)
    assert (job(ann, job_id).status, published(site, f"job_{job_id}")) == ("cancelled", 0)


def test_the_next_worker_clears_up_after_a_job_that_was_cancelled_with_none(site, ann):
    with worker(site) as first, held_at(site, "matching") as (job_id, waiting):
        first.kill()
        until(lambda: is_gone(site, waiting))
    assert site.ann.jobs_cancel(job_id) and site.ann.show(f"job_{job_id}_left")
    assert xmatch_db.connect(site.urls["root"]).worker(until_idle=True)["cancelled"] == 1
    assert_left_nothing(site, job_id)


def test_a_job_that_keeps_dying_fails_and_the_worker_lives_on(site, ann):
    with worker(site) as process:
        with locked(site, "catalogs.stars") as reached:
            job_id = submit(ann, **NEAR)
            for _ in range(3):
                waiting = reached()
                psutil.Process(process.pid).children()[0].kill()
                until(lambda: is_gone(site, waiting))  # noqa: B023
            row = ended(ann, job_id)
        assert (row.status, row.attempts) == ("failed", 3) and "started 3 times" in row.error
        assert finished(ann, **NEAR).status == "done"


def test_a_user_with_nothing_running_goes_first(site, ann):
    with working(site.urls["root"]), ExitStack() as second:
        with held_at(site, "planning"):
            hers, his = submit(ann, **NEAR), submit(site.sql["bob"], "stars", **NEAR)
            second.enter_context(working(site.urls["root"]))
            until(lambda: job(site.sql["bob"], his).status == "running")
            assert job(ann, hers).status == "queued"
        assert cleared_up(site)


def test_jobs_take_attached_tables_master_lists_and_every_index(site, ann, extensions):
    site.sql["root"].execute("CREATE EXTENSION q3c; CREATE EXTENSION pg_sphere")
    bob = site.sql["bob"]
    bob.execute("CREATE TABLE bob.stars AS SELECT source_id::text AS id, ra_deg, dec_deg FROM catalogs.stars")
    site.bob.attach("bob.stars", "attached", index="q3c")
    site.bob.index("stars", "pgsphere")
    site.bob.merge(detections(1, 10.0, 20.0), "masters")
    expected = [(left, str(right)) for left, right, *_ in best(ann, "expected")]
    with working(site.urls["root"]):
        assert [row[:2] for row in best(ann, finished(ann, right="attached", **NEAR).run)] == expected
        by_sphere = finished(ann, **NEAR, index="pgsphere")
        assert [row[:2] for row in best(ann, by_sphere.run)] == [row[:2] for row in best(ann, "expected")]
        ann.execute("CREATE TABLE ann.few AS SELECT gen_random_uuid() AS id, ra_deg, dec_deg FROM catalogs.masters")
        run = finished(ann, "masters", "ann.few", **NEAR).run
        assert value(ann, f"SELECT count(*) FROM ann.few JOIN results.{run}_best ON right_id = id::text") == 2
        ann.execute("TRUNCATE ann.few")
        assert "is empty" in " ".join(finished(ann, "ann.few", **NEAR).warnings)


def test_a_job_of_many_tiles_runs_in_processes_and_on_dask(site, ann):
    import distributed

    ann.execute("""CREATE TABLE ann.many AS SELECT id, 150 + (id % 400 - 200) * 6e-4::float8 AS ra,
                   2 + (id / 400 - 150) * 6e-4::float8 AS dec FROM generate_series(1, 120000) AS id""")
    asked = ("ann.many", "ann.many")
    options = {"method": "nearest", "radius": 2.2, "find": "all"}
    with worker(site, "--workers", "2"):
        local = finished(ann, *asked, **options)
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with worker(site, "--scheduler", cluster.scheduler_address):
            remote = finished(ann, *asked, **options)
        assert cluster.workers[0].state.executed_count > 1
    assert len(best(ann, local.run)) == 120_000 and best(ann, local.run) == best(ann, remote.run)


def test_a_wrong_scheduler_stops_the_worker(site, monkeypatch):
    monkeypatch.setattr("xmatch_db.matching.pipeline.cluster.CONNECT_SECONDS", 0.2)
    with pytest.raises(XmatchError, match="No Dask scheduler answers"):
        site.owner.worker(until_idle=True, scheduler="tcp://127.0.0.1:1")


def test_who_may_run_a_worker_and_what_login_jobs_may_be_given(site, ann):
    with pytest.raises(DatabaseError, match="or a superuser may run one"):
        site.bob.worker(until_idle=True)
    first = submit(ann, **NEAR)
    assert site.owner.worker(until_idle=True)["done"] == 1 and job(ann, first).status == "done"
    site.sql["root"].execute(f"ALTER ROLE {site.users['owner']} NOCREATEROLE")
    try:
        with pytest.raises(DatabaseError, match=r"needs CREATEROLE.*run_as"):
            site.owner.worker(until_idle=True)
        for login, words in (
            ("root", "SUPERUSER"),
            ("owner", "the role pg_database_owner"),
            ("rita", "needs a writer"),
        ):
            with pytest.raises(UsageError, match=words):
                site.owner.worker(until_idle=True, run_as=site.urls[login])
        second = submit(ann, **NEAR)
        assert site.owner.worker(until_idle=True, run_as=site.urls["bob"])["done"] == 1
        assert site.ann.show(job(ann, second).run)["made_by"] == site.users["ann"]
    finally:
        site.sql["root"].execute(f"ALTER ROLE {site.users['owner']} CREATEROLE")


def test_a_job_stays_queued_while_the_server_refuses_its_login(site, ann, caplog):
    with working(site.urls["root"]):
        site.admin.execute(f"ALTER DATABASE {site.prefix} CONNECTION LIMIT 1")  # which a superuser is exempt from
        try:
            job_id = submit(ann, **NEAR)
            until(lambda: "too many connections" in caplog.text)
        finally:
            site.admin.execute(f"ALTER DATABASE {site.prefix} CONNECTION LIMIT -1")
        row = ended(ann, job_id)
    assert (row.status, row.attempts) == ("done", 1)


@pytest.mark.parametrize("upgrader", ["owner", "root"])
def test_writers_can_submit_after_an_upgrade_and_readers_can_dump(admin_url, upgrader):
    with archive(admin_url) as site:
        undo_0003(site.sql["owner"])
        xmatch_db.connect(site.urls[upgrader]).upgrade()
        job_id = submit(site.sql["ann"], **NEAR)
        need(programs := local_binaries(), "the pg_dump of the test server")
        dump = [programs / "pg_dump", "--enable-row-security", "--exclude-schema=ann|bob", "--data-only"]
        for user, sees_the_copy in (("rita", False), ("owner", True)):
            text = subprocess.check_output([*dump, site.urls[user]], text=True, stderr=subprocess.DEVNULL)
            assert (b"unpublished".hex() in text) == sees_the_copy
        site.owner.upgrade()
        assert site.owner.worker(until_idle=True)["done"] == 1
        assert best(site.sql["rita"], job(site.sql["ann"], job_id).run)


def test_with_no_roles_a_job_has_the_rights_of_its_submitter(admin_url):
    with new_site(admin_url, "") as site, session(site.urls["owner"]) as owner:
        site.owner.ingest(SKY["right"], "stars")
        job_id = submit(owner, "stars", method="nearest", radius=20)
        assert xmatch_db.connect(make_conninfo(admin_url, dbname=site.prefix)).worker(until_idle=True)["done"] == 1
        owners = "SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'results'"
        assert owner.execute(owners).fetchall() == [(site.users["owner"],)]
        assert best(owner, job(owner, job_id).run)
