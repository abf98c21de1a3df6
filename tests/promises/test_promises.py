"""Programs written for a release keep working, and what it stored opens whole."""

import gzip
import subprocess

import pytest
from psycopg import sql

import xmatch_db
from tests.promises import record
from xmatch_db.store.bundled import identifiers
from xmatch_db.store.migrate import known_revisions
from xmatch_db.store.programs import shipped_programs

DUMPS = sorted(record.HERE.glob("schema_*.sql.gz"))
COLUMNS = """
    SELECT table_schema, table_name, array_agg(column_name::text) FROM information_schema.columns
    WHERE table_schema IN ('xmatch', 'catalogs', 'results') AND table_name <> 'alembic_version' GROUP BY 1, 2
"""


def test_every_promised_name_exists_and_every_name_is_promised(db):
    record.fill(db)
    current, promised = set(record.current_names(db)), record.promised_names()
    assert sorted(promised - current) == [], "a released name may never go"
    assert sorted(current - promised) == [], "run `python -m tests.promises.record`"


def test_the_current_schema_has_a_dump():
    assert DUMPS[-1].name == f"schema_{known_revisions()[-1]}.sql.gz"


def contents(server, tables):
    """The rows of these tables as text. A run's list of its tables is read without `best`, which an upgrade adds."""
    runs = sql.SQL("""(
        SELECT (jsonb_populate_record(run, jsonb_build_object(
            'tables', jsonb_path_query_array(tables, '$[*] ? (@.name != "best")')))).* FROM xmatch.runs AS run) AS runs
    """)
    select = sql.SQL("SELECT ROW({})::text FROM {} ORDER BY 1")
    with server.connect() as pg:
        return [
            pg.execute(
                select.format(identifiers(columns), runs if table == ["xmatch", "runs"] else sql.Identifier(*table))
            ).fetchall()
            for *table, columns in tables
        ]


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.name)
def test_a_released_database_opens_whole_and_can_be_used(folder, dump, pypi_build):
    db = xmatch_db.connect(folder / "db")
    db._server.embedded.start()
    restore = [shipped_programs() / "psql", "--set=ON_ERROR_STOP=1", "--quiet", db._server.url]
    subprocess.run(restore, input=gzip.decompress(dump.read_bytes()), check=True)
    with db._server.connect() as pg:
        tables = pg.execute(COLUMNS).fetchall()
    before = contents(db._server, tables)
    db.upgrade()
    assert contents(db._server, tables) == before
    for name in record.RUNS:
        assert f"results.{name}_best" in db.show(name)["tables"]
    assert db.check()["findings"] == []

    later = ["tied"] if dump.name >= "schema_0003" else []
    assert {each["name"] for each in db.list()} == {"xray", "stars", "own", "deep", *record.RUNS, *later}
    for name in later:
        assert db.merge(record.tied_obi(db, 2), name)["classes"]["U"] == 30
    assert [len(db.table(name)) for name in ("xray", "stars", "own")] == [59, 200, 200]
    for name, how in record.RUNS.items():
        stored = db.run(name)
        assert not any("out of date" in warning for warning in stored.summary["warnings"])
        assert stored.explain(stored.table()[0][0])
        assert db.match("xray", "stars", **how).counts["matches"] == stored.counts["matches"] > 30
    assert db.match("own", "stars", method="nearest", radius=0.001).counts["matches"] == 200

    names = db.table("deep")["name"].tolist()
    db.merge({"obi": [6], "source_id": ["a"], "ra": [150.0101], "dec": [2.0], "err_ellipse_r0": [1.0]}, "deep")
    assert db.table("deep")["name"].tolist() == names
