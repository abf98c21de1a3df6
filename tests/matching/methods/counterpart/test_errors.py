"""Errors that are wrong or missing, against simulated and published truth.

These skies are a quarter of the benchmark's size, so their limits allow for twice its counting noise.
"""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, search_around_sky
from astropy.table import Table

from tests.benchmarks.cutouts import cutouts
from tests.benchmarks.skies import (
    RECIPES,
    Recipe,
    Sky,
    Survey,
    as_arrays,
    judge,
    lost,
    make_sky,
    shrunk,
    without_errors,
)
from xmatch_db import InputError, UsageError
from xmatch_db.science import sphere
from xmatch_db.science.arrays import take

XRAY = shrunk(RECIPES["X-ray"], 8)


def figures(sky, run):
    """The share of true pairs lost, the calibration error, and the share found at 90% purity."""
    arrays = as_arrays(sky, run.table())
    return lost(sky, *arrays), *judge(sky, *arrays)


def jitter(rows, sigma_arcsec):
    east, north = np.random.default_rng(0).normal(0, sigma_arcsec, (2, len(rows["ra_deg"])))
    rows["ra_deg"], rows["dec_deg"] = sphere.displace(rows["ra_deg"], rows["dec_deg"], east, north)


def said(run):
    return " ".join(run.summary["notes"] + run.summary["warnings"])


@pytest.mark.parametrize(
    ("name", "centre", "most_lost", "least_found"),
    [("Outliers", (0, 0), 0.025, 0.955), ("Misstated", (40, 90), 0.012, 0.965), ("Blends", (359.99, -60), 0.005, 0.98)],
)
def test_real_skies_hold_with_their_errors_and_without(match, name, centre, most_lost, least_found):
    sky = make_sky(shrunk(RECIPES[name], 4), 21, centre)
    missing, error, found = figures(sky, run := match(*sky.catalogs))
    assert missing < most_lost and error < 0.02 and found > least_found
    assert run.summary["warnings"] == []
    assert figures(sky, match(errors="stated"))[0] > 0.05
    _, error, found = figures(sky, run := match(*without_errors(sky).catalogs))
    assert error < 0.025 and found > least_found - 0.02
    assert run.summary["statistics"]["error_scale"] is None and "learned from the pairs" in said(run)


@pytest.mark.parametrize("recipe", [XRAY, shrunk(RECIPES["Magnitudes"], 4), shrunk(RECIPES["Three catalogues"], 5)])
def test_a_gaussian_sky_comes_out_as_its_stated_errors_have_it(match, recipe):
    fitted = match(*make_sky(recipe, 2).catalogs).table()
    for how in ({"errors": "stated"}, {"fit_astrometry": False}):
        assert match(**how).table().as_array().tolist() == fitted.as_array().tolist()


def test_completeness_counts_the_tail_that_stated_errors_miss(match, module_db):
    sky = make_sky(shrunk(RECIPES["Outliers"], 4), 3)
    run = match(*sky.catalogs, errors="stated")
    assert "have a tail" in said(run)
    left_id, right_ids, probability = as_arrays(sky, run.table())
    found = ((sky.truth[left_id] == right_ids).all(1) & right_ids.any(1) & (probability > 0.5)).sum()
    (cut,) = module_db.show(run.name, cut=0.5)["purity"]["cuts"]
    assert cut["completeness"] == pytest.approx(found / sky.truth.any(1).sum(), abs=0.02)


def test_errors_follow_the_magnitude_where_the_pairs_show_that(match):
    sky = without_errors(
        make_sky(Recipe(0.1, (Survey(3000, (1e-3, 1e-3)), Survey(9000, (1e-3, 1e-3))), {(0, 1): 2000}), 4)
    )
    left = sky.catalogs[0]
    mag = np.random.default_rng(1).uniform(10, 20, 3000)
    jitter(left, 0.05 * 10 ** ((mag - 10) / 7.5))
    plain = figures(sky, match(*sky.catalogs))
    run = match(left | {"gmag": mag}, sky.catalogs[1])
    assert figures(sky, run)[2] >= plain[2] and figures(sky, run)[1] < 0.02
    shape, floor = run.table("error_shape"), run.table("astrometry")["error_floor_arcsec"][0]
    assert set(shape["depends_on"]) == {"left_magnitude"}
    brightest, faintest = (shape[shape["class"] == each] for each in (1, shape["class"].max() - 1))
    sigmas = [
        floor * np.exp(np.average(np.log(each["width"]), weights=each["share"])) for each in (brightest, faintest)
    ]
    assert sigmas == pytest.approx([0.05 * 10 ** (1 / 7.5), 0.05 * 10 ** (9 / 7.5)], rel=0.35)
    assert "They depend on the left source's magnitude" in said(run)


@pytest.mark.parametrize(("count", "how"), [(400, "learned from the pairs"), (3, "the largest of the others")])
def test_the_errors_of_some_rows_are_learned(match, count, how):
    sky = make_sky(replace(XRAY, surveys=(Survey(1250, (0.1, 0.3)), XRAY.surveys[1])), 5)
    left = sky.catalogs[0]
    bare = np.arange(1250) < count
    jitter(left, 1.5 * bare * (count > 3))
    left |= {name: np.where(bare, np.nan, values) for name, values in left.items() if name.startswith("err_")}
    run = match(*sky.catalogs)
    assert run.counts["left_errors_learned"] == count and how in said(run)
    expected = 1.5 if count > 3 else np.nanmax(left["err_major_arcsec"])
    (fit,) = run.table("astrometry")
    assert (fit["left_learned_arcsec"], fit["error_scale"]) == (pytest.approx(expected, rel=0.12), 1)
    assert figures(sky, run)[0] < 0.01
    assert match(errors="stated").counts["left_without_error"] == count


def test_positions_that_were_copied_do_not_hide_those_that_were_measured(match):
    sky = without_errors(make_sky(shrunk(RECIPES["X-ray"], 8), 6))
    left, right = sky.catalogs
    copied = np.flatnonzero(sky.truth[1:, 0])[::2]
    for name in ("ra_deg", "dec_deg"):
        left[name][copied] = right[name][sky.truth[copied + 1, 0] - 1]
    assert figures(sky, match(left, right))[0] < 0.03


def test_too_few_pairs_get_a_mild_tail_or_a_refusal(match):
    target = {"ra_deg": np.array([10.0, 20.0, 30.0]), "dec_deg": np.zeros(3), "err_major_arcsec": np.full(3, 0.5)}
    found = target | {"dec_deg": np.array([0.5, 0.5, 5.0]) / 3600}  # the last lies 7σ out
    assert match(target, found, errors="stated").counts["matches"] == 2
    run = match()
    assert run.counts["matches"] == 3 and "the stated ones are used, with a mild tail" in said(run)
    bare = [{name: rows[name] for name in ("ra_deg", "dec_deg")} for rows in (target, found)]
    with pytest.raises(InputError, match=r"too few close pairs to learn.*left.err.*right.err.*radius"):
        match(*bare)
    with pytest.raises(InputError, match=r"no position errors in c1,.*right.err"):
        match(target, bare[1])


@pytest.mark.parametrize("name", ["X-ray", "Cluster", "Crowded"])
def test_unrelated_lists_without_errors_give_no_matches(match, name):
    run = match(*without_errors(make_sky(shrunk(replace(RECIPES[name], shared={}), 8), 7)).catalogs)
    assert run.counts["matches"] == 0 and "nothing is matched" in run.summary["warnings"][0]


def grouped(share, seed=0):
    """Right sources in groups of six, 8″ across. Each left source is a member, which the right has for this share."""
    random, count = np.random.default_rng(seed), 800
    plane = np.repeat(random.uniform(-900, 900, (2, count)), 6, 1) + random.normal(0, 8, (2, 6 * count))
    rows = dict(zip(("ra_deg", "dec_deg"), sphere.displace([150.0], [2.0], *plane), strict=True))
    rows |= {"source_id": np.arange(1, 6 * count + 1), "err_major_arcsec": np.full(6 * count, 0.05)}
    left = take(rows, slice(None, None, 6)) | {"source_id": np.arange(1, count + 1)}
    left["err_major_arcsec"] = random.uniform(0.3, 1.2, count)
    jitter(left, left["err_major_arcsec"])
    truth = np.where(random.random(count) < share, 6 * np.arange(count) + 1, 0)
    right = take(rows, (np.arange(6 * count) % 6 > 0) | np.isin(rows["source_id"], truth))
    return Sky([left, right], np.append(0, truth)[:, None], 0.25)


@pytest.mark.parametrize("sky", [grouped(0.6), cutouts(300, 120, 8, 15), cutouts(1000, 400, 1, 5)])
def test_the_neighbours_in_a_group_or_a_cutout_are_not_taken_for_a_tail(match, sky):
    for catalogs, tolerance in ((sky.catalogs, 0.08), (without_errors(sky).catalogs, 0.2)):
        run = match(*catalogs)
        expected = run.summary["statistics"]["expected_true_pairs"]
        assert expected == pytest.approx(sky.truth.any(1).sum(), rel=tolerance)
        assert run.table("neighbours")["factor"].max() > 1.25 and "as in a cluster or a cutout" in said(run)


def test_a_group_with_no_counterpart_in_it_is_not_taken_for_wide_errors(match):
    sky = grouped(0)
    stated = match(*sky.catalogs, errors="stated").counts["matches"]
    assert match().counts["matches"] < 1.5 * stated < 80
    assert match(*without_errors(sky).catalogs).counts["matches"] == 0


def test_three_catalogues_need_no_errors(match):
    sky = make_sky(shrunk(RECIPES["Three catalogues"], 3), 8)
    missing, error, found = figures(sky, match(*without_errors(sky).catalogs))
    assert missing < 0.03 and error < 0.035 and found > 0.94


def test_the_members_of_a_tuple_follow_a_left_outlier_together(match):
    sky = make_sky(replace(shrunk(RECIPES["Three catalogues"], 2), flaw="outliers"), 8)
    stated, fitted = figures(sky, match(*sky.catalogs, errors="stated")), figures(sky, match())
    assert fitted[0] < 2 / 3 * stated[0] and fitted[1] < stated[1] and fitted[2] >= stated[2]


@pytest.mark.parametrize("flaw", ["no errors", "errors too small", "a left offset"])
def test_right_sources_that_are_far_more_precise_than_the_left_still_form_tuples(match, flaw):
    surveys = Survey(600, (1, 1)), Survey(2000, (0.001, 0.001)), Survey(300, (0.1, 0.1))
    sky = make_sky(Recipe(0.25, surveys, {(0, 1, 2): 60, (0, 1): 340}), 10)
    left, _, last = sky.catalogs
    if flaw == "no errors":
        sky.catalogs[2] = without_errors(sky).catalogs[2]
    elif flaw == "errors too small":
        last["err_major_arcsec"] = last["err_minor_arcsec"] = np.full(300, 0.02)
    else:  # significant among 400 pairs, but not among 60
        left["ra_deg"], left["dec_deg"] = sphere.displace(left["ra_deg"], left["dec_deg"], np.full(600, 0.25), 0.25)
    left_id, right_ids, probability = as_arrays(sky, match(*sky.catalogs).table())
    is_true, is_sure = (sky.truth[left_id] == right_ids).all(1), right_ids.any(1) & (probability > 0.9)
    assert (is_true & is_sure & right_ids.all(1)).sum() >= 56 and (is_sure & ~is_true).sum() <= 6


def test_coordinates_that_were_rounded_to_a_grid(match):
    sky = make_sky(Recipe(0.5, (Survey(1000, (0.5, 0.5)), Survey(2000, (0.1, 0.1))), {(0, 1): 600}), 11)
    run = match(*(rows | {name: rows[name].round(3) for name in ("ra_deg", "dec_deg")} for rows in sky.catalogs))
    assert run.summary["statistics"]["offset_east_arcsec"] == run.summary["statistics"]["offset_north_arcsec"] == 0
    assert figures(sky, run)[0] < 0.01


def test_a_subset_is_known_for_one_and_a_wrong_unit_is_questioned(match):
    sky = make_sky(shrunk(RECIPES["X-ray"], 20), 12)
    left, right = sky.catalogs
    run = match(take(right, slice(300)), right)
    assert (run.counts["matches"], run.summary["warnings"]) == (300, []) and "identical positions" in said(run)
    in_degrees = (
        rows | {n: rows[n] / 3600 for n in ("err_major_arcsec", "err_minor_arcsec")} for rows in (left, right)
    )
    run = match(*in_degrees)
    assert "Check the unit of the errors" in run.summary["warnings"][0] and figures(sky, run)[0] < 0.02


def test_a_fitted_tail_does_not_depend_on_tiles_workers_or_index(match, index_kind):
    sky = make_sky(shrunk(RECIPES["Blends"], 20), 9, (0, 89.95))
    catalogs = [without_errors(sky).catalogs[0], sky.catalogs[1]]
    names = ("counterparts", "astrometry", "error_shape")
    run = match(*catalogs, ingest={place: {"index": "zones"} for place in range(2)})
    expected = [run.table(name).as_array().tolist() for name in names]
    backwards = [take(rows, slice(None, None, -1)) for rows in catalogs]
    how = {"tile_rows": 200, "workers": 2 if index_kind == "zones" else 1}
    again = match(*backwards, ingest={place: {"index": index_kind} for place in range(2)}, **how)
    assert len(expected[2]) > 2
    for name, rows in zip(names, expected, strict=True):
        assert sorted(again.table(name).as_array().tolist(), key=str) == sorted(rows, key=str)


def test_the_two_spellings_of_the_choice_must_agree(module_db):
    with pytest.raises(UsageError, match="contradicts"):
        module_db.match("a", "b", method="counterpart", errors="stated", fit_astrometry=True)
    with pytest.raises(UsageError, match="goes with"):
        module_db.match("a", "b", errors="fitted")
    sky = make_sky(shrunk(RECIPES["X-ray"], 100), 0)
    assert module_db.match(*sky.catalogs, fit_astrometry=False).summary["method"] == "bayes"


def published(module_db, shared, left, right):
    """The probabilities of the pairs whose truth is known, whether each is true, and the number of true pairs."""
    paths = [shared / f"data/truth/{name}.csv.gz" for name in (left, right)]
    truth = dict(
        zip(*(Table.read(paths[0], format="csv")[name].tolist() for name in ("source_id", "true_id")), strict=True)
    )
    table = module_db.match(*paths, method="counterpart").table()
    rows = zip(*(table[name].tolist() for name in ("left_id", "right_id", "p_match")), strict=True)
    known = [(p, truth[one] == other) for one, other, p in rows if None not in (other, truth[one])]
    return *map(np.array, zip(*known, strict=True)), sum(each is not None and each >= 0 for each in truth.values())


def test_two_radio_surveys_lose_hardly_a_pair(module_db, shared):
    probability, is_true, true_pairs = published(module_db, shared, "mrc", "vlssr")
    assert true_pairs == 5525 and true_pairs - (probability[is_true] >= 0.1).sum() <= 5


def test_gamma_ray_sources_find_the_blazars_that_were_later_published(module_db, shared):
    probability, is_true, true_pairs = published(module_db, shared, "3fgl", "bzcat")
    assert is_true[probability > 0.9].sum() / true_pairs >= 0.965 and is_true[probability > 0.9].mean() >= 0.975


def test_a_cluster_with_no_errors_and_no_gaia_epoch(module_db, shared):
    paths = [shared / "data/ngc188" / name for name in ("gaia_results.fits", "2MASS_results.ecsv")]
    gaia, twomass = map(Table.read, paths)
    positions = SkyCoord(gaia["ra"], gaia["dec"]), SkyCoord(twomass["RAJ2000"], twomass["DEJ2000"])
    one, other, *_ = search_around_sky(*positions, 1 * u.arcsec)
    lone = (np.bincount(one)[one] == 1) & (np.bincount(other)[other] == 1)
    run = module_db.match(*paths, method="counterpart")
    found = {(row[0], row[1]) for row in run.table("best")}
    wanted = zip(gaia["source_id"][one[lone]], np.char.strip(twomass["_2MASS"][other[lone]].tolist()), strict=True)
    assert np.mean([pair in found for pair in wanted]) >= 0.99
    assert run.summary["statistics"]["fitted_epoch_jyear"] == pytest.approx(2016, abs=1)  # that of Gaia DR3
