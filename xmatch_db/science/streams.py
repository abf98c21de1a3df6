"""Statistics of grouped values that arrive in batches. Neither the batches nor their order changes a single bit."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers

_LIMB = 2.0**28  # a batch's sum of limbs stays exact in a float, and the whole sum in an int64
_MAX_HISTOGRAM_CELLS = 1 << 20


class ExactSums:
    """A running sum for each group, in fixed point so that the order of the values cannot change it.

    `largest` is the largest magnitude of any value in each group. Values are kept to 1e-17 of that.
    """

    def __init__(self, largest: Floats) -> None:
        self._exponent = np.frexp(largest)[1]
        self._limbs = np.zeros((2, len(largest)), np.int64)

    def add(self, group: Integers, values: Floats) -> None:
        """Add each value to its group's sum, as a high and a low integer part (the limbs)."""
        fraction, whole = np.modf(np.ldexp(values, -self._exponent[group]) * _LIMB)
        for total, limb in zip(self._limbs, (whole, np.rint(fraction * _LIMB)), strict=True):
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


def largest_at_rank(
    batches: Callable[[], Iterable[tuple[Integers, Floats]]], rank: Integers, usual_range: tuple[float, float]
) -> Floats:
    """Each group's `rank`-th largest value, counting from 1, or NaN if the group has too few values.

    Each call of `batches` goes through all the groups and values again. The first pass finds the bin that holds the
    wanted value, in a histogram over `usual_range`. The second keeps that bin's values alone.
    """
    groups, (low, high) = len(rank), usual_range
    bins = max(_MAX_HISTOGRAM_CELLS // max(groups, 64), 2)

    def bin_of(values: Floats) -> Integers:
        return np.clip((high - values) * (bins / (high - low)), 0, bins - 1).astype(np.int64)

    histogram = np.zeros((groups, bins), np.int64)
    for group, values in batches():
        histogram += np.bincount(group * bins + bin_of(values), minlength=histogram.size).reshape(groups, bins)
    earlier = histogram.cumsum(1) < rank[:, None]
    chosen_bin, rank_in_bin = earlier.sum(1), rank - (histogram * earlier).sum(1)

    kept = [(np.empty(0, np.int64), np.empty(0))]
    for group, values in batches():
        inside = bin_of(values) == chosen_bin[group]
        kept.append((group[inside], values[inside]))
    group, values = map(np.concatenate, zip(*kept, strict=True))
    order, enough = np.lexsort((-values, group)), np.flatnonzero(chosen_bin < bins)
    found = np.full(groups, np.nan)
    found[enough] = values[order[np.searchsorted(group[order], enough) + rank_in_bin[enough] - 1]]
    return found
