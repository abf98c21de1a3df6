"""The rows of a joined table, as row numbers of its parts. A number of -1 stands for no row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Integers, RowNumbers, components, renumbered


class JoinedRows(NamedTuple):
    """For each row of a joined table: its pair, and its row in each input, the left first."""

    pair: RowNumbers
    inputs: list[RowNumbers]


def joined_rows(
    first_rows: RowNumbers, pair_rows: Sequence[RowNumbers], right_counts: Sequence[int], join: str
) -> JoinedRows:
    """Lay out a join: the left rows in order, each once for each of its pairs, and then any unmatched right rows.

    Args:
        first_rows: For each left row, the row whose pairs it shares: itself, unless it is a copy of an earlier one.
        pair_rows: For each input, the row that is in each pair. The pairs are in the order of their left rows.
        right_counts: The number of rows in each right input.
        join: `left`, `inner`, `right`, `outer` or `unmatched`.
    """
    per_row = np.bincount(pair_rows[0], minlength=len(first_rows)).astype(np.int32)
    starts, pairs = (np.cumsum(per_row, dtype=np.int32) - per_row)[first_rows], per_row[first_rows]
    del per_row  # each of these arrays may take a good share of the memory
    repeats = pairs if join in ("inner", "right") else pairs == 0 if join == "unmatched" else np.maximum(pairs, 1)
    left = np.repeat(np.arange(len(first_rows), dtype=np.int32), repeats)
    starts -= np.cumsum(repeats, dtype=np.int32) - repeats
    pair = starts[left]
    del starts, repeats
    pair += np.arange(len(left), dtype=np.int32)
    pair[(pairs == 0)[left]] = -1
    columns = [pair, left, *(at(rows, pair) for rows in pair_rows[1:])]
    for side, count in enumerate(right_counts if join in ("right", "outer") else (), 1):
        is_alone = np.ones(count, bool)
        is_alone[pair_rows[side][pair_rows[side] >= 0]] = False
        alone = np.flatnonzero(is_alone).astype(np.int32)
        extra = [alone if place == 1 + side else np.full_like(alone, -1) for place in range(len(columns))]
        columns = [np.concatenate(both) for both in zip(columns, extra, strict=True)]
    return JoinedRows(columns[0], columns[1:])


def groups(count: int, one: Integers, other: Integers) -> Integers:
    """For each of `count` rows, its group, from 1 in order of occurrence: the rows that a chain of pairs joins."""
    return renumbered(components(count, one, other)) + 1


def at(values: RowNumbers, rows: RowNumbers) -> RowNumbers:
    """The values at some rows, and -1 where the row is -1."""
    return np.append(values, np.int32(-1))[rows]
