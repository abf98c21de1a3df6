"""`db check` is silent on a sound database, finds each kind of planted damage, and its remedies work."""

import json
import re
import shlex

import numpy as np
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

import xmatch_db
from tests.masters.skies import observed

UNSEEN = "SET session_replication_role = replica;"  # no trigger fires
FIRST = "WHERE source_id = (SELECT min(source_id) FROM catalogs.a)"
ZONES = "(SELECT oid FROM pg_class WHERE relname LIKE 'a$zones%')"
LINKS = "xmatch.master_detection_links"
A_MASTER = f"(SELECT min(master_id) FROM {LINKS} WHERE link_class = 'U')"
A_DETECTION = f"(SELECT min(detection_id) FROM {LINKS} WHERE link_class = 'U')"


@pytest.fixture(scope="module")
def template(new_database, template):
    """Every kind of thing, in a state that ordinary use leaves."""
    with new_database(template) as url:
        db, random = xmatch_db.connect(url), np.random.default_rng(1)
        sky, stars = db.simulate(left_rows=100, right_rows=200), random.uniform(-0.008, 0.008, (2, 60))
        db.ingest(sky["left"], "a", index="zones")
        db.ingest(sky["right"], "b")
        db.match("a", "b")
        db.sql("CREATE TABLE public.theirs AS SELECT source_id AS id, ra_deg AS ra, dec_deg AS dec FROM catalogs.b")
        db.attach("public.theirs", index="zones")
        db.merge([observed(random, obi, *stars) for obi in range(4)], "m")
        db.release("m")
        db.merge([observed(random, obi, *stars) for obi in (3, 4)], "m")
        db.withdraw("m", 0)
        db.review_decide("m", db.review_list("m")[0]["review_id"], accept=True)
        yield conninfo_to_dict(url)["dbname"]


def problems(db):
    return [f"{each['name']}: {each['problem']}" for each in db.check()["findings"]]


def test_what_users_may_do_is_no_damage(cli, db, pg):
    db.ingest({"id": np.empty(0, int), "ra": np.empty(0), "dec": np.empty(0)}, "empty")
    db.ingest({"name": ["p", "q"], "ra": [0, 359.9999], "dec": [90, -90]}, "poles", id="name")
    pg.execute(f"DELETE FROM catalogs.a {FIRST}; ALTER TABLE catalogs.a ADD mine int; DELETE FROM theirs WHERE id < 9")
    pg.execute("CREATE TABLE results.mine (LIKE catalogs.a INCLUDING ALL); CREATE VIEW catalogs.mine AS SELECT 1")
    assert cli("db check").stdout == "Checked 5 catalogues, 1 master list, 1 run: 0 problems.\n"


def test_the_command_gives_each_remedy_and_exits_with_1(cli, pg):
    pg.execute("DROP TABLE catalogs.a; DROP FUNCTION xmatch.cone")
    assert cli("db check", code=1).stdout.splitlines() == [
        "xmatch.cone: this function is missing or altered. Run `xmatch-db db upgrade`, which puts it back.",
        "a: catalogs.a is missing. Run `xmatch-db ingest FILE --name a --replace`, or `xmatch-db drop a`.",
        "Checked 3 catalogues, 1 master list, 1 run: 2 problems.",
    ]
    assert [each["name"] for each in json.loads(cli("db check --json", code=1).stdout)["findings"]] == [
        "xmatch.cone",
        "a",
    ]


REPARABLE = {
    "a: catalogs.a is missing": "DROP TABLE catalogs.a",
    "a: catalogs.a lacks the column err_pa_deg": "ALTER TABLE catalogs.a DROP err_pa_deg",
    "a: its row in xmatch.footprints": "DELETE FROM xmatch.footprints WHERE catalog = 'a'",
    "a: it has 99 rows, and the registry says 100": f"{UNSEEN} DELETE FROM catalogs.a {FIRST}",
    "a: its rows do not fit the stored census": f"{UNSEEN} UPDATE catalogs.a SET err_major_arcsec = 99 {FIRST}",
    "a: its trigger note_edit": "ALTER TABLE catalogs.a DISABLE TRIGGER note_edit",
    "a: its primary key": """DO $$ BEGIN EXECUTE format('ALTER TABLE catalogs.a DROP CONSTRAINT %I',
        (SELECT conname FROM pg_constraint WHERE conname LIKE 'a$id$%')); END $$""",
    "a: its zones index is missing": f"DO $$ BEGIN EXECUTE 'DROP INDEX ' || {ZONES}::regclass; END $$",
    r"a: its index .*a\$zones.* is invalid": f"UPDATE pg_index SET indisvalid = false WHERE indexrelid = {ZONES}",
    "a: its zones index misses 1 of 101": f"""
        UPDATE pg_index SET indisready = false WHERE indexrelid = {ZONES};
        INSERT INTO catalogs.a (source_id, ra_deg, dec_deg) VALUES (-1, 10, 10);
        UPDATE pg_index SET indisready = true WHERE indexrelid = {ZONES}""",
    "catalogs.a: xmatch-db made it": "DELETE FROM xmatch.catalogs WHERE name = 'a'",
    r'catalogs."x\$staging": xmatch-db made it': 'CREATE TABLE catalogs."x$staging" ()',
    "theirs: catalogs.theirs is missing": "DROP TABLE theirs CASCADE",
    "a_b: results.a_b_matches is missing": "DROP VIEW results.a_b_matches",
    "a_b: it is recorded as running": "UPDATE xmatch.runs SET status = 'running'",
    "xmatch.separation_arcsec: this function": """CREATE OR REPLACE FUNCTION xmatch.separation_arcsec(
        ra1 float8, dec1 float8, ra2 float8, dec2 float8) RETURNS float8 LANGUAGE sql AS 'SELECT 0'""",
    "xmatch.master_history: this function": "DROP FUNCTION xmatch.master_history(text, bigint)",
    "xmatch.master_links: this view": "DROP VIEW xmatch.master_links",
    "xmatch.catalogs: its trigger catalogs_feed": "ALTER TABLE xmatch.catalogs DISABLE TRIGGER catalogs_feed",
}


@pytest.mark.parametrize("expected", REPARABLE)
def test_damage_that_the_remedy_repairs(cli, db, pg, expected):
    pg.execute(REPARABLE[expected] + "; RESET session_replication_role")
    finding = db.check()["findings"][0]
    assert re.match(expected, f"{finding['name']}: {finding['problem']}")
    remedy = re.findall("`(.*?)`", finding["remedy"])[-1]
    if remedy.startswith("xmatch-db "):
        cli(shlex.join(shlex.split(remedy)[1:]))
    else:
        pg.execute(remedy)
    assert problems(db) == []


OTHER = {
    "a: a position that is missing or out of range in 1 row": f"UPDATE catalogs.a SET ra_deg = 360 {FIRST}",
    "a: a position .* in 100 rows": "UPDATE catalogs.a SET dec_deg = 'NaN'",
    "a: a broken error ellipse in 1 row": f"UPDATE catalogs.a SET err_pa_deg = NULL {FIRST}",
    "a: a broken error ellipse in 100": "UPDATE catalogs.a SET err_minor_arcsec = 2 * err_major_arcsec",
    r"a: .* lacks the column ra_deg \(double precision\)": "ALTER TABLE catalogs.a ALTER ra_deg TYPE real",
    "theirs: public.theirs, id .*, column dec": "UPDATE theirs SET dec = 91 WHERE id = (SELECT min(id) FROM theirs)",
    "theirs: public.theirs: the id .* is in 2 rows": "INSERT INTO theirs SELECT * FROM theirs LIMIT 1",
    "results.a_b_candidates: xmatch-db made it": "DELETE FROM xmatch.runs",
    "xmatch.rejects: this table of the registry is missing": "DROP TABLE xmatch.rejects",
    "xmatch.runs: it lacks the column notes": "ALTER TABLE xmatch.runs DROP notes",
    f"{LINKS}: it lacks the index .*one_per_obi": f"DROP INDEX {LINKS}_one_per_obi",
    "xmatch.runs: it lacks the constraint": "ALTER TABLE xmatch.runs DROP CONSTRAINT runs_status_known",
    "m: it has 1 detection taking part but linked to no": f"DELETE FROM {LINKS} WHERE detection_id = {A_DETECTION}",
    "m: it has 1 detection linked though taking no part": f"""
        UPDATE xmatch.master_detections SET takes_part = false WHERE detection_id = {A_DETECTION}""",
    "m: it has 1 detection both merged and confused": f"""
        INSERT INTO {LINKS} SELECT detection_id, (SELECT max(master_id) FROM {LINKS}), obi_id, 'C', false
        FROM {LINKS} WHERE detection_id = {A_DETECTION}""",
    "m: it has 1 master with no merged": f"""
        UPDATE {LINKS} SET merged = false, link_class = 'C' WHERE master_id = {A_MASTER}""",
    "m: it has 1 master both current and retired": f"""
        UPDATE xmatch.master_ids SET retired = true WHERE master_id = {A_MASTER}""",
    "m: it has 1 master whose history": f"""
        {UNSEEN} UPDATE xmatch.master_ids SET name = 'X' WHERE master_id = {A_MASTER}""",
    "m: it has 1 ObI whose count": "UPDATE xmatch.master_obis SET detections = 59 WHERE obi = '1'",
    "m: it has .* masters, and the registry says 7": "UPDATE xmatch.catalogs SET row_count = 7 WHERE name = 'm'",
    "m: the rules give other links": f"""
        UPDATE xmatch.master_detections SET dec_deg = 5 WHERE detection_id = {A_DETECTION}""",
    "m: a detection is wider than the list records": "UPDATE xmatch.master_lists SET tier_reach_arcsec = '{0.1}'",
}


@pytest.mark.parametrize("expected", OTHER)
def test_other_damage(db, pg, expected):
    pg.execute(OTHER[expected])
    assert re.match(expected, problems(db)[0])


def test_an_unreadable_table_does_not_stop_the_rest(db, db_url, pg):
    pg.execute("DROP VIEW results.a_b_matches")
    impatient = xmatch_db.connect(make_conninfo(db_url, options="-c lock_timeout=20"))
    with pg.transaction():
        pg.execute("LOCK catalogs.b")
        unreadable, later = problems(impatient)
    assert re.match("b: it cannot be checked .*lock timeout", unreadable)
    assert later == "a_b: results.a_b_matches is missing"


def test_each_kind_of_index_is_probed(db, pg, index_kind):
    db.ingest({"ra": [1.0], "dec": [2.0]}, "c", index=index_kind)
    ready = "UPDATE pg_index SET indisready = %s WHERE indrelid = 'catalogs.c'::regclass AND indexprs IS NOT NULL"
    pg.execute(ready, [False])
    pg.execute("INSERT INTO catalogs.c VALUES (2, 3, 4)")
    pg.execute(ready, [True])
    assert problems(db) == [f"c: its {index_kind} index misses 1 of 2 sampled sources"]
