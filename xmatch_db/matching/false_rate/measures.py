"""What each method's matches are cut on, and how to read its candidates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmatch_db.science.arrays import Floats, Rows

_ROUND_NUMBERS = (10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 90)
_TINY = 1e-30


@dataclass(frozen=True)
class Measure:
    column: str
    unit: str
    sign: int  # 1 where a cut keeps the larger values, and -1 where it keeps the smaller
    is_probability: bool
    thresholds: Callable[[Mapping[str, Any]], Floats]  # from a run's parameters
    strength: Callable[[Rows], Floats]  # of scored or settled pairs: log10 of what their odds grow with
    # From a settled batch, all its candidates or None. Their `measure` is NaN unless they are matches. They have a
    # `doubt` where the method knows how likely each is to be false.
    candidates: Callable[[dict[str, Rows]], Rows | None]


def _round_numbers(low: float, high: float) -> list[float]:
    numbers = (float(f"{digits}e{power}") for power in range(-9, 6) for digits in _ROUND_NUMBERS)
    return [each for each in numbers if low <= each < high]


def _probabilities(_: Mapping[str, Any]) -> Floats:
    return np.array([*np.arange(100) / 100, 0.995, 0.998, 0.999, 0.9995, 0.9999])


def _scores(_: Mapping[str, Any]) -> Floats:
    return np.array([0, *_round_numbers(0.01, 2), *np.arange(20, 300) / 10])


def _separations(parameters: Mapping[str, Any]) -> Floats:
    radius_arcsec = parameters["radius_arcsec"]
    return np.array([*_round_numbers(radius_arcsec / 1000, radius_arcsec), radius_arcsec])


def _bayes_strength(rows: Rows) -> Floats:
    return rows.get("log10_bf_set2", rows["log10_bf_set1"])


def _neighbour_strength(rows: Rows) -> Floats:
    return np.log10(np.sinh(rows["score"]) + _TINY)


def _counterpart_strength(rows: Rows) -> Floats:
    return rows["log10_bf"]


def _nearest_strength(rows: Rows) -> Floats:
    return -np.log10(rows["separation_arcsec"] + _TINY)


def _bayes_candidates(batch: dict[str, Rows]) -> Rows:
    rows = batch["candidates"]
    in_set = [rows["match_set"] == 1, rows["match_set"] == 2]
    return rows | {"measure": np.select(in_set, [rows["probability_set1"], rows["probability_set2"]], np.nan)}


def _neighbour_candidates(batch: dict[str, Rows]) -> Rows:
    rows = batch["neighbourhood"]
    is_best = batch["best_neighbour"]["right"][rows["left"]] == rows["right"]
    return rows | {"measure": np.where(is_best, rows["score"], np.nan)}


def _counterpart_candidates(batch: dict[str, Rows]) -> Rows | None:
    rows = batch.get("counterparts")
    if rows is None or np.isnan(rows["log10_bf"]).all():  # the rows for having no counterpart come apart
        return None
    # Its own probabilities know of local densities, priors and --many-to-one.
    return rows | {"measure": np.where(rows["is_best"], rows["p_match"], np.nan), "doubt": 1 - rows["p_match"]}


def _nearest_candidates(batch: dict[str, Rows]) -> Rows:
    rows = batch["candidates"]
    return rows | {"measure": np.where(rows["kept"], rows["separation_arcsec"], np.nan)}


MEASURES = {
    "bayes": Measure("probability", "", 1, True, _probabilities, _bayes_strength, _bayes_candidates),
    "neighbour": Measure("score", "", 1, False, _scores, _neighbour_strength, _neighbour_candidates),
    "counterpart": Measure("p_match", "", 1, True, _probabilities, _counterpart_strength, _counterpart_candidates),
    "nearest": Measure("separation_arcsec", "arcsec", -1, False, _separations, _nearest_strength, _nearest_candidates),
}
