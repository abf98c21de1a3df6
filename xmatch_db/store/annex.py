"""A second scratch session, which holds one of a `crossmatch`'s tables so that the server can work on two cores.

Every query of a match reads one catalogue, since cones travel as arrays. So the two need not be in one session, as
long as nothing joins them to the results in SQL. `tables.holder` sends each query to the right session.
"""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from psycopg import sql

from xmatch_db.store import building, tables
from xmatch_db.store.building import Fill, NewTable, Then
from xmatch_db.store.bundled import query
from xmatch_db.store.selection import Census
from xmatch_db.store.server import Connection, ScratchSession, Server
from xmatch_db.store.session_threads import SessionThreads, helpers


class Annex:
    """Takes one table as a `Builder` does, and keeps it until it is closed."""

    def __init__(self, server: Server) -> None:
        self._server, self._stack = server, ExitStack()
        self._threads: SessionThreads | None = None
        self._finish: Callable[[], None] | None = None

    def takes(self, connection: Connection, rows: int) -> bool:
        """Whether a table of so many rows is best given to `start`. If so, this opens the session."""
        if rows < building.MIN_ROWS:
            return False
        self.close()
        self._threads = self._stack.enter_context(helpers(self._server, connection, 1, ScratchSession))
        return self._threads is not None

    def start(self, connection: Connection, new: NewTable, fill: Fill, then: Then) -> None:
        """Begin to build a table whose ids are distinct. `finish` opens it to `connection`'s queries."""
        assert self._threads and isinstance(connection, ScratchSession)
        new = replace(new, stored_as=new.name)
        built: Future[tuple[ScratchSession, Census]]
        built = self._threads.submit(partial(_build, new, fill, self._threads.raise_if_closing))

        def finish() -> None:
            connection.annexes[new.name], census = built.result()
            then(new, census)

        self._finish = finish

    def finish(self) -> None:
        """Wait for the table, if there is one."""
        if self._finish:
            self._finish()

    def close(self) -> None:
        """Give up the table, finished or not, and end the session."""
        self._finish = None
        self._stack.close()


def _build(
    new: NewTable, fill: Fill, on_batch: Callable[[], None], session: Connection
) -> tuple[ScratchSession, Census]:
    assert isinstance(session, ScratchSession)
    session.execute(query("scratch", "buffers"))
    with session.transaction():
        session.execute(sql.SQL("CREATE TABLE {} ({})").format(new.table, tables.definitions(new.columns)))
        fill(session, new.table, on_batch)
        session.execute(tables.stripes(new.table, tables.index_name(new.name, "stripes")))
        new.complete(session)
    return session, new.census(session)
