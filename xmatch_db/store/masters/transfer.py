"""Rows to and from the tables of master lists."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import psycopg
import sqlalchemy as sa
from psycopg import sql

from xmatch_db.core.columns import DOUBLE, ColumnType
from xmatch_db.science.arrays import Integers, Rows, length
from xmatch_db.store import arrays_io
from xmatch_db.store.bundled import query
from xmatch_db.store.copy_in import Values, copy_in
from xmatch_db.store.transaction import Transaction

_TYPES: dict[type, ColumnType] = {
    sa.BigInteger: "bigint",
    sa.Integer: "integer",
    sa.Double: DOUBLE,
    sa.Boolean: "boolean",
    sa.Text: "text",
}


def type_of(table: sa.Table, name: str) -> ColumnType:
    """The type of a SQLAlchemy table's column, under the name that `Column` and `copy_in` use."""
    return _TYPES[type(table.c[name].type)]


def run(tx: Transaction, statement: sql.Composed, *lists: Sequence[Any]) -> psycopg.RawCursor[Any]:
    """Run a statement with Python lists as the arrays $1, $2..., and return its cursor."""
    return psycopg.RawCursor(tx.pg).execute(statement, lists)


def run_on_ids(tx: Transaction, statement: sql.Composed, *ids: Integers) -> None:
    """Run a statement with arrays of ids as $1, $2..., which arrive as float8[]. Does nothing if they are empty."""
    if len(ids[0]):
        arrays_io.execute(tx.pg, statement, [each.astype(float) for each in ids])


def fetch_by_ids(tx: Transaction, select: sql.Composed, columns: Mapping[str, ColumnType], ids: Integers) -> Rows:
    """Run a select with `ids` as $1, which arrives as float8[], and return its `columns` as numpy arrays."""
    return arrays_io.fetch(tx.pg, select, columns, [ids.astype(float)])


def new_ids(tx: Transaction, table: sa.Table, count: int) -> Integers:
    """Draw `count` values, in rising order, from the sequence behind a table's primary key."""
    (key,) = table.primary_key
    select = query("masters", "new_ids", table=table.fullname, key=key.name, count=count)
    return np.sort(arrays_io.fetch(tx.pg, select, {"id": "bigint"})["id"])


def append(tx: Transaction, table: sa.Table, rows: Rows) -> None:
    """Add `rows` to a table, ignoring any column that it lacks. NaN and empty text become NULL."""
    if length(rows):
        arrays = {
            name: Values.from_numpy(values, type_of(table, name))
            for name, values in rows.items()
            if name in table.c and not (values.dtype.kind == "f" and np.isnan(values).all())
        }
        copy_in(tx.pg, sql.Identifier("xmatch", table.name), arrays)
