"""A run's scored pairs, read back a tile at a time so that no process holds them all."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from xmatch_db.science.arrays import Rows
from xmatch_db.store import run_tiles
from xmatch_db.store.server import Connection

_CACHE_BYTES = 20_000_000  # an iteration reads the same few columns again and again


class Batches(Protocol):
    """The scored rows that a method fits: those of a whole run, or of the sky that an update redoes."""

    connection: Connection

    def batches(self, *columns: str, part: int = 0) -> Iterator[Rows]:
        """Some columns of all the rows of one part, in no useful order."""


class Scored:
    """The scored rows of all of a run's tiles. Each tile has the same parts, as its scorer gave them."""

    def __init__(self, connection: Connection, run_id: int, keys: Sequence[str]) -> None:
        """`keys` are those of the tiles, from south to north."""
        self.connection, self._run_id = connection, run_id
        self.tiles = run_tiles.with_keys(connection, run_id, keys)
        self._cache: dict[object, Rows] = {}
        self._cached_bytes = 0

    def batches(self, *columns: str, part: int = 0) -> Iterator[Rows]:
        """Some columns of all the rows of one part, in no useful order."""
        for tile in self.tiles:
            key = tile.key, columns, part
            rows = self._cache.get(key) or run_tiles.load(self.connection, self._run_id, tile, columns)[part]
            if key not in self._cache and self._cached_bytes < _CACHE_BYTES:
                self._cache[key] = rows
                self._cached_bytes += sum(values.nbytes for values in rows.values())
            yield dict(rows)
