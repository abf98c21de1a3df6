"""Sparing the server the result rows and columns that a `crossmatch` would never read back."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.core.records import ResultTable
from xmatch_db.core.shelf import NARROW, Shelf
from xmatch_db.matching.methods.base import Method
from xmatch_db.science.arrays import Array, Mask, Rows, take


class Sieve:
    """Of a method's table of candidates, lets through what its `pairs_sql` reads, and keeps its `source_columns`."""

    def __init__(self, method: Method, catalogs: int) -> None:
        self._method, self._catalogs = method, catalogs
        self.sources = Shelf(share=NARROW)

    def __call__(self, table: ResultTable, rows: Rows) -> tuple[list[Column], Rows]:
        """The columns and the rows that are to be stored, of some that were settled for a table."""
        method = self._method
        if table.name != method.explained_table:
            return table.columns, rows
        left_id, *right_ids = ids = table.columns[: self._catalogs]
        if method.source_columns:
            own = [replace(left_id, name="left_id"), *(c for c in table.columns if c.name in method.source_columns)]
            arrays = [rows[left_id.name], *(rows[column.name] for column in own[1:])]
            self.sources.append(pa.record_batch(list(map(_as_arrow, arrays, own)), [column.name for column in own]))
        read = {*re.findall(r"\w+|\*", method.pairs_sql.lower()), *method.pair_columns}
        columns = [each for each in table.columns if each in ids or read & {each.name.lower(), "*"}]
        rows = {column.name: rows[column.name] for column in columns}
        is_pair = np.logical_or.reduce([_is_present(rows[column.name]) for column in right_ids])
        return columns, rows if is_pair.all() else take(rows, is_pair)


def _is_present(values: Array) -> Mask:
    return np.ma.filled(values != b"" if values.dtype.kind == "S" else values == values, False)


def _as_arrow(values: Array, column: Column) -> pa.Array:
    return pa.array(np.ma.getdata(values), mask=~_is_present(values)).cast(column.arrow_type, safe=False)
