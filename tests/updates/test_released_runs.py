"""Runs that an earlier release made can be updated."""

import gzip
import subprocess

import psycopg
import pytest

import xmatch_db
from tests.matching.update.nights import assert_same, update_and_compare
from tests.promises import record
from xmatch_db.store.programs import shipped_programs


@pytest.mark.parametrize("dump", sorted(record.HERE.glob("schema_*.sql.gz")), ids=lambda path: path.name)
def test_the_first_update_redoes_the_whole_sky_and_later_ones_only_the_changes(folder, dump, pypi_build):
    db = xmatch_db.connect(folder / "db")
    db._server.embedded.start()
    restore = [shipped_programs() / "psql", "--set=ON_ERROR_STOP=1", "--quiet", db._server.url]
    subprocess.run(restore, input=gzip.decompress(dump.read_bytes()), check=True)
    db.upgrade()
    stated = {"errors": db.show("odds")["parameters"].get("errors", "stated")}
    options = record.RUNS | {"odds": record.RUNS["odds"] | stated}
    first_priors = [(each["prior"], each["threshold"]) for each in db.show("classes")["fields"]]

    with psycopg.connect(db.url(), autocommit=True) as pg:
        assert db.update("near").summary["update"]["redone"] == "nothing"
        pg.execute("DELETE FROM catalogs.stars WHERE source_id IN (SELECT right_id FROM results.near_pairs LIMIT 3)")
        for name in ("best", "near", "odds"):
            if (run := db.update(name)).summary["update"]["refitted"]:
                assert name == "odds"
                assert "did not store all that it fitted" in " ".join(run.summary["warnings"])
            elif name == "odds":
                continue
            assert_same(pg, run, db.match("xray", "stars", name="plain", replace=True, **options[name]))
        assert [(each["prior"], each["threshold"]) for each in db.update("classes").summary["fields"]] == first_priors

        pg.execute("DELETE FROM catalogs.xray WHERE source_id IN (SELECT left_id FROM results.near_pairs LIMIT 3)")
        for name, how in options.items():
            redone = "everything" if "false_rate" in how else "changes"
            update_and_compare(db, pg, name, ["xray", "stars"], redone, **how)
    assert db.check()["findings"] == []
