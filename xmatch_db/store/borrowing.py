"""Using an embedded server for one job, and leaving it stopped if that is how it was found.

A server that a borrower starts is marked as on loan. An ordinary command removes the mark, and the server then runs on
as if that command had started it. Each borrower holds a shared lock on a file, which ends with its process however
that ends, so the last one out can tell that it is the last.
"""

import fcntl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO

import psycopg

from xmatch_db.core.errors import DatabaseError
from xmatch_db.core.notes import logger
from xmatch_db.store.bundled import query
from xmatch_db.store.embedded import EmbeddedServer
from xmatch_db.store.server import Server, connect, scalar


@contextmanager
def borrowed(server: Server) -> Iterator[None]:
    """Use `server` in this block, and then stop it if it is embedded, a borrower started it, and nobody else uses it.

    Every use must lie inside the block and in its thread: any other counts as an ordinary command's.
    """
    if not (embedded := server.embedded):
        yield
        return
    with embedded.lock_file("borrowers.lock") as borrowers, embedded.as_borrower():
        fcntl.flock(borrowers, fcntl.LOCK_SH)
        try:
            yield
        finally:
            try:
                embedded.end_loan(lambda: _is_last(borrowers) and not _has_other_clients(embedded))
            except (DatabaseError, psycopg.Error) as error:  # the job's own result or error matters more
                logger.warning(f"The embedded server may still be running; `xmatch-db db stop` stops it. {error}")


def _is_last(borrowers: IO[str]) -> bool:
    """Give up our share of the lock, and say whether no other is left. If so, new borrowers wait until it is closed."""
    fcntl.flock(borrowers, fcntl.LOCK_UN)
    try:
        fcntl.flock(borrowers, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _has_other_clients(embedded: EmbeddedServer) -> bool:
    if not embedded.is_running():
        return False
    with closing(connect(embedded.url)) as session:
        return scalar(session, query("server", "has_other_clients"))
