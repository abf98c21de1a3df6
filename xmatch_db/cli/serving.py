"""The commands for downstream services."""

import json
from datetime import UTC
from typing import Annotated, Any

import typer

from xmatch_db import web
from xmatch_db.cli.shell import DbOption, Shell, command, new_app
from xmatch_db.core.summaries import printable, records
from xmatch_db.web.options import Address, Limits

Kind = Annotated[str, typer.Argument(metavar="reader|writer")]
User = Annotated[str, typer.Argument(metavar="USER", help="A user of the PostgreSQL server.")]


@command(Address, Limits)
def serve(shell: Shell, **options: Any) -> None:
    """Serve a page, IVOA Simple Cone Search and a JSON API, all read-only."""
    web.serve(shell.db, on_ready=lambda url: shell.report({"url": url}, f"Serving on {url}"), **options)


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


@command()
def roles_create(
    shell: Shell,
    prefix: Annotated[str | None, typer.Option("--prefix", metavar="NAME", help="In place of xmatch.")] = None,
) -> None:
    """Set up the roles xmatch_reader and xmatch_writer. They cover later tables too."""
    _report_roles(shell, shell.db.roles_create(prefix))


@command()
def roles_list(shell: Shell) -> None:
    """Print the roles and their members."""
    _report_roles(shell, shell.db.roles_list())


@command()
def roles_grant(shell: Shell, kind: Kind, user: User) -> None:
    """Make a user a reader or a writer."""
    _report_roles(shell, shell.db.roles_grant(kind, user))


@command()
def roles_revoke(shell: Shell, kind: Kind, user: User) -> None:
    """Take a role from a user."""
    _report_roles(shell, shell.db.roles_revoke(kind, user))


def _report_roles(shell: Shell, roles: list[dict[str, Any]]) -> None:
    shell.report(roles, records(roles) or "There are no roles yet: see `xmatch-db roles create`.")


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(feed)
    roles = new_app(help="Let other users read or write this database.")

    @roles.callback()
    def _before_the_verb(context: typer.Context, db: DbOption = None) -> None:
        context.obj = db or context.obj

    for name, verb in (
        ("create", roles_create),
        ("list", roles_list),
        ("grant", roles_grant),
        ("revoke", roles_revoke),
    ):
        roles.command(name)(verb)
    app.add_typer(roles, name="roles")
