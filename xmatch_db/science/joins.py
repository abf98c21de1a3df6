"""The rows of a joined table, as row numbers of its parts. A number of -1 stands for no row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Integers, components, renumbered


class JoinedRows(NamedTuple):
    """For each row of a joined table: its pair, and its row in each input, the left first."""

    pair: Integers
    inputs: list[Integers]


def joined_rows(
    first_rows: Integers, pair_rows: Sequence[Integers], right_counts: Sequence[int], join: str
) -> JoinedRows:
    """Lay out a join: the left rows in order, each once for each of its pairs, and then any unmatched right rows.

    Args:
        first_rows: For each left row, the row whose pairs it shares: itself, unless it is a copy of an earlier one.
        pair_rows: For each input, the row that is in each pair. One left row's pairs keep the order that they have.
        right_counts: The number of rows in each right input.
        join: `left`, `inner`, `right`, `outer` or `unmatched`.
    """
    order = np.argsort(pair_rows[0], kind="stable")
    per_row = np.bincount(pair_rows[0], minlength=len(first_rows))
    starts, pairs = (np.cumsum(per_row) - per_row)[first_rows], per_row[first_rows]
    repeats = {"inner": pairs, "right": pairs, "unmatched": pairs == 0}.get(join, np.maximum(pairs, 1)).astype(np.int64)
    left = np.repeat(np.arange(len(first_rows)), repeats)
    place = starts[left] + np.arange(len(left)) - (np.cumsum(repeats) - repeats)[left]
    pair = _at(order, np.where(pairs[left] > 0, place, -1))
    columns = [pair, left, *(_at(rows, pair) for rows in pair_rows[1:])]
    for side, count in enumerate(right_counts if join in ("right", "outer") else (), 1):
        alone = np.setdiff1d(np.arange(count), pair_rows[side])
        extra = [alone if at == 1 + side else np.full(len(alone), -1) for at in range(len(columns))]
        columns = [np.concatenate(both) for both in zip(columns, extra, strict=True)]
    return JoinedRows(columns[0], columns[1:])


def groups(count: int, one: Integers, other: Integers) -> Integers:
    """For each of `count` rows, its group, from 1 in order of occurrence: the rows that a chain of pairs joins."""
    return renumbered(components(count, one, other)) + 1


def _at(values: Integers, places: Integers) -> Integers:
    return np.append(values, -1)[places]
