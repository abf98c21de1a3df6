"""The options of `simulate`."""

import math
from dataclasses import dataclass

from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import Options, Values, flag, number, option, split_values


@dataclass
class SkyOptions(Options):
    """The sky to simulate: two catalogues in one cone, and how many objects they share."""

    left_rows: int = option(1000, "N", "Sources in the left catalogue.", number=int)
    right_rows: int = option(8000, "N", "Sources in the right catalogue.", number=int)
    matched: float = option(0.6, "FRACTION", "Share of the left sources that have a counterpart.")
    area: float = option(0.4, "DEG2", "Area of the cone.", number=float)
    ra: float = option(150.0, "DEG", "RA of its centre.")
    dec: float = option(2.0, "DEG", "Dec of its centre.")
    left_err: Values | float = option("0.3,2", "LOW[,HIGH]", "Left semi-major axes: 1 sigma arcsec, log-uniform.")
    right_err: Values | float = option("0.05,0.2", "LOW[,HIGH]", "Right error radii: 1 sigma arcsec, log-uniform.")
    axis_ratio: float = option(0.4, "RATIO", "Smallest minor over major axis on the left.")
    seed: int = option(1, "N", "The same seed gives the same sky.")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.matched = number("--matched", self.matched, high=1, closed=True)
        self.area = number("--area", self.area, high=4 * 180**2 / math.pi)
        self.ra = number("--ra", self.ra, low=-360, high=360, closed=True)
        self.dec = number("--dec", self.dec, low=-90, high=90, closed=True)
        self.axis_ratio = number("--axis-ratio", self.axis_ratio, high=1)
        self.seed = number("--seed", self.seed, int, closed=True)
        self.left_errors, self.right_errors = self._range("left_err"), self._range("right_err")
        self.shared_rows = round(self.matched * self.left_rows)
        if self.shared_rows > self.right_rows:
            raise UsageError(
                f"{self.shared_rows} counterparts do not fit in {self.right_rows} right rows: lower --matched."
            )

    def _range(self, name: str) -> tuple[float, float]:
        ends = [number(flag(name), end) for end in split_values(name, getattr(self, name), 1, 2)]
        return min(ends), max(ends)
