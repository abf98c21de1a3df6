"""The rows of one Parquet file, in batches of bounded size, up to the limit on what a file may unpack to."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.readers.files import File, check_unpacking
from xmatch_db.formats.source import BATCH_ROWS

_BATCH_CELLS = 4_000_000
_BATCH_BYTES = 64 << 20
_SLOT_BYTES = 16  # the most that a number takes in Arrow, or a missing text
# A run of equal values takes no room in a page, so each value counts as at least this much against the limit on
# unpacking. A file with positions in doubles can then still have 1,500 empty columns.
_LEAST_VALUE_BYTES = 4


@contextmanager
def opened(file: File, **options: Any) -> Iterator[Any]:
    """Open a file as a `ParquetFile` with these options. Arrow's errors in the block are reported as damage."""
    import pyarrow.parquet as pq

    try:
        # An open file, since Arrow would take some paths for URLs.
        with pa.OSFile(str(file.path)) as stream:
            yield pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False, **options)
    except MemoryError:  # Arrow's MemoryError is an ArrowException too, but is no sign of damage
        raise
    except (pa.ArrowException, OSError) as error:
        raise file.damaged(f"it is not valid Parquet ({str(error).splitlines()[0].rstrip('.')})") from None


def batches(file: File, places: Sequence[int]) -> Iterator[list[pa.Array]]:
    """Yield the file's columns at `places`, as many rows at a time as fit a bounded amount of memory."""
    with opened(file) as reader:
        metadata, all_names = reader.metadata, reader.schema_arrow.names
        names = [all_names[place] for place in places]
        by_name = len(set(all_names)) == len(all_names) and not any("." in name for name in names)
        # Columns of arrays are never kept, but Arrow skips them only when columns are chosen by name.
        leaves = {at: leaf for at, leaf in enumerate(metadata.schema) if not (by_name and leaf.max_repetition_level)}
        text_bytes = 0
        for group, most_rows in enumerate(_rows_per_batch(file, metadata, leaves)):
            # One row group at a time, or Arrow keeps the buffers of all that it has read.
            rows = min(most_rows, BATCH_ROWS, _BATCH_CELLS // len(places))
            for batch in reader.iter_batches(rows, [group], names if by_name else None):
                arrays = [_decoded(batch.column(key)) for key in (names if by_name else places)]
                # A text that repeats is stored once, so only reading it tells its size.
                text_bytes += sum(max(values.nbytes - _SLOT_BYTES * len(values), 0) for values in arrays)
                _check_size(file, text_bytes)
                yield arrays


def _rows_per_batch(file: File, metadata: Any, leaves: dict[int, Any]) -> list[int]:
    """How many rows to read at a time from each row group.

    A file that declares too large a size is refused before any of it is unpacked.
    """
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    sizes = [_declared_bytes(map(group.column, leaves)) for group in groups]
    _check_size(file, sum(sizes))
    fixed_bytes = sum(leaf.length for leaf in leaves.values() if leaf.physical_type == "FIXED_LEN_BYTE_ARRAY")
    texts = [at for at, leaf in leaves.items() if leaf.physical_type == "BYTE_ARRAY" and leaf.path == leaf.name]
    with opened(file, metadata=metadata, read_dictionary=texts) as reader:
        row_bytes = [
            size // max(group.num_rows, 1) + fixed_bytes + _longest_repeats(reader, number, texts)
            for number, (group, size) in enumerate(zip(groups, sizes, strict=True))
        ]
    return [max(_BATCH_BYTES // max(each, 1), 1) for each in row_bytes]


def _declared_bytes(chunks: Iterator[Any]) -> int:
    return sum(max(each.total_uncompressed_size, _LEAST_VALUE_BYTES * each.num_values) for each in chunks)


def _longest_repeats(reader: Any, group: int, texts: list[int]) -> int:
    """The bytes of the longest entry in each of a row group's dictionaries, added up.

    Reading the group's first row is enough to fetch the dictionaries whole.
    """
    chunks = map(reader.metadata.row_group(group).column, texts)
    names = [each.path_in_schema for each in chunks if each.has_dictionary_page]
    first = next(reader.iter_batches(1, [group], names, use_threads=False), None) if names else None
    dictionaries = [each.dictionary for each in (first.columns if first else ()) if pa.types.is_dictionary(each.type)]
    return sum(pc.max(pc.binary_length(each)).as_py() or 0 for each in dictionaries)


def _decoded(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _check_size(file: File, unpacked_bytes: int) -> None:
    remedy = "save it as FITS or CSV, or without the columns that only repeat a value"
    check_unpacking(file, file.path.stat().st_size, unpacked_bytes, remedy)
