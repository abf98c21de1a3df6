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
from xmatch_db.formats.readers.cds import is_plain_sibling
from xmatch_db.formats.readers.decoding import as_utf8, check_encoding
from xmatch_db.formats.readers.files import File, UnknownFormatError, os_errors, plain, standard_input
from xmatch_db.formats.readers.hats import PROPERTY_FILES, read_hats
from xmatch_db.formats.readers.memory import read_memory
from xmatch_db.formats.readers.registry import FORMATS, REFUSED, format_names, has_signature
from xmatch_db.formats.readers.uploads import Upload
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.formats.source import Source

_SNIFF_BYTES = 262_144


@contextmanager
def open_source(table: Any, notes: Notes, *, encoding: str | None = None) -> Iterator[Source]:
    """Opens a path, "-" for standard input, an `Upload` or a table in memory, to be read until the block ends."""
    check_encoding(encoding)
    if isinstance(table, Upload):
        with scratch_folder() as scratch:
            with _reading(table.name):
                source = _read_file(table.as_file(scratch, notes, encoding))
            yield table.limited(source)
        return
    if not isinstance(table, str | os.PathLike):
        yield read_memory(table, notes)
        return
    name = os.fsdecode(table)
    with scratch_folder() as scratch:
        file = File(Path(name), "standard input" if table == "-" else name, scratch, notes, encoding=encoding)
        with _reading(file.origin):
            source = _read_file(standard_input(file)) if table == "-" else _read_path(file)
        yield source


@contextmanager
def _reading(origin: str) -> Iterator[None]:
    try:
        with os_errors(origin):
            yield
    except UnknownFormatError as error:
        raise InputError(f"{error} These formats can be read: {format_names()}.") from None


def _read_path(file: File) -> Source:
    whole, _, wanted = str(file.path).rpartition("#")
    if wanted and not file.path.exists() and Path(whole).is_file():
        file = replace(file, path=Path(whole), wanted_table=wanted)
    path = file.path
    if not file.origin:
        raise InputError("The table's path is empty. Give a file's path, or - for standard input.")
    if path.name in PROPERTY_FILES and path.is_file() and (source := read_hats(replace(file, path=path.parent))):
        return source
    if not path.is_dir():
        return _read_file(replace(file, given=path if path.is_file() else None))
    if source := read_hats(file):
        return source
    if is_plain_sibling(readme := path / "ReadMe"):
        return _read_file(replace(file, path=readme, origin=str(readme), given=readme))
    raise InputError(f"{file.origin} is a folder with neither a HATS catalogue nor a ReadMe. Give a file's path.")


def _read_file(file: File) -> Source:
    """Unpack a file, and read it as the binary format or else the text format whose signature it has."""
    file = plain(file)
    if not file.start():
        raise InputError(f"{file.origin} is empty. Check the query or export that made it.")
    if source := _read_recognised(file, file.start()):
        return source
    file = as_utf8(file, file.encoding)
    source = _read_recognised(file, re.sub(r"\r\n?", "\n", file.start(_SNIFF_BYTES).decode(errors="ignore").lstrip()))
    assert source  # the last format takes any text
    return source


def _read_recognised(file: File, start: bytes | str) -> Source | None:
    refusal = next((words for signature, words in REFUSED.items() if has_signature(start, signature)), None)
    for each in FORMATS:
        if not has_signature(start, each.signature) or (refusal and not each.signature):
            continue
        if file.wanted_table and not each.has_choice:
            raise InputError(
                f"{file.origin}: only these formats have tables to choose from: {format_names(with_choice=True)}. "
                f"Leave out {'`table`' if file.is_upload else f'#{file.wanted_table}'}."
            )
        if source := each.read(file):
            return source
    if refusal:
        raise UnknownFormatError(f"{file.origin} is {refusal[0]}, not a table in a known format. {refusal[1]}".strip())
    return None
