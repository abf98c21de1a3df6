"""A source from rows of text cells. One pass finds each column's type, so that it holds for the whole file."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import MAX_COLUMNS, Column, ColumnType
from xmatch_db.core.errors import LimitError
from xmatch_db.core.threads import ahead
from xmatch_db.formats.readers.cells import (
    NUMBER_NULLS,
    TEXT_NULLS,
    Seen,
    classify,
    odd_one_out,
    trimmed,
    type_of,
    values_of,
)
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.typed import frames_of
from xmatch_db.formats.readers.values import nulled
from xmatch_db.formats.source import Batch, Frame, Source
from xmatch_db.formats.writers.spreadsheet import FORMULA_START

Cells = Callable[[], Iterator[Batch]]
"""A function that yields every row of a file, with all its columns as strings."""


@dataclass(frozen=True)
class Field:
    """A column, and what the file's header says about its cells."""

    column: Column
    declared: ColumnType | None = None
    null: str | None = None


def textual_source(
    file: File, fields: list[Field], cells: Cells, frames: dict[int, Frame], *, delimiter: str = ""
) -> Source:
    """Build a source from rows of text cells, reading them all once to find each column's type.

    Give `delimiter` for a file that a spreadsheet may have saved. Decimal commas are then recognised, and apostrophes
    that guard against formulas are dropped.
    """
    if len(fields) > 2 * MAX_COLUMNS:  # a load applies the exact limit, but typing so many would take minutes
        raise LimitError(
            f"{file.origin} has {len(fields):,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Check that each source has a line of its own."
        )
    seen, row_count = _classify(file, fields, cells)
    decimal_comma = bool(delimiter) and _has_decimal_commas(seen, delimiter)
    if decimal_comma:
        file.notes.note(f"Read the commas in the numbers of {file.origin} as decimal marks.")
    # A separator at the end of every line makes a column with neither a name nor values.
    kept = [place for place, field in enumerate(fields) if field.column.name or seen[place] & ~Seen.UNTIDY]
    columns = [_column(file, fields[place], place, seen[place], decimal_comma) for place in kept]

    def values(cells: pa.Array, place: int, column: Column, as_text: bool) -> pa.Array:
        cells = _without_marker(cells, fields[place])
        if column.type != "text":
            return trimmed(cells, NUMBER_NULLS) if as_text else values_of(cells, column.type, seen[place])
        return trimmed(_unguarded(cells) if delimiter else cells, [""] if fields[place].declared else TEXT_NULLS)

    def read(as_text: Collection[int]) -> Iterator[Batch]:
        for batch in ahead(cells(), 1):
            arrays = [values(batch.arrays[old], old, columns[new], new in as_text) for new, old in enumerate(kept)]
            yield replace(batch, arrays=arrays)

    return Source(file.origin, columns, read, row_count, frames_of(kept, frames), decimal_comma)


def _classify(file: File, fields: list[Field], cells: Cells) -> tuple[list[Seen], int]:
    seen = [Seen.TEXT if field.declared == "text" else Seen.NOTHING for field in fields]
    row_count = 0
    for batch in ahead(cells(), 1):
        row_count += len(batch.row_numbers) + len(batch.bad_rows)
        for place, field in enumerate(fields):
            if Seen.TEXT not in seen[place]:
                column_cells = _without_marker(batch.arrays[place], field)
                seen[place] |= classify(column_cells)
                if Seen.TEXT in seen[place] and not field.declared and (at := odd_one_out(column_cells)) is not None:
                    file.notes.note(
                        f"Kept column {field.column.name or place + 1} of {file.origin} as text, because row "
                        f"{batch.row_numbers[at]:,} has {column_cells[at].as_py().strip()[:40]!r} among its numbers."
                    )
        file.notes.progress("Finding column types", row_count)
    return seen, row_count


def _has_decimal_commas(seen: list[Seen], delimiter: str) -> bool:
    commas = sum(Seen.SURE_COMMA in kinds for kinds in seen)
    points = sum(Seen.SURE_POINT in kinds for kinds in seen)
    if commas or points:
        return commas > points or (commas == points and delimiter == ";")
    some = [kinds & (Seen.COMMA | Seen.POINT) for kinds in seen]
    return delimiter == ";" and Seen.COMMA in some and Seen.POINT not in some


def _column(file: File, field: Field, place: int, seen: Seen, decimal_comma: bool) -> Column:
    name = field.column.name or f"col{place + 1}"
    column_type = type_of(seen, field.declared, decimal_comma)
    if decimal_comma and Seen.POINT in seen and Seen.SURE_POINT not in seen:
        column_type = "text"  # 1.234 among decimal commas
    doubtful = Seen.THOUSANDS | (Seen.POINT if decimal_comma else Seen.COMMA)
    if column_type == "text" and Seen.TEXT not in seen and seen & doubtful:
        file.notes.warn(
            f"Kept column {name} of {file.origin} as text, as its commas or points may mark decimals or thousands. "
            "To have numbers, save the file with one decimal mark and no thousands separators."
        )
    elif column_type == "text" and field.declared not in (None, "text"):
        file.notes.note(f"Kept column {name} of {file.origin} as text: not all its values fit its declared type.")
    return replace(field.column, name=name, type=column_type)


def _without_marker(cells: pa.Array, field: Field) -> pa.Array:
    if not field.null:
        return cells
    cells = pc.utf8_trim_whitespace(cells)
    missing = pc.equal(cells, field.null)
    whole, _, decimals = field.null.partition(".")
    if field.declared != "text" and whole.lstrip("+-").isdecimal() and (decimals or "0").isdecimal():
        # A header's -9.9 is a row's -9.90.
        sign = "-" if whole.startswith("-") else r"\+?"
        fraction = rf"\.{decimals.rstrip('0')}0*" if decimals.strip("0") else r"(\.0*)?"
        missing = pc.match_substring_regex(cells, f"^{sign}{whole.lstrip('+-')}{fraction}$")
    return nulled(cells, missing)


def _unguarded(cells: pa.Array) -> pa.Array:
    """Drops the apostrophe that keeps a spreadsheet from running text as a formula."""
    if not pc.starts_with(cells, "'").true_count:
        return cells
    return pc.replace_substring_regex(cells, f"^'({FORMULA_START.removeprefix('^')})", r"\1")
