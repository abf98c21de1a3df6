"""One state of a match's tables, for every session that reads them.

No table is locked meanwhile: a TRUNCATE that waited for a long match would hold up all of an archive's readers.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import psycopg

from xmatch_db.core.errors import DatabaseError, InputError
from xmatch_db.store import tables
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, Server, one_row, scalar


@dataclass(frozen=True)
class Source:
    """A server that tiles are read from, and the state that they must be read in."""

    conninfo: str = field(repr=False)
    snapshot: str | None = None  # exported by a session that lasts until the last tile is read
    revisions: Mapping[str, str] = field(default_factory=dict)  # without one, these catalogues must be unchanged

    @contextmanager
    def reading(self, connection: Connection) -> Iterator[None]:
        """A transaction, in a session of this server, that sees the right state."""
        with connection.transaction(force_rollback=True):
            connection.execute(query("snapshots", "begin"))
            if self.snapshot:
                try:
                    connection.execute(query("snapshots", "import", name=self.snapshot))
                except (
                    psycopg.errors.InvalidParameterValue,
                    psycopg.errors.UndefinedObject,
                    psycopg.errors.ObjectNotInPrerequisiteState,
                ) as error:
                    raise DatabaseError(_SNAPSHOT_GONE) from error
            if self.revisions:
                found = dict(connection.execute(query("server", "catalog_revisions")).fetchall())
                for name in (name for name, revision in self.revisions.items() if found.get(name) != revision):
                    raise changed(name)
            yield


_SNAPSHOT_GONE = (
    "The session that held this run's view of its tables has ended, or the address leads to more than one server. "
    "Go on with --resume. A replica keeps such a session only with hot_standby_feedback on."
)


def changed(catalog: str) -> InputError:
    """The error for a catalogue that changed in a way that a match could not be shielded from."""
    return InputError(
        f"{catalog} changed during the match, which could have missed pairs. Nothing was published. "
        "Run the match again."
    )


@contextmanager
def frozen(server: Server) -> Iterator[Connection]:
    """A session that sees the database as it is at its first query, until the block ends."""
    with closing(server.connect()) as connection, connection.transaction():
        connection.execute(query("snapshots", "begin"))
        yield connection


def export(view: Connection) -> str:
    """The name under which other sessions can see what a `frozen` one sees."""
    return scalar(view, query("snapshots", "export"))


class Storage(NamedTuple):
    """What holds a catalogue's rows. Every snapshot sees a TRUNCATE or its like at once, but the digest changes."""

    digest: str
    is_foreign: bool  # another server holds some, and each of our sessions has a snapshot of its own there


def storage(connection: Connection, catalogs: Sequence[str]) -> dict[str, Storage]:
    """Each catalogue's storage, as this session sees it."""
    statement = query("snapshots", "storage", under=query("watching", "under"))
    return {name: Storage(*one_row(connection, statement, tables.catalog_table(name).as_string())) for name in catalogs}


def refuse_if_rewritten(connection: Connection, before: Mapping[str, Storage]) -> None:
    """Raise InputError if any catalogue's storage is no longer what it was."""
    for name, now in storage(connection, list(before)).items():
        if now != before[name]:
            raise changed(name)
