"""The figures with which Marrese et al. (2017) sum up a best-neighbour match, in their tables 5 to 7."""

from collections import Counter

import numpy as np

from xmatch_db.science.arrays import Rows, length

_PERCENTAGES = {
    "percent_left_matched": ("matches", "left_sources"),
    "percent_right_matched": ("right_sources_matched", "right_sources"),
    "percent_within_half_arcsec": ("within_half_arcsec", "matches"),
    "percent_with_single_neighbour": ("with_single_neighbour", "matches"),
    "percent_with_no_mates": ("with_no_mates", "matches"),
}


def add_batch(best: Rows, neighbourhood: Rows, counts: Counter[str], extremes: dict[str, float]) -> None:
    """Add a batch of best neighbours, and of all good neighbours, to the running `counts` and `extremes`."""
    counts.update(
        candidates=length(neighbourhood),
        matches=length(best),
        right_sources_matched=len(np.unique(best["right"])),
        within_half_arcsec=int((best["angular_distance"] < 0.5).sum()),
        with_single_neighbour=int((best["number_of_neighbours"] == 1).sum()),
        with_no_mates=int((best["number_of_mates"] == 0).sum()),
        with_multiplicity_above_1=int((best["best_neighbour_multiplicity"] > 1).sum()),
    )
    if not length(best):
        return
    for name, values in {
        "max_best_distance_arcsec": best["angular_distance"],
        "max_neighbours": best["number_of_neighbours"],
        "max_mates": best["number_of_mates"],
        "max_multiplicity": best["best_neighbour_multiplicity"],
        "max_neighbour_distance_arcsec": neighbourhood["angular_distance"],
        "min_score": neighbourhood["score"],
        "max_score": neighbourhood["score"],
    }.items():
        extreme = np.min if name.startswith("min") else np.max
        extremes[name] = extreme(values, initial=extremes.get(name, values[0])).item()


def percentages(counts: Counter[str]) -> dict[str, float | None]:
    """The paper's percentages, from `add_batch`'s counts and the catalogues' sizes. None where the whole is 0."""
    return {
        name: 100 * counts[part] / counts[whole] if counts[whole] else None
        for name, (part, whole) in _PERCENTAGES.items()
    }
