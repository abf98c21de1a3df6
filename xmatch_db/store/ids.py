"""Conditions on a catalogue's id that an index can serve.

An attached table's view shows a numeric, float, char or uuid id as a bigint or as text, and that cast hides the
table's index. So the view has one more column, the *key*, which is the id as the table has it.
"""

from dataclasses import dataclass, replace

from psycopg import sql

from xmatch_db.core.columns import DOUBLE, ColumnType
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store import tables
from xmatch_db.store.bundled import query
from xmatch_db.store.locks import patiently
from xmatch_db.store.server import Connection, scalar

KEY = "source_id$key"
# For each type of key, the query of sql/ids.sql that makes one from an id.
_CONVERSIONS = {
    "numeric": "as_numeric",
    "real": "as_float",
    DOUBLE: "as_float",
    "character": "as_character",
    "uuid": "as_uuid",
}


@dataclass(frozen=True)
class Ids:
    """How to find a catalogue's sources by id. A `row` is the alias of its table, or of a subquery with `columns`."""

    type: ColumnType
    is_attached: bool = False
    key_type: str | None = None

    @classmethod
    def of(cls, catalog: CatalogRecord) -> "Ids":
        """The ids of a registered catalogue."""
        key_type = catalog.reading.get("key_type")
        return cls(catalog.id_type, catalog.kind == "attached", key_type if key_type in _CONVERSIONS else None)

    @property
    def indexed(self) -> str:
        """The column that the table's index is on."""
        return KEY if self.key_type else "source_id"

    def columns(self, row: str) -> sql.Composed:
        """What a subquery must select for these conditions to work on it."""
        return sql.SQL(", ").join(sql.Identifier(row, name) for name in dict.fromkeys(["source_id", self.indexed]))

    def as_indexed(self, value: sql.Composable) -> sql.Composable:
        """An id, such as one from a result table, as a value to compare `indexed` with."""
        typed = sql.SQL("({}::" + ("text" if self.type == "text" else "bigint") + ")").format(value)
        if self.key_type:
            return query("ids", _CONVERSIONS[self.key_type], value=typed)
        return query("ids", "as_text", value=typed) if self.is_attached and self.type == "text" else typed

    def same(self, row: str, value: sql.Composable) -> sql.Composed:
        """A condition: the row has the id `value`."""
        key, converted = sql.Identifier(row, self.indexed), self.as_indexed(value)
        if not self.key_type:
            return sql.SQL("{} = {}").format(key, converted)
        return query("ids", "same", key=key, converted=converted, source_id=self._exact(row), value=value)

    def among(self, row: str, values: sql.Composable) -> sql.Composed:
        """A condition: the row has any of the ids in the array `values`."""
        typed = sql.SQL("{}::" + ("text[]" if self.type == "text" else "bigint[]")).format(values)
        if not self.key_type:
            return sql.SQL("{} = ANY({})").format(sql.Identifier(row, "source_id"), typed)
        converted = self.as_indexed(sql.Identifier("wanted", "id"))
        found = query("ids", "among", key=sql.Identifier(row, KEY), converted=converted, values=typed)
        return sql.SQL("{} AND {} = ANY({})").format(found, self._exact(row), typed)

    def same_row(self, row: str, other: str) -> sql.Composed:
        """A condition: two rows of this catalogue, or of its side relation, are of one source."""
        return sql.SQL("{} = {}").format(sql.Identifier(row, self.indexed), sql.Identifier(other, self.indexed))

    def _exact(self, row: str) -> sql.Composed:
        return sql.Identifier(row, "source_id") + sql.SQL(' COLLATE "C"' if self.type == "text" else "")


def add_key(connection: Connection, name: str, table: str, column: str) -> str | None:
    """Give the views of an attached catalogue the key, which is `column` of `table`. Returns its type.

    If the id needs no key, nothing changes and the result is None.
    """
    key_type = scalar(connection, query("ids", "key_type"), table, column)
    if key_type not in _CONVERSIONS:
        return None
    views, statements = [tables.catalog_table(name), tables.catalog_table(f"{name}$given")], []
    added = sql.SQL(", {} AS {}").format(sql.Identifier("stored", column), sql.Identifier(KEY)).as_string()
    for view in views:
        if definition := scalar(connection, query("ids", "definition"), view.as_string(), KEY):
            columns, start, rest = definition.partition("\n   FROM ")  # a subquery's FROM is indented further
            widened = sql.SQL(columns + added + start + rest)
            statements.append(query("ids", "with_key", view=view, definition=widened, key=sql.Identifier(KEY)))
    if statements:
        patiently(connection, lambda: connection.execute(sql.SQL("; ").join(statements)), views)
    return key_type


def with_key(connection: Connection, catalog: CatalogRecord) -> CatalogRecord:
    """Add the key to a table that an earlier release attached, if it needs one, and return the record to store."""
    table = catalog.origin[0]
    column = catalog.columns[0].description.removeprefix("Identifier: ").removesuffix(f" of {table}")
    if key_type := add_key(connection, catalog.name, table, column):
        return replace(catalog, options=catalog.options | {"reading": catalog.reading | {"key_type": key_type}})
    return catalog
