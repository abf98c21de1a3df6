"""Priors learned from columns such as magnitudes: how much commoner a value is in counterparts than in all sources."""

from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers

_MAX_QUANTILES = 16
_SIGNIFICANCE_SIGMAS = 3


@dataclass(frozen=True)
class Prior:
    """The factor on a pair's odds, as a step function of one column of its right source."""

    edges: Floats  # between the bins; a value on an edge is in the bin above
    factor: Floats
    caution: float  # imagined counterparts that look like all sources; infinite where the column tells nothing
    counterparts: Floats  # in each bin
    sources: Floats  # in each bin, of the right sources round about

    def bins(self, values: Floats) -> Integers:
        """The bin of each value. A missing value gets the number after the last bin."""
        return np.where(np.isfinite(values), np.searchsorted(self.edges, values, side="right"), len(self.factor))

    def of(self, values: Floats) -> Floats:
        """The factor for each value, which is 1 for a missing value."""
        return np.append(self.factor, 1.0)[self.bins(values)]

    def histogram(self, values: Floats, weights: Floats | None = None) -> Floats:
        """The number of values in each bin, or the sum of their `weights`. Missing values are left out."""
        return np.bincount(self.bins(values), weights, len(self.factor) + 1)[:-1].astype(float)


def first_prior(values: Floats, probability: Floats, everyone: Floats) -> Prior:
    """A flat prior for `refined` to start from, with its bins and its caution chosen from the data.

    `values` and `probability` are the candidates' values and their probabilities of being counterparts. `everyone`
    holds the values of the right sources round about, counterparts or not.
    """
    known, everyone = np.isfinite(values), everyone[np.isfinite(everyone)]
    values, probability = values[known], probability[known]
    total = probability.sum()
    if total < 1 or not len(everyone):
        return Prior(np.empty(0), np.ones(1), np.inf, np.array([total]), np.array([float(len(everyone))]))

    # Quantiles of both, since counterparts often crowd into one tail of the others.
    shares = np.linspace(0, 1, int(np.clip(total ** (1 / 3), 2, _MAX_QUANTILES)) * 2 + 1)[1:-1]
    weights = np.concatenate([probability / total, np.full(len(everyone), 1 / len(everyone))])
    pooled = np.concatenate([values, everyone])
    edges = np.quantile(pooled, shares, weights=weights, method="inverted_cdf")
    # A value that fills a bin alone, such as a flag or a 99 for "not measured", also ends it.
    repeated = edges[1:][np.diff(edges) == 0]
    distinct = np.unique(pooled)
    edges = np.union1d(edges, distinct[np.minimum(np.searchsorted(distinct, repeated, "right"), len(distinct) - 1)])
    edges = edges[edges > distinct[0]]
    flat = Prior(edges, np.ones(len(edges) + 1), np.inf, np.empty(0), np.empty(0))
    counterparts, sources = flat.histogram(values, probability), flat.histogram(everyone)

    share = (sources + 0.5) / (sources + 0.5).sum()
    # The deviance, unlike Pearson's χ², is not swayed by one counterpart in a rare bin. Both samples add noise.
    deviance = 2 * (counterparts * np.log(np.maximum(counterparts, 1e-300) / (total * share))).sum()
    chi2, freedom = deviance * total / ((probability**2).sum() + total**2 / len(everyone)), len(edges)
    informative = freedom > 0 and chi2 > freedom + _SIGNIFICANCE_SIGMAS * np.sqrt(2 * freedom)
    # Shrinking by the share of χ² that noise explains is the James-Stein rule.
    caution = max(total * freedom / (chi2 - freedom), 1.0) if informative else np.inf
    return replace(flat, caution=caution, counterparts=counterparts, sources=sources)


def joint_factor(priors: list[Prior], values: Floats) -> Floats:
    """The product of all the priors' factors for each source. `values` is shaped (source, prior)."""
    factor = np.ones(len(values))
    for prior, column in zip(priors, values.T, strict=True):
        factor *= prior.of(column)
    return factor


def refined(priors: list[Prior], values: Floats, probability: Floats, everyone: Floats) -> list[Prior]:
    """The priors after one round of proportional fitting to the candidates' `values` and `probability`.

    Each column learns what the others leave unexplained, so related columns do not count twice. `everyone` holds the
    values of the right sources round about. Like `values`, it is shaped (source, prior).
    """
    priors = list(priors)
    for place, prior in enumerate(priors):
        if np.isfinite(prior.caution):
            others = joint_factor(priors, everyone) / prior.of(everyone[:, place])
            expected = prior.histogram(everyone[:, place], others) + 0.5
            counterparts = prior.histogram(values[:, place], probability)
            factor = (counterparts * expected.sum() / expected + prior.caution) / (counterparts.sum() + prior.caution)
            # A prior shares the odds out among the right sources, and must leave their mean alone.
            factor /= (others * replace(prior, factor=factor).of(everyone[:, place])).mean()
            priors[place] = replace(prior, factor=factor, counterparts=counterparts)
    return priors
