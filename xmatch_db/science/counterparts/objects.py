"""What a tuple is weighed against: that its members are there by chance.

Two right catalogues share many objects that have nothing to do with the left source. Such an object is one coincidence,
not two, so a tuple counts against the density of objects seen in just its catalogues. A tuple is a *whole* object if
its members are one object, and no other candidate belongs to that object.
"""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.counterparts.assignments import exclusive
from xmatch_db.science.counterparts.tuples import Tuples

_LEAST_PROBABILITY = 1e-14


def chance_factors(pairs: Rows, tuples: Tuples, cover: Integers, shares: Floats) -> tuple[Floats, Floats]:
    """log10 of the density factor in each tuple's odds, and the probability that the tuple is a whole object.

    The factor is that probability over N B, where N is the whole-sky count of objects seen in just the tuple's
    catalogues, and B is the Bayes factor of the members alone. With one right catalogue it is 1 / N.

    `cover` has a bit for each catalogue that covers the tuple's left source. `shares[cover, catalog, pattern]` is the
    share of a catalogue's sources whose object is in just that pattern of catalogues.
    """
    sky_count = tuples.over_members(pairs["log10_sky_count"])
    catalogs, present = np.arange(tuples.members.shape[1]), tuples.members >= 0
    if len(catalogs) == 1:
        return -sky_count[:, 0], np.ones(len(cover))

    def sky_counts(pattern: Integers) -> Floats:
        return sky_count + np.log10(np.where(present, shares[cover[:, None], catalogs, pattern], 1))

    log10_objects = sky_counts(tuples.pattern[:, None]).sum(1) / present.sum(1)
    log10_joined = log10_objects + tuples.log10_members_bf
    joint = np.flatnonzero(present.sum(1) > 1)
    leader = tuples.members[joint, present[joint].argmax(1)]
    joint, leader = joint[np.argsort(leader, kind="stable")], np.sort(leader)
    whole = np.zeros(len(cover))
    whole[joint] = exclusive(
        leader, tuples.members[joint], 10 ** (log10_joined - sky_counts(1 << catalogs).sum(1))[joint]
    )
    alone = 1 - tuples.over_members(tuples.by_pair(whole, len(pairs["left"]))).sum(1)
    whole = np.where(present.sum(1) > 1, whole, np.maximum(alone, _LEAST_PROBABILITY))
    return np.log10(np.maximum(whole, 1e-300)) - log10_joined, whole


def even_shares(catalogs: int) -> Floats:
    """The first guess at `shares[cover, catalog, pattern]`: equal for the catalogue's patterns within the cover."""
    patterns = np.arange(1 << catalogs)
    within = (patterns[:, None, None] | patterns) == patterns[:, None, None]
    return _normalised((within & (patterns >> np.arange(catalogs)[:, None] & 1 > 0)).astype(float))


def fitted_shares(tuples: Tuples, cover: Integers, whole: Floats, unrelated: Floats) -> Floats:
    """A new estimate of `shares[cover, catalog, pattern]`, from the right sources of the candidate pairs.

    A source counts towards each of its tuples' patterns by `whole`, the probability that the tuple is a whole object,
    times `unrelated`, the pair's weight as no counterpart. One more source, spread evenly, keeps any pattern from
    becoming impossible.
    """
    counts = even_shares(tuples.members.shape[1])
    row, catalog = np.nonzero(tuples.members >= 0)
    np.add.at(counts, (cover[row], catalog, tuples.pattern[row]), whole[row] * unrelated[tuples.members[row, catalog]])
    return _normalised(counts)


def _normalised(counts: Floats) -> Floats:
    return counts / np.maximum(counts.sum(2, keepdims=True), 1e-300)
