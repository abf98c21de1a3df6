"""Settling a run's scored tiles into its working tables: by the workers, a strip each, or all in one session."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import psycopg
from psycopg import sql

from xmatch_db.core.notes import Notes
from xmatch_db.core.threads import ahead
from xmatch_db.matching.pipeline.groups import Grouping, Strip, Sweep, strips
from xmatch_db.matching.pipeline.tasks import Task
from xmatch_db.matching.pipeline.workers import Workers
from xmatch_db.science.arrays import Rows
from xmatch_db.store import run_tiles
from xmatch_db.store.results import NewResults
from xmatch_db.store.run_tiles import StoredTile
from xmatch_db.store.server import Connection, ScratchSession

# More strips would make thin ones, whose seams hold much of a large run. Fewer would leave a cluster idle.
_MAX_STRIPS = 512


@dataclass
class Tally:
    """What settling has counted. Tallies of different groups add up to the same bits in any order."""

    counts: Counter[str] = field(default_factory=Counter)  # these become the run's
    extremes: dict[str, float] = field(default_factory=dict)  # the least if the name starts with min, else the largest
    totals: dict[str, Any] = field(default_factory=dict)  # of anything with an exact `+`, such as ExactSums

    def add_to(self, name: str, value: Any) -> None:
        """Add to one of the totals."""
        self.totals[name] = self.totals[name] + value if name in self.totals else value

    def include(self, other: "Tally") -> None:
        """Add another tally to this one."""
        self.counts.update(other.counts)
        for name, value in other.extremes.items():
            self.extremes[name] = (min if name.startswith("min") else max)(value, self.extremes.get(name, value))
        for name, value in other.totals.items():
            self.add_to(name, value)

    def exclude(self, other: "Tally") -> None:
        """Take off the counts and totals of some rows that were tallied here. The extremes stay as they are."""
        self.counts.subtract(other.counts)
        for name, value in other.totals.items():
            self.totals[name] -= value


class Settler(Protocol):
    """Decides the matches of whole groups of rivals, from values that were fitted before. It must pickle."""

    @property
    def grouping(self) -> Grouping:
        """Which pairs it must see together."""

    def __call__(self, parts: list[Rows], tally: Tally) -> Iterator[dict[str, Rows]]:
        """The result rows, by table name, for some groups' scored `parts`, which may be empty.

        It adds to `tally` the counts `candidates` and `matches`, unless the method's `finish` sets those. Rows under
        a name that is no table of the run are not stored: only the method's `judged` sees them.
        """


class _Settled(NamedTuple):
    tally: Tally
    seam_keys: list[str]


@dataclass(frozen=True)
class _StripTask(Task[_Settled]):
    run_id: int
    strip: Strip
    settler: Settler = field(repr=False)
    results: NewResults = field(repr=False)

    def run(self, session: Connection) -> _Settled:
        """Write the strip's rows and save its seam in one transaction, which is undone if another has done that."""
        with session.transaction():
            # The commit that publishes the run flushes the log of this one too.
            session.execute("SET LOCAL synchronous_commit = off")
            tally, seam = _settle(session, self.run_id, self.strip, self.settler, self.results)
            pieces = run_tiles.in_pieces(seam)
            keys = [f"{self.results.attempt}-{self.strip.tiles[0].key}-{place}" for place in range(len(pieces))]
            settled = _Settled(tally, keys)
            for key, parts in zip(keys, pieces, strict=True):
                if not run_tiles.save(session, self.run_id, key, parts):
                    raise psycopg.Rollback
        return settled


@dataclass(frozen=True)
class _IndexTask(Task[None]):
    statement: sql.Composed

    def run(self, session: Connection) -> None:
        session.execute(self.statement)


def _settle(
    session: Connection,
    run_id: int,
    strip: Strip,
    settler: Settler,
    results: NewResults,
    on_tile: Callable[[int], None] = lambda done: None,
) -> tuple[Tally, list[Rows]]:
    """Write the rows of the strip's whole groups, and return their tally and the strip's seam."""
    sweep, tally = Sweep(strip, settler.grouping), Tally()
    groups = sweep.groups(run_tiles.load(session, run_id, tile) for tile in strip.tiles)
    settled = ((done, batch) for done, parts in enumerate(groups) for batch in settler(parts, tally))
    # A scratch session's tiles are not in the server, so the next can be settled while the server takes the last.
    with closing(ahead(settled) if isinstance(session, ScratchSession) else settled) as batches:
        for done, batch in batches:
            on_tile(done)
            results.add(session, batch)
    return tally, sweep.seam


def settle(
    workers: Workers, run_id: int, tiles: Sequence[StoredTile], settler: Settler, results: NewResults, notes: Notes
) -> Tally:
    """Fill the working tables with the rows of all the tiles."""
    session = workers.session
    if not results.is_shared:
        (strip,) = strips(tiles)
        return _settle(
            session, run_id, strip, settler, results, lambda done: notes.progress("Settling", done, len(tiles))
        )[0]

    tasks = [_StripTask(workers.conninfo, run_id, strip, settler, results) for strip in strips(tiles, _MAX_STRIPS)]
    tally, seam_keys = Tally(), []
    notes.progress("Settling", 0, len(tasks))
    with closing(workers.run(tasks)) as finished:
        for done, settled in enumerate(finished, 1):
            notes.progress("Settling", done, len(tasks))
            tally.include(settled.tally)
            seam_keys += settled.seam_keys
    if seams := [each for each in run_tiles.with_keys(session, run_id, seam_keys) if not each.is_empty]:
        (strip,) = strips(sorted(seams, key=lambda each: (each.lowest_dec_deg, each.key)))
        tally.include(_settle(session, run_id, strip, settler, results)[0])
    return tally


def index(workers: Workers, results: NewResults) -> None:
    """Make each working table quick to look up by either id. Shared tables have their indexes built side by side."""
    tasks = [_IndexTask(workers.conninfo, statement) for statement in results.index_statements()]
    if results.is_shared:
        list(workers.run_here(tasks))
    else:
        for task in tasks:
            task.run(workers.session)
    results.analyze(workers.session)
