"""`crossmatch` needs only a reader's rights, leaves nothing behind, and minds no other call."""

import secrets
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from psycopg.conninfo import make_conninfo

import xmatch_db

SKY = xmatch_db.simulate(left_rows=200, right_rows=900, area=0.05, seed=5)
RELATIONS = "SELECT count(*) FROM pg_class"


def eventually(holds):
    deadline = time.monotonic() + 30
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_reader_with_one_connection_can_crossmatch(db, db_url, pg, tmp_path):
    prefix = f"x{secrets.token_hex(4)}"
    db.roles_create(prefix=prefix)
    db.ingest(SKY["right"], "optical")
    pg.execute("CREATE SCHEMA hidden; CREATE TABLE hidden.t AS SELECT * FROM catalogs.optical")
    db.attach("hidden.t", "attached", index="zones")
    pg.execute("DELETE FROM hidden.t WHERE source_id = 1")  # so that its record is out of date
    pg.execute(f"CREATE ROLE {prefix}_ann LOGIN PASSWORD 'x' CONNECTION LIMIT 1 IN ROLE {prefix}_reader")
    reader = xmatch_db.connect(make_conninfo(db_url, user=f"{prefix}_ann", password="x"))
    for right in (SKY["right"], "optical", "attached"):
        found = reader.crossmatch(SKY["left"], right, tile_rows=50)
        assert found["source_id_right"].tolist() == db.crossmatch(SKY["left"], right)["source_id_right"].tolist()
        assert (~found["p_match"].mask).sum() > 100
    pg.execute(f"ALTER ROLE {prefix}_ann CONNECTION LIMIT -1")
    with pytest.raises(xmatch_db.DatabaseError, match="permission denied"):
        reader.crossmatch(SKY["left"], "optical", keep="mine")


def test_a_killed_call_leaves_nothing(db, db_url, pg):
    program = (
        "import sys, time, xmatch_db\n"
        "def wait(label, *_):\n"
        "    if label == 'Joining': print(flush=True); time.sleep(60)\n"
        "sky = xmatch_db.simulate(left_rows=50, right_rows=100)\n"
        "xmatch_db.connect(sys.argv[1], on_progress=wait).crossmatch(sky['left'], sky['right'], radius=2)\n"
    )
    before = pg.execute(RELATIONS).fetchone()
    with subprocess.Popen([sys.executable, "-c", program, db_url], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() and pg.execute(RELATIONS).fetchone() > before and db.list() == []
        process.kill()
    eventually(lambda: pg.execute(RELATIONS).fetchone() == before)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"radius": 2}, {"left table$stripes", "right table$zones"}),
        ({}, {"left table$stripes", "left table$zones", "right table$zones"}),  # which also counts the left sources
    ],
)
def test_only_the_indexes_that_the_match_uses_are_built(db, db_url, pg, options, expected):
    found = []

    def look(label, *_):
        if label == "Joining":
            temporary = "SELECT relname FROM pg_class WHERE relpersistence = 't' AND relkind = 'i' AND relname ~ '[$]'"
            found.extend(name.rpartition("$")[0] for (name,) in pg.execute(temporary))

    xmatch_db.connect(db_url, on_progress=look).crossmatch(SKY["left"], SKY["right"], tile_rows=50, **options)
    assert sorted(found) == sorted(expected)


def test_calls_at_once_each_get_their_own_rows(db):
    def rows(start):
        return db.crossmatch(SKY["right"][start::4], SKY["right"], radius=0.001)["right_row"].tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(rows, range(4))) == [list(range(start, 900, 4)) for start in range(4)]


def test_an_embedded_server_is_left_as_it_was_found(folder, monkeypatch):
    monkeypatch.setenv("XMATCH_DB", str(folder / "db"))
    db = xmatch_db.connect()
    assert len(xmatch_db.crossmatch(SKY["left"], SKY["right"], radius=1)) == 200 and not db.status()["running"]
    assert db.list() == [] and len(xmatch_db.group(SKY["left"], radius=1)) == 200 and db.status()["running"]
