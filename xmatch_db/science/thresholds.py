"""Round values of a probability, a score or a separation, at which a run's purity is listed. Each list rises."""

import numpy as np

from xmatch_db.science.arrays import Floats

_ROUND_NUMBERS = (10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 90)


def probabilities() -> Floats:
    """Every hundredth, and finer steps near 1."""
    return np.array([*np.arange(100) / 100, 0.995, 0.998, 0.999, 0.9995, 0.9999])


def scores() -> Floats:
    """From 0 to 30, in steps of about a tenth of the value and at most 0.2."""
    return np.array([0, *_round_numbers(0.01, 2), *np.arange(20, 300) / 10])


def separations_arcsec(radius_arcsec: float) -> Floats:
    """From a thousandth of the radius to the radius itself."""
    return np.array([*_round_numbers(radius_arcsec / 1000, radius_arcsec), radius_arcsec])


def _round_numbers(low: float, high: float) -> list[float]:
    numbers = (float(f"{digits}e{power}") for power in range(-9, 6) for digits in _ROUND_NUMBERS)
    return [each for each in numbers if low <= each < high]
