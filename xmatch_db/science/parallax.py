"""Annual parallax: how far the Earth's orbit displaces a star from where the Sun sees it."""

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Mask
from xmatch_db.science.ellipses import Covariance

MAX_ARCSEC = 1.0  # the nearest star has 0.77″, so anything larger is a stand-in for a missing value
_OBLIQUITY_RAD = np.radians(23.4393)
_ECLIPTIC_POLE = np.array([0, -np.sin(_OBLIQUITY_RAD), np.cos(_OBLIQUITY_RAD)])


def usable_arcsec(parallax_arcsec: Floats) -> Floats:
    """The parallaxes, with 0 for any that is missing, negative or impossibly large."""
    return np.where((parallax_arcsec > 0) & (parallax_arcsec <= MAX_ARCSEC), parallax_arcsec, 0.0)


def is_date(epoch_jyear: Floats) -> Mask:
    """Whether each epoch is the day of an observation. A round one, such as 2000.0 or 1991.25, is only nominal."""
    return np.abs(epoch_jyear * 20 - np.rint(epoch_jyear * 20)) > 1e-6


def factors(ra_deg: Floats, dec_deg: Floats, epoch_jyear: Floats) -> tuple[Floats, Floats]:
    """A star's displacement east and north on each date, in units of its parallax. They are good to about 0.01."""
    # The Sun's place from a Keplerian orbit, on the axes of J2000. A star is displaced towards the Sun.
    anomaly = np.radians(357.529 + 359.9905 * (epoch_jyear - 2000))
    longitude = anomaly + np.radians(282.937 + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    along = np.sin(longitude)
    sun_au = np.stack([np.cos(longitude), along * np.cos(_OBLIQUITY_RAD), along * np.sin(_OBLIQUITY_RAD)])
    sun_au *= 1.00014 - 0.01671 * np.cos(anomaly)
    east, north, _ = sphere.triad(ra_deg, dec_deg)
    return (east * sun_au).sum(0), (north * sun_au).sum(0)


def scatter(ra_deg: Floats, dec_deg: Floats, parallax_arcsec: Floats) -> Covariance:
    """The covariance of the displacement on a random date: that of a circle in the ecliptic, seen from the star."""
    if not parallax_arcsec.any():
        return Covariance(parallax_arcsec, parallax_arcsec, parallax_arcsec)
    east, north = ((axis.T * _ECLIPTIC_POLE).sum(-1) for axis in sphere.triad(ra_deg, dec_deg)[:2])
    half = parallax_arcsec**2 / 2
    return Covariance(half * (1 - east**2), half * (1 - north**2), -half * east * north)
