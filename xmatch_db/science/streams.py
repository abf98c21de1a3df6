"""Statistics of grouped values that arrive in batches. Neither the batches nor their order changes a single bit."""

import operator
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial, reduce
from itertools import starmap
from typing import Any, Protocol, TypeVar

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers, Mask

_LIMB = 2.0**28  # a batch's sum of limbs stays exact in a float, and the whole sum in an int64
_MAX_HISTOGRAM_CELLS = 1 << 20

Total = TypeVar("Total")


class Stream(Protocol):
    """Values, each with the number of its group, in batches that may be far apart."""

    def total(self, of_batch: Callable[[Integers, Floats], Total], add: Callable[[Total, Total], Total]) -> Total:
        """What `of_batch` gives for each batch, added up in any order. Both functions must pickle."""


@dataclass(frozen=True)
class Listed:
    """A `Stream` of one or more batches that are in memory."""

    batches: Sequence[tuple[Integers, Floats]]

    def total(self, of_batch: Callable[[Integers, Floats], Total], add: Callable[[Total, Total], Total]) -> Total:
        """What `of_batch` gives for each batch, added up."""
        return reduce(add, starmap(of_batch, self.batches))


@dataclass(frozen=True)
class Filtered:
    """A `Stream` of those values of another that a function `keeps`."""

    stream: Stream
    keeps: Callable[[Floats], Mask]

    def total(self, of_batch: Callable[[Integers, Floats], Total], add: Callable[[Total, Total], Total]) -> Total:
        """What `of_batch` gives for the kept values of each batch, added up."""
        return self.stream.total(partial(_of_kept, of_batch, self.keeps), add)


def _of_kept(
    of_batch: Callable[[Integers, Floats], Total], keeps: Callable[[Floats], Mask], group: Integers, values: Floats
) -> Total:
    kept = keeps(values)
    return of_batch(group[kept], values[kept])


class ExactSums:
    """A running sum for each group, in fixed point so that the order of the values cannot change it.

    `largest` is the largest magnitude of any value in each group. Values are kept to 1e-17 of that.
    """

    def __init__(self, largest: Floats) -> None:
        self._exponent = np.frexp(largest)[1]
        self._limbs = np.zeros((2, len(largest)), np.int64)

    def add(self, group: Integers, values: Floats) -> None:
        """Add each value to its group's sum, as a high and a low integer part (the limbs)."""
        scaled = np.ldexp(values, -self._exponent[group]) * _LIMB
        whole = np.trunc(scaled)
        for total, limb in zip(self._limbs, (whole, np.rint((scaled - whole) * _LIMB)), strict=True):
            total += np.bincount(group, limb, len(total)).astype(np.int64)

    def __add__(self, other: "ExactSums") -> "ExactSums":
        """The sums of the values of both, which must have been made with the same `largest`."""
        both = copy(self)
        both._limbs = self._limbs + other._limbs
        return both

    def __sub__(self, other: "ExactSums") -> "ExactSums":
        """The sums without the values of `other`, which must be among them."""
        rest = copy(self)
        rest._limbs = self._limbs - other._limbs
        return rest

    @property
    def totals(self) -> Floats:
        """Each group's sum so far, as a float."""
        return np.ldexp((self._limbs[0] + self._limbs[1] / _LIMB) / _LIMB, self._exponent)


@dataclass(frozen=True)
class KeyedCounts:
    """A whole number for each of some distinct keys. Any other key has 0."""

    keys: Array
    counts: Integers

    def __add__(self, other: "KeyedCounts") -> "KeyedCounts":
        keys, place = np.unique(np.concatenate([self.keys, other.keys]), return_inverse=True)
        counts = np.zeros(len(keys), np.int64)
        np.add.at(counts, place, np.concatenate([self.counts, other.counts]))
        return KeyedCounts(keys[counts != 0], counts[counts != 0])

    def __sub__(self, other: "KeyedCounts") -> "KeyedCounts":
        return self + KeyedCounts(other.keys, -other.counts)

    def of(self, keys: Array) -> "KeyedCounts":
        """The counts of just these keys."""
        kept = np.isin(self.keys, keys)
        return KeyedCounts(self.keys[kept], self.counts[kept])

    def as_dict(self) -> dict[Any, int]:
        """Each key's count."""
        return dict(zip(self.keys.tolist(), self.counts.tolist(), strict=True))


def counts_and_largest(stream: Stream, groups: int) -> tuple[Integers, Floats]:
    """How many values each group has, and the largest of them, or -1e300 if it has none."""
    return stream.total(partial(_counts_and_largest, groups), _add_counts_and_largest)


def _counts_and_largest(groups: int, group: Integers, values: Floats) -> tuple[Integers, Floats]:
    largest = np.full(groups, -1e300)
    np.maximum.at(largest, group, values)
    return np.bincount(group, minlength=groups), largest


def _add_counts_and_largest(one: tuple[Integers, Floats], other: tuple[Integers, Floats]) -> tuple[Integers, Floats]:
    return one[0] + other[0], np.maximum(one[1], other[1])


@dataclass(frozen=True)
class _Bins:
    """A histogram's bins for each of some groups, from the largest values to the smallest."""

    groups: int
    count: int
    low: float
    high: float

    def _of(self, values: Floats) -> Integers:
        scaled = (self.high - values) * (self.count / (self.high - self.low))
        return np.clip(scaled, 0, self.count - 1).astype(np.int64)

    def histogram(self, group: Integers, values: Floats) -> Integers:
        return np.bincount(group * self.count + self._of(values), minlength=self.groups * self.count)

    def inside(self, chosen: Integers, group: Integers, values: Floats) -> list[tuple[Integers, Floats]]:
        kept = self._of(values) == chosen[group]
        return [(group[kept], values[kept])]


def largest_at_rank(stream: Stream, rank: Integers, usual_range: tuple[float, float]) -> Floats:
    """Each group's `rank`-th largest value, counting from 1, or NaN if the group has too few values.

    A first pass finds the bin that holds the wanted value, in a histogram over `usual_range`. A second keeps that
    bin's values alone.
    """
    groups = len(rank)
    bins = _Bins(groups, max(_MAX_HISTOGRAM_CELLS // max(groups, 64), 2), *usual_range)
    histogram = stream.total(bins.histogram, operator.add).reshape(groups, bins.count)
    earlier = histogram.cumsum(1) < rank[:, None]
    chosen_bin, rank_in_bin = earlier.sum(1), rank - (histogram * earlier).sum(1)

    kept = stream.total(partial(bins.inside, chosen_bin), operator.add)
    group, values = map(np.concatenate, zip(*kept, strict=True))
    order, enough = np.lexsort((-values, group)), np.flatnonzero(chosen_bin < bins.count)
    found = np.full(groups, np.nan)
    found[enough] = values[order[np.searchsorted(group[order], enough) + rank_in_bin[enough] - 1]]
    return found
