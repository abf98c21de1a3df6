"""Reads a whole table into plain Python, checking what every source promises."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation import plan_reading
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.source import Source


@dataclass
class Read:
    source: Source
    values: list[list]
    row_numbers: list[int]
    bad_rows: list
    notes: str
    warnings: str
    batch_count: int

    @property
    def names(self):
        return [column.name for column in self.source.columns]

    @property
    def types(self):
        return [column.type for column in self.source.columns]

    @property
    def units(self):
        return [column.unit for column in self.source.columns]

    @property
    def data(self):
        return dict(zip(self.names, self.values, strict=True))

    @property
    def frames(self):
        return {self.names[place]: frame for place, frame in self.source.frames.items()}


def read(table, as_text=(), **options):
    notes = Notes()
    with open_source(table, notes, **options) as source:
        batches = list(source.read(as_text))
    values = [[] for _ in source.columns]
    for batch in batches:
        for place, (array, column) in enumerate(zip(batch.arrays, source.columns, strict=True)):
            array.validate(full=True)
            assert place in as_text or array.type == column.arrow_type
            assert len(array) == len(batch.row_numbers)
            values[place] += array.to_pylist()
    numbers = [int(number) for batch in batches for number in batch.row_numbers]
    bad_rows = [row for batch in batches for row in batch.bad_rows]
    assert sorted(numbers + [row.row_number for row in bad_rows]) == list(range(1, len(numbers) + len(bad_rows) + 1))
    assert source.row_count in (None, len(numbers) + len(bad_rows))
    return Read(source, values, numbers, bad_rows, "\n".join(notes.notes), "\n".join(notes.warnings), len(batches))


def loaded(table, **options):
    """The columns that a load would store, by name. No row may be bad."""
    with open_source(table, Notes()) as source:
        parts = list(plan_reading(source, ColumnOptions(**options), Notes()).batches())
    assert [row for part in parts for row in part.bad_rows] == []
    return pa.Table.from_batches([part.batch for part in parts]).to_pydict()


def plain(table):
    """An astropy table's values, with None for each that is masked, NaN or blank."""

    def value(cell):
        if isinstance(cell, bytes):
            cell = cell.decode()
        if isinstance(cell, str):
            return cell.strip() or None
        return None if cell != cell else cell

    return {name: [value(cell) for cell in np.ma.asarray(table[name]).tolist()] for name in table.colnames}
