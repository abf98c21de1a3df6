"""Astropy Tables, and the YAML header in which astropy keeps their units."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from astropy import table
from astropy.table.meta import get_yaml_from_header

from xmatch_db.core.columns import Column
from xmatch_db.formats.units import parse_unit
from xmatch_db.formats.writers.output import Output


def astropy_table(columns: Sequence[Column], batches: Iterable[pa.RecordBatch], metadata: Mapping[str, Any]) -> Any:
    """Gather all the batches into an astropy Table, with `metadata` as its `meta`. Nulls are masked."""
    rows = pa.Table.from_batches(batches, pa.schema([(column.name, column.arrow_type) for column in columns]))
    converted = [_astropy_column(column, array) for column, array in zip(columns, rows.columns, strict=True)]
    return table.Table(converted, meta=dict(metadata), copy=False)


def yaml_header(output: Output, **entries: str) -> list[str]:
    """The lines of astropy's YAML header for the output's columns and metadata. `entries` are more top-level keys."""
    empty = astropy_table(output.columns, [], {})
    header = {"cols": list(empty.columns.values()), "meta": {"name": output.name, **output.metadata}, **entries}
    return get_yaml_from_header(header)


def _astropy_column(column: Column, array: pa.ChunkedArray) -> Any:
    # Nulls are filled first, or numpy would hold integers as floats, and round them.
    blank = {"text": "", "boolean": False, "real": np.nan, "double precision": np.nan}.get(column.type, 0)
    values = np.array(array.fill_null(blank).to_numpy(), str if column.type == "text" else None)
    unit = parse_unit(column.unit)
    details = {
        "name": column.name,
        "unit": (column.unit or None) if unit is None else unit,
        "description": column.description or None,
        "meta": {"ucd": column.ucd} if column.ucd else None,
        "copy": False,
    }
    if array.null_count:
        return table.MaskedColumn(values, mask=array.is_null().to_numpy(), **details)
    return table.Column(values, **details)
