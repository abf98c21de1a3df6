import math

import numpy as np
import pytest

from xmatch_db.science.streams import ExactSums, Listed, largest_at_rank


def test_sums_are_accurate_and_the_same_in_any_order():
    random = np.random.default_rng(1)
    group = random.integers(0, 2, 5000)
    values = random.random(5000) ** 8 * np.array([1, 1e-40])[group]
    totals = []
    for batches in (1, 7):
        sums = ExactSums(np.array([1, 1e-40, 0]))
        for part in np.array_split(random.permutation(5000), batches):
            sums.add(group[part], values[part])
        totals.append(sums.totals.tolist())
    assert totals[0] == totals[1] == pytest.approx([math.fsum(values[group == n]) for n in range(3)], rel=1e-15, abs=0)


def test_ranks_are_those_of_a_sort_even_outside_the_usual_range():
    random = np.random.default_rng(1)
    group, values = random.integers(0, 5, 5000), random.normal(10, 20, 5000).round()
    batches = list(zip(np.array_split(group, 3), np.array_split(values, 3), strict=True))
    rank = np.array([1, 500, 900, 37, 2000, 1])
    expected = [np.sort(values[group == n])[-rank[n]] for n in range(4)] + [np.nan] * 2
    np.testing.assert_equal(largest_at_rank(Listed(batches), rank, (0, 20)), expected)
