"""IPAC tables, as IRSA and NED give them.

Astropy's reader drops whatever stands under a header's bar, so a Dec of -12.25 that is one character too wide becomes
12.25. It also refuses the keywords of several lines that TOPCAT writes.
"""

import re
from functools import partial
from itertools import pairwise

from xmatch_db.core.columns import DOUBLE, Column, ColumnType
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.fixed_width import check_row_count, fixed_cells
from xmatch_db.formats.readers.frames import declared_frame, table_frames
from xmatch_db.formats.readers.lines import MAX_LINE_BYTES, Line, lines
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Source

_MAX_STRAY_LINES = 200
# A type may be shortened to any of its first letters, and "d" means double.
_TYPES: dict[str, ColumnType] = {
    "double": DOUBLE,
    "float": DOUBLE,
    "real": DOUBLE,
    "integer": "integer",
    "long": "bigint",
    "char": "text",
    "date": "text",
}


def read_ipac(file: File) -> Source | None:
    """Read an IPAC table. Returns None for any other table, including one that has bars in every row."""
    preamble: list[str] = []
    header: list[Line] = []
    strays = 0
    for line in lines(file):
        if line.text.startswith("|"):
            header.append(line)
            if len(header) > 4:
                return None
        elif line.text.startswith("\\") and not header:
            preamble.append(line.text[1:])
        elif line.text.strip():
            strays += 1  # TOPCAT writes the later lines of a keyword's value with no backslash
            if header or not preamble or strays > _MAX_STRAY_LINES:
                break
    else:
        if preamble and not header and not strays:
            raise file.damaged("it ends inside its IPAC header")
        if not preamble and not (header[1:] and all(map(_type, _cells(header[1])))):
            return None
    if not header or header[0].text.count("|") < 2:
        return None
    names, types, units, nulls = ([*_cells(line)] for line in [*header, *[Line("", 0, 0)] * 3][:4])
    if any(row and len(row) != len(names) for row in (types, units, nulls)):
        raise file.damaged("the lines of its IPAC header have different numbers of columns")
    types, units, nulls = (row or [""] * len(names) for row in (types, units, nulls))
    descriptions = _descriptions(preamble)
    fields = [
        Field(described(Column(name.strip("-")), unit, descriptions.get(name)), _type(kind), null or "null")
        for name, kind, unit, null in zip(names, types, units, nulls, strict=True)
    ]
    bars = [found.start() for found in re.finditer(r"\|", header[0].text)]
    # A value that is one too wide, such as by its minus sign, stands under the bar on its left.
    spans = list(pairwise([*bars[:-1], MAX_LINE_BYTES]))
    keywords = {key.strip(): value.strip(" '\"") for key, _, value in (text.partition("=") for text in preamble)}
    frames = table_frames([field.column for field in fields], declared_frame(None, keywords.get("EQUINOX")))
    source = textual_source(file, fields, partial(fixed_cells, file, header[-1].end, spans, bars[1:-1]), frames)
    stated = keywords.get("RowsRetrieved", "")
    check_row_count(file, source, int(stated) if stated.isdecimal() else None, "its header")
    return source


def _cells(line: Line) -> list[str]:
    return [cell.strip() for cell in line.text.split("|")[1:-1]]


def _type(word: str) -> ColumnType | None:
    word = word.strip("-").lower()
    return next((kind for name, kind in _TYPES.items() if word and name.startswith(word)), None)


def _descriptions(preamble: list[str]) -> dict[str, str]:
    """The columns' descriptions, by name, from the comments above the header.

    IRSA writes a line with the column's name and unit, then one that starts with underscores.
    """
    return {
        name.split()[0]: text.strip(" _")
        for name, text in pairwise(preamble)
        if text.lstrip().startswith("___") and name.strip()
    }
