"""Exports, as our own readers read them."""

import pyarrow as pa
import pytest

from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.units import parse_unit

SUFFIXES = [".fits", ".vot", ".ecsv", ".parquet", ".csv", ".tsv"]


def read(path):
    notes = Notes()
    with open_source(path, notes) as source:
        batches = list(source.read(()))
        assert not any(batch.bad_rows for batch in batches) and not notes.warnings
        values = {
            column.name: pa.chunked_array([batch.arrays[place] for batch in batches], column.arrow_type).to_pylist()
            for place, column in enumerate(source.columns)
        }
        return source.columns, values


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".fits.gz", ".vot.gz", ".ecsv.gz", ".csv.gz"])
def test_every_value_comes_back(export, awkward, suffix):
    assert read(export(suffix))[1] == awkward.values


@pytest.mark.parametrize("suffix", SUFFIXES[:4])
def test_types_units_ucds_and_descriptions_come_back(export, awkward, suffix):
    for found, column in zip(read(export(suffix))[0], awkward.columns, strict=True):
        assert found.type == ("smallint" if (suffix, column.name) == (".fits", "flag") else column.type)
        assert (parse_unit(found.unit), found.ucd) == (parse_unit(column.unit), column.ucd)
        assert found.description.replace(r"\u03c3", "σ") == column.description


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_empty_table_comes_back(export, awkward, suffix):
    assert read(export(suffix, {column: [] for column in awkward.columns}))[1] == {name: [] for name in awkward.values}
