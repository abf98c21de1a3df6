"""The state of the server and its schema."""

from contextlib import suppress
from typing import Any

import psycopg

from xmatch_db.core.errors import UsageError, XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.store import ids, indexes, migrate, registry
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, Server, connect, domain_errors, one_row
from xmatch_db.store.transaction import transaction


def status(server: Server) -> dict[str, Any]:
    """The server's URL and whether it runs, and if so its version, size, schema revision and extensions.

    Starts no server and changes nothing.
    """
    found: dict[str, Any] = {"url": server.url, "embedded": bool(server.embedded)}
    if not server.embedded:
        with server.connect() as connection:
            return found | _described(connection)
    found |= {"folder": str(server.embedded.folder), "programs": str(server.embedded.programs())}
    if server.embedded.is_running():
        # Not Server.connect, which would start again a server that has just gone down.
        with suppress(psycopg.OperationalError), connect(server.conninfo) as connection:
            return found | _described(connection)
    return found | {"running": False}


def _described(connection: Connection) -> dict[str, Any]:
    version, size_bytes = one_row(connection, query("server", "status"))
    return {
        "running": True,
        "postgres_version": version,
        "size_bytes": size_bytes,
        "schema": migrate.revision(connection),
        "latest_schema": migrate.known_revisions()[-1],
        "extensions": {name: have or "available" for name, have in indexes.extensions(connection).items()},
    }


def upgrade(server: Server, notes: Notes) -> tuple[str | None, str]:
    """Migrate the schema, and return its revisions before and after.

    Then make the `best` views that the migration passed over, such as for a method from outside, and give
    attached tables their keys.
    """
    from xmatch_db.matching.best import BEST, with_best_view

    revisions = migrate.upgrade(server)
    with transaction(server) as tx:
        lacking = [run.name for run in registry.runs(tx) if run.status == "done" and BEST not in run.tables]
    for name in lacking:
        try:
            with domain_errors(), transaction(server) as tx:
                tx.lock(write=[name], on_wait=notes.note)
                run = with_best_view(tx, registry.get_done_run(tx, name), notes)
                if BEST in run.tables:
                    registry.update_run(tx, run)
        except XmatchError as error:
            notes.warn(f"Run {name} has no view results.{name}_{BEST}. {error}")
    _add_keys(server, notes)
    return revisions


def _add_keys(server: Server, notes: Notes) -> None:
    with transaction(server) as tx:
        attached = [each for each in registry.catalogs(tx) if each.kind == "attached"]
    for name in (each.name for each in attached if "key_type" not in each.reading):
        try:
            with domain_errors(), transaction(server) as tx:
                tx.lock(write=[name], on_wait=notes.note)
                catalog = registry.get_catalog(tx, name)
                if catalog.kind == "attached" and (keyed := ids.with_key(tx.pg, catalog)) != catalog:
                    registry.update_catalog(tx, keyed)
        except XmatchError as error:
            notes.warn(f"Finding a source of {name} by its id scans the table, until `attach --replace`. {error}")


def stop(server: Server) -> bool:
    """Stop an embedded server, and say whether it was running. Any other server raises UsageError."""
    if not server.embedded:
        raise UsageError(f"{server.url} is not an embedded server, so xmatch-db will not stop it. Ask whoever runs it.")
    return server.embedded.stop()
