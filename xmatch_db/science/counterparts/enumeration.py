"""Exact sums over all the assignments of many small groups at once. `assignments` defines the terms."""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers
from xmatch_db.science.grouped import spans, sums

MAX_ITEMS = 40  # a state is one integer: the group, then a bit for each item in use


def enumerate_groups(group: Integers, chooser: Integers, items: Integers, odds: Floats) -> Floats:
    """The exact probability of each choice, with the arguments of `assignments.exclusive` and its group.

    Each group's choosers take turns, and assignments that use the same items merge: a forward-backward sum. Groups and
    choosers are sorted and numbered without gaps, and a group's items are consecutive numbers.
    """
    first_item = np.full(group[-1] + 1, items.max())
    np.minimum.at(first_item, group, np.where(items >= 0, items, items.max()).min(1))
    bits = np.where(items >= 0, 1 << np.maximum(items - first_item[group, None], 0), 0).sum(1)

    # Choosing nothing becomes a row of its own, ahead of each chooser's others.
    starts = np.flatnonzero(np.diff(chooser, prepend=-1))
    is_choice = np.insert(np.ones(len(odds), bool), starts, False)
    bits, odds = np.insert(bits, starts, 0), np.insert(odds, starts, 1.0)
    first_row, row_count = starts + np.arange(len(starts)), np.bincount(chooser) + 1
    choosers = np.bincount(group[starts])
    first_chooser = np.cumsum(choosers) - choosers

    state, forward, turns = np.arange(len(choosers)) << MAX_ITEMS, np.ones(len(choosers)), []
    for turn in range(choosers.max()):
        playing = np.flatnonzero(choosers[state >> MAX_ITEMS] > turn)
        whose = first_chooser[state[playing] >> MAX_ITEMS] + turn
        source, row = spans(first_row[whose], row_count[whose])
        free = (state[playing[source]] & bits[row]) == 0
        source, row = playing[source[free]], row[free]
        reached, target = np.unique(state[source] | bits[row], return_inverse=True)
        turns.append((state >> MAX_ITEMS, forward, source, row, target))
        state, forward = reached, _shares(reached >> MAX_ITEMS, sums(target, forward[source] * odds[row]))

    weight, backward = np.zeros(len(odds)), _shares(state >> MAX_ITEMS, np.ones(len(state)))
    for owner, forward, source, row, target in reversed(turns):
        onward = odds[row] * backward[target]
        weight += sums(row, forward[source] * onward, len(odds))
        total = sums(source, onward, len(owner))
        backward = _shares(owner, np.where(np.bincount(source, minlength=len(owner)) > 0, total, 1.0))
    return _shares(np.repeat(np.arange(len(starts)), row_count), weight)[is_choice]


def _shares(group: Integers, values: Floats) -> Floats:
    """Each value over its group's sum. Scaling so at every turn keeps a product of large odds from overflowing."""
    return values / sums(group, values)[group]
