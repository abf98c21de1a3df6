"""The queue of jobs: adding, listing and cancelling them, and the steps by which a worker sees one through."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

import psycopg
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from xmatch_db.core.errors import NotFoundError
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, scalar

REVISION = "0007"

Step = tuple[str | None, int | None, int | None]
"""What a job is doing, how much of that is done, and how much there is."""


class TableCopy(NamedTuple):
    """A table as `xmatch.match` copied it. Its submitter may have written any of this by hand."""

    columns: list[list[Any]]  # the fields of an `attached.Stored` for each
    content: bytes  # CSV


@dataclass(frozen=True)
class Job:
    """A job that a worker has claimed, with the limits that hold for it."""

    job_id: int
    kind: str
    submitter: str
    left_name: str
    right_name: str
    method: str
    name: str | None
    options: dict[str, Any]
    status: str
    attempts: int
    claim: UUID = field(repr=False)
    submitted_at: datetime
    max_seconds: float
    max_rows: int
    max_pairs: int
    copies: dict[str, TableCopy] = field(default_factory=dict, repr=False)  # by side
    worker_options: dict[str, Any] = field(default_factory=dict)  # where to do the work, which only the worker says


def _run(connection: Connection, name: str, *parameters: Any) -> psycopg.RawCursor[dict[str, Any]]:
    return psycopg.RawCursor(connection, row_factory=dict_row).execute(query("jobs", name), parameters, binary=True)


def add(
    connection: Connection,
    kind: str,
    left_name: str,
    right_name: str,
    method: str,
    options: dict[str, Any],
    max_seconds: float,
) -> int:
    """Queue a job that this user's own workers will run, and return its id. `xmatch.match` queues the other kind."""
    return scalar(connection, query("jobs", "add"), kind, left_name, right_name, method, Jsonb(options), max_seconds)


def listed(connection: Connection, job_id: int | None = None) -> list[dict[str, Any]]:
    """The rows of xmatch.jobs that this user may see, oldest first. With `job_id`, at most that one."""
    return _run(connection, "listed", job_id).fetchall()


def cancel(connection: Connection, job_id: int) -> bool:
    """Cancel a job, and say whether it had yet to end. Raises NotFoundError unless this user may see it."""
    if not listed(connection, job_id):
        raise NotFoundError(f"You have no job {job_id}. `xmatch-db jobs list` shows yours.")
    return scalar(connection, "SELECT xmatch.cancel($1)", job_id)


def finish(connection: Connection, job: Job, run: str | None = None, warnings: Sequence[str] = ()) -> None:
    """Mark a job as done, in the transaction that stores its results. Raises if it was cancelled or taken over."""
    scalar(connection, "SELECT xmatch.finish_job($1, $2, $3, $4)", job.job_id, job.claim, run, list(warnings))


def enlist(connection: Connection, kind: str) -> None:
    """Make this session a worker's. Its claims last as long as it does."""
    connection.execute(query("jobs", "enlist", kind=kind))


def wait(connection: Connection, seconds: float) -> bool:
    """Block a worker until a job's status changes or the time is up, and say whether one changed."""
    return bool(list(connection.notifies(timeout=seconds, stop_after=1)))


def claim(connection: Connection, kind: str) -> Job | None:
    """Claim the next job, if there is one. Unless its status is `running`, all that is left is to clear up after it."""
    row = _run(connection, "claim", kind).fetchone()
    return Job(**row) if row else None


def copies(connection: Connection, job: Job) -> dict[str, TableCopy]:
    """The copies of the tables that a job was given, by side."""
    return {row.pop("side"): TableCopy(**row) for row in _run(connection, "inputs", job.job_id)}


def report(connection: Connection, job: Job, step: Step) -> str | None:
    """Record a job's progress, and return its status. None means that it was deleted, or is another worker's."""
    return scalar(connection, query("jobs", "report"), job.job_id, job.claim, *step)


def end_attempt(connection: Connection, job: Job, error: str | None, *, counts: bool = True) -> str | None:
    """Fail a job with `error`, or without one queue it again, and return its status. A cancelled job stays so.

    The attempt can then no longer finish it. None means that the job is done after all, deleted, or another worker's.
    """
    row = _run(connection, "end_attempt", job.job_id, job.claim, error, not counts).fetchone()
    return row["status"] if row else None


def release(connection: Connection, job: Job) -> None:
    """Give up the claim on a job whose attempt has ended and been cleared up."""
    _run(connection, "release", job.job_id, job.claim)


def prune(connection: Connection) -> None:
    """Forget the jobs of `xmatch.match` that ended longer ago than xmatch.job_limits keeps them."""
    _run(connection, "prune")


def blank_rejects(connection: Connection, catalog: str) -> None:
    """Keep the reasons for the rows that were left out of a catalogue, but not their values."""
    _run(connection, "blank_rejects", catalog)
