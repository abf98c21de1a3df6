"""Threads that each have a session, for work that mostly waits for the server."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, as_completed, wait
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import psycopg

from xmatch_db.core.errors import DatabaseError
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, ScratchSession, Server, scalar

Result = TypeVar("Result")


class SessionThreads:
    """Up to `count` threads. Close it to cancel what they are doing, and to end their sessions."""

    def __init__(self, open_session: Callable[[], Connection], count: int) -> None:
        self._open_session, self._pool = open_session, ThreadPoolExecutor(count)
        self._own = threading.local()
        self._sessions: list[Connection] = []
        self._unfinished: set[Future[Any]] = set()
        self._is_closing = False

    def submit(self, work: Callable[[Connection], Result]) -> Future[Result]:
        """Have a thread call `work` with its session. Work begins in the order in which it was submitted."""
        future = self._pool.submit(self._do, work)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def _do(self, work: Callable[[Connection], Result]) -> Result:
        if not hasattr(self._own, "session"):
            self._own.session = self._open_session()
            self._sessions.append(self._own.session)
        return work(self._own.session)

    def run(self, works: Iterable[Callable[[Connection], Result]]) -> Generator[Result, None, None]:
        """Give the result of each piece of work as it finishes. Closing the generator stops all work."""
        try:
            for future in as_completed([self.submit(work) for work in works]):
                yield future.result()
        finally:
            self._stop()

    def _stop(self) -> None:
        running = [each for each in self._unfinished.copy() if not each.cancel()]
        while wait(running, timeout=0.05).not_done:  # once is not enough: a thread may be between two queries
            for session in list(self._sessions):
                with suppress(psycopg.Error):
                    session.cancel_safe()

    def raise_if_closing(self) -> None:
        """For long work to call now and then. A cancelled COPY would otherwise send all its rows before it noticed."""
        if self._is_closing:
            raise CancelledError

    def close(self) -> None:
        """Cancel any work, and end the threads and their sessions."""
        self._is_closing = True
        try:
            self._stop()
            self._pool.shutdown()
        finally:
            for session in self._sessions:
                session.close()


@contextmanager
def helpers(
    server: Server, session: Connection, most: int, kind: type[Connection] = psycopg.Connection
) -> Iterator[SessionThreads | None]:
    """Threads with up to `most` sessions beside `session`, or None if no other session can be had at once.

    A command that can do without them must not fail or wait for their sake, so they are all opened here.
    """
    opened: list[Connection] = []
    try:
        # A pooler announces a made-up process, and makes a new session wait until it has one free.
        is_direct = most > 0 and scalar(session, "SELECT pg_backend_pid()") == session.info.backend_pid
        if is_direct and (kind is ScratchSession or not isinstance(session, ScratchSession)):
            for _ in range(scalar(session, query("server", "spare_sessions"), most)):
                try:
                    opened.append(server.connect(kind))
                except DatabaseError:  # the server has run out of connections
                    break
        if not opened:
            yield None
            return
        with closing(SessionThreads(list(opened).pop, len(opened))) as threads:
            yield threads
    finally:
        for each in opened:
            each.close()
