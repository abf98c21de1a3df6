"""Jobs over HTTP, with every kind of catalogue, at their limits, and across restarts."""

import gzip
import re
import tempfile
import time
from contextlib import contextmanager

import psycopg
import pytest
from astropy.io import fits

import xmatch_db
from tests.admin.sites import new_site, open_to_all
from tests.catalogs import attach_tables
from tests.promises.older import undo_0003
from tests.web import jobs, serving, world
from tests.web.jobs import JOBS, as_bytes, assert_equal, result, submit, wait
from tests.web.serving import fetch
from xmatch_db.store.transaction import transaction
from xmatch_db.web import background

MINE, THEIRS = jobs.sky()
CONTENT = as_bytes(MINE)
QUICK = {"radius": 2, "report": "false"}


@pytest.fixture
def served(db):
    db.ingest(THEIRS, "theirs")
    return lambda **limits: serving.served(db, allow_matches=True, **limits)


@contextmanager
def held(db):
    """Keep every job waiting for the catalogue, as it would while that is being replaced."""
    with transaction(db._server) as tx:
        tx.lock(write=["theirs"], on_wait=print)
        yield


def is_held(job):
    return "Waiting for another command" in (job["progress"] or "")


def test_every_method_and_kind_of_catalogue_with_a_report(db, pg, served, tmp_path):
    THEIRS.write(tmp_path / "theirs.fits")
    db.ingest(tmp_path / "theirs.fits", "filed")
    columns = {"id": [f"s{each}" for each in THEIRS["source_id"]], "ra": THEIRS["ra_deg"], "dec": THEIRS["dec_deg"]}
    attach_tables.create(pg, "archive.stars", columns | {"err": THEIRS["err_major_arcsec"]}, index="zones")
    db.attach("archive.stars", "attached", err="err")
    circles = {"err_ellipse_r0": [1.0] * 400, "err_ellipse_r1": [1.0] * 400, "err_ellipse_ang": [0.0] * 400}
    db.merge(
        {"obi": [1] * 400, "source_id": columns["id"], "ra": columns["ra"], "dec": columns["dec"]} | circles, "list"
    )
    asked = [
        (["filed"], {"method": "bayes", "join": "outer", "false_rate": True}),
        (["attached"], {"method": "neighbour", "motion": "ignore"}),
        (["list"], {"radius": 3, "join": "unmatched"}),
        (["theirs", "attached"], {"errors": "stated"}),
    ]
    with served() as client:
        for catalogs, options in asked:
            job = wait(client, submit(client, gzip.compress(CONTENT), "mine.fits.gz", catalog=catalogs, **options))
            assert_equal(result(client, job), db.crossmatch(MINE, *catalogs, **options))
            report = client.get(f"{JOBS}/{job['id']}/report")
            assert "sandbox" in report.headers["content-security-policy"] and "mine.fits.gz" in report.text
            assert "xmatch-db explain" not in report.text
            assert job["summary"]["verdict"]["headline"] and job["catalogs"] == catalogs
            table = client.get(f"{JOBS}/{job['id']}/result?format=vot").text
            assert not re.search(f"{tmp_path}|xmatch-db-[0-9a-f]+", f"{job} {report.text} {table}")


def test_a_file_of_several_tables(served, tmp_path):
    fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, (MINE[:5], MINE[:9]))]).writeto(tmp_path / "two.fits")
    with served() as client:
        job = wait(client, submit(client, (tmp_path / "two.fits").read_bytes(), **QUICK))
        assert "give `table=2`" in " ".join(job["warnings"]) and len(result(client, job)) == 5
        assert len(result(client, submit(client, (tmp_path / "two.fits").read_bytes(), table=2, **QUICK))) == 9


def test_limits_on_size(served):
    def error(content, **fields):
        return wait(client, submit(client, content, **QUICK | fields))["error"]

    with served(max_upload=20_000, max_match_rows=200) as client:
        assert "limit of 20,000 bytes" in submit(client, b"1" * 20_000, status=413)["error"]
        assert "every row of theirs" in submit(client, CONTENT, status=400, join="right")["error"]
        assert "limit of 200 rows" in error("ra,dec\n" + "1,2\n" * 201)
        assert "limit of 200,000 bytes" in error(gzip.compress(b"1" * 10**6))
        assert "result has more than this service's limit of 200 rows" in error(CONTENT, radius=30, find="all")
        assert re.search("limit is 4,000.* or send fewer rows", error(CONTENT, radius=600, find="all"))
        one_long = "ra,dec,text\n" + "1,2,x\n" * 150 + f"0,10,{'x' * 9000}\n"
        assert "limit of 200,000 bytes" in error(one_long, radius=200, find="all", join="inner")
        job = wait(client, submit(client, one_long, **QUICK, join="left"))
        assert "another format" in fetch(client, f"jobs/{job['id']}/result", 400)["error"]  # FITS pads every row
        assert len(result(client, job)) == 151


def test_the_command_words_errors_for_the_form(db, db_url, served):
    with serving.command(db_url, "--allow-matches") as (_, url), serving.client_of(url) as client:
        assert submit(client, CONTENT, status=400, radius=-1)["error"].startswith("`radius` must be")


def test_waiting_cancelling_and_the_limits_on_rate_and_room(db, served):
    with served(max_waiting=2, match_rate=6, max_stored=200_000) as client:
        with held(db):
            first = wait(client, submit(client, CONTENT, **QUICK), is_held)
            second = submit(client, CONTENT, **QUICK)
            assert (first["status"], second["progress"]) == ("running", "Waiting for 1 earlier job")
            assert "It is queued" in fetch(client, f"jobs/{second['id']}/result", 409)["error"]
            assert "2 unfinished jobs" in submit(client, CONTENT, status=429)["error"]
            assert client.delete(f"{JOBS}/{first['id']}").status_code == 204
            wait(client, second, is_held)  # so the first was stopped
            assert "no room" in submit(client, b"1" * 200_000, status=503)["error"]
        assert len(result(client, second)) == len(MINE)
        assert "no room for this result" in wait(client, submit(client, CONTENT))["error"]  # its report is too large
        submit(client, CONTENT, status=404, catalog="gaia")
        assert "6 matches a minute" in submit(client, CONTENT, status=429)["error"]


def test_a_job_is_stopped_at_its_time_limit(db, served):
    with served(match_timeout=1) as client, held(db):
        assert "limit of 1 s" in wait(client, submit(client, CONTENT))["error"]


@pytest.mark.parametrize("is_job", [True, False])
def test_a_file_that_is_slow_to_read_is_given_up_and_erased(served, monkeypatch, tmp_path, is_job):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    slow = f"<VOTABLE><RESOURCE>{'<TABLE/>' * 100_000}</RESOURCE></VOTABLE>"
    with served(match_timeout=6) as client:
        if is_job:
            assert "limit of 6 s" in wait(client, submit(client, slow, **QUICK))["error"]
        else:
            fields = {"REQUEST": "xmatch", "distMaxArcsec": 2, "cat2": "theirs", "colRA1": "ra", "colDec1": "dec"}
            assert "limit of 6 s" in client.post("xmatch/api/v1/sync", data=fields, files={"cat1": slow}).text
        assert not list(tmp_path.glob("xmatch-db-*"))


def test_a_result_expires(pg, served, monkeypatch):
    monkeypatch.setattr(background, "_EXPIRY_SECONDS", 0.2)
    with served(keep_hours=2) as client:
        old, new = (wait(client, submit(client, CONTENT, name, **QUICK)) for name in ("old", "new"))
        kept = "SELECT expires_at - finished_at FROM xmatch.uploads NATURAL JOIN xmatch.job_queue"
        assert [round(each.total_seconds() / 60) for (each,) in pg.execute(kept)] == [120, 120]
        pg.execute("UPDATE xmatch.uploads SET expires_at = now() WHERE job_id = 1")
        for path in ("", "/result"):
            fetch(client, f"jobs/{old['id']}{path}", 404)
        deadline = time.monotonic() + 60
        while pg.execute("SELECT array_agg(left_name) FROM xmatch.job_queue").fetchone() != (["new"],):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert len(result(client, new)) == len(MINE)


def test_the_command_needs_no_worker_and_a_job_outlives_it(db, db_url, served):
    with held(db), serving.command(db_url, "--allow-matches") as (process, url), serving.client_of(url) as client:
        job = wait(client, submit(client, CONTENT, **QUICK), is_held)
        from_elsewhere = client.post(JOBS, files={"file": CONTENT}, headers={"origin": "https://elsewhere.example"})
        assert from_elsewhere.status_code == 421
        process.kill()
    with served() as client:
        assert len(result(client, job)) == len(MINE)


def test_the_service_goes_on_after_its_sessions_are_cut(pg, served):
    with served() as client:
        wait(client, submit(client, CONTENT, **QUICK))
        others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
        pg.execute(f"SELECT pg_terminate_backend(pid) {others}")
        assert len(result(client, submit(client, CONTENT, **QUICK))) == len(MINE)


def test_an_older_schema_is_served_but_takes_no_matches_until_it_is_upgraded(db, pg, served):
    undo_0003(pg)
    with serving.served(db) as client:
        assert fetch(client, "catalogs/theirs")["row_count"] == len(THEIRS)
    with pytest.raises(xmatch_db.DatabaseError, match=r"allow_matches.*db upgrade"):
        xmatch_db.create_app(db, allow_matches=True)
    db.upgrade()
    with served() as client:
        assert len(result(client, submit(client, CONTENT, **QUICK))) == len(MINE)


def test_a_reader_needs_only_the_grant_that_it_is_told_and_others_see_nothing(admin_url):
    with new_site(admin_url, "CREATEROLE") as site:
        site.owner.ingest(THEIRS, "theirs")
        open_to_all(site)
        with pytest.raises(xmatch_db.DatabaseError, match="GRANT") as refusal:
            xmatch_db.create_app(site.rita, allow_matches=True)
        with psycopg.connect(site.urls["owner"], autocommit=True) as owner:
            owner.execute(re.search("GRANT.*", str(refusal.value))[0])
        with serving.served(site.rita, allow_matches=True) as client:
            job = submit(client, CONTENT, world.SCRIPT)
            assert len(result(client, job)) == len(MINE)
            with psycopg.connect(site.urls["ann"], autocommit=True) as writer:
                for table in ("uploads", "job_queue", "jobs"):
                    assert writer.execute(f"SELECT * FROM xmatch.{table}").fetchall() == []
                assert writer.execute("DELETE FROM xmatch.uploads").rowcount == 0
            assert client.delete(f"{JOBS}/{job['id']}").status_code == 204
