"""Rows that are put aside, and can be read again in any order, in bounded memory."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from xmatch_db.core.errors import needing_temporary_file

MEMORY_BYTES = 128 << 20
NARROW = 0.25  # the share of that for a column or two that go with a table
MAX_SORTED_ROWS = 25_000_000  # their order takes some tens of bytes of memory for each
_DISK_PER_BYTE = 4  # taking rows makes a copy, and the server may use the same disk
_ROWS_AT_ONCE = 1 << 16
_BYTES_AT_ONCE = 32 << 20
_VALUES_AT_ONCE = 1 << 21  # Arrow's hash table takes about 100 bytes for each
_MAX_SPAN_PER_ROW = 16


def room_bytes() -> int:
    """How much a shelf may be given, to judge by the free space in the temporary folder."""
    return shutil.disk_usage(tempfile.gettempdir()).free // _DISK_PER_BYTE


def rows_at_once(row_bytes: float) -> int:
    """A good size for a batch of rows of this width."""
    return max(min(int(_BYTES_AT_ONCE / max(row_bytes, 1)), _ROWS_AT_ONCE), 1)


class _Filed(NamedTuple):
    schema: pa.Schema
    start: int
    size: int


class Shelf:
    """A list of Arrow batches. Once they pass a `share` of `MEMORY_BYTES`, all are kept in a temporary file.

    The file has no name, so it goes with the shelf or with the process, however that ends.
    """

    def __init__(self, batches: Iterable[pa.RecordBatch] = (), *, share: float = 1.0) -> None:
        self.row_count = self.nbytes = 0
        self._memory_bytes = share * MEMORY_BYTES
        self._items: list[pa.RecordBatch | _Filed] = []
        self._file: BinaryIO | None = None
        self._whole: pa.RecordBatch | None = None  # see `compact`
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

    @property
    def row_bytes(self) -> float:
        """About how much memory one row takes."""
        return self.nbytes / max(self.row_count, 1)

    def append(self, batch: pa.RecordBatch) -> None:
        """Put a batch after the others."""
        self.row_count, self.nbytes = self.row_count + len(batch), self.nbytes + batch.nbytes
        first = len(self._items) if self._file else 0
        self._items.append(batch)
        self._whole = None
        if self.nbytes <= self._memory_bytes:
            return
        with needing_temporary_file():
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._items[first:] = [_filed(self._file, each) for each in self._items[first:]]

    def _chunks(self) -> Iterator[pa.RecordBatch]:
        """The rows in as few batches as fit in memory one at a time. All the batches must have one schema."""
        waiting, size = [], 0
        for place, batch in enumerate(self):
            waiting.append(batch)
            size += batch.nbytes
            if (self._file and 4 * size >= MEMORY_BYTES) or place == len(self) - 1:
                chunk, waiting, size = _combined(waiting), [], 0
                yield chunk

    def compact(self) -> None:
        """Join the batches that are in memory, as `taken` would first have to. The shelf needs a batch."""
        if self._file is None and self._whole is None:
            (self._whole,) = self._chunks()
            edges = pairwise(accumulate(map(len, self), initial=0))
            self._items = [self._whole[first:end] for first, end in edges]  # so that the rows are not held twice

    def taken(self, rows: NDArray[np.integer[Any]], step: int) -> Iterator[pa.RecordBatch]:
        """The rows with these numbers, in batches of `step`. A negative number gives nulls. The shelf needs a batch."""
        blocks = [rows[first : first + step] for first in range(0, len(rows), step)]
        if self._file is None:
            self.compact()
            whole = self._whole
            yield from (_taken(whole, block) for block in blocks)
            return

        # Each chunk is read once, and dealt out to the blocks that want its rows.
        self._make_room()
        pieces, ends = Shelf(share=0), [0]
        for chunk in self._chunks():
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

    def rows_with(self, name: str, values: pa.Array) -> NDArray[np.int32]:
        """The first row that has each of these values in the column `name`, or -1. A null is in no row."""
        rows, first = np.full(len(values), -1, np.int32), 0
        waiting: list[pa.Array] = []
        for place, batch in enumerate(self):
            waiting.append(self._own(batch[name]))
            if sum(map(len, waiting)) < _VALUES_AT_ONCE and place < len(self) - 1:
                continue
            own, waiting = pa.concat_arrays(waiting), []
            low, high = pc.min_max(own).values()
            for start in range(0, len(values), _VALUES_AT_ONCE):
                some, its_rows = values[start : start + _VALUES_AT_ONCE], rows[start : start + _VALUES_AT_ONCE]
                is_inside = pc.and_(pc.greater_equal(some, low), pc.less_equal(some, high)).fill_null(False)
                if len(asked := np.flatnonzero(is_inside.to_numpy(zero_copy_only=False) & (its_rows < 0))):
                    found = _places(some.take(asked), own, low.as_py(), high.as_py())
                    its_rows[asked] = np.where(found < 0, -1, first + found)
            first += len(own)
        self._make_room()
        return rows

    def select(self, names: Sequence[str]) -> "Shelf":
        """Another shelf, of some of the columns."""
        batches = (pa.record_batch([self._own(each[name]) for name in names], names=names) for each in self)
        return Shelf(batches, share=0 if self._file else 1)

    def column(self, name: str) -> pa.Array:
        """All of one column, in memory. The shelf needs a batch."""
        self._make_room()
        whole = pa.concat_arrays([self._own(each[name]) for each in self])
        self._make_room()
        return whole

    def numbers(self, of_batch: Callable[[pa.RecordBatch], NDArray[Any]], kind: type) -> NDArray[Any]:
        """A number for each row, as a function gives them for each batch. That takes half the memory of a `column`."""
        self._make_room()
        found: NDArray[Any] = np.empty(self.row_count, kind)
        end = 0
        for batch in self:
            found[end : (end := end + len(batch))] = of_batch(batch)
        return found

    def _make_room(self) -> None:
        """In a large job, hand back what Arrow and the C library have freed. Neither can use what the other keeps."""
        if self._file:
            pa.default_memory_pool().release_unused()
            pa.system_memory_pool().release_unused()

    def _own(self, column: pa.Array) -> pa.Array:
        """A column that keeps no other in memory. Those of a batch that was read from the file share one buffer."""
        return pa.concat_arrays([column]) if self._file else column


def _places(values: pa.Array, among: pa.Array, low: Any, high: Any) -> NDArray[np.int32]:
    """The first place of each value `among` others, or -1. All lie between `low` and `high`."""
    if pa.types.is_int64(values.type) and high - low < _MAX_SPAN_PER_ROW * len(among):  # far quicker than hashing
        table = np.full(high - low + 1, -1, np.int32)
        places = np.flatnonzero(among.is_valid().to_numpy(zero_copy_only=False))
        table[among.drop_null().to_numpy()[::-1] - low] = places[::-1]
        return table[values.to_numpy() - low]
    return pc.index_in(values, among, skip_nulls=True).fill_null(-1).to_numpy()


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
