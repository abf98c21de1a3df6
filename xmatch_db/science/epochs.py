"""Bringing the two sources of each pair to one epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.core.columns import CORRELATION_COLUMNS, ERROR_COLUMNS, MOTION_COLUMNS, MOTION_ERROR_COLUMNS
from xmatch_db.science import motion, parallax, sphere
from xmatch_db.science.arrays import Floats, Mask, Rows
from xmatch_db.science.ellipses import Covariance

MOTION_FIELDS = (*MOTION_COLUMNS, *MOTION_ERROR_COLUMNS, *CORRELATION_COLUMNS)


@dataclass(frozen=True)
class MotionConstants:
    """The allowance for a source whose proper motion is unknown (Marrese et al. 2017, eq 5)."""

    unknown_motion_masyr: float = 200.0
    confidence_sigmas: float = 5.0

    def broadening_arcsec(self, years: Floats | float) -> Floats:
        """What an unknown motion adds to each axis's σ over so many years."""
        return motion.broadening_arcsec(
            years, unknown_motion_masyr=self.unknown_motion_masyr, confidence_sigmas=self.confidence_sigmas
        )


@dataclass(frozen=True)
class Meeting:
    """Pairs of sources, each pair brought to one epoch."""

    sides: tuple[Rows, Rows]  # the left and the right rows, with their positions and errors at that epoch
    moved: tuple[Mask, Mask]  # on each side, the sources that moved by their proper motions
    broadened: Mask  # the pairs in which errors were widened instead, for lack of a motion
    undated: Mask  # the moved pairs that lack an epoch, for which one was assumed
    unknown_parallax_arcsec: Floats  # of a moved source whose partner's date is unknown, and else 0

    @classmethod
    def in_place(cls, left: Rows, right: Rows) -> "Meeting":
        """The pairs as they are stored."""
        none = np.zeros(len(left["ra_deg"]), bool)
        return cls((left, right), (none, none), none, none, np.zeros(len(none)))


def meet(
    left: Rows,
    right: Rows,
    constants: MotionConstants | None,
    broadened_place: int | None,
    assumed_jyear: float | None = None,
) -> Meeting:
    """Carry the source of each pair that has a proper motion (the left, if both do) to the other's epoch.

    With `constants`, errors are carried too, and where neither source has a motion, those of the side
    `broadened_place` are widened. A missing epoch is `assumed_jyear`; without one, such a pair stays as it is.
    Rows with a `parallax_arcsec` are also displaced by it, where the partner's epoch is a date.
    """
    both, nothing = [left, right], np.full(len(left["ra_deg"]), np.nan)
    dated_years = right["epoch_jyear"] - left["epoch_jyear"]
    epochs = [np.nan_to_num(rows["epoch_jyear"], nan=assumed_jyear or np.nan) for rows in both]
    years = epochs[1] - epochs[0]
    has_motion = [~np.isnan(rows.get("pmra_masyr", nothing)) for rows in both]
    moved = has_motion[0] & ~np.isnan(years), has_motion[1] & ~has_motion[0] & ~np.isnan(years)
    broadened = ~(moved[0] | moved[1] | np.isnan(dated_years)) & (dated_years != 0) & (broadened_place is not None)
    unknown_arcsec = np.zeros(len(years))
    for place, (rows, partner) in enumerate(((left, right), (right, left))):
        if (travels := moved[place] & (years != 0)).any():  # even a move of 0 would round a position
            both[place] = _carried(rows, travels, -years if place else years, with_errors=bool(constants))
        if constants and place == broadened_place:
            wider = motion.broaden(_errors(rows, broadened), constants.broadening_arcsec(years[broadened]))
            both[place] = _with(both[place], broadened, ERROR_COLUMNS, wider.ellipse())
        if "parallax_arcsec" in rows:
            # A partner with a motion of its own is a mean position too, as seen from the Sun.
            seen_from_earth = moved[place] & ~has_motion[1 - place]
            known = seen_from_earth & parallax.is_date(partner["epoch_jyear"])
            arcsec = parallax.usable_arcsec(rows["parallax_arcsec"])
            position = both[place]["ra_deg"][known], both[place]["dec_deg"][known]
            east, north = parallax.factors(*position, partner["epoch_jyear"][known])
            seen = sphere.displace(*position, arcsec[known] * east, arcsec[known] * north)
            both[place] = _with(both[place], known, ("ra_deg", "dec_deg"), seen)
            unknown_arcsec += np.where(seen_from_earth & ~known, arcsec, 0)
    return Meeting((both[0], both[1]), moved, broadened, (moved[0] | moved[1]) & np.isnan(dated_years), unknown_arcsec)


def _carried(rows: Rows, which: Mask, years: Floats, *, with_errors: bool) -> Rows:
    position = rows["ra_deg"][which], rows["dec_deg"][which]
    motions = motion.Motion(**{name: np.nan_to_num(rows[name][which]) for name in MOTION_FIELDS})
    carried = _with(rows, which, ("ra_deg", "dec_deg"), motion.propagate_position(*position, motions, years[which]))
    if not with_errors:
        return carried
    errors = motion.propagate_errors(*position, _errors(rows, which), motions, years[which])
    return _with(carried, which, ERROR_COLUMNS, errors.ellipse())


def _with(rows: Rows, which: Mask, names: Sequence[str], values: Sequence[Floats]) -> Rows:
    """A copy of the rows, with new values in some columns of some of them."""
    changed = {name: rows[name].copy() for name in names}
    for name, new in zip(names, values, strict=True):
        changed[name][which] = new
    return rows | changed


def _errors(rows: Rows, which: Mask) -> Covariance:
    return Covariance.from_ellipse(*(rows[name][which] for name in ERROR_COLUMNS))
