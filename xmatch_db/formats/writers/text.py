"""Arrow columns as lines of text, without a Python loop over the rows."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def number_text(array: pa.Array) -> pa.Array:
    """The shortest text that reads back as the same number. A whole float keeps its ".0", and so its type."""
    text = array.cast(pa.string())
    if pa.types.is_integer(array.type):
        return text
    is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
    return pc.if_else(is_whole, pc.binary_join_element_wise(text, ".0", ""), text) if is_whole.true_count else text


def changed_where(text: pa.Array, pattern: str, change: Callable[[str], str]) -> pa.Array:
    """Apply a Python function to those values only in which the pattern is found."""
    found = pc.match_substring_regex(text, pattern).fill_null(False)
    if not found.true_count:
        return text
    changed = pa.array([change(value) for value in text.filter(found).to_pylist()], pa.string())
    return pc.replace_with_mask(text, found, changed)


def joined_rows(cells: Sequence[pa.Array], separator: str, start: str, end: str) -> pa.Buffer:
    """The bytes of every row in turn: `start`, the cells between separators, and `end`. A null is an empty cell."""
    rows = pc.binary_join_element_wise(*(each.fill_null("") for each in cells), separator)
    lines = pc.binary_join_element_wise(start, rows, end, "")
    _, offsets, data = lines.buffers()
    return data[: int(np.frombuffer(offsets, np.int32, len(lines) + 1)[-1])]
