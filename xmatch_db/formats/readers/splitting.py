"""The rows of a delimited file as text cells, without its blank rows and comments."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.layout import SPACES, WIDE_SPACES, Layout, is_rule, split
from xmatch_db.formats.readers.lines import MAX_LINE_BYTES, line_arrays, line_too_long
from xmatch_db.formats.readers.textual import Cells
from xmatch_db.formats.source import BadRow, Batch
from xmatch_db.science.arrays import Mask

_UNIT_SEPARATOR = "\x1f"


def split_cells(file: File, layout: Layout, end: int | None = None, *, quiet: bool = False) -> Cells:
    """A function that yields the file's rows, up to byte `end`, as batches of text cells.

    `quiet` drops the note on skipped lines, for formats in which blank lines and comments are usual.
    """
    if len(layout.delimiter) > 1 or layout.padded_quotes:
        file, layout, end = *_respaced(file, layout, end), None

    def cells() -> Iterator[Batch]:
        rows = _Rows(file, layout)
        yield from rows.batches(file.path.stat().st_size if end is None else end)
        for kind, count in rows.skipped.items():
            if count and not quiet:
                file.notes.note(f"Skipped {plural(count, kind)} in {file.origin}.")

    return cells


def _respaced(file: File, layout: Layout, end: int | None) -> tuple[File, Layout]:
    """A copy of the rows that Arrow can split: it knows neither runs of spaces nor spaces before a quote."""
    copy = file.temporary()
    with copy.path.open("wb") as target:
        for text in line_arrays(file, layout.start, end):
            text = _respaced_lines(text, layout)
            target.write(pc.binary_join(pa.ListArray.from_arrays([0, len(text)], text), "\n")[0].as_buffer())
            target.write(b"\n")
    return copy, replace(layout, delimiter=_UNIT_SEPARATOR if len(layout.delimiter) > 1 else layout.delimiter, start=0)


def _respaced_lines(text: pa.Array, layout: Layout) -> pa.Array:
    delimiter = layout.delimiter
    if len(delimiter) == 1:
        return pc.replace_substring_regex(text, f'(^|[{delimiter}]) +"([^"])', r'\1"\2')
    text = pc.ascii_trim_whitespace(text)
    text = pc.if_else(pc.starts_with(text, "#"), "#", text)
    if layout.spaced_angles:
        text = pc.replace_substring_regex(text, layout.spaced_angles, r'\1"\2" "\3"\4')
    if delimiter == WIDE_SPACES:
        return pc.replace_substring_regex(text, WIDE_SPACES, _UNIT_SEPARATOR)
    if not pc.match_substring(text, '"').true_count:
        return pc.binary_join(pc.ascii_split_whitespace(text), _UNIT_SEPARATOR)
    text = pc.replace_substring_regex(text, rf'("(?:[^"]|"")*"|\S+)(?:{SPACES}|$)', rf"\1{_UNIT_SEPARATOR}")
    return pc.ascii_rtrim(text, _UNIT_SEPARATOR)


class _Rows:
    """One pass over the file. Only rows of data are numbered, so blank rows and comments change no row's number."""

    def __init__(self, file: File, layout: Layout) -> None:
        self.file = file
        self.layout = layout
        self.skipped: Counter[str] = Counter()
        self.misfits: deque[tuple[int, int, str]] = deque()  # rows Arrow could not split: number, cell count, text
        self.parsed = 0
        self.numbered = 0

    def batches(self, end: int) -> Iterator[Batch]:
        if end <= self.layout.start:
            return
        names = [str(place) for place in range(len(self.layout.names))]
        with pa.OSFile(str(self.file.path)) as whole:
            try:
                with csv.open_csv(
                    whole.get_stream(self.layout.start, end - self.layout.start),
                    # With threads, Arrow does not number the rows that it cannot split.
                    csv.ReadOptions(column_names=names, use_threads=False, block_size=MAX_LINE_BYTES),
                    csv.ParseOptions(
                        delimiter=self.layout.delimiter,
                        quote_char=self.layout.has_quotes and '"',
                        newlines_in_values=True,
                        ignore_empty_lines=False,
                        invalid_row_handler=self._set_aside,
                    ),
                    csv.ConvertOptions(
                        column_types=dict.fromkeys(names, pa.string()),
                        null_values=[""],
                        strings_can_be_null=True,
                        check_utf8=False,
                    ),
                ) as reader:
                    for batch in reader:
                        yield self._batch(batch.columns)
            except pa.ArrowInvalid as error:
                raise line_too_long(self.file) if "straddl" in str(error) else self.file.damaged(error) from None
        if self.misfits:
            yield self._batch([pa.array([], pa.string())] * len(names))

    def _set_aside(self, row: csv.InvalidRow) -> str:
        self.misfits.append((row.number, row.actual_columns, row.text))
        return "skip"

    def _batch(self, arrays: list[pa.Array]) -> Batch:
        count = len(arrays[0])
        misfits = {}
        while self.misfits and self.misfits[0][0] <= self.parsed + count + 1:
            number, cell_count, text = self.misfits.popleft()
            misfits[number - self.parsed - 1] = (cell_count, text)
            count += 1
        was_split = np.ones(count, bool)
        was_split[list(misfits)] = False
        wanted = self._is_data(arrays)
        is_data = np.zeros(count, bool)
        is_data[was_split] = wanted
        bad = {place: misfit for place, misfit in misfits.items() if self._is_bad(misfit[1])}
        is_data[list(bad)] = True
        numbers = self.numbered + np.cumsum(is_data)
        self.parsed += count
        self.numbered += int(is_data.sum())
        if not wanted.all():
            arrays = [cells.filter(wanted) for cells in arrays]
        batch = Batch(
            numbers[is_data & was_split], arrays, [self._bad_row(int(numbers[at]), *row) for at, row in bad.items()]
        )
        self._check_quotes(batch)
        return batch

    def _is_data(self, arrays: list[pa.Array]) -> Mask:
        first = pc.ascii_trim_whitespace(arrays[0]).fill_null("")
        skipped = {"blank row": _rows_equal(first, arrays, [""] * len(arrays))}
        if any(self.layout.names):
            skipped["repeated header"] = _rows_equal(first, arrays, self.layout.names)
        if (hashes := pc.starts_with(first, "#")).true_count and not self._quotes_hashes:
            comments = pc.starts_with(first, "# ")
            skipped["comment line"] = comments.to_numpy(zero_copy_only=False)
            if hashes.true_count > comments.true_count:
                self.file.notes.warn(
                    f"Some rows of {self.file.origin} start with # and were read as data. "
                    "To make them comments, put a space after the #."
                )
        self.skipped.update({kind: int(mask.sum()) for kind, mask in skipped.items()})
        return ~np.logical_or.reduce(list(skipped.values()))

    @cached_property
    def _quotes_hashes(self) -> bool:
        """Whether any row starts with a quoted #. That is data, but Arrow does not tell which cells had quotes."""
        return self.file.find(re.compile(rb'[\r\n]"#'), max(self.layout.start - 1, 0)) is not None

    def _is_bad(self, text: str) -> bool:
        if not text.strip(f" \t\x1a{self.layout.delimiter}"):  # DOS ends a file with 0x1A
            self.skipped["blank row"] += 1
        elif text.lstrip(' "').startswith("#") or is_rule(text):
            self.skipped["comment line"] += 1
        else:
            return True
        return False

    def _bad_row(self, number: int, cell_count: int, text: str) -> BadRow:
        names, delimiter = self.layout.names, self.layout.delimiter
        self._check_swallowed(number, text)
        remedy = ""
        if cell_count > len(names):
            separator = "a space" if delimiter in (_UNIT_SEPARATOR, " ") else repr(delimiter)
            remedy = f"Put double quotes around any value that holds {separator}."
        values: dict[str, str | None] = {}
        for place, cell in enumerate(split(re.sub(r"[\r\n]+", " ", text), delimiter)):
            name = names[place] if place < len(names) else ""
            values[name if name and name not in values else f"col{place + 1}"] = cell or None
        where = "the header has" if any(names) else "other rows have"
        return BadRow(number, None, f"has {plural(cell_count, 'value')} where {where} {len(names)}", remedy, values)

    def _check_quotes(self, batch: Batch) -> None:
        for cells in batch.arrays:
            if (data := cells.buffers()[2]) and b"\n" in data.to_pybytes():
                for at in pc.indices_nonzero(pc.match_substring(cells, "\n")).to_pylist():
                    self._check_swallowed(int(batch.row_numbers[at]), cells[at].as_py())

    def _check_swallowed(self, number: int, text: str) -> None:
        """Refuse a value that holds whole rows, as it does after a quotation mark that is never closed."""
        for line in text.splitlines()[1:]:
            cells = line.split(self.layout.delimiter)
            numbers = sum(bool(re.fullmatch(r"[-+\d.,: ]*\d\s*", cell)) for cell in cells)
            if len(cells) == len(self.layout.names) and numbers >= 2:
                raise InputError(
                    f"{self.file.origin}, row {number:,}: a quotation mark is not closed, "
                    "so the rows below it would be lost. Close or remove it."
                )


def _rows_equal(first: pa.Array, arrays: list[pa.Array], row: list[str]) -> Mask:
    same = pc.equal(first, row[0])
    for cells, value in zip(arrays[1:], row[1:], strict=True):
        if not same.true_count:
            break
        same = pc.and_(same, pc.equal(pc.ascii_trim_whitespace(cells).fill_null(""), value))
    return same.to_numpy(zero_copy_only=False)
