"""Ranges of q3c's cells, against the cells that q3c itself gives."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from xmatch_db.science import cube
from xmatch_db.science.boxes import Boxes


@pytest.fixture
def cells(pg, extensions):
    pg.execute("CREATE EXTENSION q3c")
    select = "SELECT q3c_ang2ipix(ra, dec) FROM unnest(%s::float8[], %s::float8[]) AS given (ra, dec)"
    return lambda ra, dec: np.array(pg.execute(select, [ra.tolist(), dec.tolist()]).fetchall())[:, 0]


def times_held(cells, first, last):
    return ((cells[:, None] >= first) & (cells[:, None] <= last)).sum(axis=1)


def test_a_cone_is_held_once_with_little_to_spare(cells):
    rng = np.random.default_rng(0)
    # The poles, RA 0, an edge and a corner of the cube, and then anywhere.
    ra = np.array([0, 123, 0, 45, 135, 359.99999, *rng.uniform(0, 360, 24)])
    dec = np.array([90, -90, 0, 10, 35.26439, -45, *np.degrees(np.arcsin(rng.uniform(-1, 1, 24)))])
    radius = 10 ** rng.uniform(-4.5, 0.7, len(ra))
    cone, first, last = cube.cover_cones(ra, dec, radius, 1e-7)
    for each in range(len(ra)):
        share = np.concatenate([np.ones(50), 2 * np.sqrt(rng.uniform(0, 1, 250))])
        bearing, distance = rng.uniform(0, 360, 300) * u.deg, share * u.deg
        near = SkyCoord(ra[each], dec[each], unit="deg").directional_offset_by(bearing, distance * radius[each])
        held = times_held(cells(near.ra.deg, near.dec.deg), first[cone == each], last[cone == each])
        assert (held[share <= 1] == 1).all() and not held[share > 1.6].any()


def test_a_stripe_is_held_once_wherever_the_sources_are_thought_to_be(cells):
    rng = np.random.default_rng(1)
    ra, dec = rng.uniform(0, 360, 3000), np.array([90, -90, 35.26439, *rng.uniform(-90, 90, 2997)])
    found, elsewhere = cells(ra, dec), Boxes.empty(1)
    elsewhere.add(np.zeros(1, int), np.array([10.0]), np.array([10.0]), 0.01)
    for low, high in ((-91, -80), (-3, 2), (35.26439, 46), (88, 91)):
        inside = (dec >= low) & (dec <= high)
        close = times_held(found, *cube.cover_stripe(low, high, Boxes.whole_sky(), 0.1)[1:])
        rough = times_held(found, *cube.cover_stripe(low, high, elsewhere, 0.1)[1:])
        assert (close[inside] == 1).all() and (rough[inside] == 1).all() and close.sum() < 1.4 * inside.sum()
