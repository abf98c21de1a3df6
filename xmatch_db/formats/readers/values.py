"""Arrow arrays from raw bytes and NumPy, with nulls for missing values."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from xmatch_db.science.arrays import Integers


def nulled(values: pa.Array, missing: pa.Array) -> pa.Array:
    """The values, with null wherever `missing` is true."""
    return pc.if_else(missing, pa.scalar(None, values.type), values) if missing.true_count else values


def without_nan(numbers: pa.Array) -> pa.Array:
    """The floats, with null in place of NaN."""
    return nulled(numbers, pc.is_nan(numbers))


def from_numbers(values: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> pa.Array:
    """An Arrow array from a NumPy array of either byte order, with null wherever `missing` is true."""
    return pa.array(np.ascontiguousarray(values, values.dtype.newbyteorder("=")), mask=missing)


def from_logicals(codes: NDArray[np.uint8]) -> pa.Array:
    """Booleans from one character each: `T`, `t` or `1` is true, `F`, `f` or `0` false, and any other null."""
    true = np.isin(codes, list(b"Tt1"))
    return pa.array(true, mask=~(true | np.isin(codes, list(b"Ff0"))))


def from_padded(characters: NDArray[np.uint8]) -> pa.Array:
    """Strings from a row of bytes each, in which a NUL ends the string."""
    characters = np.ascontiguousarray(characters)
    kept, width = characters != 0, characters.shape[1]
    lengths = np.strings.str_len(characters.view(f"S{width}")[:, 0]) if width else np.zeros(len(kept), np.int64)
    if lengths.sum() != np.count_nonzero(kept):  # something follows a NUL
        kept = np.logical_and.accumulate(kept, axis=1)
        lengths = kept.sum(axis=1)
    return _binary(characters.ravel()[kept.ravel()], lengths)


def from_spans(data: NDArray[np.uint8], starts: Integers, lengths: Integers) -> pa.Array:
    """Byte strings cut from `data`: the i-th starts at `starts[i]` and is `lengths[i]` long."""
    shifts = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return _binary(data[shifts + np.arange(len(shifts))], lengths)


def _binary(data: NDArray[np.uint8], lengths: Integers) -> pa.Array:
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return pa.Array.from_buffers(pa.binary(), len(lengths), [None, pa.py_buffer(offsets), pa.py_buffer(data)])
