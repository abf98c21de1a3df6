"""The odds that a tuple is a left source's counterpart, against its having none, and the fit that they rest on.

Pairs come as rows sorted by `catalog` and then `left`. Beside `log10_bf` they carry `log10_sky_count`, the sources that
the whole sky would hold at the local right density; `crowding`, the local ratio of left to right sources;
`mahalanobis2`; and `values`, with a column for each prior.

Sets of right catalogues are integers with a bit for each catalogue. A left source's *cover* is the set whose footprints
hold it. A tuple's *pattern* is the set in which it has a member, and pattern 0 means no counterpart.
"""

from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.counterparts import objects, priors
from xmatch_db.science.counterparts.assignments import independent
from xmatch_db.science.counterparts.priors import Prior
from xmatch_db.science.counterparts.tuples import Tuples
from xmatch_db.science.grouped import sums

CROWDING_BINS = 13
_BIN_PRIOR_SOURCES = 30  # a bin's fractions follow the others' until it has more sources than this
_INNER_MAHALANOBIS2 = 14  # a candidate further out may have its own partners beyond the search
_MAX_ROUNDS = 300
_TOLERANCE = 1e-5
_ROUNDS_FOR_SHARES = 6
_ROUNDS_FOR_PRIORS = 15


def crowding_bin(crowding_over_mean: Floats) -> Integers:
    """The bin of each local ratio of left to right sources, given over its mean. Bins are factors of 2 apart.

    Where left sources are unusually many for the right ones, fewer can have a counterpart. So each bin has its own
    fitted fractions.
    """
    middle = CROWDING_BINS // 2
    return np.clip(np.rint(np.log2(crowding_over_mean)), -middle, middle).astype(np.int64) + middle


@dataclass(frozen=True)
class Sources:
    """The cover and the crowding bin of each left source. The pairs' `left` column indexes these arrays."""

    cover: Integers  # a bit for each right catalogue that covers it
    crowding_bin: Integers


@dataclass(frozen=True)
class Factors:
    """The three factors that turn each tuple's Bayes factor into its odds, as log10.

    For one right catalogue they are 1 / N, for N unrelated sources on a whole sky; f / (1 - f), for a fraction f of
    left sources with a counterpart; and the factor of the learned priors.
    """

    log10_density: Floats
    log10_fraction: Floats
    log10_prior: Floats


@dataclass(frozen=True)
class Model:
    """What `fit_model` learns from a sample of left sources, and what gives any tuple its odds."""

    fractions: Floats  # [cover, crowding bin, pattern]: left sources with counterparts in just those catalogues
    crowding: Floats  # [cover, crowding bin, catalogue]: the mean ratio of left to right sources
    shares: Floats  # see `objects.chance_factors`
    priors: list[list[Prior]]  # of each catalogue
    blame: Floats | None = None  # see `joint.py`

    @property
    def matched(self) -> Floats:
        """The fraction of left sources with a counterpart in a catalogue, as [cover, crowding bin, catalogue]."""
        patterns, catalogs = np.arange(self.fractions.shape[2]), np.arange(len(self.priors))
        return (self.fractions[..., None] * (patterns[:, None] >> catalogs & 1)).sum(2)

    def log10_pair_priors(self, pairs: Rows) -> Floats:
        """log10 of the product of the priors' factors for each pair's right source; 0 if its catalogue has none."""
        result = np.zeros(len(pairs["left"]))
        for catalog, its_priors in enumerate(self.priors):
            if its_priors:
                rows = pairs["catalog"] == catalog
                result[rows] = np.log10(priors.joint_factor(its_priors, pairs["values"][rows, : len(its_priors)]))
        return result

    def factors(self, pairs: Rows, tuples: Tuples, sources: Sources, min_unrelated_share: Floats | None) -> Factors:
        """The density, fraction and prior factors of each tuple's odds.

        Where a right source can be the counterpart of only one left source, the other left sources' counterparts
        compete as rivals. They are then taken out of the density, down to each catalogue's `min_unrelated_share` of it.
        If that argument is None, right sources may be shared, and the density stays whole.
        """
        cover, its_bin = sources.cover[tuples.left], sources.crowding_bin[tuples.left]
        log10_prior = self.log10_pair_priors(pairs)
        taken = (self.matched * self.crowding)[
            sources.cover[pairs["left"]], sources.crowding_bin[pairs["left"]], pairs["catalog"]
        ]
        least = 1.0 if min_unrelated_share is None else min_unrelated_share[pairs["catalog"]]
        log10_unrelated = np.log10(np.maximum(1 - taken * 10**log10_prior, least))
        return Factors(
            objects.chance_factors(pairs, tuples, cover, self.shares)[0]
            - tuples.over_members(log10_unrelated).sum(1) / (tuples.members >= 0).sum(1),
            np.log10(self.fractions[cover, its_bin, tuples.pattern] / self.fractions[cover, its_bin, 0]),
            _tuple_priors(tuples, log10_prior),
        )


def _tuple_priors(tuples: Tuples, log10_prior: Floats) -> Floats:
    """log10 of each tuple's prior factor: the geometric mean over its members whose factor is not 1.

    A product would be wrong: one object's magnitudes in two catalogues say much the same, and must not count twice.
    """
    values = tuples.over_members(log10_prior)
    return values.sum(1) / np.maximum(np.count_nonzero(values, axis=1), 1)


def fit_model(pairs: Rows, tuples: Tuples, sources: Sources, counts: Integers, everyone: list[Floats]) -> Model:
    """Fit the counterpart fractions, the shares of objects and the priors, by expectation-maximisation.

    `pairs` and `tuples` are all the candidates of a sample of left sources. `counts[cover, crowding bin]` counts that
    sample, sources without candidates included. For each catalogue, `everyone` holds the prior columns of the right
    sources round about, counterparts or not, shaped (source, prior).

    Each source is judged alone, against the density of all right sources. That likelihood is exact for one source,
    rivals or not, so any sample of sources will do.
    """
    catalogs, pair_count = tuples.members.shape[1], len(pairs["left"])
    cover, shape = sources.cover[tuples.left], (*counts.shape, 1 << catalogs)
    cell = np.ravel_multi_index((cover, sources.crowding_bin[tuples.left], tuples.pattern), shape)
    model = Model(
        _fractions(np.zeros(shape), np.zeros_like(counts)),
        _mean_crowding(pairs, sources, (*counts.shape, catalogs)),
        objects.even_shares(catalogs),
        [[] for _ in everyone],
    )
    for _ in range(_ROUNDS_FOR_SHARES if catalogs > 1 else 1):
        log10_chance, whole = objects.chance_factors(pairs, tuples, cover, model.shares)
        model, probability = _fit_fractions(model, tuples, cell, counts, 10 ** (tuples.log10_bf + log10_chance))
        by_pair = tuples.by_pair(probability, pair_count)
        unrelated = np.maximum(1 - by_pair, 0) * (pairs["mahalanobis2"] < _INNER_MAHALANOBIS2)
        model = replace(model, shares=objects.fitted_shares(tuples, cover, whole, unrelated))

    own = [(pairs["catalog"] == catalog, values) for catalog, values in enumerate(everyone)]
    learned = [
        [priors.first_prior(pairs["values"][rows, at], by_pair[rows], column) for at, column in enumerate(values.T)]
        for rows, values in own
    ]
    model = replace(model, priors=learned)
    for _ in range(_ROUNDS_FOR_PRIORS if any(np.isfinite(p.caution) for each in learned for p in each) else 0):
        learned = [
            priors.refined(each, pairs["values"][rows], by_pair[rows], values)
            for each, (rows, values) in zip(learned, own, strict=True)
        ]
        model = replace(model, priors=learned)
        log10_ratio = tuples.log10_bf + log10_chance + _tuple_priors(tuples, model.log10_pair_priors(pairs))
        model, probability = _fit_fractions(model, tuples, cell, counts, 10**log10_ratio)
        by_pair = tuples.by_pair(probability, pair_count)
    return model


def _fit_fractions(
    model: Model, tuples: Tuples, cell: Integers, counts: Integers, ratio: Floats
) -> tuple[Model, Floats]:
    """The model with the fractions that suit these likelihood ratios, and each tuple's probability."""
    fractions = model.fractions
    for _ in range(_MAX_ROUNDS):
        probability = independent(tuples.left, ratio * (fractions / fractions[..., :1]).ravel()[cell])
        found = sums(cell, probability, fractions.size).reshape(fractions.shape)
        fractions, before = _fractions(found, counts), fractions
        if np.abs(fractions - before).max() < _TOLERANCE:
            break
    return replace(model, fractions=fractions), probability


def _fractions(found: Floats, counts: Integers) -> Floats:
    """The fractions [cover, crowding bin, pattern], from the expected number of left sources `found` in each.

    Half a source is added to each pattern that the cover allows, so that none becomes impossible.
    """
    patterns = np.arange(len(found))
    found[..., 0] = np.maximum(counts - found[..., 1:].sum(2), 0)
    half = 0.5 * ((patterns[:, None] | patterns) == patterns[:, None])
    pooled = found.sum(1) + half
    share = counts / np.maximum(counts.sum(1, keepdims=True), 1)  # of the half that goes to each bin
    found = found + share[..., None] * half[:, None]
    found += _BIN_PRIOR_SOURCES * (pooled / pooled.sum(1, keepdims=True))[:, None]
    return found / found.sum(2, keepdims=True)


def _mean_crowding(pairs: Rows, sources: Sources, shape: tuple[int, ...]) -> Floats:
    """The mean ratio of left to right sources, as [cover, crowding bin, catalogue].

    It is zero where there are no pairs, so that all the right sources count as unrelated there.
    """
    first = np.flatnonzero(np.diff(pairs["left"], prepend=-1) | np.diff(pairs["catalog"], prepend=-1))
    left = pairs["left"][first]
    cell = np.ravel_multi_index((sources.cover[left], sources.crowding_bin[left], pairs["catalog"][first]), shape)
    size = int(np.prod(shape))
    total, count = sums(cell, pairs["crowding"][first], size), np.bincount(cell, minlength=size)
    return (total / np.maximum(count, 1)).reshape(shape)
