"""A table on a TAP service.

A server may cut an answer short and still call it OK, so each chunk is counted first, and its rows must be that many.
"""

import io
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import Column
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.fetching import FetchOptions
from xmatch_db.formats.remote import adql
from xmatch_db.formats.remote.addresses import Address
from xmatch_db.formats.remote.base import Answer, CutShortError, IncompleteError, Remote, TooLargeError, conformed
from xmatch_db.formats.remote.layout import Layout, floats, source_of
from xmatch_db.formats.remote.tap_service import RefusedError, Result, TapService, TimedOutError
from xmatch_db.formats.source import Source
from xmatch_db.science.chunks import Box, Chunk
from xmatch_db.science.regions import Discs

_SAMPLE_ROWS = 100
_MOST_ROWS, _MOST_CELLS = 50_000, 5_000_000  # of a chunk
_MOST_DISCS = {"uploads": 2000, "cones": 20, "q3c": 20, "boxes": 20}  # DaCHS takes 500 kB, which is 2,500
_NEXT_WAY = {"uploads": "cones", "cones": "boxes", "q3c": "boxes"}
_FILL = 0.6  # of the row limit, that a part is aimed at
_MOST_CUTS = 63
_MOST_SLOW_UPLOADS = 2

_Result = TypeVar("_Result")


class Tap(Remote):
    """A client that learns, as it goes, how many rows and which kinds of query its server will take."""

    def __init__(self, address: Address, options: FetchOptions, notes: Notes) -> None:
        super().__init__(address, options, notes)
        self._service, self._way = TapService(self), options.ask_by or address.ask_by
        self._most_rows, self._most_discs = _MOST_ROWS, dict(_MOST_DISCS)
        self._plain_way = "cones" if self._way == "uploads" else self._way  # for a single disc
        self._longest_taken: Counter[str] = Counter()  # the most discs that a query of each way has had
        self._time_outs: Counter[str] = Counter()
        self._cut_sizes: set[int] = set()

    def close(self) -> None:
        """Stop, and delete any async jobs."""
        super().close()
        self._service.close()

    def describe(self, near: Discs) -> tuple[Source, dict[str, Any], None]:
        """The first rows of the table."""

        def first_rows() -> Result:
            try:
                return self._service.run(f"SELECT * FROM {adql.table_name(self.address.table)}", _SAMPLE_ROWS)
            except RefusedError as error:
                raise self.failure(error, "Check the URL and the table's name.") from None

        first = self._first = self.patiently(first_rows)
        columns, frames = first.source.columns, first.source.frames
        return source_of(self.address.label, columns, frames, lambda: [first.rows], len(first.rows)), {}, None

    def sample(self, columns: Sequence[Column], near: Discs) -> pa.Table:
        """Some columns of the rows that `describe` got."""
        rows = self._first.rows.select([self._first.source.columns.index(column) for column in columns])
        return self.patiently(lambda: conformed(rows, columns))

    def count(self, layout: Layout, disc: Discs) -> tuple[int, float]:
        """The server's count of the rows in a disc."""
        chunk = Chunk(Box(), disc)

        def counted(way: str) -> tuple[int, float]:
            square = 4 / math.pi if way == "boxes" else 1.0
            return self._count(self._query(layout, chunk, way), way), square * float(disc.areas_deg2[0])

        return self.patiently(lambda: self._in_some_way(chunk, counted))

    def answer(self, layout: Layout, chunk: Chunk) -> Answer:
        """The rows of a chunk, if they are as many as the server counts."""
        return self._in_some_way(chunk, lambda way: self._answer(layout, chunk, way))

    def _in_some_way(self, chunk: Chunk, ask: Callable[[str], _Result]) -> _Result:
        """Ask in the present way, and go on to the next way if the server will not have this one."""
        discs = len(chunk.asked)
        while True:
            way = self._way if discs > 1 and self._way == "uploads" else self._plain_way
            if discs > self._most_discs[way]:
                raise TooLargeError(f"it has {discs:,} discs")
            try:
                return ask(way)
            except TimedOutError as error:
                self._time_outs[way] += 1
                if way == "uploads" and self._time_outs[way] > _MOST_SLOW_UPLOADS and not self.options.ask_by:
                    self._give_up(way, error)
                    continue
                if discs > 1:  # a list of cones can keep a server from using its index
                    self._most_discs[way] = min(self._most_discs[way], discs // 2)
                raise
            except IncompleteError as error:
                is_refused, is_new = isinstance(error, RefusedError), not self._longest_taken[way]
                if is_refused and way != "uploads" and discs > max(self._longest_taken[way], 1):
                    self._most_discs[way] = min(self._most_discs[way], discs // 2)  # IRSA takes only one
                    raise TooLargeError(f"it has {discs:,} discs") from None
                # A quota can fill at any time, and a server may hang up on an upload that it does not want.
                gives_up = (is_refused or is_new) if way == "uploads" else (is_refused and is_new)
                if not gives_up:
                    raise
                self._give_up(way, error)

    def _give_up(self, way: str, error: IncompleteError) -> None:
        if self.options.ask_by or way not in _NEXT_WAY:
            if not isinstance(error, RefusedError):
                raise error
            raise self.failure(f"asked by {way}, {error}", "--ask-by chooses another way to ask.") from None
        self.notes.note(f"{self.address.label} is asked by {_NEXT_WAY[way]}, since by {way} {error}.")
        if way != "uploads":
            self._plain_way = _NEXT_WAY[way]
        self._way = self._plain_way

    def _query(self, layout: Layout, chunk: Chunk, way: str) -> adql.Query:
        return adql.query(self.address.table, self.address.where, layout, chunk, way)

    def _run(self, text: str, most_rows: int, query: adql.Query, way: str) -> Result:
        return self._service.run(text, most_rows, {adql.UPLOAD: _votable(query.discs)} if way == "uploads" else None)

    def _count(self, query: adql.Query, way: str) -> int:
        rows = self._run(query.count, 2, query, way).rows
        text = str(rows[0][0].as_py()).removesuffix(".0") if rows.shape == (1, 1) else ""
        if not text.isdecimal():
            raise IncompleteError("the answer to COUNT(*) is not one number")
        self._longest_taken[way] = max(self._longest_taken[way], len(query.discs))
        return int(text)

    def _answer(self, layout: Layout, chunk: Chunk, way: str) -> Answer:
        query = self._query(layout, chunk, way)
        counted, most_rows = self._count(query, way), min(self._most_rows, _MOST_CELLS // len(layout.columns))
        record = {"query": query.rows, "discs": len(query.discs), "counted": counted, "received": counted}
        if counted >= most_rows and not chunk.is_least:
            raise TooLargeError(f"it has {counted:,} rows", _cuts(counted, most_rows))
        result = self._run(query.rows, counted + 1, query, way)  # some servers report an overflow at exactly MAXREC
        rows = result.rows
        if len(rows) != counted or (result.overflowed and not chunk.is_least):
            # A limit on time or storage cuts at a new place each time, and a limit on rows always at the same one.
            if len(rows) in self._cut_sizes and len(rows) > 1:
                self._most_rows = min(self._most_rows, len(rows))
            self._cut_sizes.add(len(rows))
            status = "an overflow" if result.overflowed else "no error"
            reason = f"the server counted {counted:,} rows, but sent {len(rows):,} and reported {status}"
            raise CutShortError(reason, _cuts(counted, len(rows) or counted or 1))
        if not counted:
            return Answer(layout.no_rows(), record)
        if way != "uploads":
            return Answer(conformed(rows, layout.columns), record)
        # A row comes once for each disc that holds it. Its first disc's copy is kept, so that true twins both stay.
        own = conformed(rows.remove_column(0), layout.columns)
        ra_deg, dec_deg = np.nan_to_num(layout.positions_deg(own))
        is_first = floats(rows, rows.column_names[0]) == chunk.asked.first_holding(ra_deg, dec_deg)
        return Answer(own.filter(is_first), record)


def _cuts(rows: int, most_rows: int) -> int:
    return min(max(int(rows / (_FILL * most_rows)), 1), _MOST_CUTS)


def _votable(discs: Discs) -> io.BytesIO:
    from astropy.table import Table

    columns = [np.arange(len(discs), dtype=np.int32), discs.ra_deg, discs.dec_deg, discs.radius_deg]
    table, stream = Table(columns, names=["xm_cone", "xm_ra", "xm_dec", "xm_radius"]), io.BytesIO()
    table.write(stream, format="votable")
    return stream
