"""The table that `crossmatch` or `group` gives: columns of several tables, each taken at some rows."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import LimitError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.shelf import Shelf, rows_at_once
from xmatch_db.core.summaries import aligned, short
from xmatch_db.core.threads import ahead
from xmatch_db.formats import writers
from xmatch_db.science.arrays import Array, RowNumbers

_PREVIEW_ROWS = 8
_PREVIEW_COLUMNS = 2  # of each input
_FITS_KEYWORD_CHARACTERS = 8  # astropy warns of each longer key in a table's `meta` as it writes FITS


@dataclass(frozen=True)
class Part:
    """Some adjacent columns of an answer. Row i has the `values` of row `rows[i]`, or nulls if that is -1.

    Without `values` there is one column, which holds the numbers in `rows` themselves.
    """

    columns: Sequence[Column]
    values: Shelf | None
    rows: RowNumbers
    role: str = ""  # of the input that they come from; empty for columns of ours

    @classmethod
    def of_numbers(cls, column: Column, numbers: Array) -> "Part":
        """One column of whole numbers, of which the negative ones are null."""
        return cls([column], None, numbers.astype(np.int32, copy=False))

    @property
    def row_bytes(self) -> float:
        """About how much memory one row takes."""
        return self.values.row_bytes if self.values else 8

    def size_bytes(self, total: int) -> int:
        """What the values of the first `total` rows take. A text counts in each row that repeats it."""
        rows = self.rows[:total]
        size = len(rows) * sum(4 if each.type == "text" else each.arrow_type.bit_width // 8 for each in self.columns)
        if self.values:
            uses, start = np.bincount(rows[rows >= 0], minlength=self.values.row_count), 0
            for batch in self.values:
                for array in filter(lambda each: pa.types.is_string(each.type), batch.columns):
                    size += int(pc.binary_length(array).fill_null(0).to_numpy() @ uses[start : start + len(batch)])
                start += len(batch)
        return size

    def arrays(self, total: int, step: int) -> Iterator[list[pa.Array]]:
        """The columns of the first `total` rows, `step` rows at a time."""
        rows = self.rows[:total]
        if self.values:
            return (batch.columns for batch in self.values.taken(rows, step))
        blocks = (rows[first : first + step] for first in range(0, total, step))
        return ([pa.array(block.astype(np.int64), mask=block < 0)] for block in blocks)


@dataclass(frozen=True)
class Answer:
    """A table in parts, of which the first is the left input's, and what to tell the user about it."""

    name: str
    parts: Sequence[Part]
    metadata: dict[str, Any]  # for the header of a file
    summary: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.parts[0].rows)

    @property
    def columns(self) -> list[Column]:
        """All the columns. A name that an earlier part has, in any case, gains its role, or else a number.

        Formats and programs differ on whether `RA` and `ra` are one name.
        """
        columns = list(self.parts[0].columns)
        taken = {column.name.lower() for column in columns}
        for part in self.parts[1:]:
            # A renamed column never takes the name of one that could have kept it.
            reserved = taken | {column.name.lower() for column in part.columns}
            named = [
                _renamed(column, part.role, reserved) if column.name.lower() in taken else column
                for column in part.columns
            ]
            columns, taken = columns + named, reserved
        return columns

    def warn_of_taken_names(self, notes: Notes) -> None:
        """Warn if a column of ours has had to change its name, as when an earlier result is matched again."""
        wanted = [(column.name, part.role) for part in self.parts for column in part.columns]
        changed = {
            name: column.name
            for (name, role), column in zip(wanted, self.columns, strict=True)
            if not role and name != column.name
        }
        if changed:
            notes.warn(
                f"The input already has {', '.join(changed)}. For this result, read {', '.join(changed.values())}."
            )

    def batches(self, most_rows: int | None = None) -> Iterator[pa.RecordBatch]:
        """The rows, or the first so many."""
        names = [column.name for column in self.columns]
        total, row_bytes = min(len(self), most_rows or len(self)), sum(part.row_bytes for part in self.parts)
        step = rows_at_once(row_bytes)
        for arrays in zip(*(part.arrays(total, step) for part in self.parts), strict=True):
            yield pa.record_batch(list(chain(*arrays)), names=names)

    def check_size(self, max_rows: int, max_bytes: int, total: int | None = None) -> None:
        """Raise `LimitError` if all the rows, or the first `total`, pass a service's limits. No row is built."""
        total = len(self) if total is None else min(total, len(self))
        size_bytes = sum(part.size_bytes(total) for part in self.parts)
        for size, limit, unit in ((total, max_rows, "rows"), (size_bytes, max_bytes, "bytes")):
            if size > limit:
                raise LimitError(
                    f"The result has more than this service's limit of {limit:,} {unit}. Send fewer rows at a time, "
                    "or keep only the best matches."
                )

    def first_columns(self, count: int) -> list[int]:
        """The places of the first `count` columns of each part."""
        start = 0
        places: list[int] = []
        for part in self.parts:
            places += range(start, start + min(len(part.columns), count))
            start += len(part.columns)
        return places

    def preview(self) -> list[str]:
        """Lines that show the first rows, with the first few columns of each input and all of ours."""
        columns, places = self.columns, self.first_columns(_PREVIEW_COLUMNS)
        rows = [
            row
            for batch in self.batches(_PREVIEW_ROWS)
            for row in zip(*(batch[place].to_pylist() for place in places), strict=True)
        ]
        size = f"{plural(len(self), 'row')} of {plural(len(columns), 'column')}"
        lines = aligned([columns[place].name for place in places], rows, short)
        return ["", *lines, "", f"The table has {size}. -o FILE writes it all."]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file, in the format that its suffix names."""
        with closing(ahead(self.batches())) as batches:
            writers.write_table(os.fspath(path), self.columns, batches, name=self.name, metadata=self.metadata)

    def to_astropy(self, left: Any) -> Any:
        """The table as astropy's. If the `left` input is one too, its columns come back as the very kinds they were.

        So a `SkyCoord`, a `Time` or a column of arrays stays one, unless some rows have no left source.
        """
        from astropy.table import Table

        meta = {key: value for key, value in self.metadata.items() if len(key) <= _FITS_KEYWORD_CHARACTERS}
        table, first = writers.to_astropy(self.columns, self.batches(), meta), self.parts[0]
        ours = table.colnames[len(first.columns) :]
        if not isinstance(left, Table) or (first.rows < 0).any() or set(left.colnames) & set(ours):
            return table
        columns = [left[name][first.rows] for name in left.colnames] + [table[name] for name in ours]
        return Table(columns, names=[*left.colnames, *ours], meta=table.meta, copy=False)


def _renamed(column: Column, role: str, reserved: set[str]) -> Column:
    """The column under a name that is not `reserved`. The new name is added to those."""
    stem = f"{column.name}_{role}" if role else column.name
    name, number = stem, 1
    while name.lower() in reserved:
        number += 1
        name = f"{stem}{number}" if role == "right" else f"{stem}_{number}"
    reserved.add(name.lower())
    return replace(column, name=name)
