"""Choosing among the pairs within a radius. Sources are numbered in id order, and ties go to the smaller ids."""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask, first_of_each, group_sizes

# Separations are good to about 1e-10″. Rounding stops that noise from deciding between mirror images.
_TIE_DECIMALS = 7


def agree(one: Floats, other: Floats, tolerance: float) -> Mask:
    """Which pairs of values differ by the tolerance at most. A missing or infinite value agrees with none.

    The values' own rounding is allowed for, so that 0.3 and 0.4 agree within 0.1.
    """
    one, other = (np.where(np.isfinite(each), each, np.nan) for each in (one, other))
    return np.abs(one - other) <= tolerance + 2 * np.spacing(np.maximum(np.abs(one), np.abs(other)))


def best(left: Integers, right: Integers, separation_arcsec: Floats) -> Integers:
    """The rows that give each left source its nearest right source."""
    return first_of_each(left, separation_arcsec.round(_TIE_DECIMALS), right)


def closest(left: Integers, right: Integers, separation_arcsec: Floats, count: int) -> Integers:
    """The rows that give each left source its `count` nearest right sources, nearest first."""
    order = np.lexsort((right, separation_arcsec.round(_TIE_DECIMALS), left))
    return order[np.arange(len(order)) - np.searchsorted(left[order], left[order]) < count]


def unique(left: Integers, right: Integers, separation_arcsec: Floats) -> Integers:
    """The rows of a one-to-one match: pairs are taken from the closest up, unless one of their sources is used."""
    chosen = (group_sizes(left) == 1) & (group_sizes(right) == 1)
    contested = np.flatnonzero(~chosen)
    order = contested[
        np.lexsort((right[contested], left[contested], separation_arcsec[contested].round(_TIE_DECIMALS)))
    ]
    left_used, right_used = bytearray(left.max(initial=0) + 1), bytearray(right.max(initial=0) + 1)
    for row, one, other in zip(order, left[order], right[order], strict=True):
        if not (left_used[one] or right_used[other]):
            chosen[row] = left_used[one] = right_used[other] = True
    return np.flatnonzero(chosen)
