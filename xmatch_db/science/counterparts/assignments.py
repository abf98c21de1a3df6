"""The probability of each choice, when every chooser makes one at most and no item serves twice.

For example, a *chooser* is a left source, its *choices* are its tuples, and a choice's *items* are the tuple's right
sources. A *group* is a set of choosers that shared items connect.

An assignment's weight is the product of its choices' odds, and choosing nothing has odds 1. A group's result depends on
its own rows and their order alone, never on what else is in the batch.
"""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask, ranks, renumbered
from xmatch_db.science.counterparts.enumeration import MAX_ITEMS, enumerate_groups
from xmatch_db.science.counterparts.propagation import propagate_beliefs
from xmatch_db.science.grouped import sums

MAX_EXACT_CHOOSERS = 16
MAX_EXACT_STATES_LOG2 = 12
_STEPS_AT_ONCE = 4_000_000


def independent(chooser: Integers, odds: Floats) -> Floats:
    """The probability of each choice if items may be shared: its odds over 1 plus the sum of its chooser's odds."""
    return odds / (1 + sums(chooser, odds))[chooser]


def exclusive(chooser: Integers, items: Integers, odds: Floats) -> Floats:
    """The probability of each choice if no item serves twice: exact in small groups, approximate in large ones.

    `chooser` is sorted. `items` has a row for each choice and a column for each kind of item, with -1 for none.
    """
    probability = independent(chooser, odds)
    items = _contested(chooser, items)
    rows = np.flatnonzero(sums(chooser, items.max(1) >= 0)[chooser])
    if not len(rows):
        return probability
    group = _groups(renumbered(chooser[rows]), items[rows])
    order = np.argsort(group, kind="stable")
    rows, group = rows[order], group[order]
    chooser, items = np.cumsum(np.diff(chooser[rows], prepend=-1) != 0) - 1, _by_group(group, items[rows])

    states_log2, small = _sizes(group, chooser, items)
    steps = np.bincount(group) * 2.0 ** np.where(small, states_log2, -np.inf)
    batch = np.where(small, np.cumsum(steps) // _STEPS_AT_ONCE, -1)
    for number in np.unique(batch):
        part = np.flatnonzero(batch[group] == number)
        solve = propagate_beliefs if number < 0 else enumerate_groups
        probability[rows[part]] = solve(
            renumbered(group[part]), renumbered(chooser[part]), items[part], odds[rows[part]]
        )
    return probability


def _last(group: Integers) -> Integers:
    return np.cumsum(np.bincount(group)) - 1


def _contested(chooser: Integers, items: Integers) -> Integers:
    """`items` with -1 in place of every item that only one chooser wants, since such an item constrains nothing."""
    row, kind = np.nonzero(items >= 0)
    item, one_chooser = items[row, kind], np.zeros(items.max(initial=0) + 1, np.int64)
    one_chooser[item] = chooser[row]
    wanted_twice = sums(item, one_chooser[item] != chooser[row], len(one_chooser)) > 0
    return np.where((items >= 0) & wanted_twice[items], items, -1)


def _groups(chooser: Integers, items: Integers) -> Integers:
    """Each row's connected group, by hooking trees together and then flattening them."""
    row, kind = np.nonzero(items >= 0)
    one, other = chooser[row], chooser[-1] + 1 + items[row, kind]
    root = np.arange(other.max() + 1)
    while (root[one] != root[other]).any():
        ends = root[one], root[other]
        np.minimum.at(root, np.maximum(*ends), np.minimum(*ends))
        while (root[root] != root).any():
            root = root[root]
    return renumbered(root[chooser])


def _by_group(group: Integers, items: Integers) -> Integers:
    """The items numbered without gaps, one group after another."""
    used, numbered = items >= 0, items.copy()
    numbered[used] = ranks((group[:, None] * (items.max() + 1) + items)[used])
    return numbered


def _sizes(group: Integers, chooser: Integers, items: Integers) -> tuple[Floats, Mask]:
    """For each group, log2 of a bound on the sets of items in use, and whether that is few enough to enumerate."""
    group_of_chooser = group[_last(chooser)]
    item_count = np.diff(np.maximum.accumulate(items.max(1))[_last(group)], prepend=-1)
    ways_log2 = sums(group_of_chooser, np.log2(1 + sums(chooser, items.max(1) >= 0)))
    states_log2 = np.minimum(item_count, ways_log2)
    few = (np.bincount(group_of_chooser) <= MAX_EXACT_CHOOSERS) & (item_count <= MAX_ITEMS)
    return states_log2, few & (states_log2 <= MAX_EXACT_STATES_LOG2)
