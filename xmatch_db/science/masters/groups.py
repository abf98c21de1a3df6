"""Graphs of detections: their order and their connected groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Array, Integers, Mask, Rows


class Pairs(NamedTuple):
    """A list of pairs of integers, held as two arrays: usually the row numbers of two detections."""

    first: Integers
    second: Integers

    @classmethod
    def joined(cls, *parts: "Pairs") -> "Pairs":
        """The pairs of all the parts, end to end. No parts give an empty list."""
        nothing = np.empty(0, np.int64)
        return cls(*(np.concatenate([nothing, *(part[end] for part in parts)]) for end in (0, 1)))

    def where(self, chosen: Mask) -> "Pairs":
        """The pairs that `chosen`, a mask over the pairs, selects."""
        return Pairs(self.first[chosen], self.second[chosen])

    def among(self, kept: Mask) -> "Pairs":
        """The pairs that have both their rows in `kept`, a mask over the rows."""
        return self.where(kept[self.first] & kept[self.second])

    def both_ways(self) -> "Pairs":
        """Every pair (a, b), and then every pair again as (b, a)."""
        return Pairs.joined(self, Pairs(self.second, self.first))

    def distinct(self) -> "Pairs":
        """Each pair once, sorted."""
        order = np.lexsort((self.second, self.first))
        first, second = self.first[order], self.second[order]
        return Pairs(first, second).where((np.diff(first, prepend=-1) != 0) | (np.diff(second, prepend=-1) != 0))


def label_keys(labels: Array) -> tuple[Array, ...]:
    """Keys for `lexsort` that put whole numbers first, by value, and then other text."""
    is_number = np.strings.isdigit(labels)
    return labels, np.where(is_number, np.strings.str_len(labels), np.iinfo(np.int32).max)


def smallest_first(rows: Rows, which: Integers | slice = slice(None)) -> Integers:
    """The order of the rows `which` that settles every tie between them: by the ellipse's area, then ObI, then id."""
    area = rows["err_ellipse_r0"][which] * rows["err_ellipse_r1"][which]
    order = np.argsort(area)
    same = np.diff(area[order]) == 0
    places = np.flatnonzero(np.r_[same, False] | np.r_[False, same])  # only these need their labels, which sort slowly
    tied = order[places]
    obi, source_id = (label_keys(rows[name][which][tied]) for name in ("obi", "source_id"))
    order[places] = tied[np.lexsort((*source_id, *obi, area[tied]))]
    return order


def components(count: int, pairs: Pairs) -> Integers:
    """The connected group of each of `count` rows, numbered from 0, in the graph whose edges are `pairs`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs.first), bool), pairs), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def members(group: Integers, wanted: Integers) -> Iterator[Integers]:
    """The rows of each wanted group, in rising order."""
    rows = np.flatnonzero(np.isin(group, wanted))
    rows = rows[np.argsort(group[rows], kind="stable")]
    starts, ends = np.searchsorted(group[rows], wanted), np.searchsorted(group[rows], wanted, "right")
    return (rows[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True))


def follow(keys: Integers, pairs: Pairs) -> Pairs:
    """Look up `keys` among the firsts of `pairs`, as an SQL join would. Each hit gives (place in `keys`, second)."""
    order = np.argsort(pairs.first, kind="stable")
    starts = np.searchsorted(pairs.first[order], keys)
    counts = np.searchsorted(pairs.first[order], keys, "right") - starts
    place = np.repeat(np.arange(len(keys)), counts)
    return Pairs(place, pairs.second[order[np.arange(len(place)) + (starts - np.cumsum(counts) + counts)[place]]])
