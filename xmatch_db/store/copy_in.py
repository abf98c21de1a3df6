"""Columns into a table through binary COPY, with no loop over rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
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

    data: Array  # a value for each row, or the bytes that hold text of several lengths
    sizes: Array | None = None  # in bytes, and -1 for NULL; None if each value fills its place in `data`
    starts: Integers | None = None  # where each row's text is in `data`

    @classmethod
    def from_numpy(cls, values: Array, kind: ColumnType) -> "Values":
        """A numpy array as a column of type `kind`. Masked values, NaN and empty text become NULL."""
        if kind == "text":
            values = np.ascontiguousarray(np.ma.filled(values, b""), "S")
            sizes = np.strings.str_len(values)
            if (sizes == values.itemsize).all():
                return cls(values)
            return cls(values.view("u1"), np.where(sizes, sizes, -1), np.arange(len(values)) * values.itemsize)
        wanted, missing = np.dtype(_NUMPY_TYPES[ARROW_TYPES[kind]]), np.ma.filled(values != values, True)
        if not missing.any():
            return cls(np.asarray(values, wanted))
        return cls(np.where(missing, 0, values).astype(wanted), np.where(missing, -1, wanted.itemsize))

    @classmethod
    def from_arrow(cls, array: Any) -> "Values":
        """An Arrow array of numbers, booleans or strings as a column of the same type. Only nulls become NULL."""
        if not array.null_count and str(array.type) != "string":
            return cls(array.to_numpy(zero_copy_only=False))
        present = array.is_valid().to_numpy(zero_copy_only=False)
        if str(array.type) == "string":
            _, offsets, text = array.buffers()
            edges = np.frombuffer(offsets or bytes(4), np.int32)[array.offset :][: len(array) + 1].astype(np.int64)
            return cls(np.frombuffer(text or b"", "u1"), np.where(present, np.diff(edges), -1), edges[:-1])
        numbers = np.zeros(len(array), _NUMPY_TYPES[str(array.type)])
        numbers[present] = array.drop_null().to_numpy(zero_copy_only=False)
        return cls(numbers, np.where(present, numbers.itemsize, -1))

    def __len__(self) -> int:
        return len(self.data if self.sizes is None else self.sizes)

    def __getitem__(self, rows: slice) -> "Values":
        sizes = None if self.sizes is None else self.sizes[rows]
        return Values(self.data[rows], sizes) if self.starts is None else Values(self.data, sizes, self.starts[rows])


def encode(columns: Sequence[Values], row_bytes: Integers) -> Array:
    """Rows in COPY's binary form: a count of the fields, then each one's size and bytes."""
    count = len(row_bytes)
    fixed: list[Array] = [np.array([len(columns)], "i2")]  # neighbours of fixed width, which go in together
    if all(column.sizes is None for column in columns):
        return _records(count, fixed + [part for column in columns for part in _whole(column)]).view("u1")

    out, at = np.empty(row_bytes.sum(), "u1"), np.cumsum(row_bytes) - row_bytes

    def put_fixed() -> None:
        records = _records(count, fixed)
        _windows(out, records.itemsize)[at] = records
        at[:] += records.itemsize
        fixed.clear()

    for column in columns:
        if column.sizes is None:
            fixed += _whole(column)
            continue
        fixed.append(column.sizes.astype("i4"))
        put_fixed()
        for size, rows in _by_size(column.sizes):
            if column.starts is None:
                _windows(out, size)[at[rows]] = _records(len(rows), [column.data[rows]])
            else:
                _windows(out, size)[at[rows]] = _windows(column.data, size)[column.starts[rows]]
        at += np.maximum(column.sizes, 0)
    if fixed:
        put_fixed()
    return out


def _whole(column: Values) -> list[Array]:
    return [np.array([column.data.itemsize], "i4"), column.data]


def _records(count: int, parts: Sequence[Array]) -> Array:
    """So many rows of these columns side by side, big-endian. A part with one value gives it to every row."""
    records = np.empty(count, [(str(place), part.dtype.newbyteorder(">")) for place, part in enumerate(parts)])
    for place, part in enumerate(parts):
        records[str(place)] = part
    return records.view((np.void, records.itemsize))


def _windows(data: Array, size: int) -> Array:
    """A view of some bytes in which item i is the `size` bytes from place i."""
    return np.ndarray(len(data) - size + 1, (np.void, size), data, strides=1)


def _by_size(sizes: Array) -> Iterator[tuple[int, Integers]]:
    """Each size above 0, with the rows that have it."""
    rows = np.flatnonzero(sizes > 0)
    rows = rows[np.argsort(sizes[rows], kind="stable")]
    for some in np.split(rows, np.flatnonzero(np.diff(sizes[rows])) + 1) if len(rows) else ():
        yield int(sizes[some[0]]), some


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
        fixed_bytes = 2 + 4 * len(columns) + sum(each.data.itemsize for each in columns if each.sizes is None)
        row_bytes = np.full(len(columns[0]), fixed_bytes)
        for sizes in (each.sizes for each in columns if each.sizes is not None):
            row_bytes += np.maximum(sizes, 0)
        ends = np.cumsum(row_bytes)
        cuts = np.searchsorted(ends, np.arange(_BYTES_AT_ONCE, row_bytes.sum(), _BYTES_AT_ONCE), side="right")
        for first, last in pairwise(sorted({0, *cuts.tolist(), len(row_bytes)})):
            yield encode([column[first:last] for column in columns], row_bytes[first:last])
