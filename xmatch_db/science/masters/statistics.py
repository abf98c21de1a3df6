"""Statistics of many masters at once. NaN means missing, on the way in and on the way out."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers, Mask, first_of_each
from xmatch_db.science.ellipses import wrap_pa

_HALF_TOLERANCE = 1e-7


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top` / `bottom`, or NaN where the divisor is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


@dataclass(frozen=True)
class Samples:
    """A grouping of values by master. Each method takes arrays in line with `master`, and gives a value per master."""

    master: Integers
    masters: int

    def sum(self, values: Array) -> Floats:
        """The sum of each master's known values, which is 0 if it has none."""
        return np.bincount(self.master, np.where(np.isnan(values), 0, values), self.masters).astype(float)

    def count(self, values: Floats) -> Floats:
        """How many of each master's values are not NaN."""
        return self.sum(~np.isnan(values))

    def any(self, chosen: Mask) -> Mask:
        """Whether each master has at least one `chosen` value."""
        return self.sum(chosen) > 0

    def max(self, values: Floats) -> Floats:
        """The largest of each master's known values, or NaN if it has none."""
        largest = np.full(self.masters, np.nan)
        np.fmax.at(largest, self.master, values)
        return largest

    def first(self, values: Floats, among: Mask, *keys: Array) -> Floats:
        """Each master's value that sorts first by `keys`, of those that `among` selects; NaN if it has none."""
        rows, found = np.flatnonzero(among), np.full(self.masters, np.nan)
        rows = rows[first_of_each(self.master[rows], *(key[rows] for key in keys))]
        found[self.master[rows]] = values[rows]
        return found

    def weighted_mean(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Each master's mean, weighted by 1 / error², and the error of that mean.

        Values with no error count, equally, only where none of the master's values has one.
        """
        weight = np.where(np.isnan(values), np.nan, ratio(np.ones(len(errors)), errors**2))
        total = self.sum(weight)
        mean = self.sum(values * ratio(weight, total[self.master]))  # so that a lone value keeps every bit
        return np.where(total > 0, mean, ratio(self.sum(values), self.count(values))), np.sqrt(ratio(np.ones(1), total))

    def kaplan_meier_median(self, values: Floats, is_limit: Mask) -> Floats:
        """Each master's median, where some values are only upper limits. NaN if it is below every measured value."""
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.lexsort((is_limit[rows], -values[rows], self.master[rows]))]
        falling, values, measured = Samples(self.master[rows], self.masters), values[rows], ~is_limit[rows]
        start, end = (np.searchsorted(falling.master, falling.master, side) for side in ("left", "right"))
        at_or_below = end - np.arange(len(rows))
        # The product-limit estimate of the share below each value, in log2. All that matters is where it passes ½,
        # so the last factor, 0, is raised to keep the sums finite.
        step = np.log2(np.maximum(1 - measured / at_or_below, 0.25))
        running = np.cumsum(step)
        below = running - (running - step)[start]
        upper = falling.first(values, measured & (below <= -1 + _HALF_TOLERANCE))
        lower = falling.first(values, measured & (below < -1 - _HALF_TOLERANCE))
        return np.where(np.isnan(lower), upper, (upper + lower) / 2)  # they differ where exactly half lie below

    def axial_median(self, angles_deg: Floats) -> Floats:
        """Each master's median position angle, where 179° lies beside 1°. The circle is cut opposite the mean."""
        doubled = np.radians(2 * angles_deg)
        centre = np.degrees(np.arctan2(self.sum(np.sin(doubled)), self.sum(np.cos(doubled))))[self.master] / 2
        unwrapped = angles_deg - 180 * np.round((angles_deg - centre) / 180)
        return wrap_pa(self.kaplan_meier_median(unwrapped, np.zeros(len(unwrapped), bool)))

    def median_error(self, errors: Floats) -> Floats:
        """The error of each master's median: the propagated error of a mean, times √(π/2) for over two values."""
        count = self.count(errors)
        return ratio(np.sqrt(self.sum(errors**2)), count) * np.where(count > 2, np.sqrt(np.pi / 2), 1)
