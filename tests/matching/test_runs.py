"""How runs are named, replaced, published and explained."""

import threading

import pytest
from astropy.table import Table

import xmatch_db
from tests.catalogs.test_ingest import everything
from xmatch_db import InputError, NameTakenError, NotFoundError, UsageError

METHODS = [{"method": "bayes"}, {"method": "neighbour", "motion": "ignore"}, {"method": "nearest", "radius": 2}]


@pytest.fixture
def files(tmp_path):
    return xmatch_db.simulate(tmp_path, left_rows=100, right_rows=300, area=0.01, format="csv")


@pytest.fixture
def pair(db, files):
    db.ingest(files["left"], "a")
    db.ingest(files["right"], "b")


def test_files_become_catalogues_and_the_command_can_be_repeated(db, files, tmp_path):
    first = db.match(files["left"], str(files["right"]), output=tmp_path / "out.fits")
    again = db.match(files["left"], files["right"], output=tmp_path / "out.fits")
    assert [each["name"] for each in db.list()] == ["sim_left", "sim_right", "sim_left_sim_right"]
    assert sum("loaded from this same file" in note for note in again.summary["notes"]) == 2
    written = Table.read(tmp_path / "out.fits")
    assert (len(written), written["separation_arcsec"].unit) == (first.counts["matches"], "arcsec")

    files["left"].write_text("".join(files["left"].read_text().splitlines(keepends=True)[:11]))
    assert db.match(files["left"], files["right"]).counts["left_sources"] == 10


def test_two_files_with_one_stem_stay_apart(db, files, tmp_path):
    (tmp_path / "other").mkdir()
    twin = files["right"].rename(tmp_path / "other/sim_left.csv")
    run = db.match(files["left"], twin)
    assert (run.summary["catalogs"], run.counts["right_sources"]) == (["sim_left", "sim_left_2"], 300)


def test_nothing_that_a_user_named_is_replaced_unasked(db, files, pair):
    db.ingest(files["right"], "sim_left")
    db.match("a", "b", name="mine")
    db.match("b", "a", name="a_b")
    for arguments, options in [
        ((files["left"], "b"), {}),
        (("a", "b"), {"name": "mine"}),
        (("a", "b"), {}),
        (("a", "b"), {"name": "a", "replace": True}),
    ]:
        with pytest.raises(NameTakenError):
            db.match(*arguments, **options)
    with pytest.raises(NameTakenError, match="mine is a run"):
        db.ingest(files["left"], "mine", replace=True)
    db.match("a", "b", name="mine", replace=True, method="nearest", radius=1)
    tables = db.sql("SELECT table_name FROM information_schema.tables WHERE table_name LIKE 'mine%'")
    assert set(tables["table_name"]) == {"mine_pairs", "mine_best"}


def test_a_refused_match_leaves_the_database_as_it_was(db, pg, files, tmp_path):
    before, bare = everything(pg), {"ra": [1.0], "dec": [1.0]}
    for error, right, options in [
        (InputError, bare, {}),
        (NotFoundError, "absent", {}),
        (NotFoundError, "absent.fits", {}),
        (UsageError, bare, {"radius": 1}),
        (UsageError, bare, {"method": "nearest"}),
        (UsageError, files["right"], {"output": tmp_path / "out.doc"}),
        (UsageError, files["right"], {"output": files["left"]}),
    ]:
        with pytest.raises(error):
            db.match(files["left"], right, **options)
    assert everything(pg) == before


def test_readers_see_the_old_run_until_the_new_one_is_whole(db, db_url, pg, pair):
    old, seen = db.match("a", "b").counts["matches"], set()

    def look(*_):
        assert threading.current_thread() is threading.main_thread()
        seen.add(pg.execute("SELECT count(*) FROM results.a_b_matches").fetchone()[0])

    watched = xmatch_db.connect(db_url, on_progress=look)
    new = watched.match("a", "b", set="threshold_floor=0.99", tile_rows=20, workers=1).counts["matches"]
    assert seen == {old} != {new}


def test_a_failed_replacement_keeps_the_old_results(db, db_url, pair):
    old = db.match("a", "b").counts

    def fail(label, *_):
        if label == "Indexing the results":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        xmatch_db.connect(db_url, on_progress=fail).match("a", "b", method="nearest", radius=1)
    assert len(db.table("a_b")) == old["matches"]
    assert "has the status failed. Interrupted." in db.show("a_b")["warnings"][0]


def test_a_run_says_when_its_catalogue_has_changed(db, pair, files):
    db.match("a", "b")
    db.ingest(files["left"], "a", replace=True)
    assert "out of date: a changed" in db.show("a_b")["warnings"][0]
    assert "out of date" in db.list()[-1]["about"]


def test_a_users_view_on_results_is_never_dropped(db, pg, pair):
    db.match("a", "b")
    pg.execute("CREATE VIEW sure AS SELECT * FROM results.a_b_matches")
    for change in (lambda: db.match("a", "b"), lambda: db.drop("a_b")):
        with pytest.raises(NameTakenError, match="view sure depends"):
            change()
    pg.execute("DROP VIEW sure")
    db.drop("a_b")
    assert not any(name.startswith("a_b") for (name,) in everything(pg)[0])


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_empty_results_have_the_usual_columns_and_a_reason(db, pair, files, options):
    columns = db.match("a", "b", **options).table().colnames
    left = db.table("a")
    db.ingest(left[:0], "empty")
    db.ingest({"ra": left["ra_deg"] + 90, "dec": left["dec_deg"]}, "far", err=1)
    db.ingest({"ra": [150.0], "dec": [2.0]}, "sharp", err=1e-3)
    db.ingest({"ra": [150.0, 150.0], "dec": [2.001, 1.999]}, "near", err=1e-3)
    for names, reason in {
        ("empty", "b"): "empty is empty",
        ("a", "empty"): "empty is empty",
        ("a", "far"): "footprints of a and far do not overlap",
        ("sharp", "near"): "close enough",
    }.items():
        run = db.match(*names, **options)
        assert (run.table().colnames, len(run.table())) == (columns, 0)
        assert reason in run.summary["warnings"][-1]


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_ids_keep_their_type_and_every_digit(db, options):
    db.ingest({"id": ["007", "é'"], "ra": [1.0, 2.0], "dec": [0.0, 0.0]}, "a", err=0.3, area=1)
    db.ingest({"id": [4611686018427387905, -1], "ra": [1.0, 2.0], "dec": [0.0, 0.0]}, "b", err=0.3, area=1)
    run = db.match("a", "b", **options)
    assert [tuple(row)[:2] for row in run.table()] == [("007", 4611686018427387905), ("é'", -1)]
    assert [len(run.explain(each)) for each in ("007", "é'", 4611686018427387905, "-1")] == [1, 1, 1, 1]


def test_explain_gives_the_rule_of_each_candidate(db):
    db.ingest({"id": ["x", "alone"], "ra": [1.0, 2.0], "dec": [0.0, 0.0]}, "a", err=1, area=0.001)
    db.ingest({"id": [1, 2], "ra": [1.0, 1.0], "dec": [0.5 / 3600, 3 / 3600]}, "b", err=0.1, area=0.001)
    run = db.match("a", "b")
    winner, rival = run.explain("x")
    assert winner["why"].startswith("Class c (definite, but potentially contaminated): accepted in set 1, and clearly")
    assert rival["why"].startswith("No class: ")
    assert "normalised separation 2.99" in rival["why"]
    assert run.explain("alone") == []
    with pytest.raises(NotFoundError, match="no source 99 in a or b"):
        run.explain(99)


def test_an_index_that_no_catalogue_holds_is_asked_for(db, extensions, files):
    db.ingest(files["left"], "a", index="zones")
    db.ingest(files["right"], "b", index="pgsphere")
    with pytest.raises(InputError, match="xmatch-db index b q3c"):
        db.match("a", "b", index="q3c")
    for kind in ("q3c", "zones"):  # each faster than the last
        db.index("b", kind)
        assert db.match("a", "b").summary["parameters"]["index"] == kind


def test_rows_edited_in_sql_are_matched_as_they_now_are(db, pg):
    sky = db.simulate(left_rows=10, right_rows=3000, matched=0, left_err=0.1, right_err=0.1)
    db.ingest(sky["left"], "a")
    db.ingest(sky["right"], "b")
    assert db.match("a", "b").counts["candidates"] == 0
    pg.execute("""
        UPDATE catalogs.b
        SET err_major_arcsec = 20, err_minor_arcsec = 20, ra_deg = a.ra_deg, dec_deg = a.dec_deg + 0.01
        FROM catalogs.a WHERE a.source_id = 1 AND b.source_id = 2
    """)
    assert "out of date: b changed" in db.show("a_b")["warnings"][-1]
    assert (1, 2) in [tuple(row)[:2] for row in db.match("a", "b").table("candidates")]


def test_two_tables_of_one_file_can_be_matched(db, files, tmp_path):
    path = tmp_path / "both.fits"
    for side in ("left", "right"):
        Table.read(files[side]).write(path, append=True)
    run = db.match(f"{path}#1", f"{path}#2")
    assert (run.name, run.counts["left_sources"], run.counts["right_sources"]) == ("both_1_both_2", 100, 300)
    with pytest.raises(UsageError, match="one of the inputs"):
        db.match(f"{path}#1", f"{path}#2", output=path)
