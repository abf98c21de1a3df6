"""The threads of a service that takes matches: its own workers, and one that deletes what has expired."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from xmatch_db.core.errors import XmatchError
from xmatch_db.core.notes import logger
from xmatch_db.store import uploads
from xmatch_db.store.browse_pool import Snapshots
from xmatch_db.store.server import Server

_EXPIRY_SECONDS = 60.0
_RESTART_SECONDS = 3.0


class Background:
    """Starts the threads once, after any fork of the web server, and stops them with the service."""

    def __init__(self, server: Server, snapshots: Snapshots, workers: int) -> None:
        self._server, self._snapshots = server, snapshots
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._tasks: list[tuple[Callable[[], None], float]] = [(self._expire, _EXPIRY_SECONDS)]
        self._tasks += [(self._work, _RESTART_SECONDS)] * workers
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        """Start the threads, unless they have been started."""
        with self._lock:
            for task in self._tasks[len(self._threads) :]:
                self._threads.append(threading.Thread(target=partial(self._repeat, *task), daemon=True))
                self._threads[-1].start()

    def stop(self) -> None:
        """End the threads. A job under way is queued again, and runs when the service next starts."""
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _repeat(self, task: Callable[[], None], pause_seconds: float) -> None:
        while not self._stop.is_set():
            try:
                if self._is_reachable():
                    task()
            except Exception as error:  # the service must not go on taking jobs that nothing will run
                logger.warning(f"Uploads are held up, and will be tried again: {error}")
            self._stop.wait(pause_seconds)

    def _is_reachable(self) -> bool:
        """Ask through the pool. A worker's own connection would start an embedded server that was stopped."""
        with suppress(XmatchError):
            return self._snapshots.read(lambda _: True, wait_seconds=1)
        return False

    def _work(self) -> None:
        from xmatch_db.queue.worker import work

        work(self._server, kind=uploads.KIND, stop=self._stop)

    def _expire(self) -> None:
        self._snapshots.write(lambda tx: uploads.clear_up(tx.pg))
