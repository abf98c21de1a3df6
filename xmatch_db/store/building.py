"""Building large catalogues' tables side by side, while the transaction that will own them reads the next file.

One session can run only one statement, and no other can index a table that is not committed. So other sessions fill and
index each table under a working name, and the transaction takes it over by renaming it. If the transaction fails, the
working tables are dropped. If its process is killed, the next `list` or large load drops them.

Only an embedded server's loads are built so. A `pg_dump` that begins between the renaming and the commit fails, since a
table that it listed is gone, and an archive's nightly dump must not depend on what its users match.
"""

import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.store import indexes, originals, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.locks import try_lock
from xmatch_db.store.selection import Census, Selection
from xmatch_db.store.server import Connection, Server, scalar
from xmatch_db.store.session_threads import SessionThreads, helpers

MIN_ROWS = 100_000  # fewer are stored in about the time that it takes to open the sessions
_MAX_SESSIONS = 3  # a catalogue has three indexes

Fill = Callable[[Connection, sql.Identifier, Callable[[], None]], None]
"""Copies rows into an empty table, in the transaction that made it. It calls the function before each batch."""


@dataclass(frozen=True)
class NewTable:
    """The table of the catalogue `name`, which is called `stored_as` until it takes the place of any old one."""

    name: str
    stored_as: str
    columns: Sequence[Column]
    cone_indexes: Sequence[ConeIndex]  # those that it lacks

    @property
    def table(self) -> sql.Identifier:
        """The table's identifier."""
        return tables.catalog_table(self.stored_as)

    def complete(self, connection: Connection) -> None:
        """Give the filled table its comments, its cone indexes and the planner's statistics."""
        tables.comment_on(connection, self.table, f"Catalogue {self.name}, loaded by xmatch-db")
        tables.describe(connection, self.table, self.columns)
        for index in self.cone_indexes:
            tables.add_index(connection, self.name, self.table, index.kind, index.create)
        tables.analyze(connection, self.table)

    def census(self, connection: Connection) -> Census:
        """The census of all its rows."""
        return Selection.of_table(self.stored_as, self.columns).census(connection)


Then = Callable[[NewTable, Census], None]
"""What the loading transaction is to do with its table, once that is complete."""


class TableTaker(Protocol):
    """Builds a load's table in another session. Its owner must have it `finish` before the table is used."""

    def takes(self, connection: Connection, rows: int) -> bool:
        """Whether a table of so many rows is best given to `start`."""

    def start(self, connection: Connection, new: NewTable, fill: Fill, then: Then) -> None:
        """Begin to build a table whose ids are distinct."""


class _Started(NamedTuple):
    steps: list[Future[object]]
    relations: list[sql.Identifier]  # that `take_over` alters or drops
    take_over: Callable[[], None]


class Builder:
    """Builds tables for one transaction, which must call `finish` before it uses any."""

    def __init__(self, server: Server, most_sessions: int) -> None:
        self._server, self._most_sessions = server, most_sessions
        self._stack = ExitStack()
        self._threads: SessionThreads | None = None
        self._waiting: list[_Started] = []
        self._last_fill: Future[None] | None = None
        self.working_names: list[str] = []

    def takes(self, connection: Connection, rows: int) -> bool:
        """Whether a table of so many rows is best given to `start`. The first such table opens the sessions."""
        if rows < MIN_ROWS:
            return False
        if not self._threads and self._most_sessions:
            self._threads = self._stack.enter_context(helpers(self._server, connection, self._most_sessions))
            if self._threads:
                self._threads.submit(discard_abandoned)
        return self._threads is not None

    def start(self, connection: Connection, new: NewTable, fill: Fill, then: Then) -> None:
        """Begin to build a table whose ids are distinct. `finish` completes it as `new.stored_as`, and calls `then`."""
        assert self._threads
        working = NewTable(new.name, f"{new.name}$w${secrets.token_hex(3)}", new.columns, ())
        try_lock(connection, working.stored_as, "xact_lock")  # which shows that it is not abandoned
        self.working_names.append(working.stored_as)
        key = tables.index_name(new.name, "id")
        filled = self._threads.submit(partial(_fill, working, fill, self._threads.raise_if_closing))
        steps: list[Callable[[Connection], object]] = [
            partial(_execute, query("ingest", "add_unique", table=working.table, index=key)),
            *(partial(_add_cone_index, working, index) for index in new.cone_indexes),
            partial(_execute, tables.stripes(working.table, tables.index_name(new.name, "stripes"))),
            working.census,
        ]
        done = [self._threads.submit(partial(_after, filled, step)) for step in steps]

        def take_over() -> None:
            _, *were_built, _, census = [each.result() for each in done]
            assert isinstance(census, Census)
            tables.rename(connection, working.table, new.stored_as)
            connection.execute(query("ingest", "take_over", table=new.table, index=key))
            connection.execute(query("ingest", "add_trigger", table=new.table))
            lacking = [index for index, was_built in zip(new.cone_indexes, were_built, strict=True) if not was_built]
            replace(new, cone_indexes=lacking).complete(connection)
            then(new, census)

        replaced = [tables.catalog_table(new.name), originals.side_table(new.name)]
        self._waiting.append(_Started(done, [working.table, *replaced], take_over))
        if self._last_fill:  # a fill holds its rows in memory, so only one may go on while the next file is read
            self._last_fill.result()
        self._last_fill = filled

    @property
    def is_busy(self) -> bool:
        """Whether `finish` has anything to wait for."""
        return bool(self._waiting)

    def finish(self, connection: Connection) -> None:
        """Wait for the tables, take them over, and close the sessions."""
        waiting, self._waiting = self._waiting, []
        for step in (step for each in waiting for step in each.steps):
            step.result()
        # All at once: to hold one while waiting for another's reader would keep out new readers, or deadlock with them.
        tables.hold_off_readers(connection, *(relation for each in waiting for relation in each.relations))
        for each in waiting:
            each.take_over()
        self.close()

    def close(self) -> None:
        """Cancel any work, and close the sessions."""
        self._threads = None
        self._stack.close()


@contextmanager
def builder(server: Server, workers: int | None) -> Iterator[Builder]:
    """A builder for a transaction that begins and ends inside this block. With one of `workers`, it takes no table."""
    is_alone = workers == 1 or not server.embedded
    made = Builder(server, 0 if is_alone else min(workers or _MAX_SESSIONS, _MAX_SESSIONS))
    try:
        with closing(made):
            yield made
    except BaseException:
        if made.working_names:
            with suppress(Exception), closing(server.connect()) as connection:  # else they count as abandoned
                for name in made.working_names:
                    tables.drop_unless_busy(connection, tables.catalog_table(name))
        raise


def _fill(working: NewTable, fill: Fill, on_batch: Callable[[], None], session: Connection) -> None:
    with session.transaction():
        definitions = tables.definitions(working.columns)
        session.execute(query("ingest", "create_working", table=working.table, definitions=definitions))
        fill(session, working.table, on_batch)


def _after(filled: Future[None], step: Callable[[Connection], object], session: Connection) -> object:
    filled.result()
    if (os.cpu_count() or 1) <= _MAX_SESSIONS:  # the sessions fill the cores, and sharing a statement only adds work
        session.execute("SET max_parallel_maintenance_workers = 0; SET max_parallel_workers_per_gather = 0")
    return step(session)


def _execute(statement: sql.Composed, session: Connection) -> None:
    session.execute(statement)


def _add_cone_index(working: NewTable, index: ConeIndex, session: Connection) -> bool:
    """Build the index, unless its extension is so new that only the transaction which created it can see it."""
    if index.extension and not indexes.extensions(session).get(index.extension):
        return False
    tables.add_index(session, working.name, working.table, index.kind, index.create)
    return True


def abandoned(connection: Connection) -> list[sql.Identifier]:
    """The working tables whose command was killed. A replica cannot see the locks, so it finds none."""
    found = scalar(connection, query("ingest", "working_tables"))
    unheld = {name for name in found if try_lock(connection, name, "xact_lock_shared")}
    # Look again, since one may have been taken over just before its lock was tried.
    found = scalar(connection, query("ingest", "working_tables")) if unheld else []
    return [tables.catalog_table(name) for name in found if name in unheld]


def discard_abandoned(connection: Connection) -> None:
    """Drop the `abandoned` tables, as far as this user may."""
    for table in abandoned(connection):
        tables.drop_unless_busy(connection, table)
