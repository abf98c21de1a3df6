"""FITS tables. Astropy reads the headers; the rows are read in blocks, so memory stays bounded."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.astropy_meta import parse_header, with_header
from xmatch_db.formats.readers.cells import Seen, trimmed, values_of
from xmatch_db.formats.readers.choice import Candidate, choose_table
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.frames import declared_frame, table_frames
from xmatch_db.formats.readers.sextractor import ldac_frames
from xmatch_db.formats.readers.typed import described, typed_source
from xmatch_db.formats.readers.values import from_logicals, from_numbers, from_padded, from_spans
from xmatch_db.formats.source import BATCH_ROWS, Frame, Source

_BLOCK_BYTES = 32 << 20
_FIRST_ROWS = 8192  # the first batch is read twice, since it serves as a sample
_SHARED_HEAP_BYTES = 16 << 20  # rows may point at one string, so a batch can hold more text than its file
_LDAC_HEADER = "LDAC_IMHEAD"  # in SExtractor's LDAC files, a table that holds the header of the next table's image
# What libraries write beside every column's name.
_NO_DESCRIPTION = re.compile(
    r"(?i)(label|name|type \(heading\)) (for|of) (field|column)|(column|field)( +name| *\d*$)|.*[/ ]label$"
)
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_BITS = {
    "X": 1,
    "L": 8,
    "A": 8,
    "B": 8,
    "I": 16,
    "J": 32,
    "E": 32,
    "K": 64,
    "D": 64,
    "C": 64,
    "P": 64,
    "M": 128,
    "Q": 128,
}
# TZERO that turns a stored integer into the type of the other signedness.
_SIGN_OFFSETS = {"B": (-128, "i1"), "I": (2**15, "u2"), "J": (2**31, "u4"), "K": (2**63, "u8")}


@dataclass(frozen=True)
class _Table:
    header: dict[str, Any]
    comments: list[str]
    start: int

    @property
    def names(self) -> list[str]:
        return [str(self.header.get(f"TTYPE{n}") or f"col{n}") for n in range(1, self.header["TFIELDS"] + 1)]

    @property
    def row_bytes(self) -> int:
        return self.header["NAXIS1"]

    @property
    def row_count(self) -> int:
        return self.header["NAXIS2"]

    @property
    def end(self) -> int:
        return self.start + self.row_bytes * self.row_count + self.header.get("PCOUNT", 0)


@dataclass(frozen=True)
class _Field:
    code: str  # TFORM's letter; "PA" or "QA" for strings in the heap; lower case in an ASCII table
    repeat: int
    start: int
    size: int
    null: Any
    scale: float
    zero: float
    is_array: bool


def read_fits(file: File) -> Source:
    """Read one binary or ASCII table of a FITS file, with its units, UCDs and frame. Array columns are left out."""
    units, table = _chosen_table(file)
    header = table.header
    fields = list(_fields(file, table))
    columns = [
        described(Column(name), header.get(f"TUNIT{n}"), header.get(f"TCOMM{n}"), header.get(f"TUCD{n}"))
        for n, name in enumerate(table.names, 1)
    ]

    def arrays(places: Sequence[int]) -> Iterator[list[pa.Array]]:
        step = max(1, min(BATCH_ROWS, _BLOCK_BYTES // max(table.row_bytes, 1)))
        with file.path.open("rb") as stream:
            stream.seek(table.start)
            starts = [0, *range(min(step, _FIRST_ROWS), table.row_count, step)] if table.row_count else []
            for count in np.diff([*starts, table.row_count]).tolist():
                rows = np.frombuffer(stream.read(count * table.row_bytes), np.uint8).reshape(count, -1)
                yield [_values(file, table, fields[place], rows) for place in places]

    no_rows = np.empty((0, table.row_bytes), np.uint8)
    types = [None if field.is_array else _values(file, table, field, no_rows).type for field in fields]
    frames = table_frames(columns, _frame(header) or _frame(units[0].header))
    before = units[units.index(table) - 1]
    if before.header.get("EXTNAME") == _LDAC_HEADER:
        frames |= ldac_frames(columns, b"".join(file.chunks(before.start, before.end)))
    source = typed_source(file.origin, columns, types, arrays, file.notes, table.row_count, frames)
    return with_header(source, _astropy_header(table.comments))


def _chosen_table(file: File) -> tuple[list[_Table], _Table]:
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            file.path.open("rb") as stream,
            fits.open(stream, memmap=False, disable_image_compression=True) as hdus,
        ):
            units = [
                _Table(_keywords(hdu.header), list(hdu.header.get("COMMENT", [])), hdu.fileinfo()["datLoc"])
                for hdu in hdus
            ]
            last = hdus[-1].fileinfo()
        tables = {
            number: unit
            for number, unit in enumerate(units)
            if unit.header.get("XTENSION") in ("BINTABLE", "TABLE", "A3DTABLE") and not unit.header.get("ZIMAGE")
        }
        candidates = [
            Candidate(
                number,
                name := str(one.header.get("EXTNAME", "")),
                one.names,
                one.row_count > 0 and name != _LDAC_HEADER,
            )
            for number, one in tables.items()
        ]
    except (OSError, ValueError, TypeError, KeyError, AttributeError, fits.VerifyError):
        raise file.damaged("its FITS headers cannot be read") from None
    size = file.path.stat().st_size
    if not tables:
        if size != last["datLoc"] + last["datSpan"]:
            raise file.damaged("it ends before any FITS table begins")
        raise InputError(f"{file.origin} is a FITS file with no table, perhaps an image. Give a catalogue of sources.")
    table = tables[candidates[choose_table(file, candidates)].number]
    if table.end > size:
        raise file.damaged(f"its table needs {table.end:,} bytes and the file has {size:,}")
    if {"MOCORDER", "MOCVERS"} & set(table.header) or (len(table.names), table.header.get("ORDERING")) == (1, "NUNIQ"):
        raise InputError(f"{file.origin} is a MOC, not a catalogue. Give it as a catalogue's footprint, with --moc.")
    if table.header.get("ZTABLE"):
        raise InputError(f"{file.origin} is a tile-compressed FITS table. Unpack it with funpack first.")
    return units, table


def _keywords(header: Any) -> dict[str, Any]:
    from astropy.io.fits import Undefined, VerifyError

    keywords = {}
    for card in header.cards:
        try:
            if not isinstance(card.value, Undefined):
                keywords[card.keyword] = card.value
        except VerifyError:
            continue  # a malformed card matters only if it describes the table's layout, which is checked
    # VizieR and Fermi have keywords of their own for UCDs. VizieR and SExtractor describe a column beside its name.
    for number in [key.removeprefix("TTYPE") for key in keywords if re.fullmatch(r"TTYPE\d+", key)]:
        keywords.setdefault(f"TUCD{number}", keywords.get(f"UCD__{number}") or keywords.get(f"TBUCD{number}"))
        if not _NO_DESCRIPTION.match(comment := header.comments[f"TTYPE{number}"]):
            keywords.setdefault(f"TCOMM{number}", comment)
    return keywords


def _fields(file: File, table: _Table) -> Iterator[_Field]:
    header, start = table.header, 0
    is_ascii = header["XTENSION"] == "TABLE"
    for n in range(1, header["TFIELDS"] + 1):
        form = str(header.get(f"TFORM{n}", "")).strip().upper()
        found = re.match(r"()([AIFED])(\d+)" if is_ascii else r"(\d*)([PQ]A|[LXBIJKAEDCMPQ])", form)
        if not found:
            raise file.damaged(f"TFORM{n} is {form!r}, which is not a FITS column format")
        code, repeat = found[2], int(found[1] or 1)
        size = int(found[3]) if is_ascii else (repeat * _BITS[code[0]] + 7) // 8
        if is_ascii:
            code, start = code.lower(), header.get(f"TBCOL{n}", start + 1) - 1
        if start + size > table.row_bytes:
            raise file.damaged("its columns are wider than its rows")
        is_array = code in ("C", "M", "P", "Q") or (repeat != 1 and code != "A")
        if code == "A":
            is_array = not repeat or bool(re.search(r",\s*(?!1\s*\))\d", str(header.get(f"TDIM{n}", ""))))
        null, scale, zero = header.get(f"TNULL{n}"), header.get(f"TSCAL{n}", 1), header.get(f"TZERO{n}", 0)
        yield _Field(code, repeat, start, size, null, scale, zero, is_array)
        start += size


def _values(file: File, table: _Table, field: _Field, rows: NDArray[np.uint8]) -> pa.Array:
    cells = rows[:, field.start : field.start + field.size]
    if field.code in _NUMBERS:
        return _numbers(field, cells.view(_NUMBERS[field.code])[:, 0])
    if field.code == "A":
        return from_padded(cells)
    if field.code == "L":
        return from_logicals(cells[:, 0])
    if field.code == "X":
        return pa.array(cells[:, 0] >= 128)
    try:
        return _ascii_values(field, cells) if field.code.islower() else _heap_strings(file, table, field, cells)
    except (pa.ArrowInvalid, IndexError, ValueError) as error:
        raise file.damaged(f"a value cannot be read ({error})") from None


def _numbers(field: _Field, stored: NDArray[Any]) -> pa.Array:
    has_null = isinstance(field.null, int) and stored.dtype.kind != "f"
    missing = stored == field.null if has_null else None
    if (field.scale, field.zero) == (1, 0):
        return from_numbers(stored, missing)
    offset, other_type = _SIGN_OFFSETS.get(field.code, (None, ""))
    if field.scale == 1 and field.zero == offset:
        values = stored.astype(other_type) ^ np.array(offset, other_type)
        # The standard's TNULL is a stored value, in practice one at the end of the range. Astropy's includes TZERO.
        if has_null and field.code != "B" and 0 <= field.null != np.iinfo(stored.dtype).max:
            missing = values == field.null
        return from_numbers(values, missing)
    if field.scale == 1 and stored.dtype.kind != "f" and field.zero == int(field.zero) and abs(field.zero) < 2**62:
        return from_numbers(stored.astype(np.int64) + int(field.zero), missing)
    return from_numbers(stored.astype(float) * field.scale + field.zero, missing)


def _heap_strings(file: File, table: _Table, field: _Field, cells: NDArray[np.uint8]) -> pa.Array:
    lengths, starts = cells.view(">i4" if field.code == "PA" else ">i8").astype(np.int64).T
    if lengths.clip(0, 2**31).sum() > min(file.path.stat().st_size + _SHARED_HEAP_BYTES, 2**31 - 1):
        raise ValueError("strings are longer than the file")
    heap = table.start + table.header.get("THEAP", table.row_bytes * table.row_count)
    return from_spans(np.memmap(file.path, np.uint8, "r"), heap + starts, lengths)


def _ascii_values(field: _Field, cells: NDArray[np.uint8]) -> pa.Array:
    text = trimmed(from_padded(cells).cast(pa.string()), ["", str(field.null or "").strip()])
    if field.code == "a":
        return text
    numbers = values_of(text, "bigint" if field.code == "i" else "double precision", Seen.UNTIDY)
    if (field.scale, field.zero) == (1, 0):
        return numbers
    return pc.add(pc.multiply(numbers.cast(pa.float64(), safe=False), field.scale), field.zero)


def _frame(header: dict[str, Any]) -> Frame | None:
    # EPOCH is not read: old files mean the equinox by it, and new ones the date of the positions.
    return declared_frame(header.get("RADESYS") or header.get("RADECSYS"), header.get("EQUINOX"))


def _astropy_header(comments: list[str]) -> dict[str, Any] | None:
    begin, end = "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--", "--END-ASTROPY-SERIALIZED-COLUMNS--"
    if begin not in comments or end not in comments:
        return None
    cards = comments[comments.index(begin) + 1 : comments.index(end)]
    # A line longer than 70 characters goes on in the next card, after a backslash.
    return parse_header("".join(card[:70] if len(card) > 70 else f"{card}\n" for card in cards).splitlines())
