"""Tables and subqueries, read as Arrow batches."""

import secrets
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.science.arrays import Array
from xmatch_db.store.bundled import identifiers
from xmatch_db.store.server import Connection

_CELLS_AT_ONCE = 1_000_000
_ROWS_IN_A_CHUNK = 1000


def read_batches(
    connection: Connection, table: sql.Composable, columns: Sequence[Column], order_by: Sequence[str]
) -> Generator[pa.RecordBatch, None, None]:
    """Yield a whole table or subquery as Arrow batches, in bounded memory.

    Each row travels as one binary value, which beats COPY threefold.
    """
    # Every row is wanted, so a plan that only starts fast is of no use.
    connection.execute("SET cursor_tuple_fraction = 1")
    with connection.cursor(f"rows_{secrets.token_hex(4)}", binary=True, withhold=connection.autocommit) as cursor:
        cursor.execute(_select(table, columns, order_by))
        while rows := cursor.fetchmany(_rows_at_once(columns)):
            yield _decoded([record for (record,) in rows], columns)


@contextmanager
def streamed(
    connection: Connection, table: sql.Composable, columns: Sequence[Column], order_by: Sequence[str]
) -> Iterator[Iterator[pa.RecordBatch]]:
    """As `read_batches`, but the session can do nothing else until the block ends.

    In return the server may use parallel workers, which a cursor forbids, and need not wait to be asked for each batch.
    """

    def batches() -> Iterator[pa.RecordBatch]:
        while records := [record for (record,) in islice(rows, _rows_at_once(columns))]:
            yield _decoded(records, columns)

    size = _ROWS_IN_A_CHUNK if psycopg.capabilities.has_stream_chunked() else 1
    rows: Any = connection.cursor(binary=True).stream(_select(table, columns, order_by), size=size)
    with closing(rows):
        yield batches()


def _select(table: sql.Composable, columns: Sequence[Column], order_by: Sequence[str]) -> sql.Composed:
    values = sql.SQL(", ").join(sql.SQL("{}::" + each.type).format(sql.Identifier(each.name)) for each in columns)
    order = sql.SQL("ORDER BY {}").format(identifiers(order_by)) if order_by else sql.SQL("")
    return sql.SQL("SELECT record_send(ROW({})) FROM {} AS stored {}").format(values, table, order)


def _rows_at_once(columns: Sequence[Column]) -> int:
    return _CELLS_AT_ONCE // max(len(columns), 8)


def _decoded(records: list[bytes], columns: Sequence[Column]) -> pa.RecordBatch:
    """Decode rows from `record_send`: a count of the fields, then each one's type, length (-1 for NULL) and bytes."""
    data = b"".join([*records, bytes(8)])  # so that a number can be read even where the last field is NULL

    def numbers(kind: np.dtype[Any], places: Array) -> Array:
        return np.ndarray(len(data) - 7, kind.newbyteorder(">"), data, strides=1)[places].astype(kind)

    sizes = np.fromiter(map(len, records), np.int64, len(records))
    ends, arrays = np.cumsum(sizes) - sizes + 4, []
    for column in columns:
        starts, lengths = ends + 8, numbers(np.dtype("i4"), ends + 4)
        ends = starts + np.maximum(lengths, 0)
        if column.type == "text":
            # Every second piece is a value, and the others are what lies between.
            edges = np.column_stack([starts, ends]).ravel()
            buffers = [None, pa.py_buffer(edges), pa.py_buffer(data)]
            pieces = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, buffers)
            arrays.append(pieces.take(pa.array(np.arange(0, len(edges), 2), mask=lengths < 0)).cast(pa.string()))
        else:
            kind = pa.array([], column.arrow_type).to_numpy(zero_copy_only=False).dtype
            arrays.append(pa.array(numbers(kind, starts), mask=lengths < 0))
    return pa.record_batch(arrays, names=[column.name for column in columns])
