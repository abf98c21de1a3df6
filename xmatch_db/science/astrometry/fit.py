"""The one fit of how two catalogues' positions differ. A match, its summary and its report all use it.

`model.py` says what is fitted, `likelihood.py` how, and `selection.py` which terms are kept.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, in_group_with, renumbered, take
from xmatch_db.science.astrometry import selection
from xmatch_db.science.astrometry.geometry import stated_total
from xmatch_db.science.astrometry.likelihood import Sample, State, gap_precision, maximise, ratios, weigh
from xmatch_db.science.astrometry.model import MILD_TAIL, ErrorModel, Shape, mahalanobis2
from xmatch_db.science.astrometry.rounding import dithered
from xmatch_db.science.astrometry.scatter import Summary
from xmatch_db.science.grouped import sums

USEFUL_ODDS = 0.003
"""A pair in the tail is a candidate if true pairs are at least this common there, relative to unrelated sources."""

_FEW_PAIRS = 300  # with fewer, a tail of a few percent can pass unseen
_MILD_TAIL_PAIRS = 20  # the mild tail counts as this many pairs
_MIN_LEARNING_PAIRS = 5
_COPIED_ARCSEC = 1e-5
_COPIES_NARROWER = 4  # copies get a Gaussian so many halvings below the core of the others
_MAX_GAUSSIANS = 40
_LEAST_SHARE_BEYOND = 1e-5
_RARE_CHANCE = 0.05  # unrelated sources in a Gaussian's area: so few that even one pair out there would show a tail


@dataclass(frozen=True)
class Fit:
    """An error model, and what it says of the pairs that it was fitted to."""

    model: ErrorModel
    fraction: float  # of the left sources that have a counterpart
    pairs: Floats  # the expected number of true ones, in each field
    offset_error_arcsec: Floats  # in each field, on each axis
    stated_sigma_arcsec: float  # of a typical true pair, on one axis
    real_sigma_arcsec: float  # the same, as fitted
    log_ratio_error: float  # of ln(real / stated)
    shape: Shape  # over all classes
    gap_error_yr: float  # of the fitted epoch
    least_chance: float  # unrelated sources in the core's area, 2πσ², for the precise and isolated true pairs
    wider_window: float  # the factor by which the windows should grow to show all of the tail; 1 if they need not
    copies: int = 0  # further true pairs, whose two positions are identical
    is_all_copies: bool = False  # the model is of such pairs, for want of others

    @property
    def errors_differ(self) -> bool:
        """Whether the pairs call for another size of the errors than the stated one."""
        model = self.model
        stretched = (model.field_stretch != 1).any() or model.has_tail or bool(model.classes.column)
        return bool(model.major_scale != 1 or model.sigma("floor") or stretched)

    @property
    def has_offset(self) -> bool:
        """Whether the pairs call for an offset."""
        return bool(self.model.east_arcsec.any() or self.model.north_arcsec.any())

    @property
    def main_width(self) -> float:
        """The width of the Gaussian that holds the most pairs, in units of the core. Errors are quoted for that one."""
        return 2.0 ** int(self.shape.shares.argmax())

    def summary(self) -> Summary:
        """The fit in a few numbers. The offset is the mean over the fields, weighted by their true pairs."""
        model = self.model
        east, north = (float(np.average(each, weights=self.pairs)) for each in (model.east_arcsec, model.north_arcsec))
        error = float((self.offset_error_arcsec**-2).sum() ** -0.5)
        tail = self.shape.tail_share
        return Summary(east, north, error, self.stated_sigma_arcsec, self.real_sigma_arcsec, self.log_ratio_error, tail)

    def cautious_model(self) -> ErrorModel:
        """The model to match with. It allows for what the pairs were too few to settle.

        A fitted epoch's error joins its spread. Errors that are known to be misstated are seldom quite Gaussian, so
        with few pairs they get some of the mild tail. And however much smaller they are found to be, the stated
        errors keep the share of one pair.
        """
        model, pairs = self.model, float(self.pairs.sum())
        if model.sigma("spread"):
            model = model.with_variances(spread=model.variances["spread"] + self.gap_error_yr**2)
        added = np.zeros(_MAX_GAUSSIANS)  # imagined pairs in each Gaussian
        if self.errors_differ and pairs < _FEW_PAIRS:
            added[: len(MILD_TAIL)] = _MILD_TAIL_PAIRS * MILD_TAIL
        stated = round(math.log2(self.stated_sigma_arcsec / self.real_sigma_arcsec * self.shape.typical_width))
        if stated >= max(len(model.widths), 2):
            added[min(stated, _MAX_GAUSSIANS - 1)] += 1
        if not (added.any() or self.copies):
            return model
        count = max(len(model.widths), int(np.flatnonzero(added).max(initial=0)) + 1)
        shares = np.pad(model.shares, ((0, 0), (0, count - len(model.widths)))) * pairs + added[:count]
        narrower = _COPIES_NARROWER * bool(self.copies)
        shares = np.pad(shares, ((0, 0), (narrower, 0)))
        shares[:, 0] += self.copies
        return model.resized(-narrower, shares / shares.sum(1, keepdims=True))


def fit_astrometry(
    sample: Sample,
    fields: int = 1,
    max_offset_arcsec: float = 3.0,
    unstated: Collection[str] = (),
    class_columns: Sequence[str] = (),
) -> Fit | None:
    """Fit the simplest error model that suits a sample. None if too few of its pairs are true to tell.

    `unstated` names the sides, `left` and `right`, that have no errors at all. The errors may come to depend on one of
    the pairs' `class_columns`; a name that begins with `right` is a property of the right source.
    """
    pairs = dithered(sample.pairs)
    sample = Sample(pairs, max(sample.sources, pairs["left"].max(initial=0) + 1))
    # A position that was copied from the other catalogue says nothing of the errors of those that were measured.
    is_copy = in_group_with(pairs["left"], np.hypot(pairs["east"], pairs["north"]) < _COPIED_ARCSEC)
    if copies := len(np.unique(pairs["left"][is_copy])):
        rest = Sample(take(pairs, ~is_copy) | {"left": renumbered(pairs["left"][~is_copy])}, sample.sources - copies)
        if fit := _fitted(rest, fields, max_offset_arcsec, unstated, class_columns):
            return replace(fit, copies=copies)
    fit = _fitted(sample, fields, max_offset_arcsec, unstated, () if copies else class_columns)
    return fit and replace(fit, is_all_copies=copies > 0.9 * fit.pairs.sum())


def _fitted(
    sample: Sample, fields: int, max_offset_arcsec: float, unstated: Collection[str], class_columns: Sequence[str]
) -> Fit | None:
    pairs = sample.pairs
    if len(pairs["left"]) < selection.MIN_PAIRS:
        return None
    state = selection.choose(sample, fields, max_offset_arcsec, unstated)
    if state is None:
        return None
    probability = weigh(sample, state)[0].sum(1)
    unlearned = [side for side in ("left", "right") if probability @ pairs[f"{side}_unstated"] < _MIN_LEARNING_PAIRS]
    wider = _wider_window(sample, state)
    state = selection.with_classes(sample, state, class_columns)
    fit = _described(sample, state)
    return replace(fit, model=fit.model.with_variances(**dict.fromkeys(unlearned, 0.0)), wider_window=wider)


def missed_share(sample: Sample, fit: Fit, model: ErrorModel, max_mahalanobis2: float) -> float:
    """The share of a fit's true pairs that another model, with this cut, takes for sources with no counterpart."""
    if not (fit.errors_differ or fit.has_offset):
        return 0.0
    pairs = sample.pairs
    near = take(pairs, mahalanobis2(model.core(pairs), *model.residuals(pairs)) <= max_mahalanobis2)
    sample = Sample(near, max(sample.sources, pairs["left"].max() + 1))
    found = weigh(sample, maximise(sample, State(model), {"fraction"}))[0].sum()
    return float(np.clip(1 - found / fit.pairs.sum(), 0, 0.999))


def max_mahalanobis2(model: ErrorModel, least: float, least_chance: float) -> float:
    """How far out, as r² in the core, a search must go: to `least`, and on while the tail gives useful odds."""
    sigmas = math.sqrt(least)
    for shares in model.shares if model.has_tail else ():
        while Shape(shares, model.widths).share_beyond(sigmas) > _LEAST_SHARE_BEYOND and (
            Shape(shares / model.widths**2, model.widths).share_beyond(sigmas) > USEFUL_ODDS * least_chance
        ):
            sigmas *= 1.05
    return max(least, sigmas**2) if model.has_tail else least


def _wider_window(sample: Sample, state: State) -> float:
    """A tail may go on beyond the windows if it reaches their edge, or if the sky is so empty that it could hide."""
    useful, fitting = selection.widest_gaussians(sample, state)
    next_width = 2.0 ** (math.floor(math.log2(max(fitting, 1) * 1.01)) + 1)
    at_the_edge = state.model.widths[-1] * 2 >= next_width
    is_empty = selection.typical_chance(sample, state) * next_width**2 < _RARE_CHANCE
    if useful < next_width or not (at_the_edge or is_empty):
        return 1.0
    return 1.05 * min(2.0 ** math.floor(math.log2(useful)), 4 * next_width) / fitting


def _described(sample: Sample, state: State) -> Fit:
    pairs, model = sample.pairs, state.model
    weights = weigh(sample, state)[0] + 1e-30
    probability, pull, shares = weights.sum(1), (weights / model.widths**2).sum(1), weights.sum(0) / weights.sum()
    core, fields = model.core(pairs), len(model.east_arcsec)
    inverse = core.inverse()

    lacking = pairs["left_unstated"].astype(int) + pairs["right_unstated"]

    def typical_arcsec(determinant: Floats) -> float:
        """Over the true pairs, but for those that lack an error which others have."""
        return float(np.exp(np.average(np.log(determinant), weights=probability * (lacking == lacking.min())) / 4))

    # Each pair's slope of the log likelihood. Its scatter gives errors that allow for chance pairs and for the tail.
    east, north = model.residuals(pairs)
    z_east, z_north = inverse.times(east, north)
    by_source = [sums(pairs["left"], each) for each in (pull * z_east, pull * z_north)]
    size_slope = sums(pairs["left"], pull * (z_east * east + z_north * north) - 2 * probability)
    known = sums(pairs["field"], pull * (inverse.ee + inverse.nn) / 2, fields)
    efficiency = min(float((by_source[0] ** 2 + by_source[1] ** 2).sum() / 2 / known.sum()), 1.0)
    precision = known * max(efficiency, 0.1) + (1 / state.field_scatter2 if fields > 1 else 0)
    widths = model.widths
    if model.round_tail:  # a circle around an ellipse is the wider of the two
        measured = model.measured(pairs)
        widths[1:] *= typical_arcsec((measured["round_arcsec2"] / measured["core_arcsec2"]) ** 2)
    shape = Shape(shares, widths)
    return Fit(
        model,
        state.fraction,
        sums(pairs["field"], probability, fields),
        1 / np.sqrt(precision),
        typical_arcsec(stated_total(pairs).determinant),
        typical_arcsec(core.determinant) * shape.typical_width,
        float(np.clip((size_slope**2).sum(), probability.sum() / 2, 4 * probability.sum()) ** -0.5),
        shape,
        gap_precision(pairs, pull, inverse) ** -0.5 if model.sigma("spread") else 0.0,
        selection.typical_chance(sample, state, 0.1),
        1.0,
    )


def judged_alone(sample: Sample, model: ErrorModel) -> Floats:
    """Each pair's probability of being true under a model, whatever other candidates its source has."""
    pairs = sample.pairs
    sample = replace(sample, sources=max(sample.sources, pairs["left"].max(initial=0) + 1))
    fraction = maximise(sample, State(model), {"fraction"}).fraction
    odds = fraction * (ratios(pairs, model) * model.shares[model.classes.of(pairs)]).sum(1)
    return odds / (1 + odds)
