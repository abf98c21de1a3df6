"""Columns into a table through binary COPY, with no loop over rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from psycopg import sql

from xmatch_db.core.columns import ARROW_TYPES, ColumnType
from xmatch_db.core.threads import ahead
from xmatch_db.science.arrays import Array, Integers
from xmatch_db.store.bundled import identifiers
from xmatch_db.store.server import Connection, in_one_turn

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_BYTES_AT_ONCE = 1 << 20  # small enough to stay in cache
_PIECES_AHEAD = 8
_NUMPY_TYPES = {**{alias: alias for alias in ARROW_TYPES.values()}, "float": "float32", "double": "float64"}


@dataclass(frozen=True)
class Values:
    """One column's values, ready to encode for COPY.

    Importing pyarrow would double a small match's time, so Arrow arrays are read from their buffers.
    """

    sizes: Array  # in bytes, and -1 for NULL
    data: Array  # a number for each row, or the bytes that hold the text
    starts: Integers | None = None  # where each row's text is in `data`

    @classmethod
    def from_numpy(cls, values: Array, kind: ColumnType) -> "Values":
        """A numpy array as a column of type `kind`. Masked values, NaN and empty text become NULL."""
        if kind == "text":
            values = np.ascontiguousarray(np.ma.filled(values, b""), "S")
            sizes = np.strings.str_len(values)
            return cls(np.where(sizes, sizes, -1), values.view("u1"), np.arange(len(values)) * values.itemsize)
        wanted, missing = np.dtype(_NUMPY_TYPES[ARROW_TYPES[kind]]), np.ma.filled(values != values, True)
        return cls(np.where(missing, -1, wanted.itemsize), np.where(missing, 0, values).astype(wanted))

    @classmethod
    def from_arrow(cls, array: Any) -> "Values":
        """An Arrow array of numbers, booleans or strings as a column of the same type. Only nulls become NULL."""
        if not array.null_count and str(array.type) != "string":
            numbers = array.to_numpy(zero_copy_only=False)
            return cls(np.broadcast_to(numbers.itemsize, len(array)), numbers)
        present = array.is_valid().to_numpy(zero_copy_only=False)
        if str(array.type) == "string":
            _, offsets, text = array.buffers()
            edges = np.frombuffer(offsets or bytes(4), np.int32)[array.offset :][: len(array) + 1].astype(np.int64)
            return cls(np.where(present, np.diff(edges), -1), np.frombuffer(text or b"", "u1"), edges[:-1])
        numbers = np.zeros(len(array), _NUMPY_TYPES[str(array.type)])
        numbers[present] = array.drop_null().to_numpy(zero_copy_only=False)
        return cls(np.where(present, numbers.itemsize, -1), numbers)

    def __getitem__(self, rows: slice) -> "Values":
        if self.starts is None:
            return Values(self.sizes[rows], self.data[rows])
        return Values(self.sizes[rows], self.data, self.starts[rows])


def encode(columns: Sequence[Values], row_bytes: Integers) -> Array:
    """Rows in COPY's binary form: a count of the fields, then each one's size and bytes."""
    out, at = np.empty(row_bytes.sum(), "u1"), np.cumsum(row_bytes) - row_bytes

    def put(values: Array, rows: Array | slice = slice(None)) -> None:
        kind = np.dtype((np.void, values.itemsize))
        np.ndarray(max(len(out) - values.itemsize + 1, 0), kind, out, strides=1)[at[rows]] = values.view(kind)[rows]
        at[rows] += values.itemsize

    put(np.full(len(at), len(columns), ">i2"))
    for is_plain, run in groupby(columns, lambda each: each.starts is None and each.sizes.min() > 0):
        if is_plain:  # neighbours of fixed width go in together
            parts = [part for each in run for part in (each.sizes.astype("i4"), each.data)]
            put(np.rec.fromarrays(parts, [("", part.dtype.newbyteorder(">")) for part in parts]).view(np.ndarray))
            continue
        for column in run:
            put(column.sizes.astype(">i4"))
            if column.starts is None:
                put(column.data.astype(column.data.dtype.newbyteorder(">")), column.sizes > 0)
                continue
            sizes = np.maximum(column.sizes, 0)
            within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            out[np.repeat(at, sizes) + within] = column.data[np.repeat(column.starts, sizes) + within]
            at += sizes
    return out


def copy_in(
    connection: Connection, table: sql.Identifier, columns: Mapping[str, Values], *, freeze: bool = False
) -> None:
    """Add rows to a table, from columns by name, whose types must be the table's.

    `freeze` writes rows that no vacuum need rewrite, and is only for a table made in this transaction.
    """
    copy_batches(connection, table, list(columns), [list(columns.values())], freeze=freeze)


def copy_batches(
    connection: Connection,
    table: sql.Identifier,
    names: Sequence[str],
    batches: Iterable[Sequence[Values]],
    *,
    freeze: bool = False,
) -> None:
    """Like `copy_in`, for many batches, each with its columns in the order of `names`.

    All go in one statement, since each statement may leave some empty pages behind it. Another thread draws and encodes
    the batches while the server takes them in.
    """
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary, FREEZE {})")
    with (
        closing(ahead(_pieces(batches), _PIECES_AHEAD)) as pieces,
        in_one_turn(connection),
        connection.cursor().copy(statement.format(table, identifiers(names), freeze)) as copy,
    ):
        copy.write(_HEADER)
        for piece in pieces:
            copy.write(piece.data)
        copy.write(_TRAILER)


def _pieces(batches: Iterable[Sequence[Values]]) -> Iterator[Array]:
    for columns in batches:
        row_bytes = np.asarray(2 + sum(4 + np.maximum(column.sizes, 0) for column in columns))
        cuts = np.flatnonzero(np.diff(np.cumsum(row_bytes) // _BYTES_AT_ONCE, prepend=-1))
        for first, last in pairwise([*cuts, len(row_bytes)]):
            yield encode([column[first:last] for column in columns], row_bytes[first:last])
