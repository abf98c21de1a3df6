"""Tables with a byte-by-byte description: a CDS ReadMe beside its data files, or an AAS machine-readable table.

Astropy's reader gives no rows if a rule of dashes follows them, and keeps a -9.90 that `?=-9.9` declares missing. It
also holds the whole file in memory, and some CDS tables have millions of rows.
"""

import re
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.formats.readers.decoding import as_utf8
from xmatch_db.formats.readers.files import File, plain
from xmatch_db.formats.readers.fixed_width import Span, check_row_count, fixed_cells, fortran_type
from xmatch_db.formats.readers.frames import described_frames
from xmatch_db.formats.readers.lines import Line, lines
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Source

_HEADING = re.compile(r"(?i)Byte-by-byte Description(?: of)?(?: files?)? *:?(.*)")
_COLUMN = re.compile(r" {0,8}(\d+)(?: *- *(\d+))? +(\d*)([AIFED])\d[\d.]* +(\S+) +(\S+) *(.*)")
_RULE = re.compile(r"(-{20,}|={20,})\s*")
_SUMMARY = re.compile(r" ?(\S+) +\d+ +(\d+)(?: .*)?")
# An explanation may start with a note mark, limits in brackets, and "?" or "?=-9.9" if values may be missing.
_FLAGS = re.compile(r"\*?\s*(?:[\[\]][^\[\]]*[\[\]])?\s*(?:\?(?:=(\S*))?[+-]?=?)?\s*(.*)")
_README_NAMES = ("readme", "readme.txt")


@dataclass
class _Description:
    patterns: list[str]  # the names of the described files, perhaps with wildcards
    entries: list[list[str]] = field(default_factory=list)
    is_closed: bool = False


@dataclass
class _Header:
    descriptions: list[_Description] = field(default_factory=list)
    records: dict[str, int] = field(default_factory=dict)
    is_readme: bool = False
    last_section: Line | None = None  # the first line of the last section; rules of dashes divide the sections

    def description_of(self, name: str) -> _Description | None:
        name = _listed_name(name)
        # The pattern table* must not claim someone's table1.csv.
        is_listed = not self.records or any(fnmatchcase(name, listed) for listed in self.records)
        for one in self.descriptions:
            if one.entries and (
                name in one.patterns or (is_listed and any(fnmatchcase(name, p) for p in one.patterns))
            ):
                return one
        return None


def read_described(file: File) -> Source:
    """Read a file with a byte-by-byte description: its own rows or, for a ReadMe, the one data file beside it."""
    header, given = _header(file), file.given
    if not header.descriptions or not header.descriptions[0].is_closed:
        raise file.damaged("its byte-by-byte description is not complete")
    if not header.is_readme and not (given and given.name.lower() in _README_NAMES):
        return _source(file, header.descriptions[0], _rows_start(file, header.last_section))
    siblings = sorted(given.parent.iterdir()) if given else []
    present = {
        path: description
        for path in siblings
        if path != given and (description := header.description_of(path.name)) and is_plain_sibling(path)
    }
    if not present:
        wanted = some_of([pattern for one in header.descriptions for pattern in one.patterns])
        raise InputError(f"{file.origin} is a ReadMe, and no file that it describes is beside it. Download {wanted}.")
    if len(present) > 1:
        names = some_of([path.name for path in present])
        raise InputError(f"{file.origin} describes several tables: {names}. Give the path of the one to load.")
    path, description = present.popitem()
    file.notes.note(f"Read {path}, which {file.origin} describes.")
    data = as_utf8(plain(replace(file, path=path, origin=str(path))), file.encoding)
    return _data_source(data, description, header.records.get(_listed_name(path.name)))


def _rows_start(file: File, last_section: Line | None) -> int:
    if last_section and not re.match(r"\s*(Note\b|References?\b)", last_section.text):
        return last_section.start
    if last_section and file.find(re.compile(rb"[\r\n]-{20}"), last_section.start) is None:
        raise file.damaged("it ends inside its notes")
    return file.path.stat().st_size


def read_beside_readme(file: File) -> Source | None:
    """Read a data file as a ReadMe in its folder describes it. Returns None if no ReadMe there does."""
    if (given := file.given) is None:
        return None
    for name in ("ReadMe", "README", "Readme", "readme", "ReadMe.txt", "README.txt"):
        if is_plain_sibling(path := given.with_name(name)):
            try:
                header = _header(_any_text(replace(file, path=path, notes=Notes(silent=True))))
            except (InputError, OSError):
                continue  # someone's own notes, which must not stop the load
            if description := header.description_of(given.name):
                return _data_source(file, description, header.records.get(_listed_name(given.name)))
    return None


def _any_text(readme: File) -> File:
    """The ReadMe as UTF-8, read as Latin-1 if its encoding is unclear.

    An author's name in an unknown encoding is no reason to do without the columns.
    """
    try:
        return as_utf8(readme, None)
    except InputError:
        return as_utf8(readme, "latin-1")


def is_plain_sibling(path: Path) -> bool:
    """Whether `path` is a regular file that really lies in its folder, and is no link to somewhere else."""
    return path.is_file() and path.resolve().parent == path.parent.resolve()


def _listed_name(name: str) -> str:
    """The name under which a ReadMe lists a file: `main.dat.01.gz` gives `main.dat`.

    CDS compresses large files, and splits the largest into numbered parts.
    """
    return re.sub(r"(?<=\.dat)\.\d+$", "", name.removesuffix(".gz"))


def _header(file: File) -> _Header:
    header = _Header()
    current: _Description | None = None
    after_rule = is_ended = False
    for line in lines(file):
        text = line.text
        if heading := _HEADING.match(text):
            if not current or current.entries:  # headings in a row share one description
                header.descriptions.append(current := _Description([]))
            current.patterns += heading[1].replace(",", " ").split()
        elif _RULE.fullmatch(text):
            after_rule = True
            if current and current.entries:
                current.is_closed, current, header.last_section = True, None, None
        elif current:
            _add_line(current, text)
        elif text.startswith(("File Summary", "(End)")):
            header.is_readme, after_rule, header.last_section = True, False, None
            is_ended = text.startswith("(End)")
        elif not header.descriptions and (summary := _SUMMARY.fullmatch(text)):
            header.records[summary[1]] = int(summary[2])
        elif after_rule and text.strip():
            header.last_section, after_rule = line, False
            if is_ended and len(header.descriptions) == 1:
                header.is_readme = False  # someone has pasted the rows below the ReadMe
        elif header.last_section and line.start - header.last_section.start > 1 << 20:
            break  # no note is this long, so these are rows
    return header


def _add_line(description: _Description, text: str) -> None:
    if column := _COLUMN.fullmatch(text.rstrip()):
        description.entries.append(list(column.groups("")))
    elif description.entries:
        description.entries[-1][-1] += f" {text.strip()}"
    elif not re.search(r"(?i)\bbytes\b", text):
        description.patterns += text.replace(",", " ").split()


def _data_source(file: File, description: _Description, records: int | None) -> Source:
    source = _source(file, description, 0)
    check_row_count(file, source, records, "its ReadMe")
    return source


def _source(file: File, description: _Description, offset: int) -> Source:
    fields: list[Field] = []
    spans: list[Span] = []
    for first, last, repeat, letter, unit, label, explanation in description.entries:
        flags = _FLAGS.match(explanation.strip())
        assert flags
        if label != "---":  # a separator or a constant
            column = described(Column(label), unit, flags[2])
            fields.append(Field(column, fortran_type("A" if repeat else letter), (flags[1] or "").strip('"') or None))
            spans.append((int(first) - 1, int(last or first)))
    frames = described_frames([item.column for item in fields])
    return textual_source(file, fields, partial(fixed_cells, file, offset, spans), frames)
