"""What a run tells its user about the errors: what was fitted or learned, and what the run left out."""

import math
from collections.abc import Mapping

import numpy as np

from xmatch_db.core.notes import Notes, plural
from xmatch_db.matching.methods.counterpart.errors import Errors
from xmatch_db.matching.pipeline.fitting import of_doubtful_level, wholly_unstated
from xmatch_db.science.astrometry.fit import Fit
from xmatch_db.science.astrometry.scatter import NOTABLE_TAIL, mistaken_levels

_MAX_ERROR_RATIO = 1.2
_ABSURD_RATIO = 5.0
_MAX_OFFSET_SIGMAS = 0.3  # of a typical pair's error
_SIGNIFICANCE_SIGMAS = 4.5
_LEVEL_TOLERANCE = 0.2
_REMEDY = "The probabilities take them as stated; `--errors fitted` allows for that."


def in_words(numbers: Mapping[str, float | None]) -> str:
    """A fit's terms in a phrase, from the statistics that a run stores."""
    east, north, scale, floor, real, tail = (
        numbers.get(name) or 0.0
        for name in (
            *("offset_east_arcsec", "offset_north_arcsec", "error_scale", "error_floor_arcsec"),
            *("real_sigma_arcsec", "tail_share"),
        )
    )
    terms = [f"offset {east:+.3f}″ east and {north:+.3f}″ north"] * bool(east or north)
    matters = scale * (numbers.get("stated_sigma_arcsec") or 0) > real / 2  # beside the floor
    terms += [f"error scale {scale:.2f}"] * (matters and scale != 1)
    terms += [f"floor {floor:.3g}″"] * bool(floor and scale)
    terms += [f"{tail:.1%} of them beyond 4σ"] * bool(tail >= 0.0005)
    found = f"true pairs scatter by about {real:.3g}″ on each axis"
    return "; ".join([found, *terms]) + ", as their errors say" * bool(scale and not terms)


def tell(
    errors: Errors, numbers: Mapping[str, float | None], window_arcsec: float, notes: Notes, *, fitted: bool
) -> None:
    """Say what the fit found, and warn if the run goes against it. `numbers` are the statistics of the fit."""
    (left, right), fit = errors.sides, errors.fit
    both = f"{left.name} and {right.name}"
    if errors.is_unrelated:
        flags = " and ".join(f"`--{name}-err ARCSEC`" for name in wholly_unstated(left, right))
        notes.warn(
            f"{both} have no more pairs within {window_arcsec:.3g}″ than chance or clustering would give, so no "
            f"errors can be learned and nothing is matched. If they do share objects, give {flags}, or match with "
            "`--method nearest --radius ARCSEC`."
        )
        return
    if fitted:
        _tell_of_learned(errors, notes)
    if not fit:
        mild = ", so the stated ones are used, with a mild tail" * fitted
        notes.note(f"{both} have too few likely pairs to fit their errors{mild}.")
        return
    if fit.is_all_copies:
        notes.note(f"The pairs of {both} have identical positions, as if one catalogue had copied the other's.")
        return
    fields, column = len(fit.pairs), fit.model.classes.column
    notes.note(
        f"Errors of {both}, {'fitted to' if fitted else 'checked on'} {fit.pairs.sum():,.0f} pairs"
        f"{f' and averaged over {fields:,} fields' if fields > 1 else ''}: {in_words(numbers)}."
        + f" They depend on {_DEPENDS_ON.get(column, 'the local density')}."
        * bool(column)
    )
    if excess := fit.model.excess:
        notes.note(
            f"Close to the sources of {left.name}, unrelated ones of {right.name} are {excess.factors[0]:.2g} times as "
            "dense as round about, as in a cluster or a cutout. "
            + ("The probabilities allow for that." if fitted else "The probabilities run high for that reason.")
        )
    level = _mistaken_level(errors, fit)
    if fitted:
        if not wholly_unstated(left, right) and abs(math.log(ratio := fit.summary().ratio)) > math.log(_ABSURD_RATIO):
            cause = (
                "If they are right, these pairs may be companions and not the same objects: then use `--errors stated`."
                if ratio > 1
                else "Or one catalogue may copy the other's positions."
            )
            notes.warn(
                f"The pairs of {both} scatter {ratio:.2g} times as far as their errors say, and the run follows the "
                f"pairs. Check the unit of the errors. {cause}"
            )
        elif level:
            notes.note(f"The fit allows for errors that are too large.{level}")
        return
    if offset := _offset_trouble(fit):
        notes.warn(f"The positions of {right.name} are offset from those of {left.name} by {offset}. {_REMEDY}")
    if trouble := _error_trouble(fit):
        notes.warn(f"The stated errors of {both} are off: {trouble}{level} {_REMEDY}")
    if (tail := fit.summary().tail_share) >= NOTABLE_TAIL:
        notes.warn(
            f"The errors of {both} have a tail: {tail:.1%} of the true pairs lie beyond 4σ, and most of those are "
            f"lost. {_REMEDY}"
        )


_DEPENDS_ON = {"left_magnitude": "the left source's magnitude", "right_magnitude": "the right source's magnitude"}


def _tell_of_learned(errors: Errors, notes: Notes) -> None:
    model, fit = errors.rule.model, errors.fit
    for name, side in zip(("left", "right"), errors.sides, strict=True):
        if side.unstated == side.census.rows > 0 and fit:
            notes.note(f"{side.name} has no position errors, so they are learned from the pairs.")
        elif side.unstated and model.sigma(name):
            how = "learned from the pairs" if fit and fit.model.sigma(name) else "the largest of the others"
            notes.note(
                f"{side.name} has {plural(side.unstated, 'source')} with no error. They get {model.sigma(name):.3g}″, "
                f"{how}; `--{name}-err ARCSEC` sets it."
            )
    if not (errors.mover and errors.mover.assumed_jyear):
        return
    undated = [side.name for side in errors.sides if side.census.with_epoch < side.census.rows]
    spread = f"± {model.sigma('spread'):.1f}"
    if len(undated) == 2:
        found = f"{errors.sides[1].name} is taken to be {model.gap_yr:+.1f} {spread} years later than the other"
    else:
        found = f"it is taken to be {fitted_epoch_jyear(errors):.1f} {spread}"
    how = "as far as the moving sources show" if fit and fit.model.sigma("spread") else "for want of moving pairs"
    notes.note(f"Where {' or '.join(undated)} gives no epoch, {found}, {how}.")


def fitted_epoch_jyear(errors: Errors) -> float | None:
    """The epoch that the run gives to sources that lack one, if just one side has such sources."""
    undated = [side.census.with_epoch < side.census.rows for side in errors.sides]
    if not (errors.mover and errors.mover.assumed_jyear) or all(undated):
        return None
    return errors.mover.assumed_jyear + errors.rule.model.gap_yr * (1 if undated[1] else -1)


def _offset_trouble(fit: Fit) -> str:
    size = np.hypot(fit.model.east_arcsec, fit.model.north_arcsec)
    least = np.maximum(_SIGNIFICANCE_SIGMAS * fit.offset_error_arcsec, _MAX_OFFSET_SIGMAS * fit.stated_sigma_arcsec)
    large = size[size > least]
    if not len(large):
        return ""
    return (
        f"{large[0]:.3f}″" if len(size) == 1 else f"up to {large.max():.3f}″, in {len(large):,} of {len(size):,} fields"
    )


def _error_trouble(fit: Fit) -> str:
    ratio, limit = fit.summary().ratio, math.log(_MAX_ERROR_RATIO)
    if abs(math.log(ratio)) > limit:
        return f"true pairs scatter {ratio:.2f} times as far as they allow."
    by_field = np.sqrt(fit.model.field_stretch)
    by_field *= ratio / np.exp(np.average(np.log(by_field), weights=fit.pairs))
    if np.ptp(np.log(by_field)) > 2 * limit:
        return f"from field to field, true pairs scatter {by_field.min():.2f} to {by_field.max():.2f} times as far."
    return ""


def _mistaken_level(errors: Errors, fit: Fit) -> str:
    """A question, if the errors look like radii of some confidence and a catalogue's level was only assumed."""
    suspects = of_doubtful_level(*errors.sides)
    levels = mistaken_levels(fit.summary().ratio, _LEVEL_TOLERANCE)
    if not (suspects and levels):
        return ""
    flags = " or ".join(f"`--err-level {level}`" for level in levels)
    return (
        f" Were {' or '.join(f'{level}% radii' for level in levels)} of {' or '.join(suspects)} loaded as 1 sigma? "
        f"Then ingest, attach or merge them again with {flags}."
    )
