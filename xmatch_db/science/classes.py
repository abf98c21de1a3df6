"""The six match classes of Rots (2025, §8), and the rule behind each decision.

Every candidate pair is judged in two sets. Set 1 takes the Bayes factor from the error ellipses. Set 2 takes the larger
of that (type e) and the one from the sources' raw sizes (type r). A pair's rivals are the other alive pairs of either
of its sources.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers, Mask, first_of_each, in_group_with

CLASS_MEANINGS = {
    "d": "definite",
    "l": "likely",
    "c": "definite, but potentially contaminated",
    "k": "likely, but potentially contaminated",
    "r": "raw size match",
    "a": "ambiguous",
}


class Rule(Enum):
    """Why a candidate got its class, or none. Names are stored with the results."""

    alone = "accepted in set 1, with no strong rival"
    beats_rivals = "accepted in set 1, and clearly better than every strong rival"
    strong_rival = "accepted in set 1, but has a strong rival that it does not clearly beat"
    shared_in_set2 = "accepted in set 2, but shares a source with another accepted or ambiguous pair"
    alone_in_set2 = "accepted in set 2 only, and shares no source with another such pair"
    source_taken = "accepted, but one of its sources has a d, l, c or k match with another source"
    raw_too_far = "accepted in set 2 on raw sizes, but its normalised separation is too large for class r"
    below_threshold = "its probability does not exceed the threshold in any set where it is alive"
    too_far = "its normalised separation is too large to be alive in either set"


RULES = tuple(Rule)


@dataclass(frozen=True)
class ClassLimits:
    """The constants that divide the classes. Those in sigmas apply to the normalised separation ψ/σ."""

    alive_sigmas: float = 3.4
    definite_sigmas: float = 1.7
    rival_offset: float = 0.5
    contaminated_probability: float = 0.9
    contaminated_margin_sigmas: float = 1.0


@dataclass(frozen=True)
class PairSet:
    """The scores of every candidate pair in set 1 or set 2. The probability is NaN if the set drops the pair."""

    log10_bf: Floats
    norm_separation: Floats
    probability: Floats
    threshold: Floats

    def alive(self, limits: ClassLimits) -> Mask:
        """Which pairs the set keeps, and are closer than `alive_sigmas`. Only these can be matches or rivals."""
        return ~np.isnan(self.probability) & (self.norm_separation < limits.alive_sigmas)

    def accepted(self, limits: ClassLimits) -> Mask:
        """Which pairs are alive, and have a probability above their field's threshold."""
        return self.alive(limits) & (self.probability > self.threshold)


@dataclass(frozen=True)
class Verdicts:
    """For each candidate pair: its class letter, the rule that decided it, and whether set 2 decided it."""

    match_class: Array  # empty for a pair that is only a candidate
    rule: Integers  # places in RULES
    from_set2: Mask


def _best_other(source: Integers, value: Floats) -> Floats:
    """For each pair, the largest value among its source's other pairs; -inf if there is none."""
    best = np.full(source.max(initial=0) + 1, -np.inf)
    second = best.copy()
    np.maximum.at(best, source, value)
    is_best = value == best[source]
    is_sole_best = is_best & (np.bincount(source, weights=is_best)[source] == 1)
    np.maximum.at(second, source[~is_sole_best], value[~is_sole_best])
    return np.where(is_sole_best, second[source], best[source])


def _beats_strong_rivals(
    source: Integers, pairs: PairSet, alive: Mask, contender: Mask, strong_from: Floats, margin_sigmas: float
) -> Mask:
    """Which contenders clearly beat every strong rival for their `source`, which is the left or the right one.

    A contender is an accepted pair that has a strong rival, but is likely enough for class c or k.
    """
    # Contenders are strong rivals of each other, so only a source's top one can win. That keeps the time linear.
    contenders = np.flatnonzero(contender)
    leaders = contenders[first_of_each(source[contenders], -pairs.log10_bf[contenders])]
    leader_of = np.full(source.max(initial=0) + 1, -1)
    leader_of[source[leaders]] = leaders
    rival = np.flatnonzero(alive & (leader_of[source] >= 0) & (leader_of[source] != np.arange(len(source))))
    leader = leader_of[source[rival]]
    beaten = (pairs.log10_bf[rival] < pairs.log10_bf[leader]) & (
        pairs.norm_separation[rival] >= pairs.norm_separation[leader] + margin_sigmas
    )
    wins = np.zeros(len(source), bool)
    wins[leaders] = True
    wins[leader[(pairs.probability[rival] >= strong_from[leader]) & ~beaten]] = False
    return wins


def _strong_from(probability: Floats, limits: ClassLimits) -> Floats:
    """The probability from which a rival of each pair is strong."""
    # The cap makes a likelier rival strong at any threshold, so that no source is ever matched twice.
    return np.minimum((probability - limits.rival_offset) ** 2, probability)


def strong_rivals(
    source: Integers, probability: Floats, norm_separation: Floats, contested: Mask, limits: ClassLimits
) -> Mask:
    """Which pairs are strong enough in set 1 to rival a `contested` pair of their `source`, the left or the right."""
    least = np.full(source.max(initial=0) + 1, np.inf)
    np.minimum.at(least, source[contested], _strong_from(probability[contested], limits))
    return (norm_separation < limits.alive_sigmas) & (probability >= least[source])


def classify(left: Integers, right: Integers, set1: PairSet, set2: PairSet, raw: Mask, limits: ClassLimits) -> Verdicts:
    """Each candidate pair's class, and the rule behind it, from its scores in the two sets.

    `left` and `right` number the pairs' sources. `raw` marks the pairs that set 2 scored on raw sizes (type r).
    """
    sides = (left, right)
    alive, accepted, accepted2 = set1.alive(limits), set1.accepted(limits), set2.accepted(limits)

    strong_from = _strong_from(set1.probability, limits)
    rival_probability = np.where(alive, set1.probability, -np.inf)
    has_strong_rival = np.maximum(*(_best_other(side, rival_probability) for side in sides)) >= strong_from
    alone = accepted & ~has_strong_rival
    # Across fields a larger B can have the smaller p, so with loose limits a contender could beat a pair
    # that is alone.
    free = ~(in_group_with(left, alone) | in_group_with(right, alone))
    contender = accepted & has_strong_rival & (set1.probability > limits.contaminated_probability)
    beats_rivals = contender & free
    for side in sides:
        beats_rivals = beats_rivals & _beats_strong_rivals(
            side, set1, alive, contender, strong_from, limits.contaminated_margin_sigmas
        )
    taken = in_group_with(left, alone | beats_rivals) | in_group_with(right, alone | beats_rivals)
    ambiguous = accepted & ~taken

    unclassed = accepted2 & ~taken & ~ambiguous
    shared = np.zeros(len(left), bool)
    for side in sides:
        shared |= unclassed & (np.bincount(side, weights=unclassed | ambiguous)[side] > 1)

    close, close2 = (pairs.norm_separation <= limits.definite_sigmas for pairs in (set1, set2))
    decisions = [  # the first that applies
        (alone & close, b"d", Rule.alone),
        (alone, b"l", Rule.alone),
        (beats_rivals & close, b"c", Rule.beats_rivals),
        (beats_rivals, b"k", Rule.beats_rivals),
        (ambiguous, b"a", Rule.strong_rival),
        (shared, b"a", Rule.shared_in_set2),
        (unclassed & ~raw, b"l", Rule.alone_in_set2),
        (unclassed & close2, b"r", Rule.alone_in_set2),
        (unclassed, b"", Rule.raw_too_far),
        (accepted | accepted2, b"", Rule.source_taken),
        (alive | set2.alive(limits), b"", Rule.below_threshold),
        (np.ones(len(left), bool), b"", Rule.too_far),
    ]
    applies, classes, rules = zip(*decisions, strict=True)
    first = np.argmax(applies, axis=0)
    return Verdicts(np.array(classes)[first], np.array([RULES.index(rule) for rule in rules])[first], unclassed)
