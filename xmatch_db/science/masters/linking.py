"""From overlaps to classes and masters (steps 3 to 9). Rows are in `smallest_first` order."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Array, Integers, Mask, Rows, first_of_each, ranks, take
from xmatch_db.science.masters import odds
from xmatch_db.science.masters.confusion import confused
from xmatch_db.science.masters.fingerprints import fingerprints
from xmatch_db.science.masters.groups import Pairs, components, follow, members
from xmatch_db.science.masters.lone_stars import LoneStars
from xmatch_db.science.masters.overlap import GEOMETRY, intersecting
from xmatch_db.science.masters.settings import ListSettings

Decision = Sequence[int]
"""For each detection of a too-hard group, in order: its master, numbered from 1, or 0 to link it as confused."""
DecisionsFor = Callable[[list[str]], Mapping[str, Decision]]


@dataclass(frozen=True)
class Linking:
    """The class of each detection, and its links to masters. Masters are numbered from 0, by smallest detection."""

    link_class: Array  # of each row: N, U, C or H
    master: Integers  # the master that each row is merged into, or -1
    links: Pairs  # row and master, whether merged or not
    review: Integers  # each row's place in `digests`, or -1
    digests: list[str]  # identify the too-hard groups that are not settled
    provisional: Mask  # of each master


def link(
    rows: Rows,
    intersections: Pairs,
    settings: ListSettings,
    decisions_for: DecisionsFor = lambda digests: {},
    stars: LoneStars | None = None,
) -> Linking:
    """Class the detections of whole connected groups, and link them to masters.

    `intersections` pairs the rows whose ellipses intersect. `decisions_for` takes the digests that identify the
    too-hard groups in need of review, and returns the decisions stored for them. For any lone `stars`,
    `intersections` need only connect each one's rows.
    """
    obi, count = ranks(rows.get("obi_id", rows["obi"])), len(rows["obi"])
    overlaps = intersections.where(obi[intersections.first] != obi[intersections.second])
    aside = confused(obi, overlaps)
    remaining = overlaps.among(~aside)
    group = components(count, remaining)
    size = np.bincount(group)
    pairs, overlapping = size * (size - 1) // 2, np.bincount(group[remaining.first], minlength=len(size))
    known, is_outlier = stars or LoneStars(np.full(count, b""), np.zeros(count, bool))
    hard = (overlapping < pairs) & (np.bincount(group, known != b"") == 0)
    link_class = np.where(known != b"", known, np.where(hard, b"H", np.where(size > 1, b"U", b"N"))[group])

    divided = odds.divide(rows, obi, members(group, np.flatnonzero(hard)), settings.density)
    leader = np.where(hard[group] | is_outlier, divided, first_of_each(group, is_outlier)[group])
    one_master = np.bincount(group[leader == np.arange(count)], minlength=len(size)) == 1
    settled = one_master & (overlapping / np.maximum(pairs, 1) >= settings.settled_share)

    for_review = list(members(group, np.flatnonzero(np.where(hard, ~settled, ~one_master))))
    digests = _digests(rows, for_review)
    decisions, review, undecided = decisions_for(digests), np.full(count, -1), np.zeros(count, bool)
    for place, (each, digest) in enumerate(zip(for_review, digests, strict=True)):
        review[each], undecided[each] = place, digest not in decisions
        if digest in decisions:
            chosen = np.array(decisions[digest])
            _, first, part = np.unique(chosen, return_index=True, return_inverse=True)
            leader[each], aside[each] = each[first[part]], chosen == 0

    if len(late := np.flatnonzero(aside & (known != b""))):  # a decision's Cs need their true overlaps
        near = intersecting(take(rows, late), rows)
        near = Pairs(late[near.first], near.second)
        overlaps = Pairs.joined(overlaps.among(known == b""), near.where(near.first != near.second))

    master = np.full(count, -1)
    master[~aside] = ranks(leader[~aside])
    provisional = np.bincount(master[~aside], undecided[~aside]) > 0
    return Linking(
        np.where(aside, b"C", link_class), master, _links(master, overlaps, review), review, digests, provisional
    )


def _digests(rows: Rows, groups: list[Integers]) -> list[str]:
    """A hash that identifies each group while it has the same detections in the same places, whatever their fluxes.

    Ids are left out, since reprocessing renumbers detections that it does not move. Decisions are stored under these
    digests, in `smallest_first` order, so neither may ever change.
    """
    if not groups:
        return []
    marks = fingerprints(rows, ("obi", *GEOMETRY)).astype("<i8")
    return [hashlib.sha256(marks[group].tobytes()).hexdigest()[:32] for group in groups]


def _links(master: Integers, overlaps: Pairs, review: Integers) -> Pairs:
    """Every link, as (row, master). A merged detection has one, to its own master.

    A confused detection (class C) is linked to the master of every merged detection that it overlaps.
    """
    merged = master >= 0
    near = overlaps.where(~(merged[overlaps.first] & merged[overlaps.second])).both_ways()
    row, partner = near.where(merged[near.second])
    direct = Pairs(row, master[partner]).distinct()
    # A decision may take the only merged detection that a C overlapped. The C then shares that one's links.
    stranded = near.where(~merged[near.first] & ~np.isin(near.first, direct.first) & (review[near.second] >= 0))
    place, shared = follow(stranded.second, direct)
    own = np.flatnonzero(merged)
    return Pairs(np.r_[own, direct.first, stranded.first[place]], np.r_[master[own], direct.second, shared]).distinct()
