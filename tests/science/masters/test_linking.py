"""The vectorised rules against a model that follows their words, one detection at a time."""

import math
from itertools import combinations

import numpy as np
import pytest

from xmatch_db.core.errors import UsageError
from xmatch_db.science.arrays import take
from xmatch_db.science.masters import groups, identity, linking, overlap, rules
from xmatch_db.science.masters.settings import ListSettings

SIGMAS = math.sqrt(-2 * math.log(0.05))


def circles(obi, x, y, radius):
    count = len(obi)
    rows = {
        "obi": np.array(obi).astype("S"),
        "source_id": np.arange(count).astype("S"),
        "ra_deg": np.array(x) / 3600 % 360,
        "dec_deg": np.array(y) / 3600,
        "err_ellipse_r0": np.array(radius, float),
        "err_ellipse_r1": np.array(radius, float),
        "err_ellipse_ang": np.zeros(count),
        "fudge": np.ones(count),
        "x": np.array(x, float),
        "y": np.array(y, float),
    }
    return take(rows, groups.smallest_first(rows))


def link(rows, decision=None, **settings):
    decide = lambda digests: dict.fromkeys(digests, decision) if decision else {}  # noqa: E731
    return linking.link(rows, overlap.intersecting(rows), ListSettings(**settings), decide)


def model_aside(obi, near):
    def repeats(one, other):
        return any(p != q and obi[p] == obi[q] for p in one for q in other)

    def is_blend(a):
        partners = {b: ({b} | near[b]) - aside - {a} for b in near[a] - aside}
        return any(c not in near[b] and repeats(partners[b], partners[c]) for b, c in combinations(partners, 2))

    aside = {a for a in near if repeats(near[a], near[a])}
    while blends := [a for a in near if a not in aside and is_blend(a)]:
        aside.add(max(blends))
    for a in sorted(aside):
        if near[a] <= aside:
            aside.remove(a)
    return aside


def model_parts(rows, group):
    def mean(part):
        weight = (SIGMAS / rows["err_ellipse_r0"][part]) ** 2
        return np.average(rows["x"][part] + 1j * rows["y"][part], weights=weight), 1 / weight.sum()

    def odds(one, other):
        if set(rows["obi"][one]) & set(rows["obi"][other]):
            return 0
        (p, u), (q, v), n, m = mean(one), mean(other), len(one), len(other)
        bayes = 2 * 206264.806**2 / (u + v) * math.exp(-(abs(p - q) ** 2) / (2 * (u + v)))
        return bayes * math.gamma(n + m) / (math.gamma(n) * math.gamma(m)) / (5000 * 41252.96)

    parts = [[a] for a in group]
    while len(parts) > 1 and odds(*(best := max(combinations(parts, 2), key=lambda two: odds(*two)))) > 1:
        parts = [part for part in parts if part not in best] + [best[0] + best[1]]
    return parts


def model(rows):
    obi, place, radius = rows["obi"], rows["x"] + 1j * rows["y"], rows["err_ellipse_r0"]
    every = range(len(obi))
    near = {
        a: {b for b in every if obi[a] != obi[b] and abs(place[a] - place[b]) <= radius[a] + radius[b]} for a in every
    }
    aside = model_aside(obi, near)
    classes, masters, waiting = dict.fromkeys(aside, "C"), set(), set(every) - aside
    while waiting:
        group = {waiting.pop()}
        while more := set().union(*(near[a] for a in group)) & waiting:
            group, waiting = group | more, waiting - more
        share = np.mean([b in near[a] for a, b in combinations(group, 2)] or [1])
        classes |= dict.fromkeys(group, "H" if share < 1 else "U" if len(group) > 1 else "N")
        parts = model_parts(rows, sorted(group)) if share < 1 else [group]
        for part in parts:
            linked = frozenset(c for c in aside if near[c] & set(part))
            masters.add((frozenset(part), linked, bool(len(parts) > 1 or share < 0.9)))
    return [classes[a] for a in every], masters


def masters_of(result):
    found = set()
    for master, provisional in enumerate(result.provisional):
        linked, merged = (
            set(result.links.first[result.links.second == master]),
            set(np.flatnonzero(result.master == master)),
        )
        found.add((frozenset(merged), frozenset(linked - merged), bool(provisional)))
    return found


def test_random_crowds_agree_with_the_model():
    random, seen = np.random.default_rng(1), set()
    for _ in range(300):
        count, width = random.integers(2, 25), random.uniform(2, 12)
        obi = random.integers(0, random.integers(2, 30), count)
        rows = circles(obi, *random.uniform(-width, width, (2, count)), random.uniform(0.5, 3, count))
        classes, masters = model(rows)
        result = link(rows)
        assert result.link_class.astype(str).tolist() == classes
        assert masters_of(result) == masters
        assert set(result.links.first) == set(range(count))
        seen |= set(classes)
    assert seen == set("NUCH")


def test_a_group_of_one_master_is_settled_when_nine_pairs_in_ten_overlap():
    rows = circles(range(5), [-1.05, 0, 0.1, -0.1, 1.05], [0] * 5, [1] * 5)
    settled, strict = link(rows), link(rows, settled_share=0.91)
    assert set(settled.link_class) == set(strict.link_class) == {b"H"}
    assert (settled.provisional.tolist(), settled.digests) == ([False], [])
    assert (strict.provisional.tolist(), len(strict.digests)) == ([True], 1)


def test_the_assumed_density_decides_a_doubtful_join():
    rows = circles([1, 2, 3], [-1.9, 0, 2], [0] * 3, [1, 1, 1.01])
    assert [link(rows, density=density).master.tolist() for density in (1e-3, 1e3, 1e6)] == [
        [0, 0, 0],
        [0, 0, 1],
        [0, 1, 2],
    ]


def test_a_decision_replaces_the_odds_and_strands_nothing():
    # The last is confused between the chain's middle and a detection that it alone overlaps, itself confused.
    rows = circles([1, 2, 3, 3, 5], [-2, 2, 0, 0, 0], [0, 0, 0, 5, 3], [1, 1, 1.2, 1.3, 2])
    result = link(rows, decision=[1, 2, 0])
    assert result.link_class.astype(str).tolist() == list("HHCNC")
    assert masters_of(result) == {
        (frozenset({0}), frozenset({2}), False),
        (frozenset({1}), frozenset({2}), False),
        (frozenset({3}), frozenset({4}), False),
    }

    rows = circles([1, 2, 3, 3, 5, 5], [-2, 2, 0, 0, 0, 0], [0, 0, 0, 5, 3, 7], [1, 1, 1.2, 1.3, 2, 2.1])
    result = link(rows, decision=[1, 2, 0])
    assert set(result.links.first) == set(range(6))


def test_ids_that_are_numbers_sort_by_value():
    rows = circles(["10", "b", "9", "aa"], [0] * 4, [0] * 4, [1] * 4)
    assert rows["obi"].tolist() == [b"9", b"10", b"aa", b"b"]


def test_the_largest_share_keeps_an_id_and_a_released_master_wins_a_tie():
    old, new = np.array([7, 7, 7, 8, 9, 3, 4, 4]), np.array([0, 1, 1, 2, 2, 3, 3, 3])
    assert identity.inherited_ids(old, np.isin(old, [9, 3]), new, 5).tolist() == [0, 7, 9, 4, 0]
    assert identity.inherited_ids(old, old < 0, new, 4).tolist() == [0, 7, 8, 4]


def test_fudge_rules_go_from_general_to_particular():
    settings = ListSettings(fudge="hrc=2, ACIS@8=1.5,1.1,@10=3")
    instrument, theta = (
        np.array([b"ACIS", b"ACIS-I", b"HRC-S", b"", b"", b"ACIS"]),
        np.array([7.9, 8, 20, 20, 1, np.nan]),
    )
    assert rules.fudge_factors({"instrument": instrument, "theta": theta}, settings).tolist() == [
        1.1,
        1.5,
        2,
        3,
        1.1,
        1.1,
    ]
    assert settings.fudge == ListSettings(fudge=settings.fudge).fudge == "1.1,@10=3,ACIS@8=1.5,HRC=2"


@pytest.mark.parametrize(
    "bad", [{"fudge": "1,5"}, {"fudge": "ACIS"}, {"fudge": "A@x=1"}, {"fudge": 0}, {"prefix": "a b"}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(UsageError, match=f"--{next(iter(bad))}"):
        ListSettings(**bad)
