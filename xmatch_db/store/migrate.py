"""Setting up an empty database, and upgrading an old one."""

import re
from pathlib import Path

from xmatch_db.core.errors import DatabaseError
from xmatch_db.core.notes import Notes, logger
from xmatch_db.store.bundled import MIGRATIONS_FOLDER, SQL_FOLDER, query
from xmatch_db.store.locks import patiently
from xmatch_db.store.server import Connection, Server, domain_errors, scalar
from xmatch_db.store.transaction import Transaction, transaction

_LAST_OPTIONAL_REVISION = "0008"  # up to here migrations only add, and all that worked before them works without them
_SINCE = re.compile(r"^-- since: (\d+)$", re.MULTILINE)  # in a file of functions that needs a later schema than 0001


def known_revisions() -> list[str]:
    """The schema revisions that this version ships, oldest first.

    They are read from the file names, so that a database that is up to date never imports Alembic.
    """
    return sorted(path.name.split("_")[0] for path in (MIGRATIONS_FOLDER / "versions").glob("[0-9]*.py"))


def revision(connection: Connection) -> str | None:
    """The database's schema revision, or None if it has not been set up."""
    if not scalar(connection, query("server", "has_schema")):
        return None
    found = connection.execute(query("server", "schema_revision")).fetchone()
    return found[0] if found else None


def reached(connection: Connection, wanted: str) -> bool:
    """Whether the database has the schema revision `wanted`, or a later one."""
    return (revision(connection) or "") >= wanted


def require(connection: Connection, wanted: str, feature: str) -> None:
    """Raise DatabaseError unless the database has reached the revision that `feature` needs."""
    if not reached(connection, wanted):
        raise DatabaseError(
            f"{feature} needs a newer schema than this database's {revision(connection)}. "
            "Back it up, then run `xmatch-db db upgrade`."
        )


def _refuse_newer(found: str | None) -> None:
    if found is not None and found not in known_revisions():
        raise DatabaseError(f"This database has schema {found}, from a newer xmatch-db. Upgrade xmatch-db to use it.")


def ensure_current(server: Server) -> None:
    """Set up an empty database. Raise DatabaseError for a schema that we cannot use, or a transaction pooler.

    An embedded database takes optional migrations at once. A shared one is used without them until its owner upgrades
    it, since that shuts out everyone who still runs the older release.
    """
    with server.connect() as connection:
        server.refuse_transaction_pooler(connection)
        found = revision(connection)
    _refuse_newer(found)
    pending = [each for each in known_revisions() if each > (found or "")]
    if found is not None and pending and pending[-1] > _LAST_OPTIONAL_REVISION:
        raise DatabaseError(f"This database has the older schema {found}. Back it up, then run `xmatch-db db upgrade`.")
    if found is None:
        upgrade(server, unless_current=True)
    elif pending and server.embedded:
        try:
            with domain_errors():
                upgrade(server, unless_current=True)
        except DatabaseError as error:  # on a full disk, say, reading and dropping must still work
            logger.warning(f"This database stays at schema {found} until `xmatch-db db upgrade` succeeds. {error}")


def upgrade(server: Server, *, unless_current: bool = False) -> tuple[str | None, str]:
    """Migrate and re-apply the SQL functions, all or nothing. Returns the revisions before and after.

    With `unless_current` it does nothing if another command has just migrated: that one is at work by now, and renewing
    the triggers under it could deadlock.
    """
    with transaction(server) as tx:
        tx.lock(write=[""], on_wait=logger.info)
        before = revision(tx.pg)
        _refuse_newer(before)
        if unless_current and before == known_revisions()[-1]:
            return before, before
        for schema in ("xmatch", "catalogs", "results"):
            # IF NOT EXISTS would still need the right to create, which an archive may withhold.
            if scalar(tx.pg, "SELECT to_regnamespace($1) IS NULL", schema):
                tx.pg.execute(f"CREATE SCHEMA {schema}")
        patiently(tx.pg, lambda: _migrate(tx.pg))
    return before, known_revisions()[-1]


def _migrate(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    from xmatch_db.store import grants

    config = Config(attributes={"connection": Transaction(connection).core})
    config.set_main_option("script_location", str(MIGRATIONS_FOLDER).replace("%", "%%"))
    command.upgrade(config, "head")
    apply_functions(connection)
    grants.after_upgrade(connection, Notes())


def apply_functions(connection: Connection) -> None:
    """Create or replace the functions, views and triggers of sql/functions/."""
    for path in function_files(connection):
        connection.execute(path.read_bytes())


def function_files(connection: Connection) -> list[Path]:
    """The files of sql/functions/ that belong to this database's schema revision, in order."""
    found, paths = revision(connection) or "", sorted((SQL_FOLDER / "functions").glob("*.sql"))
    return [path for path in paths if max(_SINCE.findall(path.read_text("utf-8")), default="") <= found]
