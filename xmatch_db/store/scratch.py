"""A place to load and match that nobody else sees, and that PostgreSQL itself clears away.

Everything is a temporary table of one session: the catalogues, the run, and a copy of the registry. So it needs only a
reader's rights, writes no log, cannot clash with another call, and ends with the session however that ends. The price
is that no other connection can read its tables; `store.annex` says how one can still share the work.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

import psycopg
from psycopg import sql

from xmatch_db.store.bundled import query
from xmatch_db.store.locks import take_lock
from xmatch_db.store.server import Connection, ScratchSession, Server


class _Scratch(Server):
    """Stands in for a server, and answers every request for a session with the same one."""

    def __init__(self, server: Server, session: ScratchSession) -> None:
        vars(self).update(vars(server))
        self._session = session

    def connect(self, kind: type[Connection] = psycopg.Connection) -> Connection:
        return self._session


@contextmanager
def scratch(server: Server, stored: Collection[str], on_wait: Callable[[str], None]) -> Iterator[Server]:
    """A view of `server` that has only the `stored` catalogues, which cannot be replaced until the block ends.

    What is made in it must have a name for which `core.names.is_temporary` holds.
    """
    session = server.connect(ScratchSession)
    assert isinstance(session, ScratchSession)
    try:
        for name in sorted(set(stored)):
            take_lock(session, name, "lock_shared", on_wait)
        session.execute(query("scratch", "buffers") + sql.SQL("; ") + query("scratch", "set_up"))
        session.execute(query("scratch", "copy_records", names=list(stored)))
        session.is_lent = True
        yield _Scratch(server, session)
    finally:
        session.is_lent = False
        session.close()
