"""The commands of docs/how-to/operations.md, run as they are written."""

import os
import re
import secrets
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

import xmatch_db
from tests import servers
from tests.faults.commands import until
from tests.masters.skies import observed
from tests.needs import need
from xmatch_db import DatabaseError
from xmatch_db.store.embedded import EmbeddedServer
from xmatch_db.store.programs import shipped_programs

ON_PATH, DUMP, LIST, RESTORE, LIST_WITHOUT_EXTENSIONS, UPGRADE = re.findall(
    r"```sh\n(.*?)```", (servers.ROOT / "docs/how-to/operations.md").read_text(), re.DOTALL
)


def shell(folder, *blocks, source, target="", programs=None):
    path = os.pathsep.join(map(str, filter(None, [Path(sys.executable).parent, programs, os.defpath])))
    environment = os.environ | {"XMATCH_DB": str(source), "TARGET": str(target), "PATH": path}
    if password := "=" in str(target) and conninfo_to_dict(target).get("password"):
        environment["PGPASSWORD"] = password
    script = "set -eo pipefail\n" + "".join(blocks)
    return subprocess.run(["bash", "-c", script], cwd=folder, env=environment, capture_output=True, text=True)


def fill(db, index):
    random, sky = np.random.default_rng(1), db.simulate(left_rows=100, right_rows=200)
    db.ingest(sky["left"], "a", index=index)
    db.ingest(sky["right"], "b", index=index)
    db.match("a", "b")
    db.sql("CREATE TABLE public.theirs AS SELECT source_id AS id, ra_deg AS ra, dec_deg AS dec FROM catalogs.b")
    db.attach("public.theirs", index="zones")
    db.merge([observed(random, obi, *random.uniform(0, 0.01, (2, 20))) for obi in range(3)], "m")
    db.release("m")


def contents(db):
    """Every row, and every column's unit."""
    with psycopg.connect(db._server.conninfo, options="-c TimeZone=UTC") as pg:
        ours = "relkind IN ('r', 'v') AND relnamespace::regnamespace::text IN ('xmatch', 'catalogs', 'results')"
        tables = pg.execute(f"SELECT oid::regclass::text, col_description(oid, 2) FROM pg_class WHERE {ours}")
        return {(name, about): sorted(map(repr, pg.execute(f"TABLE {name}"))) for name, about in tables.fetchall()}


def assert_goes_on(copy, original):
    counts = original.run("a_b").counts
    assert copy.run("a_b").summary["warnings"] == original.run("a_b").summary["warnings"]
    assert copy.match("a", "b").counts == counts
    assert copy.merge(observed(np.random.default_rng(2), 9, [50], [50]), "m")["changes"]["created"] == 1
    assert copy.check()["findings"] == []


@pytest.fixture(scope="module")
def embedded_dump(tmp_path_factory):
    with servers.reachable_folder() as folder:
        EmbeddedServer(folder / "db", shipped_programs()).start()  # the newest version, so that it moves to older ones
        db, place = xmatch_db.connect(folder / "db"), tmp_path_factory.mktemp("dump")
        fill(db, "zones")
        done = shell(place, ON_PATH, DUMP, LIST, source=folder / "db")
        assert done.returncode == 0, done.stderr
        yield db, place


@contextmanager
def as_ordinary_user(url):
    role = f"xmatch_test_{secrets.token_hex(4)}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE ROLE {role} LOGIN PASSWORD 'plain'")
        admin.execute(f"GRANT CREATE ON DATABASE {admin.info.dbname} TO {role}; GRANT ALL ON SCHEMA public TO {role}")
        try:
            yield make_conninfo(url, user=role, password="plain")
        finally:
            admin.execute(f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")


def test_an_embedded_database_moves_to_an_archives_server(embedded_dump, new_database):
    original, place = embedded_dump
    with new_database() as url, as_ordinary_user(url) as target:
        done = shell(place, RESTORE, UPGRADE, source=target, target=target, programs=shipped_programs())
        assert (done.returncode, done.stderr.count("ERROR")) == (0, 0), done.stderr
        assert contents(xmatch_db.connect(target)) == contents(original)
        assert_goes_on(xmatch_db.connect(target), original)


def test_a_restore_over_a_database_in_use_changes_nothing(embedded_dump, db, db_url):
    before = contents(db)
    done = shell(embedded_dump[1], RESTORE, source=db_url, target=db_url, programs=shipped_programs())
    assert (done.returncode, "already exists" in done.stderr, contents(db)) == (3, True, before)


def test_q3c_indexes_are_restored_or_else_replaced(db, db_url, new_database, extensions, folder, tmp_path, monkeypatch):
    need(programs := servers.local_binaries(), "the pg_dump of a PostgreSQL that has the extensions")
    fill(db, "q3c")
    db.index("a", "pgsphere")
    monkeypatch.setenv("PGPASSWORD", conninfo_to_dict(db_url).get("password", ""))
    settings = {"source": db_url, "programs": programs}
    assert shell(tmp_path, DUMP, LIST, **settings).returncode == 0
    with new_database() as url:
        with psycopg.connect(url) as admin:
            admin.execute("CREATE EXTENSION q3c; CREATE EXTENSION pg_sphere")
        with as_ordinary_user(url) as target:
            done = shell(tmp_path, RESTORE, target=target, **settings)
            assert done.returncode == 0, done.stderr
            assert contents(xmatch_db.connect(target)) == contents(db)
            assert_goes_on(xmatch_db.connect(target), db)

    done = shell(tmp_path, LIST_WITHOUT_EXTENSIONS, RESTORE, target=folder / "db", **settings)
    assert (done.returncode, "b: its q3c index is missing" in done.stdout) == (1, True), done.stderr
    copy = xmatch_db.connect(folder / "db")
    assert [copy.index(name, "zones").summary["indexes"] for name in "ab"] == [["zones"]] * 2
    assert_goes_on(copy, db)


def test_a_database_of_another_schema_can_still_be_backed_up(db_url, pg):
    pg.execute("UPDATE xmatch.alembic_version SET version_num = '9999'")
    assert conninfo_to_dict(xmatch_db.connect(db_url).url())["dbname"] == pg.info.dbname


def test_a_session_pooler_works_and_a_transaction_pooler_is_refused(db_url, pg, folder):
    program = shutil.which("pgbouncer", path=os.environ["PATH"] + ":/usr/sbin")
    need(program, "PgBouncer")
    target, place = make_conninfo(db_url, port=pg.info.port), folder / "pooler"
    place.mkdir(mode=0o700)
    (place / "ini").write_text(
        f"[databases]\nsession = {target} pool_mode=session\ntransaction = {target} pool_mode=transaction\n"
        f"[pgbouncer]\nauth_type = any\nunix_socket_dir = {place}\n"
    )
    user = {"user": "xmatch-db"} if os.geteuid() == 0 else {}  # it will not run as root
    if user:
        shutil.chown(place, **user)
    with subprocess.Popen([program, "--quiet", place / "ini"], **user) as pooler:
        try:
            until((place / ".s.PGSQL.6432").exists)
            url = f"host={place} port=6432 user={pg.info.user} dbname="
            db = xmatch_db.connect(url + "session")
            sky = db.simulate(left_rows=50, right_rows=100)
            assert db.match(sky["left"], sky["right"]).counts["matches"] == 30
            with pytest.raises(DatabaseError, match=r"is a pooler.*session mode"):
                xmatch_db.connect(url + "transaction").list()
        finally:
            pooler.kill()
