"""Workbooks of Excel and LibreOffice. python-calamine reads a sheet, which is then treated as if saved as text."""

import csv
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.choice import Candidate, choose_table
from xmatch_db.formats.readers.delimited import read_delimited
from xmatch_db.formats.readers.extras import extra_module
from xmatch_db.formats.readers.files import File, UnknownFormatError, check_unpacking
from xmatch_db.formats.readers.layout import names_positions
from xmatch_db.formats.source import Source

_HEADER_ROWS = 50  # how far down a sheet its header is looked for, to choose among sheets
_CELL_BYTES = 32  # calamine holds every cell of a sheet's rectangle in memory, even an empty one
_EXACT_BELOW = 10**15  # a spreadsheet keeps 15 digits
_DAY_ZERO = datetime(1899, 12, 31)
_REMEDY = "save the sheet as CSV"


def read_workbook(file: File) -> Source | None:
    """Read one sheet of an XLSX, XLS or ODS file. Returns None for any other zip archive."""
    if file.start(2) == b"PK" and not _is_sound_workbook(file):
        return None
    calamine = extra_module("python_calamine", "excel", file, "a workbook")
    copy = file.temporary()
    with _calamine_errors(file, calamine), file.path.open("rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        numbers = [at for at, sheet in enumerate(book.sheets_metadata) if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        candidates = [_candidate(at, book.get_sheet_by_index(at)) for at in numbers]
        if not any(candidate.has_rows for candidate in candidates):
            raise InputError(f"{file.origin} is a workbook with no table in it. Check the export that made it.")
        sheet = book.get_sheet_by_index(candidates[choose_table(file, candidates)].number)
        with copy.path.open("w", encoding="utf-8", newline="") as target:
            target.write("sep=\t\n")
            csv.writer(target, delimiter="\t").writerows(_rows(sheet))
    try:
        return read_delimited(copy)
    except UnknownFormatError:
        raise InputError(
            f"Sheet {sheet.name!r} of {file.origin} holds no table. It needs a row of names with the sources below it."
        ) from None


def _is_sound_workbook(file: File) -> bool:
    """Whether a zip archive is a workbook. Raises an error if it is damaged, or would unpack beyond the limit."""
    size = file.path.stat().st_size
    try:
        with zipfile.ZipFile(file.path) as archive:
            members = {member.filename.lower().replace("\\", "/"): member for member in archive.infolist()}
            if not {"xl/workbook.xml", "content.xml"} & set(members):
                return False
            check_unpacking(file, size, sum(member.file_size for member in archive.infolist()), _REMEDY)
            parts = {name: archive.read(member) for name, member in members.items() if name.endswith(".xml")}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise file.damaged(f"it cannot be unpacked ({error})") from None
    lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si[ />]", parts.get("xl/sharedstrings.xml", b""))[1:]]
    for name, xml in parts.items():
        if name.startswith("xl/worksheets/"):
            check_unpacking(file, size, _sheet_bytes(xml, lengths), f"delete any stray cell far from it, or {_REMEDY}")
    return True


def _sheet_bytes(xml: bytes, text_lengths: list[int]) -> int:
    """The memory that an XLSX sheet takes: its rectangle of cells, and a copy of a shared text for each use."""
    columns, rows, text_bytes = set(), set(), 0
    for cell in re.finditer(rb"<(?:\w+:)?c( [^>]*[^/])>(?:\s*<(?:\w+:)?v>(\d{1,9})<)?", xml):
        if place := re.search(rb""" r=["']([A-Za-z]{1,9})(\d{1,12})""", cell[1]):
            columns.add(place[1].upper())
            rows.add(int(place[2]))
        if cell[2] and re.search(rb""" t=["']s["']""", cell[1]) and int(cell[2]) < len(text_lengths):
            text_bytes += text_lengths[int(cell[2])]
    numbers = (sum((letter - ord("@")) * 26**at for at, letter in enumerate(name[::-1])) for name in columns)
    return max(numbers, default=0) * max(rows, default=0) * _CELL_BYTES + text_bytes


@contextmanager
def _calamine_errors(file: File, calamine: Any) -> Iterator[None]:
    try:
        yield
    except calamine.PasswordError:
        raise InputError(f"{file.origin} is protected by a password. Save a copy without one.") from None
    except BaseException as error:
        # Rust's panics reach Python as a class that cannot be imported, and is no Exception.
        if isinstance(error, calamine.CalamineError | ValueError | OverflowError) or "Panic" in type(error).__name__:
            raise file.damaged(f"it cannot be read as a workbook ({error})") from None
        raise


def _candidate(number: int, sheet: Any) -> Candidate:
    top = list(islice(_rows(sheet), _HEADER_ROWS))
    return Candidate(number, sheet.name, next(filter(names_positions, top), []), bool(top))


def _rows(sheet: Any) -> Iterator[list[str]]:
    if sheet.start is not None:
        for row in sheet.iter_rows():
            if any(cells := list(map(_text, row))):
                yield cells


def _text(value: object) -> str:
    """A cell's stored value as text, whatever number of decimals the sheet shows."""
    if isinstance(value, float):
        # A longer whole number keeps its exponent, so that it cannot pass for an exact id.
        if value.is_integer():
            return f"{value:.0f}" if abs(value) < _EXACT_BELOW else f"{value:.16e}"
        return repr(value)
    # A spreadsheet takes the angles 03:32:26.9 and 27:41:05 for times.
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    if isinstance(value, datetime) and value.year <= 1900:
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, milliseconds = divmod(round(abs(value) / timedelta(milliseconds=1)), 60_000)
        return f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return value.isoformat() if isinstance(value, datetime) else " ".join(str(value).replace("\0", "").splitlines())
