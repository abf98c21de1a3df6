"""Rows parked on disk, for formats whose header depends on every row."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.writers.output import Output


@dataclass
class Spool:
    """Rows that can be read again and again, with what a header needs to know about them."""

    read: Callable[[], Iterator[pa.RecordBatch]]
    row_count: int
    has_nulls: list[bool]
    text_bytes: list[int]  # each column's longest text in UTF-8; 1 at least


@contextmanager
def spooled(output: Output) -> Iterator[Spool]:
    """Copy the output's rows to a scratch file, measuring them on the way. The file lasts until the block ends."""
    schema = pa.schema([(column.name, column.arrow_type) for column in output.columns])
    with tempfile.TemporaryFile(dir=output.folder) as file:

        def read() -> Iterator[pa.RecordBatch]:
            file.seek(0)
            yield from pa.ipc.open_stream(file)

        spool = Spool(read, 0, [False] * len(schema), [1] * len(schema))
        with pa.ipc.new_stream(file, schema) as writer:
            for batch in output.batches:
                writer.write_batch(batch)
                spool.row_count += batch.num_rows
                for place, array in enumerate(batch.columns):
                    spool.has_nulls[place] |= array.null_count > 0
                    if pa.types.is_string(array.type):
                        longest = pc.max(pc.binary_length(array)).as_py() or 0
                        spool.text_bytes[place] = max(spool.text_bytes[place], longest)
        yield spool
