"""Positions to upload, and their pairs with a catalogue by brute force."""

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from tests.web import world

RADIUS = 15.0


def targets():
    """120 positions among the stars, across RA 0 and at both poles. Some stars are the nearest of several."""
    random = np.random.default_rng(3)
    places = np.repeat(world.PATCHES, 40, 0).T
    ra, dec = world.shifted(*places, random.uniform(0, 360, 120), 120 * np.sqrt(random.random(120)))
    return Table({"label": [f"t{number}" for number in range(120)], "alpha": ra, "delta": dec})


def expected(selection="all", radius=RADIUS):
    """Arcsec by (label, source_id): for `all` pairs, the `best` of each target, or the best of each `star`."""
    mine, stars = targets(), world.stars()
    here = SkyCoord(mine["alpha"], mine["delta"], unit="deg")
    arcsec = here[:, None].separation(SkyCoord(stars["ra_deg"], stars["dec_deg"], unit="deg")).arcsec
    wanted = arcsec <= radius
    if selection != "all":
        wanted &= arcsec == arcsec.min(axis=1 if selection == "best" else 0, keepdims=True)
    return {(mine["label"][i], int(stars["source_id"][j])): arcsec[i, j] for i, j in np.argwhere(wanted)}


def assert_pairs(table, wanted, id_column="source_id"):
    found = {(row["label"], int(row[id_column])): row["angDist"] for row in table}
    assert len(found) == len(table) and found.keys() == wanted.keys() and len(wanted) > 10
    np.testing.assert_allclose([found[key] for key in wanted], list(wanted.values()), atol=1e-7)
