"""One transaction, open to psycopg and to SQLAlchemy."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import psycopg

from xmatch_db.store import locks
from xmatch_db.store.server import Connection, Server

if TYPE_CHECKING:
    import sqlalchemy as sa


class _Lent:
    """A session lent to SQLAlchemy, with commit, rollback and close disabled.

    SQLAlchemy would roll back on first use, and only the session's owner may end anything.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __getattr__(self, name: str) -> Any:
        return (lambda: None) if name in ("commit", "rollback", "close") else getattr(self._connection, name)


@dataclass(frozen=True)
class Transaction:
    """An open transaction, reached through psycopg as `pg` and through SQLAlchemy as `core`."""

    pg: Connection

    @cached_property
    def core(self) -> "sa.Connection":
        """The same session, for SQLAlchemy.

        Made on first use, since the import is slow and a match needs none of it.
        """
        import sqlalchemy as sa

        lent = _Lent(self.pg)
        options: dict[str, Any] = {"poolclass": sa.StaticPool, "use_native_hstore": False}
        return sa.create_engine("postgresql+psycopg://", creator=lambda: lent, **options).connect()

    def lock(self, *, write: Collection[str] = (), read: Collection[str] = (), on_wait: Callable[[str], None]) -> None:
        """Lock names until the transaction ends: `write` for it alone, and `read` shared with other readers.

        Take them all in one call, which avoids deadlock. `on_wait` is told of any wait, now or for a table later.
        Readers may use a name in `write` for as long as this transaction is only waiting: see `locks.patiently`.
        """
        locks.lock_names(self.pg, write, read, on_wait)


@contextmanager
def transaction_in(session: Connection) -> Iterator[Transaction]:
    """A transaction in a session that is open already, or a savepoint if the session is inside one."""
    is_outermost = session.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
    if is_outermost:
        session.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
    try:
        with session.transaction():
            yield Transaction(session)
    finally:
        if is_outermost:
            with suppress(psycopg.Error):
                locks.release_names(session)


@contextmanager
def transaction(server: Server) -> Iterator[Transaction]:
    """Open a session with one transaction, which commits at the end of the block, or is undone on any error."""
    with closing(server.connect()) as connection:
        connection.autocommit = False
        connection.isolation_level = psycopg.IsolationLevel.READ_COMMITTED  # after a wait, see what the other side did
        try:
            yield Transaction(connection)
        except BaseException:
            with suppress(psycopg.Error):  # closing undoes it too, but frees the locks only a moment later
                connection.rollback()
            raise
        else:
            connection.commit()
        finally:
            with suppress(psycopg.Error):
                connection.autocommit = True
                locks.release_names(connection)
