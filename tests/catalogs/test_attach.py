"""Attaching an archive's table: its matches, its indexes, its bad rows, and that it is left alone."""

import secrets

import numpy as np
import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db
from tests.catalogs.attach_tables import assert_same, create, sky
from xmatch_db import DatabaseError, InputError, NameTakenError, NotFoundError
from xmatch_db.store import registry
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.selection import Selection
from xmatch_db.store.transaction import transaction

XRAY, GAIA = sky()
HALVES = """PARTITION BY RANGE ("Dec");
    CREATE TABLE "My Archive".south PARTITION OF "My Archive"."Gaia DR3" FOR VALUES FROM (-90) TO (0);
    CREATE TABLE "My Archive".north PARTITION OF "My Archive"."Gaia DR3" DEFAULT"""


def refreshed(db, name):
    db.match(name, name, method="nearest", radius=1)
    return db.show(name)


def state(pg):
    return pg.execute("""SELECT (SELECT array_agg(xmin::text || g::text) FROM archive.gaia AS g),
        (SELECT array_agg(indexdef) FROM pg_indexes WHERE schemaname = 'archive')""").fetchone()


@pytest.mark.parametrize(("precision", "partitions"), [("f8", ""), ("f4", HALVES)], ids=["plain", "real-partitioned"])
def test_the_tables_own_index_serves_and_gives_a_copys_matches(db, pg, index_kind, precision, partitions):
    gaia = {{"ra": "RA", "dec": "Dec"}.get(name, name): values for name, values in GAIA.items()}
    gaia |= {name: gaia[name].astype(precision) for name in ("RA", "Dec")}
    table = '"My Archive"."Gaia DR3"'
    create(pg, table, gaia, index=index_kind, position=("RA", "Dec"), partitions=partitions)
    attached = db.attach(table if partitions else "My Archive.Gaia DR3", "gaia")
    assert attached.summary["indexes"] == [index_kind]
    assert any("32-bit" in warning for warning in attached.summary["warnings"]) == (precision == "f4")

    db.ingest(gaia, "copy", index="zones")
    db.ingest(XRAY, "xray", err="err", epoch=2005, index="zones")
    run, expected = (db.match("xray", name, workers=1, tile_rows=80) for name in ("gaia", "copy"))
    assert run.summary["parameters"]["index"] == index_kind and run.counts["matches"] > 150
    for name in ("matches", "candidates"):
        assert_same(run.table(name), expected.table(name))
    assert_same(db.lookup("gaia", XRAY, radius=30), db.lookup("copy", XRAY, radius=30))
    assert_same(*(db.sql("SELECT * FROM xmatch.lookup($1, 0, 0, 100, 9)", name) for name in ("gaia", "copy")))

    with transaction(db._server) as tx:
        join = ConeJoin(Selection.of(registry.get_catalog(tx, "gaia")), INDEXES[index_kind])
        for plan in join.plans(tx.pg, Cones(*np.ones((3, 1)))):
            assert "Index Cond" in plan and "Seq Scan" not in plan
        tx.pg.execute("SELECT * FROM xmatch.cone('gaia', 0, 0, 10)")
        scans = "SELECT sum(seq_scan), sum(idx_scan) > 0 FROM pg_stat_xact_user_tables WHERE schemaname = 'My Archive'"
        assert tx.pg.execute(scans).fetchone() == (0, True)


def test_the_table_is_never_altered_written_or_dropped(db, pg, cli):
    create(pg, "archive.gaia", GAIA, index="zones")
    before = state(pg)
    assert "400 sources" in cli("attach archive.gaia --name g --area 0.04").stdout
    cli("attach ARCHIVE.Gaia --name g --replace --index auto")
    assert "already has a zones index" in cli("index g zones").stderr
    with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState):
        pg.execute("DELETE FROM catalogs.g")
    cli("drop g")
    assert state(pg) == before and db.list() == []


def test_an_index_is_built_only_when_asked_for(db, pg, index_kind, caplog):
    create(pg, "archive.gaia", GAIA | {"ra": GAIA["ra"].astype("f4"), "dec": GAIA["dec"].astype("f4")})
    pg.execute("CREATE INDEX ON archive.gaia (dec, ra)")
    summary = db.attach("archive.gaia").summary
    assert summary["indexes"] == [] and "xmatch-db index gaia zones" in caplog.text
    assert len(db.sql("SELECT * FROM xmatch.cone('gaia', 0, 0, 3600)")) == 400
    with pytest.raises(InputError, match="no cone index on ra and dec"):
        db.lookup("gaia", position="0 0", radius=1)
    with pytest.raises(InputError, match="no cone index on ra and dec"):
        refreshed(db, "gaia")
    assert db.index("gaia", index_kind).summary["indexes"] == [index_kind]
    assert len(state(pg)[1]) == 2 and len(db.lookup("gaia", position="0 0", radius=3600)) == 400


def test_the_right_to_read_the_table_is_enough(db_url, db, pg):
    create(pg, "archive.gaia", GAIA, index="zones")
    create(pg, "archive.bare", GAIA)
    role = f"user_{secrets.token_hex(4)}"
    pg.execute(f"""CREATE ROLE {role}; GRANT ALL ON SCHEMA xmatch, catalogs, results TO {role};
        GRANT ALL ON ALL TABLES IN SCHEMA xmatch TO {role}; GRANT ALL ON ALL SEQUENCES IN SCHEMA xmatch TO {role};
        GRANT USAGE ON SCHEMA archive TO {role}; GRANT SELECT ON archive.gaia, archive.bare TO {role}""")
    try:
        limited = xmatch_db.connect(make_conninfo(db_url, options=f"-c role={role}"))
        limited.attach("archive.gaia")
        assert len(limited.lookup("gaia", XRAY, radius=3)) >= 200
        with pytest.raises(DatabaseError, match=r"Only the owner .* run: CREATE INDEX"):
            limited.attach("archive.bare", index="zones")
        limited.drop("gaia")
        assert limited.list() == []
    finally:
        pg.execute(f"DROP OWNED BY {role}; DROP ROLE {role}")


BAD_CELLS = [
    ("ra = NULL", "column ra: has NULL, so there is no position"),
    ("ra = -10", "column ra: has -10, but a right ascension is from 0"),
    ("ra = 360", "column ra: has 360"),
    ("dec = 'NaN'", "column dec: has NaN"),
    ("dec = 91", "column dec: has 91, but a declination"),
    ("ra_error = 0", "column ra_error: has 0, an error of zero"),
    ("dec_error = -0.5", "column dec_error: has -0.5, but an error or size cannot be negative"),
    ("dec_error = 1e9", "not a possible size"),
    ("ra_dec_corr = 1.5", "a correlation is between"),
    ("pmdec = 1e9", "more than 1,000 arcsec a year"),
    ("ref_epoch = 0", "not a possible epoch"),
    ("source_id = NULL", "id NULL, column source_id: has NULL, so there is no id"),
]


def test_a_bad_row_is_refused_or_left_out_whenever_it_arrives(db, pg):
    create(pg, "archive.gaia", GAIA, index="zones")
    pg.execute("CREATE TABLE original AS TABLE archive.gaia")
    db.attach("archive.gaia", "strict")
    db.attach("archive.gaia", "lenient", skip_bad_rows=True)
    for change, message in BAD_CELLS:
        pg.execute("TRUNCATE archive.gaia; INSERT INTO archive.gaia TABLE original")
        pg.execute(f"UPDATE archive.gaia SET {change} WHERE source_id = {2**62 + 7}")
        with pytest.raises(InputError, match=f"archive.gaia, .*{message}.*skip_bad_rows=True"):
            db.attach("archive.gaia", "new")
        with pytest.raises(xmatch_db.XmatchError, match=message):
            db.match("strict", "lenient", workers=1)
        assert pg.execute("SELECT count(*) FROM catalogs.lenient WHERE err_minor_arcsec > 0").fetchone() == (399,)
    assert [each["name"] for each in db.list()] == ["lenient", "strict"]
    assert "leaves out 1 row" in db.attach("archive.gaia", "new", skip_bad_rows=True).summary["warnings"][-1]


def test_a_cone_does_not_pass_over_a_late_negative_ra(db, pg, index_kind):
    create(pg, "archive.gaia", GAIA, index=index_kind)
    db.attach("archive.gaia")
    pg.execute("INSERT INTO archive.gaia (source_id, ra, dec) VALUES (1, -10, 5)")
    with pytest.raises(DatabaseError, match="id 1, column ra: has -10"):
        db.sql("SELECT * FROM xmatch.cone('gaia', 350, 5, 1)")
    with pytest.raises(xmatch_db.XmatchError, match="id 1, column ra: has -10"):
        db.lookup("gaia", position="350 5", radius=1)


def test_a_repeated_id_is_refused_whenever_it_arrives(db, pg):
    create(pg, "archive.gaia", GAIA, index="zones")
    db.attach("archive.gaia")
    pg.execute(f"INSERT INTO archive.gaia (source_id, ra, dec) VALUES ({2**62 + 1}, 1, 1)")
    for action in (lambda: db.attach("archive.gaia", "new", skip_bad_rows=True), lambda: refreshed(db, "gaia")):
        with pytest.raises(InputError, match=r"the id 4611686018427387905 is in 2 rows.*id=COL"):
            action()


def test_the_record_follows_the_rows_and_an_export_warns_of_a_change(db, pg, caplog):
    create(pg, "archive.gaia", GAIA, index="zones")
    area_deg2 = db.attach("archive.gaia").summary["area_deg2"]
    db.ingest(XRAY, "xray", err="err", index="zones")
    run = db.match("gaia", "xray", method="nearest", radius=3, workers=1)
    pg.execute("UPDATE archive.gaia SET phot_g_mean_mag = 9")
    assert set(run.table(with_columns="phot_g_mean_mag")["left_phot_g_mean_mag"]) == {9}
    assert "has changed" not in caplog.text

    pg.execute("DELETE FROM archive.gaia WHERE dec > 0")
    assert set(run.table()["left_id"]) < set(run.table(join="left")["left_id"])
    assert "gaia has changed since run gaia_xray" in caplog.text
    record = refreshed(db, "gaia")
    assert record["row_count"] == (GAIA["dec"] <= 0).sum() and record["area_deg2"] < 0.75 * area_deg2
    assert "out of date" in db.show("gaia_xray")["warnings"][-1]


@pytest.mark.parametrize(("table", "id_column"), [("archive.other", "source_id"), ("archive.gaia", "reversed")])
def test_a_run_is_not_joined_to_other_ids_under_the_same_name(db, pg, table, id_column):
    create(pg, "archive.gaia", GAIA | {"reversed": GAIA["source_id"][::-1]}, index="zones")
    create(pg, "archive.other", GAIA | {"source_id": GAIA["source_id"][::-1]}, index="zones")
    db.attach("archive.gaia")
    run = db.match("gaia", XRAY, method="nearest", radius=3, workers=1)
    expected = run.table(with_columns="left.ra_deg")
    db.attach("archive.gaia", replace=True, err=1)
    assert_same(run.table(with_columns="left.ra_deg"), expected)
    db.attach(table, "gaia", replace=True, id=id_column)
    with pytest.raises(InputError, match="its ids may now mean other sources"):
        run.table(with_columns="left.ra_deg")


def test_an_integer_primary_key_is_the_id_and_keeps_its_index(db, pg):
    create(pg, "archive.xray", {"nr": XRAY["id"].astype("i4"), "ra": XRAY["ra"], "dec": XRAY["dec"]}, index="zones")
    pg.execute("ALTER TABLE archive.xray ADD PRIMARY KEY (nr); SET enable_seqscan = off")
    db.attach("archive.xray")
    assert "Index Cond: (nr =" in str(pg.execute("EXPLAIN SELECT FROM catalogs.xray WHERE source_id = 7").fetchall())
    run = db.match("xray", XRAY, method="nearest", radius=0.01, workers=1)
    found = run.table(with_columns="left.ra_deg", join="left")
    assert found["left_id"].tolist() == found["right_id"].tolist() == XRAY["id"].tolist()


def test_names(db, pg):
    create(pg, "archive.gaia", GAIA)
    db.attach("archive.gaia")
    with pytest.raises(NameTakenError, match="replace=True"):
        db.attach("archive.gaia")
    for name in ("archive.missing", "a.b.c.d", "x'; drop table y; --", '"open', "other.archive.gaia"):
        with pytest.raises(NotFoundError, match="There is no table"):
            db.attach(name, "new")
    with pytest.raises(xmatch_db.UsageError, match="own schema"):
        db.attach("catalogs.gaia", replace=True)


def test_an_empty_table_and_a_view(db, pg):
    create(pg, "archive.gaia", GAIA, index="zones")
    pg.execute("CREATE VIEW archive.none AS SELECT * FROM archive.gaia WHERE ra_error > 1000")
    summary = db.attach("archive.none").summary
    assert (summary["row_count"], summary["indexes"]) == (0, ["zones"]) and "is empty" in summary["warnings"][-1]
