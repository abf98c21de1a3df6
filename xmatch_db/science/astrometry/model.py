"""The error model: how the offsets of true pairs are distributed.

An offset is drawn from a mixture of Gaussians with one centre. The narrowest, the *core*, has the covariance

    stretch × (scale² × stated + round² × its major axis² + floor² + learned errors + fixed allowances
               + spread² × rate rateᵀ),

and each further one is a power of two wider. Together those further ones are the *tail*. The centre is the field's
offset, plus the proper motion times the error in an assumed epoch. `geometry.py` describes the pairs' columns.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows, length
from xmatch_db.science.astrometry.geometry import covariance, times
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.sphere import ARCSEC_PER_RAD

MILD_TAIL = np.array([0.93, 0.05, 0.02])
"""The shares at 1, 2 and 4 times the stated errors, where the pairs are too few to show their own."""
EPOCH_PRIOR_YR = 10.0
"""How far an unknown epoch is expected to lie from the other catalogue's, as 1σ."""
CROWDING = "crowding_arcsec2"
"""The local density of right sources, as a column of the pairs that errors may depend on."""

_LOG10_SPHERE = math.log10(4 * math.pi * ARCSEC_PER_RAD**2)
_GAUSSIAN_MEDIAN2 = 2 * math.log(2)
_TAIL_SIGMAS = 4.0
_MAX_EXPONENT = 300  # keeps a density from being exactly 0


@dataclass(frozen=True)
class Classes:
    """Bins of one of the pairs' columns, such as a magnitude, in each of which the errors differ."""

    column: str = ""  # none where all pairs are alike
    edges: Floats = field(default_factory=lambda: np.empty(0))  # between the bins; a value on one is in the bin above

    @property
    def count(self) -> int:
        """The number of classes. With a column, the last is for missing values."""
        return len(self.edges) + 2 if self.column else 1

    def of(self, pairs: Rows) -> Integers:
        """Each pair's class."""
        if not self.column:
            return np.zeros(length(pairs), np.int64)
        values = pairs[self.column]
        return np.where(np.isfinite(values), np.searchsorted(self.edges, values, side="right"), self.count - 1)


@dataclass(frozen=True)
class Excess:
    """How many times the local density there is of unrelated sources close to a left source. By default, once."""

    edges_arcsec: Floats = field(default_factory=lambda: np.empty(0))  # the outer edge of each ring
    factors: Floats = field(default_factory=lambda: np.empty(0))

    def __bool__(self) -> bool:
        """Whether there is any."""
        return bool(len(self.factors))

    def of(self, separation_arcsec: Floats) -> Floats:
        """The factor at each distance."""
        return np.append(self.factors, 1.0)[np.searchsorted(self.edges_arcsec, separation_arcsec, side="right")]


@dataclass(frozen=True)
class ErrorModel:
    """The model for one left and one right catalogue. Pairs name their field in the column `field`."""

    east_arcsec: Floats  # for each field: right positions minus left ones
    north_arcsec: Floats
    field_stretch: Floats  # for each field: a factor on the variances
    # The factor on each part of the covariance that `parts` names. `scale` and `round` are ratios of variances,
    # `spread` is in yr², and the others are in arcsec².
    variances: dict[str, float]
    gap_yr: float = 0.0  # the right epoch minus the left, beyond what was assumed for pairs that lack one
    classes: Classes = Classes()
    class_stretch: Floats = field(default_factory=lambda: np.ones(1))
    shares: Floats = field(default_factory=lambda: np.ones((1, 1)))  # [class, k]: of the Gaussian 2ᵏ times the core
    round_tail: bool = False  # the tail's Gaussians are circles, sized by the core's major axis
    excess: Excess = Excess()
    allowance: float = 1.0  # the share of the fixed allowances that a core keeps, if it was made narrower

    @classmethod
    def stated(cls, fields: int = 1) -> "ErrorModel":
        """The model that takes the errors as the catalogues give them."""
        return cls(np.zeros(fields), np.zeros(fields), np.ones(fields), {"scale": 1.0})

    def with_variances(self, **variances: float) -> "ErrorModel":
        """The same model with other factors on some parts. A factor of 0 removes its part."""
        return replace(self, variances={name: value for name, value in (self.variances | variances).items() if value})

    def resized(self, doublings: int, shares: Floats) -> "ErrorModel":
        """The model with its core made 2^`doublings` times as wide, and with these shares."""
        variances = {name: value * 4.0**doublings for name, value in self.variances.items()}
        return replace(self, variances=variances, allowance=min(self.allowance * 4.0**doublings, 1.0), shares=shares)

    def sigma(self, part: str) -> float:
        """The square root of a part's factor: the error scale, or a length in arcsec or years."""
        return math.sqrt(self.variances.get(part, 0.0))

    @property
    def major_scale(self) -> float:
        """The factor on the major axis of the stated errors."""
        return math.hypot(self.sigma("scale"), self.sigma("round"))

    @property
    def widths(self) -> Floats:
        """Each Gaussian's width, in units of the core's."""
        return np.exp2(np.arange(self.shares.shape[1], dtype=float))

    @property
    def shape(self) -> "Shape":
        """The mixture, averaged over the classes."""
        return Shape(self.shares.mean(0), self.widths)

    @property
    def has_tail(self) -> bool:
        """Whether there is more than one Gaussian."""
        return self.shares.shape[1] > 1

    def residuals(self, pairs: Rows) -> tuple[Floats, Floats]:
        """East and north: each pair's offset from the model's centre."""
        east = pairs["east"] - self.east_arcsec[pairs["field"]]
        north = pairs["north"] - self.north_arcsec[pairs["field"]]
        if self.gap_yr:
            return east - self.gap_yr * pairs["rate_east"], north - self.gap_yr * pairs["rate_north"]
        return east, north

    def field_core(self, pairs: Rows) -> Covariance:
        """The core's covariance for each pair, before its class's stretch."""
        total = times(covariance(pairs, "fixed_"), self.allowance) if "fixed_ee" in pairs else None
        for name, variance in self.variances.items():
            scaled = times(part(pairs, name), variance)
            total = scaled + total if total else scaled
        assert total
        return times(total, self.field_stretch[pairs["field"]])

    def core(self, pairs: Rows) -> Covariance:
        """The core's covariance for each pair."""
        return times(self.field_core(pairs), self.class_stretch[self.classes.of(pairs)])

    def measured(self, pairs: Rows) -> Rows:
        """Each pair's separation from the centre, and its r² and √det in the core, before its class's stretch.

        A round tail has its own r² and √det, for the circle around the core's ellipse.
        """
        core, (east, north) = self.field_core(pairs), self.residuals(pairs)
        rows = {"mahalanobis2": mahalanobis2(core, east, north), "core_arcsec2": np.sqrt(core.determinant)}
        rows["separation_arcsec"] = np.hypot(east, north)
        if self.round_tail:
            major2 = _major2(core)
            rows |= {"round_mahalanobis2": (east**2 + north**2) / major2, "round_arcsec2": major2}
        return rows

    def gaussians(self, measured: Rows, its_class: Integers) -> tuple[Floats, Floats]:
        """[pair, k]: the r² of `measured` pairs in each Gaussian, and that Gaussian's density there per arcsec²."""
        variance = np.multiply.outer(self.class_stretch[its_class], self.widths**2)
        distance2, area = measured["mahalanobis2"][:, None], measured["core_arcsec2"][:, None]
        if self.round_tail:
            in_tail = self.widths > 1
            distance2 = np.where(in_tail, measured["round_mahalanobis2"][:, None], distance2)
            area = np.where(in_tail, measured["round_arcsec2"][:, None], area)
        distance2 = distance2 / variance
        return distance2, np.exp(-np.minimum(distance2 / 2, _MAX_EXPONENT)) / (2 * np.pi * area * variance)


def part(pairs: Rows, name: str) -> Covariance:
    """The matrices that the factor `name` of a model multiplies.

    `left` and `right` apply to the pairs whose column `left_unstated` or `right_unstated` is true.
    """
    if name == "scale":
        return covariance(pairs)
    if name == "spread":
        east, north = pairs["rate_east"], pairs["rate_north"]
        return Covariance(east**2, north**2, east * north)
    if name == "round":
        circle = _major2(covariance(pairs))
    else:
        circle = np.ones(1) if name == "floor" else pairs[f"{name}_unstated"].astype(float)
    return Covariance(circle, circle, np.zeros(1))


def _major2(matrices: Covariance) -> Floats:
    return (matrices.ee + matrices.nn) / 2 + np.hypot((matrices.nn - matrices.ee) / 2, matrices.en)


def mahalanobis2(matrices: Covariance, east: Floats, north: Floats) -> Floats:
    """The squared length of each offset, in units of its covariance."""
    return (matrices.nn * east**2 - 2 * matrices.en * east * north + matrices.ee * north**2) / matrices.determinant


def log10_bayes_factor(density_arcsec2: Floats) -> Floats:
    """The Bayes factor that goes with a density of true pairs: its ratio to an even spread over the sphere."""
    return np.log10(density_arcsec2) + _LOG10_SPHERE


class Shape(NamedTuple):
    """A mixture as a whole: each Gaussian's share of the true pairs, and its width in units of the core's."""

    shares: Floats
    widths: Floats

    def share_beyond(self, sigmas: float) -> float:
        """The share of the pairs that lie further out than so many σ of the core."""
        return float((self.shares * np.exp(-((sigmas / self.widths) ** 2) / 2)).sum())

    @property
    def typical_width(self) -> float:
        """The width of the one Gaussian that has the mixture's median offset."""
        if len(self.shares) == 1:
            return 1.0
        low, high = 0.0, 2 * float(self.widths[-1])
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if self.share_beyond(middle) > 0.5 else (low, middle)
        return high / math.sqrt(_GAUSSIAN_MEDIAN2)

    @property
    def tail_share(self) -> float:
        """The share of the pairs beyond 4σ of their typical scatter, or 0 for one Gaussian, which has only 0.03%."""
        return self.share_beyond(_TAIL_SIGMAS * self.typical_width) if len(self.shares) > 1 else 0.0
