"""The figures with which Marrese et al. (2017) sum up a best-neighbour match, in their tables 5 to 7."""

from collections import Counter

import numpy as np

from xmatch_db.science.arrays import Array, Rows, length
from xmatch_db.science.streams import KeyedCounts

_PERCENTAGES = {
    "percent_left_matched": ("matches", "left_sources"),
    "percent_right_matched": ("right_sources_matched", "right_sources"),
    "percent_within_half_arcsec": ("within_half_arcsec", "matches"),
    "percent_with_single_neighbour": ("with_single_neighbour", "matches"),
    "percent_with_no_mates": ("with_no_mates", "matches"),
}


def add_best(best: Rows, counts: Counter[str], extremes: dict[str, float]) -> KeyedCounts:
    """Add a batch of best neighbours to the running `counts` and `extremes`, and count them by their mates."""
    counts.update(
        matches=length(best),
        within_half_arcsec=int((best["angular_distance"] < 0.5).sum()),
        with_single_neighbour=int((best["number_of_neighbours"] == 1).sum()),
        with_no_mates=int((best["number_of_mates"] == 0).sum()),
        with_multiplicity_above_1=int((best["best_neighbour_multiplicity"] > 1).sum()),
    )
    _stretch(
        extremes,
        max_best_distance_arcsec=best["angular_distance"],
        max_neighbours=best["number_of_neighbours"].astype(np.int64),
        max_mates=best["number_of_mates"].astype(np.int64),
        max_multiplicity=best["best_neighbour_multiplicity"].astype(np.int64),
    )
    return KeyedCounts(*np.unique(best["number_of_mates"].astype(np.int64), return_counts=True))


def add_neighbourhood(good: Rows, counts: Counter[str], extremes: dict[str, float]) -> None:
    """Add a batch of good neighbours to the running `counts` and `extremes`."""
    counts.update(candidates=length(good))
    scores = good["score"]
    _stretch(extremes, max_neighbour_distance_arcsec=good["angular_distance"], min_score=scores, max_score=scores)


def _stretch(extremes: dict[str, float], **columns: Array) -> None:
    for name, values in columns.items():
        if len(values):
            extreme = np.min if name.startswith("min") else np.max
            extremes[name] = extreme(values, initial=extremes.get(name, values[0])).item()


def right_sources_matched(by_mates: KeyedCounts) -> int:
    """How many right sources are some left source's best neighbour, from the best neighbours' counts by mates."""
    return int((by_mates.counts // (by_mates.keys + 1)).sum())


def percentages(counts: Counter[str]) -> dict[str, float | None]:
    """The paper's percentages, from the running counts and the catalogues' sizes. None where the whole is 0."""
    return {
        name: 100 * counts[part] / counts[whole] if counts[whole] else None
        for name, (part, whole) in _PERCENTAGES.items()
    }
