"""Locks on names and on tables, taken so that readers never queue behind a command that is only waiting.

PostgreSQL makes every new reader wait behind a request for an exclusive lock. If that request is itself waiting for a
slow reader, such as pg_dump, everyone stops. So we ask for a moment, step back, say whom we wait for, and ask again.
"""

import random
import time
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import psycopg
from psycopg import sql

from xmatch_db.core.errors import DatabaseError
from xmatch_db.core.names import is_temporary
from xmatch_db.core.notes import logger
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, one_row, scalar

Result = TypeVar("Result")
OnWait = Callable[[str], None]
LockKind = Literal["lock", "lock_shared", "xact_lock", "xact_lock_shared"]  # the first two last as long as the session

_LOCK_SPACE = 0x786D6174  # "xmat", apart from other applications' advisory locks
_ATTEMPT_MS = 200  # the longest that one wait of ours holds up a reader
_LONGEST_PAUSE_SECONDS = 1.0


@dataclass
class _Claims:
    """The names that a session's transaction is changing.

    It holds a shared lock on each until it ends, which keeps other writers out. The exclusive lock that keeps readers
    out is a session's lock, since only those can be given up for a while.
    """

    names: set[str] = field(default_factory=set)
    closed_to_readers: set[str] = field(default_factory=set)
    on_wait: OnWait = logger.info
    is_attempting: bool = False


class _Holder(NamedTuple):
    process: int | None
    user: str | None
    program: str | None
    key: int | None
    relation: str | None
    excludes_readers: bool
    waits_for_us: bool


_CLAIMS: "WeakKeyDictionary[Connection, _Claims]" = WeakKeyDictionary()


def try_lock(connection: Connection, name: str, kind: LockKind) -> bool:
    """Take the advisory lock on `name` if that needs no wait, and say whether it was taken."""
    return scalar(connection, f"SELECT pg_try_advisory_{kind}({_LOCK_SPACE}, {_key(name)})")


def take_lock(connection: Connection, name: str, kind: LockKind, on_wait: OnWait) -> None:
    """Take the advisory lock on `name`. If that means waiting, first give `on_wait` a message for the user."""
    if not is_temporary(name) and not try_lock(connection, name, kind):  # no other session sees a temporary name
        on_wait(_waiting_for(name))
        _advisory(connection, kind, name)


def lock_names(connection: Connection, write: Collection[str], read: Collection[str], on_wait: OnWait) -> None:
    """Lock names for a transaction, whose owner calls `release_names` after it. See `Transaction.lock`."""
    write = {name for name in write if not is_temporary(name)}
    names = sorted(name for name in {*write, *read} if not is_temporary(name))
    if not write:
        for name in names:
            take_lock(connection, name, "xact_lock_shared", on_wait)
        return
    if not scalar(connection, query("server", "fires_triggers")):
        raise DatabaseError(
            "This session has session_replication_role = replica, which turns off the triggers and foreign keys that "
            "every change needs. Nothing was changed. Have it set to origin for this user."
        )
    claims = _CLAIMS.setdefault(connection, _Claims())
    claims.names, claims.on_wait = claims.names | write, on_wait

    def share() -> None:
        for name in names:
            _advisory(connection, "xact_lock_shared", name)

    _retried(connection, claims, share, names, [])


def release_names(connection: Connection) -> None:
    """Give up what `lock_names` took, once the transaction has ended."""
    if claims := _CLAIMS.pop(connection, None):
        _admit_readers(connection, claims)


def patiently(
    connection: Connection, step: Callable[[], Result], relations: Collection[sql.Identifier] | None = None
) -> Result:
    """Return what `step` gives, where that drops, alters or locks `relations`, or else any of our tables.

    While another session uses them, `step` is undone and tried again, and our own commands may read the names that this
    transaction has locked. Readers wait from its success to the commit, so call it late, and once for all the tables.
    """
    claims = _CLAIMS.setdefault(connection, _Claims())

    def for_good() -> Result:
        for name in claims.names:  # a reader who came in after this would only wait for the tables
            _advisory(connection, "xact_lock", name)
        return step()

    return _retried(connection, claims, for_good, [], None if relations is None else [r.as_string() for r in relations])


def _retried(
    connection: Connection, claims: _Claims, step: Callable[[], Result], names: list[str], relations: list[str] | None
) -> Result:
    if claims.is_attempting:  # the outer step is the one to undo
        return step()
    limit_ms, deadlock_ms = one_row(connection, query("locks", "limits"))
    by_key = {_key(name): name for name in (*claims.names, *names)}
    started, wait_ms, told = time.monotonic(), _ATTEMPT_MS, set[object]()
    while True:
        try:
            return _attempt(connection, claims, step, min(wait_ms, limit_ms or wait_ms), limit_ms)
        except Exception as error:
            cause = getattr(error, "orig", error)  # SQLAlchemy wraps the driver's error
            if not isinstance(cause, psycopg.errors.LockNotAvailable | psycopg.errors.DeadlockDetected):
                raise
        _admit_readers(connection, claims)
        holders = _holders(connection, list(by_key), relations)
        message = _waiting_on(holders[0], by_key) if holders else "Waiting for another session that holds a lock."
        waited_seconds = time.monotonic() - started
        if any(each.waits_for_us for each in holders):
            raise DatabaseError(f"{message} It waits for this command in turn, so nothing was changed. Run this again.")
        if 0 < limit_ms <= 1000 * waited_seconds:
            raise DatabaseError(
                f"{message} That passed the server's lock_timeout of {limit_ms / 1000:g} s, so nothing was changed. "
                "Try again later, or with a longer lock_timeout."
            )
        if message not in told and (holders or waited_seconds > _LONGEST_PAUSE_SECONDS):
            claims.on_wait(message)
            told.add(message)
        # Autovacuum gives way only to a wait that outlasts deadlock_timeout, so each of its workers gets one.
        vacuums = {each.process for each in holders} - told if not any(each.user for each in holders) else set()
        wait_ms, told = _ATTEMPT_MS + (deadlock_ms if vacuums else 0), told | vacuums
        if not any(each.excludes_readers for each in holders):  # else readers are waiting anyway
            time.sleep(min(waited_seconds, _LONGEST_PAUSE_SECONDS) * random.uniform(0.5, 1))


def _attempt(
    connection: Connection, claims: _Claims, step: Callable[[], Result], wait_ms: int, afterwards_ms: int
) -> Result:
    claims.is_attempting = True
    try:
        with connection.transaction():
            scalar(connection, query("locks", "set_timeout"), wait_ms)
            for name in sorted(claims.names - claims.closed_to_readers):
                if not try_lock(connection, name, "lock"):
                    # A wait that is granted just as it times out would leave a session's lock behind.
                    with connection.transaction(force_rollback=True):
                        _advisory(connection, "xact_lock", name)
                        _advisory(connection, "lock", name)
                claims.closed_to_readers.add(name)
            result = step()
            scalar(connection, query("locks", "set_timeout"), afterwards_ms)
            return result
    finally:
        claims.is_attempting = False


def _admit_readers(connection: Connection, claims: _Claims) -> None:
    while claims.closed_to_readers:
        _advisory(connection, "unlock", claims.closed_to_readers.pop())


def _holders(connection: Connection, keys: list[int], relations: list[str] | None) -> list[_Holder]:
    connection.execute("SELECT pg_stat_clear_snapshot()")  # a transaction keeps its first sight of the other sessions
    rows = psycopg.RawCursor(connection).execute(query("locks", "holders"), [_LOCK_SPACE, keys, relations])
    return sorted((_Holder(*row) for row in rows), key=lambda each: each.key is None)


def _waiting_on(holder: _Holder, by_key: dict[int, str]) -> str:
    if holder.key is not None:
        return _waiting_for(by_key[holder.key])
    if holder.user:
        who = f"{holder.program or 'a session'} (user {holder.user}, process {holder.process})"
    else:
        who = "autovacuum" if holder.process else "a prepared transaction"
    return f"Waiting for {who}, which is using {holder.relation}."


def _waiting_for(name: str) -> str:
    return f"Waiting for another command that is using {name.partition('$')[0] or 'the database'}."


def _advisory(connection: Connection, verb: LockKind | Literal["unlock"], name: str) -> None:
    connection.execute(f"SELECT pg_advisory_{verb}({_LOCK_SPACE}, {_key(name)})")


def _key(name: str) -> int:
    return zlib.crc32(name.encode()) >> 1
