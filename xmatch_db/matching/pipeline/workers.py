"""Running tile tasks on this machine: in threads if the job is short, or else in worker processes."""

import gc
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from queue import SimpleQueue

import psycopg

from xmatch_db.core.errors import UsageError, XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.pipeline.tiles import TileTask, Workers, run_tile, run_tile_on
from xmatch_db.store.server import Connection, ScratchSession, connect

_MAX_DEFAULT_WORKERS = 8
# A process takes as long to start as two tiles do, while threads lose little: most of a tile is the server's work.
_MAX_THREADED_TILES = 64


@contextmanager
def open_workers(session: Connection, options: MatchOptions, notes: Notes) -> Iterator[Workers]:
    """Give the function that runs tile tasks: on this machine, or on the Dask cluster of --scheduler.

    If the match's `session` is a scratch one, no other can see its tables, so it runs every task itself.
    """
    if isinstance(session, ScratchSession):
        yield partial(_run_locally, session, 1)
        return
    if options.scheduler is None:
        yield partial(_run_locally, session, options.workers)
        return
    from xmatch_db.matching.pipeline.cluster import dask_workers

    if options.workers:
        raise UsageError("--workers starts local processes, and --scheduler uses a cluster's: give only one.")
    with dask_workers(options.scheduler, notes) as workers:
        yield workers


def _run_locally(session: Connection, workers: int | None, tasks: Sequence[TileTask]) -> Generator[int, None, None]:
    if len(tasks) <= 1 or workers == 1:
        yield from (run_tile_on(session, task) for task in tasks)
        return

    from loky import cpu_count  # which heeds a container's limits

    count = min(workers or min(cpu_count(), _MAX_DEFAULT_WORKERS), len(tasks))
    is_short = workers is None and len(tasks) <= _MAX_THREADED_TILES
    on_replica = tasks[0].reads_from_replica  # where Ctrl-C could not stop a thread's query
    yield from (_run_in_threads if is_short and not on_replica else _run_in_processes)(count, tasks)


def _run_in_threads(count: int, tasks: Sequence[TileTask]) -> Generator[int, None, None]:
    idle: SimpleQueue[Connection] = SimpleQueue()

    def run(task: TileTask) -> int:
        session = idle.get()
        try:
            return run_tile_on(session, task)
        finally:
            idle.put(session)

    with ExitStack() as stack:
        sessions = [stack.enter_context(closing(connect(tasks[0].conninfo))) for _ in range(count)]
        for session in sessions:
            idle.put(session)
        pool = stack.enter_context(ThreadPoolExecutor(count))
        futures: list[Future[int]] = []
        try:
            futures += (pool.submit(run, task) for task in tasks)
            for future in as_completed(futures):
                yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            _interrupt([each for each in futures if not each.done()], sessions)


def _interrupt(running: Sequence[Future[int]], sessions: Sequence[Connection]) -> None:
    """Cancel the threads' queries until all have stopped. Once is not enough: a thread may be between two."""
    while wait(running, timeout=0.05).not_done:
        for session in sessions:
            with suppress(psycopg.Error):
                session.cancel_safe()


def _run_in_processes(count: int, tasks: Sequence[TileTask]) -> Generator[int, None, None]:
    # Unlike multiprocessing's, loky's workers do not run the user's script again.
    import loky

    pool = loky.ProcessPoolExecutor(
        count, initializer=_follow_parent, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        for future in as_completed([pool.submit(run_tile, task) for task in tasks]):
            yield future.result()
    except loky.BrokenProcessPool as error:
        raise XmatchError(
            "A worker process died, perhaps for lack of memory. Go on with --resume and fewer --workers."
        ) from error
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
