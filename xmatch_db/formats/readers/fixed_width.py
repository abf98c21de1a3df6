"""Rows whose values stand at fixed places, as in CDS and IPAC tables.

Astropy's readers of such rows do not notice a value that has slipped across a column's border.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import DOUBLE, ColumnType
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.lines import line_arrays
from xmatch_db.formats.source import BadRow, Batch, Source

Span = tuple[int, int]


def fortran_type(form: str) -> ColumnType:
    """The type for a format such as I4, F9.2 or A12. An integer column widens if its values need it."""
    letter = form[:1].upper()
    return "integer" if letter == "I" else DOUBLE if letter and letter in "FEDG" else "text"


def fixed_cells(file: File, offset: int, spans: Sequence[Span], borders: Sequence[int] = ()) -> Iterator[Batch]:
    """Yield the rows from byte `offset` on as text cells, cut from each line at `spans`.

    `borders` are character positions that no value may cross. A row that does so has slipped and would be misread, so
    it becomes a bad row.
    """
    done = 0
    for text in line_arrays(file, offset):
        text = text.filter(pc.not_equal(pc.ascii_trim(text, " \t\x1a-="), ""))  # neither blank lines nor rules
        numbers = np.arange(done + 1, done + len(text) + 1)
        done += len(text)
        slipped = np.zeros(len(text), bool)
        for pair in slices(text, [(border - 1, border + 1) for border in borders]):
            slipped |= pc.match_substring_regex(pair, r"^[^ |][^ |]").to_numpy(zero_copy_only=False)
        bad_rows = [
            BadRow(int(number), None, "does not line up with the header's columns", "", {"line": line})
            for number, line in zip(numbers[slipped], text.filter(slipped).to_pylist(), strict=True)
        ]
        yield Batch(numbers[~slipped], slices(text.filter(~slipped), spans), bad_rows)


def check_row_count(file: File, source: Source, stated: int | None, where: str) -> None:
    """Warn if the source has more or fewer rows than `stated`. `where` says who states that: "its ReadMe"."""
    if stated is not None and source.row_count != stated:
        file.notes.warn(
            f"{file.origin} has {plural(source.row_count or 0, 'row')} where {where} states {stated:,}. "
            "Unless it was edited on purpose, download it again."
        )


def slices(text: pa.Array, spans: Sequence[Span]) -> list[pa.Array]:
    """The characters at each span of the lines, as an array for each span."""
    if pc.string_is_ascii(text).false_count:
        return [pc.utf8_slice_codeunits(text, start, stop) for start, stop in spans]
    raw = text.view(pa.binary())  # bytes need no counting from the start of each line
    return [pc.binary_slice(raw, start, stop).view(pa.string()) for start, stop in spans]
