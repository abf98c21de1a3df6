"""Gaia's figure of merit and best neighbour. Equation numbers are those of Marrese et al. (2017)."""

from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, first_of_each, group_sizes
from xmatch_db.science.sphere import ARCSEC_PER_RAD

# Scores that agree this closely are one score: rounding in the positions must not pick between mirror images.
_TIE_RELATIVE = 1e-8


class BestNeighbours(NamedTuple):
    """For each left source, its best neighbour and the counts that Gaia's tables give beside it.

    `row` is the best pair's row. `neighbours` counts the source's pairs, and `multiplicity` those that tie for the top
    score. `mates` counts the other left sources that have the same best neighbour.
    """

    row: Integers
    neighbours: Integers
    multiplicity: Integers
    mates: Integers


def epoch_radius_arcsec(
    max_error_arcsec: float, max_gap_yr: float, *, unknown_motion_masyr: float, confidence_sigmas: float
) -> float:
    """The search radius that allows for the errors, and for an unknown motion between the epochs (eq 2).

    `max_error_arcsec` is the sum of the two catalogues' largest errors in RA or Dec (eq 3).
    """
    return confidence_sigmas * max_error_arcsec + unknown_motion_masyr * max_gap_yr / 1000


def density_arcsec2(count: Integers, radius_arcsec: float) -> Floats:
    """Sources per square arcsecond, from the count in a circle. An empty circle counts as one."""
    return np.maximum(count, 1) / (4 * np.pi * (np.sin(radius_arcsec / ARCSEC_PER_RAD / 2) * ARCSEC_PER_RAD) ** 2)


def score(mahalanobis2: Floats, root_determinant_arcsec2: Floats, density: Floats) -> Floats:
    """Each pair's figure of merit, asinh(exp(-r²/2) / (2π ρ √det C)), for a density ρ per arcsec² (eq 19)."""
    return np.arcsinh(np.exp(-mahalanobis2 / 2) / (2 * np.pi * density * root_determinant_arcsec2))


def best_neighbours(left: Integers, right: Integers, scores: Floats) -> BestNeighbours:
    """Each left source's pair with the top score. A tie goes to the smaller right id.

    `left` and `right` number the pairs' sources 0, 1, 2... in id order.
    """
    top = scores[first_of_each(left, -scores)]
    tied = scores >= top[left] * (1 - _TIE_RELATIVE)
    row = first_of_each(left, ~tied, right)
    return BestNeighbours(row, np.bincount(left), np.bincount(left[tied]), group_sizes(right[row]) - 1)
