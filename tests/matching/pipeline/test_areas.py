"""The area and the counts behind a Bayesian prior, on skies whose truth is known."""

import astropy.units as u
import numpy as np
import pytest
from mocpy import MOC

from tests.benchmarks import skies

SKY_DEG2 = 129_600 / np.pi
RIGHT_ERR_ARCSEC = 0.1


def in_box(random, count, ra_deg, width_deg, height_deg=1.0):
    return np.array([random.uniform(ra_deg, ra_deg + width_deg, count), random.uniform(0, height_deg, count)])


def box_moc(ra_deg, width_deg, height_deg=1.0):
    ra, dec = (ra_deg + np.array([0, 1, 1, 0]) * width_deg) * u.deg, np.array([0, 0, 1, 1]) * height_deg * u.deg
    return MOC.from_polygon(ra, dec, max_depth=15)


def observed(random, positions, err_arcsec):
    """The first rows of two catalogues are the same objects, so a true pair has equal ids."""
    ra, dec = positions + random.normal(0, err_arcsec / 3600, positions.shape)
    return {"source_id": np.arange(len(ra)), "ra_deg": ra % 360, "dec_deg": dec, "sigma": np.full(len(ra), err_arcsec)}


def surveys(left_rows, seed=1):
    """Two 1 deg² surveys that overlap by a tenth, the true pairs, and the left sources in the overlap."""
    random, inside = np.random.default_rng(seed), left_rows // 10
    both = in_box(random, round(0.8 * inside), 10.9, 0.1)
    left = [both, in_box(random, inside - both.shape[1], 10.9, 0.1), in_box(random, left_rows - inside, 10, 0.9)]
    right = [both, in_box(random, 2000 - both.shape[1], 10.9, 0.1), in_box(random, 18_000, 11, 0.9)]
    tables = observed(random, np.hstack(left), 1.0), observed(random, np.hstack(right), RIGHT_ERR_ARCSEC)
    return *tables, both.shape[1], inside


def list_and_patches(seed=1):
    """An all-sky list with 60 targets in three dense patches of 0.01 deg², where 30 have a counterpart."""
    random = np.random.default_rng(seed)

    def in_patches(each):
        return np.hstack([in_box(random, each, ra_deg, 0.1, 0.1) for ra_deg in (20, 140, 260)])

    both = in_patches(10)
    elsewhere = [random.uniform(0, 360, 3000), np.degrees(np.arcsin(random.uniform(-0.999, 0.999, 3000)))]
    left, right = np.hstack([both, in_patches(10), elsewhere]), np.hstack([both, in_patches(990)])
    return observed(random, left, 1.0), observed(random, right, RIGHT_ERR_ARCSEC)


def load_three_ways(db, name, table, area_deg2, moc):
    for way, options in {"declared": {"area": area_deg2}, "estimated": {}, "moc": {"moc": moc}}.items():
        db.ingest(table, f"{name}_{way}", err="sigma", **options)


@pytest.fixture(scope="module")
def loaded(module_db):
    left, right, *_ = surveys(3000)
    load_three_ways(module_db, "west", left, 1, box_moc(10, 1))
    load_three_ways(module_db, "east", right, 1, box_moc(10.9, 1))
    left, right = list_and_patches()
    load_three_ways(module_db, "list", left, SKY_DEG2, MOC.from_string("0/0-11"))
    patches = box_moc(20, 0.1, 0.1) | box_moc(140, 0.1, 0.1) | box_moc(260, 0.1, 0.1)
    load_three_ways(module_db, "patches", right, 0.03, patches)
    return module_db


def pairs_per_deg2(run):
    """N₁ N₂ / A, which is all that the prior takes from the counts and the area."""
    field = run.summary["fields"][0]
    return field["left_count"] * field["right_count"] / field["area_deg2"]


def true_matches(run, true_pairs):
    matches = run.table()
    return ((matches["left_id"] == matches["right_id"]) & (matches["left_id"] < true_pairs)).sum()


def is_called_uneven(run):
    return any("density of sources varies" in each and "counterpart" in each for each in run.summary["warnings"])


WAYS = [(one, other) for one in ("declared", "estimated", "moc") for other in ("declared", "estimated", "moc")]


@pytest.mark.parametrize(("left", "right"), WAYS)
def test_surveys_that_overlap_by_a_tenth_count_only_the_overlap(loaded, left, right):
    run = loaded.match(f"west_{left}", f"east_{right}")
    assert pairs_per_deg2(run) == pytest.approx(300 * 2000 / 0.1, rel=0.15)
    assert true_matches(run, 240) > 0.9 * 240
    assert run.summary["fields"][0]["probability_sum"] == pytest.approx(240, rel=0.03)
    if left == right == "declared":
        assert "west_declared does not lie inside" in str(run.summary["notes"])
    assert not run.summary["warnings"]


@pytest.mark.parametrize(("left", "right"), WAYS)
def test_an_all_sky_list_is_counted_in_a_few_patches(loaded, left, right):
    run = loaded.match(f"list_{left}", f"patches_{right}")
    assert pairs_per_deg2(run) == pytest.approx(60 * 3000 / 0.03, rel=0.15)
    assert run.summary["fields"][0]["probability_sum"] == pytest.approx(30, rel=0.15)
    assert not run.summary["warnings"]


@pytest.mark.parametrize(("one", "other"), [("west", "east"), ("list", "patches")])
def test_swapping_the_catalogues_keeps_the_prior(loaded, one, other):
    names = f"{one}_declared", f"{other}_declared"
    assert pairs_per_deg2(loaded.match(*names)) == pytest.approx(pairs_per_deg2(loaded.match(*names[::-1])))


@pytest.mark.parametrize("area_deg2", [None, 0.9, 1, 1.1])
def test_a_short_list_that_overlaps_by_a_tenth(loaded, area_deg2):
    short = loaded.ingest(surveys(20)[0], "short", err="sigma", area=area_deg2, replace=True)
    assert pairs_per_deg2(loaded.match(short, "east_declared")) == pytest.approx(2 * 2000 / 0.1, rel=0.15)


def test_a_survey_that_is_sparser_around_the_smaller_one_is_counted_there(db):
    random = np.random.default_rng(3)
    wide = np.hstack([in_box(random, 2000, 10, 0.5), in_box(random, 6000, 10.5, 0.5)])
    db.ingest(observed(random, wide, 0.1), "wide", err="sigma", area=1)
    db.ingest(observed(random, in_box(random, 1000, 10, 0.4), 1), "narrow", err="sigma", area=0.4)
    run = db.match("narrow", "wide")
    assert pairs_per_deg2(run) == pytest.approx(1000 * 2000 / 0.5, rel=0.1)
    assert any("far fewer than an even spread" in each for each in run.summary["notes"])


def test_attached_and_edited_tables_overlap_as_loaded_ones_do(db, pg):
    left, right, *_ = surveys(3000)
    db.ingest(left, "west", err="sigma", area=1)
    db.ingest(right, "east", err="sigma", area=1)
    expected = pairs_per_deg2(db.match("west", "east"))
    pg.execute("CREATE TABLE theirs AS SELECT source_id::text AS id, ra_deg AS ra, dec_deg AS dec FROM catalogs.east")
    db.attach("public.theirs", "theirs", err=RIGHT_ERR_ARCSEC, area=1, index="zones")
    pg.execute("UPDATE catalogs.west SET ra_deg = ra_deg")
    run = db.match("west", "theirs", false_rate=True)
    assert pairs_per_deg2(run) == pytest.approx(expected)
    assert run.summary["statistics"]["true_pairs_by_shifts"] == pytest.approx(240, rel=0.15)


@pytest.mark.parametrize(("name", "is_uneven"), [("X-ray", False), ("Cluster", True)])
def test_a_cluster_gets_a_warning_and_an_even_sky_none(db, name, is_uneven):
    sky = skies.make_sky(skies.shrunk(skies.RECIPES[name], 10), seed=1)
    left, right = (db.ingest(table, role) for table, role in zip(sky.catalogs, "ab", strict=True))
    assert is_called_uneven(db.match(left, right)) == is_called_uneven(db.match(right, left)) == is_uneven


def test_a_cluster_of_precise_positions_gets_no_warning(db):
    precise = skies.Survey(1000, (0.005, 0.01)), skies.Survey(8000, (0.005, 0.01))
    run = db.match(*skies.make_sky(skies.Recipe(0.4, precise, {(0, 1): 600}, 0.6, 190), seed=1).catalogs)
    assert run.summary["fields"][0]["probability_sum"] == pytest.approx(600, rel=0.01)
    assert not is_called_uneven(run)


def test_the_warning_names_the_uneven_field(db):
    made = [
        skies.make_sky(skies.shrunk(skies.RECIPES[name], 10), seed=1, centre_deg=(ra_deg, 0)).catalogs
        for name, ra_deg in (("X-ray", 10), ("Cluster", 20))
    ]
    left, right = (
        {name: np.concatenate([one[name], other[name]]) for name in one if name != "source_id"}
        for one, other in zip(*made, strict=True)
    )
    left["pointing"] = np.where(left["ra_deg"] < 15, "even", "cluster")
    warnings = db.match(db.ingest(left, "a", field="pointing"), right).summary["warnings"]
    assert any("varies within 1 field (cluster)" in each for each in warnings)


def test_a_right_catalogues_fields_are_not_ignored_in_silence(db):
    table = {"ra": [10.0, 10.1], "dec": [0.0, 0.0], "pointing": ["a", "b"]}
    db.ingest(table, "plain", err=1)
    for name in ("divided", "other"):
        db.ingest(table, name, err=1, field="pointing")
    for left, right, expected in (
        ("plain", "divided", ["warnings"]),
        ("other", "divided", ["notes"]),
        ("divided", "plain", []),
    ):
        summary = db.match(left, right).summary
        told = [kind for kind in ("notes", "warnings") if f"of {right} went unused" in " ".join(summary[kind])]
        assert told == expected
