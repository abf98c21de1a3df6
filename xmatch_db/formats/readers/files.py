"""An input as a plain file that can be read many times: pipes are saved and archives unpacked."""

import bz2
import errno
import gzip
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.network import shown_path
from xmatch_db.core.notes import Notes

CHUNK_BYTES = 4 << 20
# Catalogues pack about fourfold, and sparse ones fiftyfold. A file of one repeated byte packs a thousandfold.
MAX_PACKING_RATIO = 500
_UNPACKED_FREELY_BYTES = 64 << 20
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY&SY": bz2.open, b"\xfd7zXZ\x00": lzma.open}


class UnknownFormatError(InputError):
    """A file is in no format that can be read. `open_source` adds a list of those that can to the message."""


@dataclass(frozen=True)
class File:
    """An input on disk, perhaps a scratch copy of the user's, with its name for messages and where to send notes."""

    path: Path
    origin: str  # how messages name the input, even when `path` is a copy
    scratch: Path  # a folder that lasts as long as the source is open
    notes: Notes
    wanted_table: str = ""  # what follows the # in its path
    given: Path | None = None  # the user's own file, beside which a ReadMe or its data may lie. None for a pipe
    encoding: str | None = None  # as the user named it
    max_unpacked_bytes: int | None = None  # for an upload

    @property
    def is_upload(self) -> bool:
        """Whether the file came over HTTP, so that its sender has no path to change."""
        return self.max_unpacked_bytes is not None

    def start(self, size: int = 4096) -> bytes:
        """The file's first `size` bytes."""
        with self.path.open("rb") as stream:
            return stream.read(size)

    def chunks(self, offset: int = 0, end: int | None = None) -> Iterator[bytes]:
        """Yield the bytes from `offset` up to `end`, or to the file's end, a few megabytes at a time."""
        with self.path.open("rb") as stream:
            stream.seek(offset)
            while chunk := stream.read(CHUNK_BYTES if end is None else min(CHUNK_BYTES, end - stream.tell())):
                yield chunk

    def find(self, pattern: re.Pattern[bytes], offset: int = 0) -> int | None:
        """The byte offset of a short pattern's first match from `offset` on, or None."""
        before = b""
        for chunk in self.chunks(offset):
            if found := pattern.search(before + chunk):
                return offset - len(before) + found.start()
            offset, before = offset + len(chunk), chunk[-256:]
        return None

    def temporary(self) -> "File":
        """An empty scratch file that messages call by the same name."""
        handle, name = tempfile.mkstemp(dir=self.scratch)
        os.close(handle)
        return replace(self, path=Path(name))

    def damaged(self, cause: object) -> InputError:
        """An error to raise, which says that the file is cut short or damaged and gives `cause` as the evidence."""
        return InputError(f"{self.origin} is cut short or damaged: {cause}. Download or save it again.")


@contextmanager
def os_errors(origin: str) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that names `origin` and, where it can, a remedy."""
    try:
        yield
    except FileNotFoundError:
        hint = "Download it first: URLs are not read." if "://" in origin else "Check the path."
        raise InputError(f"{shown_path(origin)} does not exist. {hint}") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # only a write fails so
            raise InputError(
                f"{origin} needs a working copy in {tempfile.gettempdir()}, which cannot be written: {error.strerror}. "
                "Free some space there, or name another folder in TMPDIR."
            ) from None
        raise InputError(f"{origin} cannot be read: {error.strerror or error}.") from None


def standard_input(file: File) -> File:
    """Save what is piped to standard input as a scratch file, which messages call by `file`'s name."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a table in, or give a file's path in place of -.")
    return _saved(file, sys.stdin.buffer)


def plain(file: File) -> File:
    """The file's content, uncompressed and seekable."""
    if not file.path.is_file():
        with file.path.open("rb") as pipe:
            file = _saved(file, pipe)
    start = file.start(16)
    for magic, unpack in _UNPACKERS.items():
        if start.startswith(magic):
            try:
                file = _unpacked(file, unpack)
            except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
                raise file.damaged(f"it cannot be unpacked ({error})") from None
    return file


def _unpacked(file: File, unpack: Any) -> File:
    copy = file.temporary()
    with file.path.open("rb") as packed, unpack(packed) as stream, copy.path.open("wb") as target:
        while chunk := stream.read(CHUNK_BYTES):
            target.write(chunk)
            check_unpacking(file, packed.tell(), target.tell(), "unpack it yourself and give the unpacked file")
    return copy


def check_unpacking(file: File, packed_bytes: int, unpacked_bytes: int, remedy: str) -> None:
    """Raise `LimitError` if a file has unpacked to implausibly many times its size, as a decompression bomb does."""
    if file.max_unpacked_bytes is not None and unpacked_bytes > file.max_unpacked_bytes:
        raise LimitError(
            f"{file.origin} unpacks to more than the limit of {file.max_unpacked_bytes:,} bytes. Send it in parts."
        )
    if unpacked_bytes > _UNPACKED_FREELY_BYTES + MAX_PACKING_RATIO * packed_bytes:
        raise LimitError(
            f"{file.origin} unpacks to more than the limit of {MAX_PACKING_RATIO} times its size. "
            f"If it really is a table, {remedy}."
        )


def _saved(file: File, stream: Any) -> File:
    copy = file.temporary()
    with copy.path.open("wb") as target:
        shutil.copyfileobj(stream, target, CHUNK_BYTES)
    return copy
