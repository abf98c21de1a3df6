"""A pool of read-only sessions, in which each piece of work sees one committed state."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict
from psycopg_pool import ConnectionPool, PoolTimeout

from xmatch_db.core.errors import DatabaseError, LimitError
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Server, domain_errors, scalar, set_up_session
from xmatch_db.store.transaction import Transaction

Result = TypeVar("Result")

# The pool backs off for longer and longer after failed connections. Asking it afresh makes it try again at once.
_RECONNECT_SECONDS = 1.0
_BEGIN_WRITING = "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE"
_UNREACHABLE = "The database is down, or all its sessions are busy. Try again shortly."


class TimeLimitError(LimitError):
    """A statement ran for longer than the service allows."""


class _Retry(Exception):
    """An attempt failed for a reason that passes. The message is for when time runs out."""


class _Session(psycopg.Connection[Any]):
    tx: Transaction
    timeout_seconds: float


_Begin = Callable[[_Session], object]


class Snapshots:
    """The service's pool of sessions, read-only but for `write`. It connects on first use, and limits statements."""

    def __init__(self, server: Server, connections: int, timeout_seconds: float) -> None:
        self._timeout_seconds = timeout_seconds
        given = {"application_name": "xmatch-db serve", "connect_timeout": "5"} | conninfo_to_dict(server.conninfo)
        self._pool = ConnectionPool(
            connection_class=_Session,
            kwargs=given | {"client_encoding": "UTF8", "autocommit": True, "prepare_threshold": None},
            min_size=connections,
            configure=self._set_up,
            reconnect_timeout=_RECONNECT_SECONDS,
            open=False,
        )

    def close(self) -> None:
        """Close the pool's sessions. No read may follow."""
        self._pool.close()

    def _set_up(self, session: _Session) -> None:
        set_up_session(session)
        timeout_ms = scalar(session, query("browse", "session", timeout_ms=round(1000 * self._timeout_seconds)))
        session.timeout_seconds = timeout_ms / 1000
        session.tx = Transaction(session)

    def read(
        self, work: Callable[[Transaction], Result], name: str | None = None, *, wait_seconds: float | None = None
    ) -> Result:
        """Return what `work` gives on one committed state. It may read the registry and the tables of `name`.

        After a lost session or a locked table, `work` is run again, for up to `wait_seconds` or else the pool's
        timeout.
        """
        return self._retrying(work, lambda session: _begin(session, name), wait_seconds)

    def write(self, work: Callable[[Transaction], Result]) -> Result:
        """Return what `work` gives in a transaction that may write, and commit that. Only uploads need this."""

        def committed(tx: Transaction) -> Result:
            result = work(tx)
            tx.pg.commit()
            return result

        return self._retrying(committed, lambda session: session.execute(_BEGIN_WRITING), None)

    def _retrying(self, work: Callable[[Transaction], Result], begin: _Begin, wait_seconds: float | None) -> Result:
        deadline = time.monotonic() + (wait_seconds or self._timeout_seconds)
        with domain_errors():
            while True:
                try:
                    return self._attempt(work, begin)
                except _Retry as reason:
                    if time.monotonic() > deadline:
                        raise DatabaseError(str(reason)) from None

    def _attempt(self, work: Callable[[Transaction], Result], begin: _Begin) -> Result:
        self._pool.open()  # on first use, which is after any fork of the web server
        try:
            session = self._pool.getconn(_RECONNECT_SECONDS)
        except PoolTimeout:
            raise _Retry(_UNREACHABLE) from None
        try:
            begin(session)
            return work(session.tx)
        except (psycopg.Error, sa.exc.DBAPIError) as error:
            cause = getattr(error, "orig", error)
            if session.closed:
                raise _Retry(_UNREACHABLE) from error
            if isinstance(cause, psycopg.errors.LockNotAvailable | psycopg.errors.SerializationFailure):
                raise _Retry("Another command is changing that table. Try again shortly.") from error
            if isinstance(cause, psycopg.errors.QueryCanceled):
                raise TimeLimitError(
                    f"The query passed this service's limit of {session.timeout_seconds:g} s. Ask for less."
                ) from error
            raise
        finally:
            with suppress(psycopg.Error):  # the pool replaces a broken session
                session.rollback()
            self._pool.putconn(session)


def _begin(session: _Session, name: str | None) -> None:
    """Begin a read-only snapshot, with the tables of `name` locked against replacement.

    A replacement swaps tables, which no snapshot hides. So hold the tables first, and take the snapshot second. The
    locks that commands take on names would do too, but a load keeps those from its first row to its last.
    """
    relations = name and scalar(session, query("browse", "relations"), name)
    replaced = _Retry(f"{name} is being replaced. Try again shortly.")
    lock = f"; LOCK TABLE {relations} IN ACCESS SHARE MODE" if relations else ""
    try:
        session.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" + lock)
    except psycopg.errors.UndefinedTable:
        raise replaced from None
    if name and scalar(session, query("browse", "relations"), name) != relations:
        raise replaced
