"""Planning how a match's sources move, so that each pair is compared at one epoch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.arrays import Rows
from xmatch_db.science.epochs import MOTION_FIELDS, Meeting, MotionConstants, meet
from xmatch_db.store.selection import Drift, Extra, Selection
from xmatch_db.store.server import Connection

_LARGE_GAP_YR = 5
PARALLAX_NAMES = ("parallax", "plx", "plx_value", "parallax_mas")
_ARCSEC_PER_UNIT = {"": 1e-3, "mas": 1e-3, "milliarcsec": 1e-3, "arcsec": 1.0, "uas": 1e-6, "deg": 3600.0}


@dataclass(frozen=True)
class Mover:
    """How the pairs of one search are brought to one epoch. `science.epochs.meet` has the rule."""

    moves: tuple[bool, bool]  # whether each side's proper motions are used
    broadened_place: int | None  # the side whose errors are widened where neither source has a motion
    constants: MotionConstants | None  # None where only positions move, and errors play no part
    epochs_jyear: tuple[tuple[float, float], tuple[float, float]]  # each side's earliest and latest
    parallaxes: tuple[Extra | None, Extra | None] = (None, None)  # where a side's are applied
    assumed_jyear: float | None = None  # for sources with no epoch; without it, their pairs stay as they are
    slack_yr: float = 0.0  # how wrong that assumption may be

    def prepared(self, place: int, selection: Selection) -> Selection:
        """One side's selection, with the columns that the move needs and with its drift in the search width."""
        selection = replace(selection, wanted=(*selection.wanted, "epoch_jyear"))
        if not (self.moves[place] or place == self.broadened_place):
            return selection
        constants = self.constants if place == self.broadened_place else None
        drift = Drift(
            *self.epochs_jyear[1 - place],
            broadening_masyr=float(constants.broadening_arcsec(1000)) if constants else 0.0,
            assumed_jyear=self.assumed_jyear,
            slack_yr=self.slack_yr,
            with_parallax=bool(self.parallaxes[place]),
        )
        selection = replace(selection, width=replace(selection.width, drift=drift))
        if not self.moves[place]:
            return selection.without_motions()
        extras = (*selection.extras, *filter(None, [self.parallaxes[place]]))
        return replace(selection, wanted=selection.wanted + MOTION_FIELDS, extras=extras)

    def met(self, left: Rows, right: Rows) -> Meeting:
        """Pairs of rows from the two prepared selections, each pair at one epoch."""
        return meet(left, right, self.constants, self.broadened_place, self.assumed_jyear)


def narrowest_pair_arcsec(sides: Sequence[Side], mover: Mover | None) -> float:
    """A lower bound on the quadrature sum of a pair's semi-minor axes. A moved ellipse may be the narrower for it."""
    narrowest = [side.census.narrowest_arcsec or 1 for side in sides]
    still = [arcsec for place, arcsec in enumerate(narrowest) if not (mover and mover.moves[place])]
    return math.hypot(*still) or min(narrowest)


def largest_gap_yr(left: Side, right: Side) -> float | None:
    """The most years between a left and a right source, or None if a side has no epochs."""
    one, other = left.census, right.census
    if not (one.with_epoch and other.with_epoch):
        return None
    return max(one.latest_jyear - other.earliest_jyear, other.latest_jyear - one.earliest_jyear)


def require_epochs(left: Side, right: Side) -> None:
    """Refuse a catalogue that has sources but no epoch."""
    for side in (left, right):
        if side.census.rows and not side.census.with_epoch:
            raise InputError(
                f"{side.name} has no epoch, which this match needs. {side.record.remedy('--epoch X')} gives one, where "
                "X is a column or a constant such as 2016.0. Or match with `--motion ignore`."
            )


def plan_motion(
    left: Side,
    right: Side,
    mode: str,
    constants: MotionConstants | None,
    notes: Notes,
    *,
    left_leads: bool = False,
    with_parallax: bool = False,
    fits_epochs: bool = False,
) -> tuple[Mover | None, dict[str, int]]:
    """Decide how pairs meet under `--motion mode`, tell the user, and count the sources moved and broadened.

    If `left_leads`, only left sources move. If the method `fits_epochs`, sources with no epoch get an assumed one.
    The counts are of the left side, unless only the right has proper motions.
    """
    sides, gap_yr = (left, right), largest_gap_yr(left, right)
    with_motions = [place for place, side in enumerate(sides) if side.census.with_motion]
    place = 0 if left_leads or not with_motions else with_motions[0]
    mover, partner = sides[place], sides[1 - place]
    undated = [side for side in sides if side.census.with_epoch < side.census.rows]
    assumes = bool(fits_epochs and undated and with_motions and mode == "propagate")

    if not assumes and (reason := _why_still(sides, mode, constants, broadens_anyway=left_leads)):
        notes.note(f"No source was moved or broadened: {reason}.")
        if gap_yr and gap_yr > _LARGE_GAP_YR:
            notes.warn(f"The epochs differ by up to {gap_yr:.1f} years, so moving sources may be missed: {reason}.")
        if gap_yr != 0:
            for each in with_motions:
                notes.warn(f"The proper motions of {sides[each].name} went unused: {reason}.")
        return None, {"moved": 0, "broadened": 0, "left_alone": mover.census.rows}

    census, propagates = mover.census, mode == "propagate"
    moved = (census.with_motion if assumes else census.with_motion_and_epoch) * propagates
    broadens = bool(constants and gap_yr is not None)
    broadened = (census.with_epoch - census.with_motion_and_epoch * propagates) * broadens
    counts = {"moved": moved, "broadened": broadened, "left_alone": census.rows - moved - broadened}
    notes.note(
        f"{mover.name} meets {partner.name} at each candidate's epoch: {moved:,} moved by their proper motions, "
        f"{broadened:,} broadened {'for lack of one' if propagates else 'by --motion broaden'}, and "
        f"{counts['left_alone']:,} left alone for lack of {'an epoch' if broadens else 'a motion or an epoch'}."
    )
    both_move = propagates and len(with_motions) == 2 and not left_leads and census.with_motion < census.rows
    if both_move:
        notes.note(
            f"Where a source of {left.name} has no motion, a partner in {right.name} that has one moves instead."
        )
    if not assumes and (lacking := partner.census.rows - partner.census.with_epoch):
        notes.warn(f"{partner.name} has {plural(lacking, 'source')} with no epoch: nothing moves to meet those.")
    if gap_yr and left_leads and partner.census.with_motion:
        notes.warn(
            f"The proper motions of {partner.name} went unused: only {mover.name} moves. Swap them to change that."
        )
    for each in with_motions if gap_yr and mode == "broaden" else ():
        notes.warn(f"The proper motions of {sides[each].name} went unused: --motion is broaden.")

    moves = propagates and place == 0, propagates and (place == 1 or both_move)
    assumed_jyear = _middle_jyear(mover, partner) if assumes else None
    parallaxes = [
        parallax_of(side) if with_parallax and used else None for side, used in zip(sides, moves, strict=True)
    ]
    ranges = epoch_range_jyear(left, assumed_jyear), epoch_range_jyear(right, assumed_jyear)
    found = Mover(moves, place if broadens else None, constants, ranges, (parallaxes[0], parallaxes[1]), assumed_jyear)
    return found, counts


def _why_still(sides: Sequence[Side], mode: str, constants: MotionConstants | None, *, broadens_anyway: bool) -> str:
    """Why no source can be moved or broadened, or nothing if some can."""
    if mode == "ignore" or (mode == "broaden" and not constants):
        return f"--motion is {mode}"
    if lacking := {side.name: side.record.remedy("--epoch X") for side in sides if not side.census.with_epoch}:
        remedies = " or ".join(dict.fromkeys(lacking.values()))
        return f"there is no epoch for {' and '.join(lacking)} ({remedies} gives one)"
    if not (broadens_anyway or mode == "broaden" or any(side.census.with_motion for side in sides)):
        return "neither catalogue has proper motions" + (" (`--motion broaden` allows for them)" if constants else "")
    return ""


def _middle_jyear(*sides: Side) -> float:
    """The middle of the epochs of the first side that has any. If none has, only the gap matters, and any will do."""
    dated = [side.census for side in sides if side.census.with_epoch]
    return (dated[0].earliest_jyear + dated[0].latest_jyear) / 2 if dated else 2000.0


def epoch_range_jyear(side: Side, assumed_jyear: float | None = None) -> tuple[float, float]:
    """A side's earliest and latest epoch, counting the one that is assumed for its sources that have none."""
    census = side.census
    epochs = [census.earliest_jyear, census.latest_jyear, assumed_jyear if census.with_epoch < census.rows else None]
    known = [each for each in epochs if each is not None] or [2000.0]  # for an empty catalogue
    return min(known), max(known)


def parallax_of(side: Side) -> Extra | None:
    """A catalogue's parallaxes in arcsec, if it has a column of that name. With no unit, they are taken to be mas."""
    for column in side.record.columns:
        if column.name in PARALLAX_NAMES and column.type not in ("text", "boolean"):
            arcsec = _ARCSEC_PER_UNIT.get(column.unit.lower().replace(" ", ""))
            return Extra("parallax_arcsec", column, arcsec) if arcsec else None
    return None


def warn_of_parallax(connection: Connection, sides: Sequence[Side], mover: Mover | None, notes: Notes) -> None:
    """For a method that leaves parallax out: warn if any source's is larger than its partners' errors can be."""
    for side, partner in (sides, sides[::-1]) if mover else ():
        extra, least_arcsec = parallax_of(side), partner.census.narrowest_arcsec
        if not (extra and least_arcsec and partner.census.with_motion < partner.census.rows):
            continue
        if count := replace(side.selection, extras=(extra,)).count_with_parallax(connection, least_arcsec):
            notes.warn(
                f"This method leaves out parallax, which exceeds the smallest errors of {partner.name} for "
                f"{plural(count, 'source')} of {side.name}. Those may be missed. `--method counterpart` allows for it."
            )
