"""Telling chance neighbours from true pairs, among everything near a sample of sources."""

import math
from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.astrometry.scatter import Offsets, Scatter

SIGMAS = 4.0  # what counts as significant


@dataclass(frozen=True)
class Surroundings:
    """Everything near some sources of one catalogue, whether the run kept it or not."""

    catalog: str
    is_left: bool
    one_in: float
    source_matched: Mask
    source: Integers  # each pair's place in `source_matched`
    pairs: Offsets
    matched: Mask
    complete_arcsec: float  # every pair's window is at least this
    has_errors: bool  # else the covariances only give the pairs' weights
    broadened: bool  # the errors include an allowance for unknown motions
    lacks_broadened: bool  # the pairs with such errors, being the fewer, were left out
    scatter: Scatter | None


def separations_in_sigmas(near: Surroundings) -> Floats:
    """Each pair's Mahalanobis distance or, where errors are lacking, its separation over the measured scatter."""
    return np.sqrt(near.pairs.mahalanobis2()) / _unit(near)


def _unit(near: Surroundings) -> float:
    return near.scatter.scale if near.scatter and not near.has_errors else 1.0


def expected_counts(near: Surroundings, edges: Floats) -> tuple[Floats, Floats]:
    """The pairs in each bin of normalised separation: those of chance, and those with true pairs added."""
    pairs, scatter = near.pairs, near.scatter
    chance = np.diff(chance_within(pairs, scatter, pairs.sigma_arcsec * _unit(near), edges))
    return chance, chance - (scatter.true_pairs if scatter else 0) * np.diff(np.exp(-(edges**2) / 2))


def chance_within(pairs: Offsets, scatter: Scatter | None, unit_arcsec: Floats, radii: Floats) -> Floats:
    """The chance pairs within each of these radii, in a unit that may differ from pair to pair."""
    unrelated = 1 - scatter.is_true if scatter else 1
    return np.pi * radii**2 * np.sum(unrelated * np.square(unit_arcsec) / pairs.area_arcsec2)


def tail_share(pairs: Offsets, scatter: Scatter) -> float | None:
    """The share of true pairs outside the fitted Gaussian's 99% ellipse, if that is clearly more than 1%."""
    ring = scatter.scale * np.array([math.sqrt(-2 * math.log(0.01)), 8])
    sigmas = np.sqrt(pairs.mahalanobis2(scatter.offset_arcsec))
    found = int(np.histogram(sigmas, ring)[0][0])
    excess = found - np.diff(chance_within(pairs, scatter, pairs.sigma_arcsec, ring))[0]
    core = scatter.is_true @ (sigmas < ring[0])
    return float(excess / (core + excess)) if excess - 0.01 * core > SIGMAS * math.sqrt(found + 1) else None


def share_beyond(near: Surroundings, scatter: Scatter, radius_arcsec: float) -> float:
    """The share of true pairs that a radius misses."""
    return float(np.average(near.pairs.separation_arcsec > radius_arcsec, weights=probabilities(near, scatter)))


def probabilities(near: Surroundings, scatter: Scatter) -> Floats:
    """Each pair's probability of being true, given that a tested source has one counterpart at most."""
    odds = scatter.is_true / np.maximum(1 - scatter.is_true, 1e-12)
    alone = max(1 - scatter.true_pairs / len(near.source_matched), 0.01)
    return odds / (alone + np.bincount(near.source, odds)[near.source])


def chance_matches(near: Surroundings, scatter: Scatter, radius_arcsec: float, find: str) -> tuple[float, float]:
    """For a match within a radius: how often a source has an unrelated one that close, and how many matches are such.

    Each source's own unrelated neighbours give its density, so clusters and edges count for what they are.
    For `unique` the count is an upper limit, since it takes no account of the neighbours that other sources use up.
    """
    separation = near.pairs.separation_arcsec
    unrelated = (1 - scatter.is_true) * (separation <= near.complete_arcsec)
    around = np.bincount(near.source, unrelated, len(near.source_matched))
    inner = (radius_arcsec / near.complete_arcsec) ** 2
    # For a Poisson count n of mean m, x**n is an unbiased estimate of exp((x - 1) m).
    rate = float(1 - np.mean((1 - inner) ** around))
    if find == "all" or (find == "best" and not near.is_left):
        return rate, float(around.sum() * inner)
    # Each source left unmatched stands for exp(density × area) - 1 like it that found something by chance.
    false = ((1 - inner) ** -np.minimum(around[~near.source_matched], 100) - 1).sum()
    # And a source with a counterpart may have taken an unrelated one that lay closer.
    false += probabilities(near, scatter)[near.source_matched[near.source] & ~near.matched].sum()
    return rate, float(false)
