"""The best neighbour, and proper motions in every method."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from tests import brute_force
from tests.brute_force import assert_same, by_ids
from xmatch_db import InputError


def moving_sky(seed, ra, dec):
    """The left side has motions, some null and some of 10″/yr; each right source has an epoch of its own."""
    left, right = brute_force.sky(seed, ra, dec, left=200, errors=(0.02, 1.5), radius_arcsec=250)
    random = np.random.default_rng(seed)
    right["epoch_jyear"], left["epoch_jyear"] = random.uniform(1997, 2001, 400), random.uniform(2015, 2016, 200)
    speed, heading = random.rayleigh(0.05, 200), random.uniform(0, 360, 200) * u.deg
    speed[:4] = 10
    then = SkyCoord(left["ra_deg"], left["dec_deg"], unit="deg")
    now = then.directional_offset_by(
        heading, speed * (left["epoch_jyear"] - np.resize(right["epoch_jyear"][250:], 200)) * u.arcsec
    )
    left["ra_deg"], left["dec_deg"], back = now.ra.deg, now.dec.deg, now.position_angle(then).rad
    unknown = np.arange(200) % 5 == 4
    left["pmra_masyr"] = np.ma.array(-1000 * speed * np.sin(back), mask=unknown)
    left["pmdec_masyr"] = np.ma.array(-1000 * speed * np.cos(back), mask=unknown)
    for name in ("pmra_err_masyr", "pmdec_err_masyr"):
        left[name] = np.ma.array(random.uniform(1, 40, 200), mask=unknown | (np.arange(200) % 7 == 0))
    for name in ("ra_pmra_corr", "ra_pmdec_corr", "dec_pmra_corr", "dec_pmdec_corr", "pmra_pmdec_corr"):
        left[name] = random.uniform(-0.1, 0.1, 200)
    return left, right


@pytest.mark.parametrize(
    ("place", "motion"), [((0, 90), "propagate"), ((0, -20), "propagate"), ((80, 40), "broaden"), ((80, 40), "ignore")]
)
def test_neighbourhoods_and_scores_equal_brute_force(db, index_kind, place, motion):
    left, right = moving_sky(1, *place)
    db.ingest(left, "a", index=index_kind)
    db.ingest(right, "b", index=index_kind)
    run = db.match("a", "b", method="neighbour", motion=motion, tile_rows=20, workers=1)
    expected = brute_force.neighbourhood(left, right, motion)
    found = by_ids(run.table("neighbourhood"), "angular_distance", "score", "proper_motion_flag")
    assert_same(found, expected, rtol=1e-4, atol=1e-6)
    assert ({one for one, _ in found} >= set(left["source_id"][:4])) == (motion == "propagate")

    best = {one: other for (one, other), _ in sorted(expected.items(), key=lambda item: item[1][1])}
    counted = {
        (one, other): [sum(each == one for each, _ in expected), list(best.values()).count(other) - 1, 1]
        for one, other in best.items()
    }
    assert by_ids(run.table(), "number_of_neighbours", "number_of_mates", "best_neighbour_multiplicity") == counted


def test_the_statistics_are_those_of_the_tables(db):
    left, right = moving_sky(2, 10, 10)
    run = db.match(left, right, method="neighbour", tile_rows=20, workers=1)
    best, all_good = run.table(), run.table("neighbourhood")
    expected = {
        "max_best_distance_arcsec": best["angular_distance"].max(),
        "percent_within_half_arcsec": 100 * np.mean(best["angular_distance"] < 0.5),
        "max_neighbours": best["number_of_neighbours"].max(),
        "percent_with_single_neighbour": 100 * np.mean(best["number_of_neighbours"] == 1),
        "max_mates": best["number_of_mates"].max(),
        "percent_with_no_mates": 100 * np.mean(best["number_of_mates"] == 0),
        "max_neighbour_distance_arcsec": all_good["angular_distance"].max(),
        "min_score": all_good["score"].min(),
        "max_score": all_good["score"].max(),
        "percent_left_matched": 100 * len(best) / 200,
        "percent_right_matched": 100 * len(set(best["original_ext_source_id"])) / 400,
    }
    assert {name: run.summary["statistics"][name] for name in expected} == pytest.approx(expected)
    assert expected["max_mates"] > 0
    assert run.counts.items() >= {"moved": 160, "broadened": 40, "left_alone": 0, "left_sources": 200}.items()


def test_eq_2_is_recorded_with_the_run(db):
    """The 2MASS row of the paper's table 2."""
    db.ingest({"ra": [1.0], "dec": [0.0]}, "gaia", err=0.1, epoch=2015)
    db.ingest({"ra": [1.0], "dec": [0.0]}, "tmass", err_radec=(0.3, 1.21), epoch=2015 - 17.57)
    found = db.match("gaia", "tmass", method="neighbour").summary["statistics"]
    assert found["eq2_radius_arcsec"] == pytest.approx(10.064, abs=5e-4)
    assert found["max_broadening_arcsec"] == pytest.approx(0.70, abs=5e-3)


def test_a_tie_goes_to_the_smaller_id_and_shows_in_the_multiplicity(db):
    right = {"id": [5, 4], "ra": [1.0, 1.0], "dec": [1e-4, -1e-4]}
    run = db.match({"ra": [1.0], "dec": [0.0]}, right, method="neighbour", motion="ignore", left_err=1, right_err=1)
    assert by_ids(run.table(), "best_neighbour_multiplicity") == {(1, 4): [2]}
    assert "smaller id in a tie" in run.explain(4)[0]["why"]
    assert "4 has a higher score, or ties" in run.explain(5)[0]["why"]


@pytest.mark.parametrize("swapped", [False, True])
def test_bayes_and_nearest_move_whichever_side_has_motions(db, swapped):
    left, right = moving_sky(3, 0, -89.99)
    names = [db.ingest(left, "a"), db.ingest(right, "b")][:: -1 if swapped else 1]
    ids = ["right_id", "left_id"] if swapped else ["left_id", "right_id"]
    columns = ["separation_arcsec", "log10_bf_set1", "norm_separation_set1", "log10_bf_set2", "norm_separation_set2"]
    found = db.match(*names, tile_rows=30, workers=1).table("candidates")[ids + columns]
    assert_same(by_ids(found, *columns), brute_force.bayes_candidates(left, right, "propagate"), rtol=1e-4, atol=1e-4)

    pairs = brute_force.Pairs(left, right, "propagate")
    found = db.match(*names, method="nearest", radius=3, find="all").table()[[*ids, "separation_arcsec"]]
    assert_same(by_ids(found, "separation_arcsec"), pairs.by_ids(pairs.separation <= 3, pairs.separation), atol=1e-6)


def test_rows_with_no_epoch_are_left_alone_and_counted(db):
    left, right = moving_sky(4, 10, 10)
    for side in (left, right):
        side["epoch_jyear"] = np.ma.array(side["epoch_jyear"], mask=side["source_id"] % 10 == 0)
    run = db.match(left, right, method="neighbour")
    assert by_ids(run.table("neighbourhood")).keys() == brute_force.neighbourhood(left, right).keys()
    assert run.counts["left_alone"] == 20
    assert any("40 sources with no epoch" in warning for warning in run.summary["warnings"])


def test_fast_stars_do_not_widen_the_search_for_the_others(db):
    left, right = moving_sky(5, 10, 10)
    # With every cone as wide as a fast star's, over 30,000 pairs would be fetched.
    assert db.match(left, right, method="neighbour", max_pairs=3000).counts["matches"] > 140
    assert db.match(right[:100], left, max_pairs=3000).counts["moved"] == 160


def test_unused_motions_and_epoch_gaps_get_warnings(db):
    left, right = moving_sky(6, 10, 10)
    db.ingest(left, "gaia")
    db.ingest(right, "old")
    db.ingest(left["source_id", "ra_deg", "dec_deg", "epoch_jyear"], "still", err=0.1)

    def warnings(*names, **options):
        return " ".join(db.match(*names, **options).summary["warnings"])

    assert warnings("gaia", "old") == ""
    assert "motions of gaia went unused: `motion` is ignore" in warnings("gaia", "old", motion="ignore")
    assert "motions of gaia went unused: only old moves" in warnings("old", "gaia", method="neighbour")
    assert "epochs differ by up to 19.0 years" in warnings("still", "old")
    assert db.run("still_old").counts["broadened"] == 0
    assert db.match("still", "old", motion="broaden").counts["broadened"] == 200


def test_a_missing_epoch_is_asked_for(db):
    left, right = moving_sky(7, 10, 10)
    del right["epoch_jyear"]
    with pytest.raises(InputError, match=r"right_table has no epoch.*right_options=..epoch.*motion=.ignore"):
        db.match(left, right, method="neighbour")


def test_propagating_recovers_the_most_true_pairs_and_ignoring_the_fewest(db):
    """Appendix A of the paper. docs/methods/motion.md quotes these figures."""
    random, count = np.random.default_rng(1), 5000
    ra, dec = 150 + random.uniform(0, 0.5, count), random.uniform(0, 0.5, count)
    # Total motions are log-normal about 20 mas/yr: 1 in 36 passes 200 mas/yr.
    speed, heading = 20 * np.exp(random.normal(0, 1.2, count)), random.uniform(0, 2 * np.pi, count)
    pmra, pmdec, years = speed * np.sin(heading), speed * np.cos(heading), random.uniform(-19, -15, count)
    left = {"id": np.arange(count), "ra": ra, "dec": dec, "pmra": pmra, "pmdec": pmdec}
    right = {"id": np.arange(count), "year": 2016 + years}
    for name, motion in (("ra", pmra), ("dec", pmdec)):
        right[name] = left[name] + (motion * years / 1000 + random.normal(0, 0.08, count)) / 3600
    db.ingest(left, "a", err=0.001, epoch=2016, pm="pmra,pmdec")
    db.ingest(right, "b", err=0.08, epoch="year")
    recovered = []
    for motion in ("propagate", "broaden", "ignore"):
        best = db.match("a", "b", method="neighbour", motion=motion).table()
        recovered.append(100 * np.mean(best["source_id"] == best["original_ext_source_id"]) * len(best) / count)
    assert recovered[0] > 99.5 > recovered[1] > recovered[2] + 10


def test_the_gaia_archives_best_neighbours_in_ngc_3532(shared, db):
    folder = shared / "data/ngc3532"
    gaia = db.ingest(folder / "NGC3532_gaia.csv", "gaia", epoch=2016, skip_bad_rows=True).table()
    tmass = db.ingest(folder / "NGC3532_2mass.csv", "tmass", skip_bad_rows=True).table()
    found = by_ids(db.match("gaia", "tmass", method="neighbour").table(), "angular_distance")
    archive = Table.read(folder / "NGC3532_gaia.csv", format="ascii.csv", converters={"Source_gaia": str})
    loaded = set(gaia["source_id"]), set(tmass["source_id"])
    published = {
        (int(row["Source_gaia"]), row["_2MASS_gaia"]): row["d2MASS_gaia"]
        for row in archive[~archive["_2MASS_gaia"].mask]
        if int(row["Source_gaia"]) in loaded[0] and row["_2MASS_gaia"] in loaded[1]
    }
    assert len(published) == 246
    assert sum(ids in found and abs(found[ids][0] - distance) <= 1e-4 for ids, distance in published.items()) >= 241


def test_ngc_188_near_the_pole(shared, db):
    db.ingest(shared / "data/ngc188/gaia_results.fits", "gaia", epoch=2016, err=0.001)
    db.ingest(shared / "data/ngc188/2MASS_results.ecsv", "tmass", epoch="Date", err=0.1)
    run = db.match("gaia", "tmass", method="neighbour")
    assert (len(run.table("best_neighbour")), len(run.table("neighbourhood"))) == (4008, 4009)
