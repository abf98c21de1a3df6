"""What a run records and says of its astrometric fit."""

import math

import numpy as np

from xmatch_db.core.notes import Notes
from xmatch_db.matching.pipeline.fields import Fields
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.astrometry.fit import Fit
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL

_MAX_ERROR_RATIO = 1.2
_MAX_OFFSET_SIGMAS = 0.3  # of a typical pair's error
_SIGNIFICANCE_SIGMAS = 4.5
_LEVEL_TOLERANCE = 0.2
_LEVEL_NAMES = {"95": "95% radii", "90": "90% radii"}
_VALUES = ("offset_east_arcsec", "offset_north_arcsec", "error_scale", "error_floor_arcsec")


def _values(fit: Fit) -> dict[str, Floats]:
    found = fit.correction
    return dict(zip(_VALUES, (found.east_arcsec, found.north_arcsec, found.scale, found.floor_arcsec), strict=True))


def statistics(fit: Fit | None) -> dict[str, float | None]:
    """The fit's offset, scale and floor for the run's summary: means over the fields, weighted by their true pairs."""
    if not fit:
        return dict.fromkeys(_VALUES)
    return {name: float(np.average(values, weights=fit.pairs)) for name, values in _values(fit).items()}


def rows(fit: Fit, catalog: str, fields: Fields, *, applied: bool) -> Rows:
    """The fit as rows of the result table `astrometry`, one for each field."""
    count = len(fields.names)
    return _values(fit) | {
        "catalog": np.full(count, catalog.encode()),
        "field": np.array(fields.names),
        "pairs": fit.pairs,
        "offset_err_arcsec": fit.offset_error_arcsec,
        "applied": np.full(count, applied),
    }


def report(fit: Fit | None, left: str, right: str, notes: Notes, *, applied: bool) -> None:
    """Tell the user what the fit found, and warn if the run goes against it."""
    if not fit:
        message = f"{left} and {right} have too few likely pairs to check their astrometry"
        if applied:
            notes.warn(f"{message}, so --fit-astrometry changed nothing.")
        else:
            notes.note(f"{message}.")
        return
    east, north, scale, floor = statistics(fit).values()
    fields = len(fit.pairs)
    notes.note(
        f"Astrometry of {right} against {left}, from {fit.pairs.sum():,.0f} pairs"
        f"{f' and averaged over {fields:,} fields' if fields > 1 else ''}: offset {east:+.3f}″ east and {north:+.3f}″ "
        f"north, error scale {scale:.2f}, floor {floor:.3f}″. {'Applied' if applied else 'Not applied'}."
    )
    remedy = "The probabilities take them as stated; --fit-astrometry applies the fit."
    if not applied and (offset := _offset_trouble(fit)):
        notes.warn(f"The positions of {right} are offset from those of {left} by {offset}. {remedy}")
    if trouble := _error_trouble(fit):
        message = f"The stated errors of {left} and {right} are off: {trouble}"
        if applied:
            notes.note(f"{message} The fit allows for that.")
        else:
            notes.warn(f"{message} {remedy}")


def _offset_trouble(fit: Fit) -> str:
    size = np.hypot(fit.correction.east_arcsec, fit.correction.north_arcsec)
    least = np.maximum(_SIGNIFICANCE_SIGMAS * fit.offset_error_arcsec, _MAX_OFFSET_SIGMAS * fit.stated_sigma_arcsec)
    large = size[size > least]
    if not len(large):
        return ""
    return (
        f"{large[0]:.3f}″" if len(size) == 1 else f"up to {large.max():.3f}″, in {len(large):,} of {len(size):,} fields"
    )


def _error_trouble(fit: Fit) -> str:
    if not fit.errors_differ:
        return ""
    by_field = np.hypot(fit.correction.scale, fit.correction.floor_arcsec / fit.stated_sigma_arcsec)
    ratio, limit = fit.error_ratio, math.log(_MAX_ERROR_RATIO)
    if abs(math.log(ratio)) <= limit:
        if np.ptp(np.log(by_field)) <= 2 * limit:
            return ""
        return f"from field to field, true pairs scatter {by_field.min():.2f} to {by_field.max():.2f} times as far."
    found = f"true pairs scatter {ratio:.2f} times as far as they allow."
    misfit = {level: abs(math.log(ratio * SIGMAS_PER_LEVEL[level])) for level in _LEVEL_NAMES}
    if levels := [level for level in _LEVEL_NAMES if misfit[level] < _LEVEL_TOLERANCE]:
        names = " or ".join(_LEVEL_NAMES[level] for level in levels)
        flags = " or ".join(f"`--err-level {level}`" for level in levels)
        return f"{found} Were {names} loaded as 1 sigma? Then ingest, attach or merge them again with {flags}."
    return found
