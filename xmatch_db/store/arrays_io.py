"""numpy columns to and from queries. Whole columns travel as one value, several times faster than row by row."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import psycopg
from psycopg import sql
from psycopg.adapt import Dumper
from psycopg.pq import Format

from xmatch_db.core.columns import DOUBLE, ColumnType
from xmatch_db.science.arrays import Array, Rows
from xmatch_db.store.server import Connection

_WIRE_TYPES: dict[ColumnType, str] = {DOUBLE: ">f8", "bigint": ">i8", "integer": ">i4"}
# SQL that packs so many doubles into bytes. The server's cost is per call, and a line segment sends four in one.
SEND_DOUBLES = {4: "lseg_send(lseg(point({}, {}), point({}, {})))", 2: "point_send(point({}, {}))", 1: "float8send({})"}
_SEND_ONE: dict[ColumnType, str] = {
    "bigint": "int8send({})",
    "integer": "int4send({})",
    "text": r"textsend(coalesce({}, '')) || '\x00'::bytea",  # no text holds a zero byte
}


class _ArrayDumper(Dumper):
    """A float64 array as float8[], and one of integers as int4[] or int8[]. The query's casts give the types."""

    format = Format.BINARY

    def dump(self, obj: Array) -> bytes:
        elements = np.empty(len(obj), [("length", ">i4"), ("value", obj.dtype.newbyteorder(">"))])
        elements["length"], elements["value"] = obj.itemsize, obj
        element_oid = psycopg.postgres.types[element_type(obj)].oid
        return struct.pack(">5i", 1, 0, element_oid, len(obj), 1) + elements.tobytes()


def element_type(values: Array) -> str:
    """PostgreSQL's name for the type of an array's elements, which must be float64, int32 or int64."""
    return {"float64": "float8", "int32": "int4", "int64": "int8"}[values.dtype.name]


def execute(connection: Connection, statement: sql.Composed, arrays: Sequence[Array] = ()) -> psycopg.RawCursor[Any]:
    """Run a statement with numpy `arrays` as $1, $2..., and return its cursor, whose results are binary."""
    cursor = psycopg.RawCursor(connection)
    cursor.adapters.register_dumper(np.ndarray, _ArrayDumper)
    return cursor.execute(statement, arrays, binary=True)


def fetch(
    connection: Connection, select: sql.Composed, columns: Mapping[str, ColumnType], arrays: Sequence[Array] = ()
) -> Rows:
    """Run a select, with `arrays` as $1, $2..., and return its `columns` as numpy arrays.

    Text comes as bytes. NULL becomes NaN or empty text, so integer columns must hold none.
    """
    bundles = list(_bundles(columns))
    # Aggregates of one scan agree on the row order.
    packed = sql.SQL(", ").join(
        sql.SQL(f"string_agg({_send(kind, len(names))}, '')").format(*map(sql.Identifier, names))
        for kind, names in bundles
    )
    (values,) = execute(connection, sql.SQL("SELECT {} FROM ({}) AS fetched").format(packed, select), arrays).fetchall()
    rows: Rows = {}
    for (kind, names), value in zip(bundles, values, strict=True):
        rows.update(zip(names, _unpack(value or b"", kind, len(names)), strict=True))
    return {name: rows[name] for name in columns}


def bundle_sizes(doubles: int) -> list[int]:
    """How to divide so many doubles among the fewest calls of `SEND_DOUBLES`."""
    return [4] * (doubles // 4) + [size for size in (2, 1) if doubles & size]


def _bundles(columns: Mapping[str, ColumnType]) -> Iterator[tuple[ColumnType, list[str]]]:
    """Split the columns into groups of one type, each of which one call packs."""
    for kind in dict.fromkeys(columns.values()):
        names = [name for name in columns if columns[name] == kind]
        for size in bundle_sizes(len(names)) if kind == DOUBLE else [1] * len(names):
            yield kind, names[:size]
            names = names[size:]


def _send(kind: ColumnType, columns: int) -> str:
    return SEND_DOUBLES[columns].replace("{}", "coalesce({}, 'NaN')") if kind == DOUBLE else _SEND_ONE[kind]


def _unpack(value: bytes, kind: ColumnType, columns: int) -> list[Array]:
    if kind == "text":
        return [np.array(value.split(b"\0")[:-1], "S")]
    wire = np.dtype(_WIRE_TYPES[kind])
    return [each.astype(wire.newbyteorder("=")) for each in np.frombuffer(value, wire).reshape(-1, columns).T]
