import multiprocessing
import time

import numpy as np
import psycopg
import pytest

import xmatch_db
from tests.masters.skies import detections, observed, rows, state
from xmatch_db import LimitError
from xmatch_db.science.masters import overlap

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def crowd(obis):
    random = np.random.default_rng(1)
    ra, dec = random.uniform(-0.008, 0.008, (2, 60))
    return [observed(random, obi, ra, dec) for obi in range(obis)]


def start_merge(db_url, tables, **options):
    """A fork, since starting Python takes longer than the merge. Merge once beforehand, so that all is imported."""
    process = multiprocessing.get_context("fork").Process(
        target=lambda: xmatch_db.connect(db_url).merge(tables, "m", **options), daemon=True
    )
    process.start()
    return process


def wait_until_blocked(pg, processes):
    query = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
    while len(pg.execute(query).fetchall()) < len(processes):
        assert all(each.is_alive() for each in processes)
        time.sleep(0.02)


def test_four_processes_end_where_one_does(db, db_url, pg):
    tables = crowd(12)
    db.merge(tables, "alone")
    with psycopg.connect(db_url) as gate:  # holds them all back from making the list, so that they really race
        gate.execute("LOCK xmatch.master_lists")
        processes = [start_merge(db_url, tables[n::4], batch_rows=1) for n in range(4)]
        wait_until_blocked(pg, processes)
    for each in processes:
        each.join()
    assert [each.exitcode for each in processes] == [0] * 4
    found = state(pg, "m")
    assert found == state(pg, "alone")
    assert {link_class for master in found for *_, link_class in master} >= {"C", "H"}


def test_a_killed_merge_leaves_all_the_obis_of_its_transaction_wholly_out(db, db_url, pg):
    tables = crowd(4)
    db.merge(tables[:2], "m")
    before, arriving = state(pg, "m"), [tables[2] | {"obi": tables[1]["obi"]}, tables[3]]
    with psycopg.connect(db_url) as gate:  # stops it after it has replaced the detections and the masters
        gate.execute("LOCK xmatch.master_events IN SHARE MODE")
        process = start_merge(db_url, arriving)
        wait_until_blocked(pg, [process])
        process.kill()
        process.join()
    assert state(pg, "m") == before
    assert rows(pg, "SELECT version FROM xmatch.master_obis") == [{"version": 1}] * 2
    db.merge(arriving, "m")
    db.merge([tables[0], *arriving], "alone")
    assert state(pg, "m") == state(pg, "alone") != before


def test_an_obi_that_fails_takes_its_transaction_with_it_and_leaves_the_earlier_ones(db, pg, monkeypatch):
    sizes = {1: 11, 2: 11, 3: 2, 4: 20}
    tables = [
        detections(obi, *((str(n), n * (1 if obi == 4 else 20), 100 * obi, 9) for n in range(size)))
        for obi, size in sizes.items()
    ]
    held = """SELECT obi::integer, count(detection_id) FROM xmatch.master_obis
              LEFT JOIN xmatch.master_detections USING (obi_id) GROUP BY obi"""
    with monkeypatch.context() as patch, pytest.raises(LimitError):
        patch.setattr(overlap, "MAX_PAIRS", 100)
        db.merge(tables, "m", batch_rows=22)
    assert dict(pg.execute(held).fetchall()) == {1: 11, 2: 11}
    assert db.merge(tables, "m")["obis"] == {"new": 2, "reprocessed": 0, "unchanged": 2, "withdrawn": 0}
    assert dict(pg.execute(held).fetchall()) == sizes
