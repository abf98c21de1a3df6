"""Every kind of session works alike on a server whose settings are as awkward as they can be."""

import psycopg
import pytest

import xmatch_db
from tests.admin.sites import NEAREST, STARS
from tests.masters.skies import Field
from tests.web import serving
from xmatch_db.store.server import connect

PLANNING = "seqscan indexscan indexonlyscan bitmapscan tidscan nestloop hashjoin mergejoin sort hashagg material"
HOSTILE = {
    "standard_conforming_strings": "off",
    "backslash_quote": "off",
    "array_nulls": "off",
    "transform_null_equals": "on",
    "quote_all_identifiers": "on",
    "bytea_output": "escape",
    "extra_float_digits": "-15",
    "DateStyle": "'SQL, DMY'",
    "IntervalStyle": "sql_standard",
    "TimeZone": "'Pacific/Kiritimati'",
    "client_encoding": "LATIN1",
    "search_path": "shadows, catalogs, xmatch, pg_catalog",
    "default_transaction_isolation": "serializable",
    "default_transaction_deferrable": "on",
    "exit_on_error": "on",
    "row_security": "off",
    "plpgsql.extra_errors": "'all'",
    "check_function_bodies": "off",
    "plan_cache_mode": "force_generic_plan",
    "from_collapse_limit": "1",
    "join_collapse_limit": "1",
    "constraint_exclusion": "on",
    "enable_partition_pruning": "off",
    "work_mem": "64",
    "idle_session_timeout": "'2min'",
    **{f"enable_{name}": "off" for name in PLANNING.split()},
}
ARCHIVE = """
    CREATE SCHEMA shadows;
    CREATE FUNCTION shadows.radians(float8) RETURNS float8 IMMUTABLE RETURN 0;
    CREATE TABLE public.archive AS
    SELECT n AS id, n / 7.0 AS ra, 5.0 AS "dec", timestamptz '2020-01-01 23:00Z' AS seen, '\\x01'::bytea AS flags
    FROM generate_series(1, 2000) AS n;
    ANALYZE public.archive
"""


def make_hostile(pg):
    for name, value in HOSTILE.items():
        pg.execute(f"ALTER DATABASE {pg.info.dbname} SET {name} = {value}")


def rows(table):
    return [tuple(map(str, row)) for row in table]


def days_work(url):
    """All that users see of a new database in which every kind of session has been at work."""
    db, sky = xmatch_db.connect(url), xmatch_db.simulate(left_rows=60, right_rows=300)
    db.ingest(sky["left"], "a")
    db.ingest(sky["right"], "b")
    db.ingest({"id": ["it's", "a\\b", "NULL", "α"], "ra": [1.0, 2.0, 3.0, 4.0], "dec": [5.0] * 4}, "named")
    db.attach("public.archive", "viewed", index="zones")
    db.merge(Field(20, fast=0).archive()[:2], "deep")
    db.match("a", "b", method="bayes", name="r", workers=2, tile_rows=20)
    db.match("a", "b", method="counterpart", errors="stated", name="r", replace=True)
    db.match("named", "viewed", name="s", **NEAREST)
    seen = {name: rows(db.table(name)) for name in ("r", "deep", "viewed")}
    seen["joined"] = rows(db.table("s", with_columns="all"))
    seen["crossmatch"] = rows(db.crossmatch(STARS, "viewed", radius=1))
    seen["explained"] = [db.explain("s", each) for each in ("a\\b", "NULL")]
    with pytest.raises(xmatch_db.NotFoundError):
        db.explain("r", "no number")
    seen["units"] = str(db.sql("SELECT ra_deg FROM catalogs.a")["ra_deg"].unit)
    seen["zone"] = db.show("r")["started_at"][-6:]
    with serving.served(db, connections=1) as client:
        seen["found"] = serving.fetch(client, "catalogs/named/search", q="a\\")
        seen["cone"] = serving.fetch(client, "catalogs/viewed/cone", ra_deg=10, dec_deg=5, radius_arcsec=600)
        seen["lookup"] = (
            client.post(
                "api/v1/catalogs/viewed/lookup", json={"positions": [{"ra_deg": 10, "dec_deg": 5}], "radius_arcsec": 1}
            )
            .raise_for_status()
            .json()
        )
    db.drop("a")
    db.upgrade()
    return seen | {"feed": [each["event"] for each in db.feed()], "findings": db.check()["findings"]}


def test_a_days_work_ends_alike_under_hostile_settings(new_database):
    found = []
    for is_hostile in (False, True):
        with new_database() as url, psycopg.connect(url, autocommit=True) as pg:
            pg.execute(ARCHIVE)
            if is_hostile:
                make_hostile(pg)
            found.append(days_work(url))
    assert found[1] == found[0]
    assert [len(found[0][part]) for part in ("joined", "findings")] == [4, 0]
    assert len(found[0]["found"]["items"]) == len(found[0]["lookup"]["items"]) == 1


def test_our_sessions_keep_no_hostile_setting_that_matters(db_url, pg):
    harmless = {"backslash_quote", "default_transaction_deferrable", "check_function_bodies", "work_mem"}
    make_hostile(pg)
    with psycopg.connect(db_url) as plain, connect(db_url) as ours:
        kept = {
            name
            for name in HOSTILE
            if plain.execute(f"SHOW {name}").fetchone() == ours.execute(f"SHOW {name}").fetchone()
        }
    assert kept == harmless


def test_the_sql_functions_answer_alike_and_by_index_in_a_hostile_session(db, db_url, pg, index_kind):
    pg.execute(ARCHIVE)
    db.attach("public.archive", "viewed", index=index_kind, err=1)
    db.merge(Field(20, fast=0).archive()[:1], "deep")
    calls = [
        "SELECT * FROM xmatch.lookup('viewed', 10.0001, 5, 600, 2)",
        "SELECT * FROM xmatch.cone('viewed', 10, 5, 1)",
        "SELECT master_id, event FROM xmatch.master_history('deep', 1)",
        "SELECT * FROM xmatch.current_masters('deep', '1')",
    ]
    expected = [pg.execute(call, binary=True).fetchall() for call in calls]
    make_hostile(pg)
    with psycopg.connect(db_url) as session:
        assert [session.execute(call, binary=True).fetchall() for call in calls] == expected
        read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'archive'"
        assert 0 < session.execute(read).fetchone()[0] < 100
    assert all(expected)
