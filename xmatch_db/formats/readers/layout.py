"""Where the header and the rows of a delimited file are, and what separates its cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.files import File, UnknownFormatError
from xmatch_db.formats.readers.lines import Line, lines
from xmatch_db.formats.units import parse_unit

SPACES, WIDE_SPACES = r"\s+", r"\s{2,}"
# In order of preference: a comma may be a decimal mark, and a space may be part of a name.
_DELIMITERS = ("\t", ";", ",", "|", SPACES, WIDE_SPACES)
_SAMPLE_ROWS = 200
_SAMPLE_LINES = 20_000
_NUMERIC = re.compile(r"[+\-−]?[.,]?\d[\d\s.,:hdms°'\"′″]*([eE][+-]?\d+)?")
_LONGITUDE = re.compile(r"(?i)(?<![a-z])(ra(j|b|h|deg|mean|icrs)?|r\.a|alpha|right.?ascension|glon)(?![a-z])")
_LATITUDE = re.compile(r"(?i)(?<![a-z])(de(c|cl)?(j|b|d|deg|mean|icrs)?|delta|declination|glat)(?![a-z])")
_TYPE_NAME = re.compile(r"(?i)(u?int(eger)?|bigint|long|short|float|double|real|(var)?char|str(ing)?|bool(ean)?)\d*")
_COMMON_UNIT = re.compile(
    r"(?i)deg(ree)?s?|°|rad(ian)?s?|arc(sec|min)\w*|mas(/yr)?|mag|hour(s|angle)?|[hd]+\W?m+\W?s+(\.s+)?|[mu]?Jy"
)


class Row(NamedTuple):
    """A sampled line, split into cells by a delimiter that is being tried."""

    cells: list[str]
    line: Line
    commented: bool

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))

    @property
    def is_data(self) -> bool:
        """Whether the row looks like data: it is no comment, and a cell holds a number or an angle."""
        return not self.commented and any(map(_NUMERIC.fullmatch, self.cells))


@dataclass(frozen=True)
class Layout:
    """How a delimited file is laid out: its delimiter, its columns' names and units, and where its rows start."""

    delimiter: str  # a character, SPACES or WIDE_SPACES
    names: list[str]  # empty strings where the file gives none
    units: list[str]
    start: int  # byte offset of the first row
    skipped: tuple[str, ...] = ()  # lines above the header that are not comments
    padded_quotes: bool = False  # as in: 1, "a, b"
    has_quotes: bool = True  # whether a quotation mark opens a quoted value
    spaced_angles: str = ""  # a pattern for what comes before RA, for RA, for Dec, and for the space after it


def names_positions(names: Iterable[str]) -> bool:
    """Whether the names seem to include a longitude and a latitude, such as `RAJ2000` and `DEJ2000`.

    This loose test picks header rows and tables. It never decides which columns are read as the position.
    """
    short = [name for name in names if len(name) < 40]
    return any(_LONGITUDE.search(a) and _LATITUDE.search(b) for a in short for b in short if a is not b)


def is_rule(text: str) -> bool:
    """Whether a line is drawn with dashes or the like."""
    return ("--" in text or "==" in text) and not text.strip("#-=+|;,: \t")


def split(text: str, delimiter: str) -> list[str]:
    """One line's cells, trimmed. Quotation marks are honoured unless the delimiter is `WIDE_SPACES`."""
    if delimiter == WIDE_SPACES:
        return re.split(WIDE_SPACES, text.strip())
    if delimiter == SPACES:
        text, delimiter = text.strip().replace("\t", " "), " "
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # a cell beyond the module's size limit
        return [cell.strip() for cell in text.split(delimiter)]


def find_layout(file: File) -> Layout:
    """Work out a file's layout by trying each delimiter on its first rows and keeping the most convincing."""
    sample = sample_lines(file)
    if all(line.text.lstrip().startswith("#") for line in sample) and not names_positions(
        re.split(r"[\s,;|]", sample[-1].text if sample else "")
    ):
        raise InputError(f"{file.origin} holds no table: it is empty or has only comments. Check the query or export.")
    delimiters: tuple[str, ...] = _DELIMITERS
    if hint := re.fullmatch(r'"?sep=([ -~\t])"?\W*', sample[0].text):
        delimiters, sample = (hint[1],), sample[1:]
    readings = [reading for delimiter in delimiters if (reading := _reading(sample, delimiter))]
    if not readings:
        raise UnknownFormatError(
            f"{file.origin} is not a table in a known format: no separator splits its lines into the same columns. "
            "Text needs a row of names above its rows, and a CDS table needs its ReadMe in the same folder."
        )
    layout = max(readings, key=lambda reading: reading[0])[1]
    return _with_spaced_angles(layout, sample) if layout.delimiter == SPACES else layout


def _with_spaced_angles(layout: Layout, sample: list[Line]) -> Layout:
    """The layout, with a pattern that keeps RA and Dec whole if the rows write them with spaces.

    Under `id ra dec`, the row `1 03 32 26.9 -27 41 05` has three values.
    """
    names = layout.names
    place = next((at for at in range(len(names) - 1) if names_positions(names[at : at + 2])), None)
    widths = {len(split(line.text, SPACES)) for line in sample if line.start >= layout.start and "#" not in line.text}
    if place is None or len(names) in widths or len(names) + 4 not in widths:
        return layout
    angle = r"\d\d?\s+\d\d?\s+\d\d?(?:[.,]\d*)?"
    return replace(layout, spaced_angles=rf'^((?:(?:"[^"]*"|\S+)\s+){{{place}}})({angle})\s+([-+−]?{angle})(\s|$)')


def sample_lines(file: File) -> list[Line]:
    """The first lines that are not blank, with some hundreds of rows among them."""
    sample: list[Line] = []
    rows = 0
    for line in lines(file):
        if sample and _is_open(sample[-1].text) and line.end - sample[-1].start < 2000:
            sample[-1] = Line(f"{sample[-1].text} {line.text}", sample[-1].start, line.end)
        elif line.text.strip(" \t,;"):
            sample.append(line)
            rows += not line.text.startswith("#")
        if rows >= _SAMPLE_ROWS or len(sample) >= _SAMPLE_LINES:
            break
    return sample


def _is_open(text: str) -> bool:
    """Whether a quoted cell goes on in the next line."""
    if text.startswith("#") or text.count('"') % 2 == 0:
        return False
    return bool(re.search(r'(^|[,;\t])"([^"]|"")*$', text))


def to_row(line: Line, delimiter: str) -> Row:
    """Split a line, without any mark that makes it a comment."""
    text = line.text.lstrip(" ")
    commented = text.startswith(("#", "% "))
    return Row(split(text.lstrip("#%").lstrip(" ") if commented else text, delimiter), line, commented)


def _reading(sample: list[Line], delimiter: str) -> tuple[tuple[float, ...], Layout] | None:
    """The layout under one delimiter, and how convincing it is."""
    rows = [to_row(line, delimiter) for line in sample if not is_rule(line.text)]
    body = [row for row in rows if row.is_data and not _is_named(row)] or [row for row in rows if row.is_data]
    body = body or [row for row in rows if not row.commented][-1:] or rows[-1:]
    if not body:
        return None
    widths = Counter(len(row.cells) for row in body)
    width = max(widths, key=lambda count: (widths[count], count))
    header = _header(rows, width)
    if header is None:
        first = next(row for row in body if len(row.cells) == width)
        # Rows that come before are kept, to be refused: they may be damaged data.
        first = body[0] if body[0].is_data else first
        names, units, start, top = [""] * width, [""] * width, first.line.start, first
        if not first.is_data or widths[width] < 0.8 * len(body):
            return None
    else:
        names = _fitted(header.cells, width) or header.cells
        units, start = below_header(sample, header, delimiter, len(names))
        top = header
    if len(names) < 2:
        return None
    below = [row for row in rows if row.line.start >= start and not row.commented]
    share = sum(len(row.cells) == len(names) for row in below) / len(below) if below else 1.0
    positions = names_positions(names)
    if not positions and (share < 0.5 or delimiter == WIDE_SPACES or (delimiter == SPACES and not body[0].is_data)):
        return None
    skipped = tuple(row.line.text for row in rows if row.line.start < top.line.start and not row.commented)
    padded = len(delimiter) == 1 and any(f'{delimiter} "' in re.sub(" +", " ", row.line.text) for row in below)
    score = (positions, share >= 0.5, header is not None, len(delimiter) == 1, round(share, 1))
    return score, Layout(delimiter, names, units, start, skipped, padded)


def _fitted(cells: list[str], width: int) -> list[str] | None:
    """The cells at the rows' width, if only a separator at the end of the lines makes the difference."""
    return cells[:width] if len(cells) >= width and not any(cells[width:]) else None


def _header(rows: list[Row], width: int) -> Row | None:
    def fits(row: Row) -> bool:
        return _fitted(row.cells, width) is not None

    # A title may hold a date or a count, so the search goes on to the first full row of data.
    full = next((at for at, row in enumerate(rows) if _is_full(row, width) and not _is_named(row)), len(rows))
    first = next(
        (
            at
            for at, row in enumerate(rows[:full])
            if not row.commented and fits(row) and (_is_named(row) or (row.filled == width and not row.is_data))
        ),
        -1,
    )
    data = (at for at, row in enumerate(rows) if row.is_data and row.filled > 1 and (fits(row) or not _is_named(row)))
    end = next((at for at in data if at > first), len(rows))
    above = [row for row in rows[:end] if not _is_units(row.cells) and not _is_types(row.cells)]
    plain = [row for row in above if not row.commented]
    comments = [row for row in above if row.commented and fits(row) and not any(map(_NUMERIC.fullmatch, row.cells))]
    for choices in (
        [row for row in reversed(plain) if _is_named(row) and fits(row)],
        [row for row in plain[-1:] if _is_named(row) and not row.is_data],
        [row for row in reversed(comments) if _is_named(row)],
        [row for row in plain[-1:] if _is_named(row)],
        [row for row in plain if fits(row) and 2 * row.filled >= width],
        [row for row in plain[-1:] if row.filled > 1 and abs(len(row.cells) - width) == 1],
        comments[-1:],
    ):
        if choices:
            # Names have fewer spaces than titles and captions do.
            header = max(choices, key=lambda row: (row.filled, -"".join(row.cells).count(" ")))
            ends_empty = all(not row.cells[-1] for row in rows[end:] if row.is_data and len(row.cells) == width)
            lacks_last = len(header.cells) == width - 1 and ends_empty
            return header._replace(cells=[*header.cells, ""]) if lacks_last else header
    return None


def _is_full(row: Row, width: int) -> bool:
    return row.is_data and len(row.cells) == width and row.filled > 2 * width / 3


def _is_named(row: Row) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in row.cells)
    # A column may be named 3.6, and a star alpha Cen.
    names = [cell for cell in row.cells if not re.search(r" [^(\[]", cell)] if numbers else row.cells
    return 2 * numbers <= len(row.cells) and names_positions(names)


def _bare(unit: str) -> str:
    return unit[1:-1].strip() if unit[:1] + unit[-1:] in ("[]", "()") else unit


def _is_types(cells: list[str]) -> bool:
    """Whether the cells are names of data types. MAST gives its positions the types `ra` and `dec`."""
    others = [cell.lstrip("@") for cell in cells if cell not in ("ra", "dec")]
    return len(others) > (1 if len(others) < len(cells) else 0) and all(map(_TYPE_NAME.fullmatch, others))


def _is_units(cells: list[str]) -> bool:
    if any(map(_NUMERIC.fullmatch, cells)) or names_positions(cells):
        return False
    common = sum(bool(_COMMON_UNIT.fullmatch(_bare(cell))) for cell in cells)
    filled = [cell for cell in cells if cell.strip("-")]
    bracketed = sum(_bare(cell) != cell and any(map(str.isalpha, cell)) for cell in filled)
    return common >= 2 or (any(cells) and len(filled) in (common, bracketed))


def _is_units_of(cells: list[str], first_row: list[str]) -> bool:
    """Whether each cell that is filled names a unit, and stands above a number."""
    filled = [(cell, value) for cell, value in zip(cells, first_row, strict=False) if cell.strip("-")]
    return bool(filled) and all(
        _NUMERIC.fullmatch(value) and not _NUMERIC.fullmatch(cell) and parse_unit(_bare(cell)) is not None
        for cell, value in filled
    )


def below_header(sample: list[Line], header: Row, delimiter: str, width: int) -> tuple[list[str], int]:
    """The units in the lines below the header, and the byte offset of the first row."""
    units, start = [""] * width, header.line.end
    following = [line for line in sample if line.start >= start][:3]
    ruled = [is_rule(line.text) for line in following]
    for at, line in enumerate(following):
        row = to_row(line, delimiter)
        is_caption = not row.is_data and (_is_named(row) or _is_types(row.cells))
        if not (ruled[at] or is_caption):
            below = following[1] if at == 0 and len(following) > 1 and not row.is_data else None
            implied = below and (ruled[1] or _is_units_of(row.cells, split(below.text, delimiter)))
            if any(units) or not (implied or _is_units(row.cells)):
                break
            if len(delimiter) == 1 or len(row.cells) == width:
                units = [_bare(cell) for cell in [*row.cells, *units][:width]]
            else:
                units = _aligned(line.text, header.line.text, header.cells)
        start = line.end
    return units, start


def _aligned(unit_line: str, header_line: str, names: list[str]) -> list[str]:
    """Each column's unit: the word of `unit_line` that stands under the column's name."""
    units, at = [], 0
    words = list(re.finditer(r"[^\s#]+", unit_line))
    for name in names:
        left = header_line.find(name, at)
        at = left + len(name)
        units.append(next((_bare(word[0]) for word in words if word.start() < at and word.end() > left), ""))
    return units
