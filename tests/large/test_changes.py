"""Every way in which a huge attached table can change is noticed without reading it."""

import os
import secrets
import signal
import time

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db
from tests.catalogs.huge_tables import counted, reads, stars, targets
from tests.promises.older import undo_0003
from xmatch_db import DatabaseError, InputError
from xmatch_db.science import table_tallies
from xmatch_db.store import measures

pytestmark = pytest.mark.usefixtures("huge")
NEAREST = {"method": "nearest", "radius": 2, "workers": 1}
INDEX = "CREATE INDEX ON {} (floor(dec * 120), ra);"
PARTITIONED = f"""CREATE TABLE seen (LIKE stars) PARTITION BY RANGE (dec); {INDEX.format("seen")}
    CREATE TABLE south PARTITION OF seen FOR VALUES FROM (-90) TO (0);
    CREATE TABLE north PARTITION OF seen FOR VALUES FROM (0) TO (90); INSERT INTO seen TABLE stars"""
INHERITED = f"""CREATE TABLE seen (LIKE stars); CREATE TABLE child () INHERITS (seen); {INDEX.format("child")}
    INSERT INTO child TABLE stars"""
VIEW = "CREATE VIEW inner_view AS TABLE stars; CREATE VIEW seen AS TABLE inner_view"
MATERIALIZED = f"CREATE MATERIALIZED VIEW seen AS TABLE stars; {INDEX.format('seen')}"
MOVE = "UPDATE {} SET ra = 0.25 WHERE source_id = (SELECT min(source_id) FROM {})"
CHANGES = {
    "update of a partition": (PARTITIONED, MOVE.format("north", "north")),
    "detached partition": (PARTITIONED, "ALTER TABLE seen DETACH PARTITION south"),
    "truncated partition": (PARTITIONED, "TRUNCATE south"),
    "delete from a child": (INHERITED, "DELETE FROM child WHERE source_id = 5"),
    "new child": (INHERITED, "CREATE TABLE other AS SELECT -1::bigint AS source_id, ra, dec, ra_error, dec_error,"
                  " ref_epoch, pmra, pmdec, phot_g_mean_mag FROM stars LIMIT 1; ALTER TABLE other INHERIT seen"),
    "table under two views": (VIEW, MOVE.format("stars", "stars")),
    "reload": (VIEW, "CREATE TABLE old AS TABLE stars; TRUNCATE stars; INSERT INTO stars TABLE old OFFSET 1"),
    "redefined view": (VIEW, "CREATE OR REPLACE VIEW inner_view AS SELECT * FROM stars WHERE source_id > 9"),
    "refreshed view": (MATERIALIZED, MOVE.format("stars", "stars") + "; REFRESH MATERIALIZED VIEW seen"),
}  # fmt: skip


def about(db, run="run"):
    return next(each["about"] for each in db.list() if each["name"] == run)


def matched(db, pg, made="CREATE VIEW seen AS TABLE stars", **options):
    stars(pg, "stars", 5000, 1, index="zones")
    pg.execute(made)
    counted(pg)
    db.attach("seen", **options)
    db.ingest(targets(pg, "stars", 30), "mine", err=0.3, epoch=2000, index="zones")
    return db.match("mine", "seen", name="run", **NEAREST)


@pytest.mark.parametrize("case", CHANGES)
def test_a_change_is_noticed_and_measured(db, pg, case):
    matched(db, pg, CHANGES[case][0])
    assert "out of date" not in about(db)
    pg.execute(CHANGES[case][1])
    with reads(pg, "stars") as read:
        assert "out of date" in about(db)
    assert read["rows"] == 0
    db.match("mine", "seen", name="again", **NEAREST)
    assert db.show("seen")["row_count"] == pg.execute("SELECT count(*) FROM seen").fetchone()[0]
    assert about(db).endswith("; out of date") and "out of date" not in about(db, "again")


def test_a_write_that_the_server_has_yet_to_count_is_waited_for(db, db_url, pg):
    matched(db, pg)
    pg.execute("DELETE FROM stars WHERE source_id = 4000")
    pg.execute("VACUUM stars")  # so that the next row changes no size
    db.refresh("seen")
    with psycopg.connect(db_url, autocommit=True) as writer:
        counted(writer)
        writer.execute("""INSERT INTO stars SELECT -1, ra_deg, dec_deg + 16 * 40000 / 3.6e6, 1, 1, 2016, 0, 40000
                          FROM catalogs.mine LIMIT 1""")
        assert -1 in db.match("mine", "seen", name="again", **NEAREST).table()["right_id"]


def test_an_unnoticed_row_that_the_search_would_pass_over_stops_it(db, pg, monkeypatch):
    monkeypatch.setattr(table_tallies, "OUTLIERS", 5)
    matched(db, pg)
    monkeypatch.setattr(measures, "change", lambda *_, **__: "none")
    pg.execute("INSERT INTO stars SELECT -1, ra_deg, dec_deg, 1, 1, 2016, 0, 500 FROM catalogs.mine LIMIT 1")
    with pytest.raises(InputError, match="Source -1 of seen has a larger error or motion"):
        db.match("mine", "seen", name="again", **NEAREST)


def test_upkeep_that_changes_no_row_leaves_runs_current(db, pg):
    matched(db, pg)
    pg.execute("VACUUM ANALYZE stars")
    assert "out of date" not in about(db)
    pg.execute("VACUUM FULL stars")
    assert about(db).endswith("; may be out of date")
    db.match("mine", "seen", name="again", **NEAREST)
    assert "out of date" not in about(db)


def test_a_reset_cannot_hide_a_change(db, pg):
    matched(db, pg)
    reset = "SELECT pg_stat_reset_single_table_counters('stars'::regclass)"
    pg.execute(reset)
    db.refresh("seen")
    pg.execute("DELETE FROM stars WHERE source_id = 5")
    counted(pg)
    pg.execute(reset)
    assert "out of date" in about(db)


def crash(folder):
    lock = folder / "server/data/postmaster.pid"
    os.kill(int(lock.read_text().split()[0]), signal.SIGQUIT)  # an immediate shutdown, which needs recovery
    while lock.exists():
        time.sleep(0.05)


def test_a_crash_cannot_hide_a_change(folder):
    with xmatch_db.connect(folder / "db") as db:
        with psycopg.connect(db.url(), autocommit=True) as pg:
            matched(db, pg, "ALTER TABLE stars SET LOGGED; CREATE VIEW seen AS TABLE stars")
        crash(folder / "db")
        db.refresh("seen")  # with every count at 0, as after the next crash
        assert "out of date" not in about(db)
        db.sql("DELETE FROM stars WHERE source_id = 5")
        crash(folder / "db")
        assert "out of date" in about(db)


@pytest.mark.parametrize(
    ("made", "reason"),
    [
        ("CREATE VIEW seen AS SELECT * FROM stars WHERE ref_epoch < extract(year FROM now())", "calls a function"),
        ("CREATE VIEW seen AS TABLE stars; ALTER DATABASE {} SET track_counts = off", "track_counts is off"),
    ],
)
def test_a_table_that_cannot_be_watched_is_read_at_every_match(db, pg, made, reason):
    run = matched(db, pg, made.format(pg.info.dbname))
    assert reason in str(run.summary["notes"]) and "cannot be watched" in db.show("seen")["warnings"][-1]


def test_a_trusted_table_is_sampled_again_after_a_write(db, pg):
    matched(db, pg, "CREATE TABLE seen AS TABLE stars;" + INDEX.format("seen"), trust=True, widest_error=50)
    db.match("mine", "seen", name="again", **NEAREST)
    assert "out of date" not in about(db)
    pg.execute("DELETE FROM seen WHERE source_id = 5")
    with reads(pg, "seen") as read:
        db.match("mine", "seen", name="third", **NEAREST)
    assert read["rows"] < 5000 and about(db).endswith("; out of date") and "out of date" not in about(db, "third")


def test_the_right_to_read_the_view_is_enough(db, db_url, pg, caplog):
    matched(db, pg, "CREATE TABLE seen AS TABLE stars;" + INDEX.format("seen"), trust=True, widest_error=50)
    db.attach("seen", "checked")
    role = f"user_{secrets.token_hex(4)}"
    pg.execute(f"""CREATE ROLE {role}; GRANT USAGE ON SCHEMA xmatch, catalogs, results TO {role};
        GRANT SELECT ON ALL TABLES IN SCHEMA xmatch, catalogs, results TO {role}""")
    try:
        reader = xmatch_db.connect(make_conninfo(db_url, options=f"-c role={role}"))
        assert "out of date" not in about(reader)
        pg.execute("DELETE FROM seen WHERE source_id = 4999")
        counted(pg)
        assert about(reader).endswith("; out of date")
        for name in ("seen", "checked"):
            assert reader.crossmatch("mine", name, radius=2)["separation_arcsec"].count() >= 25
        assert "you may not sample it" in caplog.text
    finally:
        pg.execute(f"DROP OWNED BY {role}; DROP ROLE {role}")


def test_a_server_that_awaits_its_upgrade_matches_as_it_did(db, pg):
    expected = matched(db, pg).table().as_array().tolist()
    undo_0003(pg)
    assert db.match("mine", "seen", name="again", **NEAREST).table().as_array().tolist() == expected
    with pytest.raises(DatabaseError, match="db upgrade"):
        db.refresh("seen")
    db.upgrade()
    db.match("mine", "seen", name="third", **NEAREST)
    with reads(pg, "stars") as read:
        assert db.match("mine", "seen", name="fourth", **NEAREST).table().as_array().tolist() == expected
    assert read["rows"] < 1000 and "out of date" not in about(db)
