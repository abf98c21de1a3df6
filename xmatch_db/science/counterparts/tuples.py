"""Tuples: a left source's possible counterparts, each with one candidate from each of some right catalogues."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.core.errors import LimitError
from xmatch_db.science.arrays import Floats, Integers, Rows, take
from xmatch_db.science.counterparts.joint import joint_log10_bf
from xmatch_db.science.grouped import spans, sums

_MIN_LOG10_COHESION = -6  # right sources that are this much likelier to be strangers form no tuple
_TRIED_AT_ONCE = 100_000


@dataclass(frozen=True)
class Tuples:
    """The possible counterparts of some left sources, with a row for each tuple, sorted by left source."""

    left: Integers
    members: Integers  # for each right catalogue, the row among the pairs, or -1
    log10_bf: Floats  # of the left source with all the members
    log10_members_bf: Floats  # of the members alone

    @property
    def pattern(self) -> Integers:
        """The catalogues in which each tuple has a member, as bits: 0b101 for the first and the third."""
        return (self.members >= 0) @ (1 << np.arange(self.members.shape[1]))

    def over_members(self, values: Floats, fill: float = 0.0) -> Floats:
        """Each member's entry in `values`, an array over pairs, as (tuple, catalogue). `fill` marks no member."""
        return np.where(self.members >= 0, values[self.members], fill)

    def by_pair(self, values: Floats, pairs: int) -> Floats:
        """For each of so many `pairs`, the sum of `values` over the tuples that have the pair as a member."""
        row, catalog = np.nonzero(self.members >= 0)
        return sums(self.members[row, catalog], values[row], pairs)


def form_tuples(pairs: Rows, catalogs: int, max_tuples: int, blame: Floats | None = None) -> Tuples:
    """Every tuple of each left source's candidates, except those whose members cannot be one object.

    `pairs` are sorted by `catalog` and then `left`. With several catalogues they have the columns of `joint.py`.
    Tuples of several members multiply, so `max_tuples` bounds those tried for one source, and those kept in all.
    Beyond it, `LimitError` is raised.
    """
    left, count = pairs["left"], len(pairs["left"])
    members = np.full((count, catalogs), -1)
    members[np.arange(count), pairs["catalog"]] = np.arange(count)
    found = [(left, members, pairs["log10_bf"], np.zeros(count))]
    joint = 0
    for catalog in range(1, catalogs):
        rows = np.flatnonzero(pairs["catalog"] == catalog)
        for its_left, shorter, *_ in list(found):
            first, last = (np.searchsorted(left[rows], its_left, side) for side in ("left", "right"))
            tried = np.where((shorter[:, catalog:] < 0).all(1), last - first, 0)
            if (most := sums(its_left, tried).max(initial=0)) > max_tuples:
                raise _too_many(f"One left source has {most:,.0f} combinations of candidates, more", max_tuples, "")
            batch = np.cumsum(tried) // _TRIED_AT_ONCE
            for part in np.split(np.arange(len(tried)), np.flatnonzero(np.diff(batch)) + 1):
                place, added = spans(first[part], tried[part])
                if len(place):
                    longer = shorter[part[place]]
                    longer[:, catalog] = rows[added]
                    found.append(_cohesive(pairs, longer, blame))
                    joint += len(found[-1][0])
                if joint > max_tuples:
                    cause = "The candidates that are weighed together form more tuples"
                    raise _too_many(cause, max_tuples, "lower --tile-rows and `--set fit_pairs`, ")
    left, members, log10_bf, log10_members_bf = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((*members.T, left)) if catalogs > 1 else slice(None)
    return Tuples(left[order], members[order], log10_bf[order], log10_members_bf[order])


def _too_many(cause: str, max_tuples: int, remedy: str) -> LimitError:
    return LimitError(
        f"{cause} than the limit of {max_tuples:,}. Check the units and levels of the errors, match fewer catalogues "
        f"at once, {remedy}or raise `--set max_tuples`."
    )


def _cohesive(pairs: Rows, members: Integers, blame: Floats | None) -> tuple[Integers, Integers, Floats, Floats]:
    """The four columns of `Tuples`, for the rows of `members` whose right sources could be one object.

    Every row must have the same number of members.
    """
    rows = members[members >= 0].reshape(len(members), -1)
    log10_bf, log10_members_bf = joint_log10_bf(take(pairs, rows), blame)
    sky_counts = pairs["log10_sky_count"][rows]
    kept = log10_members_bf - sky_counts.sum(1) + sky_counts.min(1) > _MIN_LOG10_COHESION
    return pairs["left"][rows[kept, 0]], members[kept], log10_bf[kept], log10_members_bf[kept]
