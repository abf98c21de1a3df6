"""How a master's properties follow from its detections. properties.py says which rule fills which column.

A rule takes `Members` as its last argument, and returns an array for each of its columns, with a value for each master.
A flag is 1, 0, or NaN if unknown. ACIS and HRC are Chandra's two instruments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from xmatch_db.core.columns import RAW_COLUMNS
from xmatch_db.science import psf, sphere
from xmatch_db.science.arrays import Array, Floats, Integers, Mask, Rows, first_of_each, group_sizes, length, ranks
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL
from xmatch_db.science.masters import positions
from xmatch_db.science.masters.inputs import BANDS, MEASURES, MOTIONS, POS_ANGLE, SIGNIFICANCE, Quantity
from xmatch_db.science.masters.settings import ListSettings
from xmatch_db.science.masters.statistics import Samples, ratio

# The reduced χ² at which var_inter_index becomes 3, 4... 8.
_INDEX_STEPS_FOR_TWO = (0.4, 0.7, 1.0, 2.7, 7.0, 12.0)
_INDEX_STEPS_FOR_MORE = (0.8, 1.0, 1.15, 2.1, 3.8, 5.5)


def measure(rows: Rows, name: str) -> Array:
    """The detections' optional column `name`, or a column of missing values if the rows lack it."""
    return rows[name] if name in rows else np.full(length(rows), b"" if MEASURES[name].type == "text" else np.nan)


def best_significance(rows: Rows) -> Floats:
    """Each detection's largest flux significance in any band, or NaN if it has none."""
    return np.fmax.reduce([measure(rows, SIGNIFICANCE.name(band)) for band in BANDS])


def takes_part(rows: Rows, settings: ListSettings) -> Mask:
    """Which detections join the merge: all but those that failed quality assurance or are below `min_significance`.

    What is not known does not count against a detection.
    """
    too_faint = best_significance(rows) < (settings.min_significance or -np.inf)
    return ~too_faint & (measure(rows, "qa_fail") != 1)


def fudge_factors(rows: Rows, settings: ListSettings) -> Floats:
    """The factor that scales each detection's ellipse in the test for overlap, from the list's `--fudge` rules.

    A rule that names the instrument beats one that does not. Then the largest off-axis angle that the detection reaches
    wins.
    """
    instrument, theta_arcmin = measure(rows, "instrument"), np.nan_to_num(measure(rows, "theta"))
    factors = np.ones(length(rows))
    for name, from_arcmin, factor in settings.fudge_rules:
        factors[np.strings.startswith(instrument, name.encode()) & (theta_arcmin >= from_arcmin)] = factor
    return factors


@dataclass
class Members:
    """The detections linked to some masters: a row for each link, with `master`, `merged` and `doubtful` added."""

    linked: Rows
    masters: int
    settings: ListSettings
    galactic_nh: Callable[[Floats, Floats], Floats]
    epoch_jyear: float | None = None  # of a list that has a reference
    found: Rows = field(default_factory=dict)  # the properties so far

    def __getitem__(self, name: str) -> Array:
        """A column of the merged detections."""
        return measure(self.linked, name)[self.linked["merged"]]

    @cached_property
    def merged(self) -> Samples:
        """The grouping by master of the merged detections, in line with the columns that `members[name]` gives."""
        return Samples(self["master"], self.masters)

    @cached_property
    def acis(self) -> Mask:
        """Which merged detections count as ACIS's, for pile-up and spectra: any that is not known to be HRC's."""
        return ~np.strings.startswith(self["instrument"], b"HRC")

    @cached_property
    def piled(self) -> Mask:
        """Which merged detections are piled up: ACIS's, with a `pileup_warning` above the list's limit."""
        return self.acis & (self["pileup_warning"] > self.settings.pileup_limit)

    def unpiled(self, among: Mask) -> Mask:
        """The mask `among` without its piled-up detections, except for a master that would have none left."""
        clean = among & ~self.piled
        return np.where(self.merged.any(clean)[self.merged.master], clean, among)

    @cached_property
    def placing(self) -> Mask:
        """Which merged detections give the position: those that are not piled up, if possible."""
        return self.unpiled(np.ones(len(self.piled), bool))

    @cached_property
    def best_acis(self) -> Mask:
        """Which merged detections give ACIS fluxes and spectra: the ACIS ones, not piled up if possible."""
        return self.unpiled(self.acis)

    def pooled(self, quantity: Quantity, part: str = "") -> Floats:
        """The merged detections' values of a quantity in every band, end to end, as `all_bands` expects them."""
        return np.concatenate([self[quantity.name(band, part)] for band in BANDS])

    @cached_property
    def all_bands(self) -> Samples:
        """The grouping by master of the values that `pooled` gives."""
        return Samples(np.tile(self.merged.master, len(BANDS)), self.masters)


Values = Sequence[Array]


def _flag(raised: Mask, known: Mask) -> Floats:
    return np.where(known, raised, np.nan)


def position(members: Members) -> Values:
    """RA, Dec and 95% ellipse of the weighted mean of each master's detections, not piled up if possible."""
    which: Integers = np.flatnonzero(members.linked["merged"])[members.placing]
    return positions.weighted_means(members.linked, which, members.merged.master[members.placing])


def epoch(members: Members) -> Values:
    """The epoch of each master's position: the list's, or else the mean of its detections', weighted as for that."""
    if members.epoch_jyear is not None or "epoch_jyear" not in members.linked:
        return [np.full(members.masters, members.epoch_jyear, float)]
    epochs = np.where(members.placing, members["epoch_jyear"], np.nan)
    latest, sizes = members.merged.max(epochs), np.sqrt(members["err_ellipse_r0"] * members["err_ellipse_r1"])
    return [latest + members.merged.weighted_mean(epochs - latest[members.merged.master], sizes)[0]]  # 2016 stays 2016


def raw_size(members: Members) -> Values:
    """Each master's raw ellipse: the composite of its detections', as for PSFs with equal counts."""
    found, known = np.full((3, members.masters), np.nan), ~np.isnan(members[RAW_COLUMNS[0]])
    if known.any():
        master, place = members.merged.master[known], (members["ra_deg"][known], members["dec_deg"][known])
        turn_deg = sphere.offset(*place, members.found["ra_deg"][master], members.found["dec_deg"][master]).turn_deg
        major, minor, pa_deg = (members[name][known] for name in RAW_COLUMNS)
        ellipse90 = major * SIGMAS_PER_LEVEL["90"], minor * SIGMAS_PER_LEVEL["90"], pa_deg + turn_deg
        found[:, np.unique(master)] = psf.composite_psfs(ranks(master), np.ones(len(master)), ellipse90)
    return list(found)


def source_type(members: Members) -> Values:
    """The commonest type among each master's detections. A tie goes to the one with the smallest ellipse."""
    known = members["source_type"] != b""
    types, master = members["source_type"][known], members.merged.master[known]
    chosen = first_of_each(master, -group_sizes(ranks(master * len(types) + ranks(types))))
    found = np.zeros(members.masters, types.dtype)
    found[master[chosen]] = types[chosen]
    return [found]


def motion(members: Members) -> Values:
    """Each master's proper motion and its errors, from the smallest of its detections that was carried by one."""
    carried = ~np.isnan(members[MOTIONS[0].name])
    return [members.merged.first(members[each.name], carried) for each in MOTIONS]


def galactic(members: Members) -> Values:
    """Each master's Galactic longitude and latitude in degrees, from the position already found."""
    from astropy.coordinates import SkyCoord

    place = SkyCoord(members.found["ra_deg"], members.found["dec_deg"], unit="deg").galactic
    return place.l.deg, place.b.deg


def nh_gal(members: Members) -> Values:
    """The Galactic column density of hydrogen towards each master's position."""
    return [members.galactic_nh(members.found["ra_deg"], members.found["dec_deg"])]


def mean_flux(flux: Quantity, band: str, members: Members) -> Values:
    """Each master's weighted mean flux in a band, and its error. Except in HRC's band w, only `best_acis` count."""
    values = members[flux.name(band)]
    used = values if band == "w" else np.where(members.best_acis, values, np.nan)
    return members.merged.weighted_mean(used, members[flux.name(band, "err")])


def pileup_flag(members: Members) -> Values:
    """Whether each master has ACIS detections, and all are piled up. Unknown if no `pileup_warning` says."""
    merged, has_acis = members.merged, members.merged.any(members.acis)
    known = ~has_acis | (merged.count(members["pileup_warning"]) > 0)
    return [_flag(has_acis & ~merged.any(members.acis & ~members.piled), known)]


def from_most_significant(names: Sequence[str], members: Members) -> Values:
    """The columns `names` of each master's most significant detection among `best_acis`.

    All come from one detection, so that a fit's values stay together. A detection is ranked by its significance in the
    broad band, or in its best band if it lacks that.
    """
    broad = members[SIGNIFICANCE.name("b")]
    significance = np.where(np.isnan(broad), best_significance(members.linked)[members.linked["merged"]], broad)
    return [members.merged.first(members[name], members.best_acis, -significance) for name in names]


def largest(names: Sequence[str], members: Members) -> Values:
    """Each master's largest value in any of the columns `names`, over its merged detections."""
    return [members.merged.max(np.fmax.reduce([members[name] for name in names]))]


def extent_flag(members: Members) -> Values:
    """Whether each master is extended in every merged detection that has the flag. Unknown if none has it."""
    flags = members["extent_flag"]
    return [_flag(~members.merged.any(flags == 0), members.merged.count(flags) > 0)]


def conf_flag(members: Members) -> Values:
    """Whether each master has a doubtful link (class C, or unsettled H), or a merged detection flagged as confused."""
    doubtful = Samples(members.linked["master"], members.masters).any(members.linked["doubtful"])
    return [(doubtful | members.merged.any(members["conf_flag"] == 1)).astype(float)]


def var_flag(members: Members) -> Values:
    """Whether each master varies within an ObI, or its `var_inter_index` in some band reaches the list's limit."""
    index = np.fmax.reduce([members.found[f"var_inter_index_{band}"] for band in BANDS])
    within = members.merged.max(members["var_flag"])
    return [_flag((within == 1) | (index >= members.settings.var_index), ~np.isnan(np.fmax(within, index)))]


def median_size(size: Quantity, members: Members) -> Values:
    """Each master's median size over all bands and merged detections, allowing for upper limits, and its error."""
    limits = members.pooled(size, "hilim")
    is_limit = ~np.isnan(limits)
    median = members.all_bands.kaplan_meier_median(np.where(is_limit, limits, members.pooled(size)), is_limit)
    return median, np.where(np.isnan(median), np.nan, members.all_bands.median_error(members.pooled(size, "err")))


def median_angle(members: Members) -> Values:
    """Each master's median position angle over all bands and merged detections, and its error."""
    samples = members.all_bands
    return samples.axial_median(members.pooled(POS_ANGLE)), samples.median_error(members.pooled(POS_ANGLE, "err"))


def hardness(x: str, y: str, members: Members) -> Values:
    """Each master's hardness ratio (x - y) / b, from its `flux_aper` in those three bands, and the ratio's error.

    The three fluxes' errors are taken as independent.
    """
    (flux_x, err_x), (flux_y, err_y), (broad, err_b) = (
        (members.found[f"flux_aper_{band}"], members.found[f"flux_aper_err_{band}"]) for band in (x, y, "b")
    )
    hard = ratio(flux_x - flux_y, broad)
    return hard, ratio(np.sqrt(err_x**2 + err_y**2 + (hard * err_b) ** 2), broad)


def between_observations(band: str, members: Members) -> Values:
    """Each master's variability between ObIs in a band: its probability, its index, and the spread of the flux.

    The first two come from the χ² of the photon fluxes about their weighted mean. All three need two fluxes or more.
    """
    from scipy.special import chdtr

    merged, errors = members.merged, members[f"photflux_aper_err_{band}"]
    fluxes = np.where(errors > 0, members[f"photflux_aper_{band}"], np.nan)
    residual = fluxes - merged.weighted_mean(fluxes, errors)[0][merged.master]
    count = merged.count(fluxes)
    freedom, chi2 = np.where(count > 1, count - 1, np.nan), merged.sum(ratio(residual, errors) ** 2)
    probability = np.where(count > 1, chdtr(freedom, chi2), np.nan)  # older SciPy gives 0 for a freedom of NaN
    return probability, variability_index(chi2 / freedom, count), np.sqrt(merged.sum(residual**2) / freedom)


def variability_index(reduced_chi2: Floats, observations: Array) -> Floats:
    """`var_inter_index`, which is 0 or 3 to 8, from the reduced χ². Two observations have steps of their own."""
    steps = np.where(observations[:, None] == 2, _INDEX_STEPS_FOR_TWO, _INDEX_STEPS_FOR_MORE)
    reached = (reduced_chi2[:, None] >= steps).sum(1)
    return np.where(np.isnan(reduced_chi2), np.nan, np.where(reached > 0, reached + 2, 0))


def exposure(instrument: str, grating: str, members: Members) -> Values:
    """Each master's number of linked ObIs with this instrument and grating, and their good time. Each counts once."""
    rows, every = members.linked, Samples(members.linked["master"], members.masters)
    used, gratings = measure(rows, "instrument"), measure(rows, "grating")
    matching = np.strings.startswith(used, instrument.encode()) & (
        np.where(gratings == b"", b"NONE", gratings) == grating.encode()
    )
    which = np.flatnonzero(matching)
    master, obi, livetime = rows["master"][which], ranks(rows["obi"][which]), measure(rows, "livetime")[which]
    once = first_of_each(master * len(which) + obi, -livetime)
    obis = Samples(master[once], members.masters)
    count = np.where(every.any(used != b""), obis.sum(np.ones(len(once))), np.nan)
    return count, np.where(obis.count(livetime[once]) == count, obis.sum(livetime[once]), np.nan)


def link_counts(members: Members) -> Values:
    """How many detections are merged into each master, and how many confused ones are only linked to it."""
    merged, every = members.linked["merged"], Samples(members.linked["master"], members.masters)
    return every.sum(merged), every.sum(~merged)
