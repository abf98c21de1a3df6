"""Warning of the fields in which one prior for all the pairs cannot be trusted."""

from collections.abc import Sequence

import numpy as np

from xmatch_db.core.notes import Notes, plural, some_of
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.overlaps import FieldArea


def warn_if_unmeasured(areas: Sequence[FieldArea], pair_counts: Integers, notes: Notes) -> None:
    """Warn of fields that have pairs although one catalogue has no source in their common area."""
    empty = [
        area for area, pairs in zip(areas, pair_counts, strict=True) if pairs and not area.left_count * area.right_count
    ]
    if empty:
        notes.warn(
            f"{plural(len(empty), 'field')} had pairs, but no source of one catalogue inside the common area. "
            "The prior there counts one source, so those probabilities are rough."
        )


def warn_if_overmatched(areas: Sequence[FieldArea], probability_sums: Floats, notes: Notes) -> None:
    """Warn if the probabilities of any field add up to more matches than it can hold."""
    for area, matches in zip(areas, probability_sums, strict=True):
        if area.is_overmatched(matches):
            sources = min(area.left_count, area.right_count)
            notes.warn(
                f"The probabilities add up to {matches:,.1f} matches, where one catalogue has {sources:.3g} sources in "
                "the common area, so they are too high. Check the areas, or in a crowd use --method counterpart."
            )
            return


def warn_if_uneven(names: Sequence[bytes], contrasts: Floats, spoiled: Mask, notes: Notes) -> None:
    """Warn of the `spoiled` fields, whose crowded parts have `contrasts` times their mean density."""
    if spoiled.any():
        listed = some_of([names[place].decode() for place in np.flatnonzero(spoiled).tolist()], 5)
        where = "the field" if len(names) == 1 else f"{plural(int(spoiled.sum()), 'field')} ({listed})"
        notes.warn(
            f"The density of sources varies within {where}: crowded parts have {contrasts[spoiled].max():.1f} times "
            "the mean that the prior assumes, so probabilities there are too high. "
            "--method counterpart uses the density around each source."
        )
