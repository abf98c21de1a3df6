"""The tables of the queue of jobs. Row security guards each: see migration 0007."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from xmatch_db.store.schema import TIME, commented, metadata


def _is_plain(column: str) -> sa.CheckConstraint:
    """Python cannot read JSON that is very deep, or has a number of thousands of digits."""
    deep, huge = "strict $.**{4}", 'strict $.** ? (@.type() == "number" && @.abs() > 1e300)'
    return sa.CheckConstraint(f"NOT ({column} @? '{deep}' OR {column} @? '{huge}')", name="json_is_plain")


job_queue = sa.Table(
    "job_queue",
    metadata,
    commented("job_id", sa.BigInteger, "Numbers the job", sa.Identity(), primary_key=True),
    commented("kind", sa.Text, "match for a job of xmatch.match; any other is run by its submitter's own worker"),
    commented("submitter", sa.Text, "The role that submitted it", server_default=sa.text("CURRENT_USER")),
    commented("slot", sa.Integer, "Which of the submitter's places in the queue it takes", nullable=True),
    commented("left_name", sa.Text, "The left catalogue or table"),
    commented("right_name", sa.Text, "The right catalogue or table"),
    commented("method", sa.Text, "The match method"),
    commented("name", sa.Text, "The name that was asked for the run", nullable=True),
    commented("options", JSONB, "The keywords of the match"),
    commented("max_seconds", sa.Double, "How long it may run [s]"),
    commented("status", sa.Text, "queued, running, done, failed or cancelled", server_default="queued"),
    commented("attempts", sa.Integer, "Times that it was started [count]", server_default="0"),
    commented(
        "claim", sa.Uuid, "A secret of the attempt that may finish it; null once a worker has cleared up", nullable=True
    ),
    commented("worker_pid", sa.Integer, "The server process of the worker that claimed it", nullable=True),
    commented("step", sa.Text, "What it is doing", nullable=True),
    commented("step_done", sa.BigInteger, "How much of the step is done [count]", nullable=True),
    commented("step_total", sa.BigInteger, "The size of the step [count]", nullable=True),
    commented("submitted_at", TIME, "When it was submitted", server_default=sa.func.now()),
    commented("started_at", TIME, "When its last attempt began", nullable=True),
    commented("finished_at", TIME, "When it ended", nullable=True),
    commented("run", sa.Text, "The run that it published", nullable=True),
    commented("warnings", ARRAY(sa.Text), "What may make its results misleading", server_default="{}"),
    commented("error", sa.Text, "Why it failed", nullable=True),
    sa.CheckConstraint("status IN ('queued', 'running', 'done', 'failed', 'cancelled')", name="status_known"),
    sa.Index(
        "job_queue_one_per_slot",
        "submitter",
        "slot",
        unique=True,
        postgresql_where=sa.text("status IN ('queued', 'running')"),
    ),
    _is_plain("options"),
    comment="Internal: the jobs, which the view xmatch.jobs shows",
    info={"since": "0007"},
)

job_inputs = sa.Table(
    "job_inputs",
    metadata,
    commented(
        "job_id", sa.BigInteger, "The job", sa.ForeignKey("job_queue.job_id", ondelete="CASCADE"), primary_key=True
    ),
    commented("side", sa.Text, "left or right", primary_key=True),
    commented("columns", JSONB, "Name, type and comment of each column, and whether it is the primary key"),
    commented("content", sa.LargeBinary, "The rows, as CSV in UTF-8"),
    _is_plain("columns"),
    comment="Internal: the copies of the tables that unfinished jobs were given",
    info={"since": "0007"},
)

job_limits = sa.Table(
    "job_limits",
    metadata,
    commented("max_waiting", sa.Integer, "Jobs that one user may have queued or running [count]"),
    commented("max_rows", sa.BigInteger, "Rows of a table that is not a catalogue [count]"),
    commented("max_bytes", sa.BigInteger, "Size of such a table, as text [byte]"),
    commented("max_pairs", sa.BigInteger, "Candidate pairs of one job [count]"),
    commented("max_seconds", sa.Double, "How long one job may run [s]"),
    commented("keep_days", sa.Integer, "How long a finished job stays listed. Its run stays for good [d]"),
    sa.Index("job_limits_one_row", sa.text("(true)"), unique=True),
    comment="The limits on the jobs of xmatch.match, which the database's owner may update",
    info={"since": "0007"},
)

uploads = sa.Table(
    "uploads",
    metadata,
    commented(
        "job_id", sa.BigInteger, "The job", sa.ForeignKey("job_queue.job_id", ondelete="CASCADE"), primary_key=True
    ),
    commented("digest", sa.LargeBinary, "SHA-256 of the id that its sender was given"),
    commented("client", sa.Text, "The address of its sender, until the job ends", nullable=True),
    commented("content", sa.LargeBinary, "The file, until the job ends", nullable=True),
    commented("result", sa.LargeBinary, "The matched table, as an Arrow stream", nullable=True),
    commented("report", sa.LargeBinary, "The report, as HTML", nullable=True),
    commented("summary", sa.Text, "Counts, the verdict and the first rows, as JSON", nullable=True),
    commented("expires_at", TIME, "When it is deleted, with its job"),
    sa.Index("uploads_by_digest", "digest", unique=True),
    comment="Internal: the tables that visitors of the service uploaded, and their results",
    info={"since": "0007"},
)
