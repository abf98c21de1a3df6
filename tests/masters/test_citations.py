"""What others rely on: cited masters can be traced, decisions last, and likely mistakes get a warning."""

import pytest

from tests.masters.skies import detections, groups, rows

WIDE, PAIR = detections(1, ("wide", 0, 0, 4)), detections(2, ("a", -3, 0, 1), ("b", 3, 0, 1.1))
ROW = [(str(n), 10 * n, 0, 1) for n in range(6)]


def current(db, master):
    return [each["master_id"] for each in db.history("m", master)["current"]]


def test_a_cited_blend_is_traced_through_a_split_and_back(db, pg):
    db.merge(WIDE, "m")
    assert db.release("m")["warnings"] == []
    assert "1 released master retired: CXO J000000.0+000000." in db.merge(PAIR, "m")["warnings"][0]
    assert db.withdraw("m", 2)["warnings"] == []
    assert groups(pg, "m") == {4: "wide:N"}
    assert [current(db, each) for each in ("CXO J000000.0+000000", 2, 3)] == [[4]] * 3
    assert rows(pg, "SELECT master_id FROM xmatch.current_masters('m', 1)") == [{"master_id": 4}]


def test_a_neighbour_does_not_succeed_a_master_whose_detection_is_gone(db, pg):
    db.merge([WIDE, PAIR], "m")
    db.merge(detections(2, ("b", 3, 0, 1.1)), "m")
    assert (groups(pg, "m"), current(db, 1)) == ({2: "b:U wide:U"}, [])


def test_a_name_copied_from_a_paper_is_found(db):
    db.merge(detections(1, ("a", 0, -5.5, 1)), "m")
    assert current(db, "CXO\xa0J000000.0\u2212000005") == current(db, "CXO J000000.0\u2013000005") == [1]


def test_a_decision_outlasts_the_renumbering_of_its_detections(db, pg):
    chain = [detections(n, ("", 20 + 1.9 * n, 0, 1)) for n in range(3)]
    db.merge(chain, "m", id="none")
    db.review_decide("m", 1, master=[1, 2, 3])
    db.merge(detections(0, ("", 1, 0, 1), ("", 20, 0, 1)), "m", id="none")
    assert [(each["review_id"], each["status"]) for each in db.review_list("m", all=True)] == [(1, "decided")]
    assert sorted(groups(pg, "m").values()) == ["1:H", "1:H", "1:N", "2:H"]


def test_stored_hashes_never_change(db, pg):
    """Other hashes would reopen every decided group, and make every ObI that comes again a reprocessed one."""
    chain = {"obi": ["1", "2", "10"], "source_id": ["a", "b", "c"], "ra": [10, 10.0005, 10.001], "dec": [0, 0, 0]}
    db.merge(chain | {"err_ellipse_r0": [1, 1, 1], "instrument": ["ACIS"] * 3, "flux_aper_b": [1, None, 3]}, "m")
    assert rows(pg, "SELECT digest FROM xmatch.master_reviews") == [{"digest": "e0935cf561b204f568603fc1b62711eb"}]
    stored = rows(pg, "SELECT fingerprint FROM xmatch.master_detections ORDER BY source_id")
    assert [each["fingerprint"] for each in stored] == [3632138295837392321, 6356925590911981173, 5882536433228992514]


def test_an_obi_that_comes_again_under_another_label_gets_a_warning(db):
    for name, first, second in (("a", "635.0", "00635.000"), ("b", "7", "7.0"), ("c", "8941.1", "8941")):
        db.merge(detections(first, ("a", 0, 0, 1)), name)
        (warning,) = db.merge(detections(second, ("a", 0.1, 0, 1)), name)["warnings"]
        assert f"ObIs {' and '.join(sorted([first, second]))} may be one observation" in warning
    others = [detections(obi, ("a", 0.1 * n, 0, 1)) for n, obi in enumerate(["8941.1", "8941.10", "8941.2", "89410"])]
    assert db.merge(others, "m")["warnings"] == []


def test_copies_of_another_obis_detections_get_a_warning(db):
    db.merge(detections("first", *ROW), "m")
    assert db.merge(detections("first", *ROW, flux_aper_b=[1] * 6), "m")["warnings"] == []
    (warning,) = db.merge(detections("second", *ROW), "m")["warnings"]
    assert warning.startswith("6 new detections repeat the position and ellipse of one in ObI first exactly.")


@pytest.mark.parametrize(
    ("fudge", "columns", "lacking"),
    [("HRC=2", {}, ["instrument"]), ("@8=2", {"instrument": ["ACIS"]}, ["theta"]), ("1.2,@8=2", {"theta": [1]}, [])],
)
def test_fudge_rules_that_cannot_be_applied_get_a_warning(db, fudge, columns, lacking):
    warnings = db.merge(detections(1, ("a", 0, 0, 1), **columns), "m", fudge=fudge)["warnings"]
    assert warnings == [f"The `fudge` rules by {name} were not applied to 1 detection with none." for name in lacking]


def test_an_obi_given_by_hand_is_spelled_as_one_in_a_file(db):
    table = detections("\xe9", ("a", 0, 0, 1))
    db.merge(table, "m")
    del table["obi"]
    assert db.merge(table, "m", obi="e\u0301")["obis"]["unchanged"] == 1
    assert db.withdraw("m", "e\u0301")["masters"] == 0


def test_show_lists_only_the_first_columns_of_a_list(db, cli):
    db.merge(WIDE, "m")
    shown, columns = cli("show m").stdout, db.show("m")["columns"]
    assert len(shown.splitlines()) < 60 < len(columns)
    assert f"and {len(columns) - 20} more, which `show m --json` lists" in shown
