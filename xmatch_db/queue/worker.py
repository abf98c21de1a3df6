"""The worker: it claims one job at a time, has a child process do it, and records how it goes."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import replace
from typing import Any

import psycopg

from xmatch_db.core.errors import DatabaseError, XmatchError
from xmatch_db.core.notes import logger
from xmatch_db.queue.kinds import module_for
from xmatch_db.queue.process import JobProcess
from xmatch_db.store import jobs, migrate
from xmatch_db.store.job_logins import Guarded, LoginRefusedError, Logins
from xmatch_db.store.jobs import Job
from xmatch_db.store.server import Connection, Server, domain_errors

MAX_ATTEMPTS = 3
_LOOK_SECONDS = 0.25  # between looks at whether to stop, and between reports of a job's progress
_SEARCH_SECONDS = 3.0  # between searches for a dead worker's job, of which no notification tells
_RECONNECT_SECONDS = 3.0
_PRUNE_SECONDS = 3600.0

_DIED = (
    f"The job was started {MAX_ATTEMPTS} times, and each time its process or its worker died, perhaps for lack of "
    "memory. Ask for less at a time, or tell whoever runs the worker."
)
_CRASHED = "The job met an internal error, which the worker's log describes. Please report it."


def work(
    server: Server,
    *,
    kind: str = "match",
    stop: threading.Event | None = None,
    until_idle: bool = False,
    on_ready: Callable[[], None] | None = None,
    run_as: Server | None = None,
    worker_options: dict[str, Any] | None = None,
) -> dict[str, int]:
    """Run jobs until told to stop or interrupted, and return how many ended with each status.

    A job under way at that moment is queued again. If the connection is lost, the worker waits for the server.

    Args:
        server: Whose queue to serve.
        kind: The kind of job to take. Of any but `match`, it takes only those that its own login submitted.
        stop: An event that another thread may set.
        until_idle: Also return when no job is waiting.
        on_ready: Called once the worker is there to take jobs.
        run_as: The login for jobs of the kind `match`, in place of one made for each.
        worker_options: The `workers` or the `scheduler` that each match uses.
    """
    server, stop, has_begun = Guarded(server), stop or threading.Event(), False
    ended: Counter[str] = Counter()
    while not stop.is_set():
        session = None
        try:
            with domain_errors():
                migrate.ensure_current(server)
                with closing(session := server.connect()):
                    try:
                        worker = _Worker(server, session, kind, stop, run_as, worker_options or {})
                        if on_ready and not has_begun:
                            on_ready()
                        has_begun = True
                        worker.serve(ended, until_idle=until_idle)
                        break
                    finally:
                        is_lost = session.broken
        except DatabaseError as error:
            may_pass = not session or is_lost or (isinstance(error, LoginRefusedError) and not until_idle)
            # Connecting again would start an embedded server that its user has just stopped.
            if not has_begun or server.embedded or not may_pass:
                raise
            logger.warning(f"{error} The worker tries again in {_RECONNECT_SECONDS:g} s.")
            stop.wait(_RECONNECT_SECONDS)
    return {status: ended[status] for status in ("done", "failed", "cancelled")}


class _Worker:
    """A worker's one session, and what it does there. The session never reads a catalogue: see `store.job_logins`."""

    def __init__(
        self,
        server: Server,
        session: Connection,
        kind: str,
        stop: threading.Event,
        run_as: Server | None,
        options: dict[str, Any],
    ) -> None:
        self._server, self._session, self._kind, self._stop, self._options = server, session, kind, stop, options
        self._process = JobProcess()
        migrate.require(session, jobs.REVISION, "A worker")
        self._logins = Logins(server, session, run_as) if kind == "match" else None
        if self._logins:
            self._logins.check()
        jobs.enlist(session, kind)

    def serve(self, ended: Counter[str], *, until_idle: bool) -> None:
        """Take jobs, and count how each ends in `ended`."""
        next_pruning = 0.0
        try:
            while not self._stop.is_set():
                with suppress(psycopg.errors.LockNotAvailable):  # a job that is still ours is claimed again
                    if self._logins and time.monotonic() > next_pruning:
                        next_pruning = time.monotonic() + _PRUNE_SECONDS
                        jobs.prune(self._session)
                    jobs.wait(self._session, 0)  # what was announced so far, the claim will see
                    if job := jobs.claim(self._session, self._kind):
                        ended[self._see_through(job)] += 1
                    elif until_idle:
                        return
                    else:
                        self._idle()
        finally:
            self._process.kill()

    def _idle(self) -> None:
        until = time.monotonic() + _SEARCH_SECONDS
        while time.monotonic() < until and not self._stop.is_set() and not jobs.wait(self._session, _LOOK_SECONDS):
            pass

    def _see_through(self, job: Job) -> str:
        """Run a claimed job if it is due, clear up unless it succeeds, and return its status."""
        is_due = job.status == "running" and job.attempts <= MAX_ATTEMPTS
        error = None if is_due else _DIED  # which a job that has ended already does not take
        conninfo, setback = None, None
        with ExitStack() as stack:
            try:
                conninfo = stack.enter_context(
                    self._logins.for_job(job.submitter, only_to_tidy=not is_due)
                    if self._logins
                    else nullcontext(self._server.conninfo)
                )
                if is_due:
                    logger.info(f"Job {job.job_id} of {job.submitter}: {job.left_name} with {job.right_name}.")
                    error = self._attempt(job, conninfo)
            except (KeyboardInterrupt, LoginRefusedError) as no_fault_of_the_job:
                setback = no_fault_of_the_job
            except XmatchError as refusal:
                error = str(refusal)
            was_tried = is_due and not (error is None and (setback or self._stop.is_set()))
            if status := jobs.end_attempt(self._session, job, error, counts=was_tried or job.status != "running"):
                if conninfo:
                    self._tidy(job, conninfo)
                jobs.release(self._session, job)
        status = status or jobs.report(self._session, job, (None, None, None)) or "gone"
        logger.info(f"Job {job.job_id}: {status}." + (f" {error}" if status == "failed" else ""))
        if setback:
            raise setback
        return status

    def _attempt(self, job: Job, conninfo: str) -> str | None:
        """Have the job done, and return any error that is to fail it. Nothing works on the job afterwards."""
        deadline, next_report, is_idle = time.monotonic() + job.max_seconds, 0.0, False
        step: jobs.Step = (None, None, None)
        try:
            copies = jobs.copies(self._session, job)
            self._process.start(conninfo, replace(job, copies=copies, worker_options=self._options))
            while not self._stop.is_set():
                match self._process.heard(_LOOK_SECONDS):
                    case "step", (label, done, total):
                        step = (_storable(label), int(done), None if total is None else int(total))
                    case "done" | "refused" as outcome, error:
                        is_idle = True
                        return _storable(error) if outcome == "refused" else None
                    case "crashed", traceback:
                        for line in [f"Job {job.job_id} met an internal error.", *traceback.splitlines()]:
                            logger.warning(line)
                        return _CRASHED
                    case "died", _:
                        return None
                if (now := time.monotonic()) > deadline:
                    return f"The job ran for longer than its limit of {job.max_seconds:g} s. Ask for less at a time."
                if now > next_report:
                    next_report = now + _LOOK_SECONDS
                    if jobs.report(self._session, job, step) not in ("running", "done"):
                        return None
            return None
        finally:
            if not is_idle:
                self._process.kill()

    def _tidy(self, job: Job, conninfo: str) -> None:
        if tidy := getattr(module_for(job.kind), "tidy", None):
            try:
                with domain_errors():
                    tidy(Server(conninfo).acting_for(job.submitter), job)
            except Exception as error:  # whatever a writer has done to the registry, the worker goes on
                logger.warning(
                    f"Job {job.job_id} may have left something behind, which `xmatch-db list` shows. {error}"
                )


def _storable(text: str) -> str:
    """Text that PostgreSQL can hold, though it may quote a user's file."""
    return text[:4000].replace("\0", "").encode(errors="replace").decode()
