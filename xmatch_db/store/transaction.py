"""One transaction, open to psycopg and to SQLAlchemy, and the locks on names."""

import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import psycopg

from xmatch_db.core.names import is_temporary
from xmatch_db.store.server import Connection, Server, scalar

if TYPE_CHECKING:
    import sqlalchemy as sa

_LOCK_SPACE = 0x786D6174  # "xmat", apart from other applications' advisory locks

LockKind = Literal["lock", "lock_shared", "xact_lock", "xact_lock_shared"]  # the first two last as long as the session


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

        Take them all in one call, which sorts them and so avoids deadlock. `on_wait` gets a message before any wait.
        """
        for name in sorted({*write, *read}):
            take_lock(self.pg, name, "xact_lock" if name in write else "xact_lock_shared", on_wait)


def try_lock(connection: Connection, name: str, kind: LockKind) -> bool:
    """Take the advisory lock on `name` if that needs no wait, and say whether it was taken."""
    return scalar(connection, f"SELECT pg_try_advisory_{kind}({_keys(name)})")


def take_lock(connection: Connection, name: str, kind: LockKind, on_wait: Callable[[str], None]) -> None:
    """Take the advisory lock on `name`. If that means waiting, first give `on_wait` a message for the user."""
    if not is_temporary(name) and not try_lock(connection, name, kind):  # no other session sees a temporary name
        on_wait(f"Waiting for another command that is using {name.partition('$')[0] or 'the database'}.")
        scalar(connection, f"SELECT pg_advisory_{kind}({_keys(name)})")


def _keys(name: str) -> str:
    return f"{_LOCK_SPACE}, {zlib.crc32(name.encode()) >> 1}"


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
        connection.commit()
