"""An archive's table with a known partner for each of a user's sources, and a match that is disturbed on the way."""

import numpy as np

from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.run import checked_method, match

ROWS = {(number, number) for number in range(400)}
_COLUMNS = "(id bigint NOT NULL, ra float8, dec float8)"
_LAYOUTS = {
    "plain": f"CREATE TABLE stars {_COLUMNS}",
    "partitioned": f"""
        CREATE TABLE stars {_COLUMNS} PARTITION BY RANGE (dec);
        CREATE TABLE stars_south PARTITION OF stars FOR VALUES FROM (-90) TO (2);
        CREATE TABLE stars_north PARTITION OF stars FOR VALUES FROM (2) TO (90)""",
}


def make_archive(db, pg, layout="plain"):
    """Stars 36″ apart along a meridian, attached as `stars`, and the same ones 0.36″ away, loaded as `mine`."""
    pg.execute(_LAYOUTS[layout])
    pg.execute(f"INSERT INTO stars SELECT n, 10, n / 100.0 FROM generate_series(0, {len(ROWS) - 1}) AS n")
    db.attach("stars", "stars", id="id", index="zones")
    numbers = np.arange(len(ROWS))
    db.ingest({"source_id": numbers, "ra": np.full(len(numbers), 10.0001), "dec": numbers / 100}, "mine")


def matched(db, at_step, **options):
    """Match `mine` with `stars` as the run `r`. `at_step` has a function to call when each of some steps begins."""
    waiting = dict(at_step)
    notes = Notes(on_progress=lambda label, done, total: waiting.pop(label, lambda: None)())
    method = checked_method(MatchOptions(method="nearest", radius=1, tile_rows=100, **options), 2, notes)
    match(db._server, ["mine", "stars"], method, name="r", replace=True)
    assert not waiting
    return db.run("r")


def pairs_of(run):
    return {(row["left_id"], row["right_id"]) for row in run.table()}
