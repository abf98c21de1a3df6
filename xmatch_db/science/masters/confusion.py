"""Setting aside the confused detections (step 7). Rows are in `smallest_first` order, and ObIs are numbered."""

import numpy as np

from xmatch_db.science.arrays import Integers, Mask, ranks
from xmatch_db.science.masters.groups import Pairs, components, members


def confused(obi: Integers, overlaps: Pairs) -> Mask:
    """Which detections are confused (class C). `overlaps` holds each overlapping pair of different ObIs once.

    A confused detection overlaps two detections of one ObI (step 7a), or is a blend (step 7b).
    """
    aside = _repeats_an_obi(*_seen_from_both(obi, overlaps), len(obi))
    aside |= _blends(obi, overlaps.among(~aside))
    return aside & ~_taken_back(aside, overlaps)


def _seen_from_both(obi: Integers, overlaps: Pairs) -> tuple[Integers, Integers]:
    detection, partner = overlaps.both_ways()
    return detection, obi[partner]


def _repeats_an_obi(owner: Integers, obi: Integers, owners: int) -> Mask:
    """Which owners, such as detections or groups, are listed twice with one ObI."""
    width = obi.max(initial=0) + 1
    keys = np.sort(owner * width + obi)
    return np.bincount(keys[1:][keys[1:] == keys[:-1]] // width, minlength=owners) > 0


def _blends(obi: Integers, overlaps: Pairs) -> Mask:
    """Which detections are blends (step 7b). Only a group that holds two detections of one ObI can have any.

    A blend overlaps two detections that do not overlap each other, and that with their partners hold two of one ObI.
    """
    group, blend = components(len(obi), overlaps), np.zeros(len(obi), bool)
    suspects = np.flatnonzero(_repeats_an_obi(group, obi, len(obi)))
    for rows, edges in zip(members(group, suspects), members(group[overlaps.first], suspects), strict=True):
        inside = Pairs(*(np.searchsorted(rows, ends[edges]) for ends in overlaps))
        blend[rows] = _blends_of_group(ranks(obi[rows]), inside.both_ways())
    return blend


def _blends_of_group(obi: Integers, overlaps: Pairs) -> Mask:
    # After step 7a a detection has at most one partner in each ObI. In its own ObI, it is its own partner.
    partner = np.full((len(obi), obi.max() + 1), -1, np.int32)
    partner[overlaps.first, obi[overlaps.second]] = overlaps.second
    partner[np.arange(len(obi)), obi] = np.arange(len(obi))
    blend = np.zeros(len(obi), bool)
    # Setting a blend aside never makes a new blend, so one pass from the largest finds them in the right order.
    for a in reversed(range(len(obi))):
        near = partner[a][(partner[a] >= 0) & (partner[a] != a)]
        b, c = np.nonzero(partner[near][:, obi[near]] != near)  # the pairs of a's partners that do not overlap
        with_b, with_c = partner[near[b]], partner[near[c]]
        if ((with_b != with_c) & (with_b >= 0) & (with_c >= 0)).any():
            blend[a] = True
            partner[near, obi[a]] = -1
    return blend


def _taken_back(aside: Mask, overlaps: Pairs) -> Mask:
    """Which detections that were set aside as confused come back, so that no source vanishes from the list.

    From the smallest up, a C that overlaps only other Cs is a C no more.
    """
    detection, partner = overlaps.both_ways()
    stranded = aside & (np.bincount(detection[~aside[partner]], minlength=len(aside)) == 0)
    back, candidates = np.zeros(len(aside), bool), np.flatnonzero(stranded)
    for row, edges in zip(candidates, members(detection, candidates), strict=True):
        back[row] = not back[partner[edges]].any()
    return back
