"""Running a match's tasks: in threads if the job is short, in worker processes if it is long, or on a cluster."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any

from xmatch_db.core.errors import UsageError, XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.version import __version__
from xmatch_db.matching.pipeline.reading import State
from xmatch_db.matching.pipeline.tasks import Result, Task, run_task
from xmatch_db.matching.pipeline.tiles import TileTask
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, ScratchSession, Server, connect, scalar
from xmatch_db.store.session_threads import SessionThreads

_MAX_DEFAULT_WORKERS = 8
# A process takes as long to start as two tiles do, while threads lose little: most of a tile is the server's work.
_MAX_THREADED_TILES = 64
_THREADS_IN_TURNS = 3


Runner = Callable[[Sequence[Task[Any]]], Generator[Any, None, None]]


class Workers:
    """Those who do a match's tasks. They start with its first tasks, and last until it ends."""

    def __init__(
        self, stack: ExitStack, server: Server, session: Connection, options: MatchOptions, notes: Notes
    ) -> None:
        self.conninfo, self.session = server.conninfo, session
        self._stack, self._options = stack, options
        self._cluster: Runner | None = None
        self._runner: Runner | None = None
        self._threads: SessionThreads | None = None
        self._count = 1
        if options.scheduler is not None and not isinstance(session, ScratchSession):
            from xmatch_db.matching.pipeline.cluster import dask_workers

            if options.workers:
                raise UsageError("--workers starts local processes, and --scheduler uses a cluster's: give only one.")
            self._cluster = stack.enter_context(dask_workers(options.scheduler, notes))

    def start(self, tiles: int) -> None:
        """Choose the workers for a job of so many tiles. A scratch session's tables are hidden from any other."""
        asked = self._options.workers
        if isinstance(self.session, ScratchSession) or asked == 1 or (tiles <= 1 and not self._cluster):
            return
        from loky import cpu_count  # which heeds a container's limits

        most = asked or scalar(self.session, query("server", "spare_sessions"), _MAX_DEFAULT_WORKERS)
        if most < 2 and not self._cluster:
            return
        self._count = max(min(asked or cpu_count(), most, tiles), 1)
        # Ctrl-C could not stop a thread's query on a replica.
        is_short = asked is None and tiles <= _MAX_THREADED_TILES and not self._options.read_from
        self._runner = self._cluster or (
            self.run_here if is_short else self._stack.enter_context(_processes(self._count))
        )

    @property
    def are_many(self) -> bool:
        """Whether tasks run in other sessions than the match's own."""
        return self._runner is not None

    def run(self, tasks: Sequence[Task[Result]]) -> Generator[Result, None, None]:
        """Give each task's result as it finishes. Closing the generator stops the work."""
        return self._runner(tasks) if self._runner else (task.run(self.session) for task in tasks)

    def run_here(self, tasks: Sequence[Task[Result]]) -> Generator[Result, None, None]:
        """As `run`, but in threads of this process, as suits tasks that mostly wait for the server."""
        if not self._threads:
            threads = SessionThreads(partial(connect, self.conninfo), self._count)
            self._threads = self._stack.enter_context(closing(threads))
        return self._threads.run(task.run for task in tasks)

    def score(self, tasks: Sequence[TileTask], state: State) -> Generator[int, None, None]:
        """As `run`, for tiles, in whichever sessions can see the `state` of the catalogues."""
        if state.sources:
            yield from self.run(tasks)
        elif state.view is self.session and state.may_stay_locked:
            # Threads share a scratch session: some compute while another has the server.
            with closing(SessionThreads(lambda: self.session, _THREADS_IN_TURNS)) as threads:
                yield from threads.run(task.run for task in tasks)
        else:
            yield from (task.run_in(state.reading(), state.view, self.session) for task in tasks)


@contextmanager
def open_workers(server: Server, session: Connection, options: MatchOptions, notes: Notes) -> Iterator[Workers]:
    """The workers for the match that `session` leads. A wrong --scheduler is refused here, before any work."""
    with ExitStack() as stack:
        yield Workers(stack, server, session, options, notes)


@contextmanager
def _processes(count: int) -> Iterator[Runner]:
    # Unlike multiprocessing's, loky's workers do not run the user's script again.
    import loky

    def run(tasks: Sequence[Task[Result]]) -> Generator[Result, None, None]:
        try:
            for future in as_completed([pool.submit(run_task, task, __version__) for task in tasks]):
                yield future.result()
        except BaseException as error:
            pool.shutdown(kill_workers=True)
            if isinstance(error, loky.BrokenProcessPool):
                raise XmatchError(
                    "A worker process died, perhaps for lack of memory. Go on with --resume and fewer --workers."
                ) from error
            raise

    pool = loky.ProcessPoolExecutor(
        count, initializer=_follow_parent, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        yield run
    finally:
        pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    gc.set_threshold(100_000)  # for the imports to come
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
