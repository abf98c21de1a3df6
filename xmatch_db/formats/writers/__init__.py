"""Tables to files, in the format that the name's suffix gives. Importing this loads neither pyarrow nor astropy.

`write_table` looks the suffix up in `_WRITERS` and calls that function of `fits`, `votable`, `delimited` or `parquet`
with an open file and an `output.Output`. To add a format, write such a function, list it there, and add its suffix to
the message in `_writer_of`.

`files` makes a file appear whole or not at all, and `spool` lets a writer see every row before it writes a header.
`text`, `spreadsheet`, `standard_units` and `astropy_table` spell values and headers.
"""

import gzip
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import UsageError
from xmatch_db.formats.writers.files import check_writable, replacing
from xmatch_db.formats.writers.output import Output, plain_metadata

if TYPE_CHECKING:
    import pyarrow as pa

# The module and function that write each format.
_WRITERS = {
    suffix: writer
    for writer, suffixes in {
        ("fits", "write_fits"): (".fits", ".fit", ".fts"),
        ("votable", "write_votable"): (".vot", ".votable", ".xml"),
        ("delimited", "write_csv"): (".csv",),
        ("delimited", "write_tsv"): (".tsv",),
        ("delimited", "write_ecsv"): (".ecsv",),
        ("parquet", "write_parquet"): (".parquet", ".parq", ".pq"),
    }.items()
    for suffix in suffixes
}
_SLICE_CELLS = 1_000_000  # keeps the text of a wide batch small
_GZIP_LEVEL = 4  # the default of 9 is several times slower, for a few per cent


def check_output(path: str | Path) -> None:
    """Refuse a path of unknown format, or one that cannot be written, before any work is spent on its content."""
    _writer_of(Path(path))
    check_writable(Path(path))


@contextmanager
def getting_ready(path: str | Path) -> Iterator[None]:
    """Import the writer of `path` in a thread, during a block that waits for the server and imports nothing."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(import_module, f"{__name__}.{_writer_of(Path(path))[0]}")
        yield


def write_table(
    path: str | Path,
    columns: Sequence[Column],
    batches: Iterable["pa.RecordBatch"],
    *,
    name: str,
    metadata: Mapping[str, Any],
) -> int:
    """Write the rows and return their number. The file appears whole or not at all."""
    path = Path(path)
    module, function = _writer_of(path)
    write = getattr(import_module(f"{__name__}.{module}"), function)
    row_count = 0

    def counted() -> Iterator["pa.RecordBatch"]:
        nonlocal row_count
        for batch in _conformed(columns, batches):
            row_count += batch.num_rows
            yield batch

    _check_names(columns)
    with (
        replacing(path) as file,
        gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) if _is_gzip(path) else nullcontext(file) as stream,
    ):
        write(stream, Output(name, columns, counted(), plain_metadata(metadata), Path(file.name).parent))
    return row_count


def to_astropy(columns: Sequence[Column], batches: Iterable["pa.RecordBatch"], metadata: Mapping[str, Any]) -> Any:
    """An astropy Table with units, descriptions and UCDs. A column that holds nulls is masked."""
    from xmatch_db.formats.writers.astropy_table import astropy_table

    _check_names(columns)
    return astropy_table(columns, _conformed(columns, batches), metadata)


def _is_gzip(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _writer_of(path: Path) -> tuple[str, str]:
    suffix = Path(path.stem if _is_gzip(path) else path.name).suffix.lower()
    if suffix not in _WRITERS:
        raise UsageError(
            f"The name {path} does not say which format to write. "
            "End it in .fits, .vot, .csv, .tsv, .ecsv or .parquet; all but the last may add .gz."
        )
    if _is_gzip(path) and _WRITERS[suffix][0] == "parquet":
        raise UsageError(f"Parquet is compressed already. Leave .gz off {path}.")
    return _WRITERS[suffix]


def _check_names(columns: Sequence[Column]) -> None:
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise UsageError(f"{count} columns are named {name!r}. Give each a name of its own.")


def _conformed(columns: Sequence[Column], batches: Iterable["pa.RecordBatch"]) -> Iterator["pa.RecordBatch"]:
    """The rows under the columns' names and types, in batches that are neither empty nor huge."""
    import pyarrow as pa

    names, step = [column.name for column in columns], max(1, _SLICE_CELLS // len(columns))
    for batch in batches:
        for start in range(0, batch.num_rows, step):
            arrays = zip(batch.slice(start, step).columns, columns, strict=True)
            yield pa.record_batch([array.cast(column.arrow_type) for array, column in arrays], names=names)
