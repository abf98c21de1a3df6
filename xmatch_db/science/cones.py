"""Sizing the cones of a candidate search, so that it is complete and a few wide sources widen only their own.

Each source has a width, and a pair can matter only within its two widths combined. The *main* pass probes from every
source of one catalogue, and finds the partners that are no wider than itself or than a cap. The *wide* pass probes back
from the other catalogue's sources above the cap, and finds the partners narrower than they are. Every pair belongs to
exactly one pass.
"""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Floats, Mask

# Costs, in units of one index probe or one fetched pair.
_SCANNED_ROW_COST = 0.05
_SCANNED_VIEW_ROW_COST = 0.3  # an attached table's view converts and checks each row
CROWDING = 10  # the cones of a short list often lie where a survey is far denser than on average


@dataclass(frozen=True)
class Population:
    """One catalogue, as far as the cost of a search depends on it: its size, its density and its sources' widths."""

    rows: int
    density_arcsec2: float
    widest_arcsec: float
    sample_widths_arcsec: Floats


@dataclass(frozen=True)
class ConePass:
    """The main or the wide pass of a search: how large its cones are, and which pairs belong to it."""

    quadrature: bool  # else the two widths add
    widest_partner_arcsec: float
    cap_arcsec: float | None  # None for the wide pass

    def _combine(self, one: Floats, other: Floats) -> Floats:
        return np.hypot(one, other) if self.quadrature else one + other

    def radius_arcsec(self, width: Floats) -> Floats:
        """The radius of the cone around sources of this width, which holds every partner that this pass owns."""
        return self._combine(width, np.clip(width, self.cap_arcsec or 0.0, self.widest_partner_arcsec))

    def owns(self, width: Floats, partner_width: Floats) -> Mask:
        """Which pairs belong to this pass and not to the other, from the probing source's width and its partner's."""
        if self.cap_arcsec is None:
            return partner_width < width
        return partner_width <= np.maximum(width, self.cap_arcsec)


def _expected_pairs(cones: ConePass, widths: Floats, source: Population, partners: Population) -> float:
    each = np.minimum(np.pi * cones.radius_arcsec(widths) ** 2 * partners.density_arcsec2, partners.rows)
    return each.sum() * source.rows / max(len(source.sample_widths_arcsec), 1)


def one_pass_will_do(probes: Population, targets: Population, *, quadrature: bool) -> bool:
    """Whether cones sized for the widest target cost less than scanning the targets for a wide pass would."""
    widest = ConePass(quadrature, targets.widest_arcsec, targets.widest_arcsec)
    return _expected_pairs(widest, probes.sample_widths_arcsec, probes, targets) < targets.rows * _SCANNED_ROW_COST


def cap_without_scan_arcsec(
    probes: Population, targets: Population, bulk_arcsec: float, outliers: int, *, quadrature: bool
) -> float | None:
    """The cheaper cap for targets of which only some known `outliers` are wider than `bulk_arcsec`.

    None if even the narrower cones would cost more than scanning the targets for their widths.
    """
    own, bulk, widest = (
        _expected_pairs(ConePass(quadrature, cap, cap), probes.sample_widths_arcsec, probes, targets)
        for cap in (0.0, bulk_arcsec, targets.widest_arcsec)
    )
    if bulk - own > targets.rows * _SCANNED_VIEW_ROW_COST:
        return None
    return bulk_arcsec if (widest - bulk) * CROWDING > outliers else targets.widest_arcsec


def choose_cap_arcsec(probes: Population, targets: Population, *, quadrature: bool) -> float:
    """The cap on the main pass's partner widths that makes the two passes cheapest. Any cap gives the same pairs."""

    def cost(cap: float) -> float:
        main = ConePass(quadrature, targets.widest_arcsec, cap)
        total = _expected_pairs(main, probes.sample_widths_arcsec, probes, targets)
        if cap < targets.widest_arcsec:
            wide = sample[sample > cap]
            total += _expected_pairs(ConePass(quadrature, probes.widest_arcsec, None), wide, targets, probes)
            total += targets.rows * (_SCANNED_ROW_COST + len(wide) / len(sample))
        return total

    sample = targets.sample_widths_arcsec
    shares = [0, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.997, 1]
    caps = np.quantile(sample, shares, method="higher").tolist() if len(sample) else []
    return min([targets.widest_arcsec, *caps], key=cost)


def flat_limits_deg2(ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> tuple[Floats, Floats]:
    """An inner and an outer limit for each cone on Δδ² + (Δα cos δ₀)², the flat-sky distance² from its centre.

    A point below the inner limit is surely inside the cone, and one at or above the outer limit is surely outside.
    """
    latitude = np.abs(dec_deg)
    centre, widest, narrowest = (np.cos(np.radians(np.clip(latitude + n * radius_deg, 0, 90))) for n in (0, -1, 1))
    # Across RA 0 or a pole, Δα says nothing of the distance.
    wraps = (radius_deg >= narrowest * np.minimum(ra_deg, 360 - ra_deg)) | (latitude + radius_deg >= 90)
    outside = np.where(wraps, 1e6, (radius_deg * centre / narrowest) ** 2)
    return (radius_deg * centre / widest) ** 2 * (1 - 1e-6), outside * (1 + 1e-6) + 1e-24
