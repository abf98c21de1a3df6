"""Dividing too-hard groups into masters, by the odds that two parts are one source.

A *part* is one or more detections of a group that are taken to be one source.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from xmatch_db.core.errors import LimitError
from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.bayes import pair_log10_bf
from xmatch_db.science.masters import positions
from xmatch_db.science.pairs import Agreement
from xmatch_db.science.sphere import SKY_DEG2

MAX_GROUP = 3000  # dividing takes memory as its square, and time as its cube
_CELLS_AT_ONCE = 250_000  # keeps the odds matrices in cache


def log10_odds(one: Floats, other: Floats, density_deg2: float) -> Floats:
    """log10 of the odds that two parts, of n and m detections, are one source: B Γ(n + m) / (Γ(n) Γ(m)) / N.

    B is the Bayes factor of their mean positions, and N the whole-sky count at `density_deg2`. Each part is given as
    `parts` gives it, or as a sum of those. The Γ term is the prior that a source seen often is seen again. Without it,
    such a source splits into several.
    """
    from scipy.special import gammaln

    (east1, north1, covariance1), (east2, north2, covariance2) = positions.solve(one[1:]), positions.solve(other[1:])
    total, east, north = covariance1 + covariance2, east2 - east1, north2 - north1
    pull_east, pull_north = total.inverse().times(east, north)
    pair = Agreement(east * pull_east + north * pull_north, np.sqrt(total.determinant), np.full(1, np.nan))
    repeats = gammaln(one[0] + other[0]) - gammaln(one[0]) - gammaln(other[0])
    return pair_log10_bf(pair) + repeats / math.log(10) - math.log10(density_deg2 * SKY_DEG2)


def parts(rows: Rows, which: Integers) -> Floats:
    """The rows `which` as parts of one detection each, shaped (6, *which.shape), so that adding parts joins them.

    The six terms are a count of 1, then those of `positions.information`. A group runs along the last axis of `which`.
    """
    return np.concatenate([np.ones((1, *which.shape)), positions.information(rows, which, which[..., :1])])


def divide(rows: Rows, obi: Integers, groups: Iterable[Integers], density_deg2: float) -> Integers:
    """Divide each of the `groups` into parts, and give for each row the first row of its part.

    Rows outside `groups` stand alone. Two detections of one ObI never share a part.
    """
    leader = np.arange(len(obi))
    by_size = defaultdict(list)
    for group in groups:
        if len(group) > MAX_GROUP:
            raise LimitError(
                f"The detections near RA {rows['ra_deg'][group[0]]:.4f}, Dec {rows['dec_deg'][group[0]]:.4f} form one "
                f"too-hard group of {len(group):,}, and the limit is {MAX_GROUP:,}. Check that their errors are in "
                "arcsec, and the list's fudge factor."
            )
        by_size[len(group)].append(group)
    for size, alike in by_size.items():
        step = max(_CELLS_AT_ONCE // size**2, 1)
        for start in range(0, len(alike), step):
            which = np.array(alike[start : start + step])
            leader[which] = np.take_along_axis(which, join(parts(rows, which), obi[which], density_deg2), 1)
    return leader


def join(part: Floats, obi: Integers, density_deg2: float) -> Integers:
    """Join the best two parts while their odds exceed 1, in many groups of one size at once.

    `part` is [term, group, part], and `obi` is [group, part]. Gives for each part the first one that it is joined to.
    """
    groups, size = obi.shape
    leader = np.tile(np.arange(size), (groups, 1))
    odds = log10_odds(part[..., None], part[..., None, :], density_deg2)
    odds[obi[..., None] == obi[..., None, :]] = -np.inf  # barred: one ObI in both, or a part already joined to another
    while True:
        flat = odds.reshape(groups, -1)
        best = flat.argmax(1)
        g = np.flatnonzero(flat[np.arange(groups), best] > 0)
        if not len(g):
            return leader
        kept, gone = np.sort(np.divmod(best[g], size), axis=0)
        part[:, g, kept] += part[:, g, gone]
        leader[g] = np.where(leader[g] == gone[:, None], kept[:, None], leader[g])
        barred = np.isneginf(odds[g, kept]) | np.isneginf(odds[g, gone])
        fresh = np.where(barred, -np.inf, log10_odds(part[:, g, kept, None], part[:, g], density_deg2))
        odds[g, kept], odds[g, :, kept] = fresh, fresh
        odds[g, gone], odds[g, :, gone] = -np.inf, -np.inf
