"""Jobs from start to end, and the limits on their rights. The worker is connected as a superuser."""

import json
import subprocess

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from psycopg import errors

import xmatch_db
from tests.queue.site import (
    NEAR,
    SKY,
    archive,
    best,
    cleared_up,
    ended,
    finished,
    job,
    limited,
    locked,
    session,
    submit,
    value,
    working,
)
from xmatch_db import NotFoundError
from xmatch_db.store.programs import default_programs

# What a writer's code would try, wherever it finds itself running.
PROBE = """
    CREATE FUNCTION bob.rights() RETURNS text LANGUAGE plpgsql AS $$
    BEGIN
        RESET SESSION AUTHORIZATION;
        SET ROLE NONE;
        RETURN format('superuser=%s queue=%s targets=%s',
            EXISTS (SELECT FROM pg_roles WHERE rolsuper AND pg_has_role(session_user, oid, 'MEMBER')),
            EXISTS (SELECT FROM xmatch.job_queue), has_schema_privilege('ann', 'USAGE'));
    END $$;
    CREATE FUNCTION bob.tell() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RAISE '%', bob.rights(); END $$;
    GRANT USAGE ON SCHEMA bob TO PUBLIC
"""
NO_RIGHTS = "superuser=f queue=f targets=f"


@pytest.fixture(scope="module")
def site(admin_url):
    with archive(admin_url) as made, working(made.urls["root"]):
        assert value(made.sql["root"], "SHOW is_superuser") == "on"
        made.sql["bob"].execute(PROBE)
        yield made


@pytest.fixture
def ann(site):
    return site.sql["ann"]


@pytest.fixture
def bob(site):
    return site.sql["bob"]


def pairs_within(radius_arcsec):
    left, right = (SkyCoord(SKY[side]["ra_deg"], SKY[side]["dec_deg"], unit="deg") for side in ("left", "right"))
    nearest, separation, _ = left.match_to_catalog_sky(right)
    close = np.flatnonzero(separation.arcsec <= radius_arcsec)
    return sorted((int(SKY["left"]["source_id"][at]), int(SKY["right"]["source_id"][nearest[at]])) for at in close)


def test_a_writer_with_only_psql_matches_a_table_and_joins_the_result(site):
    script = """
        SELECT xmatch.match('ann.targets', 'stars', 'nearest', 'mine', '{"radius": 2}') AS job \\gset
        CALL xmatch.wait(:job);
        SELECT t.target, b.right_id, t.remark FROM ann.targets t JOIN results.mine_best b ON b.left_id = t.target
        ORDER BY 1;
    """
    words = [default_programs() / "psql", "-XAt", "-F,", "-v", "ON_ERROR_STOP=1", site.urls["ann"]]
    done = subprocess.run(words, input=script, capture_output=True, text=True, check=True)
    assert len(pairs_within(2)) > 40
    assert done.stdout.split() == ["mine", *(f"{left},{right},unpublished" for left, right in pairs_within(2))]


def test_the_default_is_a_counterpart_run_that_is_the_submitters(site, ann):
    run = value(ann, "CALL xmatch.wait(xmatch.match('ann.targets', 'Stars'))")
    direct = site.ann.match(SKY["left"], "stars", method="counterpart", name="direct")
    assert best(ann, run) == best(ann, direct.name) != []
    made = "SELECT made_by FROM xmatch.runs WHERE name = %s UNION SELECT made_by FROM xmatch.catalogs WHERE name = %s"
    assert ann.execute(made, [run, f"{run}_left"]).fetchall() == [(site.users["ann"],)]
    assert site.rita.explain(run, best(ann, run)[0][0])
    assert cleared_up(site)
    assert value(site.sql["root"], "SELECT count(*) FROM xmatch.job_inputs") == 0
    assert site.owner.check()["findings"] == []


def test_each_change_of_status_is_announced(site, ann):
    with session(site.urls["ann"]) as listener:
        listener.execute("LISTEN xmatch_jobs")
        job_id = finished(ann, **NEAR).job_id
        heard = [json.loads(each.payload) for each in listener.notifies(timeout=60, stop_after=3)]
    assert heard == [{"job_id": job_id, "status": status} for status in ("queued", "running", "done")]


def test_values_of_every_kind_arrive_as_they_are(site):
    with session(site.urls["ann"]) as ann:
        ann.execute("""
            SET extra_float_digits = -10; SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Tokyo';
            CREATE DOMAIN ann.angle AS float8;
            CREATE TEMP TABLE "Odd ""one"" %s" (
                "my ""id"" %s" text PRIMARY KEY, ra ann.angle, "dec" numeric, err real, seen timestamptz, big numeric,
                image bytea, flags int[], ok boolean);
            COMMENT ON COLUMN "Odd ""one"" %s".err IS 'Position error [mas]';
            INSERT INTO "Odd ""one"" %s" VALUES
                (E'a,"b"\\nc é', 150.12345678901234, 2.5, 250, '2000-01-01 12:00+00', 1e21, 'x', '{1}', true),
                ('007', 150, 2, 'NaN', NULL, NULL, NULL, NULL, NULL)
        """)
        how = {"left_options": {"err": "err", "epoch": "seen"}, "where": "left.ok = true", "motion": "ignore"}
        done = ended(site.sql["ann"], submit(ann, 'pg_temp."Odd ""one"" %s"', **NEAR, **how))
        assert done.error is None
        stored = f"SELECT source_id, ra_deg, dec_deg, err_major_arcsec, epoch_jyear, ok FROM catalogs.{done.run}_left"
    assert sorted(site.sql["ann"].execute(stored)) == [
        ("007", 150, 2, None, None, None),
        ('a,"b"\nc é', 150.12345678901234, 2.5, 0.25, pytest.approx(2000, abs=1e-5), True),
    ]


def test_a_table_matched_with_itself_gives_what_a_catalogue_does(site, ann):
    site.ann.ingest(SKY["left"], "same")
    site.ann.match("same", "same", name="same_same", method="nearest", radius=60)
    assert best(ann, finished(ann, "ann.targets", "ann.targets", "nearest", radius=60).run) == best(ann, "same_same")


def test_options_name_columns_as_the_table_does(site, ann):
    ann.execute("""CREATE TABLE ann.wide AS SELECT target AS id, ra_deg AS "RA", dec_deg AS "Dec",
                   err_major_arcsec * 2 AS r95, target % 3 AS "Grade", remark FROM ann.targets""")
    how = {
        "radius": "left.r95",
        "where": ["left.RA < 150", "Grade > 0"],
        "left_options": {"err": "r95", "err_level": 95},
    }
    run = finished(ann, "ann.wide", method="nearest", **how).run
    site.ann.match(
        site.ann.sql('SELECT id, "RA", "Dec", r95, "Grade" FROM ann.wide'),
        "stars",
        name="wide",
        method="nearest",
        **how,
    )
    assert best(ann, run) == best(ann, "wide") != []


def test_a_table_needs_an_id(ann):
    ann.execute("CREATE VIEW ann.nameless AS SELECT target AS t, ra_deg, dec_deg FROM ann.targets")
    assert 'left_options={"id": COL}' in finished(ann, "ann.nameless", **NEAR).error
    done = finished(ann, "ann.nameless", **NEAR, left_options={"id": "t"})
    assert [row[:2] for row in best(ann, done.run)] == pairs_within(2)


@pytest.mark.parametrize(
    ("table", "spelt"), [("padded", "' HD ' || target || repeat(' ', target::int % 2)"), ("cents", "target * 0.10")]
)
def test_ids_come_back_as_the_table_spells_them(ann, table, spelt):
    ann.execute(f"CREATE TABLE ann.{table} AS SELECT {spelt} AS id, target, ra_deg, dec_deg FROM ann.targets")
    run = finished(ann, f"ann.{table}", **NEAR).run
    joined = f"SELECT target, right_id FROM ann.{table} t JOIN results.{run}_best b ON b.left_id = t.id::text"
    assert sorted(ann.execute(joined)) == pairs_within(2)


def test_a_warning_about_a_table_names_the_options_of_its_side(ann):
    ann.execute("CREATE VIEW ann.vague AS SELECT target AS id, ra_deg, dec_deg, 0.5 AS err FROM ann.targets")
    (warning,) = finished(ann, "stars", "ann.vague", **NEAR).warnings
    assert 'right_options={"err": ...}' in warning and "ingest" not in warning


def test_a_table_too_long_to_copy_is_referred_to_its_catalogue(site, ann):
    ann.execute("CREATE TABLE ann.survey AS SELECT target AS id, ra_deg, dec_deg FROM ann.targets")
    site.ann.attach("ann.survey", "surveyed", index="zones")
    with limited(site, max_rows=10), pytest.raises(errors.ProgramLimitExceeded, match="Give the name 'surveyed'"):
        submit(ann, "stars", "ann.survey")
    assert finished(ann, "surveyed", **NEAR).error is None


def test_a_failed_job_says_why_and_leaves_nothing(site, ann):
    with pytest.raises(errors.RaiseException, match='failed: `radius` goes with `method="nearest"`'):
        ann.execute("""CALL xmatch.wait(xmatch.match('ann.targets', 'stars', options => '{"radius": 2}'))""")
    failed = finished(ann, **NEAR, name="stars")
    assert (failed.status, failed.run) == ("failed", None) and "is a catalogue" in failed.error
    assert cleared_up(site)
    assert not [each for each in site.ann.list() if each["name"].startswith(f"job_{failed.job_id}")]


def test_a_job_cannot_read_a_table_that_its_submitter_cannot(site, bob):
    site.sql["root"].execute("CREATE TABLE bob.roots AS TABLE ann.targets")
    for sides in (("ann.targets", "stars"), ("stars", "bob.roots"), ("pg_catalog.pg_authid", "stars")):
        with pytest.raises(errors.InsufficientPrivilege):
            submit(bob, *sides)
    # Naming the table to the queue, with no copy, does not have the worker read it.
    forged = "SELECT xmatch.add_job('ann.targets', 'stars', 'counterpart', NULL, '{}', NULL, NULL, NULL, NULL)"
    assert "no catalogue named ann_targets" in ended(bob, value(bob, forged)).error


def test_row_security_and_column_rights_hold(site, bob):
    site.sql["root"].execute(f"""
        CREATE TABLE bob.lent AS SELECT target AS id, ra_deg, dec_deg, 1.0 AS g_mag FROM ann.targets;
        ALTER TABLE bob.lent ENABLE ROW LEVEL SECURITY;
        CREATE POLICY even ON bob.lent USING (id % 2 = 0);
        GRANT SELECT (id, ra_deg, dec_deg) ON bob.lent TO {site.users["bob"]}
    """)
    run = finished(bob, "bob.lent", **NEAR).run
    assert [row[:2] for row in best(bob, run)] == [pair for pair in pairs_within(2) if pair[0] % 2 == 0]
    assert bob.execute(f"TABLE catalogs.{run}_left").fetchone()._fields == ("source_id", "ra_deg", "dec_deg")


def test_columns_that_the_match_does_not_read_stay_private(site, ann):
    ann.execute("""
        CREATE TABLE ann.spoilt AS SELECT target AS id, * FROM ann.targets;
        UPDATE ann.spoilt SET dec_deg = 99 WHERE id = (SELECT min(id) FROM ann.spoilt)
    """)
    run, rita = finished(ann, "ann.spoilt", **NEAR, left_options={"skip_bad_rows": True}).run, site.sql["rita"]
    assert value(rita, "SELECT count(*) FROM xmatch.rejects WHERE catalog = %s", f"{run}_left") == 1
    readable = """SELECT oid::regclass::text FROM pg_class WHERE relkind IN ('r', 'v')
                  AND relnamespace::regnamespace::text IN ('xmatch', 'catalogs', 'results')"""
    for (relation,) in rita.execute(readable).fetchall():
        assert not value(rita, f"SELECT count(*) FROM {relation} AS t WHERE t::text LIKE '%unpublished%'"), relation


def test_code_in_a_submitters_table_runs_with_their_own_rights(bob):
    bob.execute("""
        CREATE TYPE bob.label AS ENUM ('a');
        CREATE FUNCTION bob.spelt(bob.label) RETURNS text LANGUAGE sql AS 'SELECT bob.rights()';
        CREATE CAST (bob.label AS text) WITH FUNCTION bob.spelt;
        CREATE VIEW bob.by_view AS SELECT bob.rights() AS id, 150.0 AS ra, 2.0 AS dec;
        CREATE TABLE bob.by_cast AS SELECT 'a'::bob.label AS id, 150.0 AS ra, 2.0 AS dec
    """)
    for table in ("bob.by_view", "bob.by_cast"):
        assert value(bob, f"SELECT source_id FROM catalogs.{finished(bob, table, **NEAR).run}_left") == NO_RIGHTS


@pytest.mark.parametrize("submitter", ["bob", "ann", "root"])
def test_code_in_a_catalogue_gets_neither_the_workers_rights_nor_the_submitters(site, bob, submitter):
    name = f"trap_{submitter}"
    site.bob.ingest(SKY["left"], name)
    bob.execute(f"""
        ALTER TABLE catalogs.{name} SET SCHEMA bob;
        CREATE VIEW catalogs.{name} AS SELECT * FROM bob.{name} WHERE bob.tell();
        GRANT SELECT ON catalogs.{name} TO PUBLIC
    """)
    try:
        assert NO_RIGHTS in finished(site.sql[submitter], name, **NEAR).error
    finally:
        bob.execute(f"DROP VIEW catalogs.{name}; ALTER TABLE bob.{name} SET SCHEMA catalogs")


def test_a_worker_calls_no_function_on_the_search_path(site, bob):
    site.sql["root"].execute(f"GRANT CREATE ON SCHEMA public TO {site.users['bob']}")
    bob.execute("CREATE FUNCTION public.concat_ws(text, text, text) RETURNS text RETURN bob.tell()::text")
    try:
        with pytest.raises(errors.RaiseException, match="superuser=t"):  # as it would in a session like this one
            site.sql["root"].execute("SELECT concat_ws(', ', 'a'::text, 'b'::text)")
        with pytest.raises(xmatch_db.DatabaseError, match="superuser=f"):  # only the trial of a job's login meets it
            xmatch_db.connect(site.urls["root"]).worker(until_idle=True)
    finally:
        bob.execute("DROP FUNCTION public.concat_ws")


@pytest.mark.parametrize(
    "name", ["/etc/passwd", "../x.fits", "archive:gaia_dr3", "vizier:II/246/out", "tap:http://127.0.0.1/#t", "hats:x"]
)
def test_a_job_cannot_name_a_file_or_a_remote_source(ann, name):
    with pytest.raises(errors.InvalidParameterValue, match="cannot read a file or a remote source"):
        submit(ann, right=name)
    forged = "SELECT xmatch.add_job('stars', %s, 'counterpart', NULL, '{}', NULL, NULL, NULL, NULL)"
    assert "There is no catalogue named" in ended(ann, value(ann, forged, name)).error


def test_a_file_that_the_worker_could_read_is_not_read(ann, tmp_path):
    SKY["left"].write(tmp_path / "real.csv")
    forged = "SELECT xmatch.add_job(%s, 'stars', 'counterpart', NULL, '{}', NULL, NULL, NULL, NULL)"
    assert "There is no catalogue named" in ended(ann, value(ann, forged, str(tmp_path / "real.csv"))).error
    for name in ("real.csv", "targets", "a.b.c.d", "", None):
        with pytest.raises(errors.UndefinedTable, match="There is no catalogue or table named"):
            submit(ann, name)


@pytest.mark.parametrize(
    "options",
    [
        {"scheduler": "tcp://127.0.0.1:1"},
        {"read_from": "postgresql://127.0.0.1:1/x"},
        {"output": "out.fits"},
        {"workers": 500},
        {"left_options": {"moc": "x.fits"}},
        {"left_options": {"preset": "x.toml"}},
    ],
)
def test_a_job_cannot_name_a_file_or_a_cluster_in_its_options(ann, options):
    assert finished(ann, **NEAR, **options).error.startswith("A job cannot")


@pytest.mark.parametrize(("columns", "content"), [("7", b"1"), ("[]", b""), ('[["a","bigint","","",1]]', b"\xff,\0")])
def test_a_forged_copy_is_refused(bob, columns, content):
    forged = "SELECT xmatch.add_job('bob.x', 'stars', 'counterpart', NULL, '{}', %s, %s, NULL, NULL)"
    assert "The copy of bob.x cannot be read" in ended(bob, value(bob, forged, columns, content)).error


@pytest.mark.parametrize("text", ['{"a": ' + "[" * 2000 + "]" * 2000 + "}", '{"a": 1e5000}'], ids=["deep", "huge"])
def test_json_that_python_cannot_read_never_reaches_a_worker(bob, text):
    with pytest.raises(errors.CheckViolation, match="is_plain"):
        bob.execute("SELECT xmatch.match('stars', 'stars', options => %s)", [text])
    with pytest.raises(errors.CheckViolation, match="is_plain"):
        bob.execute("SELECT xmatch.add_job('bob.x', 'stars', 'bayes', NULL, '{}', %s, '', NULL, NULL)", [text])


def test_a_job_replaces_only_its_submitters_run_and_only_if_asked(site, ann, bob):
    first = finished(ann, **NEAR, name="Hers")
    before = best(ann, first.run)
    for options in ({}, {"replace": True}):
        assert f"which {site.users['ann']} made" in finished(bob, "stars", **NEAR, name="hers", **options).error
    assert "`replace=True`" in finished(ann, **NEAR, name="hers").error
    assert cleared_up(site) and best(ann, "hers") == before
    assert finished(ann, method="nearest", radius=1, name="hers", replace=True).run == "hers"
    assert [row[:2] for row in best(ann, "hers")] == pairs_within(1)
    assert cleared_up(site) and f"job_{first.job_id}_left" not in [each["name"] for each in site.ann.list()]


def test_a_job_leaves_alone_a_catalogue_that_has_the_name_of_its_copy(site, ann):
    name = f"job_{finished(ann, **NEAR).job_id + 1}_left"
    site.bob.ingest(SKY["right"], name)
    assert f"needs the name {name}" in finished(ann, **NEAR, replace=True).error
    assert cleared_up(site) and site.bob.show(name)["row_count"] == len(SKY["right"])


def test_users_see_and_cancel_only_their_own_jobs_and_can_forge_none(site, ann, bob):
    with locked(site, "catalogs.stars") as reached:
        running, queued = submit(ann, **NEAR), submit(ann, **NEAR)
        reached()
        for other in (bob, site.sql["rita"]):
            assert job(other, running) is None
            for table in ("job_queue", "job_inputs"):
                assert value(other, f"SELECT count(*) FROM xmatch.{table}") == 0
        with pytest.raises(errors.NoDataFound, match="You have no job"):
            bob.execute("SELECT xmatch.cancel(%s)", [queued])
        with pytest.raises(NotFoundError):
            site.bob.jobs_cancel(queued)
        with pytest.raises(errors.ObjectNotInPrerequisiteState):
            bob.execute("SELECT xmatch.finish_job(%s, gen_random_uuid(), 'x', '{}')", [running])
        added = "INSERT INTO xmatch.job_queue (kind, submitter, left_name, right_name, method, options, max_seconds)"
        for kind, name in (("match", "bob"), ("match", "ann"), ("upload", "ann")):
            with pytest.raises(errors.InsufficientPrivilege):
                bob.execute(f"{added} VALUES (%s, %s, 'a', 'b', 'c', '{{}}', 1)", [kind, site.users[name]])
        with pytest.raises(errors.InsufficientPrivilege):
            bob.execute("INSERT INTO xmatch.job_inputs VALUES (%s, 'right', '[]', '')", [queued])
        for user in (ann, bob):
            with pytest.raises(errors.ObjectNotInPrerequisiteState):
                user.execute("UPDATE xmatch.jobs SET submitter = 'postgres'")
            for change in (
                "job_queue SET options = '{}'",
                "job_inputs SET content = ''",
                "job_limits SET max_rows = 1",
            ):
                assert user.execute(f"UPDATE xmatch.{change}").rowcount == 0
        assert job(site.sql["owner"], queued).progress == "Waiting for a free worker"
        assert site.owner.jobs_cancel(queued) and not site.ann.jobs_cancel(queued)
    assert [ended(ann, each).status for each in (running, queued)] == ["done", "cancelled"]


def test_only_a_writer_may_submit_and_must_still_be_one_when_the_job_starts(site, ann, bob):
    with pytest.raises(errors.InsufficientPrivilege, match="Only a writer"):
        submit(site.sql["rita"], "stars")
    with locked(site, "catalogs.stars") as reached:
        submit(ann, **NEAR)
        reached()
        late = submit(bob, "stars", **NEAR)
        site.owner.roles_revoke("writer", site.users["bob"])
    try:
        assert "is no longer a writer" in ended(site.sql["owner"], late).error
    finally:
        site.owner.roles_grant("writer", site.users["bob"])


def test_each_users_waiting_jobs_are_limited_even_from_an_old_snapshot(site, ann, bob):
    with limited(site, max_waiting=2), locked(site, "catalogs.stars"), session(site.urls["ann"]) as other:
        other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM xmatch.jobs")
        hers = [submit(ann, **NEAR), submit(ann, **NEAR)]
        with pytest.raises(errors.ConfigurationLimitExceeded, match="already have 2 jobs"):
            submit(ann, **NEAR)
        with pytest.raises(errors.SerializationFailure):
            submit(other, **NEAR)
        his = submit(bob, "stars", **NEAR)
        assert value(ann, "SELECT xmatch.cancel(%s)", hers[1])
        last = submit(ann, **NEAR)
    assert [ended(site.sql["owner"], each).status for each in (hers[0], his, last)] == ["done"] * 3


def test_each_jobs_size_is_limited(site, ann):
    with limited(site, max_rows=len(SKY["left"]) - 1):
        with pytest.raises(errors.ProgramLimitExceeded, match="more than 119 rows"):
            submit(ann)
        forged = "SELECT xmatch.add_job('a.b', 'stars', 'counterpart', NULL, '{}', %s, %s, NULL, NULL)"
        job_id = value(ann, forged, '[["id", "bigint", "bigint", "", true]]', b"1\n" * 120)
        assert "more than 119 rows" in ended(ann, job_id).error
    with limited(site, max_bytes=1000), pytest.raises(errors.ProgramLimitExceeded, match="1000 bytes"):
        submit(ann)
    with pytest.raises(errors.ProgramLimitExceeded, match="10000 bytes"):
        submit(ann, where="x" * 10_000)
    with limited(site, max_pairs=500):
        assert "the limit is 500" in finished(ann, method="nearest", radius=300, find="all").error
        assert "500 candidate pairs at most" in finished(ann, **NEAR, max_pairs=501).error
