"""Regions and their chunks, against astropy's separations."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.remote import skies
from xmatch_db.science.chunks import Chunk
from xmatch_db.science.regions import Discs, Region, cells_hold

CENTRES = [*skies.PLACES.values(), (200.0, -90.0), (45.0, 41.81)]


@pytest.fixture(scope="module", params=CENTRES, ids=str)
def sky(request):
    """Discs of many sizes, points among them, and how far inside the union's rim each point lies at least."""
    centres, points = skies.scattered(1, 40, request.param), skies.scattered(2, 4000, request.param, 0.3)
    radius_deg = 10 ** np.random.default_rng(3).uniform(-2.5, -1, len(centres))
    apart_deg = skies.coordinates(points)[:, None].separation(skies.coordinates(centres)).deg
    discs = Discs(np.array(centres["ra"]), np.array(centres["dec"]), radius_deg)
    return discs, (np.array(points["ra"]), np.array(points["dec"])), apart_deg <= radius_deg


def test_discs_hold_what_brute_force_finds(sky):
    discs, points, inside = sky
    assert (discs.hold(*points) == inside.any(axis=1)).all()
    assert (discs.first_holding(*points) == np.where(inside.any(axis=1), inside.argmax(axis=1), -1)).all()
    assert (discs.count(*points) == inside.sum(axis=0)).all()


def test_cells_bracket_the_discs_and_discs_cover_the_cells(sky):
    discs, points, inside = sky
    inner, middle, outer = (cells_hold(discs.footprint(margin), *points) for margin in (-1, 0, 1))
    assert (inner <= inside.any(axis=1)).all() and (inside.any(axis=1) <= outer).all()
    assert middle.sum() == pytest.approx(inside.any(axis=1).sum(), rel=0.02)
    assert (middle <= Discs.around(discs.footprint()).hold(*points)).all()


@pytest.mark.parametrize("cuts", [1, 60])
def test_each_point_is_in_one_chunk_whose_request_covers_it(sky, cuts):
    discs, points, inside = sky
    (whole,) = Chunk.all_of(Region(discs))
    held = [(part, part.holds(*points)) for part in whole.split(cuts)]
    assert (sum(mask.astype(int) for _, mask in held) == inside.any(axis=1)).all()
    assert all(part.asked.hold(*points)[mask].all() for part, mask in held)


def test_a_covered_disc_has_no_point_outside_the_region(sky):
    discs, points, inside = sky
    tried = Discs(points[0][:300], points[1][:300], np.full(300, 0.02))
    covered = Region(discs).covers(tried)
    outside = SkyCoord(*points, unit="deg")[~inside.any(axis=1)]
    _, apart, _ = SkyCoord(tried.ra_deg, tried.dec_deg, unit="deg").match_to_catalog_sky(outside)
    assert (apart.deg[covered] > 0.02).all() and covered[apart.deg > 0.045].all() and covered.any()
    assert Region(discs).covers(discs).all()
