"""The commands for the matches that users start from SQL."""

from datetime import UTC
from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import DbOption, Shell, command, new_app
from xmatch_db.core.summaries import records

jobs_app = new_app(help="List or cancel the matches that were started from SQL.")


@command()
def worker(
    shell: Shell,
    until_idle: Annotated[bool, typer.Option("--until-idle", help="Stop once no job is waiting.")] = False,
    workers: Annotated[str | None, typer.Option("--workers", metavar="N", help="Processes for a job's tiles.")] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Have this Dask scheduler run the tiles.")
    ] = None,
    run_as: Annotated[
        str | None,
        typer.Option(
            "--run-as", metavar="URL", help="A writer's login for the jobs. By default each job gets its own."
        ),
    ] = None,
) -> None:
    """Run the matches that users start from SQL with xmatch.match."""
    try:
        ended = shell.db.worker(until_idle=until_idle, workers=workers, scheduler=scheduler, run_as=run_as)
    except KeyboardInterrupt:
        raise typer.Exit(130) from None
    shell.report(ended, "No job is waiting: {done} done, {failed} failed, {cancelled} cancelled.".format(**ended))


@jobs_app.callback()
def _before_the_verb(context: typer.Context, db: DbOption = None) -> None:
    context.obj = db or context.obj


@jobs_app.command("list")
@command()
def jobs_list(shell: Shell) -> None:
    """Print your jobs, with their progress or their errors."""
    found = shell.db.jobs_list()
    shell.report(found, records(list(map(_brief, found))) or "You have no jobs. In SQL, xmatch.match starts one.")


def _brief(job: dict[str, Any]) -> dict[str, Any]:
    progress = job["progress"]
    if job["progress_total"]:
        progress += f": {job['progress_done']:,} of {job['progress_total']:,}"
    return {
        "job": str(job["job_id"]),
        "status": job["status"],
        "submitter": job["submitter"],
        "submitted (UTC)": f"{job['submitted_at'].astimezone(UTC):%Y-%m-%d %H:%M}",
        "left": job["left_name"],
        "right": job["right_name"],
        "run": job["run"],
        "progress or error": progress or job["error"],
    }


@jobs_app.command("cancel")
@command()
def jobs_cancel(shell: Shell, job_id: Annotated[str, typer.Argument(metavar="JOB_ID")]) -> None:
    """Cancel a job that is queued or running."""
    cancelled = shell.db.jobs_cancel(job_id)
    shell.report({"cancelled": cancelled}, f"Cancelled job {job_id}." if cancelled else f"Job {job_id} had ended.")
