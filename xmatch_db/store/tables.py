"""Creating, filling and dropping the tables of catalogues and results."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from psycopg import errors, sql
from psycopg.rows import dict_row

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import NameTakenError
from xmatch_db.core.names import is_temporary
from xmatch_db.core.notes import logger, some_of
from xmatch_db.science.arrays import Rows
from xmatch_db.store.bundled import query
from xmatch_db.store.copy_in import Values, copy_in
from xmatch_db.store.locks import patiently
from xmatch_db.store.server import Connection, ScratchSession, scalar


def in_schema(schema: str, name: str) -> sql.Identifier:
    """The identifier of the table `name` in `schema`, or in the session's own schema if the name is temporary."""
    return sql.Identifier("pg_temp" if is_temporary(name) else schema, name)


def registry_schema(connection: Connection) -> sql.Identifier:
    """The schema of the registry's tables. A scratch session has its own copy of each."""
    return sql.Identifier("pg_temp" if isinstance(connection, ScratchSession) else "xmatch")


def registry_table(connection: Connection, name: str) -> sql.Composed:
    """The qualified name of a table of the registry."""
    return sql.SQL(".").join([registry_schema(connection), sql.Identifier(name)])


def catalog_table(name: str) -> sql.Identifier:
    """The identifier of a catalogue's table or view: catalogs.<name>."""
    return in_schema("catalogs", name)


def holder(connection: Connection, catalog: str) -> Connection:
    """The session in which to read a catalogue: `connection`, unless it has put the table in a `store.annex`."""
    return connection.annexes.get(catalog, connection) if isinstance(connection, ScratchSession) else connection


def result_table(run: str, table: str) -> sql.Identifier:
    """The identifier of one of a run's tables: results.<run>_<table>."""
    return in_schema("results", f"{run}_{table}")


def sql_type(column: Column) -> str:
    """A column's type as CREATE TABLE spells it, with a collation for text ids."""
    # Ids sort by their bytes on every server, as they do when a match breaks a tie.
    return 'text COLLATE "C"' if column.type == "text" and column.ucd.startswith("meta.id") else column.type


def definition(column: Column) -> sql.Composed:
    """A column's quoted name and type, for CREATE TABLE or ALTER TABLE."""
    return sql.SQL("{} " + sql_type(column)).format(sql.Identifier(column.name))


def definitions(columns: Sequence[Column]) -> sql.Composed:
    """The columns' quoted names and types, separated by commas, for CREATE TABLE."""
    return sql.SQL(", ").join(map(definition, columns))


def create(connection: Connection, table: sql.Identifier, columns: Sequence[Column], comment: str) -> None:
    """Create an empty table, with a comment on it and on each column."""
    connection.execute(sql.SQL("CREATE TABLE {} ({})").format(table, definitions(columns)))
    comment_on(connection, table, comment)
    describe(connection, table, columns)


def comment_on(connection: Connection, table: sql.Identifier, comment: str) -> None:
    """Set the comment that SQL clients show for a table."""
    connection.execute(sql.SQL("COMMENT ON TABLE {} IS {}").format(table, comment))


def describe(connection: Connection, table: sql.Identifier, columns: Sequence[Column]) -> None:
    """Give each column of a table or view its description and unit, as a comment."""
    statement = sql.SQL("COMMENT ON COLUMN {}.{} IS {}")
    connection.execute(sql.SQL("; ").join(statement.format(table, sql.Identifier(c.name), c.comment) for c in columns))


def refuse_if_used(connection: Connection, *relations: sql.Identifier) -> None:
    """Raise NameTakenError if a user's view depends on any of these relations.

    Such a view stands in the way of a drop or a replacement, so call this before the work, not after it.
    """
    if views := scalar(connection, query("results", "dependent_views"), [each.as_string() for each in relations]):
        raise NameTakenError(
            f"Your view {some_of(views)} depends on what would be dropped. Nothing was changed. "
            "Drop that view first, or use another name."
        )


def refuse_if_foreign(connection: Connection, *relations: sql.Identifier) -> None:
    """Raise NameTakenError if something that we did not make has any of these names. Call it before the work."""
    if found := _foreign(connection, relations):
        raise NameTakenError(
            f"{some_of([_shown(each) for each in found])} is there already, and xmatch-db did not make it. "
            "Nothing was changed. Use another name, or have its owner rename or drop it."
        )


def _foreign(connection: Connection, relations: Sequence[sql.Identifier]) -> list[sql.Identifier]:
    if isinstance(connection, ScratchSession) or not scalar(connection, query("results", "has_marks")):
        return []
    found = scalar(connection, query("results", "foreign"), [each.as_string() for each in relations])
    return [each for each in relations if each.as_string() in found]


def _shown(relation: sql.Identifier) -> str:
    return relation.as_string().replace('"', "")


def drop(connection: Connection, *relations: sql.Identifier) -> None:
    """Drop those of these tables and views that exist and that we made. A user's view on one raises NameTakenError.

    It waits for their readers without holding up new ones, who then wait until the commit. So drop late, in one call.
    """
    foreign = _foreign(connection, relations)
    for each in foreign:
        logger.warning(f"{_shown(each)} was left alone, since xmatch-db did not make it.")
    ours = [each for each in relations if each not in foreign]
    refuse_if_used(connection, *ours)
    anothers = scalar(connection, query("results", "anothers_views"), [each.as_string() for each in ours])
    statements = [sql.SQL("SELECT xmatch.drop_attached_view({})").format(name) for name in anothers]
    ours_to_drop = (each for each in ours if each.as_string() not in anothers)
    kinds = [(scalar(connection, query("results", "kind"), each.as_string()), each) for each in ours_to_drop]
    for code, kind in (("v", "VIEW"), ("r", "TABLE")):
        if found := [each for its_code, each in kinds if its_code == code]:
            statements.append(sql.SQL("DROP " + kind + " {}").format(sql.SQL(", ").join(found)))
    if statements:
        patiently(connection, lambda: connection.execute(sql.SQL("; ").join(statements)), ours)


def drop_unless_busy(connection: Connection, working: sql.Identifier) -> None:
    """Drop a working table, unless somebody goes on reading it or this user may not."""
    with suppress(errors.LockNotAvailable, errors.InsufficientPrivilege), connection.transaction():
        before = scalar(connection, "SELECT current_setting('lock_timeout')")
        drop_it = sql.SQL("SET LOCAL lock_timeout = '2s'; DROP TABLE IF EXISTS {}; SET LOCAL lock_timeout = {}")
        connection.execute(drop_it.format(working, before))


def hold_off_readers(connection: Connection, *relations: sql.Identifier) -> None:
    """Lock those of these tables that exist until the commit, so as to alter them. It waits as `drop` does."""
    if found := [each for each in relations if scalar(connection, query("results", "kind"), each.as_string())]:
        patiently(connection, lambda: connection.execute(sql.SQL("LOCK {}").format(sql.SQL(", ").join(found))), found)


def hold_off_edits(connection: Connection, table: sql.Identifier) -> None:
    """Wait for edits in SQL that are under way, and make new ones wait for this transaction. Reading goes on."""
    if scalar(connection, query("results", "kind"), table.as_string()):
        connection.execute(sql.SQL("LOCK {} IN SHARE ROW EXCLUSIVE MODE").format(table))


def index_name(owner: str, purpose: str) -> sql.Identifier:
    """A fresh name for an index of the catalogue or table `owner`, such as gaia$zones$1f0c9a.

    The end is random, because a replacement builds its indexes while the old table still has its own.
    """
    return sql.Identifier(f"{owner}${purpose[:10]}${secrets.token_hex(3)}")


def stripes(table: sql.Identifier, index: sql.Identifier) -> sql.Composed:
    """The statement that builds a catalogue's block-range index on declination."""
    return query("ingest", "add_stripes", table=table, index=index)


def add_index(
    connection: Connection,
    catalog: str,
    table: sql.Identifier,
    purpose: str,
    create: Callable[[sql.Identifier, sql.Identifier], sql.Composed],
) -> None:
    """Index the `table` that will be a catalogue's, by `create(table, index)`.

    A scratch session puts that off until `need_index` asks for it, since one match leaves some indexes unused.
    """
    if isinstance(connection, ScratchSession):
        connection.unbuilt_indexes[catalog, purpose] = create(catalog_table(catalog), index_name(catalog, purpose))
    else:
        connection.execute(create(table, index_name(catalog, purpose)))


def need_index(connection: Connection, catalog: str, purpose: str) -> None:
    """Build an index that `add_index` put off, if there is one. Never call this where it will be rolled back."""
    if isinstance(connection, ScratchSession):
        with connection.lock:
            if create := connection.unbuilt_indexes.pop((catalog, purpose), None):
                connection.execute(create)


def rename(connection: Connection, table: sql.Identifier, name: str) -> None:
    """Give a table another name in the same schema. Its indexes keep theirs."""
    connection.execute(sql.SQL("ALTER TABLE {} RENAME TO {}").format(table, sql.Identifier(name)))


def analyze(connection: Connection, table: sql.Identifier) -> None:
    """Gather a table's planner statistics from a small sample, which is enough until autovacuum takes a larger one."""
    statements = "SET LOCAL default_statistics_target = 20; ANALYZE {}; RESET default_statistics_target"
    connection.execute(sql.SQL(statements).format(table))


def rows_with(connection: Connection, table: sql.Identifier, values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The rows of `table` in which at least one column named in `values` has the value given there."""
    wanted = sql.SQL(" OR ").join(sql.SQL("{} = {}").format(sql.Identifier(name), v) for name, v in values.items())
    return (
        connection.cursor(row_factory=dict_row)
        .execute(sql.SQL("SELECT * FROM {} WHERE {}").format(table, wanted))
        .fetchall()
    )


def write_rows(
    connection: Connection, table: sql.Identifier, columns: Sequence[Column], rows: Rows, *, freeze: bool = True
) -> None:
    """Add rows to a table. NaN and empty text become NULL. `freeze` is only for one that this transaction made."""
    values = {column.name: Values.from_numpy(rows[column.name], column.type) for column in columns}
    copy_in(connection, table, values, freeze=freeze)
