"""The Bayesian match from end to end: real data, areas, fields and options."""

import csv
import io

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table, vstack
from mocpy import MOC

import xmatch_db
from tests import brute_force
from xmatch_db import InputError, UsageError

SKY_DEG2 = 129_600 / np.pi


def assert_deep_field(shared, run):
    folder = shared / "data/cdfs"
    run("ingest", folder / "csc_cdfs.vot", "--name", "csc", "--area", "0.42")
    run("ingest", folder / "gaia_cdfs.vot", "--name", "gaia", "--err", "0.1", "--area", "0.785")
    assert "density of sources varies" not in run("match", "csc", "gaia").output
    found = run("sql", "select * from results.csc_gaia_matches", "--format", "csv").stdout
    published = (shared / "cases/cdfs_bayes_expected.csv").read_text()
    found, expected = (sorted(csv.DictReader(io.StringIO(text)), key=str) for text in (found, published))
    for name in ("left_id", "right_id", "match_class"):
        assert [row[name] for row in found] == [row[name] for row in expected]
    for name, tolerance in (("probability", 2e-3), ("log10_bf", 1e-3), ("norm_separation", 1e-3)):
        assert [float(row[name]) for row in found] == pytest.approx(
            [float(row[name]) for row in expected], abs=tolerance
        )


def test_the_deep_field_on_each_index(shared, cli, index_kind):
    assert_deep_field(shared, lambda *words: cli(*words, *(["--index", index_kind] if words[0] != "sql" else [])))


def test_the_deep_field_on_the_embedded_server(shared, cli, folder):
    assert_deep_field(shared, lambda *words: cli(*words, "--db", folder / "db"))
    assert xmatch_db.connect(folder / "db").show("gaia")["indexes"] == ["zones"]


def patch(seed, ra, left_rows, right_rows, area=0.05, **options):
    sky = xmatch_db.simulate(seed=seed, ra=ra, dec=0, left_rows=left_rows, right_rows=right_rows, area=area, **options)
    for side in ("left", "right"):
        sky[side]["source_id"] += 100_000 * seed
        sky[side].meta.clear()
    return sky["left"], sky["right"]


def cone_moc(ra, area):
    return MOC.from_cone(ra * u.deg, 0 * u.deg, radius=np.sqrt(area / np.pi) * u.deg, max_depth=14)


def inside(moc, table):
    return moc.contains_lonlat(table["ra_deg"].quantity, table["dec_deg"].quantity).sum()


def field(run, name="all"):
    return next(each for each in run.summary["fields"] if (each["field"], each["pair_set"]) == (name, 1))


def test_probabilities_and_threshold_follow_the_memo_over_many_tiles(db):
    left, right = patch(1, 30, 400, 1500)
    db.ingest(left, name="a", area=0.05)
    db.ingest(right, name="b", area=0.08)
    run = db.match("a", "b", tile_rows=30, workers=1)

    factors = {ids: 10 ** values[1] for ids, values in brute_force.bayes_candidates(left, right).items()}
    factor, right_count = np.array(list(factors.values())), 1500 * 0.05 / 0.08
    matches, before = 400, np.inf
    while abs(matches - before) / matches >= 1e-3:
        prior = matches / (400 * right_count) * 0.05 / SKY_DEG2
        probability = 1 / (1 + (1 - prior) / (factor * prior))
        matches, before = probability.sum(), matches
    expected = {ids: [each] for ids, each in zip(factors, probability, strict=True)}
    brute_force.assert_same(brute_force.by_ids(run.table("candidates"), "probability_set1"), expected, atol=1e-6)
    threshold = 0.9 * np.sort(probability)[-int(matches)]
    assert [field(run)[name] for name in ("left_count", "right_count", "area_deg2", "prior", "threshold")] == (
        pytest.approx([400, right_count, 0.05, prior, threshold], rel=1e-5, abs=0)
    )


def test_mocs_give_the_real_overlap_and_the_sources_inside_it(db, tmp_path):
    (left, _), (_, right) = patch(1, 30, 400, 400), patch(2, 30.1, 100, 3000)
    ours, theirs = cone_moc(30, 0.05), cone_moc(30.1, 0.05)
    ours.save(str(tmp_path / "left.fits"))
    db.ingest(left, name="a", moc=tmp_path / "left.fits")
    db.ingest(right, name="b", moc=theirs)
    both = ours & theirs
    expected = {"area_deg2": pytest.approx(both.sky_fraction * SKY_DEG2), "left_count": inside(both, left)}
    assert field(db.match("a", "b")).items() >= {"right_count": inside(both, right)}.items()
    assert {name: field(db.run("a_b"))[name] for name in expected} == expected
    assert 100 < inside(both, left) < 300


def test_estimated_areas_are_announced_and_near_the_truth(db):
    (left, _), (_, right) = patch(1, 30, 2000, 2000), patch(2, 30, 100, 20_000, area=0.5)
    run = db.match(left, right)
    assert sum("estimated from its positions" in note for note in run.summary["notes"]) == 2
    assert (field(run)["area_deg2"], field(run)["right_count"]) == pytest.approx((0.05, 2000), rel=0.1)


@pytest.mark.parametrize("how", ["column", "connected", "column and MOC"])
def test_each_field_has_the_prior_that_it_would_have_alone(db, how):
    rich, poor = patch(1, 30, 600, 1200, matched=0.9), patch(2, 40, 600, 5000, matched=0.1)
    left = vstack([rich[0], poor[0]])
    left["pointing"] = ["rich"] * 600 + ["poor"] * 600
    options = {} if how == "connected" else {"field": "pointing"}
    db.ingest(left, name="a", **options, moc=cone_moc(30, 0.05) | cone_moc(40, 0.05) if "MOC" in how else None)
    db.ingest(vstack([rich[1], poor[1]]), name="b")
    run = db.match("a", "b", fields="connected" if how == "connected" else None)

    matches = run.table()
    assert len(run.summary["fields"]) == 4
    for seed, (ours, theirs) in enumerate([rich, poor], 1):
        (name,) = set(matches["field"][matches["left_id"] // 100_000 == seed])
        assert how == "connected" or name == ["rich", "poor"][seed - 1]
        alone = db.match(db.ingest(ours, f"l{seed}", area=0.05), db.ingest(theirs, f"r{seed}", area=0.05))
        assert field(run, name)["prior"] == pytest.approx(field(alone)["prior"], rel=0.1, abs=0)
        assert field(run, name)["right_count"] == pytest.approx(len(theirs), rel=0.1)


def test_sources_with_no_field_form_one_of_their_own(db):
    left, right = patch(1, 30, 200, 400)
    left["pointing"] = np.ma.array(["ü"] * 200, mask=left["dec_deg"] < 0)
    run = db.match(db.ingest(left, "a", field="pointing"), right)
    assert set(run.table()["field"]) == {"ü", "(none)"}


def test_raw_sizes_give_class_r_to_a_pair_that_the_errors_reject(db):
    left, right = patch(1, 30, 200, 200, left_err=0.1, right_err=0.1, matched=1, area=5)
    left["psf"] = 3.0
    left["dec_deg"][:150] += 2 / 3600
    run = db.match(db.ingest(left, "a", raw="psf"), right)
    raw = run.table()[run.table()["match_class"] == "r"]
    assert set(raw["left_id"]) == set(left["source_id"][:150])
    assert set(raw["bf_type"]) == {"r"}
    assert raw["norm_separation"].tolist() == pytest.approx(raw["separation_arcsec"] / np.hypot(3, 0.1))


def test_per_obi_psfs_become_raw_sizes(db):
    sources = Table({"source_id": ["007", "8"], "ra": [1.0, 2], "dec": [0.0, 0]})
    psfs = {"source_id": ["007"] * 2, "counts": [30, 10], "psf_major_arcsec": [2, 4], "psf_minor_arcsec": [1, 4]}
    stored = db.ingest(sources, "a", psfs=psfs | {"psf_pa_deg": [20, 0]}).table()
    expected = [(0.75 / 4 + 0.25 / 16) ** -0.5 / 2.14597, (0.75 + 0.25 / 16) ** -0.5 / 2.14597, 20]
    assert list(stored["raw_major_arcsec", "raw_minor_arcsec", "raw_pa_deg"][0]) == pytest.approx(expected, rel=1e-5)
    assert stored["raw_major_arcsec"].mask.tolist() == [False, True]
    with pytest.raises(InputError, match="row 2, column psf_pa_deg"):
        db.ingest(sources, "b", psfs=psfs | {"psf_pa_deg": [20, None]})


def test_point_sources_leave_out_the_extended(db):
    left, right = patch(1, 30, 200, 400)
    left["kind"], right["kind"] = np.where(left["source_id"] % 2, "P", "X"), np.where(right["source_id"] % 2, "6", "3")
    db.ingest(left, "a", type="kind")
    run = db.match("a", db.ingest(right, "plain"), point_sources=True)
    assert run.counts["left_extended"] == run.counts["left_sources"] == 100
    assert set(run.table("candidates")["left_id"] % 2) == {1}

    with pytest.raises(InputError, match=r"types 3, 6 of b.*point_types="):
        db.match("a", db.ingest(right, "b", type="kind"), point_sources=True)
    assert db.match("a", "b", point_types="p,6").counts["right_sources"] == 200
    with pytest.raises(InputError, match=r"type.*COL"):
        db.match("plain", "plain", point_sources=True)


def test_missing_errors_are_asked_for_counted_or_filled(db):
    left, right = patch(1, 30, 200, 400, right_err=0.2)
    db.ingest(left, "a")
    expected = db.match("a", db.ingest(right, "whole")).table()
    bare = right["source_id", "ra_deg", "dec_deg"]
    with pytest.raises(InputError, match=r"none has no position errors.*right_err="):
        db.match("a", db.ingest(bare, "none"))
    bare["sigma"] = np.ma.array([0.2] * 400, mask=bare["source_id"] % 4 == 0)
    partial = db.match("a", db.ingest(bare, "some", err="sigma"))
    assert partial.counts["right_without_error"] == 100
    assert set(partial.table("candidates")["right_id"] % 4) == {1, 2, 3}
    for name in ("none", "some"):
        filled = db.match("a", name, right_err=0.2).table()
        assert filled["probability"].tolist() == pytest.approx(expected["probability"].tolist())


def test_constants_can_be_set_and_are_recorded(db):
    left, right = patch(1, 30, 200, 400)
    run = db.match(left, right, set="definite_sigmas=0.5,threshold_floor=0.99")
    assert run.summary["parameters"].items() >= {"definite_sigmas": 0.5, "alive_sigmas": 3.4, "max_rounds": 20}.items()
    matches = run.table()
    assert matches["probability"].min() > 0.99
    assert 0.4 < matches["norm_separation"][matches["match_class"] == "d"].max() <= 0.5
    with pytest.raises(UsageError, match=r"no constant sigmas.*alive_sigmas"):
        db.match(left, right, set={"sigmas": 1})
