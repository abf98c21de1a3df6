"""Whatever type an attached table's id has, a source is found through the table's index on it."""

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db
from tests.faults.commands import until
from tests.web import serving
from xmatch_db import NotFoundError
from xmatch_db.core.notes import Notes
from xmatch_db.results import paired_rows
from xmatch_db.results.export import original_batches
from xmatch_db.store import layout, originals, registry
from xmatch_db.store.transaction import transaction

ROWS = 6000
# The id of row number n, in each type.
IDS = {
    "numeric(18)": "n",
    "numeric": "n + 1e20",
    "float8": "n",
    "char(12)": "'S' || n",
    "uuid": "md5(n::text)::uuid",
    "varchar(12)": "'S' || n",
    'text COLLATE "POSIX"': "'S' || n",
}
TABLE = """
    CREATE TABLE {name} (id {kind} PRIMARY KEY, ra float8, "dec" float8, r95 float8, n int)
        WITH (autovacuum_enabled = off);
    INSERT INTO {name} SELECT {value}, n / 100.0, n % 50, 2, n FROM generate_series(1, {rows}) AS n;
    ANALYZE {name}
"""
READ = """
    SELECT seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relid = counted.relid)
    FROM pg_stat_user_tables AS counted WHERE relname = %s
"""
TARGET = {"ra": [12.34], "dec": [34.0]}  # row 1234


class Archive:
    """An attached table with one type of id, and a run that matches one of its rows."""

    def __init__(self, db, kind):
        self.db, self.url, self.name = db, db._server.conninfo, f"t{list(IDS).index(kind)}"
        db.sql(TABLE.format(name=self.name, kind=kind, value=IDS[kind], rows=ROWS))
        db.attach(self.name, self.name, index="zones", err="r95", err_level="95")
        self.run = db.match(TARGET, self.name, method="nearest", radius=1).name
        self.id, self.other_id = (self.id_of(n) for n in (1234, 77))

    def id_of(self, n):
        return str(self.db.sql(f"SELECT id::text FROM {self.name} WHERE n = {n}")[0][0])

    def rows_read(self):
        """By all sessions so far. Each reports its counts as it ends."""
        with psycopg.connect(make_conninfo(self.url, application_name="counter"), autocommit=True) as pg:
            others = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name ~ 'xmatch'"
            until(lambda: not pg.execute(others).rowcount)
            return int(pg.execute(READ, [self.name]).fetchone()[0])


@pytest.fixture(scope="module", autouse=True)
def _large_tables():
    """A small table is read whole to see whether it has changed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "SMALL_ROWS", 1000)
        yield


@pytest.fixture(scope="module", params=IDS)
def archive(module_db, request):
    return Archive(module_db, request.param)


def use_the_service(archive):
    name = archive.name
    with serving.served(archive.db, connections=1) as client:
        assert f"<TD>{archive.id}</TD>" in client.get(f"scs/{name}?RA=12.34&DEC=34&SR=0.001").text
        assert serving.fetch(client, f"catalogs/{name}/source", id=archive.id)["n"] == 1234
        for wrong in ("0" + archive.id + "x", archive.id + " ", "1" * 2000, "nothing"):
            serving.fetch(client, f"catalogs/{name}/source", 404, id=wrong)
        found = serving.fetch(client, f"runs/{archive.run}/matches", id=archive.id, side="right")
        assert archive.id in [each["source_id"] for each in found["sources"]]
        pages = serving.pages(client, f"catalogs/{name}/sources", limit=5)
        return [row["n"] for _ in range(3) for row in next(pages)["items"]]


def test_the_service_and_explain_read_few_rows(archive):
    first = list(archive.db.sql(f"SELECT n FROM {archive.name} ORDER BY id LIMIT 15")["n"])
    before = archive.rows_read()
    assert use_the_service(archive) == first
    assert archive.db.explain(archive.run, archive.other_id) == []
    with pytest.raises(NotFoundError):
        archive.db.explain(archive.run, "nothing")
    assert 0 < archive.rows_read() - before < ROWS / 4


@pytest.mark.parametrize("by_position_first", [True, False])
def test_joined_and_given_columns_read_few_rows(archive, monkeypatch, by_position_first):
    if not by_position_first:  # as for a run with many pairs
        monkeypatch.setattr(paired_rows, "_MAX_PAIRS", 0)
    before = archive.rows_read()
    assert list(archive.db.table(archive.run, with_columns="right.n")["right_n"]) == [1234]
    with transaction(archive.db._server) as tx:
        catalog = registry.get_catalog(tx, archive.name)
        (batch,) = original_batches(tx, originals.of(catalog, Notes()), [catalog.columns[0].id_from(archive.id)])
    assert (batch["n"].to_pylist(), batch["r95"].to_pylist()) == ([1234], [2.0])
    assert 0 < archive.rows_read() - before < ROWS / 4


def test_crossmatch_reads_no_more_than_its_match(archive, monkeypatch):
    monkeypatch.setattr(paired_rows, "_MAX_PAIRS", 0)
    counts = [archive.rows_read()]
    archive.db.match(TARGET, archive.name, method="nearest", radius=1)
    counts.append(archive.rows_read())
    assert list(archive.db.crossmatch(TARGET, archive.name, radius=1)["n"]) == [1234]
    assert archive.rows_read() - counts[1] < counts[1] - counts[0] + ROWS / 4


def test_a_users_join_on_the_key_uses_the_index(db_url):
    archive = Archive(xmatch_db.connect(db_url), "uuid")
    before = archive.rows_read()
    join = f"results.{archive.run}_best JOIN catalogs.{archive.name} ON source_id$key = right_id::uuid"
    assert list(archive.db.sql(f"SELECT n FROM {join}")["n"]) == [1234]
    assert 0 < archive.rows_read() - before < ROWS / 4


def test_an_upgrade_gives_an_earlier_view_its_key(db_url, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("xmatch_db.store.ids.add_key", lambda *_: None)
        archive = Archive(xmatch_db.connect(db_url), "uuid")
    before, first = archive.rows_read(), use_the_service(archive)
    assert archive.rows_read() - before > ROWS
    archive.db.upgrade()
    before = archive.rows_read()
    assert use_the_service(archive) == first
    assert archive.rows_read() - before < ROWS / 4
    assert archive.db.show(archive.run)["warnings"] == archive.db.check()["findings"] == []


def test_a_condition_on_a_given_column_of_an_earlier_view_does_not_scan_for_each_source(db_url):
    archive = Archive(xmatch_db.connect(db_url), "uuid")
    archive.db.sql("UPDATE xmatch.catalogs SET options = options #- '{reading,given_is_whole}'")
    before = archive.rows_read()
    run = archive.db.match(TARGET, archive.name, method="nearest", radius=1, where="right.r95 > 1")
    assert run.counts["matches"] == 1
    assert archive.rows_read() - before < 50 * ROWS
