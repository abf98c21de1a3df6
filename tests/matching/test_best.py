"""`results.<run>_best`: as a match makes it, and as the upgrade from schema 0001 does."""

import numpy as np
import psycopg
import pytest

import xmatch_db
from tests.admin.test_roles import NEAREST, STARS, new_site
from tests.matching.methods.test_contract import Closeness
from tests.promises.older import undo_0003
from xmatch_db import NameTakenError
from xmatch_db.core.methods import METHODS
from xmatch_db.matching import methods
from xmatch_db.store import migrate

# The names hold each other's suffixes: a_best_best and a_best_best_neighbour stand beside a_best.
RUNS = {
    "a": (["left", "right"], {"method": "bayes"}),
    "a_best": (["left", "right"], {"method": "neighbour", "motion": "ignore"}),
    "best": (["right", "left"], {"method": "nearest", "radius": 20, "find": "all"}),
    "three": (["left", "right", "half"], {"method": "counterpart"}),
}
NEAR = STARS | {"dec": [5.0001, 5.0001]}
DESCRIBED = """
    SELECT relname, obj_description(oid), attname, atttypid, attcollation, col_description(oid, attnum)
    FROM pg_class JOIN pg_attribute ON attrelid = oid WHERE relname LIKE '%best' ORDER BY relname, attnum
"""


def rows(db, statement):
    with db._server.connect() as pg:
        return pg.execute(statement).fetchall()


def best(db, name):
    return rows(db, f"SELECT * FROM results.{name}_best ORDER BY left_id")


def back_to_0001(db):
    """Leave a database as the release with schema 0001 would have made it."""
    with db._server.connect() as pg:
        for (name,) in pg.execute("""SELECT name FROM xmatch.runs WHERE tables @> '[{"name": "best"}]'""").fetchall():
            pg.execute(f"DROP VIEW results.{name}_best")
            pg.execute("UPDATE xmatch.runs SET tables = tables - (-1) WHERE name = %s", [name])
        undo_0003(pg)
        pg.execute("UPDATE xmatch.alembic_version SET version_num = '0001'")


@pytest.fixture(scope="module")
def matched(module_db):
    sky = xmatch_db.simulate(left_rows=150, right_rows=600, area=0.01)
    sky["left"]["source_id"] = [f"{'aB'[each % 2]} {each}" for each in sky["left"]["source_id"]]
    twins = sky["right"][np.r_[:600, :600:3]]  # a third of the right sources are there twice, which makes exact ties
    twins["source_id"][600:] *= -1
    for name, table in {"left": sky["left"], "right": twins, "half": sky["right"][::2]}.items():
        module_db.ingest(table, name, area=0.01)
    for name, (catalogs, how) in RUNS.items():
        module_db.match(*catalogs, name=name, **how)
    return module_db


@pytest.mark.parametrize(
    ("name", "accepted"),
    [
        ("a", "left_id, right_id, separation_arcsec, probability FROM results.a_matches"),
        ("a_best", "source_id, original_ext_source_id, angular_distance, NULL FROM results.a_best_best_neighbour"),
        ("best", "left_id, right_id, separation_arcsec, NULL FROM results.best_pairs"),
        (
            "three",
            "left_id, right_id, right2_id, separation_arcsec, p_match FROM results.three_counterparts "
            "WHERE p_match > 0.5 AND num_nonnulls(right_id, right2_id) > 0",
        ),
    ],
)
def test_it_holds_the_likeliest_match_of_each_left_source(matched, name, accepted):
    expected = {}
    for row in sorted(rows(matched, f"SELECT {accepted}"), key=lambda row: (-(row[-1] or 0), row[-2], row[1] or 0)):
        expected.setdefault(row[0], row)
    assert len(expected) > 30
    assert best(matched, name) == sorted(expected.values())
    assert [tuple(row) for row in matched.table(name, "best").as_array().tolist()] == best(matched, name)


def test_the_migration_makes_the_same_views_and_a_server_works_without_them(matched):
    def state():
        return [best(matched, name) for name in RUNS], rows(matched, DESCRIBED), rows(matched, "TABLE xmatch.feed")

    before, records = state(), rows(matched, "SELECT to_jsonb(runs) - 'made_by' FROM xmatch.runs ORDER BY name")
    back_to_0001(matched)
    later = xmatch_db.connect(matched._server.conninfo)
    assert later.table("a", "best")["left_id"].tolist() == [row[0] for row in before[0][0]]
    assert later.check()["findings"] == []
    assert later.status()["schema"] == "0001", "other machines may still run the older release"
    assert migrate.upgrade(later._server) == ("0001", migrate.known_revisions()[-1])
    assert state() == before
    assert rows(matched, "SELECT to_jsonb(runs) - 'made_by' FROM xmatch.runs ORDER BY name") == records
    assert later.check()["findings"] == []


def test_an_embedded_database_upgrades_itself_or_else_works_as_it_is(folder, caplog):
    db = xmatch_db.connect(folder / "db")
    db.match(STARS, NEAR, name="old", **NEAREST)
    back_to_0001(db)
    db.sql("ALTER DATABASE postgres SET default_transaction_read_only = on")
    assert len(xmatch_db.connect(folder / "db").table("old", "best")) == 2
    assert "stays at schema 0001" in caplog.text
    with db._server.connect() as pg:
        pg.execute("SET default_transaction_read_only = off")
        pg.execute("ALTER DATABASE postgres RESET ALL")
    assert xmatch_db.connect(folder / "db").sql("SELECT * FROM results.old_best")["right_id"].tolist() == [1, 2]


def test_a_users_own_table_keeps_the_name_until_it_is_renamed(db, pg):
    for name in ("mine", "damaged", "sound"):
        db.match(STARS, NEAR, name=name, **NEAREST)
    back_to_0001(db)
    pg.execute("CREATE TABLE results.mine_best AS SELECT 7 AS left_id; DROP TABLE results.damaged_pairs")
    db.match(STARS, NEAR, name="new", **NEAREST)
    db.upgrade()
    assert len(best(db, "sound")) == len(best(db, "new")) == 2
    db.drop("mine")
    run = db.match(STARS, NEAR, name="mine", **NEAREST)
    assert "results.mine_best is a table or view of your own" in run.summary["warnings"][-1]
    assert best(db, "mine") == [(7,)]
    assert len(run.table("best")) == 2
    pg.execute("ALTER TABLE results.mine_best RENAME TO kept")
    db.upgrade()
    assert len(best(db, "mine")) == 2

    pg.execute("CREATE VIEW public.on_top AS SELECT * FROM results.mine_best")
    with pytest.raises(NameTakenError, match="on_top"):
        db.drop("mine")
    pg.execute("DROP VIEW results.sound_best")
    assert "results.sound_best is missing" in [each["problem"] for each in db.check()["findings"]]


def test_a_method_from_outside_has_one_before_and_after_an_upgrade(db, monkeypatch):
    monkeypatch.setitem(METHODS, "closeness", "")
    methods.register("closeness", Closeness)
    right = {"source_id": [5, 6, 7], "ra": [10.0, 10.0, 10.1], "dec": 5 + np.array([0.9, 0.5, 2]) / 3600}
    db.match(STARS, right, name="toy", method="closeness")
    assert best(db, "toy") == [(1, 6, pytest.approx(0.5), pytest.approx(0.9))]
    back_to_0001(db)
    db.upgrade()
    assert best(db, "toy") == [(1, 6, pytest.approx(0.5), pytest.approx(0.9))]


def test_after_the_upgrade_a_reader_reads_it_and_any_writer_drops_it(admin_url):
    with new_site(admin_url, "CREATEROLE") as site:
        site.owner.roles_create(site.prefix)
        for kind, name in (("writer", "ann"), ("writer", "bob"), ("reader", "rita")):
            site.owner.roles_grant(kind, site.users[name])
        site.ann.match(STARS, NEAR, name="old", **NEAREST)
        back_to_0001(site.owner)
        site.owner.upgrade()
        assert len(best(site.rita, "old")) == 2
        site.bob.drop("old")
        with pytest.raises(psycopg.errors.UndefinedTable):
            best(site.rita, "old")
