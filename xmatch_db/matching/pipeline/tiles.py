"""One tile's task: fetch its candidates, score them, and store them. Workers import little more than this."""

import hashlib
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import psycopg

from xmatch_db.core.errors import XmatchError
from xmatch_db.core.version import __version__
from xmatch_db.matching.pipeline.search import Pairs, Search
from xmatch_db.science.arrays import Rows, concatenate, length
from xmatch_db.store import run_tiles
from xmatch_db.store.selection import Tile
from xmatch_db.store.server import Connection, connect, domain_errors

_REPLICA_RETRIES = 3


@dataclass
class TileWork:
    """What a worker gives a scorer: a connection, the tile, and the searches to run in it."""

    connection: Connection
    tile: Tile
    searches: list[Search]  # one for each right catalogue
    fetched_pairs: int = 0
    _kept_bytes: int = 0

    def scored(self, score: Callable[[Pairs], Rows], search: int = 0) -> Rows:
        """Call `score` on each batch of one search's pairs, and join what it keeps. A tile too large is refused."""
        kept = []
        for batch in self.searches[search].pairs(self.connection, self.tile):
            self.fetched_pairs += length(batch.left)
            kept.append(score(batch))
            self._kept_bytes += sum(values.nbytes for values in kept[-1].values())
            run_tiles.check_size(self._kept_bytes)
        return concatenate(kept)


Scorer = Callable[[TileWork], list[Rows]]
"""Gives a tile's scored rows, in one part or more. It must pickle.

A part of pairs holds the columns of `Pairs.keys`. A part of left sources holds just `left_id` and `left_dec_deg`.
"""


@dataclass(frozen=True)
class TileTask:
    """All that a worker needs to score one tile. Its repr holds no password, since Dask logs a failed task's."""

    conninfo: str = field(repr=False)
    read_conninfo: str = field(repr=False)  # the same server, or a replica
    run_id: int
    searches: list[Search]
    scorer: Scorer = field(repr=False)
    tile: Tile
    version: str

    @property
    def reads_from_replica(self) -> bool:
        """Whether the cone joins go to another server than the scored rows do."""
        return self.read_conninfo != self.conninfo

    @property
    def key(self) -> str:
        """A digest that is equal only for tasks of one run that give the same pairs."""
        return hashlib.sha256(repr(self).encode()).hexdigest()[:32]


Workers = Callable[[Sequence[TileTask]], Generator[int, None, None]]
"""Gives each task's result as it finishes. Closing the generator stops the work."""


def run_tile(task: TileTask) -> int:
    """Score a tile and store its rows, which is safe to repeat. Returns the number of pairs fetched."""
    if task.version != __version__:
        raise XmatchError(f"A worker has xmatch-db {__version__}, not {task.version}. Install the same version on all.")
    with domain_errors(), connect(task.conninfo) as connection:
        return run_tile_on(connection, task)


def run_tile_on(connection: Connection, task: TileTask) -> int:
    """As `run_tile`, in a session that is already open."""
    work, parts = _scored_on_replica(task) if task.reads_from_replica else _scored(connection, task)
    dec_deg = [rows[name] for rows in parts for name in ("left_dec_deg", "right_dec_deg") if name in rows]
    lowest = float(np.concatenate([[np.inf], *dec_deg]).min())
    run_tiles.save(connection, task.run_id, task.key, parts, fetched_pairs=work.fetched_pairs, lowest_dec_deg=lowest)
    return work.fetched_pairs


def _scored(connection: Connection, task: TileTask) -> tuple[TileWork, list[Rows]]:
    work = TileWork(connection, task.tile, task.searches)
    return work, task.scorer(work)


def _scored_on_replica(task: TileTask) -> tuple[TileWork, list[Rows]]:
    for _ in range(_REPLICA_RETRIES):
        # A standby cancels the queries that hold up its replay.
        with suppress(psycopg.errors.SerializationFailure), connect(task.read_conninfo) as replica:
            return _scored(replica, task)
    with connect(task.read_conninfo) as replica:
        return _scored(replica, task)
