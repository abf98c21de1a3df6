"""Belief propagation, for groups too large to enumerate. It is exact where a group has no loop.

`assignments` defines choosers, items and groups.
"""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, renumbered
from xmatch_db.science.grouped import sums

_MAX_ROUNDS = 300
_TOLERANCE = 1e-6


def propagate_beliefs(group: Integers, chooser: Integers, items: Integers, odds: Floats) -> Floats:
    """The approximate probability of each choice, with the arguments of `assignments.exclusive` and its group.

    Groups and choosers are sorted and numbered without gaps. Each group stops iterating when its own beliefs settle.
    """
    probability, free = np.zeros(len(odds)), np.ones(items.shape)
    rows, rounds = np.arange(len(odds)), 0
    while len(rows) and rounds < _MAX_ROUNDS:
        links, its_group = _Links(chooser[rows], items[rows]), group[rows]
        for _ in range(10):
            before = probability[rows]
            probability[rows], free[rows] = links.update(odds[rows], free[rows])
        rounds += 10
        rows = rows[sums(its_group, np.abs(probability[rows] - before) > _TOLERANCE)[its_group] > 0]

    # Beliefs that have not quite settled may promise an item more than once.
    used = items >= 0
    promised = sums(items[used], np.broadcast_to(probability[:, None], items.shape)[used])
    return probability / np.where(used, promised[items], 0).max(1, initial=1)


class _Links:
    """The graph that messages pass along: for each kind of item, the distinct pairs of a chooser and an item.

    A chooser's having no item of that kind is a link too.
    """

    def __init__(self, chooser: Integers, items: Integers) -> None:
        self._chooser, self._kinds = renumbered(chooser), []
        for column in items.T:
            _, first, link = np.unique(self._chooser * (items.max() + 2) + column + 1, True, True)
            self._kinds.append((link, self._chooser[first], column[first]))
        item = np.concatenate([item for *_, item in self._kinds])
        self._real, self._item = item >= 0, renumbered(item + 1)
        self._ends = np.cumsum([len(item) for *_, item in self._kinds])[:-1]

    def update(self, odds: Floats, free: Floats) -> tuple[Floats, Floats]:
        """One round of messages: each choice's probability, and the new value of `free`.

        `free`, shaped (choice, kind), is the chance that rivals leave each of a choice's items free.
        """
        weight = odds * free.prod(1)
        claims = []
        for kind, (link, chooser, _) in enumerate(self._kinds):
            otherwise = 1 + _sum_of_others(chooser, sums(link, weight))
            claims.append(sums(link, weight / free[:, kind]) / otherwise)
        left_free = np.where(self._real, 1 / (1 + _sum_of_others(self._item, np.concatenate(claims))), 1)
        parts = zip(np.split(left_free, self._ends), self._kinds, strict=True)
        beliefs = weight / (1 + sums(self._chooser, weight))[self._chooser]
        return beliefs, np.column_stack([values[link] for values, (link, *_) in parts])


def _sum_of_others(group: Integers, values: Floats) -> Floats:
    """For each value, the sum of the other values in its group.

    Taking a dominant value from its group's total would leave only rounding, so its others are summed afresh.
    """
    total = sums(group, values)[group]
    dominant = values > 0.75 * total
    return np.where(dominant, sums(group, np.where(dominant, 0, values))[group], total - values)
