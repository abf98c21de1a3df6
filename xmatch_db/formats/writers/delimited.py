"""CSV and TSV, which any program reads, and ECSV, which adds types, units and parameters."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.writers.output import Output
from xmatch_db.formats.writers.spreadsheet import FORMULA_START, as_text
from xmatch_db.formats.writers.text import changed_where, joined_rows, number_text

# Any separator that a reader might guess, a comment's sign, and what trimming would lose.
_NEEDS_QUOTES = r'[",;|\t\r\n]|^[# ]| $|^$'


def write_csv(file: BinaryIO, output: Output) -> None:
    """Write a row of names, then the rows, with commas. Text that a spreadsheet would run gets an apostrophe."""
    _write_rows(file, output, ",", for_spreadsheets=True)


def write_tsv(file: BinaryIO, output: Output) -> None:
    """Write a row of names, then the rows, with tabs. Text that a spreadsheet would run gets an apostrophe."""
    _write_rows(file, output, "\t", for_spreadsheets=True)


def write_ecsv(file: BinaryIO, output: Output) -> None:
    """Write a YAML header of types, units and metadata, then comma-separated rows with their text unaltered."""
    from xmatch_db.formats.writers.astropy_table import yaml_header

    lines = ["%ECSV 1.0", "---", *yaml_header(output, delimiter=",")]
    file.write("".join(f"# {line}\n" for line in lines).encode())
    _write_rows(file, output, ",", for_spreadsheets=False)


def _write_rows(file: BinaryIO, output: Output, separator: str, *, for_spreadsheets: bool) -> None:
    def write(arrays: list[pa.Array]) -> None:
        cells = [_cells(array, for_spreadsheets) for array in arrays]
        # A lone null would be a blank line, which readers skip.
        file.write(joined_rows(cells if len(cells) > 1 else [cells[0].fill_null('""')], separator, "", "\n"))

    write([pa.array([column.name]) for column in output.columns])
    for batch in output.batches:
        write(batch.columns)


def _cells(array: pa.Array, for_spreadsheets: bool) -> pa.Array:
    if pa.types.is_boolean(array.type):
        return pc.if_else(array, "True", "False")
    if not pa.types.is_string(array.type):
        return number_text(array)
    text = changed_where(array, FORMULA_START, as_text) if for_spreadsheets else array
    return changed_where(text, _NEEDS_QUOTES, lambda value: '"{}"'.format(value.replace('"', '""')))
