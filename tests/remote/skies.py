"""Simulated surveys, and brute force to check what was fetched of them."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table, vstack

PLACES = {"plain": (150.0, 2.0), "across RA 0": (0.0, -20.0), "at a pole": (10.0, 89.98)}


def scattered(seed, count, centre=PLACES["plain"], radius_deg=0.2):
    """So many positions, spread evenly over a cone."""
    random = np.random.default_rng(seed)
    found = SkyCoord(*centre, unit="deg").directional_offset_by(
        random.uniform(0, 360, count) * u.deg, radius_deg * np.sqrt(random.uniform(size=count)) * u.deg
    )
    return Table({"ra": found.ra.deg, "dec": found.dec.deg})


def everywhere(seed, count, radius_deg=0.2):
    """So many positions at each of the awkward places."""
    return vstack([scattered(seed + at, count, centre, radius_deg) for at, centre in enumerate(PLACES.values())])


def survey(positions):
    """A catalogue of these positions, with ids and magnitudes."""
    count = len(positions)
    mag = np.random.default_rng(count).integers(40, 80, count) / 4
    return Table({"id": np.arange(1, count + 1), **positions.columns, "mag": mag})


def coordinates(table):
    return SkyCoord(np.array(table["ra"]), np.array(table["dec"]), unit="deg")


def ids_within(stars, targets, radius_arcsec):
    """The ids of the stars that lie so close to any target."""
    _, apart, _ = coordinates(stars).match_to_catalog_sky(coordinates(targets))
    return sorted(stars["id"][apart.arcsec <= radius_arcsec].tolist())


def ids_in_cone(stars, ra_deg, dec_deg, radius_deg):
    return ids_within(stars, {"ra": [ra_deg], "dec": [dec_deg]}, 3600 * radius_deg)


def stored_ids(db, name):
    return db.sql(f'SELECT source_id FROM catalogs."{name}" ORDER BY 1')["source_id"].tolist()
