"""CSV, TSV and space-separated tables, including SkyServer's and SExtractor's."""

import re
from itertools import takewhile

from xmatch_db.core.columns import Column
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.layout import find_layout
from xmatch_db.formats.readers.lines import lines
from xmatch_db.formats.readers.splitting import split_cells
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Source

_TAIL_BYTES = 65536
_FOOTER = re.compile(
    rb'(?i)[ \t,;|"]*((?:grand |sub)?totals?|sum|mean|average|median):?"?(?: *[\t,;|]| +[-+.\d]|\s*$)'
    rb"|\(\d+ rows?\)\s*$|```\s*$"
)
_SEXTRACTOR_COLUMN = re.compile(r"#\s+(\d+) ([A-Z]\w*)\s*(.*?)\s*(?:\[(.*)\])?\s*")


def read_delimited(file: File) -> Source:
    """Read a table whose separator, header row and units have to be found from its text."""
    layout = find_layout(file)
    if layout.skipped:
        file.notes.note(
            f"Skipped {plural(len(layout.skipped), 'line')} above the table in {file.origin}, "
            f"starting with {layout.skipped[0].strip()[:60]!r}."
        )
    columns = [described(Column(name), unit) for name, unit in zip(layout.names, layout.units, strict=True)]
    if listed := _sextractor_columns(file, len(columns)):
        columns = listed
    elif not any(layout.names):
        file.notes.note(f"{file.origin} has no header row, so its columns are named col1 to col{len(columns)}.")
        columns = [Column(f"col{place + 1}") for place in range(len(columns))]
    fields = [Field(column) for column in columns]
    cells = split_cells(file, layout, _footer_start(file, layout.start))
    return textual_source(file, fields, cells, {}, delimiter=layout.delimiter)


def _footer_start(file: File, first_row: int) -> int | None:
    """The byte offset of a footer below the rows, or None if there is no footer.

    A footer is a spreadsheet's totals, psql's count of rows, or the end of a Markdown block.
    """
    offset = max(first_row, file.path.stat().st_size - _TAIL_BYTES)
    tail = b"".join(file.chunks(offset)).splitlines(keepends=True)
    end, start, text = offset + sum(map(len, tail)), None, b""
    for line in reversed(tail[1:]):
        end -= len(line)
        if found := _FOOTER.match(line):
            # A word that starts other rows too is a value, such as a band's name.
            if (
                found[1]
                and (file.find(re.compile(rb'[\r\n][ \t,;|"]*%s\b' % found[1]), max(first_row - 1, 0)) or 0) < end - 1
            ):
                break
            start, text = end, line
        elif line.strip(b" \t,;\r\n\x1a") and not line.startswith(b"#"):
            break
    if start is not None:
        file.notes.note(f"Skipped the lines below the table in {file.origin}, from {text.decode().strip()[:60]!r} on.")
    return start


def _sextractor_columns(file: File, width: int) -> list[Column]:
    """The columns that a SExtractor header lists, or none if the file has no such header.

    The header numbers the columns, one a line, and skips the later items of a vector.
    """
    found = takewhile(bool, (_SEXTRACTOR_COLUMN.fullmatch(line.text) for line in lines(file)))
    listed = {int(item[1]): described(Column(item[2]), item[4], item[3]) for item in found if item}
    if len(listed) < 2 or min(listed) != 1 or max(listed) > width:
        return []
    columns = []
    for number in range(1, width + 1):
        first = max(start for start in listed if start <= number)
        vector = listed[first]
        columns.append(listed.get(number) or Column(f"{vector.name}_{number - first}", unit=vector.unit))
    return columns
