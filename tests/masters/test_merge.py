import csv
from itertools import permutations

import numpy as np
import pytest

from tests.masters.skies import detections, groups, links, observed, rows, state, together
from xmatch_db import InputError, NameTakenError, NotFoundError, UsageError
from xmatch_db.masters import absorption


def story(db, master, name="m"):
    return [(each["event"], each["obis"], each["successors"]) for each in db.history(name, master)["events"]]


def test_the_papers_scenes_in_every_order_of_arrival(db, pg, shared):
    with (shared / "cases/merge_scenes.csv").open() as file:
        scenes = list(csv.DictReader(file))
    obis = {obi: {key: [row[key] for row in scenes if row["obi"] == obi] for key in scenes[0]} for obi in "123"}
    assert sum(len(each["obi"]) for each in obis.values()) == len(scenes)
    expected = {}
    for row in scenes:
        for number in row["expected_masters"].split():
            expected.setdefault((row["scene"], number), set()).add(row["source_id"])
    for order in permutations(obis):
        name = "in_" + "".join(order)
        for obi in order:
            db.merge(obis[obi], name)
        found = state(pg, name)
        assert {(id_, link_class) for master in found for _, id_, link_class in master} == {
            (row["source_id"], row["expected_class"]) for row in scenes
        }
        firm = [sorted(id_ for _, id_, _ in master) for master, values in found.items() if not values["provisional"]]
        assert sorted(firm) == sorted(map(sorted, expected.values()))


def test_a_detection_that_resolves_into_two_is_unmerged_and_comes_back(db, pg):
    db.merge(detections(1, ("wide", 0, 0, 4)), "m")
    db.release("m")
    outcome = db.merge(detections(2, ("a", -3, 0, 1), ("b", 3, 0, 1.1)), "m")
    assert outcome["changes"] == {"created": 2, "changed": 0, "renamed": 0, "retired": 1}
    assert groups(pg, "m") == {2: "a:N wide:C", 3: "b:N wide:C"}
    assert [(each["conf_flag"], each["err_ellipse_r0"]) for each in db.table("m")] == [
        (True, 1),
        (True, pytest.approx(1.1)),
    ]
    assert story(db, "CXO J000000.0+000000") == [
        ("created", ["1"], []),
        ("released", [], []),
        ("retired", ["2"], [2, 3]),
    ]
    assert [each["master_id"] for each in db.history("m", 1)["current"]] == [2, 3]

    assert db.withdraw("m", 2)["detections"]["withdrawn"] == 2
    assert groups(pg, "m") == {4: "wide:N"}
    assert list(db.table("m")["name"]) == ["CXO J000000.0+000000A"]
    with pytest.raises(NotFoundError, match=r"holds no ObI '2'\. It holds 1\."):
        db.withdraw("m", 2)


def test_ids_follow_the_largest_share_through_a_join_and_a_split(db, pg):
    db.merge([detections(1, ("a", -1.01, 0, 1)), detections(2, ("b", 1, 0, 1)), detections(3, ("c", 1, 0.1, 1))], "m")
    assert groups(pg, "m") == {1: "a:N", 2: "b:U c:U"}
    db.merge(detections(4, ("bridge", 0, 0, 0.5)), "m")
    assert groups(pg, "m") == {2: "a:H b:H bridge:H c:H"}
    assert story(db, 1)[-1] == ("retired", ["4"], [2])
    db.withdraw("m", "4")
    assert groups(pg, "m") == {3: "a:N", 2: "b:U c:U"}
    assert story(db, 2)[-1] == ("changed", ["4"], [3])
    assert story(db, 3) == [("created", ["4"], [])]


def test_overlaps_are_followed_along_a_chain_of_all_sizes(db, pg):
    radii = [1, 100, 2, 20, 1, 700, 3]
    chain = [detections(n, (f"d{n}", 0, 2 * sum(radii[:n]) + r - 0.1 * n, r), dec=89.5) for n, r in enumerate(radii)]
    db.merge(chain[1:], "m")
    db.merge(chain[0], "m")
    db.merge(chain, "whole")
    assert state(pg, "m") == state(pg, "whole")
    assert [each["detections"] for each in db.review_list("m")] == [7]


def test_reprocessed_detections_inherit_by_nearest_overlap(db, pg):
    db.merge(detections(1, ("a", 10, 10, 1), ("b", 11, 10, 1.1), ("gone", 30, 0, 1.2), ("same", 60, 0, 1.3)), "m")
    db.release("m")
    names = list(db.table("m")["name"])
    outcome = db.merge(detections(1, ("x", 9.9, 11.2, 1), ("same", 60, 0, 1.3), ("new", 90, 0, 1)), "m")
    assert (outcome["obis"]["reprocessed"], outcome["detections"]["replaced"]) == (1, 4)
    assert groups(pg, "m") == {1: "x:N", 4: "same:N", 5: "new:N"}
    assert list(db.table("m")["name"]) == [names[0], names[3], "CXO J000006.0+000000"]
    assert [story(db, each)[-1] for each in (1, 2, 3, 4)] == [
        ("changed", ["1"], []),
        ("retired", ["1"], [1]),
        ("retired", ["1"], []),
        ("released", [], []),
    ]


def test_identical_data_changes_nothing_in_any_order_or_from_an_export(db, pg, tmp_path):
    table = observed(np.random.default_rng(1), "8941.10", np.linspace(0, 0.01, 30), np.zeros(30))
    table |= {
        "flux_aper_b": np.linspace(1e-15, 2e-15, 30),
        "instrument": np.full(30, "ACIS"),
        "conf_flag": np.arange(30),
    }
    db.merge(table, "m")
    everything = """SELECT xmin::text FROM xmatch.catalogs UNION ALL SELECT xmin::text FROM xmatch.master_obis
                    UNION ALL SELECT xmin::text FROM xmatch.master_events"""
    before = rows(pg, everything)
    for suffix in ("csv", "fits", "vot"):
        db.export("m", tmp_path / f"detections.{suffix}", table="detections")
    for again in (table, {name: values[::-1] for name, values in table.items()}, *tmp_path.iterdir()):
        assert db.merge(again, "m")["obis"] == {"new": 0, "reprocessed": 0, "unchanged": 1, "withdrawn": 0}
    assert rows(pg, everything) == before


def test_an_obi_that_shrinks_by_half_gets_a_warning(db):
    db.merge(detections(1, *((str(n), 10 * n, 0, 1) for n in range(5))), "m")
    assert "fewer than half" in db.merge(detections(1, ("9", 500, 0, 1)), "m")["warnings"][0]


def test_letters_of_unreleased_names_depend_on_the_state_alone(db):
    def names():
        return dict(zip(db.table("m")["source_id"].tolist(), db.table("m")["name"].tolist(), strict=True))

    db.merge(detections(1, ("east", 1.2, 0.5, 0.1)), "m")
    db.merge(detections(2, ("west", 0.2, 0.5, 0.1)), "m")
    assert names() == {1: "CXO J000000.0+000000A", 2: "CXO J000000.0+000000"}
    assert story(db, 1)[-1] == ("renamed", ["2"], [])
    db.withdraw("m", 2)
    assert names() == {1: "CXO J000000.0+000000"}
    assert [db.release("m")[key] for key in ("release", "release", "names_frozen")] == [1, 1, 0]
    db.merge(detections(2, ("west", 0.2, 0.5, 0.1)), "m")
    assert names() == {1: "CXO J000000.0+000000", 3: "CXO J000000.0+000000A"}


def test_failed_and_faint_detections_are_stored_but_take_no_part(db, pg):
    circles = [("good", 0, 0, 1), ("failed", 1, 0, 1), ("faint", 0, 1, 1), ("unknown", 50, 0, 1)]
    table = detections(1, *circles, bad=[False, True, None, None], flux_significance_h=[3, 9, 2.9, None])
    outcome = db.merge([table, detections(2, ("other", 0, 0, 1), bad=[0])], "m", qa_fail="bad", min_significance=3)
    assert sorted(groups(pg, "m").values()) == ["good:U other:U", "unknown:N"]
    assert outcome["detections"]["left_out"] == db.show("m")["detections_left_out"] == 2
    assert "not applied to 2 detections" in outcome["warnings"][0]
    db.merge(detections(3, ("late", 1, 1, 1)), "m")
    assert sorted(groups(pg, "m").values()) == ["good:U late:U other:U", "unknown:N"]
    db.withdraw("m", 1)
    assert len(db.table("m", "detections")) == 2


def test_settings_belong_to_the_list(db, pg):
    first, second = (detections(n, (f"d{n}", 9 * n, 0, 3), instrument=["ACIS"], theta=[9]) for n in (0, 1))
    db.merge(first, "m", fudge="ACIS@8=1.6", prefix="2CXO")
    db.merge(second, "m")
    db.merge([first, second], "plain")
    assert (groups(pg, "m"), len(groups(pg, "plain"))) == ({1: "d0:U d1:U"}, 2)
    assert list(db.table("m")["name"]) == ["2CXO J000000.3+000000"]
    db.merge(second, "m", fudge="acis@8.0=1.60")
    with pytest.raises(UsageError, match=r"made with `fudge=.ACIS@8=1\.6.`, and a list's settings cannot change"):
        db.merge(second, "m", fudge=1)


def test_500_stars_seen_100_times_give_500_masters(db, pg):
    random = np.random.default_rng(4)
    ra, dec = random.uniform(-0.25, 0.25, (2, 500))
    visits = [observed(random, obi, ra, dec) for obi in range(100)]
    assert abs(db.merge(together(visits), "m")["masters"] - 500) <= 5
    stars = rows(pg, "SELECT count(DISTINCT source_id) AS n FROM xmatch.master_links WHERE merged GROUP BY master_id")
    assert sum(each["n"] > 1 for each in stars) <= 5


def test_batches_hold_whole_obis_and_do_not_change_the_result(db, pg):
    random = np.random.default_rng(5)
    ra, dec = random.uniform(-0.005, 0.005, (2, 30))
    table = together([observed(random, obi, ra, dec) for obi in range(5)])
    for name, batch_rows, transactions in (("each", 1, 5), ("some", 65, 3), ("one", 150, 1)):
        db.merge(table, name, batch_rows=batch_rows)
        query = """SELECT DISTINCT obi.xmin::text FROM xmatch.master_obis AS obi
                   JOIN xmatch.master_lists USING (list_id) WHERE name = $1"""
        assert len(rows(pg, query, name)) == transactions
        assert state(pg, name) == state(pg, "each")


def test_a_bad_file_is_refused_whole(db):
    good, bad = detections(1, ("a", 0, 0, 1)), detections(2, ("a", 0, 0, 1), ("b", 9, 0, -1))
    with pytest.raises(InputError, match="row 2, column err_ellipse_r0"):
        db.merge([good, bad], "m", batch_rows=1)
    assert db.list() == []


def test_an_empty_file_makes_an_empty_list(db, tmp_path):
    (tmp_path / "empty.csv").write_text("obi,ra,dec,err_ellipse_r0\n")
    assert db.merge(tmp_path / "empty.csv", "m")["masters"] == len(db.table("m")) == 0


def test_nh_gal_is_null_with_a_note_without_gdpyc(db, pg, monkeypatch):
    monkeypatch.setattr(absorption, "find_spec", lambda name: None)
    assert "xmatch-db[nh]" in db.merge(detections(1, ("a", 0, 0, 1)), "m")["notes"][-1]
    assert rows(pg, "SELECT nh_gal FROM catalogs.m") == [{"nh_gal": None}]


def test_a_list_serves_as_a_catalogue(db, pg):
    random = np.random.default_rng(6)
    ra, dec = random.uniform(-0.1, 0.1, (2, 200))
    db.merge(observed(random, 1, ra, dec), "other")
    db.merge([observed(random, obi, ra, dec) for obi in (1, 2)], "m")
    db.ingest({"source_id": np.arange(200), "ra": ra, "dec": dec}, "stars", err=0.1)
    star_of = {link["master_id"]: int(link["source_id"]) for link in links(pg, "m")}
    for sides, columns in ((("m", "stars"), ("left_id", "right_id")), (("stars", "m"), ("right_id", "left_id"))):
        pairs = db.match(*sides).table()[columns]
        assert sum(star_of[master] == star for master, star in pairs) >= 195
    for function in ("cone", "lookup"):
        found = rows(pg, f"SELECT source_id FROM xmatch.{function}('m', $1, $2, 3)", ra[7] % 360, dec[7])
        assert [star_of[int(each["source_id"])] for each in found] == [7]
    table = db.table("m")
    assert np.allclose(table["err_major_arcsec"] * 2.44775, table["err_ellipse_r0"], rtol=1e-5)
    db.withdraw("m", 2)
    assert "out of date" in db.show("m_stars")["warnings"][-1]
    with pytest.raises(NameTakenError, match="not a master list"):
        db.merge(observed(random, 1, ra, dec), "stars")


def test_dropping_a_list_leaves_the_others_and_respects_users_views(db, pg):
    chain = [detections(n, (f"d{n}", 1.9 * n, 0, 1)) for n in range(3)]
    for name in ("kept", "m"):
        db.merge(chain, name)
        db.review_decide(name, db.review_list(name)[0]["review_id"], accept=True)
        db.release(name)
    pg.execute("CREATE VIEW mine AS SELECT name FROM catalogs.m")
    with pytest.raises(NameTakenError, match="mine"):
        db.drop("m", force=True)
    pg.execute("DROP VIEW mine")
    before = state(pg, "kept")
    db.drop("m", force=True)
    assert state(pg, "kept") == before
    db.drop("kept", force=True)
    for (table,) in pg.execute("SELECT tablename FROM pg_tables WHERE tablename LIKE 'master%'").fetchall():
        assert rows(pg, f"SELECT * FROM xmatch.{table}") == []
