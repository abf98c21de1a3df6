"""Telling chance neighbours from true pairs, among everything near a sample of sources."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.astrometry.scatter import Offsets, Scatter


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
    has_errors: bool  # else the covariances are the fitted ones
    broadened: bool  # the errors include an allowance for unknown motions
    lacks_broadened: bool  # the pairs with such errors, being the fewer, were left out
    scatter: Scatter | None


def expected_counts(near: Surroundings, edges: Floats) -> tuple[Floats, Floats]:
    """The pairs in each bin of normalised separation: those of chance, and those with true pairs added."""
    pairs, scatter = near.pairs, near.scatter
    chance = np.diff(chance_within(pairs, scatter, pairs.sigma_arcsec, edges))
    return chance, chance - (scatter.true_pairs if scatter else 0) * np.diff(np.exp(-(edges**2) / 2))


def chance_within(pairs: Offsets, scatter: Scatter | None, unit_arcsec: Floats, radii: Floats) -> Floats:
    """The chance pairs within each of these radii, in a unit that may differ from pair to pair."""
    unrelated = 1 - scatter.is_true if scatter else 1
    return np.pi * radii**2 * np.sum(unrelated * np.square(unit_arcsec) / pairs.area_arcsec2)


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
