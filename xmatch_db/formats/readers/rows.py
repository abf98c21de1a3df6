"""Batches of text cells from rows that Python code has split, for the formats of small tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.textual import Cells
from xmatch_db.formats.source import BadRow, Batch

_BATCH_CELLS = 500_000


def cells_of_rows(rows: Callable[[], Iterable[Sequence[str]]], names: Sequence[str]) -> Cells:
    """The rows as `textual_source` takes them. A row with more or fewer values than there are names is a bad row."""

    def cells() -> Iterator[Batch]:
        numbered = enumerate(rows(), 1)
        while some := list(islice(numbered, max(1, _BATCH_CELLS // len(names)))):
            good = {number: row for number, row in some if len(row) == len(names)}
            arrays = [pa.array([row[at] or None for row in good.values()], pa.string()) for at in range(len(names))]
            bad = [_bad_row(number, row, names) for number, row in some if number not in good]
            yield Batch(np.array(list(good), np.int64), arrays, bad)

    return cells


def _bad_row(number: int, row: Sequence[str], names: Sequence[str]) -> BadRow:
    labels = [*names, *(f"col{place + 1}" for place in range(len(names), len(row)))]
    values = {label: cell or None for label, cell in zip(labels, row, strict=False)}
    return BadRow(number, None, f"has {plural(len(row), 'value')} where the header has {len(names)}", "", values)
