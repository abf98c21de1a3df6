"""Tying one ObI to a reference catalogue, and carrying its moving stars to the list's epoch.

A *tie* is a detection that is a reference star. All here depends on the ObI and the reference alone, so the order in
which ObIs arrive cannot matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Rows, length, ranks, take
from xmatch_db.science.astrometry.likelihood import ratios
from xmatch_db.science.astrometry.model import MILD_TAIL, ErrorModel
from xmatch_db.science.astrometry.plate import Plate, fit_plate
from xmatch_db.science.astrometry.selection import MIN_PAIRS
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL, Covariance, wrap_pa
from xmatch_db.science.epochs import MotionConstants, meet
from xmatch_db.science.masters import windows
from xmatch_db.science.masters.inputs import MOTIONS
from xmatch_db.science.masters.overlap import GEOMETRY

SECURE = 0.9  # the probability from which a detection is taken to be a reference star
_SEARCH_SIGMAS = 8.0
_LEAST_SEARCH_ARCSEC = 2.0  # allows for the reference's own errors
_MOST_LIKELY_STAR = 0.95  # the prior that a detection is a reference star is at most this

StarsNear = Callable[[Rows], Rows]
"""From positions with an `epoch_jyear` and a `radius_arcsec`: the reference's rows in range, with their `target`."""


@dataclass(frozen=True)
class Tied:
    """One ObI after tying: its detections' new geometry, motions and `reference_id`, and how it was corrected."""

    rows: Rows
    plate: Plate | None  # None if there were too few ties
    ties: int  # that the correction rests on


def tie(rows: Rows, among: Integers, stars_near: StarsNear, moving_to_jyear: float | None) -> Tied:
    """Correct an ObI's detections by the ties `among` them. Moving stars are carried if an epoch is given."""
    rows = {name: rows[name] for name in (*GEOMETRY, "epoch_jyear")}
    unmoved = {each.name: np.full(length(rows), np.nan) for each in MOTIONS} | {
        "reference_id": np.full(length(rows), b"")
    }
    if not len(among):
        return Tied(rows | unmoved, None, 0)
    probed = windows.probes(rows, among)
    pairs = _met(probed, stars_near)[0]
    fitted = fit_plate(windows.sample(probed, pairs), probed["ra_deg"], probed["dec_deg"], windows.MAX_OFFSET_ARCSEC)
    plate, ties, model = None, 0, replace(ErrorModel.stated(), shares=MILD_TAIL[None])
    fraction = min(MIN_PAIRS / length(probed), 1) / 2  # with no fit, fewer than MIN_PAIRS are reference stars
    if fitted:
        plate, fit = fitted
        east, north, errors = plate.at(rows["ra_deg"], rows["dec_deg"])
        rows = _moved(rows, *sphere.displace(rows["ra_deg"], rows["dec_deg"], east, north), errors)
        ties, fraction = round(float(fit.pairs.sum())), min(fit.fraction, _MOST_LIKELY_STAR)
        if fit.errors_differ:
            model = replace(fit.cautious_model(), east_arcsec=np.zeros(1), north_arcsec=np.zeros(1))
    rows |= unmoved
    if moving_to_jyear is not None:
        prior = fraction / (1 - fraction) / windows.density_arcsec2(probed, pairs)
        rows = _carried(rows, *_moving_stars(rows, among, stars_near, model, prior), moving_to_jyear)
    return Tied(rows, plate, ties)


def _met(targets: Rows, stars_near: StarsNear) -> tuple[Rows, Rows]:
    """The pairs of the targets and the stars near them at their epochs, and each pair's star as it is stored."""
    stars = stars_near(targets)
    seen = _at(stars, targets["epoch_jyear"][stars["target"]])
    return windows.pairs_of(targets, stars["target"], seen), stars


def _at(stars: Rows, epoch_jyear: Floats) -> Rows:
    """The stars, each moved with its error to an epoch. A missing error counts as a microarcsecond."""
    errors = {
        name: np.nan_to_num(stars[name], nan=1e-6) for name in ("err_major_arcsec", "err_minor_arcsec", "err_pa_deg")
    }
    return meet(stars | errors, {"epoch_jyear": epoch_jyear}, MotionConstants(), None).sides[0]


def _moving_stars(
    rows: Rows, among: Integers, stars_near: StarsNear, model: ErrorModel, prior_arcsec2: float
) -> tuple[Integers, Rows]:
    """The detections that are securely stars with a known motion, and those stars.

    `prior_arcsec2` times the density of true pairs at an offset gives the odds of a pair with that offset.
    """
    own = windows.errors(rows)
    core = model.core(vars(own) | {"field": np.zeros(length(rows), np.int64)})
    among = among[(prior_arcsec2 > 2 * np.pi * np.sqrt(core.determinant))[among]]  # the rest are too vague to be secure
    targets = take(rows | {"radius_arcsec": np.hypot(_LEAST_SEARCH_ARCSEC, _SEARCH_SIGMAS * core.ellipse()[0])}, among)
    pairs, stars = _met(targets, stars_near)
    pairs = windows.with_own_errors(targets, pairs) | {"density_arcsec2": np.full(length(pairs), 1 / prior_arcsec2)}
    odds, star = (ratios(pairs, model) * model.shares[0]).sum(1), ranks(stars["source_id"])
    rivals = np.maximum(np.bincount(pairs["left"], odds)[pairs["left"]], np.bincount(star, odds)[star])
    secure = (odds > SECURE * (1 + rivals)) & ~np.isnan(stars["pmra_masyr"] + stars["epoch_jyear"])
    return among[pairs["left"][secure]], take(stars, secure)


def _carried(rows: Rows, which: Integers, stars: Rows, epoch_jyear: float) -> Rows:
    """The rows, with those `which` moved as their stars move until an epoch, and given the stars' motions and ids."""
    some = take(rows, which)
    then, now = (_at(stars, epochs) for epochs in (some["epoch_jyear"], np.full(len(which), epoch_jyear)))
    own, start, end = (sphere.triad(each["ra_deg"], each["dec_deg"])[2] for each in (some, then, now))
    years = abs(epoch_jyear - some["epoch_jyear"])
    east, north = (np.nan_to_num(stars[name]) * years / 1000 for name in ("pmra_err_masyr", "pmdec_err_masyr"))
    doubt = Covariance.from_axes(east, north, np.nan_to_num(stars["pmra_pmdec_corr"]))
    fresh = _moved(some, *sphere.direction(own + end - start), doubt) | {
        each.name: stars[each.name] for each in MOTIONS
    }
    fresh["reference_id"] = stars["source_id"].astype("S")
    carried = {name: values.astype(np.result_type(values, fresh[name])) for name, values in rows.items()}
    for name, values in carried.items():
        values[which] = fresh[name]
    return carried


def _moved(rows: Rows, ra_deg: Floats, dec_deg: Floats, doubt: Covariance) -> Rows:
    """The detections at new positions, with the uncertainty of the move added to their ellipses."""
    major, minor, angle = (windows.errors(rows) + doubt).ellipse()
    angle = wrap_pa(angle + sphere.offset(rows["ra_deg"], rows["dec_deg"], ra_deg, dec_deg).turn_deg)
    geometry = ra_deg, dec_deg, major * SIGMAS_PER_LEVEL["95"], minor * SIGMAS_PER_LEVEL["95"], angle
    return rows | dict(zip(GEOMETRY, geometry, strict=True))
