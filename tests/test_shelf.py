"""Rows come back from a shelf in any order, from memory or from its file."""

import numpy as np
import pyarrow as pa
import pytest

from xmatch_db.core.errors import LimitError
from xmatch_db.core.shelf import Shelf

ROWS = [{"n": n, "word": None if n % 7 == 0 else "é" * (n % 5), "flag": n % 3 == 0} for n in range(500)]


@pytest.mark.parametrize("memory_bytes", [0, 4000, 10**6])
def test_any_rows_come_back_in_the_order_asked_for(monkeypatch, memory_bytes):
    monkeypatch.setattr("xmatch_db.core.shelf.MEMORY_BYTES", memory_bytes)
    shelf = Shelf(pa.Table.from_pylist(ROWS).to_batches(37))
    wanted = np.random.default_rng(0).integers(-1, len(ROWS), 1200)
    wanted[:100] = -1
    found = list(shelf.taken(wanted, 100))
    assert [len(batch) for batch in found] == [100] * 12
    nothing = dict.fromkeys(ROWS[0])
    assert pa.Table.from_batches(found).to_pylist() == [ROWS[row] if row >= 0 else nothing for row in wanted]
    assert shelf.column("word").to_pylist() == [row["word"] for row in ROWS]


def test_a_file_that_cannot_be_made_names_its_remedy(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(LimitError, match=r"temporary file in .*absent.*set TMPDIR"):
        Shelf([pa.RecordBatch.from_pylist(ROWS)], share=0)
