"""astroquery's XMatch, with only its address changed."""

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from astroquery.exceptions import InvalidQueryError
from astroquery.xmatch import XMatchClass
from regions import CircleSkyRegion

from tests.web import serving
from tests.web.pairs import RADIUS, assert_pairs, expected, targets


@pytest.fixture
def xmatch(sync_url, tmp_path):
    client = XMatchClass()
    client.URL, client.cache_location = sync_url, tmp_path  # it caches the list of tables even with cache=False
    client._session.trust_env = False  # no proxy
    return client


def query(xmatch, **changed):
    usual = {"cat1": targets(), "cat2": "stars", "max_distance": RADIUS * u.arcsec}
    return xmatch.query(**usual | {"colRA1": "alpha", "colDec1": "delta"} | changed, cache=False)


@pytest.mark.parametrize("selection", ["all", "best"])
def test_it_gets_the_rows_of_brute_force(xmatch, selection):
    table = query(xmatch, selection=selection)
    assert_pairs(table, expected(selection))
    assert table.colnames[:5] == ["angDist", "label", "alpha", "delta", "source_id"]
    assert table["angDist"].unit == "arcsec"


def test_a_file_a_prefixed_name_and_an_area(xmatch, tmp_path):
    targets().write(tmp_path / "mine.vot", format="votable")
    north = CircleSkyRegion(SkyCoord(0, 90, unit="deg"), 1 * u.deg)
    with (tmp_path / "mine.vot").open("rb") as file:
        table = query(xmatch, cat1=file, cat2="vizier:stars", area=north)
    assert_pairs(table, {key: arcsec for key, arcsec in expected().items() if 40 <= int(key[0][1:]) < 80})


def test_it_lists_our_catalogues(xmatch):
    assert xmatch.get_available_tables(cache=False) == ["stars"]


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"colRA1": "<b>"}, "cat1.csv has no column '<b>'. Choose from label, alpha, delta"),
        ({"max_distance": 150 * u.arcsec}, "above this service's limit of 120 arcsec"),
        ({"cat2": "gaia", "colRA2": "ra", "colDec2": "dec"}, "no catalogue .*gaia"),
        ({"cat1": vstack([targets()] * 500)}, "limit of 100,000 bytes"),
    ],
)
def test_it_shows_our_errors(xmatch, changed, words):
    with pytest.raises(InvalidQueryError, match=words):
        query(xmatch, **changed)


def test_it_shows_that_a_service_is_read_only(xmatch, stars_db):
    with serving.served(stars_db) as client, pytest.raises(InvalidQueryError, match="--allow-matches"):
        xmatch.URL = f"{client.base_url}xmatch/api/v1/sync"
        query(xmatch)
