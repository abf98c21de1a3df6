"""A run sees one state of its tables or fails, whatever happens to them while it works."""

import pytest

from tests.matching.pipeline.archive import ROWS, make_archive, matched, pairs_of
from xmatch_db import InputError
from xmatch_db.store import snapshots

MOVE = "UPDATE stars SET ra = ra + 1"
RELOAD = "CREATE TEMP TABLE kept AS TABLE stars; TRUNCATE stars; INSERT INTO stars SELECT * FROM kept WHERE id % 2 = 0"


@pytest.mark.parametrize("workers", [1, None, 2], ids=["alone", "threads", "processes"])
@pytest.mark.parametrize("moment", ["Planning", "Matching tiles"])
def test_rows_that_change_during_a_run_do_not_change_its_pairs(db, pg, workers, moment):
    make_archive(db, pg)
    assert pairs_of(matched(db, {moment: lambda: pg.execute(MOVE)}, workers=workers)) == ROWS


@pytest.mark.parametrize(
    ("layout", "change"),
    [
        ("plain", RELOAD),
        ("partitioned", "TRUNCATE stars_north"),
        ("partitioned", "ALTER TABLE stars DETACH PARTITION stars_north"),
        ("plain", "ALTER TABLE stars ADD COLUMN luck float8 DEFAULT random()"),
    ],
    ids=["reloaded", "partition emptied", "partition detached", "rewritten"],
)
def test_a_change_that_no_snapshot_hides_fails_the_run_and_need_not_wait_for_it(db, pg, layout, change):
    make_archive(db, pg, layout)
    matched(db, {})
    pg.execute("SET lock_timeout = '20s'")
    with pytest.raises(InputError, match=r"stars changed during the match.*Nothing was published"):
        matched(db, {"Matching tiles": lambda: pg.execute(change)}, workers=1)
    assert pg.execute("SELECT count(*) FROM results.r_pairs").fetchone() == (len(ROWS),)


@pytest.mark.parametrize("workers", [1, None])
def test_an_edit_of_a_loaded_catalogue_does_not_reach_a_run_under_way(db, pg, workers):
    make_archive(db, pg)
    edit = {"Matching tiles": lambda: pg.execute("DELETE FROM catalogs.mine")}
    assert pairs_of(matched(db, edit, workers=workers)) == ROWS


def test_resume_reuses_no_tile_that_was_read_while_the_table_was_reloaded(db, pg):
    """The table ends with the rows that it began with, so its revision stays. The old snapshot saw it empty."""
    make_archive(db, pg)
    same_again = "CREATE TEMP TABLE kept AS TABLE stars; TRUNCATE stars; INSERT INTO stars TABLE kept"
    with pytest.raises(InputError, match="stars changed during the match"):
        matched(db, {"Matching tiles": lambda: pg.execute(same_again)}, workers=1)
    assert pairs_of(matched(db, {}, workers=1, resume=True)) == ROWS


def test_the_session_that_keeps_the_snapshot_holds_no_lock_on_a_table(db, pg):
    """Whoever waited for such a lock would hold up the match's other sessions, and PostgreSQL would see no deadlock."""
    make_archive(db, pg)
    held = """SELECT relation::regclass::text FROM pg_locks JOIN pg_database ON pg_database.oid = database
              WHERE datname = current_database() AND locktype = 'relation' AND pid <> pg_backend_pid()
                AND pid IN (SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend')"""
    found = []
    matched(db, {"Matching tiles": lambda: found.extend(pg.execute(held))}, workers=1)
    assert found == []


def test_a_live_table_may_be_measured_by_another_match_just_as_this_one_begins(db, pg, monkeypatch):
    make_archive(db, pg)
    frozen = snapshots.frozen

    def after_another(server):
        pg.execute("DELETE FROM stars WHERE id = 0")
        db.refresh("stars")
        return frozen(server)

    monkeypatch.setattr(snapshots, "frozen", after_another)
    run = matched(db, {}, workers=1)
    assert pairs_of(run) == ROWS - {(0, 0)} and run.counts["right_sources"] == len(ROWS) - 1
    assert pg.execute("SELECT catalog_revisions[2] FROM xmatch.runs").fetchall() == (
        pg.execute("SELECT revision FROM xmatch.catalogs WHERE name = 'stars'").fetchall()
    )
