"""An update equals a new match that holds the same fitted values, with any options. UPDATE_SEEDS=20 tries more."""

import os

import pytest

from tests.matching.update.nights import check_nights
from tests.matching.update.nights import small_cells as small_cells

FEW = {"set": {"density_sources": 10}}
RUNS = {
    "bayes_chosen": ("ba", {"method": "bayes", "fields": "connected", "where": "left.mag < 18", "tile_rows": 100}),
    "bayes_self": ("bb", {"method": "bayes", "motion": "broaden", "set": {"min_bayes_factor": 1}}),
    "neighbour": ("ac", {"method": "neighbour", "tile_rows": 100}),
    "nearest_best": ("ab", {"method": "nearest", "radius": 40, "within": "mag,mag,5"}),
    "nearest_unique": ("ba", {"method": "nearest", "radius": 50, "find": "unique", "tile_rows": 100}),
    "nearest_own": ("bc", {"method": "nearest", "radius": "right.size", "find": "all", "min_radius": 0.5}),
    "nearest_self": ("aa", {"method": "nearest", "radius": 60, "neighbours": 2}),
    "nearest_unbounded": ("ab", {"method": "nearest", "neighbours": 2}),
    "counterpart_prior": ("ab", {"method": "counterpart", "prior": "mag", "tile_rows": 300, **FEW}),
    "counterpart_shared": ("ca", {"method": "counterpart", "many_to_one": True, "fields": "connected", **FEW}),
    "counterpart_three": ("abc", {"method": "counterpart", "errors": "stated", **FEW}),
}


@pytest.mark.parametrize("seed", range(1, 1 + int(os.environ.get("UPDATE_SEEDS", 1))))
@pytest.mark.parametrize("case", RUNS)
def test_nights_of_appends_edits_and_deletions(db, pg, case, seed):
    check_nights(db, pg, 100 * seed + list(RUNS).index(case), *RUNS[case], nights=3, objects=1500)
