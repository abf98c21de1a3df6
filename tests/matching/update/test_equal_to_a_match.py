"""After any changes, an update equals a new match that holds the same fitted values.

UPDATE_SEEDS=50 tries more skies.
"""

import os

import pytest

from tests.matching.update.nights import Survey, assert_same, new_match, update_and_compare

RUNS = {
    "bayes": ("ab", {"method": "bayes"}),
    "bayes_chosen": ("ba", {"method": "bayes", "fields": "connected", "where": "left.mag < 18", "tile_rows": 300}),
    "neighbour": ("ba", {"method": "neighbour", "set": {"density_radius_arcsec": 150}}),
    "nearest_best": ("ab", {"method": "nearest", "radius": 40, "within": "mag,mag,5"}),
    "nearest_unique": ("ca", {"method": "nearest", "radius": 45, "find": "unique"}),
    "nearest_own": ("bc", {"method": "nearest", "radius": "right.size", "find": "all", "min_radius": 0.5}),
    "nearest_self": ("aa", {"method": "nearest", "radius": 60, "neighbours": 2}),
    "nearest_unbounded": ("ab", {"method": "nearest", "neighbours": 2}),
    "counterpart": ("ab", {"method": "counterpart", "prior": "mag", "set": {"density_sources": 10}}),
    "counterpart_three": ("abc", {"method": "counterpart", "errors": "stated", "set": {"density_sources": 10}}),
}
CENTRES = [(0.05, 40.0), (200.0, 89.8), (120.0, -0.1)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("UPDATE_SEEDS", 1))))
@pytest.mark.parametrize("case", RUNS)
def test_nights_of_appends_edits_and_deletions(db, pg, case, seed):
    (catalogs, options), seed = RUNS[case], 100 * seed + list(RUNS).index(case)
    survey = Survey(db, pg, seed, names="".join(sorted(set(catalogs))), centre=CENTRES[seed % 3])
    db.match(*catalogs, name="r", workers=1, **options)
    for _ in range(2):
        survey.night()
        run = update_and_compare(db, pg, "r", catalogs, workers=1, **options)
    if options["method"] != "counterpart" and options.get("neighbours", "radius") == "radius":
        assert 0 < run.summary["update"]["redone_sources"] < run.counts["left_sources"]

    assert_same(pg, db.update("r", refit=True, workers=1), new_match(db, catalogs, None, workers=1, **options))
    assert db.run("r").summary["parameters"] == db.run("anew").summary["parameters"]
