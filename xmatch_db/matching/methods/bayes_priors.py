"""The priors of a Bayesian run through its updates: held for old fields, fitted for new ones, and checked for drift."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from xmatch_db.core.notes import plural, some_of
from xmatch_db.science import priors
from xmatch_db.science.arrays import Floats, Rows, length
from xmatch_db.science.overlaps import FieldArea
from xmatch_db.science.streams import KeyedCounts

if TYPE_CHECKING:
    from xmatch_db.matching.pipeline.fields import Fields
    from xmatch_db.matching.pipeline.settling import Tally

FieldRows = dict[tuple[str, int], dict[str, Any]]
"""Rows of xmatch.run_fields, by field and pair set."""

_UNIT = 2**28  # of a probability, so that sums are exact
_NOTABLE_GROWTH = 0.1
_DRIFT_FACTOR = 1.25
_DRIFT_SIGMAS = 3.0


@dataclass(frozen=True)
class FittedPriors:
    """What a Bayesian run holds."""

    fields: Fields
    rows: FieldRows  # as they were fitted
    has_raw_sizes: bool | None  # None if that was not recorded
    checked: dict[str | int, int]  # each field's pairs and each side's sources, when drift was last looked for


def field_rows(
    names: Sequence[bytes], areas: Sequence[FieldArea], *fits: tuple[priors.FieldPriors, Floats]
) -> FieldRows:
    """The rows that record the fits of set 1 and set 2."""
    return {
        (name.decode(), pair_set): {
            "field": name.decode(),
            "pair_set": pair_set,
            **vars(area),
            "pair_count": fit.tuple_count[place].item(),
            "prior": fit.prior[place].item() if fit.tuple_count[place] else None,
            "rounds": fit.rounds[place].item(),
            "probability_sum": fit.probability_sum[place].item(),
            "threshold": threshold[place].item(),
        }
        for pair_set, (fit, threshold) in enumerate(fits, 1)
        for place, (name, area) in enumerate(zip(names, areas, strict=True))
    }


def limits(rows: FieldRows, names: Sequence[bytes], pair_set: int) -> tuple[Floats, Floats]:
    """Each field's prior and threshold in one set. A field that has had no pairs has the prior 0."""
    found = [rows.get((name.decode(), pair_set), {}) for name in names]
    return np.array([row.get("prior") or 0.0 for row in found]), np.array([row.get("threshold", 1.0) for row in found])


def count_pairs(candidates: Rows, tally: Tally) -> None:
    """Tally each field's pairs and the sum of their probabilities, in each set."""
    names, field = candidates["field"][:1], np.zeros(length(candidates), np.int64)
    if (candidates["field"] != names).any():
        names, field = np.unique(candidates["field"], return_inverse=True)
    for pair_set in (1, 2):
        probability = candidates[f"probability_set{pair_set}"]
        kept = ~np.isnan(probability)
        for name, weights in (("pairs", kept), ("probability", np.rint(np.where(kept, probability, 0) * _UNIT))):
            sums = np.bincount(field, weights, len(names)).astype(np.int64)
            tally.add_to(f"{name}_set{pair_set}", KeyedCounts(names, sums))


def recounted(rows: FieldRows, tally: Tally) -> FieldRows:
    """The fitted rows, with the pairs that each field has now."""
    totals = {name: each.as_dict() for name, each in tally.totals.items() if isinstance(each, KeyedCounts)}
    return {
        (field, pair_set): row
        | {
            "pair_count": totals[f"pairs_set{pair_set}"].get(field.encode(), 0),
            "probability_sum": totals[f"probability_set{pair_set}"].get(field.encode(), 0) / _UNIT,
        }
        for (field, pair_set), row in rows.items()
    }


def have_grown(then: Mapping[str | int, int], now: Mapping[str | int, int]) -> bool:
    """Whether any count has changed enough to make it worth measuring the sky again."""
    return any(abs(now.get(key, 0) - count) > _NOTABLE_GROWTH * count for key, count in then.items())


def drift(fitted: FieldRows, now: FieldRows, areas: Mapping[str, FieldArea]) -> list[str]:
    """Say which fields' pairs, with their `areas` of today, call for another prior than they have."""
    factors, shut = {}, []
    for field, area in areas.items():
        if not (then := fitted.get((field, 2))) or not then["pair_count"]:
            continue
        today = now[field, 2]
        if then["threshold"] >= 1:
            shut += [field] * (today["pair_count"] > then["pair_count"] * (1 + _NOTABLE_GROWTH))
        elif then["prior"] and area.left_count * area.right_count * area.area_deg2 * today["probability_sum"]:
            whole_sky = priors.initial_prior([area.left_count, area.right_count], area.area_deg2)
            factor = whole_sky * today["probability_sum"] / min(area.left_count, area.right_count) / then["prior"]
            noise = _DRIFT_SIGMAS / math.sqrt(max(today["probability_sum"], then["probability_sum"]))
            if abs(math.log(factor)) > max(math.log(_DRIFT_FACTOR), noise):
                factors[field] = factor
    found = []
    if factors:
        worst = max(factors.values(), key=lambda each: abs(math.log(each)))
        where = "" if len(areas) == 1 else f" in {plural(len(factors), 'field')} ({some_of(factors, 5)})"
        found.append(f"the pairs{where} now call for {worst:.2g} times the held prior")
    if shut:
        found.append(f"there are new pairs where the fit found no matches, and none is accepted ({some_of(shut, 5)})")
    return found
