"""From Bayes factors to probabilities and a threshold (Rots 2025, §4), for many fields at once in bounded memory.

A tuple is one source from each catalogue. The prior is the probability that a tuple is one object, before its positions
are known.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from xmatch_db.core.errors import InputError
from xmatch_db.core.options import takes_quantities
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.sphere import SKY_DEG2
from xmatch_db.science.streams import ExactSums, Listed, Stream, counts_and_largest, largest_at_rank


@dataclass(frozen=True)
class PriorFit:
    """The prior that `iterate_prior` ended on, and the probabilities that follow from it.

    Args:
        prior: The prior probability that a tuple of one source from each catalogue is one object.
        probability: Each tuple's posterior probability under that prior, in the shape of the Bayes factors.
        rounds: How many priors were tried, the initial one included.
        converged: Whether the prior settled within the tolerance. False if `max_rounds` ended the iteration.

    Example:
        fit = xmatch_db.iterate_prior([11.0, 10.5, 6.0], counts=[10, 1000], area_deg2=0.1)
        if fit.converged:
            print(fit.prior, fit.probability > 0.9)
    """

    prior: float
    probability: Floats
    rounds: int
    converged: bool


@dataclass(frozen=True)
class FieldPriors:
    """The last round of the prior iteration, with one value for each field in every array."""

    prior: Floats
    rounds: Integers
    converged: Mask
    tuple_count: Integers
    probability_sum: Floats


def _prior(matches: Floats, counts: Floats, area_deg2: Floats) -> Floats:
    """Eqs 22 and 24, with the matches and every count scaled to the whole sky. Catalogues are on the first axis."""
    scale = SKY_DEG2 / area_deg2
    return np.minimum(matches * scale / (counts * scale).prod(0), 1.0)


def _one_field(counts: Sequence[float], area_deg2: float) -> tuple[Floats, Floats]:
    if len(counts) < 2 or not (min(counts) > 0 and area_deg2 > 0):
        raise InputError(
            "A prior needs a positive area and a positive source count for each of two catalogues or more."
        )
    return np.array(counts, float)[:, None], np.array([area_deg2], float)


@takes_quantities
def initial_prior(counts: Sequence[float], area_deg2: float) -> float:
    """The prior probability of a match, if every source of the smallest catalogue has one (Rots 2025, eq 22).

    This is the smallest count over the product of all the counts, with each count scaled to the whole sky.
    `iterate_prior` starts from it.

    Args:
        counts: Each catalogue's number of sources inside the common area, for two catalogues or more.
        area_deg2: The area that the catalogues have in common, in square degrees.

    Returns:
        The probability that a tuple of one source from each catalogue is one object, before their positions are known.

    Raises:
        InputError: There are fewer than two counts, or a count or the area is not positive.

    Example:
        prior = xmatch_db.initial_prior([10, 1000], area_deg2=0.1)
        print(prior)  # about 2.4e-09
    """
    sources, area = _one_field(counts, area_deg2)
    return _prior(sources.min(0), sources, area).item()


@takes_quantities
def posterior(log10_bf: ArrayLike, prior: ArrayLike) -> Floats:
    """The probability that a tuple of sources is one object, from its Bayes factor and a prior (Rots 2025, eq 23).

    Args:
        log10_bf: log10 of each tuple's Bayes factor B, as `log10_bayes_factor` gives it.
        prior: The prior probability P₀, from 0 to 1: one number, or an array that broadcasts against `log10_bf`.

    Returns:
        B P₀ / (B P₀ + 1 - P₀) for each tuple.

    Raises:
        InputError: A prior is not between 0 and 1.

    Example:
        probability = xmatch_db.posterior([10.0, 9.0, 8.0], prior=1e-9)
        print(probability)  # about 0.91, 0.50 and 0.09
    """
    prior = np.asarray(prior, float)
    if not ((prior >= 0) & (prior <= 1)).all():
        raise InputError(f"The prior is {prior}: give a probability from 0 to 1.")
    with np.errstate(over="ignore", divide="ignore"):  # infinite odds are a probability of 0 or 1
        log_odds = np.multiply(log10_bf, math.log(10)) + np.log(prior) - np.log1p(-prior)
        return 1 / (1 + np.exp(-log_odds))


def probability_sums(factors: Stream, prior: Floats, largest: Floats) -> Floats:
    """The sum of each field's probabilities under its `prior`, none of which exceeds the field's `largest`."""
    return factors.total(partial(_probability_sums, prior, largest), operator.add).totals


def _probability_sums(prior: Floats, largest: Floats, field: Integers, log10_bf: Floats) -> ExactSums:
    sums = ExactSums(largest)
    sums.add(field, posterior(log10_bf, prior[field]))
    return sums


def fit_priors(factors: Stream, counts: Floats, area_deg2: Floats, *, tolerance: float, max_rounds: int) -> FieldPriors:
    """Iterate each field's prior until it agrees with the sum of the field's probabilities (eqs 22 to 25).

    `factors` has every tuple's field and log10 B. `counts` holds the numbers of sources, shaped (catalogue, field).
    They must be positive.
    """
    fields = len(area_deg2)
    tuple_count, best = counts_and_largest(factors, fields)
    prior, rounds = _prior(counts.min(0), counts, area_deg2), np.ones(fields, np.int64)
    while True:
        sums = probability_sums(factors, prior, posterior(best, prior))
        updated = _prior(sums, counts, area_deg2)
        # The absolute change: eq 25 as printed would stop a falling prior at once.
        converged = (np.abs(updated - prior) < tolerance * updated) | (updated == 0)
        going = ~converged & (rounds < max_rounds)
        if not going.any():
            return FieldPriors(prior, rounds, converged, tuple_count, sums)
        prior, rounds = np.where(going, updated, prior), rounds + going


@takes_quantities
def iterate_prior(
    log10_bf: ArrayLike, counts: Sequence[float], area_deg2: float, *, tolerance: float = 1e-3, max_rounds: int = 20
) -> PriorFit:
    """Fit the prior of a match to the candidates' Bayes factors (Rots 2025, eqs 22 to 25).

    The first round uses `initial_prior`. Each later one takes the sum of the probabilities as the number of matches,
    until the prior agrees with that sum.

    Args:
        log10_bf: log10 of the Bayes factor of every candidate tuple in the common area, in any shape.
        counts: Each catalogue's number of sources inside the common area, for two catalogues or more.
        area_deg2: The area that the catalogues have in common, in square degrees.
        tolerance: The iteration stops once the prior would change by less than this share of its new value.
        max_rounds: The most priors to try, the initial one included.

    Returns:
        A `PriorFit` with the last prior, each tuple's probability, and whether the prior settled.

    Raises:
        InputError: There are fewer than two counts, or a count or the area is not positive.

    Example:
        fit = xmatch_db.iterate_prior([11.0, 10.5, 6.0], counts=[10, 1000], area_deg2=0.1)
        print(fit.probability)  # about 0.98, 0.94 and 0.0005
    """
    factors = np.ravel(log10_bf).astype(float)
    stream = Listed([(np.zeros(len(factors), np.int64), factors)])
    fit = fit_priors(stream, *_one_field(counts, area_deg2), tolerance=tolerance, max_rounds=max_rounds)
    return PriorFit(fit.prior.item(), posterior(log10_bf, fit.prior.item()), fit.rounds.item(), fit.converged.item())


def thresholds(
    factors: Stream, prior: Floats, probability_sum: Floats, *, scale: float, floor: float, min_total: float
) -> Floats:
    """The probability that a pair must exceed in each field (§4.4). It is 1 where all pairs are rejected."""
    rank = np.maximum(probability_sum.astype(np.int64), 1)
    log10_bf = largest_at_rank(factors, rank, usual_range=(0, 20))
    rejected = (probability_sum < min_total) | np.isnan(log10_bf)
    return np.where(rejected, 1.0, np.maximum(scale * posterior(log10_bf, prior), floor))
