"""Users' own SQL, run directly or through psql."""

import os
import re
import shutil
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from xmatch_db.core.errors import UsageError
from xmatch_db.store.bundled import query
from xmatch_db.store.programs import default_programs
from xmatch_db.store.server import Connection, Server, scalar, set_up_for_users_sql

_ROWS_AT_ONCE = 100
_QUERY_START = re.compile(r"(?:[\s(]|--[^\n]*\n|/\*.*?\*/)*+(?:select|with|table|values)\b", re.IGNORECASE | re.DOTALL)
_Columns = tuple[list[str], list[str], list[str]]  # names, types and units


@dataclass(frozen=True)
class Answer:
    """What a statement gave: its columns, its rows, and PostgreSQL's status line."""

    names: list[str]  # empty for a statement that gives no rows
    types: list[str]
    units: list[str]
    rows: Iterator[tuple[Any, ...]]
    status: str


@contextmanager
def run_sql(server: Server, text: str, parameters: Sequence[Any] = ()) -> Iterator[Answer]:
    """The last statement's answer. Parameters are $1, $2... Several statements are one transaction.

    A lone query's rows are streamed. Anything else has run to its end before its first row is read.
    """
    if not text.strip():
        raise UsageError("The query is empty. Give one, such as `SELECT * FROM xmatch.catalogs`.")
    if re.search(r"[\0\ud800-\udfff]", text):  # libpq would send only what comes before a NUL
        raise UsageError("The query has a NUL, or bytes that are not UTF-8. Save it as UTF-8.")
    with server.connect() as connection:
        set_up_for_users_sql(connection)
        if columns := _query_columns(connection, text, parameters):
            size = _ROWS_AT_ONCE if psycopg.capabilities.has_stream_chunked() else 1
            rows = psycopg.RawCursor(connection).stream(text.encode(), parameters or None, size=size)
            with closing(rows):  # type: ignore[type-var]  # it is a generator, and closing it cancels the query
                yield Answer(*columns, rows, "")
        else:
            cursor = _executed(connection, text, parameters)
            rows = iter(cursor if cursor.description else ())
            yield Answer(*_columns(connection, cursor), rows, cursor.statusmessage or "")


def _query_columns(connection: Connection, text: str, parameters: Sequence[Any]) -> _Columns | None:
    """None unless the text is one query, which a cursor tells without running it.

    The cursor does not fetch the rows too, since its plan is never parallel.
    """
    if not _QUERY_START.match(text):  # which keeps other statements out of the server's log of errors
        return None
    with (
        suppress(psycopg.ProgrammingError, psycopg.NotSupportedError),
        connection.transaction(force_rollback=True),
        psycopg.RawServerCursor(connection, "described") as cursor,
    ):
        cursor.execute(text.encode(), parameters or None)
        return _columns(connection, cursor)
    return None


def _executed(connection: Connection, text: str, parameters: Sequence[Any]) -> psycopg.Cursor[Any]:
    """At the last statement's result."""
    try:
        cursor = psycopg.RawCursor(connection).execute(text.encode(), parameters or None)
    except psycopg.ProgrammingError:
        if connection.info.transaction_status != psycopg.pq.TransactionStatus.ACTIVE:
            raise
        connection.close()  # it is in the middle of a COPY, and cannot roll back
        raise UsageError(
            "`sql` cannot COPY to or from the client. Give the SELECT with --format csv, or use `xmatch-db psql`."
        ) from None
    while cursor.nextset():
        pass
    return cursor


def _columns(connection: Connection, cursor: psycopg.Cursor[Any]) -> _Columns:
    result, described = cursor.pgresult, cursor.description or []
    origins = [(result.ftable(place), result.ftablecol(place)) for place in range(len(described))] if result else []
    units = [scalar(connection, query("server", "column_unit"), *origin) or "" for origin in origins]
    return [column.name for column in described], [column.type_display for column in described], units


def psql(server: Server, arguments: Sequence[str]) -> int:
    """Run psql on this database, and give its exit code."""
    if server.embedded:
        program = str(server.embedded.programs() / "psql")
    else:
        program = shutil.which("psql") or str(default_programs() / "psql")
    password = conninfo_to_dict(server.conninfo).get("password")
    # In the environment, since any user can see a command line.
    environment = os.environ | ({"PGPASSWORD": str(password)} if password else {})
    with subprocess.Popen([program, "--dbname", server.url, *arguments], env=environment) as process:
        while True:
            try:
                code = process.wait()
            except KeyboardInterrupt:  # Ctrl-C is psql's, to cancel a query
                continue
            return code if code >= 0 else 128 + signal.Signals(-code)
