"""Fetching from a real DaCHS whose row limit is far below the answer."""

import pytest

from tests.dachs.server import installed
from tests.dachs.sky import publish_stars
from tests.remote import skies

ROW_LIMIT, RADIUS_ARCSEC = 400, 20
STARS = skies.survey(skies.everywhere(21, 20_000, 0.5))
TARGETS = skies.everywhere(31, 667, 0.5)[:2000]


@pytest.fixture(scope="module")
def source(extensions, new_database):
    with new_database() as url, installed(url, row_limit=ROW_LIMIT) as dachs:
        publish_stars(dachs, STARS)
        with dachs.serving():
            yield f"tap:{dachs.tap_url}#sky.stars"


@pytest.mark.parametrize(("way", "word"), [(None, "TAP_UPLOAD"), ("cones", "CONTAINS")])
def test_a_fetch_around_2000_targets_equals_brute_force(way, word, source, db, pg):
    """A third of the targets lie across RA 0, and a third around a pole."""
    db.fetch(source, around=TARGETS, radius=RADIUS_ARCSEC, ask_by=way)
    expected = skies.ids_within(STARS, TARGETS, RADIUS_ARCSEC)
    assert skies.stored_ids(db, "stars") == expected and len(expected) > 10 * ROW_LIMIT
    (queries,) = pg.execute("SELECT queries FROM xmatch.fetches").fetchone()
    assert all(word in each["query"] for each in queries if each["discs"] > 1)
    rows = db.sql("SELECT ra_deg, dec_deg, mag FROM catalogs.stars ORDER BY source_id")
    assert list(map(tuple, rows)) == list(map(tuple, STARS[[each - 1 for each in expected]]["ra", "dec", "mag"]))


def test_boxes(source, db):
    db.fetch(source, around=TARGETS[::50], radius=100, ask_by="boxes")
    assert skies.stored_ids(db, "stars") == skies.ids_within(STARS, TARGETS[::50], 100)


@pytest.mark.parametrize("centre", skies.PLACES.values(), ids=skies.PLACES)
def test_one_cone_is_cut_into_boxes(centre, source, db):
    db.fetch(source, cone=(*centre, 0.13))
    expected = skies.ids_in_cone(STARS, *centre, 0.13)
    assert skies.stored_ids(db, "stars") == expected and len(expected) > 3 * ROW_LIMIT


def test_async_jobs_are_deleted(source, db):
    import pyvo

    db.fetch(source, cone=(150, 2, 0.02), tap_mode="async")
    assert skies.stored_ids(db, "stars") == skies.ids_in_cone(STARS, 150, 2, 0.02)
    assert pyvo.dal.TAPService(source.removeprefix("tap:").partition("#")[0]).get_job_list() == []


def test_crossmatch_from_the_command_line(source, cli, tmp_path):
    from astropy.table import Table

    chosen = STARS[::5000]
    chosen["ra", "dec"].write(tmp_path / "mine.csv")
    cli("crossmatch", tmp_path / "mine.csv", source, "--left-err", 0.2, "--right-err", 0.1, "-o", tmp_path / "out.fits")
    found = Table.read(tmp_path / "out.fits")
    assert found["id"].tolist() == chosen["id"].tolist() and found["mag"].unit == "mag"
