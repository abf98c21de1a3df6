"""What a pair must carry, in a run of three or more catalogues, to become a member of a tuple in `joint.py`."""

import numpy as np

from xmatch_db.science import parallax
from xmatch_db.science.arrays import Rows, length
from xmatch_db.science.astrometry.geometry import side_covariances, times
from xmatch_db.science.astrometry.model import ErrorModel, part
from xmatch_db.science.counterparts.joint import LEFT_ELLIPSE, RIGHT_ELLIPSE
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.epochs import Meeting
from xmatch_db.science.sphere import Offset


def positions(geometry: Rows, offset: Offset, meeting: Meeting, model: ErrorModel) -> Rows:
    """Each pair's offset from the model's centre, and its core divided into two ellipses and a floor."""
    left, right = side_covariances(offset, meeting.sides)
    # The scale applies to what the catalogues state, and not to any broadening.
    stated_share = (geometry["ee"] + geometry["nn"]) / (left.ee + left.nn + right.ee + right.nn)
    left, right = (
        times(each, model.allowance + (model.variances["scale"] - model.allowance) * stated_share)
        for each in (left, right)
    )
    left, right = (
        errors + times(part(geometry, side), model.variances.get(side, 0.0))
        for side, errors in (("left", left), ("right", right))
    )
    if "rate_east" in geometry:  # an unknown date blurs the source that did not move
        unknown = times(part(geometry, "spread"), model.variances.get("spread", 0.0))
        orbit = parallax.scatter(
            meeting.sides[0]["ra_deg"], meeting.sides[0]["dec_deg"], meeting.unknown_parallax_arcsec
        )
        unknown += times(orbit, model.allowance)
        left, right = (
            left + times(unknown, meeting.moved[1].astype(float)),
            right + times(unknown, meeting.moved[0].astype(float)),
        )
    stretch = model.field_stretch[geometry["field"]]
    east, north = model.residuals(geometry)
    floor2 = model.sigma("floor") ** 2 + model.sigma("round") ** 2 * part(geometry, "round").ee
    rows = {"east_arcsec": east, "north_arcsec": north, "floor_arcsec2": stretch * floor2}
    return rows | _ellipse(times(left, stretch), LEFT_ELLIPSE) | _ellipse(times(right, stretch), RIGHT_ELLIPSE)


def _ellipse(errors: Covariance, names: tuple[str, ...]) -> Rows:
    return dict(zip(names, errors.ellipse(), strict=True))


def motions(offset: Offset, meeting: Meeting, assumed_jyear: float | None, gap_yr: float) -> Rows:
    """The epoch at which each pair's right source stands, and that source's own motion: see `joint.at_one_epoch`.

    `assumed_jyear` and `gap_yr` are what the pairs that lack an epoch were given, and what the fit added to that.
    """
    (left, right), (left_moved, right_moved) = meeting.sides, meeting.moved
    missing = np.full(length(left), np.nan)
    ours, theirs = left.get("epoch_jyear", missing), right.get("epoch_jyear", missing)
    east, north, east_error, north_error = (
        right.get(name, missing) / 1000 for name in ("pmra_masyr", "pmdec_masyr", "pmra_err_masyr", "pmdec_err_masyr")
    )
    met_jyear = np.nan_to_num(ours, nan=(assumed_jyear or np.nan) - gap_yr)
    date_jyear = np.where(right_moved, ours, np.where(np.isnan(east), theirs, np.nan))
    is_date = parallax.is_date(date_jyear)
    orbit = np.zeros((2, length(left)))
    orbit[:, is_date] = parallax.factors(left["ra_deg"][is_date], left["dec_deg"][is_date], date_jyear[is_date])
    sin, cos = np.sin(np.radians(offset.turn_deg)), np.cos(np.radians(offset.turn_deg))
    return {
        # A left source that moves has met every member at that member's own epoch already.
        "at_jyear": np.where(left_moved, np.nan, np.where(right_moved, met_jyear, theirs)),
        "orbit_east": orbit[0],
        "orbit_north": orbit[1],
        "east_arcsec_yr": east * cos - north * sin,
        "north_arcsec_yr": north * cos + east * sin,
        "error_arcsec_yr": np.nan_to_num(np.hypot(east_error, north_error)) / np.sqrt(2),
        "parallax_arcsec": parallax.usable_arcsec(right.get("parallax_arcsec", missing)),
    }
