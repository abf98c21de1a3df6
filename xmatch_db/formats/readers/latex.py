"""LaTeX tables: `tabular`, `longtable` and their kin, and AASTeX's `deluxetable`.

Astropy's readers need one row on each line and one row of names, and leave the markup in the cells.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from xmatch_db.core.columns import MAX_COLUMNS, Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.choice import Candidate, choose_table
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.latex_text import plain_text
from xmatch_db.formats.readers.layout import names_positions
from xmatch_db.formats.readers.rows import cells_of_rows
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Source
from xmatch_db.formats.units import parse_unit

_BEGIN = re.compile(r"\\begin\s*\{((?:super|x)?tabular[xy]?|longtable|(?:split)?deluxetable|planotable)\*?\}")
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"  # an argument, with braces up to four deep
_ARGUMENTS = rf"(?:\s*\[[^\]]*\])?(?:\s*{_GROUP})"
_NOT_CELLS = re.compile(
    rf"\\(?:caption\*?|label|noalign|cline|cmidrule(?:\(\w*\))?|cutinhead|sidehead|tablenotetext{_GROUP}){_ARGUMENTS}"
    r"|\\(?:hline|tableline|toprule|midrule|bottomrule|addlinespace)(?![a-zA-Z])(?:\[[\d.]+\w\w\])?"
    r"|\\(?:colnumbers|decimals|decimalcolnumbers|endhead|endfirsthead|endfoot|tablebreak|newpage)(?![a-zA-Z])"
)
_TOKEN = re.compile(r"\\\\\*?(?:\[\s*-?[\d.]+\s*[a-z]{2}\s*\])?|\\(?:tabularnewline|nl|cr)(?![a-zA-Z])|\\.|[{}&]")
_SPANNING = re.compile(rf"\s*\\(?:multicolumn\s*\{{?\s*(\d{{1,4}})\s*\}}?\s*{_GROUP}|twocolhead)(.*)", re.DOTALL)
_VALUE = re.compile(r"[-+<>~]?\.?\d[\d\s.:hdms°′″'\"±eE+-]*")
_POSITION_HEADING = re.compile(r"(?i)(position|coord(inate)?s?|equatorial|galactic|icrs|[JB]?(19|20)\d\d(\.0)?|\W)+")
_GREEK = str.maketrans({"α": "alpha", "δ": "delta", "σ": "sigma"})


@dataclass(frozen=True)
class _Table:
    columns: list[Column]
    rows: list[list[str]]
    heading_count: int  # rows of one cell across the table, which head a part of it


def read_latex(file: File) -> Source | None:
    """Read one table of a LaTeX file. Returns None if there is none outside its comments."""
    whole = file.path.read_text(encoding="utf-8")
    text = re.sub(r"(\\.)|%.*\n?", r"\1", whole)
    bodies = list(_bodies(file, text))
    if not bodies:  # rows alone, which a paper takes in by \input; their header is often left in a comment
        if not re.search(r"&.*\\\\", text):
            return None
        comments = re.findall(r"(?m)^%+(.*&.*)", whole)
        bodies = [(next((row for row in comments if names_positions(row.split("&"))), ""), text)]
    tables = [table for head, body in bodies if (table := _table(head, body))]
    if not tables:
        raise InputError(f"{file.origin} has no LaTeX table with rows. If it gets them by \\input, paste them in.")
    candidates = [Candidate(at, "", [c.name for c in one.columns], bool(one.rows)) for at, one in enumerate(tables)]
    table = tables[choose_table(file, candidates)]
    if table.heading_count:
        file.notes.note(f"Skipped {plural(table.heading_count, 'heading')} among the rows of {file.origin}.")
    cells = cells_of_rows(lambda: table.rows, [column.name for column in table.columns])
    return textual_source(file, [Field(column) for column in table.columns], cells, {})


def _bodies(file: File, text: str) -> Iterator[tuple[str, str]]:
    """Yield each table's header, if it is marked as one, and its rows."""
    at = 0
    while begin := _BEGIN.search(text, at):
        depth, name = 0, re.escape(begin[1])
        for end in re.compile(rf"\\(begin|end)\s*\{{{name}\*?\}}").finditer(text, begin.start()):
            if not (depth := depth + (1 if end[1] == "begin" else -1)):
                break
        else:
            raise file.damaged(f"its {begin[1]} has no end")
        body, at = text[begin.end() : end.start()], end.end()
        if data := re.search(r"\\startdata(.*?)(?:\\enddata|\Z)", body, re.DOTALL):
            head = re.search(rf"\\tablehead\s*({_GROUP})", body)
            yield head[1][1:-1] if head else "", data[1]
            continue
        has_width = begin[0].endswith(("tabular*}", "tabularx}", "tabulary}"))
        body = re.sub(rf"\A(?:{_ARGUMENTS}){{1,{1 + has_width}}}", "", body)
        # A longtable's heads and feet come first. The first of them that is a head is the header.
        *parts, rows = re.split(r"\\end(firsthead|head|foot|lastfoot)(?![a-zA-Z])", body)
        if parts and "&" not in rows:  # the rows came before the foot
            parts, rows = parts[:-2], parts[-2]
        yield next((part for part, kind in zip(parts[::2], parts[1::2], strict=True) if "head" in kind), ""), rows


def _rows(text: str, *, repeat: bool) -> list[list[str]]:
    """The rows' cells as plain text. A cell that spans columns fills the first, or with `repeat` each of them."""
    text = _NOT_CELLS.sub("", text) + r" \\"
    rows: list[list[str]] = [[]]
    depth = start = 0
    for token in _TOKEN.finditer(text):
        ends_row = token[0].startswith((r"\\", r"\tabularnewline", r"\nl", r"\cr"))
        depth = max(0, depth + (token[0] == "{") - (token[0] == "}"))
        if (depth and token.end() < len(text)) or not (ends_row or token[0] == "&"):
            continue
        cell, count, start = text[start : token.start()], 1, token.end()
        if spanning := _SPANNING.fullmatch(cell):
            cell, count = spanning[2], min(int(spanning[1] or 2), max(1, MAX_COLUMNS - len(rows[-1])))
        cell = plain_text(cell.replace(r"\\", " "))
        rows[-1] += [cell] + [cell if repeat else ""] * (count - 1)
        rows += [[]] if ends_row else []
    return [row for row in rows if any(row)]


def _table(head: str, body: str) -> _Table | None:
    header, rows = _rows(head, repeat=True), _rows(body, repeat=False)
    if not header:
        count = next((at for at, row in enumerate(rows) if _is_data(row)), min(1, len(rows)))
        header, rows = _rows(body, repeat=True)[:count], rows[count:]
    width = max(map(len, header or rows), default=0)
    if width < 2:
        return None
    own = [plain for row in header if (plain := [cell for cell in row if cell])]
    data = [row for row in rows if any(row[1:]) and [cell for cell in row if cell] not in own]
    # A title that spans a wide table is no part of any name.
    header = [
        row + [""] * (width - len(row))
        for row in header
        if (len(set(row)) > 1 or width == 2) and not _is_numbering(row)
    ]
    columns = [_column(words, place) for place, words in enumerate(_words_above(header, width))]
    return _Table(columns, data, len(rows) - len(data))


def _words_above(header: list[list[str]], width: int) -> list[list[str]]:
    """The header's cells above each column. A name that spans columns of no names of their own names the first.

    That is how `interpretation` knows an angle in three columns, so their `h`, `m` and `s` count as no names.
    """
    above = [[row[place] for row in header if row[place]] for place in range(width)]
    for at in range(width - 2):
        marks = "".join(word.strip("()") for words in above[at : at + 3] for word in words[-1:])
        if marks in ("hms", "dms", "°′″", "°'″") and above[at][:-1] == above[at + 2][:-1]:
            above[at : at + 3] = [above[at][:-1]] * 3
    return [[] if at and words == above[at - 1] else words for at, words in enumerate(above)]


def _is_numbering(row: list[str]) -> bool:
    """Whether a row numbers the columns: (1), (2), (3)."""
    return [cell.strip("()[]") for cell in row] == [str(number + 1) for number in range(len(row))]


def _is_data(row: list[str]) -> bool:
    is_header = _is_numbering(row) or names_positions(cell for cell in row if " " not in cell)
    return any(map(_VALUE.fullmatch, row)) and not is_header


def _column(words: list[str], place: int) -> Column:
    """The column under these cells of the header: a name, and perhaps a wider name, a unit or an equinox."""
    words = [word.translate(_GREEK) for word in words]
    units = [word for word in words[1:] if _unit(word)]
    names = [word for word in words if word not in units]
    # Under "Position (J2000)", RA keeps its own name, by which it is recognised. Under "Offset" it must not.
    name = " ".join(names[1:] if names[1:] and _POSITION_HEADING.fullmatch(names[0]) else names) or f"col{place + 1}"
    return described(Column(name), _unit(units[0]) if units else None, " ".join(names) if len(names) > 1 else None)


def _unit(word: str) -> str:
    """The unit that a header's cell gives, such as `(km s^-1)` or `(h m s)`, or an empty string."""
    bare = word[1:-1].strip() if word[:1] + word[-1:] in ("()", "[]") else word
    letters = re.sub(r"[\s:.,]", "", bare).lower()
    if re.fullmatch(r"h+m+s+", letters):
        return "hourangle"
    if re.fullmatch(r"d+m+s+|°[′'][″\"]", letters):
        return "deg"
    if re.search(r"(?i)[JB]?(19|20)\d\d|icrs", bare):
        return ""
    is_unit = parse_unit(bare) is not None and (bare != word or len(bare) > 2 or not bare.isalnum())
    return bare if is_unit and not bare[0].isdigit() else ""
