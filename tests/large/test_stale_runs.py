"""Changes to an attached table that its digest or its sample could hide, after which no run may pass for current."""

import pytest

from tests.catalogs.huge_tables import as_if_huge, counted, stars, targets
from tests.large.test_changes import NEAREST, about, matched
from xmatch_db import InputError
from xmatch_db.matching import run as matching
from xmatch_db.store import revisions

REVISION = "SELECT revision FROM xmatch.catalogs WHERE name = 'seen'"


@pytest.fixture
def archive(db, pg):
    stars(pg, "stars", 1200, 1, index="zones")
    counted(pg)
    db.ingest(targets(pg, "stars", 30), "mine", err=0.3, epoch=2000, index="zones")


def test_sources_that_swap_their_ids(db, pg, archive):
    db.attach("stars")
    db.match("mine", "stars", name="run", **NEAREST)
    for one in range(3, 13, 2):  # a sum of linear hashes misses most swaps
        pg.execute(f"UPDATE stars SET source_id = {2 * one + 1} - source_id WHERE source_id IN ({one}, {one + 1})")
        assert about(db).endswith("; out of date")
        assert db.update("run").summary["update"]["redone"] == "everything"


def test_a_run_under_the_first_releases_revision_stays_current_until_a_change(db, pg, archive):
    db.attach("stars")
    db.match("mine", "stars", name="run", **NEAREST)
    pg.execute("""UPDATE xmatch.catalogs SET revision = left(revision, 25) WHERE name = 'stars';
                  UPDATE xmatch.runs SET catalog_revisions[2] = left(catalog_revisions[2], 25)""")
    assert "out of date" not in about(db)
    assert "has not changed" in db.refresh("stars").summary["notes"][-1] and "out of date" not in about(db)
    assert db.update("run").summary["update"]["redone"] == "nothing"
    pg.execute("DELETE FROM stars WHERE source_id = 5")
    assert about(db).endswith("; out of date")


@pytest.mark.parametrize("is_huge", [False, True])
@pytest.mark.parametrize(("column", "limit"), [("phot_g_mean_mag", 22), ("ra_error", 1e6)])
def test_an_edit_to_a_column_that_only_where_reads(db, pg, archive, monkeypatch, caplog, is_huge, column, limit):
    if is_huge:
        as_if_huge(monkeypatch)
    db.attach("stars", **{"err": 0.1} if column == "ra_error" else {})
    db.match("mine", "stars", name="plain", **NEAREST)
    db.match("mine", "stars", name="run", where=f"right.{column} < {limit}", **NEAREST)
    db.refresh("stars")
    assert "out of date" not in about(db) and db.update("run").summary["update"]["redone"] == "nothing"

    pg.execute(f"UPDATE stars SET {column} = {limit}")
    counted(pg)
    db.refresh("stars")
    db.run("run").table()
    assert "out of date" in about(db) and "out of date" in db.show("run")["warnings"][-1]
    assert "out of date" in caplog.text and "out of date" not in about(db, "plain")
    assert db.update("run").counts["matches"] == 0 and "out of date" not in about(db)


def test_no_match_resumes_after_an_edit_to_a_column_that_only_where_reads(db, pg, archive, monkeypatch):
    db.attach("stars")
    options = NEAREST | {"name": "run", "where": "right.phot_g_mean_mag < 22"}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(matching, "settle_and_publish", lambda *_: 1 / 0)
        db.match("mine", "stars", **options)
    pg.execute("UPDATE stars SET phot_g_mean_mag = 25 WHERE source_id = 5")
    with pytest.raises(InputError, match="stars has changed since it began"):
        db.match("mine", "stars", resume=True, **options)


@pytest.mark.parametrize("then", ["reset", "attach again", "higher limit"])
def test_a_sample_never_vouches_for_a_trusted_tables_runs(db, pg, huge, then):
    trust = {"trust": True, "widest_error": 50}
    matched(db, pg, "CREATE TABLE seen AS TABLE stars; CREATE INDEX ON seen (floor(dec * 120), ra)", **trust)
    first = pg.execute(REVISION).fetchone()[0]
    db.refresh("seen", trust=True, widest_error=49)
    assert "out of date" not in about(db)
    if then != "higher limit":
        pg.execute("DELETE FROM seen WHERE source_id = 5")  # which is not in the sample
        counted(pg)
    if then == "attach again":
        db.attach("seen", replace=True, **trust)
    else:
        pg.execute("SELECT pg_stat_reset()" if then == "reset" else "SELECT")
        db.refresh("seen", trust=True, widest_error=49 if then == "reset" else 500)
    assert about(db).endswith("; out of date")
    assert revisions.may_be_same(first, pg.execute(REVISION).fetchone()[0])  # so a list tied to it can still merge
