"""A run's scored tiles. They wait in the database, so workers may be anywhere and a stopped run can go on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psycopg
from psycopg import sql
from psycopg.types.json import Jsonb

from xmatch_db.core.errors import LimitError
from xmatch_db.science.arrays import Rows
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection
from xmatch_db.store.tables import registry_schema

MAX_TILE_BYTES = 400_000_000


@dataclass(frozen=True)
class StoredTile:
    """What is known of a saved tile without reading its arrays. `key` is the digest of the tile's task."""

    key: str
    fetched_pairs: int
    lowest_dec_deg: float
    layout: list[dict[str, tuple[str, int, int]]]  # for each part and column: dtype, first byte, bytes


def _query(connection: Connection, name: str, **parts: Any) -> sql.Composed:
    return query("run_tiles", name, registry=registry_schema(connection), **parts)


def check_size(tile_bytes: int) -> None:
    """Raise LimitError if a tile's arrays, at this size, are too large to save."""
    if tile_bytes > MAX_TILE_BYTES:
        raise LimitError(
            f"One tile's pairs pass the limit of {MAX_TILE_BYTES:,} bytes. Check the errors or the radius, or lower "
            "--tile-rows, which divides any sources that differ in Dec."
        )


def save(
    connection: Connection, run_id: int, key: str, parts: Sequence[Rows], *, fetched_pairs: int, lowest_dec_deg: float
) -> None:
    """Store a tile's scored `parts`, each a set of columns, under `key`. If that key is saved already, it stays."""
    layout: list[dict[str, tuple[str, int, int]]] = [{} for _ in parts]
    size = 0
    for places, rows in zip(layout, parts, strict=True):
        for name, values in rows.items():
            places[name] = (values.dtype.str, size, values.nbytes)
            size += values.nbytes
    check_size(size)
    arrays = b"".join(values.tobytes() for rows in parts for values in rows.values())
    row = (run_id, key, fetched_pairs, lowest_dec_deg, Jsonb(layout), arrays)
    psycopg.RawCursor(connection).execute(_query(connection, "save"), row)


def finished(connection: Connection, run_id: int) -> dict[str, StoredTile]:
    """The tiles that a run has saved so far, by key."""
    return {row[0]: StoredTile(*row) for row in connection.execute(_query(connection, "finished", run_id=run_id))}


def load(connection: Connection, run_id: int, tile: StoredTile, only: Collection[str] | None = None) -> list[Rows]:
    """A saved tile's parts, as read-only arrays. With `only`, just the columns of those names are fetched."""
    wanted = [
        (part, name, *place)
        for part, places in enumerate(tile.layout)
        for name, place in places.items()
        if only is None or name in only
    ]
    slices = sql.SQL(", ").join(sql.SQL(f"substr(arrays, {first + 1}, {size})") for *_, first, size in wanted)
    statement = _query(connection, "load", slices=slices, run_id=run_id, tile=tile.key)
    (values,) = connection.execute(statement, binary=True).fetchall()
    parts: list[Rows] = [{} for _ in tile.layout]
    for (part, name, dtype, _, _), value in zip(wanted, values, strict=True):
        parts[part][name] = np.frombuffer(value, dtype)
    return parts


def clear(connection: Connection, run_id: int) -> None:
    """Delete all of a run's saved tiles."""
    connection.execute(_query(connection, "clear", run_id=run_id))
