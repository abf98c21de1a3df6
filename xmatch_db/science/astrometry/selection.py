"""Choosing an error model's terms. Each must earn its place, so that errors which are right stay as stated."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from xmatch_db.science.arrays import Floats, Rows, take
from xmatch_db.science.astrometry.geometry import covariance, stated_total
from xmatch_db.science.astrometry.likelihood import (
    PRIOR_PAIRS,
    Sample,
    State,
    best_fractions,
    by_source,
    maximise,
    weigh,
)
from xmatch_db.science.astrometry.model import EPOCH_PRIOR_YR, Classes, ErrorModel, mahalanobis2
from xmatch_db.science.astrometry.neighbours import Neighbours
from xmatch_db.science.grouped import sums

MIN_PAIRS = 10
WINDOW_SIGMAS = 2.5  # a Gaussian can be fitted only in a window this many times as wide
_MIN_EVIDENCE = 15.0  # in log likelihood over having no counterparts, which chance alignments do not reach
_TERM_COST = 4.5  # in log likelihood: 3σ
_GAUSSIAN_COST = 0.5  # of each further Gaussian, once there is a tail
_NARROWER = 3  # Gaussians tried below a single fitted one, which may be a blend of narrow and wide
_MAX_WIDTH = 16  # of a tail, in units of the typical scatter or of the stated errors
# Unrelated sources expected in a Gaussian's area, 2πσ². One with more cannot be told from a misjudged density.
# Beyond _MAX_WIDTH far fewer are allowed, since a wide excess of neighbours is as likely to be clustering.
_MAX_CHANCE, _MAX_CHANCE_FAR_OUT = 0.5, 0.005
_MAX_CHANCE_IN_EXCESS = 0.15  # an excess of neighbours is measured less well than a density
_MAX_CHANCE_INFLATED = 0.3  # errors of over twice the stated ones, that reach this, are those of a cluster
_NEGLIGIBLE_MAHALANOBIS2 = 60
_POPULOUS_SHARE = 0.1
_PAIRS_PER_CLASS, _MAX_CLASSES = 150, 5
_MIN_CLASS_GAIN = 0.02  # in log likelihood for each true pair; less changes no probability much


def choose(sample: Sample, fields: int, max_offset_arcsec: float, unstated: Collection[str]) -> State | None:
    """The simplest model that suits the pairs, or None if too few of them are true.

    `unstated` names the sides, `left` and `right`, that have no errors at all. Offsets are found up to
    `max_offset_arcsec`, and further if the errors are wide.
    """
    pairs = sample.pairs
    start = State(ErrorModel.stated(fields), field_scatter2=(max_offset_arcsec / 2) ** 2)
    always = {"fraction"}
    if pairs.get("rate_east", np.zeros(1)).any() or pairs.get("rate_north", np.zeros(1)).any():
        start, always = _changed(start, spread=EPOCH_PRIOR_YR**2), always | {"gap", "spread"}
    partly = [side for side in ("left", "right") if side not in unstated and pairs[f"{side}_unstated"].any()]
    always |= set(partly)
    everything = always | {"offset", "floor"} | ({"scale"} if len(unstated) < 2 else set())

    gaussian = _likeliest_gaussian(sample, start, everything, partly, max_offset_arcsec)
    if gaussian.log_likelihood < _MIN_EVIDENCE / 2:
        return None
    mixed = _with_tail(sample, gaussian, everything)
    neighbours = Neighbours(sample, mixed or gaussian)
    excess = neighbours.excess()
    # Several sources in a core that is narrow beside the spacing of the others are repeats of one object.
    if neighbours.are_a_crowd(excess) and typical_chance(sample, mixed or gaussian) > _MAX_CHANCE_FAR_OUT:
        return None
    if excess:
        core = replace((mixed or gaussian).model, excess=excess, allowance=1.0, shares=np.ones((1, 1)))
        gaussian = maximise(sample, replace(gaussian, model=core, fraction=gaussian.fraction / 2), everything)
        mixed = _with_tail(sample, gaussian, everything)
    sample = _near(sample, [each.model for each in (gaussian, mixed) if each])
    if len(sample.pairs["left"]) < MIN_PAIRS:
        return None

    score, best, free = _simplest_errors(sample, gaussian, always | {"offset"}, unstated)
    if mixed:
        tailed = _simplest_errors(sample, mixed, always | {"offset", "shares"}, unstated)
        _, best, free = tailed if tailed[0] > score + _TERM_COST else (score, best, free)
    if fields > 1:
        stretches = np.count_nonzero(np.bincount(sample.pairs["field"]) > PRIOR_PAIRS)
        by_field = maximise(sample, best, free | {"fields"} | everything & {"scale"})
        if by_field.log_likelihood > best.log_likelihood + 2 * _TERM_COST + stretches:
            best, free = by_field, free | {"fields"} | everything & {"scale"}
    aligned = replace(best.model, east_arcsec=np.zeros(fields), north_arcsec=np.zeros(fields))
    if _offset_gain(sample, best, aligned) < _cost(2 * len(np.unique(sample.pairs["field"]))):
        free -= {"offset"}
        best = maximise(sample, replace(best, model=aligned), free)
    if best.model.has_tail:
        best = _rounded(sample, maximise(sample, _thinned(sample, best), free))
    if len(unstated) == 2:  # halving and doubling the core has moved a scale that has no errors to apply to
        best = maximise(sample, _changed(best, scale=1.0), {"fraction"})
    enough = best.log_likelihood >= _MIN_EVIDENCE and weigh(sample, best)[0].sum() >= MIN_PAIRS
    return best if enough and not _is_a_cluster(sample, best) else None


def _is_a_cluster(sample: Sample, state: State) -> bool:
    """Whether the core has grown far beyond the stated errors, and so wide that it could not pick a counterpart."""
    stated2 = np.sqrt(stated_total(sample.pairs).determinant)
    growth = np.median(np.sqrt(state.model.core(sample.pairs).determinant) / stated2)
    return bool(growth > 4 and typical_chance(sample, state) > _MAX_CHANCE_INFLATED)


def _cost(parameters: int) -> float:
    """The gain in log likelihood that so many needless parameters reach about as seldom as one reaches 3σ."""
    return parameters / 2 + 3 * math.sqrt(parameters / 2) + 2


def _changed(state: State, **variances: float) -> State:
    return replace(state, model=state.model.with_variances(**variances))


def _offset_gain(sample: Sample, state: State, aligned: ErrorModel) -> float:
    return state.log_likelihood - weigh(sample, replace(state, model=aligned))[1]


def _likeliest_gaussian(
    sample: Sample, start: State, free: set[str], partly: Sequence[str], max_offset_arcsec: float
) -> State:
    """One Gaussian with every term free, from the better of two starts.

    A blurred start finds an offset far beyond the errors. The best of a scan over widths finds a few pairs among many.
    """
    pairs = sample.pairs
    stated2 = float(np.median(np.sqrt(covariance(pairs).determinant)))
    widest2 = (float(np.median(pairs["window_arcsec"])) / WINDOW_SIGMAS) ** 2
    trials = [(1.0, floor2) for floor2 in widest2 / 9.0 ** np.arange(8) if floor2 > stated2]
    trials += [(scale2, stated2 * scale2 / 4) for scale2 in (1.0, 1 / 9, 1e-3, 1e-6) if "scale" in free]
    scanned = []
    for scale2, floor2 in trials:
        state = _changed(start, scale=scale2, floor=floor2, **dict.fromkeys(partly, max(floor2, stated2)))
        (fraction,), likelihood = best_fractions(by_source(sample, state.model), sample.sources, np.array([0.3]))
        scanned.append(replace(state, fraction=max(float(fraction), 0.01), log_likelihood=likelihood))
    sharp = max(scanned, key=lambda state: state.log_likelihood)
    blur2 = (max_offset_arcsec / 3) ** 2
    starts = [sharp, _changed(start, floor=blur2, **dict.fromkeys(partly, blur2))]
    ahead = max((maximise(sample, state, free, rounds=20) for state in starts), key=lambda state: state.log_likelihood)
    return maximise(sample, ahead, free)


def typical_chance(sample: Sample, state: State, quantile: float = 0.5) -> float:
    """A quantile, over the true pairs, of the unrelated sources expected in the core's area, 2πσ²."""
    pairs, probability = sample.pairs, weigh(sample, state)[0].sum(1) + 1e-12
    chance = 2 * np.pi * np.sqrt(state.model.core(pairs).determinant) * pairs["density_arcsec2"]
    return float(np.quantile(chance, quantile, weights=probability, method="inverted_cdf"))


def widest_gaussians(sample: Sample, state: State) -> tuple[float, float]:
    """How wide a Gaussian could be, in units of the core: to give useful odds, and to fit in the windows."""
    pairs, model = sample.pairs, state.model
    probability, core2 = weigh(sample, state)[0].sum(1) + 1e-12, np.sqrt(model.core(pairs).determinant)

    def typical(values: Floats) -> float:
        return float(np.quantile(values, 0.5, weights=probability, method="inverted_cdf"))

    chance = typical_chance(sample, state) * float(model.excess.of(np.zeros(1))[0])
    most = _MAX_CHANCE_IN_EXCESS if model.excess else _MAX_CHANCE
    # A second population, such as measured positions beside copied ones, has a tail of its own.
    populous = model.widths[model.shape.shares >= min(_POPULOUS_SHARE, model.shape.shares.max())].max() / 2
    anchor = max(model.shape.typical_width, populous, typical(covariance(pairs).determinant ** 0.25 / core2**0.5))
    useful = max(min(_MAX_WIDTH * anchor, math.sqrt(most / chance)), math.sqrt(_MAX_CHANCE_FAR_OUT / chance))
    return useful, typical(pairs["window_arcsec"] / np.sqrt(core2)) / WINDOW_SIGMAS


def _with_ladder(sample: Sample, state: State, narrower: int = 0) -> State:
    """The state with every Gaussian that can be fitted, from `narrower` halvings below its core, at its best share."""
    model = state.model
    count = narrower + 1 + int(math.log2(max(min(widest_gaussians(sample, state)), 1) * 1.01))
    model = model.resized(-narrower, np.full((1, count), 1 / count))
    fractions, likelihood = best_fractions(by_source(sample, model), sample.sources, model.shares[0] * state.fraction)
    model = replace(model, shares=fractions[None] / fractions.sum())
    return replace(state, model=model, fraction=float(fractions.sum()), log_likelihood=likelihood)


def _with_tail(sample: Sample, gaussian: State, free: set[str]) -> State | None:
    """The likeliest mixture with every term free, or None if the one Gaussian is about as good."""
    mixed = _with_ladder(sample, gaussian, _NARROWER)
    if mixed.log_likelihood < gaussian.log_likelihood + _TERM_COST / 3:
        return None
    mixed = maximise(sample, _thinned(sample, mixed), free | {"shares"}, rounds=12)
    return _thinned(sample, maximise(sample, _with_ladder(sample, mixed, 1), free | {"shares"}))


def _thinned(sample: Sample, state: State, *, keeps_core: bool = False) -> State:
    """The state without the Gaussians that earn nothing at either end. The narrowest that is left becomes the core."""
    summed = by_source(sample, state.model)
    fractions, likelihood = best_fractions(summed, sample.sources, state.model.shares[0] * state.fraction)
    low, high = 0, len(fractions)
    for narrow_end in (False,) if keeps_core else (True, False):
        while high - low > 1:
            new_low, new_high = (low + 1, high) if narrow_end else (low, high - 1)
            start = np.zeros(len(fractions))
            start[new_low:new_high] = fractions[new_low:new_high] + 1e-3 * fractions.sum()
            without, lower = best_fractions(summed, sample.sources, start)
            # Losing true pairs is worse than misjudging the best ones, so the wide end is given up less readily.
            if lower < likelihood - (_TERM_COST if narrow_end else _GAUSSIAN_COST):
                break
            low, high, fractions, likelihood = new_low, new_high, without, lower
    model = state.model.resized(low, fractions[None, low:high] / fractions.sum())
    return replace(state, model=model, fraction=float(fractions.sum()), log_likelihood=likelihood)


def _rounded(sample: Sample, state: State) -> State:
    """The state with a round tail, unless the pairs rule that out.

    What displaces a source seldom follows its error ellipse, and a round tail loses fewer pairs if it does not.
    """
    if not state.model.has_tail:
        return state
    model = replace(state.model, round_tail=True)
    rounded = _thinned(sample, _with_ladder(sample, replace(state, model=model)), keeps_core=True)
    is_allowed = rounded.model.has_tail and rounded.log_likelihood > state.log_likelihood - 2 * _TERM_COST
    return rounded if is_allowed else state


def _near(sample: Sample, models: Sequence[ErrorModel]) -> Sample:
    """The sample without the pairs that are far outside both these models and the stated errors."""
    pairs = sample.pairs
    distances2 = [each.measured(pairs)["mahalanobis2"] / (2 * each.widths[-1]) ** 2 for each in models if each.has_tail]
    distances2 += [
        models[0].measured(pairs)["mahalanobis2"],
        mahalanobis2(covariance(pairs), *models[0].residuals(pairs)),
    ]
    return replace(sample, pairs=take(pairs, np.min(distances2, axis=0) < _NEGLIGIBLE_MAHALANOBIS2))


def _simplest_errors(
    sample: Sample, full: State, free: set[str], unstated: Collection[str]
) -> tuple[float, State, set[str]]:
    """The best of the stated errors, a scale, a floor, and both: its score, its state, and what is free in it.

    Scale and floor trade against each other. A tie goes to the scale, unless one catalogue's errors are missing.
    """
    if len(unstated) == 2:
        state = maximise(sample, full, free | {"floor"})
        return state.log_likelihood, state, free | {"floor"}
    pairs, variances = sample.pairs, full.model.variances
    weights = weigh(sample, full)[0].sum(1) + 1e-12
    stated2 = np.sqrt(covariance(pairs).determinant)
    typical2 = float(np.quantile(stated2, 0.5, weights=weights, method="inverted_cdf"))
    scale2, floor2 = variances["scale"], variances["floor"]
    trials: list[tuple[float, set[str], State]] = [
        (0.0, set(), _changed(full, scale=1.0, floor=0.0)),
        (1.0, {"scale"}, _changed(full, scale=scale2 + floor2 / typical2, floor=0.0)),
        (
            0.7 if unstated else 1.5,
            {"floor"},
            _changed(full, scale=1.0, floor=floor2 + typical2 * max(scale2 - 1, 0.1)),
        ),
        (2.0, {"scale", "floor"}, full),
    ]
    best = -np.inf, full, free
    for terms, more, start in trials:
        if best[0] > full.log_likelihood + 1 - _TERM_COST * terms:  # not even the full model could pay for them
            continue
        if "scale" not in more:
            start = replace(start, model=replace(start.model, allowance=1.0))
        ready = _with_ladder(sample, start) if "shares" in free and "scale" not in more else start
        state = maximise(sample, ready, free | more)
        if (score := state.log_likelihood - _TERM_COST * terms) > best[0]:
            best = score, state, free | more

    # What the stated errors leave out may grow with them, and yet have no direction.
    score, state, free = best
    if (scale2 := state.model.variances["scale"]) > 1 and "scale" in free:
        start = _changed(state, scale=(scale2 + 1) / 2, round=(scale2 - 1) / 3)
        rounded = maximise(sample, start, free | {"round"})
        if (gain := rounded.log_likelihood - state.log_likelihood - _TERM_COST) > 0:
            return score + gain, rounded, free | {"round"}
    return best


def with_classes(sample: Sample, state: State, columns: Sequence[str]) -> State:
    """The state with errors that depend on the one of these columns that helps most, if any clearly does."""
    probability = weigh(sample, state)[0].sum(1)
    best, best_gain = state, _MIN_CLASS_GAIN * probability.sum()
    for column in columns:
        values = sample.pairs[column]
        known = np.isfinite(values)
        count = min(int(probability[known].sum() / _PAIRS_PER_CLASS), _MAX_CLASSES)
        if count < 2:
            continue
        shares = np.arange(1, count) / count
        edges = np.unique(np.quantile(values[known], shares, weights=probability[known], method="inverted_cdf"))
        classes = Classes(column, edges)
        shared = np.repeat(state.model.shares, classes.count, 0)
        model = replace(state.model, classes=classes, class_stretch=np.ones(classes.count), shares=shared)
        fair = _with_class_odds(sample, replace(state, model=model))
        classed = maximise(fair, replace(state, model=model), {"classes"}, rounds=30)
        gain = classed.log_likelihood - weigh(fair, state)[1] - _cost(len(edges) * shared.shape[1])
        if gain > best_gain:
            best, best_gain = classed, gain
    return best


def _with_class_odds(sample: Sample, state: State) -> Sample:
    """The sample, with densities that allow for counterparts being commoner in some classes than in others.

    Otherwise a class with few counterparts, such as faint sources, would seem to have wide errors.
    """
    pairs, classes, fraction = sample.pairs, state.model.classes, state.fraction
    its_class, fair = classes.of(pairs), sample
    for _ in range(4):
        probability = weigh(fair, state)[0].sum(1)
        true = (sums(its_class, probability, classes.count) + 0.5) / (probability.sum() + 0.5)
        # Chance pairs show each class's share of all sources, once the size of their windows is divided out.
        chance = sums(its_class, (1 - probability) / _expected_chance(pairs), classes.count)
        evidence = (1 - probability).sum()
        everyone = (evidence * chance / max(chance.sum(), 1e-12) + 2 * PRIOR_PAIRS * true) / (
            evidence + 2 * PRIOR_PAIRS
        )
        odds = true / everyone
        if not classes.column.startswith("right"):  # a class of left sources, whose own fraction this is
            odds *= (1 - fraction) / np.maximum(1 - fraction * odds, min(0.05, 1 - fraction))
        fair = replace(sample, pairs=pairs | {"density_arcsec2": pairs["density_arcsec2"] / odds[its_class]})
    return fair


def _expected_chance(pairs: Rows) -> Floats:
    return np.pi * pairs["window_arcsec"] ** 2 * pairs["density_arcsec2"]
