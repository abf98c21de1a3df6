"""The lines of a UTF-8 file: one at a time for headers, and as Arrow arrays for rows."""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.errors import LimitError
from xmatch_db.formats.readers.files import CHUNK_BYTES, File

MAX_LINE_BYTES = CHUNK_BYTES


class Line(NamedTuple):
    """One line of a file, and where in the file it lies."""

    text: str  # without its ending
    start: int  # byte offsets in the file
    end: int


def lines(file: File, offset: int = 0) -> Iterator[Line]:
    """Yield the lines from byte `offset` on, one at a time."""
    with file.path.open(encoding="utf-8", newline="") as stream:
        stream.seek(offset)
        while text := stream.readline(MAX_LINE_BYTES):
            if len(text) == MAX_LINE_BYTES:
                raise line_too_long(file)
            end = offset + len(text.encode())
            yield Line(text.rstrip("\r\n"), offset, end)
            offset = end


def line_arrays(file: File, offset: int, end: int | None = None) -> Iterator[pa.Array]:
    """Yield the lines from byte `offset` up to `end` as Arrow arrays of strings, without their endings."""
    rest = b""
    for chunk in file.chunks(offset, end):
        chunk = rest + chunk
        # A final CR may be half of a CRLF, so it waits for the next chunk.
        cut = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1)) + 1
        rest = chunk[cut:]
        if len(rest) >= MAX_LINE_BYTES:
            raise line_too_long(file)
        if cut:
            yield _split(chunk[:cut])
    if rest:
        yield _split(rest)


def line_too_long(file: File) -> LimitError:
    """The error to raise for a row longer than `MAX_LINE_BYTES`."""
    return LimitError(
        f"{file.origin} has a row longer than the limit of {MAX_LINE_BYTES >> 20} MB. "
        "Check that it is a table, and that every quotation mark is closed."
    )


def _split(text: bytes) -> pa.Array:
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return pc.split_pattern(pa.array([text.removesuffix(b"\n")], pa.string()), "\n").flatten()
