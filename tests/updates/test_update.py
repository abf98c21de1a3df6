"""What an update holds, what it notices, and what it leaves alone."""

import numpy as np
import pytest

from tests import brute_force
from tests.admin.sites import new_site, open_to_all
from tests.masters.skies import observed
from tests.matching.update.nights import Survey, assert_same, contents, new_match, update_and_compare
from tests.matching.update.nights import small_cells as small_cells
from xmatch_db import DatabaseError, InputError, NameTakenError, NotFoundError, UsageError
from xmatch_db.matching import publishing
from xmatch_db.matching.update import in_part

NEAREST = {"method": "nearest", "radius": 30}


@pytest.fixture
def survey(db, pg):
    return Survey(db, pg, 7, objects=500)


def crowd(survey, east, north, count=30, width_arcsec=100):
    return np.array([[east], [north]]) + survey.random.uniform(-width_arcsec, width_arcsec, (2, count))


def drift_of(run):
    return " ".join(each for each in run.summary["warnings"] if "have drifted" in each)


def test_bayes_gives_the_brute_force_pairs_their_probabilities_under_the_first_prior(db, pg):
    left, right = brute_force.sky(3, 10, 60, radius_arcsec=1500, errors=(0.1, 5))
    db.ingest(left[10:], "a")
    db.ingest(right[20:], "b")
    (_, fitted) = db.match("a", "b", name="r").summary["fields"]
    db.ingest(left[:10], "a", append=True)
    db.ingest(right[:20], "b", append=True)
    pg.execute("DELETE FROM catalogs.b WHERE source_id % 50 = 0")
    run = db.update("r")

    expected, found = brute_force.bayes_candidates(left, right[right["source_id"] % 50 != 0]), run.table("candidates")
    brute_force.assert_same(brute_force.by_ids(found, "log10_bf_set1"), {k: v[1:2] for k, v in expected.items()})
    odds = 10 ** np.array(found["log10_bf_set1"]) * fitted["prior"] / (1 - fitted["prior"])
    assert np.array(found["probability_set1"]) == pytest.approx(odds / (1 + odds))
    (_, now) = run.summary["fields"]
    assert (now["prior"], now["threshold"]) == (fitted["prior"], fitted["threshold"])
    assert (now["pair_count"], now["probability_sum"]) == (len(found), pytest.approx((odds / (1 + odds)).sum()))
    assert run.summary["update"]["redone"] == "changes"


def test_counterpart_keeps_its_fit_and_the_rows_far_away_and_covers_new_sky(db, pg, survey):
    options = {"method": "counterpart", "prior": "mag", "set": {"density_sources": 10}}
    first = db.match("a", "b", name="r", **options)
    before = contents(pg, first)
    survey.append(*crowd(survey, 9000, 0, 40, 400))
    run = update_and_compare(db, pg, "r", "ab", **options)
    after = contents(pg, run)
    for table in ("astrometry", "error_shape", "priors"):
        assert after[table] == before[table] != []
    assert set(before["counterparts"]) < set(after["counterparts"])
    assert run.counts["not_covered"] <= first.counts["not_covered"] + 2
    assert run.counts["matches"] > first.counts["matches"] + 10
    assert any("Errors of a and b, fitted" in each for each in run.summary["notes"])


def test_one_new_source_shifts_a_whole_chain_of_rivals(db, pg):
    """The gaps grow along the chain, so each pair that is taken decides the next."""
    dec_deg = np.cumsum(10 + 0.02 * np.arange(400)) / 3600
    for name, places in (("a", np.arange(0, 400, 2)), ("b", np.arange(1, 400, 2))):
        db.ingest({"source_id": places, "ra": np.zeros(200), "dec": dec_deg[places]}, name)
    options = {"method": "nearest", "radius": 19, "find": "unique", "tile_rows": 1}
    db.match("a", "b", name="r", **options | {"tile_rows": 1000})
    pg.execute("UPDATE xmatch.runs SET parameters = parameters || '{\"tile_rows\": 1}'")
    db.ingest({"source_id": [1000], "ra": [0.0], "dec": [dec_deg[1] + 1e-5]}, "a", append=True)
    pg.execute("UPDATE catalogs.a SET dec_deg = dec_deg + 1e-9 WHERE source_id = 300")
    assert db.update("r").summary["update"]["redone_sources"] == 201
    pg.execute("DELETE FROM catalogs.a WHERE source_id IN (0, 1000)")
    pairs = db.update("r").table()
    assert pairs["left_id"].tolist() == list(range(2, 400, 2))
    assert pairs["right_id"].tolist() == list(range(1, 398, 2))
    assert db.run("r").counts["candidates"] == 398


def test_a_deleted_extreme_leaves_the_statistics(db, pg, survey):
    db.match("b", "a", name="r", method="neighbour")
    worst = "SELECT source_id FROM results.r_neighbourhood ORDER BY angular_distance DESC LIMIT 1"
    pg.execute(f"DELETE FROM catalogs.b WHERE source_id = ({worst})")
    update_and_compare(db, pg, "r", "ba", method="neighbour")


@pytest.mark.parametrize("fields", [None, "connected"])
def test_a_new_field_gets_the_prior_that_a_new_match_would_give_it(db, pg, survey, fields):
    before = db.match("a", "b", name="r", fields=fields).summary["fields"]
    survey.append(*crowd(survey, -20_000, -20_000, 200, 900), field="annex")
    run = update_and_compare(db, pg, "r", "ab", fields=fields)
    old = {each["field"] for each in before}
    new = [each for each in run.summary["fields"] if each["field"] not in old]
    assert [each["prior"] for each in run.summary["fields"] if each["field"] in old] == [e["prior"] for e in before]
    plain = min(db.match("a", "b", name="plain", fields=fields).summary["fields"], key=lambda each: each["pair_count"])
    assert [(each["prior"], each["threshold"]) for each in new] == [(plain["prior"], plain["threshold"])] * 2


def test_counterpart_says_that_a_new_field_has_no_offset_and_can_still_be_reported(db, pg, survey, tmp_path):
    db.match("a", "b", name="r", method="counterpart", set={"density_sources": 10})
    survey.append(*crowd(survey, 0, 0), field="annex")
    run = db.update("r")
    assert "no offset was fitted for 1 new field (annex)" in drift_of(run)
    assert sorted(run.table("astrometry")["field"]) == ["annex", "east", "west"]
    run.report(tmp_path / "r.html")


def test_bayes_warns_until_a_refit_once_its_prior_has_drifted(db, survey):
    db.match("a", "b", name="r")
    survey.append(*crowd(survey, 0, 0, 70, 1500))
    assert not drift_of(db.update("r"))
    survey.append(*crowd(survey, 0, 0, 1500, 1500), to="b")
    assert "times the held prior" in drift_of(db.update("r"))
    survey.append(*crowd(survey, 0, 0, 3))
    assert drift_of(db.update("r"))
    assert not drift_of(db.update("r", refit=True))


def test_counterpart_warns_of_worse_errors_and_of_fewer_counterparts(db, survey):
    db.match("a", "b", name="r", method="counterpart", set={"density_sources": 10})
    survey.append(*crowd(survey, 9000, 0, 500, 1500))
    assert not drift_of(db.update("r"))
    survey.append(*crowd(survey, -9000, 0, 500, 1500), scatter=2.5)
    assert "scatter further than the error model says" in drift_of(db.update("r"))
    for name in "ab":
        survey.append(*crowd(survey, 0, 9000, 500, 1500), to=name)
    assert "of the sources redone have a counterpart" in drift_of(db.update("r"))


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("change", ["append", "replace"])
def test_users_views_indexes_and_grants_last_and_the_feed_has_one_event(db, pg, survey, change, refit):
    first = db.match("a", "b", name="r")
    pg.execute("CREATE VIEW mine AS SELECT count(*) FROM results.r_matches")
    pg.execute("CREATE INDEX own ON results.r_candidates (rule); GRANT SELECT ON results.r_candidates TO PUBLIC")
    if change == "replace":
        db.ingest(db.table("b")[50:], "b", replace=True)
    else:
        survey.append(*crowd(survey, 0, 0))
    assert "out of date" in " ".join(db.show("r")["warnings"])
    position = pg.execute("SELECT max(position) FROM xmatch.feed").fetchone()[0]
    with pg.transaction():
        pg.execute("LOCK results.r_candidates, results.r_matches, results.r_best IN ACCESS SHARE MODE")  # as pg_dump
        run = db.update(first, refit=refit)

    assert run.summary["update"]["redone"] == ("everything" if refit or change == "replace" else "changes")
    assert pg.execute("SELECT * FROM mine").fetchone()[0] == run.counts["matches"] != first.counts["matches"]
    kept = "SELECT to_regclass('results.own')::text, has_table_privilege('public', 'results.r_candidates', 'SELECT')"
    assert pg.execute(kept).fetchone() == ("results.own", True)
    assert [(each["event"], each["details"]["matches"]) for each in db.feed(position)] == [
        ("run_published", run.counts["matches"])
    ]
    assert "out of date" not in " ".join(db.show("r")["warnings"])
    assert db.check()["findings"] == []
    assert pg.execute("SELECT count(*) FROM xmatch.catalog_changes").fetchone()[0] == 0
    assert db.update("r").summary["update"]["redone"] == "nothing"
    assert len(list(db.feed(position))) == 1


def test_a_failure_changes_nothing_and_the_next_update_goes_on(db, pg, survey, monkeypatch):
    before = contents(pg, db.match("a", "b", name="r", **NEAREST))
    survey.night()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(in_part.registry, "add_run_fields", lambda *_: 1 / 0)
        db.update("r")
    assert contents(pg, db.run("r")) == before
    update_and_compare(db, pg, "r", "ab", **NEAREST)


def test_no_match_resumes_from_a_failed_update_and_the_next_update_forgets_it(db, survey, monkeypatch):
    db.match("a", "b", name="r")
    survey.night()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(publishing, "concluded", lambda *_: 1 / 0)
        db.update("r", refit=True)
    assert "A later attempt" in " ".join(db.show("r")["warnings"])
    with pytest.raises(InputError, match="Cannot resume"):
        db.match("a", "b", name="r", replace=True, resume=True)
    assert "A later attempt" not in " ".join(db.update("r").summary["warnings"])


def test_another_writer_can_append_and_update_and_a_reader_cannot(admin_url):
    with new_site(admin_url, "CREATEROLE") as site:
        open_to_all(site)
        site.owner.ingest({"source_id": [1], "ra": [10.0], "dec": [20.0]}, "a")
        site.owner.match("a", "a", name="r", **NEAREST)
        site.ann.ingest({"source_id": [2], "ra": [10.001], "dec": [20.0]}, "a", append=True)
        with pytest.raises(DatabaseError):
            site.rita.update("r")
        assert site.ann.update("r").summary["update"]["redone"] == "changes"
        assert len(site.rita.table("r")) == 2
        site.ann.update("r", refit=True)
        assert site.rita.show("r")["made_by"] == site.rita.show("a")["made_by"]


def test_an_edit_during_an_update_is_left_for_the_next(db, pg, survey, monkeypatch):
    db.match("a", "b", name="r", **NEAREST)
    survey.night()
    redo = in_part._redo

    def edited_meanwhile(*arguments):
        survey.edit("b", "DELETE FROM {}", 100)
        return redo(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(in_part, "_redo", edited_meanwhile)
        assert "out of date" in " ".join(db.update("r").summary["warnings"])
    update_and_compare(db, pg, "r", "ab", **NEAREST)


@pytest.mark.parametrize("options", [{"method": "bayes"}, NEAREST])
def test_false_rates_are_counted_again_over_the_whole_sky(db, pg, survey, options):
    db.match("a", "b", name="r", false_rate=True, **options)
    survey.night()
    update_and_compare(db, pg, "r", "ab", "everything", false_rate=True, **options)


def test_workers_can_redo_the_whole_sky(db, pg, survey):
    db.match("a", "b", name="r", tile_rows=100)
    db.ingest(db.table("b")[50:], "b", replace=True)
    update_and_compare(db, pg, "r", "ab", "everything")
    assert db.check()["findings"] == []


def test_a_first_proper_motion_moves_the_run_everywhere(db, pg, survey):
    pg.execute("UPDATE catalogs.b SET pmra_masyr = NULL, pmdec_masyr = NULL")
    db.match("a", "b", name="r")
    db.match("a", "b", name="odds", method="counterpart")
    survey.edit("b", "UPDATE {} SET pmra_masyr = 50, pmdec_masyr = 50", 1)
    update_and_compare(db, pg, "r", "ab", "everything")
    run = db.update("odds")
    assert run.summary["update"]["refitted"]
    assert "whether sources move" in " ".join(run.summary["warnings"])
    assert_same(pg, run, new_match(db, "ab", None, method="counterpart"))


@pytest.mark.parametrize("catalogs", ["mb", "bm"])
def test_merges_withdrawals_and_releases_of_a_master_list(db, pg, survey, catalogs):
    stars = db.table("b")
    ra, dec = np.array(stars["ra_deg"]), np.array(stars["dec_deg"])
    db.merge(observed(survey.random, 1, ra[:200], dec[:200]), "m")
    db.match(*catalogs, name="r")
    released = NEAREST | {"where": f"{'left' if catalogs[0] == 'm' else 'right'}.released = true"}
    db.match(*catalogs, name="frozen", **released)
    db.merge(observed(survey.random, 2, ra[195:210], dec[195:210]), "m")
    update_and_compare(db, pg, "r", catalogs)
    db.withdraw("m", "2")
    db.release("m")
    update_and_compare(db, pg, "r", catalogs)
    assert update_and_compare(db, pg, "frozen", catalogs, "everything", **released).counts["matches"] > 190


@pytest.mark.parametrize("catalogs", [("a", "t"), ("t", "a")])
def test_an_attached_table_is_redone_whole_only_when_it_has_changed(db, pg, survey, catalogs, index_kind):
    columns = "source_id::numeric AS id, ra_deg AS ra, dec_deg AS dec, err_major_arcsec AS err"
    pg.execute(f"CREATE TABLE archive AS SELECT {columns} FROM catalogs.b")
    db.attach("archive", "t", id="id", ra="ra", dec="dec", err="err", index=index_kind)
    options = NEAREST | {"find": "unique"}
    db.match(*catalogs, name="r", **options)
    assert db.update("r").summary["update"]["redone"] == "nothing"
    survey.append(*crowd(survey, 0, 0), to="a")
    update_and_compare(db, pg, "r", catalogs, **options)
    pg.execute("DELETE FROM archive WHERE id % 9 = 0")
    update_and_compare(db, pg, "r", catalogs, "everything", **options)


def test_an_edit_to_another_column_of_an_attached_table_is_noticed_if_the_run_reads_it(db, pg, survey):
    pg.execute("CREATE TABLE archive AS SELECT source_id AS id, ra_deg AS ra, dec_deg AS dec, mag FROM catalogs.b")
    db.attach("archive", "t", id="id", ra="ra", dec="dec", index="zones")
    options = NEAREST | {"where": "right.mag < 15"}
    db.match("a", "t", name="r", **options)
    pg.execute("UPDATE archive SET mag = 30 - mag")
    update_and_compare(db, pg, "r", ("a", "t"), "everything", **options)


@pytest.mark.parametrize("options", [{"method": "bayes"}, {"method": "neighbour"}, NEAREST])
def test_a_catalogue_can_be_emptied_and_filled_again(db, pg, survey, options):
    db.match("a", "b", name="r", **options)
    pg.execute("DELETE FROM catalogs.a")
    run = db.update("r")
    assert (run.counts["candidates"], run.counts["matches"], len(run.table())) == (0, 0, 0)
    assert "a is empty" in " ".join(run.summary["warnings"])
    survey.append(*crowd(survey, 0, 0))
    assert db.update("r").counts["matches"] > 10


def test_new_columns_need_new_tables_which_a_users_view_forbids(db, pg, survey):
    db.match("a", "b", name="r", **NEAREST)
    stars = db.table("b")
    stars["source_id"] = [f"star {each}" for each in stars["source_id"]]
    db.ingest(stars, "b", replace=True)
    pg.execute("CREATE VIEW mine AS SELECT * FROM results.r_pairs")
    with pytest.raises(NameTakenError, match="Your view mine"):
        db.update("r")
    pg.execute("DROP VIEW mine")
    update_and_compare(db, pg, "r", "ab", "everything", **NEAREST)


def test_the_command(cli, db, survey):
    db.match("a", "b", name="r", **NEAREST)
    assert "up to date already" in cli("update r").output
    survey.night()
    assert "`xmatch-db update r`" in cli("show r").output
    assert "This update redid" in cli("update r").output
    assert '"refitted": true' in cli("update r --refit --workers 1 --json").output


def test_what_cannot_be_updated(db, pg, survey):
    db.match("a", "b", name="r", **NEAREST)
    with pytest.raises(UsageError, match="a is a catalogue"):
        db.update("a")
    with pytest.raises(NotFoundError, match="no run named x"):
        db.update("x")
    db.drop("b")
    with pytest.raises(NotFoundError, match="its catalogue b was dropped"):
        db.update("r")
    pg.execute("UPDATE xmatch.alembic_version SET version_num = '0005'")
    with pytest.raises(DatabaseError, match="newer schema"):
        db.update("r")
