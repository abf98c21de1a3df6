"""Jobs over HTTP: what they give, refuse and keep private. tests/clients has the slower tests."""

import io

import psycopg
import pytest
from astropy.table import Table

from tests.web import jobs, serving
from tests.web.jobs import JOBS, as_bytes, assert_equal, result, submit, wait
from tests.web.serving import fetch

MINE, THEIRS = jobs.sky()


@pytest.fixture(scope="module")
def portal(module_db):
    module_db.ingest(THEIRS, "theirs")
    with serving.served(module_db, allow_matches=True, match_rate=1000) as client:
        yield client


@pytest.fixture(scope="module")
def done(portal):
    return wait(portal, submit(portal, as_bytes(MINE), report="false"))


def test_the_result_is_that_of_crossmatch_in_every_format(portal, done, module_db):
    wanted = module_db.crossmatch(MINE, "theirs")
    assert_equal(result(portal, done), wanted)
    assert done["summary"]["matched_rows"] == wanted["p_match"].count() > 100
    first_matches = wanted["source_id"][~wanted["p_match"].mask][:10]
    assert [row[0] for row in done["summary"]["preview"]["rows"]] == list(map(str, first_matches))
    assert "1 row took no part" in " ".join(done["warnings"])
    for suffix, kind in {"fits": "fits", "csv": "ascii.csv", "ecsv": "ascii.ecsv", "parquet": "parquet"}.items():
        response = portal.get(f"{JOBS}/{done['id']}/result", params={"format": suffix})
        assert response.headers["content-disposition"] == f'attachment; filename="mine_x_theirs.{suffix}"'
        table = Table.read(io.BytesIO(response.content), format=kind)
        assert table.colnames == wanted.colnames and list(table["left_row"]) == list(wanted["left_row"])
    assert "report=false" in fetch(portal, f"jobs/{done['id']}/report", 404)["error"]


def test_the_fields_are_the_options_of_the_match_and_of_the_file(portal, module_db):
    mine = Table({"x": MINE["ra_deg"], "y": MINE["dec_deg"]})
    options = {"radius": 20, "find": "all", "join": "inner", "where": ["right.mag > 11", "right.mag < 18"]}
    job = submit(portal, as_bytes(mine, "votable"), "mine", **options, ra="x", dec="y", epoch="", report="False")
    wanted = module_db.crossmatch(mine, "theirs", **options, left_options={"ra": "x", "dec": "y"})
    assert_equal(result(portal, job), wanted)


def test_nothing_of_a_job_is_public_or_left_behind(portal, done, module_db):
    assert [each["name"] for each in fetch(portal, "catalogs")["items"]] == ["theirs"]
    assert [each["name"] for each in module_db.list()] == ["theirs"]
    assert fetch(portal, "runs")["items"] == []
    assert {event["name"] for event in fetch(portal, "feed")["items"]} == {"theirs"}
    assert portal.get(JOBS).status_code == 405
    for other in ("1", done["id"][:-1], done["id"].swapcase()):
        for path in ("", "/result", "/report"):
            fetch(portal, f"jobs/{other}{path}", 404)
        assert portal.delete(f"{JOBS}/{other}").status_code == 404
    assert portal.get(f"{JOBS}/{done['id']}").headers["cache-control"] == "no-store"
    with psycopg.connect(module_db._server.conninfo) as pg:
        stored = pg.execute(
            "SELECT uploads::text, job::text FROM xmatch.uploads JOIN xmatch.job_queue AS job USING (job_id)"
        )
        assert done["id"] not in str(stored.fetchall())
    assert module_db.check()["findings"] == []


def test_a_failure_names_a_field_of_the_form_and_erases_the_file(portal, module_db):
    job = wait(portal, submit(portal, "x,y\n1,2\n", "../--my.csv"))
    assert job["status"] == "failed" and "../--my.csv" in job["error"] and "with `ra` and `dec`" in job["error"]
    assert job["error"].rstrip(".") in fetch(portal, f"jobs/{job['id']}/result", 409)["error"]
    wait(portal, submit(portal, "", "empty.csv"))  # by now the worker has cleared up after the first
    kept = "SELECT content IS NOT NULL AS kept FROM xmatch.uploads NATURAL JOIN xmatch.job_queue WHERE left_name = $1"
    assert list(module_db.sql(kept, "../--my.csv")["kept"]) == [False]
    assert portal.delete(f"{JOBS}/{job['id']}").status_code == 204
    assert "expired or been deleted" in fetch(portal, f"jobs/{job['id']}", 404)["error"]
    assert len(module_db.sql(kept, "../--my.csv")) == 0


@pytest.mark.parametrize(
    ("fields", "status", "words"),
    [
        ({"catalog": ""}, 400, "Give `catalog`"),
        ({"catalog": "gaia"}, 404, "no catalogue"),
        ({"radiu": 2}, 400, "Did you mean 'radius'"),
        ({"radius": -1}, 400, "`radius` must be a number above 0"),
        ({"radius": [1, 2]}, 400, "given twice"),
        ({"radius": 2, "min_probability": 0.5}, 400, '`method="nearest"` gives none'),
        ({"false_rate": "perhaps"}, 400, "true, false"),
        ({"err_level": 5}, 400, "`err_level` must be a percentage"),
        ({"where": "1; DROP TABLE x"}, 400, "where"),
        ({"id": "x" * 10_001}, 400, "10,000 characters"),
        ({"preset": "mine.toml"}, 400, "cannot name a file"),
        *(({name: "x"}, 400, "no option") for name in ("moc", "psfs", "scheduler", "read_from", "keep", "output")),
    ],
)
def test_a_bad_request_is_refused_at_once(portal, fields, status, words):
    assert words in submit(portal, "ra,dec\n1,2\n", status=status, **fields)["error"]


def test_a_request_reaches_no_file_of_the_server(portal, tmp_path):
    MINE.write(path := tmp_path / "private.fits")
    for catalog in (str(path), "archive:gaia_dr3", f"hats:{tmp_path}"):
        assert "no catalogue" in submit(portal, "ra,dec\n1,2\n", status=404, catalog=catalog)["error"]
    assert "the one file" in portal.post(JOBS, data={"file": str(path), "catalog": "theirs"}).json()["error"]
    assert "is empty" in wait(portal, submit(portal, "", str(path)))["error"]


def test_a_read_only_service_takes_no_job(client):
    for response in (client.post(JOBS, files={"file": "x"}), client.get(f"{JOBS}/x"), client.delete(f"{JOBS}/x")):
        assert response.status_code == 405 and "--allow-matches" in response.json()["error"]
    assert client.get("api/v1").json()["matches"] is None


def test_the_service_describes_its_limits_and_routes(portal):
    assert portal.get("api/v1").json()["matches"]["max_upload"] == 50_000_000
    paths = fetch(portal, "openapi.json")["paths"]
    assert {"/api/v1/jobs", "/api/v1/jobs/{id}/result", "/xmatch/api/v1/sync"} <= set(paths)
    assert all(route["description"] for methods in paths.values() for route in methods.values())
