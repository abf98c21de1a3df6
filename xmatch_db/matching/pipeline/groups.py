"""Gathering scored pairs into whole groups of rivals, although a group can reach across tiles.

A *strip* is a run of neighbouring tiles that one worker sweeps from south to north. Its *seam* is the groups that other
strips may add to. The seams of all the strips are swept last, as one more strip.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from xmatch_db.core.errors import LimitError
from xmatch_db.science.arrays import Integers, Rows, concatenate, connected_to, length, ranks, renumbered, take
from xmatch_db.store.run_tiles import StoredTile

MAX_GROUP_PAIRS = 20_000_000  # carried from one tile to the next, at some hundreds of bytes each

Grouping = Literal["chained", "by_left", "none"]
"""Which pairs are settled together: all that a chain of shared sources joins, each left source's, or none.

In a crowd one chain can join all the pairs, so a method should ask for no more than it needs.
"""


@dataclass(frozen=True)
class Strip:
    """Neighbouring tiles, and the declinations beyond which a source may also be in another tile."""

    tiles: Sequence[StoredTile]
    frontiers_deg: Sequence[float]  # for each tile: the southernmost source of all later tiles, in any strip
    floor_deg: float  # the northernmost source of all earlier strips


def strips(tiles: Sequence[StoredTile], count: int = 1) -> list[Strip]:
    """Divide a run's tiles, which are in order from south to north, into at most `count` strips."""
    frontiers_deg = np.minimum.accumulate([np.inf, *(tile.lowest_dec_deg for tile in tiles[:0:-1])])[::-1].tolist()
    floors_deg = np.maximum.accumulate([-np.inf, *(tile.highest_dec_deg for tile in tiles)]).tolist()
    step = -(-len(tiles) // count)
    return [
        Strip(tiles[first : first + step], frontiers_deg[first : first + step], floors_deg[first])
        for first in range(0, len(tiles), step)
    ]


class Sweep:
    """One pass over a strip. When it is over, `seam` has the rows that it could not settle."""

    def __init__(self, strip: Strip, grouping: Grouping) -> None:
        self._strip, self._grouping = strip, grouping
        self.seam: list[Rows] = []

    def groups(self, loaded: Iterable[list[Rows]]) -> Iterator[list[Rows]]:
        """For the parts of each of the strip's tiles in turn, the parts of the groups that are whole by then.

        Unless the grouping is "none", rows are in id order, and gain `left` and `right`. These number the batch's
        sources in id order without gaps; `left` does so over all the parts.
        """
        for parts, frontier_deg in zip(loaded, self._strip.frontiers_deg, strict=True):
            if self._grouping == "none":
                yield parts
                continue
            if self.seam:
                parts = [concatenate(both) for both in zip(self.seam, parts, strict=True)]
            whole, self.seam = _split(parts, self._strip.floor_deg, frontier_deg, self._grouping == "chained")
            if sum(map(length, self.seam)) > MAX_GROUP_PAIRS:
                raise LimitError(
                    f"Near Dec {max(rows['left_dec_deg'].max(initial=-90) for rows in self.seam):.3f}, shared sources "
                    f"chain together more than the limit of {MAX_GROUP_PAIRS:,} candidate pairs. Check the units and "
                    "levels of the errors, or the radius."
                )
            yield whole


def as_whole(parts: list[Rows], grouping: Grouping) -> list[Rows]:
    """Parts that hold only whole groups, as a `Sweep` would give them."""
    return parts if grouping == "none" else _split(parts, -np.inf, np.inf, chained=False)[0]


def numbered(parts: Sequence[Rows]) -> tuple[Integers, Integers]:
    """For the rows of all the parts, end to end: a number for each left source, and one for each right source."""
    starts = np.cumsum([0, *map(length, parts)])
    right = [
        start + (ranks(rows["right_id"]) if "right_id" in rows else np.arange(length(rows)))
        for start, rows in zip(starts, parts, strict=False)
    ]
    return ranks(np.concatenate([rows["left_id"] for rows in parts])), np.concatenate(right)


def _split(parts: list[Rows], floor_deg: float, frontier_deg: float, chained: bool) -> tuple[list[Rows], list[Rows]]:
    """The groups that lie wholly between the floor and the frontier, which no other tile can add to, and the others."""
    starts, (left, right) = np.cumsum([0, *map(length, parts)]), numbered(parts)
    ends_deg = [(rows["left_dec_deg"], rows.get("right_dec_deg", rows["left_dec_deg"])) for rows in parts]
    outside = [(np.maximum(*ends) >= frontier_deg) | (np.minimum(*ends) <= floor_deg) for ends in ends_deg]
    open_ended = connected_to(left, right if chained else left, np.concatenate(outside))
    left[~open_ended] = renumbered(left[~open_ended])

    whole, waiting = [], []
    for start, end, rows in zip(starts, starts[1:], parts, strict=False):
        here, there = left[start:end], right[start:end] - start
        closed = np.flatnonzero(~open_ended[start:end])
        closed = closed[np.argsort(here[closed] * (end - start) + there[closed])]
        whole.append(take(rows, closed) | {"left": here[closed], "right": renumbered(there[closed])})
        waiting.append(take(rows, open_ended[start:end]))
    return whole, waiting
