"""On a real server, with users who are not superusers."""

import json

import psycopg
import pytest

from tests.admin.sites import NEAREST, STARS, new_site, open_to_all
from tests.admin.test_feed import detections
from tests.web import serving
from xmatch_db import DatabaseError, NotFoundError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.results.report import gather

RELATIONS = """
    SELECT oid::regclass::text, (SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = oid AND attnum = 1)
    FROM pg_class WHERE relkind IN ('r', 'v') AND relnamespace::regnamespace::text IN ('xmatch', 'catalogs', 'results')
"""


@pytest.fixture(scope="module")
def site(admin_url):
    with new_site(admin_url, "CREATEROLE") as made:
        made.owner.ingest(STARS, "early")
        made.owner.match("early", "early", name="early_run", **NEAREST)
        open_to_all(made)
        made.ann.ingest(STARS, "late")
        made.ann.match("early", "late", name="late_run")
        made.ann.merge(detections(1, 10.0, 20.0), "masters")
        yield made


def test_the_reader_reads_every_table_and_changes_none(site):
    with psycopg.connect(site.urls["rita"], autocommit=True) as reader:
        relations = dict(reader.execute(RELATIONS).fetchall())
        assert {"catalogs.early", "catalogs.masters", "results.late_run_matches", "xmatch.feed"} <= set(relations)
        for relation in relations:
            reader.execute(f"SELECT * FROM {relation}")
            rights = "INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER"
            assert reader.execute("SELECT has_table_privilege(%s, %s)", [relation, rights]).fetchone() == (False,)
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                reader.execute(f"ALTER TABLE {relation} RENAME TO mine")
        for statement in (
            "DELETE FROM catalogs.late",
            "UPDATE results.late_run_candidates SET field = 'x'",
            "TRUNCATE xmatch.feed",
            "DROP TABLE catalogs.early",
            "SELECT xmatch.feed_note('late', 'catalog_dropped')",
            "SELECT xmatch.share('late')",
            "SELECT nextval(pg_get_serial_sequence('xmatch.feed', 'position'))",
            *(f"CREATE TABLE {schema}.mine ()" for schema in ("xmatch", "catalogs", "results")),
        ):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                reader.execute(statement)
        # No function that it can call runs with another user's rights.
        definers = "SELECT proname FROM pg_proc WHERE prosecdef AND prorettype <> 'trigger'::regtype"
        definers += " AND has_function_privilege(oid, 'EXECUTE')"
        assert reader.execute(f"{definers} AND pronamespace = 'xmatch'::regnamespace").fetchall() == []


def test_the_reader_can_use_every_verb_that_reads(site, tmp_path):
    reader = site.rita
    assert {"early", "late", "masters", "late_run"} <= {each["name"] for each in reader.list()}
    assert reader.show("masters")["masters"] == 2
    assert [pair["right_id"] for pair in reader.explain("late_run", 1)] == [1]
    assert reader.export("late_run", tmp_path / "out.csv") == 2
    assert list(reader.sql("SELECT source_id FROM xmatch.lookup('late', 10, 5, 1)")["source_id"]) == ["1"]
    assert list(reader.lookup("late", position="10 5", radius=1)["source_id"]) == [1]
    assert gather(reader._server, "late_run", Notes()).comparisons[0].cases
    assert next(reader.feed())["name"] == "early"
    with serving.served(reader) as client:
        assert serving.fetch(client, "runs/late_run/matches", id=1)["candidates"][0]["matched"]
        assert client.get("scs/masters?RA=10&DEC=0&SR=1").text.count("<TR>") == 1


def test_the_reader_is_refused_every_verb_that_writes(site):
    reader, before = site.rita, list(site.rita.feed())
    for attempt in (
        lambda: reader.ingest(STARS, "mine"),
        lambda: reader.ingest(STARS, "late", replace=True),
        lambda: reader.match("early", "late", name="mine"),
        lambda: reader.merge(detections(2, 30.0), "masters"),
        lambda: reader.release("masters"),
        lambda: reader.drop("late_run"),
        lambda: reader.roles_grant("writer", site.users["rita"]),
        lambda: reader.roles_create(),
    ):
        with pytest.raises(DatabaseError):
            attempt()
    assert list(reader.feed()) == before


def test_one_writer_can_change_what_another_made(site):
    ann, bob = site.ann, site.bob
    ann.ingest(STARS, "theirs")
    ann.match("theirs", "early", name="their_run")
    ann.merge(detections(1, 10.0), "their_list")
    bob.ingest({**STARS, "source_id": [3, 4], "mag": [1.0, 2.0]}, "theirs", append=True)
    assert len(site.rita.table("theirs")) == 4
    bob.ingest(STARS, "theirs", replace=True)
    bob.match("theirs", "early", name="their_run", replace=True, **NEAREST)
    bob.merge(detections(2, 20.0), "their_list")
    bob.release("their_list")
    bob.ingest(STARS, "early", replace=True)  # from before there were roles
    assert [len(site.rita.table(name)) for name in ("theirs", "their_run", "their_list", "early")] == [2] * 4
    for writer, name in ((ann, "theirs"), (ann, "their_run"), (bob, "their_list"), (bob, "early_run")):
        writer.drop(name, force=True)
    assert not [each for each in site.rita.list() if each["name"].startswith(("their", "early_run"))]


def test_an_attached_table_is_shared_through_its_view_alone(site):
    site.owner.sql("CREATE SCHEMA private")
    site.owner.sql("CREATE TABLE private.stars AS SELECT 7 AS source_id, 10::real AS ra, 5::real AS dec")
    site.owner.attach("private.stars", "attached", index="zones")
    with serving.served(site.rita) as client:
        assert "<TR><TD>7</TD><TD>10.0</TD>" in client.get("scs/attached?RA=10&DEC=5&SR=1").text
    for statement in ("SELECT * FROM private.stars", "DELETE FROM catalogs.attached"):
        with pytest.raises(DatabaseError, match=r"permission denied|cannot delete"):
            site.ann.sql(statement)
    site.ann.drop("attached")
    assert len(site.owner.sql("SELECT * FROM private.stars")) == 1


def test_a_writer_cannot_change_the_schema_or_the_past(site):
    for statement in ("DELETE FROM xmatch.feed", "DELETE FROM xmatch.roles", "DROP FUNCTION xmatch.cone"):
        with pytest.raises(DatabaseError, match=r"permission denied|must be owner"):
            site.ann.sql(statement)


def test_the_roles_cover_what_an_upgrade_adds(site):
    site.owner.upgrade()
    site.owner.sql("CREATE TABLE xmatch.added (id bigint GENERATED ALWAYS AS IDENTITY)")
    site.ann.sql("INSERT INTO xmatch.added DEFAULT VALUES")
    assert len(site.rita.sql("SELECT * FROM xmatch.added")) == 1


def test_members_come_and_go(site):
    rita = site.users["rita"]
    assert site.owner.roles_revoke("reader", rita)[0]["members"] == []
    with pytest.raises(DatabaseError, match="permission denied"):
        site.rita.list()
    site.owner.roles_grant("reader", rita)
    assert site.owner.roles_create() == [
        {"kind": "reader", "role": f"{site.prefix}_reader", "members": [rita]},
        {
            "kind": "writer",
            "role": f"{site.prefix}_writer",
            "members": [site.users[n] for n in ("ann", "bob", "owner")],
        },
    ]


def test_mistakes_are_named(site):
    with pytest.raises(NotFoundError, match="no user"):
        site.owner.roles_grant("reader", 'x"; drop role y; --')
    with pytest.raises(UsageError, match="reader, writer"):
        site.owner.roles_grant("admin", site.users["ann"])
    with pytest.raises(UsageError, match="already uses"):
        site.owner.roles_create("other")
    with pytest.raises(UsageError, match="`prefix`"):
        site.owner.roles_create("Not a name")


def test_an_owner_who_may_not_create_roles_can_follow_the_advice(admin_url):
    with new_site(admin_url, "") as site:
        with pytest.raises(DatabaseError, match="may not create roles") as refusal:
            site.owner.roles_create(site.prefix)
        advice = str(refusal.value).split("`")[1]
        site.admin.execute(advice)
        site.admin.execute(advice.replace("_reader", "_writer"))
        site.owner.roles_create(site.prefix)
        site.owner.roles_grant("writer", site.users["ann"])
        assert site.ann.ingest(STARS, "a").row_count == 2


def test_the_commands(site, cli):
    assert "no roles yet" in cli("roles list").stdout
    assert "roles create" in cli("roles grant reader nobody", code=1).stderr
    listed = cli("roles", "list", "--json", "--db", site.urls["rita"]).stdout
    assert [each["role"] for each in json.loads(listed)] == [f"{site.prefix}_reader", f"{site.prefix}_writer"]
    # A second database that takes the same roles is told who gains by it.
    assert site.users["rita"] in cli(f"roles create --prefix {site.prefix}").stderr
