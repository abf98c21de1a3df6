"""The `xmatch-db` command."""

import copy
import sys
from typing import Annotated

import typer

from xmatch_db.cli import admin, catalogs, csc_xmatch, fetching, jobs, masters, matching, results, serving
from xmatch_db.cli.shell import DbOption, JsonOption, as_whole_process, new_app, run_app
from xmatch_db.core.version import __version__

app = new_app(
    help="Cross-match sky catalogues inside PostgreSQL. Start with `xmatch-db crossmatch LEFT RIGHT -o FILE`."
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"xmatch-db {__version__}")
        raise typer.Exit


@app.callback()
def _before_the_verb(
    context: typer.Context,
    db: DbOption = None,
    as_json: JsonOption = False,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    context.obj = db


# --help lists the commands in this order, and then the groups.
app.command()(matching.crossmatch)
app.command()(matching.group)
app.command()(results.demo)
app.command()(catalogs.simulate)
app.command()(catalogs.ingest)
app.command()(fetching.fetch)
app.command()(catalogs.index)
app.command()(matching.match)
app.command()(matching.update)
app.command(context_settings={"ignore_unknown_options": True})(results.explain)  # an id may begin with a minus
app.command()(catalogs.attach)
app.command()(catalogs.refresh)
app.command()(catalogs.lookup)
app.command()(results.export)
app.command()(results.report)
app.command()(masters.merge)
app.command()(masters.withdraw)
app.command()(masters.release)
app.command()(masters.history)
app.command("list")(results.list_all)
app.command()(results.show)
app.command()(admin.drop)
app.command()(results.sql)
app.command(context_settings={"ignore_unknown_options": True})(results.psql)  # unknown options are for psql
app.command()(serving.serve)
app.command()(jobs.worker)
app.command()(admin.feed)
app.command("csc-xmatch")(csc_xmatch.csc_xmatch)
app.add_typer(masters.review_app, name="review")
app.add_typer(jobs.jobs_app, name="jobs")
app.add_typer(admin.roles_app, name="roles")
app.add_typer(admin.db_app, name="db")


def _narrowed(first_argument: str) -> typer.Typer:
    """Cut `app` down to what this argument needs, since building every command's options takes 15 ms."""
    narrow = copy.copy(app)
    commands = {each.name or each.callback.__name__: each for each in app.registered_commands if each.callback}
    if first_argument in commands:
        narrow.registered_commands, narrow.registered_groups = [commands[first_argument]], []
    elif first_argument in ("--help", "-h"):
        narrow.registered_commands = []
        for name, each in commands.items():
            narrow.command(name, help=each.callback.__doc__)(lambda: None)
    return narrow


def main() -> None:
    """Run `xmatch-db` with the process's arguments."""
    first = 3 if sys.argv[1:2] == ["--db"] else 1
    run_app(_narrowed("".join(sys.argv[first : first + 1])), "xmatch-db")


def script() -> None:
    """Run `main` in a process that does nothing else."""
    as_whole_process(main)
