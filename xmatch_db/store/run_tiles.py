"""A run's scored tiles. They wait in the database, so workers may be anywhere and a stopped run can go on.

Neither holds for a scratch session, whose one server process is better spared the work: its tiles wait in a file.
"""

import os
import tempfile
import threading
import weakref
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import psycopg
from psycopg import sql
from psycopg.types.json import Jsonb

from xmatch_db.core.errors import DatabaseError, LimitError, needing_temporary_file
from xmatch_db.science.arrays import Rows, take
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, ScratchSession

MAX_TILE_BYTES = 400_000_000
_GONE = "Some of this run's finished tiles are gone from xmatch.run_tiles. Run it again."


@dataclass(frozen=True)
class StoredTile:
    """What is known of a saved tile without reading its arrays. `key` is the digest of the tile's task."""

    key: str
    fetched_pairs: int
    lowest_dec_deg: float  # of any source in its rows
    highest_dec_deg: float
    layout: list[dict[str, tuple[str, int, int]]]  # for each part and column: dtype, first byte, bytes

    @property
    def is_empty(self) -> bool:
        """Whether it holds no source."""
        return self.lowest_dec_deg > self.highest_dec_deg


class _TileFile:
    """The tiles of a scratch session's one run. The file has no name, so not even a kill leaves it behind."""

    def __init__(self) -> None:
        self.tiles: dict[str, StoredTile] = {}
        self._starts: dict[str, int] = {}
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def save(self, tile: StoredTile, arrays: bytes) -> bool:
        if is_new := tile.key not in self.tiles:
            self._starts[tile.key] = self._file.tell()
            self._file.write(arrays)
            self._file.flush()
            self.tiles[tile.key] = tile
        return is_new

    def read(self, key: str, first: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, self._starts[key] + first)


_FILES: "weakref.WeakKeyDictionary[ScratchSession, _TileFile]" = weakref.WeakKeyDictionary()
_FILES_LOCK = threading.Lock()


@contextmanager
def _file_of(session: ScratchSession) -> Iterator[_TileFile]:
    with _FILES_LOCK, needing_temporary_file():
        if session not in _FILES:
            _FILES[session] = _TileFile()
        yield _FILES[session]


def check_size(tile_bytes: int) -> None:
    """Raise LimitError if a tile's arrays, at this size, are too large to save."""
    if tile_bytes > MAX_TILE_BYTES:
        raise LimitError(
            f"One tile's pairs pass the limit of {MAX_TILE_BYTES:,} bytes. Check the errors or the radius, or lower "
            "--tile-rows, which divides any sources that differ in Dec."
        )


def in_pieces(parts: Sequence[Rows]) -> list[list[Rows]]:
    """Rows of any size, divided into one or more pieces that can each be saved as a tile."""
    count = 2 * sum(values.nbytes for rows in parts for values in rows.values()) // MAX_TILE_BYTES + 1
    return [[take(rows, slice(first, None, count)) for rows in parts] for first in range(count)]


def save(connection: Connection, run_id: int, key: str, parts: Sequence[Rows], *, fetched_pairs: int = 0) -> bool:
    """Store a tile's scored `parts`, each a set of columns, under `key`. False if that key is saved already."""
    layout: list[dict[str, tuple[str, int, int]]] = [{} for _ in parts]
    size = 0
    for places, rows in zip(layout, parts, strict=True):
        for name, values in rows.items():
            places[name] = (values.dtype.str, size, values.nbytes)
            size += values.nbytes
    check_size(size)
    arrays = b"".join(values.tobytes() for rows in parts for values in rows.values())
    dec_deg = [rows[name] for rows in parts for name in ("left_dec_deg", "right_dec_deg") if name in rows]
    lowest = min((float(each.min(initial=91)) for each in dec_deg), default=91.0)
    highest = max((float(each.max(initial=-91)) for each in dec_deg), default=-91.0)
    if isinstance(connection, ScratchSession):
        with _file_of(connection) as file:
            return file.save(StoredTile(key, fetched_pairs, lowest, highest, layout), arrays)
    row = (run_id, key, fetched_pairs, lowest, Jsonb({"parts": layout, "highest_dec_deg": highest}), arrays)
    return bool(psycopg.RawCursor(connection).execute(query("run_tiles", "save"), row).rowcount)


def finished(connection: Connection, run_id: int) -> dict[str, StoredTile]:
    """The tiles that a run has saved so far, by key."""
    if isinstance(connection, ScratchSession):
        with _file_of(connection) as file:
            return dict(file.tiles)
    return {row[0]: StoredTile(*row) for row in connection.execute(query("run_tiles", "finished", run_id=run_id))}


def with_keys(connection: Connection, run_id: int, keys: Sequence[str]) -> list[StoredTile]:
    """The saved tiles with these keys, in that order. Raises DatabaseError if one is missing."""
    stored = finished(connection, run_id)
    if not stored.keys() >= set(keys):
        raise DatabaseError(_GONE)
    return [stored[key] for key in keys]


def load(connection: Connection, run_id: int, tile: StoredTile, only: Collection[str] | None = None) -> list[Rows]:
    """A saved tile's parts, as read-only arrays. With `only`, just the columns of those names are fetched."""
    wanted = [
        (part, name, *place)
        for part, places in enumerate(tile.layout)
        for name, place in places.items()
        if only is None or name in only
    ]
    values = _slices(connection, run_id, tile.key, [(first, size) for *_, first, size in wanted])
    parts: list[Rows] = [{} for _ in tile.layout]
    for (part, name, dtype, _, _), value in zip(wanted, values, strict=True):
        parts[part][name] = np.frombuffer(value, dtype)
    return parts


def _slices(connection: Connection, run_id: int, key: str, places: Sequence[tuple[int, int]]) -> Sequence[bytes]:
    """The bytes of a tile at each first byte and size."""
    if isinstance(connection, ScratchSession):
        with _file_of(connection) as file:
            return [file.read(key, *place) for place in places]
    slices = sql.SQL(", ").join(sql.SQL(f"substr(arrays, {first + 1}, {size})") for first, size in places)
    statement = query("run_tiles", "load", slices=slices, run_id=run_id, tile=key)
    if (values := connection.execute(statement, binary=True).fetchone()) is None:
        raise DatabaseError(_GONE)
    return values


def clear(connection: Connection, run_id: int) -> None:
    """Delete all of a run's saved tiles."""
    if isinstance(connection, ScratchSession):
        _FILES.pop(connection, None)
    else:
        connection.execute(query("run_tiles", "clear", run_id=run_id))
