"""A bounded sample of left sources, chosen by a hash of their ids, so that no batching or order changes it."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Array, Mask, Rows, concatenate, length, take


def _mixed(values: Array) -> Array:
    """64-bit integers with their bits scrambled, by the finaliser of SplitMix64."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> 31)


def hashed(ids: Array) -> Array:
    """An evenly spread 64-bit hash of each id, whether the ids are integers or bytes."""
    if ids.dtype.kind != "S":
        return _mixed(ids.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15))
    # The padding is zeros, which add nothing, so the array's width does not matter.
    letters = np.ascontiguousarray(ids).view(np.uint8).reshape(len(ids), ids.itemsize)
    total = np.zeros(len(ids), np.uint64)
    for letter, weight in zip(letters.T, hashed(np.arange(ids.itemsize)), strict=True):
        total += letter * weight
    return _mixed(total)


def is_sampled(ids: Array, halvings: int) -> Mask:
    """Which ids are in the sample that keeps one in 2^`halvings`. Each sample lies within the larger ones."""
    return hashed(ids) <= np.uint64((2**64 - 1) >> halvings)


class Sampled(NamedTuple):
    """The rows of the left sources that so many halvings keep: one set for each part, such as a right catalogue."""

    parts: Sequence[Rows]
    halvings: int = 0

    def merged(self, other: "Sampled", max_rows: int) -> "Sampled":
        """The rows of both, in the largest sample that both hold whole and that has no more than `max_rows`."""
        halvings = max(self.halvings, other.halvings)
        both = zip(self._halved(halvings).parts, other._halved(halvings).parts, strict=True)
        return Sampled([concatenate(each) for each in both], halvings)._within(max_rows)

    def finished(self, max_rows: int) -> tuple[list[Rows], int]:
        """The parts of a sample with no more than `max_rows`, sorted by `left_id` and `right_id`, and its halvings."""
        parts, halvings = self._within(max_rows)
        return [take(rows, np.lexsort((rows["right_id"], rows["left_id"]))) for rows in parts], halvings

    def _within(self, max_rows: int) -> "Sampled":
        return self if sum(map(length, self.parts)) <= max_rows else self._halved(self.halvings + 1)._within(max_rows)

    def _halved(self, halvings: int) -> "Sampled":
        if halvings == self.halvings:
            return self
        return Sampled([take(rows, is_sampled(rows["left_id"], halvings)) for rows in self.parts], halvings)


def bounded_sample(batches: Iterable[Sequence[Rows]], max_rows: int) -> tuple[list[Rows], int]:
    """The `finished` sample of some batches, each of which has one set of rows for each part."""
    return reduce(partial(Sampled.merged, max_rows=max_rows), map(Sampled, batches)).finished(max_rows)
