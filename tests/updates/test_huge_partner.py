"""A short list that grows, against an attached table that is too large to scan."""

import pytest

from tests.catalogs import huge_tables
from tests.matching.update.nights import update_and_compare

METHODS = [{"method": "bayes"}, {"method": "counterpart"}, {"method": "nearest", "radius": 3, "find": "unique"}]


@pytest.mark.parametrize("options", METHODS, ids=lambda each: each["method"])
def test_only_the_new_targets_sky_is_redone_until_the_table_changes(db, pg, extensions, monkeypatch, options):
    huge_tables.as_if_huge(monkeypatch)
    huge_tables.stars(pg, "gaia_source", 20_000, 2)
    targets = huge_tables.targets(pg, "gaia_source")
    huge_tables.counted(pg)
    db.attach("gaia_source", "gaia")
    db.ingest({name: values[10:] for name, values in targets.items()}, "mine", err=0.3, epoch=2000)
    options = options | {"where": "right.phot_g_mean_mag < 20"}
    first = db.match("mine", "gaia", name="r", **options)

    db.ingest({name: values[:10] for name, values in targets.items()}, "mine", append=True)
    assert update_and_compare(db, pg, "r", ["mine", "gaia"], **options).counts["matches"] > first.counts["matches"] + 3
    pg.execute("UPDATE gaia_source SET phot_g_mean_mag = 25 WHERE source_id % 2 = 0")
    huge_tables.counted(pg)
    run = update_and_compare(db, pg, "r", ["mine", "gaia"], "everything", **options)
    assert run.counts["matches"] < first.counts["matches"]
