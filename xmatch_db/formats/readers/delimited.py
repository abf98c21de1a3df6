"""CSV, TSV and space-separated tables, including SkyServer's and SExtractor's."""

import re
from collections.abc import Iterator

from xmatch_db.core.columns import Column
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.files import File, UnknownFormatError
from xmatch_db.formats.readers.layout import Layout, find_layout, names_positions
from xmatch_db.formats.readers.ragged import read_ragged
from xmatch_db.formats.readers.sextractor import listed_columns
from xmatch_db.formats.readers.splitting import split_cells
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Batch, Source

_TAIL_BYTES = 65536
_FOOTER = re.compile(
    rb'(?i)[ \t,;|"]*((?:grand |sub)?totals?|sum|mean|average|median):?"?(?: *[\t,;|]| +[-+.\d]|\s*$)'
    rb"|\(\d+ rows?\)\s*$|```\s*$"
)


def read_delimited(file: File) -> Source:
    """Read a table whose separator, header row and units have to be found from its text."""
    try:
        layout = find_layout(file)
    except UnknownFormatError:
        if source := read_ragged(file, _footer_start(file, 0)):
            return source
        raise
    end = _footer_start(file, layout.start)
    listed = listed_columns(file, layout)
    is_spaced = len(layout.delimiter) > 1 and not listed
    if is_spaced and not names_positions(layout.names) and (source := read_ragged(file, end)):
        return source
    cells, misfits = split_cells(file, layout, end), set[int]()

    def watched_cells() -> Iterator[Batch]:
        for batch in cells():
            misfits.update(row.row_number for row in batch.bad_rows[:2])
            yield batch

    source = textual_source(file, _fields(file, layout, listed), watched_cells, {}, delimiter=layout.delimiter)
    if not b"".join(file.chunks(file.path.stat().st_size - 1)).isspace():
        misfits.discard(source.row_count or 0)  # without its line ending, the last row may be cut short
    return (read_ragged(file, end) if is_spaced and misfits else None) or source


def _fields(file: File, layout: Layout, listed: list[Column]) -> list[Field]:
    """The columns that SExtractor's header lists, or else those of the layout, with notes on what was assumed."""
    if layout.skipped:
        file.notes.note(
            f"Skipped {plural(len(layout.skipped), 'line')} above the table in {file.origin}, "
            f"starting with {layout.skipped[0].strip()[:60]!r}."
        )
    columns = [described(Column(name), unit) for name, unit in zip(layout.names, layout.units, strict=True)]
    if listed:
        columns = listed
    elif not any(layout.names):
        file.notes.note(f"{file.origin} has no header row, so its columns are named col1 to col{len(columns)}.")
        columns = [Column(f"col{place + 1}") for place in range(len(columns))]
    return [Field(column) for column in columns]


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
