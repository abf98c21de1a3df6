"""FITS binary tables. Astropy writes the header; the rows are streamed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.io import fits

from xmatch_db.core.columns import INTEGER_TYPES, Column
from xmatch_db.core.errors import LimitError
from xmatch_db.formats.writers.output import Output, Value
from xmatch_db.formats.writers.spool import Spool, spooled
from xmatch_db.formats.writers.standard_units import with_standard_unit

_BLOCK_BYTES = 2880
_CHUNK_BYTES = 32 * 2**20
_MAX_COLUMNS = 999
_NAME_CHARACTERS = 68  # what one card holds; readers do not follow a name onto a second
_FORMS = {
    "boolean": ("L", "u1"),
    "smallint": ("I", ">i2"),
    "integer": ("J", ">i4"),
    "bigint": ("K", ">i8"),
    "real": ("E", ">f4"),
    "double precision": ("D", ">f8"),
}


@dataclass(frozen=True)
class _Layout:
    form: str
    dtype: str
    null: int | None = None


def write_fits(file: BinaryIO, output: Output) -> None:
    """Write an empty primary HDU and one binary table, with the metadata as `HIERARCH XMATCH` cards.

    The rows are spooled first, since the header needs their count, the text widths and a free value for nulls.
    """
    if len(output.columns) > _MAX_COLUMNS:
        raise LimitError(
            f"FITS holds {_MAX_COLUMNS} columns at most, and this table has {len(output.columns):,}. "
            "Choose fewer, or write Parquet or VOTable."
        )
    with spooled(output) as spool:
        layouts = [_layout(column, place, spool) for place, column in enumerate(output.columns)]
        record = np.dtype([("", layout.dtype) for layout in layouts])
        for header in (fits.PrimaryHDU().header, _header(output, layouts, record.itemsize, spool.row_count)):
            file.write(header.tostring().encode())
        # One long text widens every row.
        step = max(1, _CHUNK_BYTES // record.itemsize)
        for batch in spool.read():
            for start in range(0, batch.num_rows, step):
                arrays = zip(batch.slice(start, step).columns, layouts, strict=True)
                file.write(np.rec.fromarrays([_values(*each) for each in arrays], record).view(np.uint8).data)
        file.write(bytes(-spool.row_count * record.itemsize % _BLOCK_BYTES))


def _layout(column: Column, place: int, spool: Spool) -> _Layout:
    if column.type == "text":
        return _Layout(f"{spool.text_bytes[place]}A", f"S{spool.text_bytes[place]}")
    if column.type == "boolean" and spool.has_nulls[place]:
        # FITS has a null logical, but astropy reads it as False. With 0 and 1, every reader sees the nulls.
        return _Layout(*_FORMS["smallint"], null=-1)
    if column.type in INTEGER_TYPES and spool.has_nulls[place]:
        for integer_type in INTEGER_TYPES[INTEGER_TYPES.index(column.type) :]:
            form, dtype = _FORMS[integer_type]
            if (null := _unused_value(spool, place, np.iinfo(dtype))) is not None:
                return _Layout(form, dtype, null)
        raise LimitError(f"Column {column.name} leaves FITS no value to mark its nulls. Write Parquet or VOTable.")
    return _Layout(*_FORMS[column.type])


def _unused_value(spool: Spool, place: int, limits: Any) -> int | None:
    """The lowest of the type's first 65,536 values that the column does not hold."""
    used = np.zeros(2**16, bool)
    for batch in spool.read():
        values = batch.column(place).drop_null().to_numpy().astype(np.int64)
        used[values[values < limits.min + len(used)] - limits.min] = True
    return None if used.all() else limits.min + int(used.argmin())


def _values(array: pa.Array, layout: _Layout) -> Any:
    if pa.types.is_string(array.type):
        padded = pc.ascii_rpad(array.fill_null(""), np.dtype(layout.dtype).itemsize, "\0")  # which counts bytes
        return np.frombuffer(padded.buffers()[2], layout.dtype, len(array))
    if layout.form == "L":
        array = pc.if_else(array, ord("T"), ord("F"))
    elif layout.null is not None:
        array = array.cast(pa.int64()).fill_null(layout.null)
    return array.to_numpy(zero_copy_only=False)  # a null float becomes NaN


def _header(output: Output, layouts: Sequence[_Layout], row_bytes: int, row_count: int) -> Any:
    header = fits.BinTableHDU().header
    header.update(NAXIS1=row_bytes, NAXIS2=row_count, TFIELDS=len(layouts))
    header["EXTNAME"] = _ascii(output.name)
    header["LONGSTRN"] = ("OGIP 1.0", "long text continues on CONTINUE cards")
    names = _names(output.columns)
    for number, (column, name, layout) in enumerate(zip(output.columns, names, layouts, strict=True), 1):
        column = with_standard_unit(column, "fits")
        comment = column.description if name == column.name else f"{column.name}: {column.description}".rstrip(": ")
        cards = {"TTYPE": name, "TFORM": layout.form, "TUNIT": column.unit, "TUCD": column.ucd, "TCOMM": comment}
        header.extend([(f"{key}{number}", _ascii(text)) for key, text in cards.items() if text])
        if layout.null is not None:
            header.append((f"TNULL{number}", layout.null))
    header.extend([_parameter_card(key, value) for key, value in output.metadata.items()])
    return header


def _parameter_card(key: str, value: Value) -> Any:
    """The header card for one item of metadata. Its prefix keeps it from passing for one of FITS's own keywords."""
    if not re.fullmatch(r"[\w.-]{1,36}", key, re.ASCII):
        return fits.Card("COMMENT", _ascii(f"{key} = {value}"))
    if isinstance(value, float):  # astropy would cut it to 20 characters
        return fits.Card.fromstring(f"HIERARCH XMATCH {key} = {repr(value).upper()}")
    return fits.Card(f"HIERARCH XMATCH {key}", _ascii(value) if isinstance(value, str) else value)


def _ascii(text: str) -> str:
    """The text with all but printable ASCII escaped, since a header holds nothing else: σ is \\u03c3."""
    return re.sub(r"[^ -~]+", lambda found: found[0].encode("unicode_escape").decode(), text)


def _names(columns: Sequence[Column]) -> Iterator[str]:
    """Each column's name, or the nearest that a card holds. Readers ignore letter case."""
    taken: set[str] = set()
    for column in columns:
        base = re.sub(r"[\\']", "_", _ascii(column.name.strip())) or "_"
        name, number = base[:_NAME_CHARACTERS], 1
        while name.lower() in taken:
            number += 1
            name = f"{base[: _NAME_CHARACTERS - 1 - len(str(number))]}_{number}"
        taken.add(name.lower())
        yield name
