"""The history of fetched catalogues, and the finished chunks of fetches that are not done."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import psycopg
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from xmatch_db.store import migrate
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection

REVISION = "0008"
KEPT_DAYS = 7


@dataclass(frozen=True)
class FetchRecord:
    """A row of `xmatch.fetches`, less its key and its queries."""

    source: str
    fetched_at: datetime
    row_count: int
    request: dict[str, Any]
    layout: dict[str, Any]
    revision: str
    density_sources: float
    discs: bytes
    fast_discs: bytes
    ranges: bytes


def _run(connection: Connection, name: str, *parameters: Any) -> psycopg.RawCursor[dict[str, Any]]:
    values = [Jsonb(each) if isinstance(each, dict | list) else each for each in parameters]
    return psycopg.RawCursor(connection, row_factory=dict_row).execute(query("fetches", name), values, binary=True)


def _rows(connection: Connection, name: str, key: str) -> list[dict[str, Any]]:
    return _run(connection, name, key).fetchall() if migrate.reached(connection, REVISION) else []


def of_catalog(connection: Connection, name: str) -> list[FetchRecord]:
    """A catalogue's fetches, in order."""
    return [FetchRecord(**row) for row in _rows(connection, "of_catalog", name)]


def history(connection: Connection, name: str) -> list[dict[str, Any]]:
    """The source, date and counts of each of a catalogue's fetches, as plain data."""
    rows = _rows(connection, "history", name)
    return [row | {"fetched_at": row["fetched_at"].isoformat(timespec="seconds")} for row in rows]


def catalogs_of_source(connection: Connection, source: str) -> list[str]:
    """The names of the catalogues that were fetched from a source, the latest first."""
    return [row["catalog"] for row in _rows(connection, "catalogs_of_source", source)]


def add(connection: Connection, name: str, fetch: FetchRecord, queries: list[dict[str, Any]]) -> None:
    """Record a catalogue's next fetch."""
    _run(connection, "add", name, queries, *vars(fetch).values())


def clear_chunks(connection: Connection, name: str) -> int:
    """Delete the chunks that were kept for a catalogue, and say how many there were."""
    # Looking first lets a user who may not write learn that a name is unknown.
    return _run(connection, "clear_chunks", name).rowcount if _rows(connection, "has_chunks", name) else 0


class SavedChunks:
    """The chunks of one unfinished fetch. Its `connection` commits each statement, so they outlast a kill."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection, self._name = connection, name
        _run(connection, "expire_chunks", KEPT_DAYS)

    def get(self, key: str) -> tuple[dict[str, Any], bytes | None] | None:
        """What was saved under this key, if anything was."""
        row = _run(self._connection, "saved_chunk", self._name, key).fetchone()
        return (row["about"], row["arrow"]) if row else None

    def put(self, key: str, about: dict[str, Any], arrow: bytes | None) -> None:
        """Save a chunk's record, and any rows."""
        _run(self._connection, "save_chunk", self._name, key, about, arrow)
