"""A table as compressed bytes that keep all of its description, from which any format can be written later."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.formats.writers.output import plain_metadata


def packed(columns: Sequence[Column], batches: Iterable[pa.RecordBatch], metadata: Mapping[str, Any]) -> bytes:
    """The table as an Arrow stream."""
    about = {"columns": [asdict(each) for each in columns], "metadata": plain_metadata(metadata)}
    schema = pa.schema([(each.name, each.arrow_type) for each in columns], {"xmatch": json.dumps(about)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as stream:
        for batch in batches:
            stream.write_batch(batch.cast(schema))
    return sink.getvalue().to_pybytes()


def unpacked(content: bytes) -> tuple[list[Column], Iterator[pa.RecordBatch], dict[str, Any]]:
    """The columns, batches and metadata that `packed` was given."""
    stream = pa.ipc.open_stream(content)
    about = json.loads(stream.schema.metadata[b"xmatch"])
    return [Column(**each) for each in about["columns"]], iter(stream), about["metadata"]
