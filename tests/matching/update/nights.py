"""A seeded sky that changes from night to night, and the new match that an update must equal."""

import numpy as np
import pytest
from psycopg import sql

from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching import run as matching
from xmatch_db.matching.pipeline.held import Held
from xmatch_db.matching.update import changed_sky
from xmatch_db.science import sphere
from xmatch_db.store import registry
from xmatch_db.store.transaction import transaction

HALF_WIDTH_ARCSEC = 1500


class Survey:
    """Catalogues `a`, `b` and `c` of one square of sky: `a` has fields, `b` proper motions, and `c` text ids."""

    def __init__(self, db, pg, seed, *, names="ab", centre=(0.05, 40.0), objects=1200):
        self.db, self.pg, self.names, self.centre = db, pg, names, centre
        self.random, self._next_id = np.random.default_rng(seed), 1
        east, north = self.random.uniform(-HALF_WIDTH_ARCSEC, HALF_WIDTH_ARCSEC, (2, objects))
        for name, rows in self.observed(east, north).items():
            db.ingest(rows, name, field="field" if name == "a" else None)

    def position(self, east, north):
        return sphere.displace(*(np.full(len(east), each) for each in self.centre), east, north)

    def observed(self, east, north, *, field=None, shares=(0.6, 0.9, 0.7), scatter=1.0):
        """What each catalogue sees of objects at these offsets, in arcsec."""
        random, tables = self.random, {}
        motion, magnitude = random.normal(0, 100, (2, len(east))), random.uniform(10, 20, len(east))
        for name, share in zip(self.names, shares, strict=False):
            seen = np.flatnonzero(random.random(len(east)) < share)
            error = 0.5 * 16 ** random.random(len(seen)) ** 3
            epoch = {"a": 2000.0, "b": 2016.0, "c": 2010.0}[name]
            offsets = np.array([east, north])[:, seen] + motion[:, seen] * (epoch - 2016) / 1000
            ra, dec = self.position(*(offsets + random.normal(0, scatter * error, (2, len(seen)))))
            ids = self._next_id + random.permutation(len(seen))
            self._next_id += len(seen)
            rows = {"source_id": [f"é{each}" for each in ids] if name == "c" else ids, "ra_deg": ra, "dec_deg": dec}
            rows |= {"err_major_arcsec": error, "err_minor_arcsec": error, "err_pa_deg": 0 * error}
            rows |= {"epoch_jyear": np.full(len(seen), epoch), "mag": magnitude[seen], "size": 8 * error}
            if name == "a":
                rows["field"] = [field] * len(seen) if field else np.where(east[seen] < 0, "west", "east")
            if name == "b":
                rows |= {"pmra_masyr": motion[0, seen], "pmdec_masyr": motion[1, seen]}
            tables[name] = rows
        return tables

    def append(self, east, north, *, to=None, **how):
        for name, rows in self.observed(np.asarray(east, float), np.asarray(north, float), **how).items():
            if name in (to or self.names) and len(rows["ra_deg"]):
                self.db.ingest(rows, name, append=True)

    def edit(self, name, statement, count):
        """Run a statement on some random rows."""
        table = sql.Identifier("catalogs", name)
        ids = [each for (each,) in self.pg.execute(sql.SQL("SELECT source_id FROM {} ORDER BY 1").format(table))]
        chosen = [ids[place] for place in self.random.choice(len(ids), count, replace=False)]
        self.pg.execute(sql.SQL(statement + " WHERE source_id = ANY(%s)").format(table), [chosen])

    def night(self):
        """A few changes of random kinds, to random catalogues."""
        random = self.random
        for kind in random.choice(["crowd", "strays", "delete", "move", "widen", "fade"], 4, replace=False):
            name = str(random.choice(list(self.names)))
            if kind == "crowd":  # which may lie beyond the edge
                middle = random.uniform(-1.1, 1.1, (2, 1)) * HALF_WIDTH_ARCSEC
                self.append(*middle + random.normal(0, 40, (2, 25)), to=random.choice([name, self.names]))
            elif kind == "strays":
                self.append(*random.uniform(-HALF_WIDTH_ARCSEC, HALF_WIDTH_ARCSEC, (2, 3)))
            else:
                self.edit(name, _EDITS[kind], 3)


_EDITS = {
    "delete": "DELETE FROM {}",
    "move": "UPDATE {} SET dec_deg = dec_deg - 0.004",
    "widen": "UPDATE {} SET err_major_arcsec = 9, size = 70",
    "fade": "UPDATE {} SET mag = 30 - mag",
}


def contents(pg, run):
    """All that a run has stored which depends on its catalogues."""
    tables = {
        name: sorted(pg.execute(sql.SQL("SELECT * FROM {}").format(sql.Identifier(*table.split(".")))), key=repr)
        for table in run.summary["tables"]
        for name in [table.removeprefix(f"results.{run.name}_")]
    }
    return tables | {part: run.summary[part] for part in ("counts", "statistics", "fields")}


def assert_same(pg, run, other):
    found, expected = contents(pg, run), contents(pg, other)
    assert found.keys() == expected.keys()
    for name in expected:
        assert found[name] == expected[name], name


def held_by(db, name):
    with transaction(db._server) as tx:
        run = registry.get_done_run(tx, name)
        return Held.load(tx.pg, run, matching.method_class(run.method).held_classes)


def new_match(db, catalogs, held, **options):
    """A match of the whole sky into new tables. With `held`, it fits nothing that the run had fitted."""
    method = matching.checked_method(MatchOptions.parse(options), len(catalogs), Notes(silent=True))
    if held and held.values:
        method.hold(held)
    matching.match(db._server, list(catalogs), method, name="anew", replace=True)
    return db.run("anew")


def update_and_compare(db, pg, name, catalogs, redone="changes", **options):
    """Update a run, and check that it equals a new match which holds the values that the run had."""
    held = held_by(db, name)
    run = db.update(name)
    assert run.summary["update"]["redone"] == redone, run.summary["notes"]
    assert not run.summary["update"]["refitted"], run.summary["warnings"]
    assert_same(pg, run, new_match(db, catalogs, held, **options))
    return run


@pytest.fixture(autouse=True)
def small_cells(monkeypatch):
    """Cells of the usual size would cover for a margin that is too narrow."""
    monkeypatch.setattr(changed_sky, "_SOURCES_IN_CELL", 0.1)
    monkeypatch.setattr(changed_sky, "_MIN_CELL_ARCSEC", 15.0)


def check_nights(db, pg, seed, catalogs, options, *, nights, objects):
    """Check the update after each of some random nights, and then that a refit equals a plain new match."""
    centre = [(0.05, 40.0), (200.0, 89.8), (120.0, -0.1)][seed % 3]
    survey = Survey(db, pg, seed, names="".join(sorted(set(catalogs))), centre=centre, objects=objects)
    db.match(*catalogs, name="r", workers=1, **options)
    for _ in range(nights):
        survey.night()
        run = update_and_compare(db, pg, "r", catalogs, workers=1, **options)
    if "radius" in options or options["method"] in ("bayes", "neighbour"):  # the others reach far on so small a sky
        assert run.summary["update"]["redone_sources"] < run.counts["left_sources"]

    assert_same(pg, db.update("r", refit=True, workers=1), new_match(db, catalogs, None, workers=1, **options))
    assert db.run("r").summary["parameters"] == db.run("anew").summary["parameters"]
