"""The geometry of two uncertain positions, seen along the great circle that joins them."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats
from xmatch_db.science.ellipses import Covariance
from xmatch_db.science.sphere import Offset

Ellipse = tuple[Floats, Floats, Floats]
"""1σ semi-major and semi-minor axes in arcsec, and the position angle in degrees."""


@dataclass(frozen=True)
class Agreement:
    """How well the two positions of each pair agree within their errors: all that the methods' scores need."""

    mahalanobis2: Floats  # dᵀ C⁻¹ d, where C is the summed covariance
    root_determinant_arcsec2: Floats  # √det C
    norm_separation: Floats  # ψ/σ, by Rots (2025) eqs 20 and 21


def agreement(offset: Offset, first: Ellipse, second: Ellipse) -> Agreement:
    """Each pair's separation measured against its errors, from the offset and the two sources' 1σ ellipses."""
    # Angles count from the joining circle, so both ellipses share one frame even beside a pole.
    # There "north" is along the circle, "east" is across it, and d = (0, ψ).
    one = Covariance.from_ellipse(first[0], first[1], first[2] - np.degrees(offset.departure_rad))
    two = Covariance.from_ellipse(second[0], second[1], second[2] - np.degrees(offset.arrival_rad))
    total = one + two
    determinant = total.determinant
    # Each ellipse's own radius towards the other source is ab over its σ across the circle.
    radii2 = (first[0] * first[1]) ** 2 / one.ee + (second[0] * second[1]) ** 2 / two.ee
    return Agreement(
        mahalanobis2=offset.separation_arcsec**2 * total.ee / determinant,
        root_determinant_arcsec2=np.sqrt(determinant),
        norm_separation=offset.separation_arcsec / np.sqrt(radii2),
    )
