"""The rights of the reader and writer roles on our schemas, and on what we keep in the schema xmatch.

An archive may have had a schema of any of our names before we came. The roles get no right on what it keeps there.
"""

import importlib
import pkgutil
import re
from pathlib import Path

import psycopg
from psycopg import sql

from xmatch_db.core.errors import DatabaseError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.store.bundled import SQL_FOLDER, query
from xmatch_db.store.schema import metadata
from xmatch_db.store.server import Connection, one_row, scalar

_Parts = dict[str, sql.SQL]  # the quoted names of the reader, the writer, the owner and the database


def open_database(connection: Connection, notes: Notes) -> None:
    """Give the recorded roles all their rights, but for those on the tables of catalogues and runs."""
    parts = _parts(connection)
    assert parts is not None
    if public := scalar(connection, query("roles", "open_to_all"), parts["reader"].as_string()):
        notes.warn(
            f"Both roles can now enter the schemas, and so use what was granted to PUBLIC there: {some_of(public)}. "
            "`REVOKE ALL ON ... FROM PUBLIC` ends that."
        )
    connection.execute(query("roles", "open_schemas", **parts))
    _refuse_closed_schemas(connection, parts)
    if not scalar(connection, query("results", "has_marks")):  # the server awaits its upgrade
        connection.execute((SQL_FOLDER / "functions" / "ownership.sql").read_bytes())
    _renew(connection, parts, notes, only_new=False)


def after_upgrade(connection: Connection, notes: Notes) -> None:
    """Open to any roles what an upgrade has added, and take back what an earlier release gave them beyond their due."""
    _give_to_owner(connection)
    if parts := _parts(connection):
        _renew(connection, parts, notes, only_new=True)


def _give_to_owner(connection: Connection) -> None:
    """What a superuser's upgrade adds must be the owner's, who could otherwise neither use it fully nor upgrade it."""
    if made := connection.execute(query("roles", "made_for_owner")).fetchall():
        ours = _declared_names()
        for name, statement in made:
            if name in ours:
                connection.execute(statement)


def _parts(connection: Connection) -> _Parts | None:
    reader, writer = one_row(connection, query("roles", "quoted_names"))
    if not (reader and writer):
        return None
    _, owner = one_row(connection, query("roles", "is_owner"))
    database = scalar(connection, "SELECT quote_ident(current_database())")
    names = {"reader": reader, "writer": writer, "owner": owner, "database": database}
    return {part: sql.SQL(name) for part, name in names.items()}


def _refuse_closed_schemas(connection: Connection, parts: _Parts) -> None:
    """A GRANT on another's schema only warns that it did nothing."""
    roles = [parts["reader"].as_string(), parts["writer"].as_string()]
    if closed := psycopg.RawCursor(connection).execute(query("roles", "closed_schemas"), roles).fetchall():
        user, schemas = scalar(connection, "SELECT quote_ident(current_user)"), ", ".join(name for name, _ in closed)
        raise DatabaseError(
            f"{user} may not let the roles into {schemas}. Nothing was changed. Ask {closed[0][1]}, or a superuser, to "
            f"run `GRANT USAGE, CREATE ON SCHEMA {schemas} TO {user} WITH GRANT OPTION`. Then try again."
        )


def _renew(connection: Connection, parts: _Parts, notes: Notes, *, only_new: bool) -> None:
    writer, ours, foreign = parts["writer"].as_string(), _declared_names(), []
    for schema in scalar(connection, query("roles", "handed_over"), writer):
        _take_back(connection, schema, parts, notes)
    for name, table, is_sequence, has_rights, is_owned in connection.execute(query("roles", "relations")).fetchall():
        relation, opening = sql.Identifier("xmatch", name), "open_sequence" if is_sequence else "open_table"
        if table not in ours:
            foreign.append((relation, is_owned))
        elif not (only_new and has_rights):
            connection.execute(query("roles", opening, relation=relation, **parts))
    for function in scalar(connection, query("roles", "functions"), sorted(ours)):
        connection.execute(sql.SQL("GRANT EXECUTE ON ROUTINE {} TO {}").format(sql.SQL(function), parts["writer"]))
    connection.execute(query("roles", "keep_the_past", **parts))
    if not foreign:
        connection.execute(query("roles", "open_later_tables", **parts))
    elif scalar(connection, query("roles", "opens_later_tables"), writer):
        connection.execute(query("roles", "close_later_tables", **parts))
        for relation in (relation for relation, is_owned in foreign if is_owned):
            connection.execute(query("roles", "close_table", relation=relation, **parts))
        notes.note("The roles no longer have rights on your own tables in the schema xmatch.")


def _take_back(connection: Connection, schema: str, parts: _Parts, notes: Notes) -> None:
    statement = query("roles", "take_back", schema=sql.Identifier(schema), **parts)
    try:
        with connection.transaction():
            connection.execute(statement)
    except psycopg.errors.InsufficientPrivilege:
        notes.warn(
            f"The writer role owns the schema {schema}, so writers can drop anything in it. Ask the server's "
            f"administrator to run `{' '.join(statement.as_string().split())}`."
        )
    else:
        notes.note(f"The schema {schema} now belongs to {parts['owner'].as_string()}, and not to the writer role.")


def _declared_names() -> set[str]:
    """The names of the tables, views and functions that we put in the schema xmatch."""
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)  # each declares its own tables
    code = "".join(path.read_text("utf-8") for path in (SQL_FOLDER / "functions").glob("*.sql"))
    defined = re.findall(r"CREATE OR REPLACE (?:VIEW|FUNCTION|PROCEDURE) xmatch\.(\w+)", code)
    return {"alembic_version", *(table.name for table in metadata.tables.values()), *defined}
