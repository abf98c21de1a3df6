"""Parquet, with its units where Arrow, astropy and VOParquet readers each look for them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from xmatch_db.core.columns import INTEGER_TYPES, Column
from xmatch_db.core.notes import logger, some_of
from xmatch_db.formats.writers.astropy_table import yaml_header
from xmatch_db.formats.writers.output import Output
from xmatch_db.formats.writers.spool import Spool, spooled
from xmatch_db.formats.writers.votable import votable_without_rows

_ROW_GROUP_BYTES = 32 * 2**20
_EXACT_IN_A_FLOAT = 2**53


def write_parquet(file: BinaryIO, output: Output) -> None:
    """Write a Parquet file. Warns of long integers with nulls among them, which astropy would round on reading."""
    # Astropy wants each text column's width in the schema, which is fixed before the first row.
    with spooled(output) as spool:
        widths = zip(output.columns, spool.text_bytes, strict=True)
        holed = [each for each in compress(output.columns, spool.has_nulls) if each.type in INTEGER_TYPES]
        metadata = {
            "pandas": _pandas_types(holed),
            "table_meta_yaml": "\n".join(yaml_header(output)),
            **{f"table::len::{column.name}": str(width) for column, width in widths if column.type == "text"},
            "IVOA.VOTable-Parquet.version": "1.0",
            "IVOA.VOTable-Parquet.content": votable_without_rows(output),
        }
        schema = pa.schema([_field(column) for column in output.columns], metadata)
        with pq.ParquetWriter(file, schema) as writer:
            for group in _row_groups(spool.read()):
                writer.write_table(pa.Table.from_batches(group, schema))
        if rounded := [each.name for each in holed if _has_long_values(spool, each)]:
            logger.warning(
                f"Astropy reads Parquet integers that have nulls as floats, and will round {some_of(rounded)}. "
                "Read the file with pyarrow or pandas, or write FITS."
            )


def _pandas_types(integers: Sequence[Column]) -> str:
    """Metadata that has pandas read these integer columns as its types that take nulls, and not as floats."""
    columns = [
        {"name": each.name, "field_name": each.name, "metadata": None}
        | {"pandas_type": str(each.arrow_type), "numpy_type": str(each.arrow_type).capitalize()}
        for each in integers
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})


def _has_long_values(spool: Spool, column: Column) -> bool:
    limits = (limit.as_py() or 0 for batch in spool.read() for limit in pc.min_max(batch[column.name]).values())
    return column.type == "bigint" and any(abs(limit) > _EXACT_IN_A_FLOAT for limit in limits)


def _field(column: Column) -> pa.Field:
    details = {"unit": column.unit, "ucd": column.ucd, "description": column.description}
    return pa.field(column.name, column.arrow_type, metadata={key: text for key, text in details.items() if text})


def _row_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    """Gather small batches into row groups, since many small row groups compress badly and read slowly."""
    group, size = [], 0
    for batch in batches:
        group.append(batch)
        size += batch.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group
