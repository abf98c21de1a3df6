"""Where the database is, how to connect to it, and how its failures reach users."""

import copy
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, urlencode

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict

from xmatch_db.core.errors import DatabaseError, LimitError, UsageError, XmatchError
from xmatch_db.store.bundled import query
from xmatch_db.store.embedded import EmbeddedServer, default_folder
from xmatch_db.store.programs import OLDEST_MAJOR

Connection = psycopg.Connection[Any]

# A session that we have just closed counts against its user's limit until the server has cleared it away.
_FREED_SLOT_SECONDS = 3.0
_URL_FORM = "postgresql://USER@HOST:PORT/DATABASE"
# A mistyped URL counts too, or it would name a folder after its password.
_NOT_A_FOLDER = r"://|^\s*postgres(ql)?:|^[^/]*:[^/]*@|(^|\s)(host|hostaddr|dbname|service|user|password|port)\s*="
_SECRET_KEY = r"password|secret|scram_\w+_key"


class ScratchSession(psycopg.Connection[Any]):
    """A session whose catalogues and runs are temporary tables. `store.scratch` opens it, and lends it out.

    Threads may take turns in it. One that begins a savepoint must do so in a block of `in_one_turn`.
    """

    is_lent = False

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.lock = threading.RLock()  # type: ignore[assignment]
        self.unbuilt_indexes: dict[tuple[str, str], sql.Composed] = {}  # see `tables.add_index`
        self.annexes: dict[str, ScratchSession] = {}  # by catalogue: see `tables.holder`

    def close(self) -> None:
        """End the session. If it is lent, only make it ready for the next borrower, each of whom closes it."""
        if not self.is_lent:
            super().close()
        elif self.info.transaction_status == psycopg.pq.TransactionStatus.IDLE:
            self.autocommit = True


def in_one_turn(connection: Connection) -> AbstractContextManager[object]:
    """A block in which no other thread uses the session."""
    return connection.lock if isinstance(connection, ScratchSession) else nullcontext()


class Server:
    """A PostgreSQL server, named by a URL or by the folder of an embedded one."""

    def __init__(self, where: str | os.PathLike[str] | None, flag: str = "--db") -> None:
        text = os.fspath(where or os.environ.get("XMATCH_DB") or default_folder())
        self._flag = flag
        self._maker: str | None = None
        self.embedded: EmbeddedServer | None = None
        if re.search(_NOT_A_FOLDER, text):
            self.conninfo = re.sub(r"^postgresql\+\w+://", "postgresql://", text)
            if not _is_valid(self.conninfo):  # libpq's own message may quote the password
                raise UsageError(
                    f"{flag} is not a valid URL. Write {_URL_FORM}, and percent-encode special characters."
                )
        else:
            self.embedded = EmbeddedServer(Path(text))
            self.conninfo = self.embedded.url

    @property
    def url(self) -> str:
        """The server's URL with no password or other secret in it, fit for messages."""
        given = conninfo_to_dict(self.conninfo)
        parts = {key: str(value) for key, value in given.items() if not re.search(_SECRET_KEY, key)}
        user = quote(parts.pop("user"), safe="") + "@" if "user" in parts else ""
        host = parts.pop("host") if re.fullmatch(r"[\w.-]+", parts.get("host", "")) else ""
        port = ":" + parts.pop("port") if host and "port" in parts else ""
        database = quote(parts.pop("dbname", ""), safe="")
        rest = "?" + urlencode(parts, safe="/", quote_via=quote) if parts else ""
        return f"postgresql://{user}{host}{port}/{database}{rest}"

    def acting_for(self, maker: str) -> Self:
        """This server, with sessions that count as `maker` for what they make and may replace. Their rights stay."""
        acting = copy.copy(self)
        acting._maker = maker
        return acting

    def connect(self, kind: type[Connection] = psycopg.Connection) -> Connection:
        """Open a session in autocommit mode, first starting the server if it is embedded. The caller closes it."""
        try:
            connection = self._connect(kind)
            if self._maker:
                scalar(connection, query("server", "act_for"), self._maker)
            return connection
        except psycopg.OperationalError as error:
            reason = str(error).strip().splitlines()[0]
        raise DatabaseError(f"Cannot connect to {self.url}: {reason}. Check {self._flag}, and that the server is up.")

    def _connect(self, kind: type[Connection]) -> Connection:
        if self.embedded:
            if self.embedded.is_ours_if_running:  # asking whether it runs would cost as much as connecting does
                with suppress(psycopg.OperationalError):
                    return connect(self.conninfo, kind)
            self.embedded.start()
        return connect(self.conninfo, kind)

    def refuse_transaction_pooler(self, session: Connection) -> None:
        """Raise DatabaseError if `session` goes through a pooler that shares server sessions between its clients.

        Through such a pooler our settings would go astray, and a run's lock would outlive its process.
        """
        process = scalar(session, "SELECT pg_backend_pid()")
        if process == session.info.backend_pid:  # a pooler of any kind announces a made-up one
            return
        with self.connect() as other, other.transaction():
            if process == scalar(other, "SELECT pg_backend_pid()") or process != scalar(
                session, "SELECT pg_backend_pid()"
            ):
                raise DatabaseError(
                    f"{self.url} is a pooler that shares sessions between its clients, and xmatch-db needs its own. "
                    f"Give {self._flag} the server itself, or a pool in session mode."
                )


def _is_valid(conninfo: str) -> bool:
    """Whether libpq can parse `conninfo`, with no part of a password astray.

    A bare @ or / in a password ends it early, and its rest would show as the host, port or database.
    """
    try:
        host = str(conninfo_to_dict(conninfo).get("host", ""))
    except (psycopg.Error, UnicodeError):
        return False
    return not re.search(r"^[^/].*@", host) and not re.match(r"\w+://[^/]*/[^?]*@", conninfo)


def connect(conninfo: str, kind: type[Connection] = psycopg.Connection) -> Connection:
    """A session in autocommit mode, set up for our queries."""
    defaults = {"application_name": "xmatch-db", "connect_timeout": "20"}
    settings: dict[str, Any] = defaults | conninfo_to_dict(conninfo) | {"client_encoding": "UTF8"}
    deadline = time.monotonic() + _FREED_SLOT_SECONDS
    while True:
        try:
            connection = kind.connect(autocommit=True, prepare_threshold=None, **settings)
            break
        except psycopg.OperationalError as error:
            if "too many connections for role" not in str(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.02)
    if connection.info.server_version < OLDEST_MAJOR * 10_000:
        connection.close()
        raise DatabaseError(f"This server is too old: xmatch-db needs PostgreSQL {OLDEST_MAJOR} or later.")
    set_up_session(connection)
    return connection


def set_up_session(connection: Connection) -> None:
    """Apply our settings to a session. Call it again after creating an extension, to put that on the search path."""
    connection.execute(query("server", "before_any_query"))
    connection.execute(query("server", "session") + sql.SQL("; ") + query("server", "defaults"))


def set_up_for_users_sql(connection: Connection) -> None:
    """Let SQL in this session mean what it would in psql, while we can still read its answers."""
    connection.execute(sql.SQL("RESET ALL; SET jit = off; ") + query("server", "session"))


def scalar(connection: Connection, statement: Any, *parameters: Any) -> Any:
    """The first value of a statement's only row. Parameters are $1, $2..., as for `one_row`."""
    return one_row(connection, statement, *parameters)[0]


def one_row(connection: Connection, statement: Any, *parameters: Any) -> tuple[Any, ...]:
    """Run a statement that gives exactly one row, and return that row.

    Parameters are $1, $2..., so a % in a user's text means nothing.
    """
    (row,) = psycopg.RawCursor(connection).execute(statement, parameters).fetchall()
    return row


_NO_MEMORY = "Memory ran out. Ask for less at a time: docs/reference/limits.md says what is held in memory."
_CUT_OFF = "Unfinished work was undone. Try again when the server is up; its log has the cause."
_REMEDIES: dict[type[psycopg.Error], str] = {
    psycopg.errors.InsufficientPrivilege: "Ask the database's owner for that right; see docs/how-to/database.md.",
    psycopg.errors.DependentObjectsStillExist: "Nothing was changed. Drop those objects first, or use another name.",
    psycopg.errors.DiskFull: "Unfinished work was undone. Free some space on the server's disk, and try again.",
    psycopg.errors.AdminShutdown: _CUT_OFF,
    psycopg.errors.CrashShutdown: _CUT_OFF,
    psycopg.errors.ReadOnlySqlTransaction: (
        "This server is a standby, or has default_transaction_read_only on. Give --db one that takes changes."
    ),
    psycopg.errors.UntranslatableCharacter: "Use a database whose encoding is UTF8.",
}
# The administrator's setting behind an error, by SQLSTATE, since the server's words may be in any language.
_LIMITS = {
    "57014": "statement_timeout",  # or else somebody cancelled it
    "55P03": "lock_timeout",
    "25P04": "transaction_timeout",
    "53400": "temp_file_limit",
    "72000": "old_snapshot_threshold",
}


@contextmanager
def domain_errors() -> Iterator[None]:
    """Turn the driver's and the system's errors in this block into ours. This is the one place that does so."""
    try:
        yield
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        raise XmatchError(f"{error.strerror or error}{place}. Correct that, and try again.") from error
    except MemoryError as error:
        raise LimitError(_NO_MEMORY) from error
    except Exception as error:
        cause = getattr(error, "orig", error)  # SQLAlchemy wraps the driver's error
        if not isinstance(cause, psycopg.Error):
            raise
        if not cause.sqlstate and "memory" in str(cause):  # libpq's, for an answer that it cannot hold
            raise LimitError(_NO_MEMORY) from error
        raise DatabaseError(_explained(cause)) from error


def _explained(error: psycopg.Error) -> str:
    if isinstance(error, psycopg.OperationalError) and not error.sqlstate:  # the client's words, not the server's
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        if re.search("too many (connections|clients)|connection slots", reason):  # only a worker's comes this way
            return f"PostgreSQL refused one more session ({reason}). Each worker needs its own: give fewer --workers."
        return f"The connection to PostgreSQL was lost ({reason}). {_CUT_OFF}"
    parts = [error.diag.message_primary or str(error).strip(), error.diag.message_detail]
    parts.append(_REMEDIES.get(type(error), error.diag.message_hint))
    if limit := _LIMITS.get(error.sqlstate or ""):
        parts.append(f"Unfinished work was undone. If the cause is the server's {limit}, ask for a higher one.")
    return "PostgreSQL: " + " ".join(f"{part.rstrip('.')}." for part in parts if part)
