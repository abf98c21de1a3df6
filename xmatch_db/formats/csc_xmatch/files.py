"""The CSC cross-match program's input files on disk, in any encoding and compressed or not."""

import sys
from pathlib import Path

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.csc_xmatch.inputs import MemoCatalog, parse_catalog, parse_list
from xmatch_db.formats.readers.decoding import as_utf8, check_encoding
from xmatch_db.formats.readers.files import File, os_errors, plain, standard_input
from xmatch_db.formats.scratch import scratch_folder


def read_catalogs(list_path: Path | None, encoding: str | None, notes: Notes) -> list[MemoCatalog]:
    """Read the two catalogues whose data files a list names. With no path, the list is on standard input."""
    check_encoding(encoding)
    if list_path is None and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("Give -i FILE, or pipe in two lines with the paths of the data files. -U lists the options.")
    folder = list_path.parent if list_path else Path()
    paths = parse_list(_text(list_path, encoding, notes), _origin(list_path), folder)
    return [parse_catalog(_text(path, encoding, notes), _origin(path), notes) for path in paths]


def _origin(path: Path | None) -> str:
    return str(path or "standard input")


def _text(path: Path | None, encoding: str | None, notes: Notes) -> str:
    with os_errors(_origin(path)), scratch_folder() as scratch:
        file = File(path or Path(), _origin(path), scratch, notes)
        file = plain(file if path else standard_input(file))
        if file.start().startswith((b"SIMPLE  =", b"PAR1", b"<?xml")):
            raise InputError(f"{file.origin} is not a text file in csc-xmatch's format. `xmatch-db match` reads it.")
        return as_utf8(file, encoding).path.read_bytes().decode()
