"""The offset between two catalogues, and the true size of their errors, fitted to candidate pairs.

A true pair's separation is Gaussian about its field's offset, with covariance scale² × (C₁ + C₂) + floor². Around a
left source, every other right source is a Poisson point at the local density. That holds in a crowd too, so the fit
needs no secure matches, and is not biased by choosing them.
"""

from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows, take
from xmatch_db.science.counterparts.assignments import independent
from xmatch_db.science.counterparts.grouped import sums
from xmatch_db.science.counterparts.tuples import on_first_axes
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.pairs import Ellipse
from xmatch_db.science.sphere import Offset

_MIN_PAIRS = 10
_MIN_EVIDENCE = 15.0  # in log likelihood over having no counterparts, which chance alignments do not reach
_PARAMETER_COST = 4.5  # in log likelihood: 3σ
_FIELD_PRIOR_PAIRS = 10  # a field's errors follow the others' until it has more pairs than this
_MIN_SCALE2 = 1e-4
_MAX_ROUNDS = 150
_TOLERANCE = 0.02
_NEGLIGIBLE_MAHALANOBIS2 = 60


@dataclass(frozen=True)
class Correction:
    """What to apply to pairs, with one value for each field. The offset is right minus left."""

    east_arcsec: Floats
    north_arcsec: Floats
    scale: Floats
    floor_arcsec: Floats

    @classmethod
    def none(cls, fields: int) -> "Correction":
        """The correction that changes nothing."""
        return cls(np.zeros(fields), np.zeros(fields), np.ones(fields), np.zeros(fields))

    def applied(
        self, field: Integers, offset: Offset, left: Ellipse, right: Ellipse
    ) -> tuple[Offset, Ellipse, Ellipse]:
        """The pairs' offsets less their field's, and their ellipses scaled. The floor joins the left ellipse."""
        east, north = offset.east_arcsec - self.east_arcsec[field], offset.north_arcsec - self.north_arcsec[field]
        departure, scale, floor = np.arctan2(east, north), self.scale[field], self.floor_arcsec[field]
        return (
            Offset(np.hypot(east, north), departure, departure + offset.arrival_rad - offset.departure_rad),
            (np.hypot(scale * left[0], floor), np.hypot(scale * left[1], floor), left[2]),
            (scale * right[0], scale * right[1], right[2]),
        )


@dataclass(frozen=True)
class Fit:
    """A fitted correction, and how well it is known."""

    correction: Correction
    pairs: Floats  # the expected number of true ones, in each field
    offset_error_arcsec: Floats
    stated_sigma_arcsec: float  # of a typical true pair, on one axis
    error_ratio: float  # of the fitted errors to the stated ones, for a typical true pair
    errors_differ: bool  # by more than chance allows


@dataclass(frozen=True)
class _State:
    east: Floats
    north: Floats
    scale2: float
    floor2: float
    stretch: Floats  # each field's factor on the variances
    scatter2: float  # the variance of the fields' offsets
    fraction: float = 0.5
    log_likelihood: float = -np.inf


def pair_geometry(offset: Offset, left: Ellipse, right: Ellipse) -> Rows:
    """The separation and the principal axes of the summed covariance, on the left source's east and north."""
    summed = Covariance.from_ellipse(*left) + Covariance.from_ellipse(*on_first_axes(offset, right))
    major, minor, pa = summed.ellipse()
    axes = {"major2": major**2, "minor2": minor**2, "sin": np.sin(np.radians(pa)), "cos": np.cos(np.radians(pa))}
    return {"east": offset.east_arcsec, "north": offset.north_arcsec, **axes}


def fit_astrometry(pairs: Rows, sources: float, fields: int, reach_arcsec: float) -> Fit | None:
    """None if there are too few true pairs to tell.

    `pairs` has the columns of `pair_geometry`, and `left`, `field` and `density_arcsec2`. They are all the candidates
    of so many left `sources`, out to offsets of `reach_arcsec`.
    """
    if len(pairs["left"]) < _MIN_PAIRS:
        return None
    sources = max(sources, pairs["left"].max() + 1)
    stated = _State(np.zeros(fields), np.zeros(fields), 1.0, 0.0, np.ones(fields), (reach_arcsec / 2) ** 2)
    # A blurred start finds an offset far beyond the errors, and a sharp one finds a few pairs among many.
    starts = [replace(stated, floor2=blur**2) for blur in (reach_arcsec / 3, np.sqrt(pairs["minor2"].min()) / 2)]
    both = max((_converge(pairs, sources, start) for start in starts), key=lambda state: state.log_likelihood)
    near = np.minimum(_mahalanobis2(pairs, both), _mahalanobis2(pairs, replace(both, scale2=1.0, floor2=0.0)))
    pairs = take(pairs, near < _NEGLIGIBLE_MAHALANOBIS2)
    if len(pairs["left"]) < _MIN_PAIRS:
        return None

    # Scale and floor trade against each other, so each must earn its place. A tie goes to the scale.
    typical2 = float(np.median(pairs["minor2"]))
    only_scale = replace(both, scale2=both.scale2 + both.floor2 / typical2, floor2=0.0)
    models = [
        (0.0, _converge(pairs, sources, replace(both, scale2=1.0, floor2=0.0), fit_scale=False)),
        (1.0, _converge(pairs, sources, only_scale)),
        (1.5, _converge(pairs, sources, replace(both, scale2=1.0, floor2=both.floor2 + typical2), fit_scale=False)),
        (2.0, _converge(pairs, sources, both)),
    ]
    if fields > 1:
        stretches = 1 + np.count_nonzero(np.bincount(pairs["field"]) > _FIELD_PRIOR_PAIRS) / _PARAMETER_COST
        models += [(cost + stretches, _converge(pairs, sources, state, by_field=True)) for cost, state in models[1::2]]
    parameters, best = max(models, key=lambda model: model[1].log_likelihood - _PARAMETER_COST * model[0])
    probability = _weigh(pairs, sources, best)[0]
    if best.log_likelihood < _MIN_EVIDENCE or probability.sum() < _MIN_PAIRS:
        return None
    return _summary(pairs, probability, best, errors_differ=parameters > 0)


def _summary(pairs: Rows, probability: Floats, state: _State, *, errors_differ: bool) -> Fit:
    def typical(variance2: Floats) -> float:
        return float(np.exp(np.average(np.log(variance2), weights=probability) / 4))

    fields, (_, _, major2, minor2) = len(state.east), _residuals(pairs, state)
    precision = sums(pairs["field"], probability * (1 / major2 + 1 / minor2) / 2, fields)
    stated_arcsec = typical(pairs["major2"] * pairs["minor2"])
    return Fit(
        Correction(
            state.east, state.north, np.sqrt(state.scale2 * state.stretch), np.sqrt(state.floor2 * state.stretch)
        ),
        sums(pairs["field"], probability, fields),
        1 / np.sqrt(precision + (1 / state.scatter2 if fields > 1 else 0)),
        stated_arcsec,
        typical(major2 * minor2) / stated_arcsec,
        errors_differ,
    )


def _residuals(pairs: Rows, state: _State) -> tuple[Floats, Floats, Floats, Floats]:
    """Along the major and the minor axis: the squared residuals, then their variances."""
    field = pairs["field"]
    east, north, stretch = pairs["east"] - state.east[field], pairs["north"] - state.north[field], state.stretch[field]
    return (
        (east * pairs["sin"] + north * pairs["cos"]) ** 2,
        (east * pairs["cos"] - north * pairs["sin"]) ** 2,
        stretch * (state.scale2 * pairs["major2"] + state.floor2),
        stretch * (state.scale2 * pairs["minor2"] + state.floor2),
    )


def _mahalanobis2(pairs: Rows, state: _State) -> Floats:
    along2, across2, major2, minor2 = _residuals(pairs, state)
    return along2 / major2 + across2 / minor2


def _weigh(pairs: Rows, sources: float, state: _State) -> tuple[Floats, float]:
    """Each pair's probability, and the log likelihood over that of having no counterparts."""
    along2, across2, major2, minor2 = _residuals(pairs, state)
    likelihood = np.exp(-np.minimum(along2 / major2 + across2 / minor2, 400) / 2) / (
        2 * np.pi * np.sqrt(major2 * minor2)
    )
    odds = state.fraction / (1 - state.fraction) * likelihood / pairs["density_arcsec2"]
    total = np.log1p(sums(pairs["left"], odds)).sum() + sources * np.log1p(-state.fraction)
    return independent(pairs["left"], odds), float(total)


def _converge(pairs: Rows, sources: float, state: _State, *, fit_scale: bool = True, by_field: bool = False) -> _State:
    """Expectation-maximisation. A floor of zero stays zero."""
    state = replace(state, log_likelihood=-np.inf)
    for _ in range(_MAX_ROUNDS):
        probability, log_likelihood = _weigh(pairs, sources, state)
        settled = abs(log_likelihood - state.log_likelihood) < _TOLERANCE
        state = replace(state, log_likelihood=log_likelihood)
        if settled or probability.sum() < 1:
            break
        likely = probability > 1e-6
        some, probability = take(pairs, likely), probability[likely]
        state = replace(_with_offsets(some, probability, state), fraction=(probability.sum() + 0.5) / (sources + 1))
        if by_field:
            state = _with_stretch(some, probability, state)
        state = _with_errors(some, probability, state, fit_scale=fit_scale)
    return state


def _with_offsets(pairs: Rows, probability: Floats, state: _State) -> _State:
    """Weighted means. Fields scatter about a common offset, which stands in where a field has few pairs."""
    fields, sin, cos = len(state.east), pairs["sin"], pairs["cos"]
    along, across = (probability / variance for variance in _residuals(pairs, state)[2:])
    weight = Covariance(
        along * sin**2 + across * cos**2, along * cos**2 + across * sin**2, (along - across) * sin * cos
    )
    terms = (weight.ee, weight.nn, weight.en, *weight.times(pairs["east"], pairs["north"]))
    ee, nn, en, pull_east, pull_north = (sums(pairs["field"], term, fields) for term in terms)
    if fields == 1:
        east, north = Covariance(ee, nn, en).inverse().times(pull_east, pull_north)
        return replace(state, east=east, north=north)

    prior = 1 / state.scatter2
    spread = Covariance(ee + prior, nn + prior, en).inverse()
    own_east, own_north = spread.times(pull_east, pull_north)
    common_east = own_east.sum() / (1 - prior * spread.ee).sum()
    common_north = own_north.sum() / (1 - prior * spread.nn).sum()
    east, north = spread.times(pull_east + prior * common_east, pull_north + prior * common_north)
    scatter2 = np.mean((east - common_east) ** 2 + (north - common_north) ** 2 + spread.ee + spread.nn) / 2
    return replace(state, east=east, north=north, scatter2=float(scatter2))


def _with_errors(pairs: Rows, probability: Floats, state: _State, *, fit_scale: bool) -> _State:
    """A multiplicative step, which keeps both terms positive and stops where the likelihood's gradient is zero."""
    along2, across2, major2, minor2 = _residuals(pairs, state)
    weight = probability * state.stretch[pairs["field"]]

    def step(on_major: Floats | float, on_minor: Floats | float) -> float:
        seen = weight * (on_major * along2 / major2**2 + on_minor * across2 / minor2**2)
        return float(seen.sum() / (weight * (on_major / major2 + on_minor / minor2)).sum())

    scale2 = max(state.scale2 * step(pairs["major2"], pairs["minor2"]), _MIN_SCALE2) if fit_scale else state.scale2
    return replace(state, scale2=scale2, floor2=state.floor2 * step(1.0, 1.0))


def _with_stretch(pairs: Rows, probability: Floats, state: _State) -> _State:
    fields, field = len(state.east), pairs["field"]
    seen = state.stretch * sums(field, probability * _mahalanobis2(pairs, state) / 2, fields)
    expected = sums(field, probability, fields)
    return replace(state, stretch=(seen + _FIELD_PRIOR_PAIRS) / (expected + _FIELD_PRIOR_PAIRS))
