"""From a first look to the errors that a run matches with, and to the search that those errors need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.core.errors import InputError
from xmatch_db.matching.methods.counterpart.first_look import FirstLook, Look
from xmatch_db.matching.methods.counterpart.scoring import Constants
from xmatch_db.matching.pipeline.epochs import Mover, epoch_range_jyear
from xmatch_db.matching.pipeline.fitting import magnitudes, wholly_unstated
from xmatch_db.matching.pipeline.search import Reach
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.astrometry.fit import Fit, max_mahalanobis2, missed_share
from xmatch_db.science.astrometry.model import EPOCH_PRIOR_YR, MILD_TAIL, ErrorModel
from xmatch_db.science.counterparts.candidates import Rule
from xmatch_db.science.epochs import MOTION_FIELDS
from xmatch_db.store.selection import Extra, Width

_MIN_UNRELATED_SOURCES = 100  # with fewer in the shared sky, a lack of pairs does not show that two lists are unrelated


@dataclass(frozen=True)
class Errors:
    """The errors of the left catalogue against one right catalogue."""

    sides: tuple[Side, Side]
    mover: Mover | None
    fit: Fit | None
    rule: Rule  # with the model that the run uses
    missed_share: float  # of the fit's true pairs, those that this model counts as having no counterpart

    @property
    def is_unrelated(self) -> bool:
        """Whether nothing is matched, because there are neither errors nor pairs to learn them from."""
        return self.rule.max_mahalanobis2 < 0

    @property
    def is_as_stated(self) -> bool:
        """Whether every source has an error, and the pairs call for no change to those and for no offset."""
        return bool(
            self.fit and not (self.fit.errors_differ or self.fit.has_offset or any(s.unstated for s in self.sides))
        )

    def reach(self, priors: tuple[Extra, ...], *, with_motions: bool) -> Reach:
        """A search that finds every candidate. `with_motions` also fetches what moves a tuple's members."""
        (left, right), model = self.sides, self.rule.model
        stretch = float(model.field_stretch.max() * model.class_stretch.max())
        sigmas = math.sqrt(max(self.rule.max_mahalanobis2, 0) * stretch)
        scale, base_arcsec = model.major_scale, float(np.hypot(model.east_arcsec, model.north_arcsec).max())
        base_arcsec += self.rule.slack_arcsec
        selections = []
        for side, name in zip(self.sides, ("left", "right"), strict=True):
            floor_arcsec = model.sigma("floor") if side is left else 0.0
            # An allowance for motion is never scaled down with the stated errors.
            width = Width(base_arcsec + sigmas * floor_arcsec, sigmas * scale, drift_sigmas=sigmas * max(scale, 1))
            wanted = (*ERROR_COLUMNS, *["field"] * (side is left and len(model.east_arcsec) > 1))
            if with_motions:
                wanted += ("epoch_jyear", *MOTION_FIELDS * (side is right))
            extras = tuple(each for each in magnitudes(side) if each.name == model.classes.column)
            width = replace(width, unstated_arcsec=model.sigma(name) / scale)
            selections.append(
                replace(side.selection, wanted=wanted, width=width, extras=extras + priors * (side is right))
            )
        mover = self.mover and replace(self.mover, slack_yr=abs(model.gap_yr) + sigmas * model.sigma("spread"))
        return Reach(selections[0], selections[1], mover, quadrature=not mover, lists_left=True)


def choose_errors(first: FirstLook, look: Look, *, fitted: bool) -> Errors:
    """Decide what to match with: the fit, the stated errors, or those with a mild tail if there is no fit."""
    (left, right), fit, least = first.sides, look.fit, first.constants.max_mahalanobis2
    model = ErrorModel.stated(len(first.fields.names))
    if not fitted:
        missed = missed_share(look.sample, fit, model, least) if fit else 0.0
        return Errors(first.sides, first.mover, fit, Rule(model, least, least), missed)

    if fit:
        model = fit.cautious_model()
        least_chance = fit.least_chance * model.variances["scale"] / fit.model.variances["scale"]
    elif wholly_unstated(left, right) and left.census.rows and right.census.rows:
        if 0 < first.most_pairs < _MIN_UNRELATED_SOURCES:
            raise _cannot_learn(left, right)
        return Errors(first.sides, first.mover, None, Rule(model, -1, -1), 0.0)
    else:
        model, least_chance = replace(model, shares=MILD_TAIL[None]), 0.0
        if first.mover and first.mover.assumed_jyear:
            model = model.with_variances(spread=EPOCH_PRIOR_YR**2)
    model = with_unlearned(model, first.sides)
    return Errors(first.sides, first.mover, fit, Rule(model, least, max_mahalanobis2(model, least, least_chance)), 0.0)


def with_unlearned(model: ErrorModel, sides: Sequence[Side]) -> ErrorModel:
    """The model, with a side's widest error for its sources that have none, where they were too few to learn from."""
    for name, side in zip(("left", "right"), sides, strict=True):
        if 0 < side.unstated < side.census.rows and not model.sigma(name):
            model = model.with_variances(**{name: side.census.widest_error_arcsec**2})
    return model


def _cannot_learn(left: Side, right: Side) -> InputError:
    lacking = dict.fromkeys(side.name for side in (left, right) if side.unstated == side.census.rows)
    flags = " and ".join(f"`--{name}-err ARCSEC`" for name in wholly_unstated(left, right))
    return InputError(
        f"There are no position errors in {' or '.join(lacking)}, and too few close pairs to learn them from. Give "
        f"them (1 sigma) with {flags}, or match within a distance with `--method nearest --radius ARCSEC`."
    )


def with_slack(errors: Sequence[Errors], constants: Constants) -> list[Errors]:
    """Widen each search by the motion that another right catalogue may lend to its sources, in a tuple."""
    left, lenders = errors[0].sides[0], [each for each in errors if each.sides[1].census.with_motion_and_epoch]
    # The epochs to which the members of a tuple are carried.
    targets = [*epoch_range_jyear(left)] if left.census.with_epoch else []
    for lender in lenders if left.census.with_epoch < left.census.rows else ():
        model, assumed_jyear = lender.rule.model, lender.mover and lender.mover.assumed_jyear
        spread_yr = 2 * model.sigma("spread")
        around = [assumed_jyear - model.gap_yr + each for each in (-spread_yr, spread_yr)] if assumed_jyear else None
        targets += around or epoch_range_jyear(lender.sides[1])
    widened = []
    for each in errors:
        right, slack_arcsec = each.sides[1], 0.0
        borrows = right.census.with_epoch > right.census.with_motion_and_epoch and not each.is_unrelated
        if borrows and left.census.with_motion < left.census.rows and any(lender is not each for lender in lenders):
            gap_yr = max(abs(one - other) for one in targets for other in epoch_range_jyear(right))
            slack_arcsec = constants.unknown_motion_masyr / 1000 * gap_yr
        widened.append(replace(each, rule=replace(each.rule, slack_arcsec=slack_arcsec)))
    return widened
