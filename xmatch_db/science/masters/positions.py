"""Weighted mean positions, worked out in the tangent plane of one member."""

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Rows, first_of_each
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL, Covariance, wrap_pa


def information(rows: Rows, which: Integers, origin: Integers) -> Floats:
    """The five terms that add up when positions are averaged, for the rows `which`, stacked on the first axis.

    They are the inverse 1σ covariance W (ee, nn, en), then W × offset (east, north), both about the rows `origin`.
    """
    ra, dec = rows["ra_deg"], rows["dec_deg"]
    spoke = sphere.offset(ra[origin], dec[origin], ra[which], dec[which])
    pa_at_origin = rows["err_ellipse_ang"][which] - spoke.turn_deg
    inverse_axes = (SIGMAS_PER_LEVEL["95"] / rows[name][which] for name in ("err_ellipse_r0", "err_ellipse_r1"))
    weight = Covariance.from_ellipse(next(inverse_axes), next(inverse_axes), pa_at_origin)
    return np.stack([weight.ee, weight.nn, weight.en, *weight.times(spoke.east_arcsec, spoke.north_arcsec)])


def solve(summed: Floats) -> tuple[Floats, Floats, Covariance]:
    """The weighted mean's offset east and north in arcsec, and its covariance, from a sum of `information` terms."""
    covariance = Covariance(*summed[:3]).inverse()
    return *covariance.times(*summed[3:]), covariance


def weighted_means(rows: Rows, which: Integers, master: Integers) -> tuple[Floats, ...]:
    """Each master's weighted mean RA and Dec and its 95% ellipse. `master` gives the master of each row in `which`."""
    origin = which[first_of_each(master)]
    terms = information(rows, which, origin[master])
    east, north, covariance = solve(np.stack([np.bincount(master, term) for term in terms]))
    start = rows["ra_deg"][origin], rows["dec_deg"][origin]
    # Unmoved positions keep every bit: a name is truncated, so the last bit can matter.
    ra, dec = np.where((east == 0) & (north == 0), start, sphere.displace(*start, east, north))
    spoke = sphere.offset(*start, ra, dec)
    major, minor, pa = covariance.ellipse()
    ellipse = major * SIGMAS_PER_LEVEL["95"], minor * SIGMAS_PER_LEVEL["95"], pa + spoke.turn_deg
    major, minor, pa = np.round(ellipse, 10)  # a lone detection's 0.77 stays 0.77
    return ra, dec, major, minor, wrap_pa(pa)
