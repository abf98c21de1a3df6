"""Noticing that an attached table has changed. tests/large has the slower cases."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg
import pytest

from tests.catalogs.attach_tables import create, sky
from tests.catalogs.huge_tables import as_if_huge, counted, reads, stars, targets
from xmatch_db import InputError, UsageError
from xmatch_db.catalogs.attach import refreshing

XRAY, GAIA = sky()
NEAREST = {"method": "nearest", "radius": 2, "workers": 1}


def about(db, run):
    return next(each["about"] for each in db.list() if each["name"] == run)


def test_list_show_and_export_say_at_once_that_a_small_table_changed(db, pg, caplog):
    create(pg, "archive.gaia", GAIA, index="zones")
    db.attach("archive.gaia")
    run = db.match(XRAY, "gaia", name="run", **NEAREST)
    assert "out of date" not in about(db, "run")
    with pg.transaction():
        pg.execute("LOCK archive.gaia")
        assert about(db, "run").endswith("; may be out of date")
    pg.execute(f"UPDATE archive.gaia SET dec = dec + 0.001 WHERE source_id = {2**62}")
    run.table()
    assert about(db, "run").endswith("; out of date") and "out of date: gaia changed" in caplog.text
    assert "out of date" in db.show("run")["warnings"][-1] and "has changed" in db.show("gaia")["warnings"][-1]
    assert "has changed" in db.refresh("gaia").summary["notes"][-1]
    assert "has changed" not in str(db.show("gaia")["warnings"])
    with pytest.raises(UsageError, match="Only an attached"):
        db.refresh("left_table")


def test_two_matches_in_opposite_orders_do_not_deadlock(db, pg, monkeypatch):
    for name in "ab":
        create(pg, f"archive.{name}", XRAY, index="zones")
        db.attach(f"archive.{name}")
        pg.execute(f"INSERT INTO archive.{name} VALUES (-1, 5, 5, 1)")
    both_hold_one, report = threading.Barrier(2), refreshing.report

    def after_each_table(*arguments):
        with suppress(threading.BrokenBarrierError):
            both_hold_one.wait(1)
        report(*arguments)

    monkeypatch.setattr(refreshing, "report", after_each_table)
    with ThreadPoolExecutor(2) as threads:
        runs = list(threads.map(lambda names: db.match(*names, **NEAREST), ("ab", "ba")))
    assert [run.counts["matches"] for run in runs] == [201, 201]


def test_a_large_table_is_read_again_only_after_a_change(db, pg, monkeypatch):
    as_if_huge(monkeypatch)
    stars(pg, "stars", 8000, 1, index="zones")
    counted(pg)
    db.attach("stars")
    db.ingest(targets(pg, "stars"), "mine", err=0.3, epoch=2000, index="zones")
    with reads(pg, "stars") as read:
        before = db.match("mine", "stars", name="run", **NEAREST).counts["matches"]
        assert "out of date" not in about(db, "run")
    assert read["rows"] < 1000 and before >= 94

    # Faster than any star that was measured, and so outside every cone that the kept figures would give.
    pg.execute("""INSERT INTO stars SELECT -1, ra_deg, dec_deg + 16 * 40000 / 3.6e6, 1, 1, 2016, 0, 40000
                  FROM catalogs.mine LIMIT 1""")
    counted(pg)
    assert about(db, "run").endswith("; out of date")
    assert -1 in db.match("mine", "stars", name="again", **NEAREST).table()["right_id"]

    pg.execute("SELECT pg_stat_reset()")
    assert about(db, "again").endswith("; may be out of date")
    assert "has not changed" in db.refresh("stars").summary["notes"][-1] and "out of date" not in about(db, "again")


def test_trust_says_what_it_assumes_and_stops_at_a_source_beyond_that(db, pg, cli, monkeypatch):
    as_if_huge(monkeypatch)
    stars(pg, "stars", 8000, 1, index="zones", rare=10**6)
    db.ingest(targets(pg, "stars", rare=10**6), "mine", err=0.3, epoch=2000, index="zones")
    pg.execute("UPDATE stars SET ra_error = 30000 WHERE source_id = 3")
    assert "go with --trust" in cli("attach stars --widest-error 1", code=2).stderr
    with pytest.raises(InputError, match=r"but a source of public\.stars has"):
        db.attach("stars", trust=True, fastest_motion=1)
    said = cli("attach stars --trust --widest-error 1 --fastest-motion 50").stderr
    assert "above 1″" in said and "faster than 50 mas/yr" in " ".join(said.split())
    with pytest.raises(InputError, match="Source 3 of stars has a larger error or motion"):
        db.match("mine", "stars", workers=1, motion="ignore", left_err=1, method="neighbour")
    cli("refresh stars --trust --widest-error 50 --fastest-motion 9000")
    trusted = db.match("mine", "stars", name="trusted", **NEAREST).table()
    assert db.refresh("stars").row_count == 8000 and not db.show("stars")["warnings"]
    assert trusted.as_array().tolist() == db.match("mine", "stars", **NEAREST).table().as_array().tolist()


def test_readers_go_on_while_a_table_is_attached_again(db, db_url, pg, monkeypatch):
    from xmatch_db.catalogs.attach import registering

    def read_meanwhile(*arguments):
        with psycopg.connect(db_url, options="-c lock_timeout=5s") as other:
            seen.append(other.execute("SELECT count(*) FROM catalogs.gaia").fetchone())
        return measure(*arguments)

    create(pg, "archive.gaia", GAIA, index="zones")
    db.attach("archive.gaia")
    seen, measure = [], registering.measure
    monkeypatch.setattr(registering, "measure", read_meanwhile)
    db.attach("archive.gaia", replace=True, err_systematic=1)
    assert seen == [(400,)] and len(db.table("gaia", "original")) == 400 and db.check()["findings"] == []
