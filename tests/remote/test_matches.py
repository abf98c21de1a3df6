"""A remote source as a right side gives the matches that the whole catalogue would."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table, vstack

from tests.remote import skies
from tests.remote.mock_hats import MockHats, tree
from tests.remote.mock_tap import MockTap
from xmatch_db import LimitError, NameTakenError, UsageError


def observed(stars, seed, error_arcsec):
    """Where a telescope with these errors sees some stars."""
    random = np.random.default_rng(seed)
    arcsec = error_arcsec * random.rayleigh(size=len(stars))
    seen = skies.coordinates(stars).directional_offset_by(random.uniform(0, 360, len(stars)) * u.deg, arcsec * u.arcsec)
    errors = np.zeros(len(stars)) + error_arcsec
    return Table({"ra": seen.ra.deg, "dec": seen.dec.deg, "err_major_arcsec": errors})


def best(table):
    return np.ma.filled(table["id"], -1)


def summed(table):
    return np.ma.filled(table["p_any"], 0).sum()


@pytest.fixture(scope="module")
def stars():
    found = skies.survey(skies.scattered(5, 5000, (0, 10), 0.4))
    found["err_major_arcsec"], found["epoch_jyear"] = 0.1, 2016.0
    return found


@pytest.fixture(scope="module")
def left(stars):
    found = vstack([observed(stars[:15], 1, 1.0), observed(skies.scattered(6, 5, (0, 10), 0.4), 2, 1.0)])
    found["epoch_jyear"], found["reach"] = 2010.0, np.linspace(1, 90, 20)
    return found


@pytest.fixture(scope="module")
def whole(module_db, stars):
    return module_db.ingest(stars, "whole")


def test_counterpart_on_a_fetched_catalogue_agrees_with_the_whole_one(db, serve):
    """2,000 targets in a crowded sky of 28 deg², whose middle is four times as dense as the rest."""
    centre, random = (0.5, -40), np.random.default_rng(7)
    stars = skies.survey(vstack([skies.scattered(8, 500_000, centre, 3), skies.scattered(9, 170_000, centre, 1)]))
    stars["err_major_arcsec"] = 0.1
    true = vstack(
        [stars[random.choice(len(stars), 1200, replace=False)]["ra", "dec"], skies.scattered(10, 800, centre, 3)]
    )
    left = observed(true, 3, random.uniform(0.3, 2, len(true)))
    hats = serve(MockHats(tree(stars, most_rows=100_000, group_rows=20_000)[0]))
    fetched = db.fetch(hats.source, "fetched", around=left)
    assert fetched.summary["row_count"] < 0.4 * len(stars)
    db.ingest(stars, "whole")
    for errors in ("fitted", "stated"):
        ours, theirs = (db.crossmatch(left, name, errors=errors) for name in ("fetched", "whole"))
        same, ratio = (best(ours) == best(theirs)).mean(), summed(ours) / summed(theirs)
        print(f"{errors}: {fetched.summary['row_count']} rows, {same:.4f} the same, sum of P {ratio:.4f} times")
        assert same >= 0.995 and ratio == pytest.approx(1, abs=0.02)


def test_targets_beyond_the_edge_of_the_survey_do_not_lower_the_probabilities(db, serve):
    stars = skies.survey(skies.scattered(13, 60_000, (40, 0), 1))
    stars["err_major_arcsec"] = 0.1
    true = vstack([stars[:100]["ra", "dec"], skies.scattered(14, 50, (40, 0), 1), skies.scattered(15, 300, (45, 0), 2)])
    left, hats = observed(true, 4, 1.5), serve(MockHats(tree(stars, most_rows=20_000, group_rows=5000)[0]))
    ours, theirs = db.crossmatch(left, hats.source), db.crossmatch(left, stars)
    assert summed(ours) == pytest.approx(summed(theirs), rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "bayes"},
        {"method": "neighbour"},
        {"radius": 60, "find": "all"},
        {"radius": "left.reach", "find": "all", "where": ["right.mag < 17", "left.reach > 9"]},
        {"radius": 90, "neighbours": 2},
        {"radius": 3, "false_rate": True},
    ],
    ids=str,
)
def test_every_method_matches_as_with_the_whole_catalogue_and_crossmatch_keeps_nothing(
    options, module_db, tap, left, whole
):
    ours, theirs = (module_db.crossmatch(left, right, **options) for right in (tap.source, whole))
    assert ours.colnames == theirs.colnames and ours["right_row"].mask.all()
    assert best(ours).tolist() == best(theirs).tolist() and (best(ours) > 0).sum() >= 12
    if "score" in ours.colnames:
        assert ours["score"].tolist() == theirs["score"].tolist()
    assert [each["name"] for each in module_db.list()] == ["whole"]
    assert not len(module_db.sql("TABLE xmatch.fetch_chunks"))


def test_two_remote_sources(module_db, serve, tap, stars, left, whole):
    hats = serve(MockHats(tree(stars)[0]))
    found = module_db.crossmatch(left, tap.source, hats.source, right_options={"right2.columns": "id"})
    assert found["id"].tolist()[:15] == found["id_right2"].tolist()[:15] == list(range(1, 16))
    assert "mag" in found.colnames and "mag_right2" not in found.colnames


@pytest.mark.parametrize("protocol", ["tap", "hats"])
@pytest.mark.parametrize("options", [{}, {"radius": 4}], ids=str)
def test_a_fast_star_is_found_without_fetching_all_that_it_passed(protocol, options, module_db, serve, stars, left):
    moving = stars.copy()
    moving["pmra"], moving["pmdec"] = np.zeros((2, len(stars)))
    moving["pmdec"][:3] = 10_000, -3000, 450
    then = left.copy()
    then["epoch_jyear"] = 1956.0
    then["dec"][:15] -= 60 * moving["pmdec"][:15] / 3.6e6
    mock = serve(MockTap(moving) if protocol == "tap" else MockHats(tree(moving)[0]))
    found = module_db.crossmatch(then[:15], mock.source, join="outer", **options)
    assert best(found)[:15].tolist() == list(range(1, 16))
    assert len(found) < 0.6 * len(skies.ids_within(moving, then[:15], 600))


def test_match_keeps_the_catalogue_and_later_matches_use_it(db, cli, tap, left, stars, index_kind):
    db.ingest(left[:10], "first")
    db.ingest(left[10:], "second")
    run = db.match("first", tap.source, method="counterpart", index=index_kind)
    assert run.summary["catalogs"] == ["first", "stars"] and run.counts["matches"] == 10
    tap.requests.clear()
    assert db.match("first", tap.source, method="counterpart").counts["matches"] == 10
    assert best(db.crossmatch(left[:10], tap.source)).tolist() == list(range(1, 11))
    assert not tap.requests
    cli("crossmatch", "second", tap.source, "--keep", "kept")
    assert db.table("kept", "best")["right_id"].tolist() == list(range(11, 16))
    assert len(db.show("stars")["fetches"]) == 2
    cli("db check")


def test_a_catalogue_that_has_the_name_is_not_replaced_unasked(db, tap, left):
    db.ingest(left, "stars")
    with pytest.raises(NameTakenError, match="would become stars"):
        db.match(left, tap.source)
    assert not tap.requests


def test_the_limit_names_the_option_that_lifts_it(module_db, cli, tap, left, tmp_path):
    left.write(path := tmp_path / "left.csv")
    assert "`-r max-rows=" in cli("crossmatch", path, tap.source, "-r", "max-rows=50", code=1).output
    with pytest.raises(LimitError, match=r'right_options=\{"max_rows": \d+\}'):
        module_db.crossmatch(left, tap.source, right_options={"max_rows": 50})
    assert not tap.of_kind("rows")


def test_nothing_uses_the_network_unasked(db, tap, left, stars, tmp_path, monkeypatch):
    with pytest.raises(UsageError, match="can only be a right side"):
        db.crossmatch(tap.source, left)
    for options in ({"neighbours": 1}, {"radius": "right.mag"}):
        with pytest.raises(UsageError, match="no bound on its search"):
            db.crossmatch(left, tap.source, **options)
    with pytest.raises(UsageError, match="is for a remote source"):
        db.crossmatch(left, stars, right_options={"columns": "mag"})

    files = dict.fromkeys(["output", "keep", "force", "report", "left_options", "right_options"])
    with pytest.raises(UsageError, match="cannot be used here"):
        db._crossmatched([left, tap.source], **files)

    db.ingest(stars, tap.source)
    assert db.match(left, tap.source, method="nearest", radius=5).counts["matches"] >= 15
    monkeypatch.chdir(tmp_path)
    stars.write("hats:local.csv", format="ascii.csv")
    assert db.match(left, "hats:local.csv", method="nearest", radius=5).counts["matches"] >= 15
    assert not tap.requests


def test_left_sources_outside_the_fetched_sky_are_warned_of(db, tap, left):
    left = left["ra", "dec"]
    db.ingest(left[:10], "mine")
    db.fetch(tap.source, around="mine", radius=10)
    assert not db.match("mine", "stars", name="close", method="nearest", radius=5).summary["warnings"]
    db.ingest(left[10:], "mine", append=True)
    assert "stars was not fetched around 10 sources of mine" in db.update("close").summary["warnings"][0]
    db.fetch(tap.source, around="mine", radius=10)
    run = db.update("close")
    assert run.counts["matches"] == 15 and not run.summary["warnings"]


@pytest.mark.parametrize("ids", ["text", "none"])
def test_other_ids_and_an_attached_left_side(ids, db, pg, serve, stars, left):
    table = stars.copy()
    table.rename_column("id", "serial")
    if ids == "text":
        table["name"] = [f"J{each:05}'" for each in table["serial"]]
    tap, options = serve(MockTap(table)), {"id": "name" if ids == "text" else "none"}
    pg.execute("CREATE TABLE mine (id integer PRIMARY KEY, ra float8, dec float8)")
    pg.cursor().executemany("INSERT INTO mine VALUES (%s, %s, %s)", [(n, *left[n]["ra", "dec"]) for n in range(15)])
    db.attach("public.mine", index="zones")
    db.fetch(tap.source, "stars", around=left[:7], radius=20, right_options=options)
    db.fetch(tap.source, "stars", cone=(90, 0, 0.1))  # where there is none
    found = db.crossmatch("mine", tap.source, radius=5, keep="kept")
    assert found["serial"].tolist() == list(range(1, 16))


def test_an_output_file_says_where_and_when_its_right_side_came_from(module_db, tap, left, tmp_path):
    module_db.crossmatch(left, tap.source, radius=5, output=tmp_path / "out.ecsv")
    meta = Table.read(tmp_path / "out.ecsv").meta
    assert meta["right_source"] == tap.source and meta["right_loaded"].startswith("20")


def test_a_match_that_looks_further_than_was_fetched_is_warned_of(db, tap, left):
    db.ingest(left, "mine")
    db.fetch(tap.source, around="mine", radius=3)
    for options, is_short in [({"radius": 3}, False), ({"radius": 30}, True), ({"method": "bayes"}, True)]:
        run = db.match("mine", "stars", replace=True, **{"method": "nearest"} | options)
        assert any("less sky than this match searches" in each for each in run.summary["warnings"]) == is_short


def test_epochs_that_the_first_rows_do_not_show_widen_the_discs(db, serve, stars):
    moving = stars.copy()
    moving["pmra"], moving["pmdec"] = np.zeros((2, len(stars)))
    now = moving[-6:]["ra", "dec", "epoch_jyear"]
    moving["epoch_jyear"][100:] = 1956.0
    moving["pmdec"][-2:] = 400, -5000
    now["dec"] += 60 * moving["pmdec"][-6:] / 3.6e6
    tap = serve(MockTap(moving))
    assert best(db.crossmatch(now, tap.source, radius=2, keep="kept")).tolist() == moving["id"][-6:].tolist()
    tap.requests.clear()
    assert best(db.crossmatch(now[-1:], tap.source, radius=2)).tolist() == [len(stars)] and not tap.requests


@pytest.mark.parametrize("dec_deg", [9.9, 10.1])
def test_a_tree_whose_rows_are_few_still_shows_its_epoch(dec_deg, module_db, serve):
    star = Table({"id": [7], "ra": [20.0], "dec": [10.0], "epoch_jyear": [2016.0], "pmra": [0.0]})
    star["pmdec"] = (10 - dec_deg) * 3.6e6 / 60
    then = {"ra": [20.0], "dec": [dec_deg], "epoch_jyear": [1956.0]}
    assert best(module_db.crossmatch(then, serve(MockHats(tree(star)[0])).source, radius=2)).tolist() == [7]
