"""The likelihood of an error model, and its maximisation.

Around a left source, the right sources are Poisson points at the local density, and with probability f one more is its
counterpart. Against having no counterparts, the likelihood is the product over the left sources of

    1 − f + f × Σ (the model's density of true pairs / the local density), summed over the source's candidates.

That holds in a crowd too, so a fit needs no secure matches, and is not biased by choosing them.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows, take
from xmatch_db.science.astrometry.model import EPOCH_PRIOR_YR, ErrorModel, part
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.grouped import sums

PRIOR_PAIRS = 10  # a field's or a class's errors follow the others' until it has more pairs than this
_LEAST_VARIANCES = {"scale": 1e-8, "round": 1e-8, "floor": 1e-8, "left": 1e-8, "right": 1e-8, "spread": 1e-4}
_SPREAD_PRIOR_YR = 3.0  # worth one pair
_MAX_ROUNDS = 150
_TOLERANCE = 0.02


@dataclass(frozen=True)
class Sample:
    """All the candidates of some left sources, out to a window around each.

    Beside a geometry, `pairs` has `left`, which numbers the sources; `field`; `density_arcsec2`, of the right
    sources round about; and `window_arcsec`.
    """

    pairs: Rows
    sources: float  # with candidates or without


@dataclass(frozen=True)
class State:
    """A model on its way to the maximum."""

    model: ErrorModel
    fraction: float = 0.5  # of the left sources that have a counterpart
    field_scatter2: float = 1.0  # the variance of the fields' offsets, in arcsec²
    log_likelihood: float = -np.inf


def ratios(pairs: Rows, model: ErrorModel) -> Floats:
    """[pair, k]: the density of each of the model's Gaussians, taken alone, over the local density of sources."""
    measured, density = model.measured(pairs), pairs["density_arcsec2"]
    if model.excess:
        density = density * model.excess.of(measured["separation_arcsec"])
    return model.gaussians(measured, model.classes.of(pairs))[1] / density[:, None]


def weigh(sample: Sample, state: State) -> tuple[Floats, float]:
    """[pair, k]: the probability that a pair is true and drawn from the kth Gaussian. Also the log likelihood."""
    pairs, model, fraction = sample.pairs, state.model, state.fraction
    odds = ratios(pairs, model) * (model.shares * fraction / (1 - fraction))[model.classes.of(pairs)]
    total = sums(pairs["left"], odds.sum(1))
    log_likelihood = np.log1p(total).sum() + sample.sources * np.log1p(-fraction)
    return odds / (1 + total)[pairs["left"], None], float(log_likelihood)


def by_source(sample: Sample, model: ErrorModel) -> Floats:
    """[k, source]: `ratios`, summed over each left source's candidates."""
    return np.array([sums(sample.pairs["left"], each) for each in ratios(sample.pairs, model).T])


def best_fractions(summed: Floats, sources: float, start: Floats) -> tuple[Floats, float]:
    """For each Gaussian of `by_source`, the likeliest fraction of sources whose counterpart it holds; and ln L.

    This problem is concave, and Newton's method solves it in a few steps. A fraction of 0 in `start` stays 0.
    """
    used = np.flatnonzero(start)
    # Having no counterpart is one more component. Half a source with none keeps the fractions from adding up to 1.
    table = np.vstack([np.ones(summed.shape[1] + 1), np.pad(summed[used], ((0, 0), (0, 1)))])
    count = np.append(np.ones(summed.shape[1]), max(sources - summed.shape[1], 0) + 0.5)
    share = np.append(max(1 - start.sum(), 1e-3), start[used])

    def objective(trial: Floats) -> float:
        """Greatest where the shares are the likeliest and add up to 1."""
        return float((count * np.log(np.einsum("k,kn->n", trial, table))).sum() - count.sum() * trial.sum())

    best = objective(share)
    for _ in range(40):
        relative = share[:, None] * table / np.einsum("k,kn->n", share, table)
        expected = np.einsum("kn,n->k", relative, count)
        slope = expected - count.sum() * share
        # In units of each share. The damping makes the step of a vanishing share that of expectation-maximisation.
        curvature = np.einsum("kn,jn->kj", relative * count, relative) + np.diag(np.abs(slope) + 1e-12)
        step, before = np.linalg.solve(curvature, slope), best
        for trial in (
            share * np.clip(1 + step, 0.05, 20),
            share * np.clip(1 + step / 3, 0.3, 3),
            expected / count.sum(),
        ):
            if (value := objective(trial)) > best:
                share, best = trial, value
                break
        if best - before < _TOLERANCE / 10:
            break
    share /= share.sum()
    fractions = np.zeros(len(start))
    fractions[used] = np.maximum(share[1:], 1e-12)
    return fractions, objective(share) + count.sum() - 0.5 * float(np.log(share[0]))


def maximise(sample: Sample, state: State, free: Collection[str], rounds: int = _MAX_ROUNDS) -> State:
    """The likeliest state near this one, by expectation-maximisation.

    `free` names what may change: any of the model's variances, and `fraction`, `offset`, `gap`, `shares`, `fields`
    (their stretches). Or it is `classes` alone, for their stretches and shares.
    """
    state = replace(state, log_likelihood=-np.inf)
    for done in range(rounds + 1):
        if "shares" in free and done % 4 == 0:  # overlapping Gaussians would take hundreds of rounds to sort out
            start = state.model.shares[0] * state.fraction
            fractions = best_fractions(by_source(sample, state.model), sample.sources, start)[0]
            shares, fraction = fractions[None] / fractions.sum(), float(fractions.sum())
            state = replace(state, model=replace(state.model, shares=shares), fraction=fraction)
        weights, log_likelihood = weigh(sample, state)
        settled = abs(log_likelihood - state.log_likelihood) < _TOLERANCE
        state, probability = replace(state, log_likelihood=log_likelihood), weights.sum(1)
        if settled or done == rounds or probability.sum() < 1:
            break
        if "fraction" in free:
            state = replace(state, fraction=(probability.sum() + 0.5) / (sample.sources + 1))
        likely = probability > 1e-6
        state = _improved(take(sample.pairs, likely), weights[likely], state, free)
    return state


def _improved(pairs: Rows, weights: Floats, state: State, free: Collection[str]) -> State:
    """One maximisation step, given each pair's `weights` from `weigh`."""
    model = state.model
    if "classes" in free:
        return replace(state, model=_with_class_errors(pairs, weights, model))
    # A pair from a wider Gaussian tells as much about the core's size, but less about its centre.
    probability, pull = weights.sum(1), (weights / model.widths**2).sum(1)
    inverse = model.core(pairs).inverse()
    if "offset" in free:
        state = _with_offsets(pairs, pull, inverse, state)
        model = state.model
    if "gap" in free:
        along = inverse.times(pairs["rate_east"], pairs["rate_north"])
        east, north = replace(model, gap_yr=0.0).residuals(pairs)
        moment = (pull * (along[0] * east + along[1] * north)).sum()
        model = replace(model, gap_yr=float(moment / gap_precision(pairs, pull, inverse)))

    east, north = model.residuals(pairs)
    z_east, z_north = inverse.times(east, north)
    if "fields" in free:
        seen2 = pull * (z_east * east + z_north * north) / 2
        model = replace(model, field_stretch=_stretched(model.field_stretch, pairs["field"], seen2, probability))
        inverse = model.core(pairs).inverse()
        z_east, z_north = inverse.times(east, north)

    variances, stretch = dict(model.variances), model.field_stretch[pairs["field"]]
    for name in variances.keys() & free:
        # A multiplicative step keeps a variance positive, and stops where the likelihood's gradient is zero.
        a, now = part(pairs, name), variances[name]
        seen = now * (stretch * pull * (a.ee * z_east**2 + 2 * a.en * z_east * z_north + a.nn * z_north**2)).sum()
        expected = now * (stretch * probability * (a.ee * inverse.ee + 2 * a.en * inverse.en + a.nn * inverse.nn)).sum()
        if name == "spread":
            seen, expected = seen + _SPREAD_PRIOR_YR**2 / now, expected + 1
        if expected > 0:
            variances[name] = max(float(now * seen / expected), _LEAST_VARIANCES[name])
    return replace(state, model=replace(model, variances=variances))


def _with_class_errors(pairs: Rows, weights: Floats, model: ErrorModel) -> ErrorModel:
    """Each class's stretch and shares. A class with few pairs follows the others."""
    its_class = model.classes.of(pairs)
    seen2 = (weights * model.gaussians(model.measured(pairs), its_class)[0]).sum(1) / 2
    found = np.column_stack([sums(its_class, each, model.classes.count) for each in weights.T])
    found += 3 * PRIOR_PAIRS * found.sum(0) / found.sum()
    stretch = _stretched(model.class_stretch, its_class, seen2, weights.sum(1))
    return replace(model, class_stretch=stretch, shares=found / found.sum(1, keepdims=True))


def gap_precision(pairs: Rows, pull: Floats, inverse: Covariance) -> float:
    """One over the variance of the fitted epoch, in yr⁻², from the pairs and the prior."""
    along = inverse.times(pairs["rate_east"], pairs["rate_north"])
    return float((pull * (along[0] * pairs["rate_east"] + along[1] * pairs["rate_north"])).sum()) + EPOCH_PRIOR_YR**-2


def _stretched(stretch: Floats, group: Integers, seen2: Floats, probability: Floats) -> Floats:
    seen = stretch * sums(group, seen2, len(stretch))
    return (seen + PRIOR_PAIRS) / (sums(group, probability, len(stretch)) + PRIOR_PAIRS)


def _with_offsets(pairs: Rows, pull: Floats, inverse: Covariance, state: State) -> State:
    """Weighted means. Fields scatter about a common offset, which stands in where a field has few pairs."""
    model = state.model
    fields = len(model.east_arcsec)
    centred = replace(model, east_arcsec=np.zeros(fields), north_arcsec=np.zeros(fields))
    terms = (inverse.ee, inverse.nn, inverse.en, *inverse.times(*centred.residuals(pairs)))
    ee, nn, en, pull_east, pull_north = (sums(pairs["field"], pull * term, fields) for term in terms)
    if fields == 1:
        east, north = Covariance(ee, nn, en).inverse().times(pull_east, pull_north)
        return replace(state, model=replace(model, east_arcsec=east, north_arcsec=north))

    prior = 1 / state.field_scatter2
    spread = Covariance(ee + prior, nn + prior, en).inverse()
    own_east, own_north = spread.times(pull_east, pull_north)
    common_east = own_east.sum() / (1 - prior * spread.ee).sum()
    common_north = own_north.sum() / (1 - prior * spread.nn).sum()
    east, north = spread.times(pull_east + prior * common_east, pull_north + prior * common_north)
    scatter2 = np.mean((east - common_east) ** 2 + (north - common_north) ** 2 + spread.ee + spread.nn) / 2
    return replace(state, model=replace(model, east_arcsec=east, north_arcsec=north), field_scatter2=float(scatter2))
