"""Tables in memory: astropy, pandas, polars, Arrow, NumPy records, dicts of columns and a `SkyCoord`."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.frames import meta_frame, table_frames
from xmatch_db.formats.readers.sky_coords import UCDS, icrs_parts
from xmatch_db.formats.readers.typed import described, typed_source
from xmatch_db.formats.readers.values import from_numbers
from xmatch_db.formats.source import BATCH_ROWS, Frame, Source

ORIGIN = "the table"


def read_memory(table: Any, notes: Notes) -> Source:
    """A table in memory as a source, with its units. A `SkyCoord` becomes several columns, in the ICRS."""
    columns: list[Column] = []
    arrays: list[pa.Array | None] = []
    frames: dict[int, Frame] = {}
    items = _items(table)
    taken = {column.name.lower() for column, _ in items}
    for column, values in items:
        for part, part_values, frame in _parts(column, _gathered(values), taken):
            if frame:
                frames[len(columns)] = frame
            columns.append(_described(part, part_values))
            arrays.append(_array(part.name, part_values))
    lengths = {len(values): column.name for column, values in zip(columns, arrays, strict=True) if values is not None}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {length:,}" for length, name in lengths.items())
        raise InputError(f"The table's columns differ in length: {sizes}. Give one value for each row.")
    row_count = next(iter(lengths), 0)
    if _is_instance(table, "astropy.table", "Table"):
        frames = table_frames(columns, meta_frame(table.meta)) | frames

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
    if _is_sky(table):
        return [(Column(""), table)]
    if _is_instance(table, "pandas", "DataFrame"):
        return [(Column(str(name)), values) for name, values in [*_index_items(table), *table.items()]]
    if _is_instance(table, "polars", "LazyFrame"):
        return _items(table.collect())
    if _is_instance(table, "polars", "DataFrame"):
        return [(Column(values.name), values) for values in table.get_columns()]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(Column(name), table[name]) for name in table.dtype.names]
    if isinstance(table, Mapping):
        return [(Column(str(name)), values) for name, values in table.items()]
    raise UsageError(
        f"A {type(table).__name__} is not a table. "
        "Give a path, an astropy Table or SkyCoord, a pandas or polars DataFrame, an Arrow table or a dict of columns."
    )


def _index_items(frame: Any) -> list[tuple[Any, Any]]:
    """The name and the labels of each level of a DataFrame's index. Unnamed levels are named as by `reset_index`.

    Left out are an index that only counts the rows from 0, and a level that is a column too.
    """
    index = frame.index
    if list(index.names) == [None] and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return []
    items = []
    for level, name in enumerate(index.names):
        if name is None:
            name = "index" if index.nlevels == 1 and "index" not in frame.columns else f"level_{level}"
        elif name in frame.columns:
            continue
        items.append((name, index.get_level_values(level)))
    return items


def _is_sky(values: Any) -> bool:
    return any(_is_instance(values, "astropy.coordinates", name) for name in ("SkyCoord", "BaseCoordinateFrame"))


def _gathered(values: Any) -> Any:
    """A list of quantities, times or coordinates as one array of that kind, and a polars column as an Arrow one."""
    if _is_instance(values, "polars", "Series"):
        is_foreign = str(values.dtype) in ("Object", "Int128", "UInt128")  # Arrow has no such types
        values = values.to_list() if is_foreign else values.to_arrow()
    if not (isinstance(values, list | tuple) or str(getattr(values, "dtype", "")) == "object") or not len(values):
        return values
    for module, name in (("astropy.units", "Quantity"), ("astropy.time", "Time"), ("astropy.coordinates", "SkyCoord")):
        if all(_is_instance(cell, module, name) for cell in values):
            with suppress(ValueError, TypeError):  # such as of unlike units: the column is then left out
                return getattr(sys.modules[module], name)(list(values))
    return values


def _parts(column: Column, values: Any, taken: set[str]) -> list[tuple[Column, Any, Frame | None]]:
    """The column itself or, for a SkyCoord `c`, the columns `c.ra`, `c.dec` and so on, each with its frame.

    Its `obstime` is named `epoch`, unless that is among the `taken` names.
    """
    if not _is_sky(values):
        return [(column, values, None)]
    parts = icrs_parts(f"Column {column.name} of the table" if column.name else "The SkyCoord", values)
    names = {part: f"{column.name}.{part}" if column.name else part for part in parts}
    years = np.unique(np.asarray(parts["obstime"].jyear)) if "obstime" in parts else np.empty(0)
    if len(years) and "epoch" not in taken:
        taken.add("epoch")
        names["obstime"] = "epoch"
    frame = Frame("icrs", None, float(years[0]) if len(years) == 1 else None)
    return [
        (Column(names[part], ucd=UCDS[part]), each, frame if part in ("ra", "dec") else None)
        for part, each in parts.items()
    ]


def _described(column: Column, values: Any) -> Column:
    if _is_instance(values, "astropy.time", "Time"):
        return described(column, "yr", values.info.description, "time.epoch")
    if _is_instance(values, "astropy.time", "TimeDelta"):
        return described(column, "d", values.info.description)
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
    elif _is_instance(values, "astropy.time", "TimeDelta"):
        values = values.jd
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
