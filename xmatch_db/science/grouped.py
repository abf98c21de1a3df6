"""Sums and ranges over grouped rows."""

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers


def sums(group: Integers, values: Array, groups: int = 0) -> Floats:
    """The sum of `values` in each group, for at least `groups` groups, numbered from 0.

    Each group's values are added in their own order, so other groups change no bit of its sum.
    """
    return np.asarray(np.bincount(group, values, groups), np.float64)


def spans(first: Integers, count: Integers) -> tuple[Integers, Integers]:
    """Expand ranges of `count` integers from `first`: for each integer, the place of its range, and the integer.

    For example, first = [5, 20] and count = [2, 1] give [0, 0, 1] and [5, 6, 20].
    """
    place = np.repeat(np.arange(len(first)), count)
    return place, np.arange(len(place)) + (first - np.cumsum(count) + count)[place]


def falling_steps(totals: Array, parts: Floats) -> Integers:
    """Number the steps into which neighbouring bins must be pooled, so that parts over totals only falls."""
    steps: list[tuple[float, float, int]] = []
    for total, part in zip(totals.tolist(), parts.tolist(), strict=True):
        bins = 1
        while steps and part * steps[-1][0] >= steps[-1][1] * total:
            below = steps.pop()
            total, part, bins = total + below[0], part + below[1], bins + below[2]
        steps.append((total, part, bins))
    return np.repeat(np.arange(len(steps)), [bins for *_, bins in steps])
