from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pytest

from xmatch_db.core.columns import ARROW_TYPES, Column
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation import Reading, plan_reading
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.source import Batch, Source

COLUMN_TYPES = {pa.type_for_alias(alias): name for name, alias in ARROW_TYPES.items()}


@dataclass
class Result:
    reading: Reading
    table: pa.Table
    row_numbers: list
    bad: list
    notes: str
    warnings: str

    def __getitem__(self, name):
        return self.table[name].to_pylist()

    @property
    def names(self):
        return self.table.column_names

    @property
    def faults(self):
        return [(row.row_number, row.column) for row in self.bad]

    def ellipse(self, row=0, kind="err"):
        return tuple(self[f"{kind}_{name}"][row] for name in ("major_arcsec", "minor_arcsec", "pa_deg"))


def run(source, options):
    notes = Notes()
    reading = plan_reading(source, ColumnOptions(**options), notes)
    parts = list(reading.batches())
    schema = pa.schema([(column.name, column.arrow_type) for column in reading.columns])
    return Result(
        reading,
        pa.Table.from_batches([part.batch for part in parts], schema),  # which checks the batches' types
        [number for part in parts for number in part.row_numbers.tolist()],
        [row for part in parts for row in part.bad_rows],
        "\n".join(notes.notes),
        "\n".join(notes.warnings),
    )


def make_source(columns, *, units=None, ucds=None, descriptions=None, batch_rows=2, **source_fields):
    """A source of small batches. A value that is no list or array stands for one row."""
    pairs = list(columns.items() if isinstance(columns, dict) else columns)
    arrays = [each if isinstance(each, pa.Array) else pa.array(np.atleast_1d(each).tolist()) for _, each in pairs]
    arrays = [array.cast(pa.float64()) if pa.types.is_null(array.type) else array for array in arrays]
    described = [
        Column(name, COLUMN_TYPES[array.type], *((each or {}).get(name, "") for each in (units, descriptions, ucds)))
        for (name, _), array in zip(pairs, arrays, strict=True)
    ]

    def read(as_text):
        numbers = np.arange(1, len(arrays[0]) + 1)
        for start in range(0, len(numbers), batch_rows):
            rows = slice(start, start + batch_rows)
            yield Batch(numbers[rows], [array[rows] for array in arrays])

    return replace(Source("cat.fits", described, read), **source_fields)


@pytest.fixture
def read():
    """Read typed columns. Keywords are column options, or else describe the source."""

    def read(columns, **keywords):
        options = {name: keywords.pop(name) for name in vars(ColumnOptions()) if name in keywords}
        return run(make_source(columns, **keywords), options)

    return read


@pytest.fixture
def read_file():
    def read_file(path, **options):
        with open_source(path, Notes()) as source:
            return run(source, options)

    return read_file


@pytest.fixture
def read_csv(tmp_path, read_file):
    def read_csv(text, **options):
        path = tmp_path / "cat.csv"
        path.write_text(text, encoding="utf-8")
        return read_file(path, **options)

    return read_csv
