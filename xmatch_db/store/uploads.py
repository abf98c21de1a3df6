"""The tables that visitors upload over HTTP, and their results. Each is found by an id that only its sender has."""

import hashlib
import secrets
from typing import Any, Literal, NamedTuple

import psycopg
from psycopg import sql
from psycopg.rows import dict_row

from xmatch_db.core.errors import DatabaseError, NotFoundError
from xmatch_db.store import jobs, migrate
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, one_row

KIND = "upload"
_ID_BYTES = 24
_GONE = "There is no such job. It may have expired or been deleted, or its id may be mistyped."


class Usage(NamedTuple):
    """What the uploads take now: all their bytes, and one client's unfinished jobs."""

    size_bytes: int
    unfinished: int


def _run(connection: Connection, name: str, *parameters: Any, **parts: Any) -> psycopg.RawCursor[dict[str, Any]]:
    cursor = psycopg.RawCursor(connection, row_factory=dict_row)
    return cursor.execute(query("uploads", name, **parts), parameters, binary=True)


def _digest(upload_id: str) -> bytes:
    return hashlib.sha256(upload_id.encode(errors="replace")).digest()


def require_rights(connection: Connection) -> None:
    """Raise DatabaseError, with the remedy, unless this session can take uploads."""
    migrate.require(connection, jobs.REVISION, "--allow-matches")
    may_submit, user = one_row(connection, query("uploads", "may_submit"))
    if not may_submit:
        raise DatabaseError(
            f"--allow-matches stores each upload until it expires, and {user} may not. Have the database's owner run "
            f"this SQL, which allows no more than that: GRANT INSERT, UPDATE, DELETE ON xmatch.job_queue, "
            f"xmatch.uploads TO {user}; GRANT EXECUTE ON FUNCTION xmatch.finish_job TO {user};"
        )


def usage(connection: Connection, client: str | None = None) -> Usage:
    """What the uploads take. No other transaction can add to that until this one ends."""
    _run(connection, "take_turn")
    return Usage(*one_row(connection, query("uploads", "usage"), client))


def add(connection: Connection, job_id: int, client: str, content: bytes, keep_hours: float) -> str:
    """Store the file of a new job, and return the id by which to ask for it."""
    upload_id = secrets.token_urlsafe(_ID_BYTES)
    _run(connection, "add", _digest(upload_id), job_id, client, content, keep_hours)
    return upload_id


def described(connection: Connection, upload_id: str) -> dict[str, Any]:
    """How an upload's job is going. Raises NotFoundError for an unknown or expired id."""
    if row := _run(connection, "described", _digest(upload_id)).fetchone():
        return row
    raise NotFoundError(_GONE)


def download(connection: Connection, upload_id: str, what: Literal["result", "report"]) -> bytes | None:
    """An upload's result or report, or None if it has none."""
    row = _run(connection, "download", _digest(upload_id), column=sql.Identifier(what)).fetchone()
    return row[what] if row else None


def delete(connection: Connection, upload_id: str) -> None:
    """Stop an upload's job, and erase all of it. Raises NotFoundError for an unknown or expired id."""
    if not _run(connection, "delete", _digest(upload_id)).rowcount:
        raise NotFoundError(_GONE)


def content(connection: Connection, job_id: int) -> bytes:
    """The file of a job that has yet to end."""
    row = _run(connection, "content", job_id).fetchone()
    if not row or row["content"] is None:
        raise NotFoundError(_GONE)
    return row["content"]


def store_result(
    connection: Connection, job_id: int, result: bytes, report: bytes | None, summary: str, keep_hours: float
) -> None:
    """Put a job's result, report and summary in place of its file."""
    _run(connection, "store_result", job_id, result, report, summary, keep_hours)


def clear_up(connection: Connection) -> None:
    """Erase the files of the jobs that did not succeed, and delete the uploads whose time is up."""
    _run(connection, "forget_content")
    _run(connection, "expire")
