"""The files of a HATS tree on an HTTP server or in S3, of which only the needed bytes are read."""

import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, TypeVar

import aiohttp
import fsspec
import pyarrow as pa
import pyarrow.parquet as pq

from xmatch_db.formats.remote.base import BUSY_STATUSES, USER_AGENT, IncompleteError, Remote

_TAIL_BYTES = 1 << 16
_JOINED_GAP_BYTES = 1 << 12  # a gap this small is not worth another request
_MOST_KEPT_BYTES, _MOST_KEPT_FILES = 2 << 30, 100

_Result = TypeVar("_Result")


class Tree:
    """The files under one URL. Paths are relative to it."""

    def __init__(self, remote: Remote) -> None:
        address, seconds = remote.address, remote.options.timeout
        self._remote, self.url, self.honours_ranges = remote, address.url, True
        self._leaves: dict[str, Leaf] = {}
        self._lock = threading.Lock()
        if address.url.startswith("s3:"):
            import s3fs

            # Anonymous, so that no credentials are looked for. Any other defaults_mode may ask the instance's metadata.
            config = {"connect_timeout": seconds, "read_timeout": seconds, "defaults_mode": "legacy"}
            self._files = s3fs.S3FileSystem(anon=True, config_kwargs=config, skip_instance_cache=True)
            self._files.retries = 1  # `Remote` does the repeating
            return
        headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "identity"}
        headers |= {"Authorization": address.authorization} if address.authorization else {}
        client = {"timeout": aiohttp.ClientTimeout(sock_connect=seconds, sock_read=seconds), "headers": headers}
        # The environment gives any proxy and ~/.netrc, and aiohttp refuses the latter beside a header.
        client["trust_env"] = not address.authorization
        self._files = fsspec.filesystem("http", client_kwargs=client, skip_instance_cache=True)

    def _request(self, ask: Callable[[str], _Result], path: str) -> _Result:
        """One request. Raises `FileNotFoundError`, or `IncompleteError` for a fault that may pass."""
        for times in count(1):
            self._remote.wait_for_turn()
            try:
                return ask(f"{self.url}/{path}")
            except Exception as error:  # fsspec passes on whatever its HTTP or S3 library raises
                status, retry_after = _status(error)
                if status in (403, 404):  # S3 forbids what is missing, unless it may be listed
                    raise FileNotFoundError(path) from None
                if status == 401:
                    raise self._remote.failure("the server wants a login (HTTP 401)", "Check the password.") from None
                if status not in BUSY_STATUSES:
                    said = f"HTTP {status}" if status else self._remote.address.quoted(repr(error.__cause__ or error))
                    raise IncompleteError(f"reading {path!r} failed with {said}") from None
            self._remote.heed_busy(status, retry_after, times)
        raise AssertionError

    def read(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        """A file, or a range of it. A server that honours no ranges gives the whole file instead."""
        return self._request(lambda url: self._files.cat_file(url, start=start, end=end), path)

    def read_text(self, path: str) -> bytes:
        """A file of text, which has no ending by which to know that it is whole."""
        return _twice(lambda: self.read(path), path)

    def size(self, path: str) -> int | None:
        """A file's size in bytes, if the server says."""
        return self._request(self._files.size, path)

    def names_in(self, folder: str) -> list[str]:
        """The names of the files in a folder."""

        def listed() -> list[str]:
            found = self._request(lambda url: self._files.ls(url, detail=False), f"{folder}/")
            return sorted({each.rpartition("/")[2] for each in found} - {""})

        return _twice(listed, folder)

    def leaf(self, path: str) -> "Leaf":
        """A Parquet file. The latest few are kept, with what has been read of them."""
        with self._lock:
            self._leaves[path] = leaf = self._leaves.pop(path, None) or Leaf(self, path)
            while len(self._leaves) > 1 and (
                len(self._leaves) > _MOST_KEPT_FILES
                or sum(each.received_bytes for each in self._leaves.values()) > _MOST_KEPT_BYTES
            ):
                del self._leaves[next(iter(self._leaves))]
        return leaf


def _twice(read: Callable[[], _Result], path: str) -> _Result:
    """What two readings agree on. An answer that states no length can break off unseen, and so hide partitions."""
    if (first := read()) != read():
        raise IncompleteError(f"two readings of {path!r} differ")
    return first


def _status(error: BaseException) -> tuple[int, str | None]:
    """The HTTP status behind an error, or 0, and any Retry-After. fsspec reports some faults as a missing file."""
    cause = error.__cause__ or error
    if isinstance(cause, aiohttp.ClientResponseError):
        return cause.status, cause.headers.get("Retry-After") if cause.headers else None
    if isinstance(response := getattr(cause, "response", None), dict):
        about = response.get("ResponseMetadata", {})
        return about.get("HTTPStatusCode", 0), about.get("HTTPHeaders", {}).get("retry-after")
    return 404 if isinstance(cause, FileNotFoundError) else 0, None


class Leaf:
    """A remote Parquet file, as a local one with holes where nothing has been read yet."""

    def __init__(self, tree: Tree, path: str) -> None:
        self._tree, self.path, self._lock = tree, path, threading.RLock()
        self._copy = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as any thread has this object)
        weakref.finalize(self, self._copy.close)
        self._forget()

    def _forget(self) -> None:
        self._copy.truncate(0)
        self._ranges: list[tuple[int, int]] = []
        self._metadata: Any = None
        self._size = self.received_bytes = 0

    @property
    def metadata(self) -> Any:
        """The file's footer, as pyarrow's `FileMetaData`."""
        with self._lock:
            if self._metadata is None:
                self._size = (self._tree.honours_ranges and self._tree.size(self.path)) or 0
                if not self._size:
                    self._keep_whole(self._tree.read(self.path))
                self._copy.truncate(self._size)
                self._need([(max(self._size - _TAIL_BYTES, 0), self._size)])
                self._copy.seek(max(self._size - 8, 0))
                if (end := self._copy.read(8)).endswith(b"PAR1"):
                    self._need([(max(self._size - 8 - int.from_bytes(end[:4], "little"), 0), self._size)])
                self._metadata = self._parsed(lambda: pq.read_metadata(self._copy))
            return self._metadata

    def read(self, group: int, names: Sequence[str]) -> pa.Table:
        """Some columns of one row group."""
        with self._lock:
            metadata, ranges = self.metadata, []
            for column in map(metadata.row_group(group).column, range(metadata.num_columns)):
                if column.path_in_schema in names:
                    start = min(filter(None, [column.dictionary_page_offset, column.data_page_offset]), default=0)
                    ranges.append((start, start + column.total_compressed_size))
            if len(ranges) != len(names):
                raise IncompleteError(f"{self.path!r} lacks columns that the other partitions have")
            self._need(ranges)
            reader = pq.ParquetFile(self._copy, metadata=metadata, pre_buffer=False, page_checksum_verification=True)
            return self._parsed(lambda: reader.read_row_group(group, names, use_threads=False).select(names))

    def _parsed(self, parse: Callable[[], _Result]) -> _Result:
        try:
            return parse()
        except MemoryError:
            raise
        except (pa.ArrowException, OSError):
            self._forget()
            raise IncompleteError(f"{self.path!r} is cut short, or is not Parquet") from None

    def _need(self, ranges: Sequence[tuple[int, int]]) -> None:
        joined: list[tuple[int, int]] = []
        for start, end in sorted(each for each in ranges if not self._has(*each)):
            is_near = joined and start - joined[-1][1] <= _JOINED_GAP_BYTES
            joined.append((joined.pop()[0] if is_near else start, end))
        for start, end in joined:
            if self._has(start, end):
                continue
            data = self._tree.read(self.path, start, end)
            if len(data) == end - start:
                self._keep(start, data)
            elif len(data) == self._size:
                self._tree.honours_ranges = False
                self._keep_whole(data)
            else:
                self._forget()
                raise IncompleteError(f"{len(data):,} bytes of {self.path!r} came, in place of {end - start:,}")

    def _has(self, start: int, end: int) -> bool:
        return any(first <= start and end <= last for first, last in self._ranges)

    def _keep_whole(self, data: bytes) -> None:
        self._size = len(data)
        self._keep(0, data)

    def _keep(self, start: int, data: bytes) -> None:
        self._copy.seek(start, io.SEEK_SET)
        self._copy.write(data)
        self._ranges.append((start, start + len(data)))
        self.received_bytes += len(data)
