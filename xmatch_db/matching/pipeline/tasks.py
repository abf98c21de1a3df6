"""A piece of a run's work, which a thread, a process or a Dask worker does in a session of its own."""

from abc import ABC, abstractmethod
from contextlib import closing
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from xmatch_db.core.errors import XmatchError
from xmatch_db.core.version import __version__
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, connect, domain_errors

Result = TypeVar("Result")


@dataclass(frozen=True)
class Task(ABC, Generic[Result]):
    """Work that is safe to repeat. Its repr holds no password, since Dask logs a failed task's."""

    conninfo: str = field(repr=False)

    @abstractmethod
    def run(self, session: Connection) -> Result:
        """Do the work, in an idle session of the server at `conninfo`."""


def run_task(task: Task[Result], version: str) -> Result:
    """Do a task in another process than the one that made it, which has xmatch-db `version`."""
    if version != __version__:
        raise XmatchError(f"A worker has xmatch-db {__version__}, not {version}. Install the same version on all.")
    with domain_errors(), closing(connect(task.conninfo)) as session:
        session.execute(query("server", "worker_session"))
        return task.run(session)
