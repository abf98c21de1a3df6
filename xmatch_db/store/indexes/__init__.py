"""The kinds of cone index, and which of them a server can build."""

import psycopg
from psycopg import sql

from xmatch_db.core.errors import DatabaseError
from xmatch_db.store.bundled import query
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.indexes.pgsphere import PgSphere
from xmatch_db.store.indexes.q3c import Q3c
from xmatch_db.store.indexes.zones import Zones
from xmatch_db.store.server import Connection, scalar, set_up_session

INDEXES: dict[str, ConeIndex] = {index.kind: index for index in (Q3c(), PgSphere(), Zones())}  # best first, for `auto`


def extensions(connection: Connection) -> dict[str, str | None]:
    """Which of q3c and pg_sphere the server offers, each with its version in this database, or else None."""
    return dict(connection.execute(query("server", "extensions")).fetchall())


def _obstacle(connection: Connection, index: ConeIndex) -> str | None:
    """Why this index cannot be built, or None if it can. Creates its extension if that is all that is missing."""
    found = extensions(connection)
    if index.extension is None or found.get(index.extension):
        return None
    if index.extension not in found:
        return f"This server has no {index.extension} extension. Use the zones index, or a server that has it."
    try:
        with connection.transaction():
            connection.execute(sql.SQL("CREATE EXTENSION IF NOT EXISTS {}").format(sql.Identifier(index.extension)))
    except psycopg.errors.UniqueViolation:
        pass  # another session has just created it
    except psycopg.errors.InsufficientPrivilege:
        return f"Ask a superuser to run `CREATE EXTENSION {index.extension}` in this database, or use the zones index."
    except psycopg.errors.InvalidSchemaName:
        return (
            f"The search_path names no schema to put {index.extension} in. Ask a superuser to run "
            f"`CREATE EXTENSION {index.extension} SCHEMA public` in this database, or use the zones index."
        )
    except psycopg.ProgrammingError as error:
        return (
            f"The server's {index.extension} cannot be installed ({error.diag.message_primary}). "
            "docs/how-to/database.md has the known causes; the zones index needs no extension."
        )
    set_up_session(connection)
    return None


def prepare(connection: Connection, kind: str) -> ConeIndex:
    """The index of this kind, or for `auto` the one that the server's settings name, or else the first it can build.

    Creates the index's extension if need be, and raises DatabaseError if it cannot.
    """
    if kind == "auto" and (default := scalar(connection, query("server", "default_index"))) in INDEXES:
        kind = default
    if kind == "auto":
        return next(index for index in INDEXES.values() if not _obstacle(connection, index))
    if obstacle := _obstacle(connection, INDEXES[kind]):
        raise DatabaseError(f"Cannot build a {kind} index. {obstacle}")
    return INDEXES[kind]
