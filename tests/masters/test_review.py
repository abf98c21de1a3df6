import json
import math
import re

import pytest

from tests.masters.skies import SIGMAS_95, detections, groups, rows
from tests.servers import ROOT
from xmatch_db import NotFoundError, UsageError

# The middle one overlaps the others, which do not overlap each other. In a review they are numbered b, c, middle.
CHAIN = [detections(1, ("middle", 0, 0, 2)), detections(2, ("b", -2, 0, 1)), detections(3, ("c", 2.2, 0, 1))]


def provisional(pg):
    return [each["provisional"] for each in rows(pg, "SELECT provisional FROM catalogs.m")]


def test_a_review_shows_the_group_and_its_odds(db):
    assert db.merge(CHAIN, "m")["queued_for_review"] == 1
    shown = db.review_show("m", 1)
    assert [(each["source_id"], each["master_id"], each["overlaps"]) for each in shown["detections"]] == [
        ("b", 1, [3]),
        ("c", 2, [3]),
        ("middle", 1, [1, 2]),
    ]
    # The first master is at -1.6″ with a 95% radius of √0.8; Γ(3) / (Γ(2) Γ(1)) is 2.
    variance = 1.8 / SIGMAS_95**2
    odds = 2 * 206264.806**2 / variance * math.exp(-(3.8**2) / (2 * variance)) * 2 / (5000 * 41252.96)
    assert shown["odds"] == [{"master_ids": [1, 2], "log10_odds": pytest.approx(math.log10(odds))}]


def test_a_decision_holds_until_the_group_changes(db, pg):
    db.merge(CHAIN, "m")
    assert provisional(pg) == [True, True]
    assert "2 provisional masters" in db.release("m")["warnings"][0]
    db.review_decide("m", 1, master=[[1], "2-3"], by="Duty desk", note="it's c; --")
    decided = {1: "b:H", 2: "c:H middle:H"}
    assert (groups(pg, "m"), provisional(pg), db.review_list("m")) == (decided, [False, False], [])

    db.merge(CHAIN[0] | {"flux_aper_b": [1e-15]}, "m")
    db.merge(detections(4, ("elsewhere", 0, 60, 1)), "m")
    db.withdraw("m", 4)
    assert (groups(pg, "m"), db.review_list("m")) == (decided, [])

    db.merge(detections(4, ("d", -2, 0.1, 1)), "m")
    assert ([each["review_id"] for each in db.review_list("m", all=True)], provisional(pg)) == ([2], [True, True])
    with pytest.raises(NotFoundError, match="no review 1"):
        db.review_decide("m", 1, accept=True)

    db.withdraw("m", 4)
    assert groups(pg, "m") == decided
    (stored,) = db.review_show("m", 1)["decisions"]
    assert (stored["decided_by"], stored["note"], stored["masters"]) == ("Duty desk", "it's c; --", [1, 2, 2])


def test_the_latest_decision_holds_and_may_leave_a_detection_unmerged(db, pg):
    db.merge(CHAIN, "m")
    assert db.review_decide("m", 1, accept=True)["changes"]["changed"] == 2
    assert (groups(pg, "m"), provisional(pg)) == ({1: "b:H middle:H", 2: "c:H"}, [False, False])
    db.review_decide("m", 1, master=[1, 2], confused=3)
    db.review_decide("m", 1, accept=True)
    assert groups(pg, "m") == {1: "b:H middle:C", 2: "c:H middle:C"}
    db.review_decide("m", 1, master="1-3")
    assert groups(pg, "m") == {1: "b:H c:H middle:H"}
    last = db.history("m", 2)["events"][-1]
    assert (last["event"], last["action"], last["successors"]) == ("retired", "decide", [1])


def test_impossible_decisions_are_refused(db, pg):
    db.merge([detections(1 + n % 5, (f"d{n}", 1.9 * n, 0, 1 + n / 100)) for n in range(6)], "m")
    before = groups(pg, "m")
    for message, verdict in {
        "either `accept=True`": {},
        "Give either": {"accept": True, "confused": 1},
        "Check 2, 6": {"master": ["1-2", "2-5"]},
        "numbers 1 to 6": {"master": ["1-7"]},
        "1 and 6 are both of ObI 1": {"master": ["1-6"]},
        "Detection 1 overlaps no merged": {"master": ["3-6"], "confused": "1,2"},
        "at least one": {"master": [[], "1-5", 6]},
    }.items():
        with pytest.raises(UsageError, match=message):
            db.review_decide("m", 1, **verdict)
    assert (groups(pg, "m"), rows(pg, "SELECT * FROM xmatch.master_decisions")) == (before, [])


def test_the_commands(cli, tmp_path):
    file = tmp_path / "chain.csv"
    file.write_text("obi,ra,dec,err_ellipse_r0\n1,10,0,2\n2,9.99944,0,1\n3,10.0006,0,1\n")
    assert "1 group queued" in cli("merge", file, "--into", "m").stdout
    assert "open" in cli("review list m").stdout
    assert cli("review show m 1").stdout.endswith("xmatch-db review decide m 1 --master 1,3 --master 2\n")
    assert "1 retired" in cli("review decide m 1 --master 1-3 --note 'one star'").stdout
    assert "one star" in cli("review show m 1").stdout
    assert cli("review list m").stdout == "No group awaits review.\n"
    assert cli("release m").stdout == "Release 1 of m froze 1 name, of 1 master.\n"
    assert "is retired, and succeeded by 1 (CXO J004000.0+000000)" in cli("history m 2").stdout
    assert json.loads(cli("history m CXO J004000.0+000000 --json").stdout)["master_id"] == 1
    assert "1 withdrawn" in cli("withdraw m 3").stdout
    assert "1 reprocessed" not in cli("merge", file, "--into", "m").stdout
    for table, first in (("links", "master_id,obi"), ("history", "event_id,master_id,event"), ("detections", "obi,")):
        cli("export", "m", "--table", table, "-o", tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_text().startswith(first)
    assert "no master '9'" in cli("history m 9", code=1).stderr
    assert "Choose from: m." in cli("release n", code=1).stderr
    assert "whole number" in cli("review show m x", code=2).stderr


def test_the_manuals_example_leads_to_a_review(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, done = (ROOT / "docs/tutorial/master-list.md").read_text(), []
    for command, printed in re.findall(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$|^```)", page):
        if command.startswith("cat "):
            (tmp_path / command[4:]).write_text(printed)
        else:
            done.append(command.split()[1:3])
            assert cli(command.removeprefix("xmatch-db ")).stdout == printed
    assert ["review", "decide"] in done
    *_, history = (cli(command).stdout for command in re.findall(r"(?m)^xmatch-db (.*)", page))
    assert "retired" in history and len((tmp_path / "deep.csv").read_text().splitlines()) == 1 + 3
