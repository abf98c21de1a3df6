"""The verbs for the matches that users start from SQL: running them, listing them and cancelling them."""

from typing import Any

from xmatch_db.api.session import Session
from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import Notes, logger
from xmatch_db.core.options import checks_keywords, number
from xmatch_db.store import jobs, migrate
from xmatch_db.store.server import Server, domain_errors


@checks_keywords
def worker(
    self: Session,
    *,
    until_idle: bool = False,
    workers: int | str | None = None,
    scheduler: str | None = None,
    run_as: str | None = None,
) -> dict[str, int]:
    """Run the matches that users queue with the SQL function `xmatch.match`, one at a time, until interrupted.

    Any number of workers may run. Each must connect as the user who set the database up, or as a superuser. A job does
    not get those rights.

    Args:
        until_idle: Return once no job is waiting.
        workers: The number of processes for each job's tiles, as in `Database.match`.
        scheduler: The address of a Dask scheduler, whose workers then do each job's tiles.
        run_as: The URL of a login that is a writer and nothing more, for the jobs to use. By default the worker makes
            a login for each job.

    Returns:
        How many jobs were `done`, `failed` and `cancelled`.

    Example:
        db.sql("SELECT xmatch.match('xray', 'optical', 'nearest', options => $1)", '{"radius": 2}')
        print(db.worker(until_idle=True))
    """
    from xmatch_db.queue.worker import work

    login = None if run_as is None else Server(run_as or "-", "--run-as")
    if login and login.embedded:
        raise UsageError("--run-as takes a URL, such as postgresql://USER@HOST/DATABASE.")
    if workers is not None and scheduler is not None:
        raise UsageError("--workers starts local processes, and --scheduler uses a cluster's: give only one.")
    options = {"workers": None if workers is None else number("--workers", workers, int), "scheduler": scheduler}
    if scheduler is not None:
        from xmatch_db.matching.pipeline.cluster import dask_workers

        with dask_workers(scheduler, Notes()):  # a wrong address should stop the worker, and not fail every job
            pass
    with domain_errors():  # and not `_job`, whose session is not guarded against users' functions
        return work(
            self._server,
            until_idle=until_idle,
            on_ready=lambda: logger.info(f"Taking jobs from {self._server.url}."),
            run_as=login,
            worker_options=options,
        )


@checks_keywords
def jobs_list(self: Session) -> list[dict[str, Any]]:
    """List your jobs, oldest first. The user who set the database up sees everyone's.

    Returns:
        The rows of the view `xmatch.jobs`, each a dict.

    Example:
        print([job["status"] for job in db.jobs_list()])
    """
    with self._job(), self._server.connect() as connection:
        migrate.require(connection, jobs.REVISION, "The queue of jobs")
        return jobs.listed(connection)


@checks_keywords
def jobs_cancel(self: Session, job_id: int | str) -> bool:
    """Cancel a job of yours, whether it is queued or running. It then publishes nothing.

    Args:
        job_id: The number that `xmatch.match` returned.

    Returns:
        True, or False if the job had already ended.

    Example:
        db.jobs_cancel(db.jobs_list()[-1]["job_id"])
    """
    wanted = number("A job's id", job_id, int, high=2**53)
    with self._job(), self._server.connect() as connection:
        migrate.require(connection, jobs.REVISION, "The queue of jobs")
        return jobs.cancel(connection, wanted)
