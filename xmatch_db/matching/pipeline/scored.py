"""A run's scored pairs, read back a tile at a time so that no process holds them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import reduce

from xmatch_db.matching.pipeline.tasks import Task
from xmatch_db.matching.pipeline.workers import Workers
from xmatch_db.science.arrays import Rows
from xmatch_db.science.streams import Total
from xmatch_db.store import run_tiles
from xmatch_db.store.run_tiles import StoredTile
from xmatch_db.store.server import Connection

_CACHE_BYTES = 20_000_000  # an iteration reads the same few columns again and again
_TILES_PER_TASK = 16  # which outweigh the session that a task opens
_MAX_TASKS = 256  # one process adds up their results


class Batches(ABC):
    """The scored rows that a method fits: those of a whole run, or of the sky that an update redoes."""

    connection: Connection

    @abstractmethod
    def each_tile(self, *columns: str) -> Iterator[list[Rows]]:
        """The parts of each tile, with those of these columns that each has."""

    def batches(self, *columns: str, part: int = 0) -> Iterator[Rows]:
        """Some columns of all the rows of one part, in no useful order."""
        return (dict(parts[part]) for parts in self.each_tile(*columns))

    def total(
        self, of_tile: Callable[[list[Rows]], Total], add: Callable[[Total, Total], Total], *columns: str
    ) -> Total:
        """What `of_tile` makes of each tile's parts, added up in any order. Both functions must pickle."""
        return reduce(add, map(of_tile, self.each_tile(*columns)))


@dataclass(frozen=True)
class _TotalTask(Task[Total]):
    run_id: int
    tiles: Sequence[StoredTile] = field(repr=False)
    columns: Sequence[str]
    of_tile: Callable[[list[Rows]], Total] = field(repr=False)
    add: Callable[[Total, Total], Total] = field(repr=False)

    def run(self, session: Connection) -> Total:
        loaded = (run_tiles.load(session, self.run_id, tile, self.columns) for tile in self.tiles)
        return reduce(self.add, map(self.of_tile, loaded))


class Scored(Batches):
    """The scored rows of all of a run's tiles. Each tile has the same parts, as its scorer gave them."""

    def __init__(self, workers: Workers, run_id: int, keys: Sequence[str]) -> None:
        """`keys` are those of the tiles, from south to north."""
        self.connection, self._workers, self._run_id = workers.session, workers, run_id
        self.tiles = run_tiles.with_keys(self.connection, run_id, keys)
        self._cache: dict[object, list[Rows]] = {}
        self._cached_bytes = 0

    def each_tile(self, *columns: str) -> Iterator[list[Rows]]:
        """The parts of each tile, with those of these columns that each has."""
        for tile in self.tiles:
            key = tile.key, columns
            parts = self._cache.get(key) or run_tiles.load(self.connection, self._run_id, tile, columns)
            if key not in self._cache and self._cached_bytes < _CACHE_BYTES:
                self._cache[key] = parts
                self._cached_bytes += sum(values.nbytes for rows in parts for values in rows.values())
            yield parts

    def total(
        self, of_tile: Callable[[list[Rows]], Total], add: Callable[[Total, Total], Total], *columns: str
    ) -> Total:
        """What `of_tile` makes of each tile's parts, added up. The workers share that in a long run."""
        count = min(len(self.tiles) // _TILES_PER_TASK, _MAX_TASKS)
        if count < 2 or not self._workers.are_many:
            return super().total(of_tile, add, *columns)
        conninfo, shares = self._workers.conninfo, (self.tiles[first::count] for first in range(count))
        tasks = [_TotalTask(conninfo, self._run_id, tiles, columns, of_tile, add) for tiles in shares]
        with closing(self._workers.run(tasks)) as totals:
            return reduce(add, totals)
