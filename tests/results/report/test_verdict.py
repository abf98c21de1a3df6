import re

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from scipy import stats

from tests.benchmarks.skies import RECIPES, make_sky, shrunk
from xmatch_db import simulate
from xmatch_db.results.report import revisit
from xmatch_db.results.report.verdict import judge
from xmatch_db.science.astrometry.chance import expected_counts

METHODS = {"bayes": {}, "neighbour": {}, "counterpart": {}, "nearest": {"radius": 4}}
AS_STATED = METHODS | {"counterpart": {"errors": "stated"}}


def findings(report):
    return {each.topic: each for each in judge(report).findings}


def scaled(sky, factor):
    for side in ("left", "right"):
        for column in ("err_major_arcsec", "err_minor_arcsec"):
            sky[side][column] *= factor
    return sky


def shifted(table, east_arcsec, north_arcsec):
    old = SkyCoord(table["ra_deg"], table["dec_deg"])
    new = old.spherical_offsets_by(east_arcsec * units.arcsec, north_arcsec * units.arcsec)
    table["ra_deg"][:], table["dec_deg"][:] = new.ra.deg, new.dec.deg


def false_and_missed(run, sky):
    found, true = ({(row[0], row[1]) for row in table} for table in (run.table(), sky["truth"]))
    return len(found - true) / len(found), len(true - found) / len(true)


def shares(finding):
    return [float(each) / 100 for each in re.findall(r"([\d.]+)%", finding.text)]


@pytest.fixture(scope="module")
def sound(load):
    return load(simulate(ra=0, dec=60, right_rows=4000))


@pytest.fixture(scope="module")
def too_wide(load):
    return load(scaled(simulate(right_rows=4000), 2.44775))


@pytest.fixture(scope="module")
def misaligned(load):
    sky = simulate(dec=-70, right_rows=4000)
    shifted(sky["right"], 0.7, -0.4)
    return load(sky)


@pytest.mark.parametrize("method", METHODS)
def test_a_calibrated_sky_raises_no_alarm(sound, match, gathered, method):
    verdict = judge(gathered(match(sound, method, **METHODS[method])))
    assert verdict.level == "fine", verdict
    assert {"Errors", "Alignment"} <= {each.topic for each in verdict.findings}


@pytest.mark.parametrize("method", ["bayes", "neighbour", "counterpart"])
def test_a_95_percent_radius_taken_for_one_sigma_is_named(too_wide, match, gathered, method):
    report = gathered(match(too_wide, method, **AS_STATED[method]))
    assert judge(report).level == "problem"
    assert "attach or merge that catalogue again with `--err-level 95`" in findings(report)["Errors"].text
    assert findings(report)["Alignment"].level == "fine"


@pytest.mark.parametrize("method", METHODS)
def test_an_offset_is_measured_and_not_blamed_on_the_errors(misaligned, match, gathered, method):
    report = gathered(match(misaligned, method, **AS_STATED[method]))
    assert report.comparisons[0].surroundings.scatter.offset_arcsec == pytest.approx([0.7, -0.4], abs=0.06)
    found = findings(report)
    assert found["Alignment"].level != "fine"
    assert re.search("east and .* south", found["Alignment"].text)
    assert found["Errors"].level == "fine"


def test_an_offset_that_the_run_corrected_is_no_fault(misaligned, match, gathered):
    assert judge(gathered(match(misaligned, "counterpart", fit_astrometry=True))).level == "fine"


def test_errors_too_small_are_measured_beyond_the_methods_own_cut(load, match, gathered):
    sky = scaled(simulate(right_rows=4000), 1 / 3)
    run = match(load(sky))
    report = gathered(run)
    assert report.comparisons[0].surroundings.scatter.scale == pytest.approx(3, rel=0.08)
    assert findings(report)["Errors"].level == "problem"
    assert shares(findings(report)["Chance"])[1] == pytest.approx(false_and_missed(run, sky)[1], abs=0.04)


def test_unrelated_catalogues_are_a_problem(load, match, gathered):
    report = gathered(match(load(simulate(matched=0, area=0.03, left_rows=300, right_rows=3000)), "neighbour"))
    assert judge(report).level == findings(report)["Chance"].level == "problem"


def test_a_handful_of_matches_is_not_judged(load, match, gathered):
    assert judge(gathered(match(load(simulate(left_rows=8, right_rows=30)), "neighbour"))).level == "untested"


def test_the_false_and_missed_shares_of_a_crowded_field_are_right(load, match, gathered):
    sky = simulate(left_rows=1500, right_rows=1800, area=0.002, matched=0.9, left_err="0.2,0.8", right_err="0.2,0.5")
    names = load(sky)
    for method in ("bayes", "neighbour"):
        run = match(names, method)
        chance = findings(gathered(run))["Chance"]
        assert chance.level == "caution"
        assert shares(chance) == pytest.approx(false_and_missed(run, sky), abs=0.03)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_radius_is_judged_without_any_errors(load, match, gathered, swapped):
    sky = simulate(left_err=0.7, axis_ratio=1, right_err=0.1)
    names = load({side: sky[side]["source_id", "ra_deg", "dec_deg"] for side in ("left", "right")})
    if swapped:
        names, sky["truth"] = names[::-1], sky["truth"]["right_id", "left_id"]
    for find in ("best", "all", "unique"):
        run = match(names, "nearest", radius=8, find=find)
        found = findings(gathered(run))
        assert (found["Chance"].level, found["Radius"].level, "Errors" in found) == ("caution", "fine", False)
        assert shares(found["Chance"])[1] == pytest.approx(false_and_missed(run, sky)[0], abs=0.04)
        assert ("At most" in found["Chance"].text) == (find == "unique")
    run = match(names, "nearest", radius=1)
    radius = findings(gathered(run))["Radius"]
    assert radius.level == "caution"
    assert shares(radius) == pytest.approx([1 - false_and_missed(run, sky)[1]], abs=0.03)


@pytest.mark.parametrize(("errors", "radius"), [("0.1,5", 2), ("0.3,2", 5), (4, 2)])
def test_a_radius_is_judged_where_unstated_errors_are_mixed_or_wide(load, match, gathered, errors, radius):
    sky = simulate(left_err=errors, right_rows=4000)
    names = load({side: sky[side]["source_id", "ra_deg", "dec_deg"] for side in ("left", "right")})
    run = match(names, "nearest", radius=radius, find="all")
    found, (false, missed) = findings(gathered(run)), false_and_missed(run, sky)
    assert (shares(found["Radius"]) or [1]) == pytest.approx([1 - missed], abs=0.05)
    assert (found["Radius"].level == "fine") == (missed < 0.1)
    assert shares(found["Chance"])[1] == pytest.approx(false, abs=0.05)


@pytest.mark.parametrize("options", [{"method": "nearest", "radius": 0.001}, {"method": "neighbour"}])
def test_a_run_with_no_matches_is_told_why_and_nothing_of_false_ones(load, match, gathered, options):
    report = gathered(match(load(scaled(simulate(left_rows=200, right_rows=400), 1e-4)), **options))
    assert judge(report).headline == "This run has no matches."
    assert findings(report)["Radius" if "radius" in options else "Errors"].level == "problem"
    assert "Chance" not in findings(report)


@pytest.mark.parametrize("dec", [0, 90])
def test_the_expected_curve_fits_thin_ellipses_among_chance_pairs(load, match, gathered, dec):
    sky = simulate(left_rows=2000, right_rows=6000, area=0.05, ra=0, dec=dec, axis_ratio=0.1)
    near = gathered(match(load(sky))).comparisons[0].surroundings
    edges = np.linspace(0, 8, 17)
    found, expected = np.histogram(np.sqrt(near.pairs.mahalanobis2()), edges)[0], expected_counts(near, edges)[1]
    assert stats.chi2.sf(((found - expected) ** 2 / expected).sum(), 16) > 0.001


def test_motions_are_applied_as_the_run_applied_them(load, match, gathered):
    sky = simulate(left_rows=600, right_rows=2000, left_err=0.1)
    sky["left"]["epoch_jyear"], sky["right"]["epoch_jyear"] = 2016.0, 2000.0
    sky["left"]["pmra_masyr"], sky["left"]["pmdec_masyr"] = 500.0, np.where(np.arange(600) % 5, -100.0, np.nan)
    sky["left"]["pmra_masyr"][::5] = np.nan
    moving = sky["left"][np.arange(600) % 5 > 0]
    shifted(moving, 8, -1.6)
    sky["left"][np.arange(600) % 5 > 0] = moving
    names = load(sky)
    for order, method in ((1, "neighbour"), (-1, "bayes")):
        report = gathered(match(names[::order], method, motion="propagate"))
        assert judge(report).level == "fine", judge(report)
        assert report.comparisons[0].surroundings.scatter.scale == pytest.approx(1, abs=0.1)


def test_a_sample_gives_the_same_verdict_and_says_so(too_wide, match, gathered, monkeypatch):
    monkeypatch.setattr(revisit, "MAX_MAPPED_SOURCES", 600)
    monkeypatch.setattr(revisit, "MAX_TESTED_PAIRS", 400)
    report = gathered(match(too_wide))
    (comparison,) = report.comparisons
    assert [each.one_in for each in comparison.sources] == [2, 7]
    assert len(comparison.surroundings.source) < 600
    assert "--err-level 95" in findings(report)["Errors"].text


@pytest.fixture(scope="module")
def tailed(load):
    sky = make_sky(shrunk(RECIPES["Outliers"], 4), 1)
    return sky, load(dict(zip(("left", "right"), sky.catalogs, strict=True)))


@pytest.mark.parametrize("method", ["bayes", "neighbour", "counterpart"])
def test_a_tail_that_the_run_left_out_is_never_called_sound(tailed, match, gathered, method):
    report = gathered(match(tailed[1], method, **AS_STATED[method]))
    assert judge(report).level == findings(report)["Tails"].level == "caution"
    # A tenth of the pairs have about 4.8 times the scatter, and so pass 4σ with probability 0.7.
    assert shares(findings(report)["Tails"])[0] == pytest.approx(0.07, abs=0.025)


def test_the_report_gives_the_runs_own_fit(tailed, match, gathered):
    run = match(tailed[1], "counterpart")
    report, stored = gathered(run), run.summary["statistics"]
    summary = report.comparisons[0].surroundings.scatter.summary._asdict()
    assert summary == {name: stored[name] for name in summary}
    assert findings(report)["Tails"].level == "fine"
    assert f"{stored['tail_share']:.1%}" in findings(report)["Tails"].text
    true_pairs = report.comparisons[0].surroundings.scatter.true_pairs
    assert true_pairs == pytest.approx(tailed[0].truth.any(1).sum(), rel=0.04)


def test_a_level_that_is_known_is_not_questioned(module_db, match, gathered):
    sky = scaled(simulate(right_rows=4000), 2.14597)
    module_db.ingest(sky["left"], "known", err_ellipse=",".join(sky["left"].colnames[3:6]), err_level="1sigma")
    module_db.ingest(sky["right"], "sharp")
    run = match(["known", "sharp"], "counterpart", errors="stated")
    said = [*run.summary["warnings"], findings(gathered(run))["Errors"].text]
    assert all("times" in each and "--err-level" not in each and "err_level" not in each for each in said)


@pytest.mark.parametrize(
    "options", [{"radius": "left.err_major_arcsec"}, {"radius": 5, "within": "err_major_arcsec,err_major_arcsec,0.4"}]
)
def test_a_run_without_one_deciding_radius_is_not_judged_by_one(sound, match, gathered, options):
    found = findings(report := gathered(match(sound, "nearest", **options)))
    assert judge(report).headline == "Only part of this run could be tested."
    assert found["Chance"].level == "untested" and "Radius" not in found
