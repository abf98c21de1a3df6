"""Choosing among the pairs within a radius. Sources are numbered in id order, and ties go to the smaller ids."""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, first_of_each, group_sizes

# Separations are good to about 1e-10″. Rounding stops that noise from deciding between mirror images.
_TIE_DECIMALS = 7


def best(left: Integers, right: Integers, separation_arcsec: Floats) -> Integers:
    """The rows that give each left source its nearest right source."""
    return first_of_each(left, separation_arcsec.round(_TIE_DECIMALS), right)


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
