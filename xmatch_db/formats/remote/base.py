"""What every protocol's client does, and the ways in which a request can fail."""

import importlib
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import count
from typing import Any, TypeVar

import pyarrow as pa

from xmatch_db.core import network
from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.fetching import FetchOptions
from xmatch_db.core.version import __version__
from xmatch_db.formats.remote.addresses import PROTOCOLS, Address
from xmatch_db.formats.remote.layout import Layout
from xmatch_db.formats.source import Source
from xmatch_db.science.chunks import Chunk
from xmatch_db.science.regions import Discs

USER_AGENT = f"xmatch-db/{__version__}"
BUSY_STATUSES = (429, 503)
MOST_FAULTS = 5  # in a row, before a fetch gives up
FIRST_WAIT_SECONDS = 1.0
_MOST_BUSY_ANSWERS = 8
_LONGEST_WAIT_SECONDS = 900

_Result = TypeVar("_Result")


class TooLargeError(Exception):
    """A chunk is too large for one request. It should be cut `cuts` times."""

    def __init__(self, reason: str, cuts: int = 1) -> None:
        super().__init__(reason)
        self.cuts = cuts


class IncompleteError(TooLargeError):
    """A request failed, or its answer was cut short. To ask again, or for less, may help."""


class CutShortError(IncompleteError):
    """An answer has too few rows, though the server is in good health. There is no need to wait before the next."""


@dataclass(frozen=True)
class Answer:
    """Every row of a chunk once, and perhaps some others."""

    rows: pa.Table
    record: dict[str, Any]  # for the catalogue's history: what was asked, and the counts


class Remote(ABC):
    """A client for one remote table. Several threads may call `answer` at once."""

    def __init__(self, address: Address, options: FetchOptions, notes: Notes) -> None:
        self.address, self.options, self.notes = address, options, notes
        self._closed, self._not_before = threading.Event(), 0.0

    @abstractmethod
    def describe(self, near: Discs) -> tuple[Source, dict[str, Any], Sequence[str] | None]:
        """The table's columns with few rows or none, any column options that it states, and any default columns.

        `near` is the sky that will be asked for.
        """

    @abstractmethod
    def sample(self, columns: Sequence[Column], near: Discs) -> pa.Table:
        """A few rows of some columns."""

    @abstractmethod
    def count(self, layout: Layout, disc: Discs) -> tuple[int, float]:
        """The rows in one disc, or in a part of it, and the area in deg² in which they were counted."""

    @abstractmethod
    def answer(self, layout: Layout, chunk: Chunk) -> Answer:
        """All the rows of a chunk, proven complete. Otherwise this raises `TooLargeError` or an `XmatchError`."""

    def close(self) -> None:
        """Stop the requests of any other thread, and clear away what the server holds for us."""
        self._closed.set()

    def failure(self, cause: object, remedy: str = "Try again later.") -> InputError:
        """The error that ends a fetch."""
        return InputError(f"{self.address.label} could not be fetched: {cause}. Nothing was stored. {remedy}")

    def patiently(self, request: Callable[[], _Result]) -> _Result:
        """Repeat a request that cannot be made smaller, until it succeeds or has failed too often."""
        for faults in count(1):
            try:
                return request()
            except IncompleteError as error:
                if faults > MOST_FAULTS:
                    raise self.failure(error) from None
                self.notes.tell(f"Asking {self.address.label} again, since {error}.")
                self.back_off(faults)
        raise AssertionError

    def back_off(self, faults: int) -> None:
        """Hold back every thread's next request, twice as long for each fault in a row."""
        self._hold_back(FIRST_WAIT_SECONDS * 2 ** (faults - 1))

    def heed_busy(self, status: int, retry_after: str | None, times: int) -> None:
        """Hold back every thread's next request after the server has said, so many `times`, that it is busy."""
        seconds = max(_seconds_until(retry_after), FIRST_WAIT_SECONDS * 2 ** (times - 1))
        if times > _MOST_BUSY_ANSWERS:
            raise self.failure(f"the server was busy (HTTP {status}) {times} times in a row")
        if seconds > _LONGEST_WAIT_SECONDS:
            raise self.failure(f"the server is busy (HTTP {status}), and asks for a wait of {seconds:,.0f} s")
        self.notes.tell(f"The server of {self.address.label} is busy. Waiting for {seconds:.0f} s.")
        self._hold_back(seconds)

    def _hold_back(self, seconds: float) -> None:
        self._not_before = max(self._not_before, time.monotonic() + seconds)

    def wait_for_turn(self, seconds: float = 0.0) -> None:
        """Return once a request may be sent, and no sooner than in `seconds`. Raises if the client is closed."""
        while not self._closed.wait(seconds):
            if (seconds := self._not_before - time.monotonic()) <= 0:
                return
        raise self.failure("the fetch was stopped")


def connect(address: Address, options: FetchOptions, notes: Notes) -> Remote:
    """A client for a remote table, which the caller must close."""
    network.require_permission(address.label)
    try:
        module = importlib.import_module(f"{__package__}.{address.protocol}")
        return getattr(module, PROTOCOLS[address.protocol][0])(address, options, notes)
    except ImportError as error:
        raise InputError(
            f"Fetching {address.label} needs {error.name or 'more packages'}. "
            "Install it with `pip install 'xmatch-db[remote]'`."
        ) from None


def _seconds_until(retry_after: str | None) -> float:
    """The wait that a Retry-After header asks for, as a number or as a date. One that is neither asks for none."""
    if (retry_after or "").strip().isdecimal():
        return float(retry_after or 0)
    with suppress(ValueError, TypeError):
        date = parsedate_to_datetime(retry_after or "")
        return (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    return 0.0


def table_of(source: Source) -> pa.Table:
    """All the rows of a source, which must have none that could not be split into columns."""
    names, batches = [column.name for column in source.columns], list(source.read(()))
    if any(batch.bad_rows for batch in batches):
        raise IncompleteError("the answer has rows that cannot be read")
    if not batches:
        return pa.table([pa.array([], column.arrow_type) for column in source.columns], names)
    return pa.concat_tables(pa.table(batch.arrays, names) for batch in batches)


def conformed(rows: pa.Table, columns: Sequence[Column]) -> pa.Table:
    """An answer's rows, whose columns must be these, under their names and with their types."""
    if [name.lower() for name in rows.column_names] != [column.name.lower() for column in columns]:
        raise IncompleteError("the answer has other columns than were asked for")
    arrays = []
    for values, column in zip(rows.columns, columns, strict=True):
        try:
            arrays.append(values.cast(column.arrow_type))
        except pa.ArrowException:
            raise IncompleteError(f"column {column.name!r} holds values that are not of its type") from None
    return pa.table(arrays, [column.name for column in columns])
