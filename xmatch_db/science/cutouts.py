"""How much of a catalogue's sky a match needs around each target."""

from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.astrometry.model import EPOCH_PRIOR_YR
from xmatch_db.science.counterparts.densities import without_voids
from xmatch_db.science.footprints import MAX_ORDER, Footprint, Occupancy, cells_of
from xmatch_db.science.regions import FAST_MASYR, Discs, Region, centres_of

TARGET_COLUMNS = (
    "ra_deg",
    "dec_deg",
    "err_major_arcsec",
    "raw_major_arcsec",
    "epoch_jyear",
    "pmra_masyr",
    "pmdec_masyr",
)
OWN_RADIUS = "own_radius_arcsec"

_FASTEST_MASYR = 10_500.0  # Barnard's star has 10,394
_PARALLAX_ARCSEC = 1.0  # Proxima Centauri has 0.77
_UNKNOWN_GAP_YR = 3 * EPOCH_PRIOR_YR
_UNSEEN_EPOCHS_YR = 5.0  # a survey goes on for longer than a few of its rows show
_SPARE_ERROR = 1.5  # discs are drawn for about twice the error that a match needs
_WIDEST_FOR_DENSITY_DEG = 1.0
_MOST_WIDENING = 4.0
_PROBES, _PROBE_ORDER, _PROBES_IN_CELL = 12, 5, 3
_LEAST_SURVEYED_SHARE = 0.8


@dataclass(frozen=True)
class Needs:
    """What a match asks of the sky around a target. The defaults serve every method with its default constants."""

    base_arcsec: float = 3.0
    sigmas: float = 10.0  # times the errors of the target and of the catalogue
    left_err_arcsec: float = 0.0  # for a target that has none
    right_err_arcsec: float = 0.0
    unknown_motion_masyr: float | None = FAST_MASYR  # allowed where neither side has a motion; None ignores epochs
    stretch: float = 1.0  # of all the above
    least_arcsec: float = 60.0
    sources: float = 100.0  # wanted in each disc, to measure the density by


@dataclass(frozen=True)
class Survey:
    """What decides how far from a target a catalogue's counterpart can lie."""

    error_arcsec: float
    epochs_jyear: tuple[float, float] | None  # the earliest and the latest
    has_motions: bool

    def including(self, errors_arcsec: Floats, jyear: Floats) -> "Survey":
        """The survey, widened for some of its rows if the room that it leaves for the unseen is too little for them."""
        error_arcsec, jyear = float(np.nanquantile(errors_arcsec, 0.9)), jyear[~np.isnan(jyear)]
        if error_arcsec <= _SPARE_ERROR * self.error_arcsec:
            error_arcsec = self.error_arcsec
        first, last = self.epochs_jyear or (np.inf, -np.inf)
        if ((jyear >= first) & (jyear <= last)).all():
            return replace(self, error_arcsec=error_arcsec)
        margin_yr = _UNSEEN_EPOCHS_YR * bool(np.ptp(jyear) or jyear[0] % 0.5)  # a reference epoch is a round number
        epochs_jyear = min(first, float(jyear.min() - margin_yr)), max(last, float(jyear.max() + margin_yr))
        return replace(self, error_arcsec=error_arcsec, epochs_jyear=epochs_jyear)


def reaches(targets: Rows, needs: Needs, survey: Survey) -> tuple[Discs, Discs]:
    """A disc around each target that holds every counterpart but a fast star, and one that holds those too."""
    error_arcsec = np.nan_to_num(targets["err_major_arcsec"], nan=needs.left_err_arcsec)
    error_arcsec = np.fmax(error_arcsec, targets["raw_major_arcsec"])
    error_arcsec = np.hypot(error_arcsec, max(survey.error_arcsec, needs.right_err_arcsec))
    slow_arcsec = fast_arcsec = needs.base_arcsec + needs.sigmas * error_arcsec + targets.get(OWN_RADIUS, 0.0)
    if needs.unknown_motion_masyr is not None:
        own_masyr = np.nan_to_num(np.hypot(targets["pmra_masyr"], targets["pmdec_masyr"]))
        anything_moves = survey.has_motions | (own_masyr > 0)
        gap_yr = np.abs(targets["epoch_jyear"][:, None] - (survey.epochs_jyear or np.nan)).max(axis=1)
        gap_yr = np.where(np.isnan(gap_yr), _UNKNOWN_GAP_YR * anything_moves, gap_yr)
        other_masyr = max(needs.unknown_motion_masyr, FAST_MASYR * survey.has_motions)
        slow_arcsec = slow_arcsec + _PARALLAX_ARCSEC * anything_moves + gap_yr * (own_masyr + other_masyr) / 1000
        fast_arcsec = slow_arcsec + survey.has_motions * gap_yr * (_FASTEST_MASYR - FAST_MASYR) / 1000
    centres = Discs(targets["ra_deg"], targets["dec_deg"], np.zeros(len(error_arcsec)))
    radii_arcsec = np.maximum([needs.stretch * slow_arcsec, fast_arcsec], max(needs.least_arcsec, 1e-3))
    return centres.with_radius(radii_arcsec[0] / 3600), centres.with_radius(radii_arcsec[1] / 3600)


def probes(discs: Discs) -> Discs:
    """A few of the discs, spread over the sky that they cover. The density is measured at their centres."""
    cells = cells_of(discs.ra_deg, discs.dec_deg)
    return discs[np.argsort(cells)[np.unique((_even_shares(cells) * len(cells)).astype(int))]]


def sites_in(region: Region) -> Discs:
    """A few points, as discs of no size, that each stand for an equal share of a region's sky."""
    starts, ends = region.footprint.ranges.T
    before = np.cumsum(np.append(0, ends - starts))
    shares = (_even_shares(np.append(starts, ends - 1)) * before[-1]).astype(np.int64)
    at = np.searchsorted(before, shares, side="right") - 1
    ra_deg, dec_deg = centres_of(starts[at] + shares - before[at], MAX_ORDER)
    sites, inside = Discs(ra_deg, dec_deg, np.zeros(len(at))), region.holds(ra_deg, dec_deg, np.zeros(len(at), bool))
    return sites[inside] if inside.any() else sites  # the footprint's cells overhang a disc a little


def _even_shares(cells: Integers) -> Floats:
    """The middles of equal parts of 0 to 1: more of them, the more widely these cells are spread."""
    count = min(_PROBES_IN_CELL * len(np.unique(cells >> 2 * (MAX_ORDER - _PROBE_ORDER))), _PROBES)
    return (np.arange(count) + 0.5) / count


def for_density(discs: Discs, density_deg2: Floats, sources: float) -> Discs:
    """The discs, widened to hold so many sources at these densities. Where that is 0, there is nothing to measure."""
    wanted_deg = np.sqrt(sources / np.pi / np.where(density_deg2 > 0, density_deg2, np.inf))
    return discs.with_radius(np.maximum(discs.radius_deg, np.minimum(wanted_deg, _WIDEST_FOR_DENSITY_DEG)))


def widened(discs: Discs, counts: Integers, sources: float) -> Discs:
    """The discs, widened where they hold under half the sources wanted. An empty one has no candidate to weigh."""
    density_deg2 = np.maximum(counts, sources / _MOST_WIDENING**2) / discs.areas_deg2
    return for_density(discs, np.where((counts > 0) & (counts < sources / 2), density_deg2, 0), sources)


def surveyed(fetched: Footprint, ra_deg: Floats, dec_deg: Floats) -> Footprint:
    """The part of some sky, fetched for its density, that the sources show the survey to cover.

    A target beyond the survey's edge would otherwise count as one with no counterpart.
    """
    estimate = without_voids(Occupancy.of([cells_of(ra_deg, dec_deg)]).footprint(), len(ra_deg))
    covered = fetched & estimate
    return covered if 0 < covered.area_deg2 < _LEAST_SURVEYED_SHARE * fetched.area_deg2 else fetched
