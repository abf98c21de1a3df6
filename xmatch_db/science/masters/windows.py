"""One ObI's detections beside the masters or the reference stars around them, as the fit of the errors takes them.

A detection's candidates lie in its *window*. The sources in a ring around the window give their density.
"""

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Rows, length, take
from xmatch_db.science.astrometry.geometry import as_columns
from xmatch_db.science.astrometry.likelihood import Sample
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL, Covariance
from xmatch_db.science.masters.overlap import GEOMETRY

MAX_OFFSET_ARCSEC = 5.0
_MAX_DETECTIONS = 1000
# Vague detections have many candidates each and say little, so fewer of them are taken.
_LEAST_DETECTIONS, _MAX_SKY_ARCSEC2, _MAX_PAIRS = 30, 2e7, 30_000
_WINDOW_SIGMAS = 10.0
_RING_FACTOR = 1.5
_LEAST_RINGS_ARCSEC = 100.0  # all the rings together cover about a circle of this radius, or more


def errors(detections: Rows) -> Covariance:
    """The detections' position errors at 1σ, in arcsec²."""
    major, minor, angle = (detections[name] for name in GEOMETRY[2:])
    return Covariance.from_ellipse(major / SIGMAS_PER_LEVEL["95"], minor / SIGMAS_PER_LEVEL["95"], angle)


def probes(detections: Rows, among: Integers) -> Rows:
    """The most precise of the rows `among`, each with its `window_arcsec` and the `radius_arcsec` of its ring.

    Their choice and their order depend only on their positions and errors.
    """
    ra, dec, major, minor, angle = (detections[name][among] for name in GEOMETRY)
    scattered = dec * 1e9 % 1  # equal errors must not favour one edge of the field
    rows = take(detections, among[np.lexsort((angle, minor, ra, dec, scattered, major))[:_MAX_DETECTIONS]])
    window = MAX_OFFSET_ARCSEC + _WINDOW_SIGMAS * rows["err_ellipse_r0"] / SIGMAS_PER_LEVEL["95"]
    ring = np.hypot(_RING_FACTOR * window, _LEAST_RINGS_ARCSEC / np.sqrt(max(len(window), 1)))
    count = max(int(np.searchsorted(np.cumsum(np.pi * ring**2), _MAX_SKY_ARCSEC2)), _LEAST_DETECTIONS)
    return take(rows | {"window_arcsec": window, "radius_arcsec": ring}, slice(count))


def pairs_of(detections: Rows, left: Integers, others: Rows) -> Rows:
    """The pairs of the detections `left` and the catalogue rows `others`: an offset, and the other's error alone."""
    offset = sphere.offset(detections["ra_deg"][left], detections["dec_deg"][left], others["ra_deg"], others["dec_deg"])
    ellipse = others["err_major_arcsec"], others["err_minor_arcsec"], others["err_pa_deg"] - offset.turn_deg
    theirs = Covariance.from_ellipse(*np.nan_to_num(ellipse))
    return {"left": left, "east": offset.east_arcsec, "north": offset.north_arcsec, **as_columns(theirs)}


def with_own_errors(detections: Rows, pairs: Rows) -> Rows:
    """The pairs with each detection's error added to the other's, and the columns that an error model reads."""
    own, nothing = as_columns(errors(detections)), np.zeros(length(pairs), np.int64)
    summed = {name: pairs[name] + values[pairs["left"]] for name, values in own.items()}
    return pairs | summed | {"field": nothing, "left_unstated": nothing > 0, "right_unstated": nothing > 0}


def density_arcsec2(probed: Rows, pairs: Rows) -> float:
    """The density of the other sources, from those in the rings. It is never 0.

    The rings may reach beyond their catalogue. So the windows count if they hold more, less one partner for each.
    """
    distance, window, ring = np.hypot(pairs["east"], pairs["north"]), probed["window_arcsec"], probed["radius_arcsec"]
    in_window, in_reach = (int((distance <= each[pairs["left"]]).sum()) for each in (window, ring))
    around = (in_reach - in_window + 1) / (ring**2 - window**2).sum()
    return float(max(around, (in_window - len(window)) / (window**2).sum()) / np.pi)


def sample(probed: Rows, pairs: Rows) -> Sample:
    """The sample to fit, from `probes` and their `pairs_of` out to the rings' edges."""
    window: Floats = probed["window_arcsec"][pairs["left"]]
    more = {"window_arcsec": window, "density_arcsec2": np.full(len(window), density_arcsec2(probed, pairs))}
    inside = take(pairs | more, np.hypot(pairs["east"], pairs["north"]) <= window)
    count = int((np.cumsum(np.bincount(inside["left"], minlength=length(probed))) <= _MAX_PAIRS).sum())
    return Sample(with_own_errors(probed, take(inside, inside["left"] < count)), count)
