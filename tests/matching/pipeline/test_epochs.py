"""Which source of a pair moves."""

import numpy as np
import pytest

METHODS = {"nearest": {"radius": 1}, "bayes": {}, "counterpart": {}}


def stars(north_arcsec, pmdec_masyr, epoch):
    count = len(north_arcsec)
    rows = {"source_id": np.arange(count), "ra_deg": 10.0 * np.arange(count), "dec_deg": np.array(north_arcsec) / 3600}
    pmdec = np.array(pmdec_masyr, float)
    rows |= {"pmra_masyr": 0 * pmdec, "pmdec_masyr": pmdec, "epoch_jyear": np.full(count, float(epoch))}
    return rows | {"err_major_arcsec": np.full(count, 0.1)}


@pytest.mark.parametrize("method", METHODS)
def test_the_source_that_has_a_motion_moves_and_the_left_one_if_both_do(module_db, index_kind, method):
    # Star 0's motion is known on the right, star 1's on the left, and star 2's on both, but wrongly on the right.
    module_db.ingest(stars([0, 0, 0], [np.nan, -2000, 500], 2000), "old", replace=True, index=index_kind)
    module_db.ingest(stars([160, -32, 8], [10_000, np.nan, -500], 2016), "new", replace=True, index=index_kind)
    run = module_db.match("old", "new", method=method, index=index_kind, **METHODS[method])
    best = run.table("best")
    assert best["left_id"].tolist() == best["right_id"].tolist() == [0, 1, 2]
    assert best["separation_arcsec"].max() < 1e-3
    assert not any("unused" in each for each in run.summary["warnings"])


def test_a_motion_that_only_the_right_side_knows(db, shared):
    files = (shared / f"cases/matching/motion_{side}.csv" for side in ("left", "right"))
    assert db.match(*files, method="nearest", radius=1).table()["right_id"].tolist() == [1, 2]
