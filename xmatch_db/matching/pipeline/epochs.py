"""Which side of a match is carried to the other's epochs, and doing so for each pair."""

from dataclasses import dataclass, replace

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.arrays import Floats, Mask, Rows
from xmatch_db.science.epochs import MOTION_FIELDS, MotionConstants, carry
from xmatch_db.store.selection import Drift, Selection

_LARGE_GAP_YR = 5


@dataclass(frozen=True)
class Mover:
    """The side that meets each candidate at that candidate's epoch."""

    place: int  # 0 for the left
    uses_motions: bool
    constants: MotionConstants | None  # None where only positions move, and errors play no part
    partner_epochs_jyear: tuple[float, float]

    def prepared(self, place: int, selection: Selection) -> Selection:
        """The selection, with the columns that the move needs and with its drift in the search width."""
        selection = replace(selection, wanted=(*selection.wanted, "epoch_jyear"))
        if place != self.place:
            return selection
        broadening_masyr = float(self.constants.broadening_arcsec(1000)) if self.constants else 0.0
        width = replace(selection.width, drift=Drift(*self.partner_epochs_jyear, broadening_masyr))
        selection = replace(selection, wanted=selection.wanted + MOTION_FIELDS, width=width)
        return selection if self.uses_motions else selection.without_motions()

    def carried(self, rows: Rows, to_jyear: Floats) -> tuple[Rows, Mask]:
        """The rows at those epochs, and which of them moved. A pair that lacks an epoch stays as it is."""
        return carry(rows, to_jyear, self.constants)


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
    left: Side, right: Side, mode: str, constants: MotionConstants | None, notes: Notes, *, left_leads: bool = False
) -> tuple[Mover | None, dict[str, int]]:
    """The mover, and how many of its sources are moved, broadened or left alone."""
    sides, gap_yr = (left, right), largest_gap_yr(left, right)
    with_motions = [place for place, side in enumerate(sides) if side.census.with_motion]
    place = 0 if left_leads or not with_motions else with_motions[0]
    mover, partner = sides[place], sides[1 - place]

    reason = None
    if mode == "ignore" or (mode == "broaden" and not constants):
        reason = f"--motion is {mode}"
    elif gap_yr is None:
        lacking = {side.name: side.record.remedy("--epoch X") for side in sides if not side.census.with_epoch}
        remedies = " or ".join(dict.fromkeys(lacking.values()))
        reason = f"there is no epoch for {' and '.join(lacking)} ({remedies} gives one)"
    elif not (left_leads or with_motions or mode == "broaden"):
        reason = "neither catalogue has proper motions" + (" (`--motion broaden` allows for them)" if constants else "")
    if reason:
        notes.note(f"No source was moved or broadened: {reason}.")
        if gap_yr and gap_yr > _LARGE_GAP_YR:
            notes.warn(f"The epochs differ by up to {gap_yr:.1f} years, so moving sources may be missed: {reason}.")
        if gap_yr != 0:
            for each in with_motions:
                notes.warn(f"The proper motions of {sides[each].name} went unused: {reason}.")
        return None, {"moved": 0, "broadened": 0, "left_alone": mover.census.rows}

    census = mover.census
    moved = census.with_motion_and_epoch if mode == "propagate" else 0
    broadened = census.with_epoch - moved if constants else 0
    counts = {"moved": moved, "broadened": broadened, "left_alone": census.rows - moved - broadened}
    notes.note(
        f"{mover.name} meets {partner.name} at each candidate's epoch: {moved:,} moved by their proper motions, "
        f"{broadened:,} broadened {'for lack of one' if mode == 'propagate' else 'by --motion broaden'}, and "
        f"{counts['left_alone']:,} left alone for lack of {'an epoch' if constants else 'a motion or an epoch'}."
    )
    if undated := partner.census.rows - partner.census.with_epoch:
        notes.warn(f"{partner.name} has {plural(undated, 'source')} with no epoch: nothing moves to meet those.")
    if gap_yr and partner.census.with_motion:
        notes.warn(
            f"The proper motions of {partner.name} went unused: only {mover.name} moves. Swap them to change that."
        )
    if gap_yr and census.with_motion and mode == "broaden":
        notes.warn(f"The proper motions of {mover.name} went unused: --motion is broaden.")
    epochs = partner.census.earliest_jyear, partner.census.latest_jyear
    return Mover(place, mode == "propagate", constants, epochs), counts
