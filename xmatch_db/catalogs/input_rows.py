"""The rows of a table as it was given, each with the stored source that it became."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.core.shelf import NARROW, Shelf
from xmatch_db.formats.interpretation import Converted


class InputRows:
    """Every row of one table. A load fills it in, if it is given one and is not an append."""

    def __init__(self) -> None:
        self.start([], Column("source_id", "bigint"), has_ids=False)

    def start(self, columns: Sequence[Column], source_id: Column, *, has_ids: bool) -> None:
        """Forget any rows, and expect these given columns and this type of id: its own, or row numbers."""
        self.columns, self.has_ids = list(columns), has_ids
        self._schema = pa.schema([(column.name, column.arrow_type) for column in columns])
        self._values = Shelf([pa.RecordBatch.from_pylist([], self._schema)])
        self._ids = Shelf([pa.record_batch({"source_id": pa.array([], source_id.arrow_type)})], share=NARROW)
        self._unsplit: list[int] = []  # the numbers, from 1, of rows that could not be split into cells
        self._refused: Sequence[int] = ()

    def add(self, converted: Converted, source_ids: pa.Array) -> None:
        """Take in a batch. `source_ids` are those of its good rows."""
        arrays, good = [converted.given(place) for place in range(len(self.columns))], converted.good
        self._values.append(pa.RecordBatch.from_arrays(arrays, schema=self._schema))
        if not good.all():
            source_ids = source_ids.take(pa.array(np.cumsum(good) - 1, mask=~good))
        self._ids.append(pa.record_batch({"source_id": source_ids}))
        self._unsplit += [row.row_number for row in converted.source.bad_rows]

    def refuse(self, row_numbers: Sequence[int]) -> None:
        """Record that these rows were left out after all, since their ids were taken."""
        self._refused = row_numbers

    def values(self) -> Shelf:
        """The given values, with one row for each input row. A row that could not be split into cells is all null."""
        return Shelf(self._with_gaps(self._values, ())) if self._unsplit else self._values

    def source_ids(self) -> Shelf:
        """For each row of `values`, the `source_id` of the source that it became, or null if it was left out."""
        return Shelf(self._with_gaps(self._ids, self._refused)) if self._unsplit or self._refused else self._ids

    def _with_gaps(self, shelf: Shelf, blanked: Sequence[int]) -> Iterator[pa.RecordBatch]:
        """The batches with a null row for each unsplit row, and in place of the rows with the numbers `blanked`."""
        is_split = np.ones(shelf.row_count + len(self._unsplit), bool)
        is_split[np.array(self._unsplit, np.int64) - 1] = False
        is_kept = is_split.copy()
        is_kept[np.array(blanked, np.int64) - 1] = False
        before = np.sort(self._unsplit) - np.arange(1, len(self._unsplit) + 1)  # split rows before each unsplit one
        first = taken = 0
        for batch in shelf:
            taken += len(batch)
            some = slice(first, first := taken + int(np.searchsorted(before, taken, side="right")))
            yield batch.take(pa.array(np.cumsum(is_split[some]) - 1, mask=~is_kept[some]))
