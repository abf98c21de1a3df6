"""Reading many rows as whole columns, in no particular order. That is about four times as fast as row by row."""

import secrets
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.core.shelf import Shelf
from xmatch_db.science.arrays import Array
from xmatch_db.store.arrays_io import SEND_DOUBLES, bundle_sizes
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection

MAX_COLUMNS = 1000  # a text column takes more than one of a SELECT's 1,664 places
_PAGES_AT_ONCE = 512
_CELLS_AT_ONCE = 500_000


def read_table(connection: Connection, table: sql.Identifier, columns: Sequence[Column]) -> Shelf:
    """Some columns of all the rows of a table, which must not be a view."""
    packing = _Packing(connection, columns)
    parts = {"table": table, "name": table.as_string(), "pages": _PAGES_AT_ONCE}
    return packing.read(query("export", "packed_by_pages", packed=packing.aggregates(), **parts))


def read_rows(connection: Connection, relation: sql.Composable, columns: Sequence[Column]) -> Shelf:
    """Some columns of all the rows of a view or a subquery."""
    packing = _Packing(connection, columns)
    parts = {"relation": relation, "rows": max(_CELLS_AT_ONCE // max(len(columns), 8), 1)}
    return packing.read(query("export", "packed_by_rows", packed=packing.aggregates(), **parts))


class _Packing:
    """Columns as strings of bytes: each bigint alone, each text alone, and everything else as doubles, in bundles.

    The doubles include each text's length. NULL is sent as a number of 62 random bits, which no value will equal.
    """

    def __init__(self, connection: Connection, columns: Sequence[Column]) -> None:
        self._connection, self._columns = connection, columns
        self._null_bits = secrets.randbits(62) | 1 << 52  # as a double, it is finite and not subnormal
        self._bundles = bundle_sizes(sum(column.type != "bigint" for column in columns))
        self._schema = pa.schema([(column.name, column.arrow_type) for column in columns])

    def aggregates(self) -> sql.Composed:
        """The list of a SELECT: the bigints and the texts in their order, and then the doubles."""
        is_utf8 = self._connection.info.parameter_status("server_encoding") == "UTF8"
        null = sql.SQL("{}::float8").format(repr(float(np.int64(self._null_bits).view(float))))
        alone, doubles = [], []
        for column in self._columns:
            value = sql.SQL("{}::" + column.type).format(sql.Identifier(column.name))
            if column.type == "bigint":
                alone.append(sql.SQL("int8send(coalesce({}, {}))").format(value, self._null_bits))
                continue
            if column.type == "text":
                alone.append(value if is_utf8 else sql.SQL("convert_to({}, 'UTF8')").format(value))
                value = sql.SQL("octet_length({})").format(alone[-1])
            doubles.append(
                sql.SQL("coalesce({}" + "::int" * (column.type == "boolean") + "::float8, {})").format(value, null)
            )
        packed = alone
        for size in self._bundles:
            packed.append(sql.SQL(SEND_DOUBLES[size]).format(*doubles[:size]))
            del doubles[:size]
        return sql.SQL(", ").join(sql.SQL("string_agg({}, '')").format(each) for each in packed)

    def read(self, select: sql.Composed) -> Shelf:
        """Run a statement that gives the `aggregates` of some rows at a time."""
        shelf = Shelf([pa.RecordBatch.from_pylist([], self._schema)])
        rows: Any = self._connection.cursor(binary=True).stream(select)
        with closing(rows), ThreadPoolExecutor(1) as thread:  # which unpacks some rows while the server packs the next
            last = thread.submit(lambda: None)
            for row in filter(any, rows):
                last.result()
                last = thread.submit(lambda packed: shelf.append(self._unpacked(packed)), row)
            last.result()
        return shelf

    def _unpacked(self, row: Sequence[bytes | str | None]) -> pa.RecordBatch:
        count = sum(column.type in ("bigint", "text") for column in self._columns)
        packed = [each.encode() if isinstance(each, str) else each or b"" for each in row]
        alone: Iterator[bytes] = iter(packed[:count])
        doubles = chain.from_iterable(
            np.frombuffer(each, ">i8").reshape(-1, size).T
            for each, size in zip(packed[count:], self._bundles, strict=True)
        )
        arrays = []
        for column in self._columns:
            bits = (np.frombuffer(next(alone), ">i8") if column.type == "bigint" else next(doubles)).astype(np.int64)
            is_null = bits == self._null_bits
            if has_nulls := is_null.any():
                bits[is_null] = 0
            if column.type == "text":
                arrays.append(_texts(next(alone), bits.view(float), is_null))
            else:
                numbers = pa.array(
                    bits if column.type == "bigint" else bits.view(float), mask=is_null if has_nulls else None
                )
                arrays.append(numbers.cast(column.arrow_type, safe=False))
        return pa.RecordBatch.from_arrays(arrays, schema=self._schema)


def _texts(characters: bytes, sizes: Array, is_null: Array) -> pa.Array:
    edges = np.append(0, sizes.cumsum()).astype(np.int32)
    buffers = [np.packbits(~is_null, bitorder="little"), edges, characters]
    return pa.Array.from_buffers(pa.string(), len(sizes), list(map(pa.py_buffer, buffers)))
