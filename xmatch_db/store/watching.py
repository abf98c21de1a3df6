"""Noticing that an attached table has changed, without reading it and without a trigger on it.

The server counts the rows that are written to each table, and knows each table's file and size. Those are its marks.
"""

import time
from dataclasses import dataclass
from typing import Any, Literal

import psycopg

from xmatch_db.store import tables
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, one_row

Change = Literal["none", "written", "possible", "unwatched"]
"""What has become of a table. It is `possible` after a rewrite or a loss of counts, and `unwatched` with no counts."""

_MAX_WAIT_SECONDS = 11.0


@dataclass(frozen=True)
class Marks:
    """What the server knows, at one moment, of the tables under a catalogue's view."""

    tables: dict[str, list[int]]  # by oid: the number of its file, its size in bytes, and the rows ever written
    views: str  # a digest of their definitions
    counted_since: str
    unwatched: str  # why the marks cannot show a change, if they cannot

    @property
    def size_bytes(self) -> int:
        """The size of all the tables, without their indexes."""
        return sum(size for _, size, _ in self.tables.values())

    def change_since(self, then: "Marks") -> Change:
        """What these marks show, against earlier ones."""
        if self.counted_since != then.counted_since and not self.unwatched:
            return "possible"
        if self.tables.keys() != then.tables.keys():
            return "written"
        rewritten = False
        for oid, (file, size, written) in self.tables.items():
            old_file, old_size, old_written = then.tables[oid]
            # VACUUM may shrink a table. VACUUM FULL and CLUSTER give it a new file, as TRUNCATE does.
            if size > old_size or (written != old_written and not self.unwatched) or (old_size and not size):
                return "written"
            rewritten |= file != old_file
        if rewritten or self.views != then.views:
            return "possible"
        return "unwatched" if self.unwatched or then.unwatched else "none"


def marks(connection: Connection, name: str) -> Marks:
    """The marks of the attached table `name` now. To stand for some rows, they must be read before those are."""
    return Marks(*_ask(connection, "marks", name))


def counted_marks(connection: Connection, name: str) -> Marks:
    """As `marks`, but if a session seems to have written just now, wait up to 11 s for the server to count that."""
    deadline, since = time.monotonic() + _MAX_WAIT_SECONDS, None
    while time.monotonic() < deadline:
        is_due, _, now = _ask(connection, "uncounted", name, since)
        if not is_due:
            break
        since = since or now
        time.sleep(0.25)
    return marks(connection, name)


def may_be_uncounted(connection: Connection, name: str) -> bool:
    """Whether a session that may write to the table has been at work too lately for its writes to be counted."""
    return _ask(connection, "uncounted", name, None)[1]


def partition_key(connection: Connection, name: str) -> tuple[str, str] | None:
    """The column that divides the table into partitions or children, and the text of all their bounds. Or None."""
    statement = query("watching", "partition_key", under=query("watching", "under"))
    return psycopg.RawCursor(connection).execute(statement, [tables.catalog_table(name).as_string()]).fetchone()


def _ask(connection: Connection, question: str, name: str, *parameters: Any) -> tuple[Any, ...]:
    connection.execute("SELECT pg_stat_clear_snapshot()")  # or a transaction would see its first figures throughout
    statement = query("watching", question, under=query("watching", "under"))
    return one_row(connection, statement, tables.catalog_table(name).as_string(), *parameters)
