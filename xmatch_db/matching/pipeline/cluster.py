"""Running a match's tasks on a Dask cluster, whose workers connect to PostgreSQL themselves."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from xmatch_db.core.errors import DatabaseError, XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.core.version import __version__
from xmatch_db.matching.pipeline.tasks import Result, Task, run_task

CONNECT_SECONDS = 10.0


@contextmanager
def dask_workers(address: str, notes: Notes) -> Iterator[Callable[[Sequence[Task[Any]]], Generator[Any, None, None]]]:
    """Connect to the Dask scheduler at `address`, and give the function that runs tasks on its workers."""
    try:
        import distributed
    except ImportError:
        raise XmatchError("--scheduler needs Dask. Install it with `pip install 'xmatch-db[dask]'`.") from None

    def run(tasks: Sequence[Task[Result]]) -> Generator[Result, None, None]:
        # A worker's death costs nothing here: the scheduler gives its tasks to another.
        futures = client.map(run_task, tasks, version=__version__, pure=False)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()  # or its worker would hold the result until the last task is done
        except (distributed.KilledWorker, distributed.CancelledError, OSError, ImportError) as error:
            raise XmatchError(
                f"The Dask cluster could not finish a tile ({type(error).__name__}). Check that its workers have "
                "xmatch-db and enough memory, then go on with --resume."
            ) from error
        except DatabaseError as error:
            raise DatabaseError(f"On a Dask worker, which must reach the database itself: {error}") from error
        finally:
            if client.status == "running":
                client.cancel(futures)

    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise XmatchError(
            f"No Dask scheduler answers at {address}. Check --scheduler, which looks like tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            notes.warn(f"The scheduler at {address} has no workers yet. The match waits for one.")
        yield run
