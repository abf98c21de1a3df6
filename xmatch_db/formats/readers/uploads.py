"""A table that a stranger sent: bytes with a name, which is never taken for a path."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from xmatch_db.core.errors import LimitError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.source import Batch, Source

_NAME_CHARACTERS = 120


@dataclass(frozen=True, eq=False)
class Upload:
    """The content of a file, and how large it may turn out to be. Reading it opens no other file."""

    name: str  # for messages
    content: bytes = field(repr=False)
    max_rows: int
    max_unpacked_bytes: int
    wanted_table: str = ""  # as after the # of a path

    def as_file(self, scratch: Path, notes: Notes, encoding: str | None) -> File:
        """Save the content in the folder `scratch`, under a name of our own."""
        limit = self.max_unpacked_bytes
        file = File(scratch, self.name, scratch, notes, self.wanted_table, None, encoding, limit).temporary()
        file.path.write_bytes(self.content)
        return file

    def limited(self, source: Source) -> Source:
        """The same source, which raises `LimitError` as soon as it is seen to be too large."""

        def read(as_text: Collection[int]) -> Iterator[Batch]:
            rows = size_bytes = 0
            for batch in source.read(as_text):
                rows += len(batch.row_numbers) + len(batch.bad_rows)
                size_bytes += sum(array.nbytes for array in batch.arrays)
                self._check(rows, size_bytes)
                yield batch

        self._check(source.row_count or 0, 0)
        return replace(source, read=read)

    def _check(self, rows: int, size_bytes: int) -> None:
        if rows > self.max_rows:
            raise LimitError(f"{self.name} has more than the limit of {self.max_rows:,} rows. Send it in parts.")
        if size_bytes > self.max_unpacked_bytes:
            raise LimitError(
                f"{self.name} unpacks to more than the limit of {self.max_unpacked_bytes:,} bytes. Send it in parts."
            )


def tidy_name(name: str | None) -> str:
    """A name that a client gave its file, cut short and without what cannot be printed or stored."""
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "?", name or "").strip()[-_NAME_CHARACTERS:] or "the upload"
