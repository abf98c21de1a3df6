"""The rows of a VOTable's BINARY or BINARY2 stream."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.lines import MAX_LINE_BYTES
from xmatch_db.formats.readers.values import from_logicals, from_numbers, from_padded, from_spans, nulled
from xmatch_db.science.arrays import Integers

_NUMBERS = {"unsignedByte": "u1", "short": ">i2", "int": ">i4", "long": ">i8", "float": ">f4", "double": ">f8"}
_BITS = {
    **{name: 8 * np.dtype(code).itemsize for name, code in _NUMBERS.items()},
    **{"bit": 1, "boolean": 8, "char": 8, "unicodeChar": 16, "floatComplex": 64, "doubleComplex": 128},
}


@dataclass(frozen=True)
class Shape:
    """How a FIELD's values are stored."""

    datatype: str
    count: int | None  # None where each row gives its own
    is_plain: bool  # one number or one string
    null: str | None

    def size(self, count: int) -> int:
        """The bytes that `count` values of this datatype take."""
        return (count * _BITS[self.datatype] + 7) // 8


def shape_of(field: dict[str, str]) -> Shape:
    """How a FIELD is stored, from its attributes `datatype`, `arraysize` and `null`."""
    datatype, sizes = field.get("datatype", "char"), field.get("arraysize", "1").strip().split("x")
    count = math.prod(map(int, sizes)) if all(map(str.isdecimal, sizes)) else None
    is_plain = len(sizes) == 1 if datatype in ("char", "unicodeChar") else count == 1 and "Complex" not in datatype
    return Shape(datatype, count, is_plain, field.get("null"))


def arrow_types(data: File, shapes: list[Shape]) -> list[pa.DataType | None]:
    """Each field's Arrow type, or None for a field of arrays or complex numbers. An unknown datatype is an error."""
    if unknown := [shape.datatype for shape in shapes if shape.datatype not in _BITS]:
        raise data.damaged(f"{unknown[0]!r} is not a VOTable datatype")
    nothing, nowhere = np.empty(0, np.uint8), np.empty(0, np.int64)
    return [_values(shape, nothing, nowhere).type if shape.is_plain else None for shape in shapes]


def binary_arrays(data: File, shapes: list[Shape], has_flags: bool, places: Sequence[int]) -> Iterator[list[pa.Array]]:
    """Yield the fields at `places` from a decoded stream, some rows at a time.

    `has_flags` is for BINARY2, in which each row starts with a bit for each field that says whether it is null.
    """
    flag_bytes = (len(shapes) + 7) // 8 if has_flags else 0
    # A row is a run of fixed-size fields, then one of variable size, and so on. Each field is found from its run.
    runs: list[tuple[int, Shape | None]] = []
    homes: list[tuple[int, int]] = []
    size = flag_bytes
    for shape in shapes:
        homes.append((len(runs), size))
        if shape.count is None:
            runs.append((size, shape))
            size = 0
        else:
            size += shape.size(shape.count)
    runs.append((size, None))
    rest = b""
    for chunk in data.chunks():
        block = rest + chunk
        starts, used = _run_starts(block, runs)
        rest = block[used:]
        if len(rest) > 16 * MAX_LINE_BYTES:
            break
        raw = np.frombuffer(block, np.uint8)
        arrays = []
        for place in places:
            run, offset = homes[place]
            values = _values(shapes[place], raw, starts[:, run] + offset)
            if has_flags:
                values = nulled(values, pa.array(raw[starts[:, 0] + place // 8] & (128 >> place % 8) > 0))
            arrays.append(values)
        yield arrays
    if rest:
        raise data.damaged("its binary stream ends inside a row")


def _run_starts(block: bytes, runs: list[tuple[int, Shape | None]]) -> tuple[Integers, int]:
    """Where each run of each whole row starts, and where the last such row ends."""
    if len(runs) == 1:
        size = max(runs[0][0], 1)
        used = len(block) - len(block) % size
        return np.arange(0, used, size)[:, None], used
    starts: list[int] = []
    at = used = rows = 0
    while at < len(block):
        for size, variable in runs:
            starts.append(at)
            at += size
            if variable:
                at += 4 + variable.size(int.from_bytes(block[at : at + 4]))
        if at <= len(block):
            used, rows = at, rows + 1
    return np.array(starts[: rows * len(runs)], np.int64).reshape(rows, len(runs)), used


def _bytes_at(raw: NDArray[np.uint8], starts: Integers, size: int) -> NDArray[np.uint8]:
    return raw[starts[:, None] + np.arange(size)]


def _values(shape: Shape, raw: NDArray[np.uint8], starts: Integers) -> pa.Array:
    if shape.datatype in ("char", "unicodeChar"):
        return _strings(shape, raw, starts)
    cells = _bytes_at(raw, starts, shape.size(1))
    if shape.datatype == "boolean":
        return from_logicals(cells[:, 0])
    if shape.datatype == "bit":
        return pa.array(cells[:, 0] != 0)
    numbers = cells.view(_NUMBERS[shape.datatype])[:, 0]
    try:
        return from_numbers(numbers, numbers == numbers.dtype.type(shape.null) if shape.null else None)
    except (ValueError, OverflowError):  # a marker that the type cannot hold marks nothing
        return from_numbers(numbers)


def _strings(shape: Shape, raw: NDArray[np.uint8], starts: Integers) -> pa.Array:
    if shape.count is None:
        counts = _bytes_at(raw, starts, 4).view(">u4")[:, 0].astype(np.int64)
        cells = from_spans(raw, starts + 4, counts * shape.size(1))
    elif shape.datatype == "char":
        cells = from_padded(_bytes_at(raw, starts, shape.count))
    else:
        cells = from_spans(raw, starts, np.full(len(starts), shape.size(shape.count)))
    if shape.datatype == "char":
        return cells
    return pa.array([cell.decode("utf-16-be", "replace").partition("\0")[0] for cell in cells.to_pylist()], pa.string())
