"""One tile's task: fetch its candidates, score them, and store them. Workers import little more than this."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass, field

import psycopg

from xmatch_db.matching.pipeline.search import Pairs, Search
from xmatch_db.matching.pipeline.tasks import Task
from xmatch_db.science.arrays import Rows, concatenate, length
from xmatch_db.store import run_tiles
from xmatch_db.store.selection import Tile
from xmatch_db.store.server import Connection, connect
from xmatch_db.store.snapshots import Source

_REPLICA_RETRIES = 3
ID_AND_POSITION = ("source_id", "ra_deg", "dec_deg")


@dataclass
class TileWork:
    """What a worker gives a scorer: a connection, the tile, and the searches to run in it."""

    connection: Connection
    tile: Tile
    searches: list[Search]  # one for each right catalogue
    fetched_pairs: int = 0
    _kept_bytes: int = 0
    _left_sources: Rows | None = None

    def scored(self, score: Callable[[Pairs], Rows], search: int = 0) -> Rows:
        """Call `score` on each batch of one search's pairs, and join what it keeps. A tile too large is refused."""
        kept = []
        for batch in self.searches[search].pairs(self.connection, self.tile, self._keep_left):
            self.fetched_pairs += length(batch.left)
            kept.append(score(batch))
            self._kept_bytes += sum(values.nbytes for values in kept[-1].values())
            run_tiles.check_size(self._kept_bytes)
        return concatenate(kept)

    def left_sources(self) -> Rows:
        """The id and position of each left source in the tile. Ask after `scored`, which may have read them."""
        return self._left_sources or self.searches[0].sides[0].read(self.connection, self.tile, ID_AND_POSITION)

    def _keep_left(self, sources: Rows) -> None:
        self._left_sources = {name: sources[name] for name in ID_AND_POSITION}


Scorer = Callable[[TileWork], list[Rows]]
"""Gives a tile's scored rows, in one part or more. It must pickle.

A part of pairs holds the columns of `Pairs.keys`. A part of left sources holds just `left_id` and `left_dec_deg`.
"""


@dataclass(frozen=True)
class TileTask(Task[int]):
    """Score one tile and store its rows. Its result is the number of pairs fetched."""

    source: Source | None = field(repr=False)  # None if only one session can see the catalogues' state
    run_id: int
    searches: list[Search]
    scorer: Scorer = field(repr=False)
    tile: Tile
    storage: tuple[str, ...] = ()  # the state's, for the key

    @property
    def reads_from_replica(self) -> bool:
        """Whether the cone joins go to another server than the scored rows do."""
        return self.source is not None and self.source.conninfo != self.conninfo

    @property
    def key(self) -> str:
        """A digest that is equal only for tasks of one run that give the same pairs."""
        return hashlib.sha256(repr(self).encode()).hexdigest()[:32]

    def run(self, session: Connection) -> int:
        """Read the tile from the task's source, or else in `session`, and save it through `session`."""
        if not self.source:
            return self.run_in(nullcontext(), session, session)
        if not self.reads_from_replica:
            return self.run_in(self.source.reading(session), session, session)
        for _ in range(_REPLICA_RETRIES):
            with suppress(psycopg.errors.SerializationFailure):  # a standby cancels queries that hold up its replay
                return self._run_on_replica(self.source, session)
        return self._run_on_replica(self.source, session)

    def _run_on_replica(self, source: Source, session: Connection) -> int:
        with closing(connect(source.conninfo)) as replica:
            return self.run_in(source.reading(replica), replica, session)

    def run_in(self, reading: AbstractContextManager[object], reader: Connection, session: Connection) -> int:
        """Read the tile through `reader`, inside the block `reading`, and save it through `session`."""
        work = TileWork(reader, self.tile, self.searches)
        with reading:
            parts = self.scorer(work)
        run_tiles.save(session, self.run_id, self.key, parts, fetched_pairs=work.fetched_pairs)
        return work.fetched_pairs
