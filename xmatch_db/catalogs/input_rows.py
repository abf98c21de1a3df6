"""The rows of a table as it was given, each with the stored source that it became."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.formats.interpretation import Converted
from xmatch_db.science.arrays import Integers


class InputRows:
    """Every row of one table, held in memory. A load fills it in, if it is given one and is not an append."""

    def __init__(self) -> None:
        self.start([], Column("source_id", "bigint"))

    def start(self, columns: Sequence[Column], source_id: Column) -> None:
        """Forget any rows, and expect these given columns and this type of id."""
        self.columns = list(columns)
        self._schema = pa.schema([(column.name, column.arrow_type) for column in columns])
        self._id_type = source_id.arrow_type
        self._batches: list[pa.RecordBatch] = []
        self._ids: list[pa.Array] = []
        self._row_numbers: list[Integers] = [np.empty(0, np.int64)]
        self._split_rows: list[Integers] = [np.empty(0, np.int64)]
        self._stored_rows: list[Integers] = [np.empty(0, np.int64)]
        self._refused: Sequence[int] = ()

    def add(self, converted: Converted, source_ids: pa.Array) -> None:
        """Take in a batch. `source_ids` are those of its good rows."""
        arrays = [converted.given(place) for place in range(len(self.columns))]
        self._batches.append(pa.RecordBatch.from_arrays(arrays, schema=self._schema))
        self._ids.append(source_ids)
        self._split_rows.append(converted.source.row_numbers)
        self._stored_rows.append(converted.row_numbers)
        self._row_numbers.append(np.array([row.row_number for row in converted.source.bad_rows], np.int64))

    def refuse(self, row_numbers: Sequence[int]) -> None:
        """Record that these rows were left out after all, since their ids were taken."""
        self._refused = row_numbers

    def table(self) -> pa.Table:
        """The given values, with one row for each input row. A row that could not be split into cells is all null."""
        return pa.Table.from_batches(self._batches, self._schema).take(self._indices_in(self._split_rows))

    def source_ids(self) -> pa.Array:
        """For each row of `table`, the id of the source that it became, or null if it was left out."""
        ids = pa.chunked_array(self._ids, self._id_type).combine_chunks()
        return ids.take(self._indices_in(self._stored_rows, self._refused))

    def _indices_in(self, parts: list[Integers], without: Sequence[int] = ()) -> pa.Array:
        """For each input row, its index among these ascending row numbers, or null."""
        every, some = np.sort(np.concatenate(self._split_rows + self._row_numbers)), np.concatenate(parts)
        return pa.array(np.searchsorted(some, every), mask=~np.isin(every, some) | np.isin(every, without))
