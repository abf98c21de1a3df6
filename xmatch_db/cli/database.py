"""The commands that talk to the server itself."""

import re
from typing import Annotated

import typer

from xmatch_db.cli.shell import DbOption, Shell, command, new_app
from xmatch_db.core.errors import DatabaseError
from xmatch_db.core.notes import plural
from xmatch_db.core.options import choice
from xmatch_db.core.summaries import printable, sections

db_app = new_app(help="Look after the database server.")

_CHECKED = {"catalogs": "catalogue", "master_lists": "master list", "runs": "run"}


@command()
def sql(
    shell: Shell,
    query: Annotated[str, typer.Argument(metavar="QUERY")],
    format: Annotated[str, typer.Option("--format", metavar="table|csv|json")] = "table",
) -> None:
    """Run SQL, and print its rows."""
    format = choice("--format", "json" if shell.as_json else format, ("table", "csv", "json"))
    try:
        shell.print(shell.db._sql_text(query, format))
    except DatabaseError as error:
        if not re.search(r'relation "[^"]+" does not exist', str(error)):
            raise
        raise DatabaseError(
            f"{error} A catalogue is catalogs.NAME, and `xmatch-db show RUN` names a run's tables."
        ) from error


@command()
def psql(
    shell: Shell, arguments: Annotated[list[str] | None, typer.Argument(metavar="[PSQL ARGUMENTS]")] = None
) -> None:
    """Open psql on the database."""
    raise typer.Exit(shell.db.psql(arguments or []))


@db_app.callback()
def _before_the_verb(context: typer.Context, db: DbOption = None) -> None:
    context.obj = db or context.obj


@db_app.command()
@command()
def url(shell: Shell) -> None:
    """Print a URL for other programs, without any password."""
    found = shell.db.url()
    shell.report({"url": found}, found)


@db_app.command()
@command()
def status(shell: Shell) -> None:
    """Say whether the server runs, and what it has."""
    found = shell.db.status()
    shell.report(found, sections(found, indent=""))


@db_app.command()
@command()
def stop(shell: Shell) -> None:
    """Stop the embedded server. The next command starts it again."""
    stopped = shell.db.stop()
    shell.report({"stopped": stopped}, "Stopped the server." if stopped else "The server was not running.")


@db_app.command()
@command()
def upgrade(shell: Shell) -> None:
    """Bring the schema up to date, all or nothing."""
    before, after = shell.db.upgrade()
    text = (
        f"The schema is up to date, at {after}." if before in (None, after) else f"Upgraded from {before} to {after}."
    )
    shell.report({"before": before, "after": after}, text)


@db_app.command()
@command()
def check(shell: Shell) -> None:
    """Look for damage to the registry, tables, indexes and master lists. Exits with 1 if there is any."""
    summary = shell.db.check()
    findings = summary["findings"]
    lines = [printable("{name}: {problem}. {remedy}".format(**each)) for each in findings]
    checked = ", ".join(plural(summary[key], noun) for key, noun in _CHECKED.items())
    shell.report(summary, [*lines, f"Checked {checked}: {plural(len(findings), 'problem')}."])
    if findings:
        raise typer.Exit(1)
