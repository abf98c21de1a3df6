"""The bounded reads behind the service."""

from collections.abc import Sequence
from typing import Any, Literal

import psycopg
from psycopg import sql
from psycopg.rows import dict_row

from xmatch_db.core.columns import Column
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store import tables
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.ids import Ids
from xmatch_db.store.server import Connection

Row = dict[str, Any]
Test = tuple[str, Literal["is", "is not", "in", "from", "begins"], Any]
"""A column, how to compare it, and with what."""

_TESTS = {
    "is": "{column} = {value}",
    "is not": "{column} <> {value}",
    "in": "{column} = ANY({value})",
    "from": "{column} >= {value}",
    # In the collation C the planner makes a range of this, which an index serves.
    "begins": """{column} COLLATE "C" LIKE regexp_replace({value}, '[!%_]', '!\\&', 'g') || '%' ESCAPE '!'""",
}


def _fetch(connection: Connection, statement: sql.Composed, *parameters: Any) -> list[Row]:
    return psycopg.RawCursor(connection, row_factory=dict_row).execute(statement, parameters).fetchall()


def rows(
    connection: Connection,
    table: sql.Identifier,
    columns: Sequence[Column],
    tests: Sequence[Test],
    order: Sequence[str],
    limit: int | None,
    skip: int = 0,
) -> list[Row]:
    """The rows of `table` that pass every test, sorted by `order`: up to `limit` of them, after the first `skip`."""
    conditions = [
        sql.SQL(_TESTS[how]).format(column=sql.Identifier(name), value=sql.SQL(f"${place}"))
        for place, (name, how, _) in enumerate(tests, 1)
    ]
    statement = query(
        "browse",
        "rows",
        columns=identifiers(column.name for column in columns),
        table=table,
        condition=sql.SQL(" AND ").join(conditions) if conditions else True,
        order=identifiers(order),
        skip=skip,
        limit=limit,
    )
    return _fetch(connection, statement, *(value for _, _, value in tests))


def with_ids(
    connection: Connection, catalog: CatalogRecord, source_ids: Sequence[Any], columns: Sequence[Column]
) -> list[Row]:
    """Some columns of the catalogue's sources that have these ids, in order. None is no source's id."""
    if not (wanted := [each for each in source_ids if each is not None]):
        return []
    parts = {"columns": identifiers(column.name for column in columns), "table": tables.catalog_table(catalog.name)}
    has_id = Ids.of(catalog).among("stored", sql.SQL("$1"))
    return _fetch(connection, query("browse", "with_ids", has_id=has_id, **parts), wanted)


def sources_from(
    connection: Connection, catalog: CatalogRecord, tests: Sequence[Test], limit: int, skip: int
) -> list[Row]:
    """Like `rows`, for a whole catalogue in the order of its ids. Its only test is an id to start from."""
    ids = Ids.of(catalog)
    starts = sql.SQL("{} >= {}").format(sql.Identifier("stored", ids.indexed), ids.as_indexed(sql.SQL("$1")))
    statement = query(
        "browse",
        "sources_from",
        columns=identifiers(column.name for column in catalog.columns),
        table=tables.catalog_table(catalog.name),
        condition=starts if tests else True,
        key=sql.Identifier(ids.indexed),
        skip=skip,
        limit=limit,
    )
    return _fetch(connection, statement, *(value for _, _, value in tests))


def cone(
    connection: Connection, catalog: CatalogRecord, columns: Sequence[Column], where: Sequence[float], limit: int
) -> list[tuple[Any, ...]]:
    """Up to `limit` of a catalogue's sources in a cone, nearest first: `columns`, then the separation [arcsec].

    `where` is RA and Dec [deg], and the radius [arcsec].
    """
    statement = query(
        "browse",
        "cone",
        columns=sql.SQL(", ").join(sql.Identifier("stored", column.name) for column in columns),
        table=tables.catalog_table(catalog.name),
        same_source=Ids.of(catalog).same("stored", sql.SQL("near.source_id::" + catalog.id_type)),
    )
    return psycopg.RawCursor(connection).execute(statement, (catalog.name, *where, limit)).fetchall()


def first(connection: Connection, catalog: CatalogRecord, limit: int) -> list[tuple[Any, ...]]:
    """The id, RA and Dec of up to `limit` of a catalogue's sources, whichever come first."""
    return connection.execute(
        query("browse", "first", table=tables.catalog_table(catalog.name), limit=limit)
    ).fetchall()


def lookup(
    connection: Connection, catalog: str, positions: Sequence[Row], radius_arcsec: float, limit: int
) -> list[Row]:
    """Up to `limit` rows of `xmatch.lookup` for `positions`, which each have id, ra_deg, dec_deg and err_arcsec."""
    arrays = ([each[key] for each in positions] for key in ("id", "ra_deg", "dec_deg", "err_arcsec"))
    return _fetch(connection, query("browse", "lookup"), catalog, radius_arcsec, *arrays, limit)


def detections(
    connection: Connection, list_id: int, key: Literal["master_id", "review_id"], value: int, limit: int
) -> list[Row]:
    """Up to `limit` detections of one master or one too-hard group, whose id is `value`, each with its links."""
    return _fetch(connection, query("browse", "detections", key=sql.Identifier(key)), list_id, value, limit)


def reviews(connection: Connection, master_list: str, after: int, limit: int) -> list[Row]:
    """A page of a list's review queue: up to `limit` groups, in order, whose review_id is above `after`."""
    return _fetch(connection, query("browse", "reviews"), master_list, after, limit)
