"""Getting every chunk of a region from a server: a few at once, cut up where they fail, and saved as they finish."""

import contextvars
import hashlib
import json
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from queue import SimpleQueue

import pyarrow as pa

from xmatch_db.formats.remote.base import MOST_FAULTS, Answer, CutShortError, IncompleteError, Remote, TooLargeError
from xmatch_db.formats.remote.layout import Layout
from xmatch_db.science.chunks import Chunk
from xmatch_db.store.fetches import SavedChunks

REQUESTS_AT_ONCE = 2


@dataclass
class Download:
    """The requests of one fetch."""

    remote: Remote
    layout: Layout
    saved: SavedChunks | None
    resumed_chunks: int = 0
    _outcomes: "SimpleQueue[tuple[Chunk, int, Answer | BaseException]]" = field(default_factory=SimpleQueue)

    def answers(self, whole: Chunk, pruned: Callable[[Chunk], list[Chunk]]) -> Iterator[tuple[Chunk, Answer]]:
        """The complete answer for each part of a chunk, in any order. `pruned` gives what is wanted of a part."""
        waiting = [(each, 0) for each in pruned(whole)]  # each with the number of faults that led to it
        running = faults_in_a_row = 0
        while waiting or running:
            if waiting and running < REQUESTS_AT_ONCE:
                chunk, faults = waiting.pop()  # depth first, so that a hopeless server shows itself early
                if not (outcome := self._saved(chunk)):
                    self._start(chunk, faults)
                    running += 1
                    continue
            else:
                chunk, faults, result = self._outcomes.get()
                running -= 1
                faults = min(faults, faults_in_a_row)  # a server that is only unreliable gets another chance
                outcome = self._judged(chunk, faults, result)
                if isinstance(outcome, IncompleteError):
                    faults, faults_in_a_row = faults + 1, faults_in_a_row + 1
                elif isinstance(outcome, Answer) and len(outcome.rows):
                    faults_in_a_row = 0
            if isinstance(outcome, Answer):
                yield chunk, outcome
            else:
                waiting += [(each, faults) for part in chunk.split(outcome.cuts) for each in pruned(part)]

    def _start(self, chunk: Chunk, faults: int) -> None:
        def ask() -> None:
            try:
                self._outcomes.put((chunk, faults, self.remote.answer(self.layout, chunk)))
            except BaseException as error:
                self._outcomes.put((chunk, faults, error))

        # A daemon, since a pool's threads would make Ctrl-C wait for a silent server.
        threading.Thread(target=contextvars.copy_context().run, args=[ask], daemon=True).start()

    def _judged(self, chunk: Chunk, faults: int, result: Answer | BaseException) -> Answer | TooLargeError:
        """Save what came of a request, or raise the error that ends the fetch."""
        if isinstance(result, Answer):
            result.record["at"] = datetime.now(UTC).isoformat(timespec="seconds")
            if self.saved:
                self.saved.put(self._key(chunk), result.record, packed(result.rows))
            return result
        if not isinstance(result, TooLargeError):
            raise result
        if isinstance(result, IncompleteError):
            if faults >= MOST_FAULTS:
                raise self.remote.failure(f"{faults + 1} ever smaller requests failed; at the last, {result}") from None
            if not isinstance(result, CutShortError):
                self.remote.back_off(faults + 1)
        if self.saved and not chunk.is_least:
            self.saved.put(self._key(chunk), {"cuts": result.cuts}, None)
        return result

    def _saved(self, chunk: Chunk) -> Answer | TooLargeError | None:
        if not (found := self.saved and self.saved.get(self._key(chunk))):
            return None
        about, arrow = found
        if arrow is None:
            return TooLargeError("it was cut before", about["cuts"])
        self.resumed_chunks += 1
        return Answer(unpacked(arrow), about)

    def _key(self, chunk: Chunk) -> str:
        layout, address = self.layout, self.remote.address
        asked = [address.label, address.where, layout.to_json()["columns"], layout.ra, layout.dec, layout.motions]
        text = json.dumps([*asked, chunk.box, chunk.only_fast], sort_keys=True)
        cells = chunk.cells.to_bytes() if chunk.cells else b""
        return hashlib.sha256(text.encode() + chunk.discs.to_bytes() + cells).hexdigest()


def packed(rows: pa.Table) -> bytes:
    """A table as a compressed Arrow stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(rows)
    return sink.getvalue().to_pybytes()


def unpacked(arrow: bytes) -> pa.Table:
    """The table that `packed` wrote."""
    return pa.ipc.open_stream(arrow).read_all()
