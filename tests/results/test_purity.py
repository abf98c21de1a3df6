"""`show RUN`: the purity and completeness of cuts, against a simulated sky's truth."""

import json

import numpy as np
import pytest

from tests.benchmarks.false_rate import judged, load, match
from tests.benchmarks.skies import RECIPES, make_sky, shrunk
from xmatch_db import InputError, UsageError

RUNS = {
    "bayes": ("bayes", False, 0.937),
    "counterpart": ("counterpart", False, 0.137),
    "counterpart_shifted": ("counterpart", True, 0.137),
    "neighbour_shifted": ("neighbour", True, 0.137),
    "nearest_shifted": ("nearest best", True, 3.137),
}


@pytest.fixture(scope="module")
def sky(module_db):
    sky = load(module_db, make_sky(shrunk(RECIPES["X-ray"], 5), 4))
    for name, (method, false_rate, _) in RUNS.items():
        match(module_db, method, radius=10, false_rate=false_rate, name=name)
    match(module_db, "nearest best", false_rate=False, name="nearest")
    return sky


def assert_true_of(run, sky, row):
    measure, is_false = judged(run, sky)
    kept = measure >= (-row["cut"] if run.summary["method"] == "nearest" else row["cut"])
    true = (kept & ~is_false).sum()
    assert row["matches"] == kept.sum()
    assert row["purity"] == pytest.approx(true / kept.sum(), abs=0.02)
    assert row["completeness"] == pytest.approx(true / (sky.truth > 0).sum(), abs=0.03)


@pytest.mark.parametrize("name", RUNS)
def test_any_cut_has_the_true_purity_and_completeness(module_db, sky, name):
    _, by_shifts, cut = RUNS[name]
    shown = module_db.show(name, cut=cut)["purity"]
    (row,) = shown["cuts"]
    assert row["cut"] == cut
    assert shown["source"].startswith("shifted positions" if by_shifts else "the run's own probabilities")
    standard = module_db.show(name)["purity"]["cuts"]
    assert len(standard) >= 3
    for each in (row, *standard):
        assert_true_of(module_db.run(name), sky, each)


@pytest.mark.parametrize("name", RUNS)
def test_the_cut_for_a_purity_is_the_loosest_that_reaches_it(module_db, sky, name):
    (row,) = module_db.show(name, purity=0.99)["purity"]["cuts"]
    assert row["purity"] >= 0.99
    assert_true_of(module_db.run(name), sky, row)
    looser = row["cut"] * 1.3 if "nearest" in name else row["cut"] * 0.9
    assert module_db.show(name, cut=looser)["purity"]["cuts"][0]["purity"] < 0.99


def test_a_cut_that_keeps_nothing_and_a_purity_out_of_reach(module_db, sky):
    shown = module_db.show("counterpart", cut=1, purity=1)["purity"]
    assert shown["cuts"] == [{"cut": 1, "matches": 0, "false_matches": 0, "purity": None, "completeness": 0}]
    assert shown["note"].startswith("No cut reaches a purity of 1.")


def test_a_method_with_no_probabilities_names_the_option(module_db, sky):
    assert "match(false_rate=True)" in module_db.show("nearest")["purity"]["source"]
    with pytest.raises(InputError, match=r"again with `match.false_rate=True"):
        module_db.show("nearest", purity=0.9)


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("bayes", {"purity": 95}, "`purity` must be a number above 0, up to 1"),
        ("bayes", {"cut": 1.5}, "`cut` on probability must be a number from 0, up to 1"),
        ("nearest_shifted", {"cut": 11}, "`cut` on separation_arcsec must be a number from 0, up to 10"),
        ("neighbour_shifted", {"cut": np.nan}, "`cut` on score must be"),
        ("a", {"cut": 0.5}, "go with a run, and a is a catalogue"),
    ],
)
def test_bad_requests_are_refused(module_db, sky, name, asked, message):
    with pytest.raises(UsageError, match=message):
        module_db.show(name, **asked)


def test_tuples_of_three_catalogues_are_judged_whole(db):
    sky = make_sky(shrunk(RECIPES["Three catalogues"], 10), 1)
    table = db.match(*map(db.ingest, sky.catalogs, "abc"), method="counterpart").table()
    ids = np.column_stack([np.ma.filled(table[name], 0) for name in ("right_id", "right2_id")])
    kept = table["is_best"] & ids.any(1) & (np.ma.filled(table["p_match"], 0) >= 0.5)
    (row,) = db.show("a_b_c", cut=0.5)["purity"]["cuts"]
    assert row["matches"] == kept.sum()
    assert row["purity"] == pytest.approx((sky.truth[table["left_id"]] == ids).all(1)[kept].mean(), abs=0.04)


def test_the_commands(cli, db):
    load(db, make_sky(shrunk(RECIPES["X-ray"], 50), 1))
    assert "false matches" in cli("match a b --method nearest --radius 10 --false-rate").stdout
    assert "completeness" in cli("show a_b").stdout
    assert "separation_arcsec <= cut" in cli("show a_b --purity 0.9").stdout
    printed, returned = json.loads(cli("show a_b --cut 2.1 --json").stdout)["purity"], db.show("a_b", cut=2.1)["purity"]
    assert "--false-rate" in printed.pop("source") and "false_rate=True" in returned.pop("source")
    assert printed == returned
