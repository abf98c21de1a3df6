"""A source from columns that have types of their own: those of binary files and of tables in memory."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import DOUBLE, Column, ColumnType
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.formats.readers.values import nulled, without_nan
from xmatch_db.formats.source import Batch, Frame, Source
from xmatch_db.formats.units import tidy_unit

Arrays = Callable[[Sequence[int]], Iterator[list[pa.Array]]]
"""A function that takes the places of columns, and yields their arrays some rows at a time."""

_TYPES: dict[str, ColumnType] = {
    "bool": "boolean",
    **dict.fromkeys(("null", "int8", "uint8", "int16"), "smallint"),
    **dict.fromkeys(("uint16", "int32"), "integer"),
    **dict.fromkeys(("uint32", "int64"), "bigint"),
    **dict.fromkeys(("halffloat", "float"), "real"),
    "double": DOUBLE,
}
_BINARY = ("binary", "large_binary", "binary_view", "fixed_size_binary")
_TEXT = ("string", "large_string", "string_view", "date", "time", *_BINARY)


def typed_source(
    origin: str,
    columns: list[Column],
    types: list[pa.DataType | None],
    arrays: Arrays,
    notes: Notes,
    row_count: int | None,
    frames: dict[int, Frame],
) -> Source:
    """Build a source from Arrow arrays, which `arrays` yields, giving each column the database type that holds it.

    Columns whose Arrow type is None, or has no counterpart in the database, are left out with a note.
    """
    stored = [_stored_type(arrow_type, place, arrays) for place, arrow_type in enumerate(types)]
    kept = {place: columns[place].typed(kind) for place, kind in enumerate(stored) if kind}
    if not kept:
        raise InputError(f"{origin} has no column of plain numbers or text. Give a table with one row for each source.")
    if odd := [column.name for place, column in enumerate(columns) if place not in kept]:
        notes.note(f"Left out the columns of {origin} that hold arrays or other odd values: {some_of(odd)}.")

    def storable(values: pa.Array, column: Column) -> pa.Array:
        try:
            return _storable(values, column)
        except pa.ArrowInvalid:
            notes.warn(f"Column {column.name} of {origin} is not UTF-8 text. It was read as Latin-1.")
            return _storable(
                pa.array([(cell and cell.decode("latin-1")) or None for cell in values.to_pylist()]), column
            )

    def read(as_text: Collection[int]) -> Iterator[Batch]:
        done = 0
        for batch in arrays(list(kept)):
            count = len(batch[0])
            yield Batch(np.arange(done + 1, done + count + 1), list(map(storable, batch, kept.values())))
            done += count

    return Source(origin, list(kept.values()), read, row_count, frames_of(list(kept), frames))


def frames_of(kept: list[int], frames: dict[int, Frame]) -> dict[int, Frame]:
    """The frames keyed by their columns' new places, once only the columns at the places `kept` remain."""
    return {new: frames[old] for new, old in enumerate(kept) if old in frames}


def described(column: Column, unit: object = None, description: object = None, ucd: object = None) -> Column:
    """The column with what it lacked filled in from a file's metadata."""
    unit_text, description_text, ucd_text = (
        "" if value is None else " ".join(str(value).split()) for value in (unit, description, ucd)
    )
    return replace(
        column,
        unit=column.unit or tidy_unit(unit_text),
        description=column.description or description_text,
        ucd=column.ucd or ucd_text,
    )


def _stored_type(arrow_type: pa.DataType | None, place: int, arrays: Arrays) -> ColumnType | None:
    if arrow_type is None:
        return None
    if pa.types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    if arrow_type == pa.uint64() or (pa.types.is_decimal(arrow_type) and arrow_type.scale == 0):
        return "bigint" if all(_fits_bigint(values) for (values,) in arrays([place])) else "text"
    if pa.types.is_decimal(arrow_type):
        return DOUBLE
    return "text" if str(arrow_type).startswith(_TEXT) else _TYPES.get(str(arrow_type))


def _fits_bigint(values: pa.Array) -> bool:
    try:
        values.cast(pa.int64())
    except pa.ArrowInvalid:
        return False
    return True


def _storable(values: pa.Array, column: Column) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.string())  # Arrow's direct cast to double does not round to the nearest
    values = values.cast(column.arrow_type)
    if column.type != "text":
        return without_nan(values) if pa.types.is_floating(values.type) else values
    lowest = np.frombuffer(values.buffers()[2] or b"", np.int8).min(initial=127)  # negative if any is not ASCII
    if lowest <= 0 and b"\0" in values.buffers()[2].to_pybytes():
        values = pc.replace_substring(values, "\0", "")  # PostgreSQL cannot store it
    if lowest <= ord(" "):
        values = pc.utf8_trim_whitespace(values)
    return nulled(values, pc.equal(values, ""))
