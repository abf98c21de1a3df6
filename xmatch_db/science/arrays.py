"""Array types, rows held as a dictionary of columns, and operations on grouped rows.

A `group` array gives each row's group as a number from 0 up.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
RowNumbers = NDArray[np.int32]  # where there is one for each row of a whole input; -1 stands for no row
Mask = NDArray[np.bool_]

Rows = dict[str, Array]
"""Columns of one length. A missing number is NaN; text is UTF-8 bytes, and empty when missing."""


def length(rows: Rows) -> int:
    """The number of rows, which is the length of any one column."""
    return len(next(iter(rows.values())))


def take(rows: Rows, which: Array | slice) -> Rows:
    """The rows that `which` selects from every column: by row numbers, a mask or a slice."""
    if len(rows) > 1 and isinstance(which, np.ndarray) and which.dtype == bool and which.shape == (length(rows),):
        which = np.flatnonzero(which)  # once, and not for each column
    return {name: values[which] for name, values in rows.items()}


def concatenate(parts: Sequence[Rows]) -> Rows:
    """The rows of all the parts, end to end, with the columns of the first part."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def ranks(ids: Array) -> Integers:
    """Each id's place among the distinct ids in sorted order: [30, 10, 30] gives [1, 0, 1]."""
    return np.unique(ids, return_inverse=True)[1].astype(np.int64, copy=False)


def first_of_each(group: Integers, *keys: Array) -> Integers:
    """For each group in rising order, the number of its row that sorts first by `keys`, or else comes first."""
    order = np.lexsort((*reversed(keys), group))
    return order[np.diff(group[order], prepend=-1) != 0]


def group_sizes(group: Integers) -> Integers:
    """For each row, how many rows its group has."""
    return np.bincount(group)[group]


def in_group_with(group: Integers, chosen: Mask) -> Mask:
    """For each row, whether its group holds a chosen row."""
    has_chosen = np.zeros(group.max(initial=-1) + 1, bool)
    has_chosen[group[chosen]] = True
    return has_chosen[group]


def renumbered(group: Integers) -> Integers:
    """Each row's group, numbered again in the same order but without gaps: [0, 5, 5] gives [0, 1, 1]."""
    return (np.cumsum(np.bincount(group) > 0) - 1)[group]


def connected_to(left: Integers, right: Integers, chosen: Mask) -> Mask:
    """Which pairs are chosen, or joined to a chosen pair by a chain of shared left or right sources."""
    while True:
        reached = in_group_with(right, in_group_with(left, chosen))
        if reached.sum() == chosen.sum():
            return chosen
        chosen = reached


def components(count: int, one: Integers, other: Integers) -> Integers:
    """For each of `count` rows, the first row that a chain of the pairs (`one`, `other`) joins it to."""
    first = np.arange(count)
    while len(one):
        np.minimum.at(first, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(first, onward := first[first]):
            first = onward
        one, other = first[one], first[other]
        one, other = one[one != other], other[one != other]
    return first
