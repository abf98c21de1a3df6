"""`jobs list` and `jobs cancel` with no worker, and what a worker refuses at its start."""

import json

import psycopg
import pytest

from tests.promises.older import undo_0003
from xmatch_db import DatabaseError

STARS = {"source_id": [1, 2], "ra": [10.0, 10.1], "dec": [5.0, 5.0]}


def test_a_job_with_no_worker_says_so_and_can_be_cancelled(db, pg, cli):
    db.ingest(STARS, "stars")
    assert "You have no jobs" in cli("jobs list").stdout
    told = []
    pg.add_notice_handler(lambda notice: told.append(notice.message_primary))
    assert pg.execute("SELECT xmatch.match('stars', 'catalogs.stars')").fetchone() == (1,)
    assert told == ["No worker is running. Job 1 waits until `xmatch-db worker` is started"]
    assert "No worker is running" in cli("jobs list").stdout
    assert cli("jobs cancel 1").stdout == "Cancelled job 1.\n"
    assert cli("jobs cancel 1").stdout == "Job 1 had ended.\n"
    (listed,) = json.loads(cli("jobs list --json").stdout)
    assert (listed["status"], listed["progress"], listed["right_name"]) == ("cancelled", None, "stars")
    with pytest.raises(psycopg.errors.RaiseException, match="Job 1 was cancelled"):
        pg.execute("CALL xmatch.wait(1)")
    assert "You have no job 2" in cli("jobs cancel 2", code=1).stderr
    assert "whole number" in cli("jobs cancel x", code=2).stderr


def test_a_worker_forgets_jobs_that_ended_long_ago(db, pg, cli):
    db.ingest(STARS, "stars")
    pg.execute("SELECT xmatch.cancel(xmatch.match('stars', 'stars')) FROM generate_series(1, 2)")
    pg.execute("UPDATE xmatch.job_queue SET finished_at = now() - (27 + 2 * job_id) * interval '1 day'")
    assert "0 done, 0 failed" in cli("worker --until-idle").stdout
    assert [job["job_id"] for job in db.jobs_list()] == [1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [("--workers 0", "--workers must be"), ("--workers 2 --scheduler x", "only one"), ("--run-as ann", "takes a URL")],
)
def test_bad_options_stop_a_worker(cli, arguments, words):
    assert words in cli(f"worker --until-idle {arguments}", code=2).stderr


def test_an_older_schema_is_asked_to_upgrade(db, pg):
    undo_0003(pg)
    for verb in (db.jobs_list, lambda: db.jobs_cancel(1), lambda: db.worker(until_idle=True)):
        with pytest.raises(DatabaseError, match="db upgrade"):
            verb()
    assert db.check()["findings"] == []
    db.upgrade()
    assert db.jobs_list() == []
