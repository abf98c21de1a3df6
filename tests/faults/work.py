"""A small database, the commands that change it, and the moments at which to stop each one."""

import shlex
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.csv

import xmatch_db
from tests.faults.commands import Command, until
from tests.masters import skies

# A moment is a pause in the client, or else a lock that holds one of its statements in the server.
COMMIT = "SELECT pg_advisory_xact_lock(x'786D6174'::integer, -1)"  # the feed's, which a commit takes last
WORK = {
    "ingest": ("ingest {files}/more.csv.gz --name c", ["Reading", "LOCK xmatch.footprints IN SHARE MODE", COMMIT]),
    "append": ("ingest {files}/more.csv.gz --name a --append", ["Sorting", "Measuring", COMMIT]),
    "replace": ("ingest {files}/more.csv.gz --name a --replace", ["Indexing", "SELECT FROM catalogs.a", COMMIT]),
    "match": (
        "match a b --method nearest --radius 5 --name r --replace --workers 1 --tile-rows 100",
        ["Planning", "Matching tiles 1", "Indexing the results", "SELECT FROM results.r_pairs"],
    ),
    "merge": ("merge {files}/obis.csv --into m", ["Reading", "LOCK xmatch.master_events IN SHARE MODE", COMMIT]),
    "export": ("export b -o {out}/b.fits", ["LOCK catalogs.b", "xmatch_db.store.batches._select", "os.fsync"]),
    "upgrade": ("db upgrade", ["LOCK xmatch.catalogs", "LOCK xmatch.master_ids"]),
}


def write_files(folder):
    random, sky = np.random.default_rng(1), xmatch_db.simulate(left_rows=300, right_rows=600)
    stars = random.uniform(-0.008, 0.008, (2, 30))
    tables = {
        "a.csv": {name: np.array(values[:200]) for name, values in dict(sky["left"]).items()},
        "more.csv.gz": {name: np.array(values[200:]) for name, values in dict(sky["left"]).items()} | {"x": range(100)},
        "b.csv": {name: np.array(values) for name, values in dict(sky["right"]).items()},
        "obi.csv": skies.observed(random, 0, *stars),
        "obis.csv": skies.together([skies.observed(random, obi, *stars) for obi in range(3)]),
    }
    for name, table in tables.items():
        with pa.output_stream(folder / name) as stream:
            pyarrow.csv.write_csv(pa.table(table), stream)


def fill(where, files):
    db = xmatch_db.connect(where)
    db.ingest(files / "a.csv")
    db.ingest(files / "b.csv")
    db.match("a", "b", method="nearest", radius=0.3, name="r")
    db.merge(files / "obi.csv", "m")


@dataclass
class Site:
    """A database, and the folders that its commands use."""

    where: object
    files: object
    folder: object

    def __post_init__(self):
        self.db, self.out, self.temp = xmatch_db.connect(self.where), self.folder / "out", self.folder / "temp"
        self.url = self.where if isinstance(self.where, str) else self.db.url()
        self.out.mkdir()
        self.temp.mkdir()
        (self.out / "b.fits").write_text("an earlier export")

    def prepare(self, work):
        if work == "upgrade":  # which then has something to do, both early and late
            self.db.sql("DROP FUNCTION xmatch.refuse_row, xmatch.lookup")

    def start(self, line, **settings):
        words = shlex.split(line.format(files=self.files, out=self.out))
        return Command(self.where, *words, **{"temp": self.temp} | settings)

    def run(self, line, **settings):
        with self.start(line, **settings) as command:
            return command.finish(), command.output

    @contextmanager
    def stopped(self, line, moment):
        """The command, held at this moment. A lock is held to the end of the block; a pause until `go_on`."""
        if not moment.startswith(("LOCK", "SELECT")):
            with self.start(line, pause_at=moment) as command:
                command.wait_for_pause()
                yield command
            return
        gate = psycopg.connect(self.url)
        try:
            gate.execute(moment)
            with self.start(line) as command:
                until(lambda: self.sessions("wait_event_type = 'Lock'") or not command.is_alive)
                assert command.is_alive, command.output
                yield command
        finally:
            gate.close()

    def sessions(self, condition="true"):
        """The server's processes that serve our commands."""
        ours = "datname = current_database() AND application_name = 'xmatch-db'"
        with psycopg.connect(self.url) as pg:
            return [pid for (pid,) in pg.execute(f"SELECT pid FROM pg_stat_activity WHERE {ours} AND {condition}")]

    def state(self):
        """All that a user can see, but for times and generated ids."""
        with psycopg.connect(self.url) as pg:
            made = "relnamespace IN ('catalogs'::regnamespace, 'results'::regnamespace) AND relkind = 'r'"
            tables = pg.execute(f"SELECT oid::regclass::text FROM pg_class WHERE {made}").fetchall()
            queries = {name: f"SELECT * FROM {name}" for (name,) in tables} | {
                "catalogs": "SELECT name, row_count, indexes, columns FROM xmatch.catalogs",
                "runs": "SELECT name, counts FROM xmatch.runs WHERE status = 'done'",
                "feed": "SELECT event, name FROM xmatch.feed",
                "masters": "SELECT name, ra_deg, dec_deg FROM xmatch.master_sources",
                "links": "SELECT obi, source_id, link_class FROM xmatch.master_links",
                "functions": "SELECT proname FROM pg_proc WHERE pronamespace = 'xmatch'::regnamespace",
            }
            found = {name: sorted(map(repr, pg.execute(query))) for name, query in queries.items()}
        return found | {"export": (self.out / "b.fits").read_bytes()}

    def litter(self):
        return [path.name for path in (*self.temp.iterdir(), *self.out.iterdir()) if path.name != "b.fits"]
