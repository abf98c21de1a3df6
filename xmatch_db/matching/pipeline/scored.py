"""A run's scored pairs, read back a tile at a time so that no process holds them all."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from xmatch_db.core.errors import DatabaseError, LimitError
from xmatch_db.core.notes import Notes
from xmatch_db.science.arrays import Rows, concatenate, connected_to, length, ranks, renumbered, take
from xmatch_db.store import run_tiles
from xmatch_db.store.server import Connection

MAX_GROUP_PAIRS = 20_000_000  # carried from one tile to the next, at some hundreds of bytes each
_CACHE_BYTES = 20_000_000  # an iteration reads the same few columns again and again


class Scored:
    """The scored rows of all of a run's tiles. Each tile has the same parts, as its scorer gave them."""

    def __init__(self, connection: Connection, run_id: int, keys: Sequence[str], notes: Notes) -> None:
        """`keys` are those of the tiles, from south to north."""
        stored = run_tiles.finished(connection, run_id)
        if not stored.keys() >= set(keys):
            raise DatabaseError("Some of this run's finished tiles are gone from xmatch.run_tiles. Run it again.")
        self._connection, self._run_id, self._notes = connection, run_id, notes
        self._tiles = [stored[key] for key in keys]
        self._cache: dict[object, Rows] = {}
        self._cached_bytes = 0

    def batches(self, *columns: str, part: int = 0) -> Iterator[Rows]:
        """Some columns of all the rows of one part, in no useful order."""
        for tile in self._tiles:
            key = tile.key, columns, part
            rows = self._cache.get(key) or run_tiles.load(self._connection, self._run_id, tile, columns)[part]
            if key not in self._cache and self._cached_bytes < _CACHE_BYTES:
                self._cache[key] = rows
                self._cached_bytes += sum(values.nbytes for values in rows.values())
            yield dict(rows)

    def groups(self, only: Collection[str] | None = None, *, chained: bool = True) -> Iterator[list[Rows]]:
        """Every part's rows, in batches that keep together all the pairs that a chain of shared sources joins.

        Rows are in id order. They gain `left` and `right`, which number the batch's sources in id order without gaps;
        `left` does so over all the parts. Without `chained`, just each left source's pairs stay together: in a crowd,
        one chain can join all the pairs. `only` names the columns to read, beside the ids.
        """
        wanted = None if only is None else {*only, "left_id", "right_id", "left_dec_deg", "right_dec_deg"}
        lowest = [tile.lowest_dec_deg for tile in self._tiles[1:]] + [np.inf]
        lowest_to_come = np.minimum.accumulate(lowest[::-1])[::-1]
        waiting: list[Rows] = []
        for done, (tile, frontier_deg) in enumerate(zip(self._tiles, lowest_to_come, strict=True)):
            self._notes.progress("Settling", done, len(self._tiles))
            parts = run_tiles.load(self._connection, self._run_id, tile, wanted)
            if waiting:
                parts = [concatenate(both) for both in zip(waiting, parts, strict=True)]
            whole, waiting = _split(parts, frontier_deg, chained)
            if sum(map(length, waiting)) > MAX_GROUP_PAIRS:
                raise LimitError(
                    f"Near Dec {frontier_deg:.3f}, shared sources chain together more than the limit of "
                    f"{MAX_GROUP_PAIRS:,} candidate pairs. Check the units and levels of the errors, or the radius."
                )
            yield whole


def _split(parts: list[Rows], frontier_deg: float, chained: bool) -> tuple[list[Rows], list[Rows]]:
    """The groups that lie wholly south of the frontier, which no later tile can add to, and the others."""
    starts = np.cumsum([0, *map(length, parts)])
    left = ranks(np.concatenate([rows["left_id"] for rows in parts]))
    right = np.concatenate(
        [
            start + (ranks(rows["right_id"]) if "right_id" in rows else np.arange(length(rows)))
            for start, rows in zip(starts, parts, strict=False)
        ]
    )
    north = [np.maximum(rows["left_dec_deg"], rows.get("right_dec_deg", -90)) >= frontier_deg for rows in parts]
    open_ended = connected_to(left, right if chained else left, np.concatenate(north))
    left[~open_ended] = renumbered(left[~open_ended])

    whole, waiting = [], []
    for start, end, rows in zip(starts, starts[1:], parts, strict=False):
        here, there = left[start:end], right[start:end] - start
        closed = np.flatnonzero(~open_ended[start:end])
        closed = closed[np.argsort(here[closed] * (end - start) + there[closed])]
        whole.append(take(rows, closed) | {"left": here[closed], "right": renumbered(there[closed])})
        waiting.append(take(rows, open_ended[start:end]))
    return whole, waiting
