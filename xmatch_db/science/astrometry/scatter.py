"""A fit of the errors as a report shows it: in a few numbers, and beside the pairs that it describes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.astrometry.geometry import stated_total, times
from xmatch_db.science.astrometry.model import ErrorModel, mahalanobis2
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL, Covariance

NOTABLE_TAIL = 0.005
"""A share of true pairs beyond 4σ that matters to a method that has no tail. A Gaussian has 0.0003."""


@dataclass(frozen=True)
class Offsets:
    """Pairs of sources, as right minus left, on the left source's east and north."""

    east_arcsec: Floats
    north_arcsec: Floats
    covariance: Covariance  # the sum of the two sources', in arcsec²
    window_arcsec: Floats  # the pair would have been found up to this separation

    @classmethod
    def of(cls, pairs: Rows, model: ErrorModel | None, *, has_errors: bool) -> "Offsets":
        """From a geometry, at any fitted epoch. Pairs without errors get the model's typical scatter, or else 1″."""
        east, north, errors = pairs["east"], pairs["north"], stated_total(pairs)
        if model and model.gap_yr:
            east, north = east - model.gap_yr * pairs["rate_east"], north - model.gap_yr * pairs["rate_north"]
        lacks = (pairs["left_unstated"] | pairs["right_unstated"] | (not has_errors)).astype(float)
        unit = Covariance(np.ones(len(east)), np.ones(len(east)), np.zeros(len(east)))
        fitted = times(model.core(pairs), model.shape.typical_width**2) if model else unit
        errors = times(errors, 1 - lacks) + times(fitted, lacks)
        return cls(east, north, errors, pairs["window_arcsec"])

    @property
    def separation_arcsec(self) -> Floats:
        """Each pair's separation."""
        return np.hypot(self.east_arcsec, self.north_arcsec)

    @property
    def sigma_arcsec(self) -> Floats:
        """The radius of the circle that has the area of each pair's 1σ ellipse."""
        return self.covariance.determinant**0.25

    @property
    def area_arcsec2(self) -> Floats:
        """The area of each pair's window."""
        return np.pi * self.window_arcsec**2

    def mahalanobis2(self) -> Floats:
        """Each pair's squared separation, in units of its covariance."""
        return mahalanobis2(self.covariance, self.east_arcsec, self.north_arcsec)


class Summary(NamedTuple):
    """How the true pairs of two catalogues scatter. A run stores these among its statistics, by the same names."""

    offset_east_arcsec: float  # right minus left
    offset_north_arcsec: float
    offset_err_arcsec: float  # on each axis
    stated_sigma_arcsec: float  # of a typical true pair, on one axis
    real_sigma_arcsec: float  # of the Gaussian that has the same median offset
    real_sigma_relative_err: float
    tail_share: float  # beyond 4 times the real σ; 0 where the pairs call for no tail

    @property
    def ratio(self) -> float:
        """The real scatter over the stated one."""
        return self.real_sigma_arcsec / self.stated_sigma_arcsec


@dataclass(frozen=True)
class Scatter:
    """A fit, and what it makes of each of some `Offsets`."""

    summary: Summary
    is_true: Floats  # each pair's probability, judged alone

    @property
    def offset_arcsec(self) -> Floats:
        """East and north."""
        return np.array(self.summary[:2])

    @property
    def scale(self) -> float:
        """The real scatter over the stated one."""
        return self.summary.ratio

    @property
    def true_pairs(self) -> float:
        """The expected number of true pairs."""
        return float(self.is_true.sum())


def mistaken_levels(ratio: float, tolerance: float) -> list[str]:
    """The levels, in percent, whose radii would give this ratio of scatter if taken for 1σ; closest first."""
    misfit = {level: abs(math.log(ratio * SIGMAS_PER_LEVEL[level])) for level in ("95", "90")}
    return [level for level in sorted(misfit, key=misfit.__getitem__) if misfit[level] < tolerance]
