"""A server's own settings do not change what we read from it."""

from contextlib import closing

import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db
from tests.admin.sites import STARS
from tests.masters.skies import Field
from xmatch_db import DatabaseError
from xmatch_db.store.browse_pool import Snapshots
from xmatch_db.store.server import Server, scalar


@pytest.mark.parametrize("setting", ["DateStyle = 'SQL, DMY'", "DateStyle = 'German'", "IntervalStyle = 'iso_8601'"])
def test_times_are_read_alike_under_any_output_style(db, pg, cli, setting):
    db.merge(Field(20, fast=0).archive()[:1], "deep")
    values = "SELECT timestamptz '2024-03-04 05:06Z' AS at, interval '36 hours' AS span"
    commands = [["feed"], ["history", "deep", "1"], ["list"], ["sql", values]]
    before = [cli(*words, "--json").stdout for words in commands]
    pg.execute(f"ALTER DATABASE {pg.info.dbname} SET {setting}")
    assert [cli(*words, "--json").stdout for words in commands] == before
    assert "2024-03-04" in before[-1]


def test_a_users_own_sql_keeps_the_servers_settings(db, pg):
    pg.execute(f"ALTER DATABASE {pg.info.dbname} SET TimeZone = 'Pacific/Kiritimati'")
    assert db.sql("SELECT extract(day FROM timestamptz '2024-03-04 12:00Z')::int")[0][0] == 5


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("default_transaction_read_only=on", "default_transaction_read_only on"),
        ("session_replication_role=replica", "Have it set to origin"),
    ],
)
def test_a_server_that_is_set_to_take_no_changes_is_only_read(db, db_url, setting, message):
    db.ingest(STARS, "a")
    limited = xmatch_db.connect(make_conninfo(db_url, options=f"-c {setting}"))
    with pytest.raises(DatabaseError, match=message):
        limited.drop("a")
    assert len(limited.table("a")) == len(limited.list()) + 1 == 2


@pytest.mark.parametrize(
    ("limit", "statement"),
    [
        ("statement_timeout=1s", "SELECT pg_sleep(60)"),
        ("temp_file_limit=0 -c work_mem=64", "SELECT count(*) FROM generate_series(1, 1000000)"),
    ],
)
def test_an_administrators_limit_is_kept_and_named(db_url, limit, statement):
    with pytest.raises(DatabaseError, match=f"the server's {limit.partition('=')[0]}, ask for a higher one"):
        xmatch_db.connect(make_conninfo(db_url, options=f"-c {limit}")).sql(statement)


@pytest.mark.parametrize(("servers", "kept"), [("0", "30s"), ("20s", "20s"), ("40s", "30s")])
def test_the_service_takes_the_shorter_time_limit(db_url, servers, kept):
    pool = Snapshots(Server(make_conninfo(db_url, options=f"-c statement_timeout={servers}")), 1, 30)
    with closing(pool):
        assert pool.read(lambda tx: scalar(tx.pg, "SHOW statement_timeout")) == kept
