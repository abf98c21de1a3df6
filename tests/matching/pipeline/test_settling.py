"""Workers that settle and write strips of tiles give the rows of one session that settles a single tile."""

import pytest

from xmatch_db.matching.pipeline import settling
from xmatch_db.matching.pipeline.workers import Workers
from xmatch_db.store import run_tiles

JOBS = {
    "bayes": {"method": "bayes", "false_rate": True},
    "neighbour": {"method": "neighbour", "motion": "ignore"},
    "counterpart": {"method": "counterpart", "errors": "stated"},
    "nearest": {"method": "nearest", "radius": 8},
    "one chain": {"method": "nearest", "radius": 15, "find": "unique"},
}


@pytest.fixture(scope="module")
def crowd(module_db):
    sky = module_db.simulate(left_rows=400, right_rows=600, area=0.002, left_err=1.0)
    module_db.ingest(sky["left"], "a")
    module_db.ingest(sky["right"], "b")
    return module_db


def everything(db, **options):
    run = db.match("a", "b", name="r", replace=True, **options)
    tables = {name: run.table(name).to_pandas().to_csv() for name in run.summary["tables"]}
    return tables, run.counts, run.summary["statistics"]


@pytest.mark.parametrize("job", JOBS)
def test_strips_that_are_each_settled_twice_give_the_same_run(crowd, monkeypatch, job):
    """A cluster repeats the task of a worker that was lost, which may have finished it."""
    expected = everything(crowd, **JOBS[job])
    run = Workers.run

    def twice(self, tasks):
        list(run(self, tasks))
        return run(self, tasks)

    monkeypatch.setattr(Workers, "run", twice)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    monkeypatch.setattr(settling, "_MAX_STRIPS", 3)
    assert everything(crowd, tile_rows=100, **JOBS[job]) == expected


def test_a_seam_too_large_for_one_tile_is_saved_in_pieces(crowd, monkeypatch):
    expected = everything(crowd, **JOBS["one chain"])
    monkeypatch.setattr(settling, "_MAX_STRIPS", 2)
    monkeypatch.setattr(run_tiles, "MAX_TILE_BYTES", 50_000)  # 1,250 pairs, of about 6,000 in the chain
    assert everything(crowd, tile_rows=100, **JOBS["one chain"]) == expected
