"""What only a match can suffer: the death of a worker, and a change to its catalogues."""

import re

import psutil
import pytest

from tests.faults.commands import until
from tests.faults.work import WORK

MATCH = WORK["match"][0]
WITH_WORKERS = MATCH.replace("--workers 1", "--workers 2")
WITH_THREADS = MATCH.replace("--workers 1 ", "")
# A table lock would stop the run's own start, so a trigger holds the workers as they save their tiles.
GATE = """
    CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        PERFORM pg_advisory_xact_lock_shared(1);
        RETURN NEW;
    END $$;
    CREATE TRIGGER gate BEFORE INSERT ON xmatch.run_tiles FOR EACH ROW EXECUTE FUNCTION gate()
"""


def kill_a_worker(command):
    workers = [each for each in psutil.Process(command.pid).children() if "popen_loky" in " ".join(each.cmdline())]
    workers[0].kill()


@pytest.mark.parametrize(
    ("line", "fault", "code", "message"),
    [
        (WITH_WORKERS, kill_a_worker, 1, "Error: A worker process died.*--resume"),
        (WITH_WORKERS, lambda command: command.kill(), -9, ""),
        (WITH_WORKERS, lambda command: command.press_ctrl_c(), 130, "Interrupted"),
        (WITH_THREADS, lambda command: command.press_ctrl_c(), 130, "Interrupted"),
    ],
    ids=["worker killed", "client killed", "Ctrl-C", "Ctrl-C with threads"],
)
def test_no_worker_outlives_a_stopped_match(site, undisturbed, line, fault, code, message):
    before = site.state()
    site.db.sql(GATE)
    with site.stopped(line, "SELECT pg_advisory_xact_lock(1)") as command:
        until(lambda: len(site.sessions("wait_event = 'advisory'")) >= (2 if line == WITH_WORKERS else 1))
        fault(command)
        assert command.finish() == code
        assert re.search(message, command.output)
        until(lambda: not site.sessions())
    assert site.state() == before
    assert [each["status"] for each in site.db.list() if each["name"] == "r"] == ["done", "failed"]
    assert site.run(f"{MATCH} --resume")[0] == 0
    assert site.state() == undisturbed("match")


@pytest.mark.parametrize("then", ["list", "drop r", f"{WITH_THREADS} --resume", WITH_THREADS])
def test_a_kill_after_workers_have_written_publishes_nothing_and_the_next_command_tidies(site, undisturbed, then):
    before = site.state()
    with site.stopped(WITH_WORKERS, "Indexing the results") as command:
        assert site.db.check()["findings"] == []
        command.kill()
        until(lambda: not site.sessions())
    left = site.state()
    assert {name: left[name] for name in before} == before
    assert left.keys() > before.keys()
    assert site.run(then)[0] == 0
    assert not [name for name in site.state() if "$" in name]
    if then.startswith("match"):
        assert site.state() == undisturbed("match")


@pytest.mark.parametrize("line", [WITH_WORKERS, WITH_THREADS])
def test_ctrl_c_while_workers_write_leaves_nothing(site, line):
    before = site.state()
    site.db.sql(GATE.replace("EXECUTE FUNCTION", "WHEN (NEW.tile LIKE '%-%') EXECUTE FUNCTION"))
    with site.stopped(line, "SELECT pg_advisory_xact_lock(1)") as command:
        command.press_ctrl_c()
        assert command.finish() == 130
    assert site.state() == before


@pytest.mark.parametrize(
    ("change", "moment"),
    [(WORK["replace"][0], "Matching tiles 1"), (WORK["append"][0], "Settling"), ("drop a", "Indexing the results")],
)
def test_a_change_to_a_catalogue_waits_for_the_match_and_then_dates_it(site, undisturbed, change, moment):
    with site.stopped(MATCH, moment) as match, site.start(change) as other:
        until(lambda: "Waiting for another command that is using a." in other.output)
        match.go_on()
        assert (match.finish(), other.finish()) == (0, 0)
    assert site.state()["results.r_pairs"] == undisturbed("match")["results.r_pairs"]
    assert "out of date: a changed or went" in site.db.show("r")["warnings"][-1]
    assert site.db.check()["findings"] == []


@pytest.mark.parametrize(
    ("change", "message"),
    [(WORK["replace"][0], "a changed just as the match began"), ("drop a", "There is no catalogue named a")],
)
def test_a_change_between_planning_and_matching_stops_the_match(site, change, message):
    before = site.state()["results.r_pairs"]
    with site.stopped(MATCH, "xmatch_db.matching.run._run") as match:
        assert site.run(change)[0] == 0
        match.go_on()
        assert (match.finish(), message in match.output) == (1, True)
    assert site.state()["results.r_pairs"] == before


def test_an_edit_in_sql_during_a_match_dates_it(site):
    with site.stopped(MATCH, "Matching tiles 1") as match:
        site.db.sql("DELETE FROM catalogs.b WHERE source_id % 2 = 0")
        match.go_on()
        assert match.finish() == 0
    assert "out of date: b changed" in site.db.show("r")["warnings"][-1]
