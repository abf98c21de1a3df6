"""Recognises a table's format by its content, and opens it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.cds import HEADING, is_plain_sibling, read_beside_readme, read_described
from xmatch_db.formats.readers.choice import refuse_choice
from xmatch_db.formats.readers.decoding import as_utf8, check_encoding
from xmatch_db.formats.readers.delimited import read_delimited
from xmatch_db.formats.readers.ecsv import read_ecsv
from xmatch_db.formats.readers.files import File, os_errors, plain, standard_input
from xmatch_db.formats.readers.hats import PROPERTY_FILES, read_hats
from xmatch_db.formats.readers.ipac import read_ipac
from xmatch_db.formats.readers.memory import read_memory
from xmatch_db.formats.readers.parquet import read_parquet
from xmatch_db.formats.readers.vizier import read_vizier
from xmatch_db.formats.readers.votable import read_fits_plus, read_votable
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.formats.source import Source

_SNIFF_BYTES = 262_144
_CONVERT = "Save the table as CSV, FITS, VOTable, ECSV or Parquet."
_NOT_READ = {
    rb"PK\x03\x04": ("a zip archive or a spreadsheet", "Unpack the archive, or save the sheet as CSV."),
    rb"\xd0\xcf\x11\xe0": ("an Excel workbook", "Save the sheet as CSV."),
    rb".{257}ustar[\x00 ]": ("a tar archive", "Unpack it, and give the table's path."),
    rb"\x89HDF": ("an HDF5 file", _CONVERT),
    rb"%PDF-": ("a PDF document", _CONVERT),
}
_NOT_TABLES = {
    r"(?i)<(!doctype html|html|head|body|table)\b": ("a web page", f"The download may have failed. {_CONVERT}"),
    r"<[?!]": ("XML but no VOTable", _CONVERT),
    r'\{\s*"|\[\s*[\[{]': ("JSON", _CONVERT),
}


@contextmanager
def open_source(table: Any, notes: Notes, *, encoding: str | None = None) -> Iterator[Source]:
    """Opens a path, "-" for standard input, or a table in memory. The source can be read until the block ends."""
    check_encoding(encoding)
    if not isinstance(table, str | os.PathLike):
        yield read_memory(table, notes)
        return
    name = os.fsdecode(table)
    with scratch_folder() as scratch:
        file = File(Path(name), "standard input" if table == "-" else name, scratch, notes)
        with os_errors(file.origin):
            source = _read_file(standard_input(file), None, encoding) if table == "-" else _read_path(file, encoding)
        yield source


def _read_path(file: File, encoding: str | None) -> Source:
    whole, _, wanted = str(file.path).rpartition("#")
    if wanted and not file.path.exists() and Path(whole).is_file():
        file = replace(file, path=Path(whole), wanted_table=wanted)
    path = file.path
    if not file.origin:
        raise InputError("The table's path is empty. Give a file's path, or - for standard input.")
    if path.name in PROPERTY_FILES and path.is_file() and (source := read_hats(replace(file, path=path.parent))):
        return source
    if not path.is_dir():
        return _read_file(file, path if path.is_file() else None, encoding)
    if source := read_hats(file):
        return source
    if is_plain_sibling(readme := path / "ReadMe"):
        return _read_file(replace(file, path=readme, origin=str(readme)), readme, encoding)
    raise InputError(f"{file.origin} is a folder with neither a HATS catalogue nor a ReadMe. Give a file's path.")


def _read_file(file: File, given: Path | None, encoding: str | None) -> Source:
    """Unpack a file, recognise its format, and call that format's reader.

    `given` is the path that the user gave, beside which a ReadMe or its data may lie. It is None for a pipe.
    """
    file = plain(file)
    start = file.start()
    if not start:
        raise InputError(f"{file.origin} is empty. Check the query or export that made it.")
    if start.startswith(b"SIMPLE  ="):
        return read_fits_plus(file)
    if re.match(rb"PAR1[^\t -~]", start):
        refuse_choice(file)
        return read_parquet(file, [file])
    for signature, (what, remedy) in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{file.origin} is {what}, which cannot be loaded. {remedy}")
    return _read_text(as_utf8(file, encoding), given, encoding)


def _read_text(file: File, given: Path | None, encoding: str | None) -> Source:
    text = file.start(_SNIFF_BYTES).decode(errors="ignore").lstrip()
    if text.startswith("<") and re.search(r"<(\w+:)?VOTABLE\b", text):
        return read_votable(file)
    for signature, (what, remedy) in _NOT_TABLES.items():
        if re.match(signature, text):
            raise InputError(f"{file.origin} is {what}, not a table in a known format. {remedy}")
    if re.search(r"(^|[\r\n])#Column\t", text) and (source := read_vizier(file)):
        return source
    refuse_choice(file)
    if re.match(r"#\s*%ECSV", text):
        return read_ecsv(file)
    if HEADING.search(text):
        return read_described(file, given, encoding)
    return (
        (read_ipac(file) if text.startswith(("\\", "|")) else None)
        or (read_beside_readme(file, given) if given else None)
        or read_delimited(file)
    )
