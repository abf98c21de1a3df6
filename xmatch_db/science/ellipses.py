"""Gaussian ellipses, as axes and as covariances."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xmatch_db.science.arrays import Floats

SIGMAS_PER_LEVEL = {
    "1sigma": 1.0,
    # A circle of radius r holds 1 - exp(-r²/2σ²) of a two-dimensional Gaussian.
    "90": math.sqrt(-2 * math.log(0.10)),
    "95": math.sqrt(-2 * math.log(0.05)),
    "radial": math.sqrt(2),
    "fwhm": math.sqrt(8 * math.log(2)),
}


def sigmas_at(level: str) -> float:
    """An ellipse's semi-axes in σ, at a level: one of `SIGMAS_PER_LEVEL`, a percentage as `68`, or such as `3sigma`."""
    if level in SIGMAS_PER_LEVEL:
        return SIGMAS_PER_LEVEL[level]
    if level.endswith("sigma"):
        return float(level.removesuffix("sigma"))
    return math.sqrt(-2 * math.log(1 - float(level) / 100))


@dataclass(frozen=True)
class Covariance:
    """Symmetric 2 × 2 matrices on (east, north), in the square of the axes' unit."""

    ee: Floats
    nn: Floats
    en: Floats

    @classmethod
    def from_ellipse(cls, major: ArrayLike, minor: ArrayLike, pa_deg: ArrayLike) -> "Covariance":
        """The covariance of ellipses with these 1σ semi-axes, and position angles from north through east."""
        major2, minor2, pa = np.square(major, dtype=float), np.square(minor, dtype=float), np.radians(pa_deg)
        sin, cos, excess = np.sin(pa), np.cos(pa), major2 - minor2
        return cls(minor2 + excess * sin**2, minor2 + excess * cos**2, excess * sin * cos)

    @classmethod
    def from_axes(cls, sigma_east: Floats, sigma_north: Floats, correlation: Floats) -> "Covariance":
        """The covariance of errors that are given as a σ east, a σ north and their correlation."""
        return cls(sigma_east**2, sigma_north**2, correlation * sigma_east * sigma_north)

    def __add__(self, other: "Covariance") -> "Covariance":
        return Covariance(self.ee + other.ee, self.nn + other.nn, self.en + other.en)

    @property
    def determinant(self) -> Floats:
        """det C of each matrix. Its root is the product of the ellipse's semi-axes."""
        return self.ee * self.nn - self.en**2

    @property
    def correlation(self) -> Floats:
        """The correlation coefficient of the east and north errors, from -1 to 1."""
        return self.en / np.sqrt(self.ee * self.nn)

    def inverse(self) -> "Covariance":
        """C⁻¹ of each matrix, which turns a covariance into a weight, or a weight into a covariance."""
        determinant = self.determinant
        return Covariance(self.nn / determinant, self.ee / determinant, -self.en / determinant)

    def times(self, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        """The east and north parts of the product of each matrix with the vector (east, north)."""
        return self.ee * east + self.en * north, self.en * east + self.nn * north

    def ellipse(self) -> tuple[Floats, Floats, Floats]:
        """Each matrix's 1σ semi-major axis, semi-minor axis, and position angle in [0, 180) degrees."""
        major2 = (self.ee + self.nn) / 2 + np.hypot((self.nn - self.ee) / 2, self.en)
        # A difference would lose a thin ellipse.
        minor2 = np.minimum(self.determinant / np.where(major2 == 0, 1, major2), major2)
        return np.sqrt(major2), np.sqrt(minor2), wrap_pa(np.degrees(np.arctan2(2 * self.en, self.nn - self.ee)) / 2)


def wrap_pa(pa_deg: Floats) -> Floats:
    """Position angles of axes, brought into [0, 180) degrees, since an axis points both ways."""
    wrapped = np.mod(pa_deg, 180.0)
    return np.where(wrapped == 180.0, 0.0, wrapped)


def ordered_axes(first: Floats, second: Floats, pa_deg: Floats) -> tuple[Floats, Floats, Floats]:
    """The major axis, minor axis and position angle of ellipses whose `first` axis, at `pa_deg`, may be shorter."""
    return np.maximum(first, second), np.minimum(first, second), wrap_pa(pa_deg + 90.0 * (second > first))
