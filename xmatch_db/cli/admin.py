"""The commands that look after the database: removal, the change feed, the server and roles."""

import json
from datetime import UTC
from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import DbOption, Name, Shell, command, new_app
from xmatch_db.core.notes import plural
from xmatch_db.core.summaries import printable, records, sections

db_app = new_app(help="Look after the database server.")
roles_app = new_app(help="Let other users read or write this database.")

Kind = Annotated[str, typer.Argument(metavar="reader|writer")]
User = Annotated[str, typer.Argument(metavar="USER", help="A user of the PostgreSQL server.")]
_CHECKED = {"catalogs": "catalogue", "master_lists": "master list", "runs": "run"}


@command()
def drop(
    shell: Shell,
    name: Name,
    force: Annotated[bool, typer.Option("--force", help="Drop a master list even if it has a release.")] = False,
) -> None:
    """Remove a catalogue, master list or run."""
    shell.db.drop(name, force=force)
    shell.report({"dropped": name}, f"Dropped {name}.")


@command()
def feed(
    shell: Shell,
    after: Annotated[str, typer.Option("--after", metavar="POSITION", help="The last position that you saw.")] = "0",
    limit: Annotated[str | None, typer.Option("--limit", metavar="N", help="Stop after this many events.")] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Wait for more events.")] = False,
) -> None:
    """Print the change feed, an event a line."""
    try:
        for event in shell.db.feed(after, limit=limit, follow=follow):
            event["committed_at"] = event["committed_at"].astimezone(UTC).isoformat(timespec="seconds")
            shell.print(json.dumps(event) if shell.as_json else _line(event))
    except KeyboardInterrupt:
        raise typer.Exit(130) from None


def _line(event: dict[str, Any]) -> str:
    parts = [event[key] for key in ("position", "committed_at", "event", "name", "master_id") if event[key] is not None]
    if event["details"]:
        parts.append(json.dumps(event["details"], ensure_ascii=False))
    return printable("  ".join(map(str, parts)))


@db_app.callback()
@roles_app.callback()
def _before_the_verb(context: typer.Context, db: DbOption = None) -> None:
    # Lets --db stand between the group and its command, as in `xmatch-db db --db URL status`.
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


@roles_app.command("create")
@command()
def roles_create(
    shell: Shell,
    prefix: Annotated[str | None, typer.Option("--prefix", metavar="NAME", help="In place of xmatch.")] = None,
) -> None:
    """Set up the roles xmatch_reader and xmatch_writer. They cover later tables too."""
    _report_roles(shell, shell.db.roles_create(prefix))


@roles_app.command("list")
@command()
def roles_list(shell: Shell) -> None:
    """Print the roles and their members."""
    _report_roles(shell, shell.db.roles_list())


@roles_app.command("grant")
@command()
def roles_grant(shell: Shell, kind: Kind, user: User) -> None:
    """Make a user a reader or a writer."""
    _report_roles(shell, shell.db.roles_grant(kind, user))


@roles_app.command("revoke")
@command()
def roles_revoke(shell: Shell, kind: Kind, user: User) -> None:
    """Take a role from a user."""
    _report_roles(shell, shell.db.roles_revoke(kind, user))


def _report_roles(shell: Shell, roles: list[dict[str, Any]]) -> None:
    shell.report(roles, records(roles) or "There are no roles yet: see `xmatch-db roles create`.")
