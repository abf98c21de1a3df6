"""An archive that had schemas of our names before we came keeps what is in them to itself."""

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from tests.admin.sites import NEAREST, STARS, new_site, open_to_all
from tests.admin.test_feed import detections
from tests.promises.older import undo_0003
from xmatch_db import DatabaseError, NameTakenError

THEIRS = ["catalogs.gaia", "catalogs.bright", "results.survey_pairs", "xmatch.neighbours"]
ARCHIVE = """
    CREATE SCHEMA catalogs; CREATE SCHEMA results; CREATE SCHEMA xmatch;
    CREATE TABLE catalogs.gaia AS SELECT 1 AS source_id;
    CREATE VIEW catalogs.bright AS TABLE catalogs.gaia;
    CREATE TABLE results.survey_pairs AS SELECT 1 AS source_id;
    CREATE TABLE xmatch.neighbours (source_id serial); INSERT INTO xmatch.neighbours DEFAULT VALUES
"""
# What `roles create` did in the releases with schemas 0001 to 0003.
HANDED_OVER = """
    ALTER SCHEMA catalogs OWNER TO {0}_writer; ALTER SCHEMA results OWNER TO {0}_writer;
    GRANT SELECT ON ALL TABLES IN SCHEMA xmatch TO {0}_reader;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA xmatch TO {0}_writer;
    ALTER DEFAULT PRIVILEGES IN SCHEMA xmatch GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO {0}_writer
"""


def session(site, user):
    return psycopg.connect(site.urls[user], autocommit=True)


def run(site, user, statements):
    with session(site, user) as connection:
        connection.execute(statements)


@pytest.fixture(scope="module")
def site(admin_url):
    with new_site(admin_url, "CREATEROLE") as made:
        run(made, "owner", ARCHIVE)
        made.owner.ingest(STARS, "stars")
        open_to_all(made)
        yield made


def assert_out_of_reach(site, relations=THEIRS):
    for user in ("ann", "rita"):
        with session(site, user) as connection:
            for relation in relations:
                kind = "VIEW" if relation == "catalogs.bright" else "TABLE"
                for statement in ("TABLE", "DELETE FROM", f"DROP {kind}"):
                    with pytest.raises(psycopg.errors.InsufficientPrivilege):
                        connection.execute(f"{statement} {relation}")
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                connection.execute("DROP SCHEMA results CASCADE")
    assert [len(site.owner.sql(f"TABLE {relation}")) for relation in relations] == [1] * len(relations)


def test_the_roles_gain_nothing_over_the_archives_tables(site):
    run(site, "owner", "CREATE TABLE xmatch.later AS SELECT 1; CREATE TABLE catalogs.later AS SELECT 1")
    assert_out_of_reach(site, [*THEIRS, "xmatch.later", "catalogs.later"])


def test_any_writer_can_replace_and_drop_what_another_attached(site):
    run(site, "ann", "CREATE TABLE results.hers AS SELECT 1 AS id, 10.0 AS ra, 5.0 AS dec, 2.0 AS r95")
    run(site, "bob", "CREATE TABLE results.his AS SELECT 2 AS id, 10.0 AS ra, 5.0 AS dec")
    site.ann.attach("results.hers", "viewed", index="zones", err="r95", err_level="95")
    with pytest.raises(DatabaseError, match="permission denied"):
        site.rita.sql("SELECT xmatch.drop_attached_view('catalogs.viewed')")
    with pytest.raises(DatabaseError, match="must be owner"):
        site.bob.sql("SELECT xmatch.drop_attached_view('catalogs.bright')")
    site.bob.attach("results.his", "viewed", index="zones", replace=True)
    assert list(site.rita.table("viewed")["source_id"]) == [2]
    site.ann.drop("viewed")
    assert site.owner.check()["findings"] == []


@pytest.mark.parametrize(
    "attempt",
    [
        lambda db: db.ingest(STARS, "gaia", replace=True),
        lambda db: db.attach("results.survey_pairs", "bright", replace=True),
        lambda db: db.merge(detections(1, 10.0), "gaia"),
        lambda db: db.match("stars", "stars", name="survey", replace=True, **NEAREST),
    ],
)
def test_the_name_of_an_archives_table_is_refused_even_to_its_owner(site, attempt):
    before = site.owner.list()
    with pytest.raises(NameTakenError, match="is there already, and xmatch-db did not make it"):
        attempt(site.owner)
    assert site.owner.list() == before


def test_a_table_that_took_the_place_of_ours_is_neither_shared_nor_dropped(site, caplog):
    site.owner.ingest(STARS, "swapped")
    site.owner.match("stars", "swapped", name="redone", **NEAREST)
    swapped = ["catalogs.swapped", "results.redone_pairs"]
    for table in swapped:
        run(site, "owner", f"DROP TABLE {table} CASCADE; CREATE TABLE {table} AS SELECT 1")
    site.owner.roles_create()
    with pytest.raises(NameTakenError, match="did not make it"):
        site.owner.ingest(STARS, "swapped", replace=True)
    site.owner.drop("swapped")
    site.owner.drop("redone")
    assert "catalogs.swapped was left alone" in caplog.text
    assert_out_of_reach(site, swapped)


def test_a_writer_cannot_rewrite_a_masters_history(site):
    site.ann.merge(detections(1, 10.0), "deep")
    for statement in ("UPDATE xmatch.master_events SET name = 'x'", "DELETE FROM xmatch.master_events"):
        with pytest.raises(DatabaseError, match="permission denied"):
            site.ann.sql(statement)
    site.bob.drop("deep")
    assert len(site.rita.sql("TABLE xmatch.master_events")) == 0


def test_an_upgrade_takes_back_what_was_handed_over(admin_url):
    with new_site(admin_url, "CREATEROLE") as site:
        run(site, "owner", ARCHIVE)
        site.owner.ingest(STARS, "stars")
        with session(site, "owner") as owner:
            undo_0003(owner)
            owner.execute("DROP FUNCTION xmatch.made_here, xmatch.drop_attached_view")
            open_to_all(site)  # which needs no upgrade
            assert_out_of_reach(site)
            owner.execute(HANDED_OVER.format(site.prefix))
        assert len(site.ann.sql("TABLE xmatch.neighbours")) == 1
        site.owner.upgrade()
        assert_out_of_reach(site)
        site.ann.ingest(STARS, "hers")
        site.ann.match("hers", "stars", **NEAREST)
        site.bob.ingest(STARS, "hers", replace=True)
        assert len(site.rita.table("hers_stars")) == 2
        assert site.rita.check()["findings"] == []


def test_schemas_that_belong_to_an_administrator(admin_url, caplog):
    with new_site(admin_url, "CREATEROLE") as site:
        with psycopg.connect(make_conninfo(admin_url, dbname=site.prefix), autocommit=True) as admin:
            admin.execute(f"CREATE SCHEMA catalogs; GRANT USAGE, CREATE ON SCHEMA catalogs TO {site.users['owner']}")
            admin.execute("CREATE TABLE catalogs.open (); GRANT SELECT ON catalogs.open TO PUBLIC")
            with pytest.raises(DatabaseError, match="may not let the roles into catalogs") as refusal:
                open_to_all(site)
            admin.execute(str(refusal.value).split("`")[1])
        open_to_all(site)
        assert "granted to PUBLIC there: catalogs.open." in caplog.text
        site.ann.ingest(STARS, "hers")
        site.bob.drop("hers")
