"""A catalogue's columns under the names, and with the values, that it was given.

Most are in the catalogue's table as they are. The values that ingest changed, such as 95% ellipses or sexagesimal text,
are kept in a side table, catalogs."NAME$given", by source_id. For an attached table that is a view, which
has all the columns of the main view too if the reading says `given_is_whole`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from psycopg import sql

from xmatch_db.core.columns import Column, GivenColumn
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store import tables
from xmatch_db.store.bundled import query
from xmatch_db.store.ids import Ids
from xmatch_db.store.layout import Narrowing


@dataclass(frozen=True)
class Originals:
    """A catalogue's columns as they were given, and the SQL that reads them."""

    columns: list[Column]  # their names may be any text, of any length
    aliased: list[Column]  # the same columns as `relation` names them: given_1, given_2...
    relation: sql.Composable  # a subquery of source_id and the aliased columns
    ids: Ids  # how to find its rows


def of(record: CatalogRecord, notes: Notes, narrowed: Narrowing = lambda view: view) -> Originals:
    """The columns that a catalogue was given. Where they were not recorded, its stored columns stand in."""
    given = record.given_columns or [GivenColumn(column, column.name) for column in record.columns]
    kept = [each.column.name for each in given if each.side]
    if kept and record.kind == "table" and record.reading.get("revision") != record.revision:
        notes.warn(
            f"{record.name} was edited in SQL. Its columns {some_of(kept)} may still hold what was loaded under each "
            "id, or nothing for a row that was added. Load it again with --replace to bring them into line."
        )
    aliased = [replace(each.column, name=f"given_{number}") for number, each in enumerate(given, 1)]
    is_whole = bool(kept and record.reading.get("given_is_whole"))
    values = sql.SQL(", ").join(
        sql.SQL("{} AS {}").format(_value(each, "stored" if is_whole else "side"), sql.Identifier(alias.name))
        for each, alias in zip(given, aliased, strict=True)
    )
    ids, table = Ids.of(record), narrowed(side_table(record.name) if is_whole else tables.catalog_table(record.name))
    join = query("ingest", "join_side", side=side_table(record.name), same_source=ids.same_row("side", "stored"))
    side = join if kept and not is_whole else sql.SQL("")
    relation = query("ingest", "as_given", ids=ids.columns("stored"), values=values, table=table, join_side=side)
    return Originals([each.column for each in given], aliased, relation, ids)


def _value(given: GivenColumn, side_alias: str) -> sql.Composable:
    stored = sql.SQL("{}::" + given.column.type).format(sql.Identifier("stored", given.stored or "source_id"))
    if given.stored in GivenColumn.AXES:
        angle = sql.Literal(GivenColumn.AXES[given.stored])
        stored = query("ingest", "axis_error", angle=angle) + sql.SQL("::" + given.column.type)
    if not given.side:
        return stored if given.stored else sql.SQL("NULL::" + given.column.type)
    side = sql.Identifier(side_alias, given.side)
    if not given.stored:
        return side
    return query("ingest", "side_or_stored" if given.can_mark_missing else "side_else_stored", side=side, stored=stored)


def side_table(catalog: str) -> sql.Identifier:
    """The identifier of the table or view that keeps what ingest changed in a catalogue. It may not exist."""
    return tables.catalog_table(f"{catalog}$given")


def side_columns(given: Sequence[GivenColumn]) -> list[Column]:
    """The side table's columns after source_id. If there are none, there is no side table."""
    return [Column(each.side, each.column.type, each.column.unit, each.column.name) for each in given if each.side]
