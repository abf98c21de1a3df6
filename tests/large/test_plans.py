"""The short cuts that planning takes in a large table change no answer."""

import numpy as np
import pytest

import xmatch_db
from xmatch_db.matching.methods.counterpart import first_look
from xmatch_db.matching.pipeline import scored
from xmatch_db.store import selection
from xmatch_db.store.selection import Selection

ROWS = 6000


@pytest.fixture(scope="module")
def sky(module_db):
    made = xmatch_db.simulate(left_rows=ROWS, right_rows=ROWS + 1000, area=0.5)
    made["right"]["err_major_arcsec"][:5] = 30  # which call for a wide pass
    made["left"]["err_major_arcsec"][-1], made["left"]["err_pa_deg"][-1] = 3, 30
    for side in ("left", "right"):
        made[side]["place"] = np.argsort(np.argsort(made[side]["dec_deg"]))
        module_db.ingest(made[side], side)
    return made


def everything(db, **options):
    run = db.match("left", "right", name="r", replace=True, **options)
    tables = {name: run.table(name).to_pandas().to_csv() for name in run.summary["tables"]}
    return tables, run.counts, run.summary["statistics"], run.summary["warnings"]


def spied(monkeypatch, owner, name):
    """What each call of a method returns from now on."""
    found, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: found.append(method(*arguments)) or found[-1])
    return found


@pytest.mark.parametrize(
    "options",
    [
        {"method": "bayes"},
        {"method": "nearest", "radius": 2},
        {"method": "nearest", "radius": 2, "where": "left.place > 3000"},
    ],
)
def test_a_sample_from_a_few_pages(module_db, sky, monkeypatch, options):
    expected = everything(module_db, **options)
    monkeypatch.setattr(selection, "_MIN_ROUGH_ONE_IN", 2)
    monkeypatch.setattr(selection, "_ONE_IN_PAGE", 1)
    samples = spied(monkeypatch, Selection, "rough_sample")
    assert everything(module_db, tile_rows=1000, workers=1, **options) == expected
    assert 0 < len(samples[0]["ra_deg"]) < ROWS / 2


def test_a_first_look_that_reads_its_sample_by_address(module_db, sky, monkeypatch):
    options = {"method": "counterpart", "set": "astrometry_sources=1000"}
    expected = everything(module_db, **options)
    monkeypatch.setattr(first_look, "_MIN_PINNED_ONE_IN", 2)
    pinned = spied(monkeypatch, Selection, "pinned")
    assert everything(module_db, **options) == expected and pinned


@pytest.mark.parametrize(
    "options", [{"method": "bayes"}, {"method": "counterpart", "errors": "stated", "set": "fit_pairs=1500"}]
)
@pytest.mark.parametrize("workers", [None, 2])
def test_a_fit_that_the_workers_add_up(module_db, sky, monkeypatch, options, workers):
    expected = everything(module_db, **options)
    monkeypatch.setattr(scored, "_TILES_PER_TASK", 2)
    monkeypatch.setattr(scored.Batches, "total", None)
    assert everything(module_db, tile_rows=1000, workers=workers, **options) == expected


@pytest.mark.parametrize("first_rows", [10, 2 * ROWS])
def test_the_largest_error_along_an_axis(module_db, sky, monkeypatch, first_rows):
    monkeypatch.setattr(selection, "_FIRST_ROWS", first_rows)
    found = spied(monkeypatch, Selection, "largest_axis_error_arcsec")
    module_db.match(
        "left", "right", name="r", replace=True, method="neighbour", motion="ignore", where="right.place < 99"
    )
    major, minor, pa = (np.array(sky["left"][f"err_{name}"]) for name in ("major_arcsec", "minor_arcsec", "pa_deg"))
    sin, cos = np.sin(np.radians(pa)), np.cos(np.radians(pa))
    assert found[0] == pytest.approx(np.hypot([major * sin, major * cos], [minor * cos, minor * sin]).max(), rel=1e-12)
