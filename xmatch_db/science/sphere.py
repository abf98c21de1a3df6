"""Positions on the sphere. Local vectors are (east, north), and angles run from north through east."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xmatch_db.science.arrays import Floats

ARCSEC_PER_RAD = 180 * 3600 / np.pi
SKY_DEG2 = 4 * 180**2 / np.pi


class Offset(NamedTuple):
    """The great circle from one position to another."""

    separation_arcsec: Floats
    departure_rad: Floats  # its position angle at the first position
    arrival_rad: Floats  # its position angle, still heading onward, at the second

    @property
    def east_arcsec(self) -> Floats:
        """How far east the second position lies, on an equidistant chart about the first."""
        return self.separation_arcsec * np.sin(self.departure_rad)

    @property
    def north_arcsec(self) -> Floats:
        """How far north the second position lies, on an equidistant chart about the first."""
        return self.separation_arcsec * np.cos(self.departure_rad)

    @property
    def turn_deg(self) -> Floats:
        """What a position angle gains on being carried from the first position to the second."""
        return np.degrees(self.arrival_rad - self.departure_rad)


def offset(ra1_deg: ArrayLike, dec1_deg: ArrayLike, ra2_deg: ArrayLike, dec2_deg: ArrayLike) -> Offset:
    """The separation and direction from the first position to the second, good to a microarcsecond at any distance."""
    dec1, dec2 = np.radians(dec1_deg), np.radians(dec2_deg)
    half_ra = np.radians(np.subtract(ra2_deg, ra1_deg)) / 2
    delta_dec = np.radians(np.subtract(dec2_deg, dec1_deg))
    sin_half, cos_half, cos_dec2 = np.sin(half_ra), np.cos(half_ra), np.cos(dec2)
    # The second unit vector on the first one's triad, arranged so that no large terms cancel.
    versine = 2 * cos_dec2 * sin_half**2
    east = 2 * cos_dec2 * sin_half * cos_half
    north = np.sin(delta_dec) + np.sin(dec1) * versine
    outward = np.cos(delta_dec) - np.cos(dec1) * versine
    departure = np.arctan2(east, north)
    # How far north turns on the way (Napier's analogy). Unlike a second bearing, it holds at zero separation.
    turn = 2 * np.arctan2(np.sin((dec1 + dec2) / 2) * sin_half, np.cos(delta_dec / 2) * cos_half)
    return Offset(np.arctan2(np.hypot(east, north), outward) * ARCSEC_PER_RAD, departure, departure + turn)


def separation_arcsec(ra1_deg: ArrayLike, dec1_deg: ArrayLike, ra2_deg: ArrayLike, dec2_deg: ArrayLike) -> Floats:
    """The angle between two positions."""
    return offset(ra1_deg, dec1_deg, ra2_deg, dec2_deg).separation_arcsec


def wrap_ra(ra_deg: ArrayLike) -> Floats:
    """Right ascensions brought into [0, 360) degrees."""
    wrapped = np.mod(ra_deg, 360.0)
    return np.where(wrapped == 360.0, 0.0, wrapped)  # -1e-14 rounds up to 360


def triad(ra_deg: ArrayLike, dec_deg: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The unit vectors east, north and outward at each position, each with x, y, z on its first axis."""
    ra, dec = np.broadcast_arrays(np.radians(ra_deg), np.radians(dec_deg))
    sin_ra, cos_ra, sin_dec, cos_dec = np.sin(ra), np.cos(ra), np.sin(dec), np.cos(dec)
    return (
        np.stack([-sin_ra, cos_ra, np.zeros_like(ra)]),
        np.stack([-sin_dec * cos_ra, -sin_dec * sin_ra, cos_dec]),
        np.stack([cos_dec * cos_ra, cos_dec * sin_ra, sin_dec]),
    )


def direction(vector: Floats) -> tuple[Floats, Floats]:
    """RA and Dec in degrees of vectors of any length, given with x, y, z on the first axis."""
    x, y, z = vector
    return wrap_ra(np.degrees(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y)))


def displace(ra_deg: ArrayLike, dec_deg: ArrayLike, east_arcsec: Floats, north_arcsec: Floats) -> tuple[Floats, Floats]:
    """RA and Dec in degrees of the point that lies so far east and north of a position, in its tangent plane."""
    east, north, outward = triad(ra_deg, dec_deg)
    return direction(outward + (east * east_arcsec + north * north_arcsec) / ARCSEC_PER_RAD)
