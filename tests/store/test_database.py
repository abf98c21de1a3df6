"""Setting up, upgrading and reaching a database."""

import importlib
import pkgutil
import secrets

import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from psycopg.conninfo import conninfo_to_dict, make_conninfo

import xmatch_db
from xmatch_db import DatabaseError, UsageError, store
from xmatch_db.store import migrate, schema
from xmatch_db.store.transaction import transaction

DEFINITIONS = """
    SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint
    WHERE connamespace = 'xmatch'::regnamespace AND contype <> 't'
    UNION SELECT indexname, indexdef FROM pg_indexes WHERE schemaname = 'xmatch'
    UNION SELECT relname, relpersistence::text FROM pg_class
    WHERE relnamespace = 'xmatch'::regnamespace AND relkind = 'r'
"""


def test_the_migrations_give_the_declared_schema(db, pg, new_database):
    for module in pkgutil.walk_packages(store.__path__, "xmatch_db.store."):
        importlib.import_module(module.name)
    options = {
        "include_schemas": True,
        "version_table_schema": "xmatch",
        "include_name": lambda name, kind, _: kind != "schema" or name == "xmatch",
    }
    with transaction(db._server) as tx:
        assert compare_metadata(MigrationContext.configure(tx.core, opts=options), schema.metadata) == []
    # Alembic compares neither checks nor partial indexes, so build the declared tables too.
    with new_database() as url, transaction(xmatch_db.connect(url)._server) as tx:
        tx.pg.execute("CREATE SCHEMA xmatch")
        schema.metadata.create_all(tx.core)
        migrated = {row for row in pg.execute(DEFINITIONS) if "alembic" not in row[0]}
        assert set(tx.pg.execute(DEFINITIONS)) == migrated


def test_an_older_schema_asks_for_an_upgrade_and_a_newer_one_is_refused(db, pg, monkeypatch):
    known = migrate.known_revisions()
    with monkeypatch.context() as patch, pytest.raises(DatabaseError, match="xmatch-db db upgrade"):
        patch.setattr(migrate, "known_revisions", lambda: [*known, "9999"])
        db.list()
    pg.execute("UPDATE xmatch.alembic_version SET version_num = '9999'")
    for verb in (db.list, db.upgrade):
        with pytest.raises(DatabaseError, match="from a newer xmatch-db"):
            verb()


def test_sqlalchemy_works_in_the_drivers_transaction(db, pg):
    with pytest.raises(ZeroDivisionError), transaction(db._server) as tx:
        tx.pg.execute("CREATE TABLE undone (n int)")
        tx.core.execute(sa.text("INSERT INTO undone VALUES (1)"))
        assert tx.pg.execute("SELECT n FROM undone").fetchall() == [(1,)]
        raise ZeroDivisionError
    with transaction(db._server) as tx:
        tx.core.execute(sa.text("CREATE TABLE kept AS SELECT 2 AS n"))
    assert pg.execute("SELECT to_regclass('undone'), n FROM kept").fetchall() == [(None, 2)]


def test_upgrade_restores_the_functions(db, pg):
    pg.execute("DROP FUNCTION xmatch.separation_arcsec CASCADE")
    db.upgrade()
    assert db.sql("SELECT xmatch.separation_arcsec(0, 0, 0, 1)")[0][0] == pytest.approx(3600)


@pytest.fixture
def ordinary_url(admin_url, new_database):
    """An empty database, as a user who may only create schemas in it."""
    role = f"xmatch_test_{secrets.token_hex(4)}"
    with psycopg.connect(admin_url, autocommit=True) as admin:
        admin.execute(f"CREATE ROLE {role} LOGIN PASSWORD 'plain'")
        with new_database() as url:
            admin.execute(f"GRANT CREATE ON DATABASE {conninfo_to_dict(url)['dbname']} TO {role}")
            yield url, make_conninfo(url, user=role, password="plain")
        admin.execute(f"DROP ROLE {role}")


def test_no_superuser_is_needed_once_the_extensions_exist(ordinary_url, extensions):
    as_admin, as_user = ordinary_url
    db = xmatch_db.connect(as_user)
    sky = db.simulate(left_rows=50, right_rows=100)
    assert db.ingest(sky["right"], "b").summary["indexes"] == ["zones"]
    with pytest.raises(DatabaseError, match="Ask a superuser to run `CREATE EXTENSION q3c`"):
        db.index("b", "q3c")
    with psycopg.connect(as_admin) as admin:
        admin.execute("CREATE SCHEMA ext; GRANT USAGE ON SCHEMA ext TO PUBLIC")
        admin.execute("CREATE EXTENSION q3c SCHEMA ext; CREATE EXTENSION pg_sphere SCHEMA ext")
    assert db.ingest(sky["left"], "a").summary["indexes"] == ["q3c"]
    db.index("b", "pgsphere")
    assert [db.match("a", "b", index=kind).counts["matches"] for kind in ("q3c", "pgsphere")] == [30, 30]


def test_no_message_shows_a_password(tmp_path):
    unreachable = xmatch_db.connect(f"postgresql://me:hunter2@/sky?host={tmp_path}")
    with pytest.raises(DatabaseError, match=r"Cannot connect to postgresql://me@/sky.*Check `db`") as refusal:
        unreachable.list()
    assert "hunter2" not in f"{refusal.value} {unreachable}"
    for url in ("postgresql://me:hunter2@x@/sky", "postgresql://me:hunter2%zz@/sky", "mysql://me:hunter2@/sky"):
        with pytest.raises(UsageError, match="not a valid URL") as refusal:
            xmatch_db.connect(url)
        assert "hunter2" not in str(refusal.value)
