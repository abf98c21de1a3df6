"""What a counterpart run holds through its updates, and how to tell that it has drifted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.core.notes import plural, some_of
from xmatch_db.matching.methods.counterpart.errors import Errors, with_unlearned
from xmatch_db.matching.methods.counterpart.priors import PriorColumns
from xmatch_db.matching.methods.updatable import RefitError
from xmatch_db.matching.pipeline.epochs import Mover, epoch_range_jyear
from xmatch_db.matching.pipeline.fields import Fields
from xmatch_db.matching.pipeline.fitting import magnitudes, wholly_unstated
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.arrays import Integers, Rows, concatenate, take
from xmatch_db.science.astrometry.model import Classes, ErrorModel, Excess
from xmatch_db.science.counterparts.candidates import Rule
from xmatch_db.science.counterparts.densities import Coverage
from xmatch_db.science.counterparts.odds import Model
from xmatch_db.science.counterparts.priors import Prior
from xmatch_db.science.footprints import Footprint, FootprintSet

_DRIFT_SHARE = 0.1
_DRIFT_SIGMAS = 4.0


@dataclass(frozen=True)
class HeldErrors:
    """The fitted errors against one right catalogue, and what they were fitted to."""

    rule: Rule
    missed_share: float
    assumed_jyear: float | None
    premises: dict[str, str]

    @classmethod
    def of(cls, errors: Errors, priors: PriorColumns) -> "HeldErrors":
        """What to hold of a run's errors."""
        premises = _premises(errors.sides, errors.mover, errors.rule.model, priors)
        rule = replace(errors.rule, slack_arcsec=0.0)
        return cls(rule, errors.missed_share, errors.mover.assumed_jyear if errors.mover else None, premises)

    def applied(self, sides: tuple[Side, Side], mover: Mover | None, priors: PriorColumns) -> Errors:
        """These errors for the catalogues as they are now."""
        for what, now in _premises(sides, mover, self.rule.model, priors).items():
            if now != self.premises[what]:
                raise RefitError(f"{sides[0].name} or {sides[1].name} has changed in {what}")
        if mover and self.assumed_jyear:
            mover = with_assumed_epoch(mover, sides, self.assumed_jyear)
        rule = replace(self.rule, model=with_unlearned(self.rule.model, sides))
        return Errors(sides, mover, None, rule, self.missed_share)


def with_assumed_epoch(mover: Mover, sides: Sequence[Side], assumed_jyear: float) -> Mover:
    """The mover, with the epoch for undated sources that the errors were fitted under."""
    left, right = (epoch_range_jyear(side, assumed_jyear) for side in sides)
    return replace(mover, assumed_jyear=assumed_jyear, epochs_jyear=(left, right))


def _premises(sides: Sequence[Side], mover: Mover | None, model: ErrorModel, priors: PriorColumns) -> dict[str, str]:
    followed = [each.column.name for side in sides for each in magnitudes(side) if each.name == model.classes.column]
    return {
        "whether sources move, or lack epochs": repr(mover and bool(mover.assumed_jyear)),
        "whether it has position errors": repr(wholly_unstated(*sides)),
        "the magnitudes that the errors follow": repr(followed),
        "the columns of --prior": repr([[column.name for column in term] for term in priors.terms]),
    }


@dataclass(frozen=True)
class FittedCounterparts:
    """What a counterpart run holds. Of the coverages, only the mean densities are held: footprints follow the rows."""

    fields: Fields
    coverages: list[Coverage]
    errors: list[HeldErrors]
    model: Model
    tables: list[dict[str, Rows]]  # the rows of the tables that record the fit
    statistics: dict[str, float | None]
    signs: Integers  # see `settling.signs`
    unfitted_fields: list[str]

    def with_fields(self, fields: Fields) -> "FittedCounterparts":
        """The same for more fields. A new one has the mean offset, and the errors of the median field."""
        known = {name: place for place, name in enumerate(self.fields.names)}
        if fields.names == self.fields.names:
            return replace(self, fields=fields)
        place = np.array([known.get(name, -1) for name in fields.names])
        new = [name for name in fields.names if name not in known]

        def widened(each: HeldErrors) -> HeldErrors:
            model = each.rule.model
            east, north = (np.append(one, one.mean())[place] for one in (model.east_arcsec, model.north_arcsec))
            stretch = np.append(model.field_stretch, model.field_stretch[_median(model.field_stretch)])[place]
            model = replace(model, east_arcsec=east, north_arcsec=north, field_stretch=stretch)
            return replace(each, rule=replace(each.rule, model=model))

        def with_rows(by_field: Rows) -> Rows:
            added = take(by_field, np.full(len(new), _median(by_field["field_factor"])))
            added |= {"field": np.array(new, "S"), "pairs": np.zeros(len(new))}
            added["offset_err_arcsec"] = np.full(len(new), np.nan)
            for name in ("offset_east_arcsec", "offset_north_arcsec"):
                added[name] = np.full(len(new), by_field[name].mean())
            rows = concatenate([by_field, added])
            return take(rows, np.isin(rows["field"], fields.names))

        tables = [
            {name: with_rows(rows) if name == "astrometry" else rows for name, rows in batch.items()}
            for batch in self.tables
        ]
        unfitted = [*self.unfitted_fields, *(name.decode() for name in new)]
        return replace(
            self, fields=fields, errors=list(map(widened, self.errors)), tables=tables, unfitted_fields=unfitted
        )

    def drift(self, signs: Integers) -> list[str]:
        """Compare the `signs` of the sources that an update redid with those of the fit."""
        sources, expected, found, matches, tight = (signs / [1, 1000, 1000, 1, 1]).tolist()
        fit_matches, fit_tight = self.signs[3:].tolist()
        clauses = []
        if sources and _differ(found / sources, expected / sources, sources):
            clauses.append(
                f"{found / sources:.0%} of the sources redone have a counterpart, where the fit expects "
                f"{expected / sources:.0%}"
            )
        if matches and fit_matches and _differ(tight / matches, fit_tight / fit_matches, min(matches, fit_matches)):
            way = "further" if tight / matches < fit_tight / fit_matches else "less far"
            clauses.append(f"the pairs redone scatter {way} than the error model says")
        if self.unfitted_fields and any("astrometry" in batch for batch in self.tables):
            fields = f"{plural(len(self.unfitted_fields), 'new field')} ({some_of(self.unfitted_fields, 5)})"
            clauses.append(f"no offset was fitted for {fields}")
        return clauses


HELD_CLASSES = (
    *(FittedCounterparts, HeldErrors, Fields, FootprintSet, Footprint, Coverage),
    *(Rule, ErrorModel, Classes, Excess, Model, Prior),
)


def _median(values: np.ndarray) -> int:
    return int(np.argsort(values, kind="stable")[len(values) // 2])


def _differ(share: float, other: float, count: float) -> bool:
    return abs(share - other) > max(_DRIFT_SHARE, _DRIFT_SIGMAS * 0.5 / math.sqrt(count))
