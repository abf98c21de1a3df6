"""Cutting plain TABLEDATA rows into cells all at once, which is several times as fast as a callback for each tag."""

import numpy as np
import pyarrow as pa

_TAGS = (b"<TD>", b"</TD>", b"<TD/>", b"<TR>", b"</TR>")
_OPEN, _CLOSE, _EMPTY, _ROW, _END = range(len(_TAGS))


def plain_cells(rows: bytes, width: int) -> pa.Array | None:
    """The cells of some whole rows, one row after another. An XML parser must still check that they are well formed.

    None unless the rows are plain: `width` cells each, with no entity, comment, attribute, prefix or other tag.
    """
    if b"&" in rows or not rows:
        return None
    if b"\r" in rows:  # as XML does
        rows = rows.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    padded = rows + bytes(8)
    at = np.flatnonzero(np.frombuffer(rows, np.uint8) == ord("<"))
    words, tag = np.ndarray(len(rows), "<u8", padded, strides=1)[at], np.full(len(at), -1, np.int8)
    for number, text in enumerate(_TAGS):
        tag[words & np.uint64(256 ** len(text) - 1) == int.from_bytes(text, "little")] = number
    is_open = tag == _OPEN
    cells = np.flatnonzero(is_open | (tag == _EMPTY))
    cells_so_far = np.searchsorted(cells, np.flatnonzero(tag == _END))
    if (
        (tag < 0).any()
        or not np.array_equal(is_open, np.roll(tag == _CLOSE, -1))
        or not np.array_equal(cells_so_far, width * np.arange(1, len(cells_so_far) + 1))
    ):
        return None
    # Every other piece of the text is a cell.
    starts = at[cells] + len(_TAGS[_OPEN])
    edges = np.column_stack([starts, np.where(is_open[cells], at[cells + 1], starts)]).ravel().astype(np.int32)
    pieces = pa.Array.from_buffers(pa.string(), max(len(edges) - 1, 0), [None, pa.py_buffer(edges), pa.py_buffer(rows)])
    return pieces.take(np.arange(0, len(edges), 2))
