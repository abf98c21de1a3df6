"""Changing a published run's tables in place, so that users' views, indexes and grants on them last."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import psycopg
from psycopg import sql

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.records import CatalogRecord, ResultTable
from xmatch_db.science.arrays import Array, Rows
from xmatch_db.store import arrays_io, tables
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.ids import Ids
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection, scalar

_PAGES_AT_ONCE = 2048


def remove(connection: Connection, run: str, table: ResultTable, left_ids: Array, returned: Sequence[str]) -> Rows:
    """Delete these left sources' rows from a table whose first column is their id. Gives the `returned` columns."""
    left_id, columns = table.columns[0], _named(table, returned)
    statement = query(
        "update",
        "remove",
        table=tables.result_table(run, table.name),
        left_id=sql.Identifier(left_id.name),
        id_type=sql.SQL(left_id.type),
        arrays=_arrays(columns),
    )
    return _rows(columns, psycopg.RawCursor(connection).execute(statement, [_listed(left_ids)], binary=True))


def add(connection: Connection, run: str, table: ResultTable, rows: Rows) -> None:
    """Add rows to one of a run's tables."""
    tables.write_rows(connection, tables.result_table(run, table.name), table.columns, rows, freeze=False)


def clear(connection: Connection, run: str, table: ResultTable) -> None:
    """Delete all the rows of one of a run's tables. Unlike TRUNCATE, this holds up no reader."""
    connection.execute(sql.SQL("DELETE FROM {}").format(tables.result_table(run, table.name)))


def read(connection: Connection, run: str, table: ResultTable, wanted: Sequence[str]) -> Iterator[Rows]:
    """Some columns of all the rows of one of a run's tables, in bounded batches."""
    stored, columns = tables.result_table(run, table.name), _named(table, wanted)
    for page in range(0, scalar(connection, query("ingest", "pages"), stored.as_string()), _PAGES_AT_ONCE):
        pages = {"first": f"({page},0)", "last": f"({page + _PAGES_AT_ONCE},0)"}
        select = query("update", "on_pages", arrays=_arrays(columns), table=stored, **pages)
        yield _rows(columns, connection.execute(select, binary=True))


def largest(connection: Connection, run: str, table: str, column: str) -> float | None:
    """The largest value in a column of one of a run's tables, or None if there is none."""
    stored = tables.result_table(run, table)
    return scalar(connection, query("update", "largest", column=sql.Identifier(column), table=stored))


def refill(connection: Connection, run: str, table: ResultTable, working: sql.Identifier) -> None:
    """Give one of a run's tables the rows of a working table, and write only those that differ."""
    first, *others = table.columns
    old, new = (
        sql.SQL(", ").join(sql.Identifier(alias, column.name) for column in table.columns) for alias in ("old", "new")
    )
    same = [
        sql.SQL("old.{0} = new.{0}").format(sql.Identifier(first.name)) if _is_id(first) else sql.SQL("true"),
        *(query("update", "same_id", column=sql.Identifier(each.name)) for each in others if _is_id(each)),
        sql.SQL("ROW({}) IS NOT DISTINCT FROM ROW({})").format(old, new),
    ]
    parts = {"table": tables.result_table(run, table.name), "columns": identifiers(c.name for c in table.columns)}
    connection.execute(query("update", "refill", working=working, same=sql.SQL(" AND ").join(same), **parts))


def positions(connection: Connection, catalog: CatalogRecord, ids: Array) -> Rows:
    """The id and position of these sources of a catalogue."""
    parts = {"table": tables.catalog_table(catalog.name), "wanted": Ids.of(catalog).among("stored", sql.SQL("$1"))}
    columns = {"source_id": catalog.id_type, "ra_deg": DOUBLE, "dec_deg": DOUBLE}
    return arrays_io.fetch(connection, query("update", "positions", **parts), columns, [_listed(ids)])


def field_names(connection: Connection, selection: Selection) -> list[bytes]:
    """The values of `field` among a selection's sources, with an empty one for NULL."""
    select = query("update", "field_names", selection=selection.relation())
    return arrays_io.fetch(connection, select, {"field": "text"})["field"].tolist()


def _is_id(column: Column) -> bool:
    return column.ucd.startswith("meta.id")


def _listed(ids: Array) -> Any:
    return [each.decode() for each in ids.tolist()] if ids.dtype.kind == "S" else ids.tolist()


def _named(table: ResultTable, names: Sequence[str]) -> list[Column]:
    return [column for column in table.columns if column.name in names]


def _arrays(columns: Sequence[Column]) -> sql.Composed:
    values = {"text": "convert_to(coalesce({}, ''), 'UTF8')"}
    return sql.SQL(", ").join(
        sql.SQL(f"array_agg({values.get(each.type, '{}')})").format(sql.Identifier(each.name)) for each in columns
    )


def _rows(columns: Sequence[Column], cursor: psycopg.Cursor[Any]) -> Rows:
    """The one row of `_arrays`, as columns. All numbers are floats, with NaN for NULL."""
    (found,), kinds = cursor.fetchall(), {"text": "S", "boolean": "?"}
    return {
        each.name: np.array(values or [], kinds.get(each.type, "f8"))
        for each, values in zip(columns, found, strict=True)
    }
