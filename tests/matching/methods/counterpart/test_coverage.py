import astropy.units as u
import numpy as np
import pytest
from mocpy import MOC

from tests.benchmarks.skies import RECIPES, judge_counterparts, make_sky, shrunk
from xmatch_db.science import sphere
from xmatch_db.science.arrays import take


def from_centre_arcsec(rows):
    return sphere.separation_arcsec(150, 2, rows["ra_deg"], rows["dec_deg"])


def lone_rows(run):
    table = run.table()
    return table[np.ma.getmaskarray(table["log10_bf"])]


@pytest.mark.parametrize("with_moc", [True, False])
def test_sources_outside_the_footprint_are_not_covered_and_take_no_part_in_the_fit(match, with_moc):
    left, right = (sky := make_sky(shrunk(RECIPES["X-ray"], 4), 1)).catalogs
    moc = MOC.from_cone(150 * u.deg, 2 * u.deg, radius=1000 * u.arcsec, max_depth=16)
    right = take(right, from_centre_arcsec(right) < 1000)
    run = match(left, right, ingest={1: {"moc": moc} if with_moc else {}})
    rows, arcsec = lone_rows(run), from_centre_arcsec(left)
    assert rows["covered"][arcsec < (1000 if with_moc else 940)].all()
    assert not rows["covered"][arcsec > (1015 if with_moc else 1060)].any()
    assert (rows["p_any"].mask == ~rows["covered"]).all() and (rows["p_match"].mask == ~rows["covered"]).all()
    assert run.counts["not_covered"] == (~rows["covered"]).sum()
    has_counterpart = np.isin(sky.truth[1:, 0], right["source_id"])
    assert rows["covered"][has_counterpart].all()
    fraction = has_counterpart[arcsec < 1000].mean()
    assert run.summary["statistics"]["counterpart_fraction"] == pytest.approx(fraction, abs=0.03)
    assert run.explain(f"{rows['left_id'][np.argmax(arcsec)]}")[-1]["why"].startswith("Not covered")


def test_a_candidate_outside_the_stated_footprint_is_not_lost(match):
    sky = make_sky(shrunk(RECIPES["X-ray"], 20), 2)
    moc = MOC.from_cone(150 * u.deg, 2 * u.deg, radius=500 * u.arcsec, max_depth=14)
    assert judge_counterparts(sky, match(*sky.catalogs, ingest={1: {"moc": moc}}).table())[1] > 0.97


def test_a_catalogue_that_covers_half_the_field_counts_against_no_tuple_in_the_other_half(match):
    sky = make_sky(shrunk(RECIPES["Three catalogues"], 4), 3)
    north = take(sky.catalogs[2], sky.catalogs[2]["dec_deg"] > 2)
    sky.truth[~np.isin(sky.truth[:, 1], north["source_id"]), 1] = 0
    run = match(*sky.catalogs[:2], north)
    error, found = judge_counterparts(sky, run.table())
    assert error < 0.03 and found > 0.96
    south = lone_rows(run)[sky.catalogs[0]["dec_deg"] < 1.98]
    assert not south["covered_right2"].any() and south["covered_right"].mean() > 0.98


@pytest.mark.parametrize("options", [{}, {"prior": "noise", "fit_astrometry": True, "fields": "connected"}])
@pytest.mark.parametrize("catalogs", [2, 3])
def test_catalogues_that_do_not_overlap(match, options, catalogs):
    here, there = (make_sky(shrunk(RECIPES["Three catalogues"], 100), 4, (ra, 0)).catalogs for ra in (10, 200))
    run = match(here[0], *there[1:catalogs], **options)
    assert (run.counts["not_covered"], run.counts["matches"], len(run.table())) == (50, 0, 50)
    assert run.summary["statistics"]["expected_true_pairs"] == 0
    assert any("do not overlap" in warning for warning in run.summary["warnings"])


@pytest.mark.parametrize(("left_rows", "right_rows"), [(1, 1), (0, 1), (1, 0)])
def test_catalogues_of_one_source_or_none(match, left_rows, right_rows):
    rows = {"ra_deg": np.array([0.0]), "dec_deg": np.array([90.0]), "err_major_arcsec": np.array([0.5])}
    run = match(take(rows, slice(left_rows)), take(rows, slice(right_rows)))
    assert (run.counts["matches"], len(run.table())) == (left_rows * right_rows, left_rows * (1 + right_rows))
