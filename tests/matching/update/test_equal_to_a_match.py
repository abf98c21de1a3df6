"""After any changes, an update equals a new match that holds the same fitted values. tests/updates tries many more."""

import pytest

from tests.matching.update.nights import check_nights
from tests.matching.update.nights import small_cells as small_cells

RUNS = [
    ("ab", {"method": "bayes"}),
    ("ba", {"method": "neighbour", "set": {"density_radius_arcsec": 500}}),
    ("ca", {"method": "nearest", "radius": 60, "find": "unique"}),
    ("ab", {"method": "counterpart", "set": {"density_sources": 10}}),
]


@pytest.mark.parametrize("seed", range(len(RUNS)), ids=[options["method"] for _, options in RUNS])
def test_nights_of_appends_edits_and_deletions(db, pg, seed):
    check_nights(db, pg, seed, *RUNS[seed], nights=2, objects=600)
