"""Lookups across epochs, against a brute-force model of stars that move in straight lines."""

import numpy as np
import pytest
from astropy.coordinates import angular_separation

from xmatch_db import InputError
from xmatch_db.catalogs import lookup_search
from xmatch_db.store.cone_join import ConeJoin

RADIUS_ARCSEC = 3.0
MAS_PER_RAD = np.degrees(1) * 3.6e6
MOTIONS = "pmra_masyr", "pmdec_masyr"
SOUTHWARD = {"pmra_masyr": 0, "pmdec_masyr": -1e5}


def moved(rows, to_jyear):
    """RA and Dec in radians at those epochs. A row stays where it lacks a motion, or either epoch is missing."""
    ra, dec = np.radians(rows["ra"]), np.radians(rows["dec"])
    east, north = (np.nan_to_num(rows[name] * (to_jyear - rows["epoch"])) / MAS_PER_RAD for name in MOTIONS)
    outward = np.cos(dec) - north * np.sin(dec)
    return ra + np.arctan2(east, outward), np.arctan2(np.sin(dec) + north * np.cos(dec), np.hypot(east, outward))


def scene(stars=3000, targets=300):
    """Stars across RA 0 and round a pole, up to 20″ a year, and targets where the fastest were or will be."""
    random = np.random.default_rng(1)
    polar = np.arange(stars) % 2 == 1
    speed = np.where(random.random(stars) < 0.1, np.nan, 30 * 10 ** random.normal(0, 0.8, stars).clip(None, 2.8))
    angle = random.uniform(0, 2 * np.pi, stars)
    field = {
        "ra": np.where(polar, random.uniform(0, 360, stars), random.uniform(-0.3, 0.3, stars) % 360),
        "dec": np.where(polar, random.uniform(89.7, 90, stars), random.uniform(-0.3, 0.3, stars)),
        "pmra_masyr": speed * np.sin(angle),
        "pmdec_masyr": speed * np.cos(angle),
        "epoch": np.where(random.random(stars) < 0.05, np.nan, random.uniform(2014, 2018, stars)),
    }
    chosen = np.concatenate([np.argsort(-speed)[: targets // 2], np.arange(targets // 2)])
    seen = {name: values[chosen] for name, values in field.items()}
    epoch = np.where(random.random(targets) < 0.1, np.nan, random.uniform(1950, 2040, targets))
    ra, dec = np.degrees(moved(seen, epoch))
    asked = {"ra": ra % 360, "dec": dec - random.uniform(0, 4, targets) / 3600, "epoch": epoch}
    has_own = random.random(targets) < 0.3  # slightly different, so that it shows which of the two moved
    return field, asked | {name: np.where(has_own, seen[name] + 10, np.nan) for name in MOTIONS}


FIELD, ASKED = scene()


def brute_force(asked):
    """The separation of each pair of row numbers in range."""
    targets = {name: values[:, None] for name, values in asked.items()}
    waiting_at = np.where(np.isnan(targets["pmra_masyr"]), targets["epoch"], np.nan)
    apart = np.degrees(angular_separation(*moved(targets, FIELD["epoch"]), *moved(FIELD, waiting_at))) * 3600
    return {(one + 1, other + 1): apart[one, other] for one, other in np.argwhere(apart <= RADIUS_ARCSEC).tolist()}


def assert_rows(found, expected):
    pairs = sorted(expected, key=lambda pair: (pair[0], expected[pair]))
    assert list(zip(found["input_id"].tolist(), map(int, found["source_id"]), strict=True)) == pairs
    np.testing.assert_allclose(found["separation_arcsec"], [expected[pair] for pair in pairs], rtol=0, atol=1e-6)


@pytest.fixture(scope="module")
def stars(module_db, index_kind):
    return module_db.ingest(FIELD, f"stars_{index_kind}", index=index_kind, err=0.5)


@pytest.fixture
def cone_radii(monkeypatch):
    """The radius of each cone that goes to the server."""
    radii, pairs = [], ConeJoin.pairs
    monkeypatch.setattr(ConeJoin, "pairs", lambda *given: radii.extend(given[2].radius_arcsec) or pairs(*given))
    return radii


def test_it_finds_the_brute_force_pairs_at_any_speed(module_db, stars):
    expected = brute_force(ASKED)
    assert len(expected) > 200
    assert_rows(module_db.lookup(stars, ASKED, radius=RADIUS_ARCSEC), expected)


def test_the_fastest_stars_do_not_widen_many_cones(module_db, stars, cone_radii, monkeypatch):
    monkeypatch.setattr(lookup_search, "MAX_BATCH_PAIRS", 500)
    found = module_db.lookup(stars, ASKED, radius=RADIUS_ARCSEC, pm="none")
    assert_rows(found, brute_force(ASKED | dict.fromkeys(MOTIONS, np.full(300, np.nan))))
    fastest_arcsec = np.nanmax(np.hypot(FIELD["pmra_masyr"], FIELD["pmdec_masyr"])) * 60 / 1000
    assert max(cone_radii) < fastest_arcsec / 10


def test_one_position_takes_one_wide_cone_and_no_scan(module_db, stars, cone_radii):
    star = {name: values[np.nanargmax(FIELD["pmdec_masyr"] + 0 * FIELD["epoch"])] for name, values in FIELD.items()}
    ra, dec = np.degrees(moved(star, 2010))
    (row,) = module_db.lookup(stars, position=(ra % 360, dec), epoch=2010, radius=0.01)
    assert FIELD["dec"][row["source_id"] - 1] == star["dec"]
    assert cone_radii[0] > star["pmdec_masyr"] * 4 / 1000 > 10


def test_epoch_none_moves_nothing(module_db, stars):
    still = brute_force(ASKED | {"epoch": np.full(300, np.nan)})
    assert still.keys() != brute_force(ASKED).keys()
    assert_rows(module_db.lookup(stars, ASKED, radius=RADIUS_ARCSEC, epoch="none"), still)


def test_a_catalogue_finds_itself_at_no_separation(module_db, stars):
    found = module_db.lookup(stars, FIELD, radius=0)
    assert found["source_id"].tolist() == found["input_id"].tolist() == list(range(1, 3001))


def test_an_attached_table_with_text_ids_and_a_later_edit(db, pg):
    db.ingest(FIELD, "loaded")
    pg.execute(
        """CREATE TABLE theirs AS SELECT source_id::text AS id, ra_deg AS ra, dec_deg AS dec, pmra_masyr, pmdec_masyr,
           epoch_jyear AS seen FROM catalogs.loaded"""
    )
    db.attach("public.theirs", "theirs", index="zones", epoch="seen", pm="pmra_masyr,pmdec_masyr")
    assert_rows(db.lookup("theirs", ASKED, radius=RADIUS_ARCSEC), brute_force(ASKED))

    edit = "UPDATE catalogs.loaded SET pmra_masyr = 0, pmdec_masyr = %s, epoch_jyear = 2016 WHERE source_id = 1"
    pg.execute(edit, [-1e5])
    then = np.degrees(moved({"ra": FIELD["ra"][0], "dec": FIELD["dec"][0], "epoch": 2016} | SOUTHWARD, 2000))
    assert db.lookup("loaded", position=tuple(then), epoch=2000, radius=0.01)["source_id"].tolist() == [1]
    pg.execute(edit, [np.inf])
    with pytest.raises(InputError, match="NaN or infinite"):
        db.lookup("loaded", position=tuple(then), epoch=2000, radius=0.01)


def test_motions_that_cannot_be_applied_are_not_ignored_in_silence(db, cli):
    star = {"ra": [10.0], "dec": [0.0], **{name: [value] for name, value in SOUTHWARD.items()}}
    db.ingest(star, "undated")
    db.ingest(star, "dated", epoch=2016)
    ask = "--position '10 0' --radius 1"
    assert "undated has no epoch" in cli(f"lookup undated {ask} --epoch 2000").stderr
    assert "the positions have no epoch" in cli(f"lookup dated {ask}").stderr
    assert "moves no source" not in cli(f"lookup dated {ask} --epoch none").stderr
    assert "Proper motions were applied" in cli(f"lookup dated {ask} --epoch 2000").stderr


def test_the_star_that_was_at_the_target_in_2000(shared, db):
    folder = shared / "cases/matching"
    field = db.ingest(folder / "lookup_field.csv")
    found = db.lookup(field, folder / "lookup_target.csv", radius=5)
    assert found["source_id"].tolist() == [1, 2]
    assert found["separation_arcsec"].tolist() == pytest.approx([0, 1.8], abs=1e-3)
    assert db.lookup(field, folder / "lookup_target.csv", radius=5, epoch="none")["source_id"].tolist() == [2]


@pytest.mark.parametrize("stars", [3, 300])
def test_stars_that_all_have_one_speed(db, stars):
    ra = 10 + np.arange(stars) / 100
    field = {"ra": ra, "dec": ra * 0, "pmra_masyr": ra * 0, "pmdec_masyr": ra * 0 + 1000}
    asked = {"ra": np.append(ra, 200), "dec": np.full(stars + 1, -16 / 3600)}
    found = db.lookup(db.ingest(field, "stream", epoch=2016), asked, epoch=2000, radius=0.01)
    assert found["source_id"].tolist() == found["input_id"].tolist() == list(range(1, stars + 1))
