"""Rows that are put aside, and can be read again in any order, in bounded memory."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from xmatch_db.core.errors import LimitError

MEMORY_BYTES = 128 << 20


class _Filed(NamedTuple):
    schema: pa.Schema
    start: int
    size: int


class Shelf:
    """A list of Arrow batches. Once they pass `memory_bytes`, all of them are kept in a temporary file.

    The file has no name, so it goes with the shelf or with the process, however that ends.
    """

    def __init__(self, batches: Iterable[pa.RecordBatch] = (), *, memory_bytes: int | None = None) -> None:
        self.row_count = self.nbytes = 0
        self._memory_bytes = MEMORY_BYTES if memory_bytes is None else memory_bytes
        self._items: list[pa.RecordBatch | _Filed] = []
        self._file: BinaryIO | None = None
        for batch in batches:
            self.append(batch)

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, place: int) -> pa.RecordBatch:
        item = self._items[place]
        if self._file is None or not isinstance(item, _Filed):
            return item
        return pa.ipc.read_record_batch(os.pread(self._file.fileno(), item.size, item.start), item.schema)

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return (self[place] for place in range(len(self)))

    def append(self, batch: pa.RecordBatch) -> None:
        """Put a batch after the others."""
        self.row_count, self.nbytes = self.row_count + len(batch), self.nbytes + batch.nbytes
        first = len(self._items) if self._file else 0
        self._items.append(batch)
        if self.nbytes <= self._memory_bytes:
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._items[first:] = [_filed(self._file, each) for each in self._items[first:]]
        except OSError as error:
            raise LimitError(
                f"These rows need a temporary file in {tempfile.gettempdir()}: {error.strerror or error}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from error

    def chunks(self) -> Iterator[pa.RecordBatch]:
        """The rows in as few batches as fit in memory one at a time. All the batches must have one schema."""
        waiting, size = [], 0
        for place, batch in enumerate(self):
            waiting.append(batch)
            size += batch.nbytes
            if (self._file and 2 * size >= self._memory_bytes) or place == len(self) - 1:
                chunk, waiting, size = _combined(waiting), [], 0
                yield chunk

    def taken(self, rows: NDArray[np.integer[Any]], step: int) -> Iterator[pa.RecordBatch]:
        """The rows with these numbers, in batches of `step`. A negative number gives nulls. The shelf needs a batch."""
        blocks = [rows[first : first + step] for first in range(0, len(rows), step)]
        if self._file is None:
            (whole,) = self.chunks()
            yield from (_taken(whole, block) for block in blocks)
            return

        # Each chunk is read once, and dealt out to the blocks that want its rows.
        pieces, ends = Shelf(memory_bytes=0), [0]
        for chunk in self.chunks():
            first, end = ends[-1], ends[-1] + len(chunk)
            for block in blocks:
                pieces.append(chunk.take(block[(block >= first) & (block < end)] - first))
            ends.append(end)
            del chunk
        for number, block in enumerate(blocks):
            places, filled = np.full(len(block), -1), 0
            for first, end in pairwise(ends):
                wanted = np.flatnonzero((block >= first) & (block < end))
                places[wanted] = np.arange(filled, filled := filled + len(wanted))
            yield _taken(_combined([pieces[at] for at in range(number, len(pieces), len(blocks))]), places)

    def select(self, names: Sequence[str]) -> "Shelf":
        """Another shelf, of some of the columns."""
        return Shelf(pa.record_batch([self._own(each[name]) for name in names], names=names) for each in self)

    def column(self, name: str) -> pa.Array:
        """All of one column, in memory. The shelf needs a batch."""
        return pa.concat_arrays([self._own(each[name]) for each in self])

    def _own(self, column: pa.Array) -> pa.Array:
        """A column that keeps no other in memory. Those of a batch that was read from the file share one buffer."""
        return pa.concat_arrays([column]) if self._file else column


def _filed(file: BinaryIO, batch: pa.RecordBatch) -> _Filed:
    start, left = file.tell(), memoryview(batch.serialize())
    while left:
        left = left[file.write(left) :]
    return _Filed(batch.schema, start, file.tell() - start)


def _combined(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    if len(batches) == 1:
        return batches[0]
    columns = zip(*(batch.columns for batch in batches), strict=True)
    return pa.RecordBatch.from_arrays([pa.concat_arrays(parts) for parts in columns], schema=batches[0].schema)


def _taken(batch: pa.RecordBatch, rows: NDArray[np.integer[Any]]) -> pa.RecordBatch:
    return batch.take(pa.array(rows, mask=rows < 0 if rows.min() < 0 else None))
