"""Tables in memory: astropy, pandas, Arrow, NumPy records and dicts of columns."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.frames import declared_frame
from xmatch_db.formats.readers.typed import described, typed_source
from xmatch_db.formats.readers.values import from_numbers
from xmatch_db.formats.source import BATCH_ROWS, Frame, Source

ORIGIN = "the table"


def read_memory(table: Any, notes: Notes) -> Source:
    """A table in memory as a source, with its units. A `SkyCoord` column becomes ICRS RA and Dec."""
    columns: list[Column] = []
    arrays: list[pa.Array | None] = []
    frames: dict[int, Frame] = {}
    for column, values in _items(table):
        for part, part_values, frame in _parts(column, values):
            if frame:
                frames[len(columns)] = frame
            columns.append(_described(part, part_values))
            arrays.append(_array(part.name, part_values))
    lengths = {len(values): column.name for column, values in zip(columns, arrays, strict=True) if values is not None}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {length:,}" for length, name in lengths.items())
        raise InputError(f"The table's columns differ in length: {sizes}. Give one value for each row.")
    row_count = next(iter(lengths), 0)

    def batches(places: Sequence[int]) -> Iterator[list[pa.Array]]:
        wanted = [values for place in places if (values := arrays[place]) is not None]
        for start in range(0, row_count, BATCH_ROWS):
            yield [_joined(values[start : start + BATCH_ROWS]) for values in wanted]

    types = [None if values is None else values.type for values in arrays]
    return typed_source(ORIGIN, columns, types, batches, notes, row_count, frames)


def arrow_column(field: pa.Field) -> Column:
    """The column that an Arrow field describes, with any unit, description and UCD from the field's metadata."""
    meta = {key.lower(): value.decode(errors="replace") for key, value in (field.metadata or {}).items()}
    return described(
        Column(field.name), meta.get(b"unit", meta.get(b"units")), meta.get(b"description"), meta.get(b"ucd")
    )


def _joined(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` for a class given by name, so as not to import a library that the caller does not use."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _items(table: Any) -> list[tuple[Column, Any]]:
    if isinstance(table, pa.Table | pa.RecordBatch):
        return list(zip(map(arrow_column, table.schema), table.columns, strict=True))
    if _is_instance(table, "astropy.table", "Table"):
        return [(Column(name), table[name]) for name in table.colnames]
    if _is_instance(table, "pandas", "DataFrame"):
        named = [name for name in table.index.names if name is not None and name not in table.columns]
        index = [(name, table.index.get_level_values(name)) for name in named]
        return [(Column(str(name)), values) for name, values in [*index, *table.items()]]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(Column(name), table[name]) for name in table.dtype.names]
    if isinstance(table, Mapping):
        return [(Column(str(name)), values) for name, values in table.items()]
    raise UsageError(
        f"A {type(table).__name__} is not a table. "
        "Give a path, an astropy Table, a pandas DataFrame, an Arrow table or a dict of columns."
    )


def _parts(column: Column, values: Any) -> list[tuple[Column, Any, Frame | None]]:
    """A SkyCoord becomes a column for each angle, named as astropy names them in files."""
    if not _is_instance(values, "astropy.coordinates", "SkyCoord"):
        return [(column, values, None)]
    epoch = values.obstime.jyear_str if values.obstime is not None and values.obstime.isscalar else None
    icrs = values.icrs.spherical
    frame = declared_frame("icrs", None, epoch if values.frame.name != "fk4" else None)
    return [
        (Column(f"{column.name}.ra", ucd="pos.eq.ra"), icrs.lon.to("deg"), frame),
        (Column(f"{column.name}.dec", ucd="pos.eq.dec"), icrs.lat.to("deg"), frame),
    ]


def _described(column: Column, values: Any) -> Column:
    if _is_instance(values, "astropy.time", "Time"):
        return described(column, "yr", values.info.description, "time.epoch")
    if not (_is_instance(values, "astropy.table", "Column") or _is_instance(values, "astropy.units", "Quantity")):
        return column
    return described(column, values.unit, values.info.description, (values.info.meta or {}).get("ucd"))


def _array(name: str, values: Any) -> pa.Array | None:
    """A column's values as an Arrow array, or None if it does not have one plain value in each row."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, str | bytes) or not hasattr(values, "__len__") or getattr(values, "shape", None) == ():
        raise InputError(f"Column {name} of the table is a single value. Give a list with one value for each row.")
    if _is_instance(values, "astropy.time", "Time"):
        values = values.jyear
    if not isinstance(values, np.ndarray):
        is_numpy = isinstance(getattr(values, "dtype", None), np.dtype)
        if not is_numpy:
            return _from_objects(values)
        values = np.asarray(values)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.dtype.kind in "cV":
        return None
    missing = np.broadcast_to(getattr(values, "mask", False), values.shape).copy()
    data = np.asarray(getattr(values, "unmasked", values))
    if data.dtype.kind in "OT":
        return _from_objects(np.where(missing, np.array(None), data.astype(object)))
    if data.dtype.kind == "M":
        return pa.array(np.datetime_as_string(data), mask=missing | np.isnat(data))
    return from_numbers(data.astype(float) if data.dtype == np.longdouble else data, missing)


def _from_objects(values: Any) -> pa.Array | None:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    # Mixed kinds, or integers too long for Arrow's guess: text loses nothing.
    cells = [None if cell is np.ma.masked or _is_missing(cell) else cell for cell in values]
    if not all(cell is None or np.isscalar(cell) for cell in cells):
        return None
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _is_missing(cell: object) -> bool:
    return (isinstance(cell, float) and np.isnan(cell)) or type(cell).__name__ == "NAType"
