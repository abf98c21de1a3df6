"""`Session`, the state that every verb works with, and the argument handling that verbs share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from xmatch_db.core.errors import UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes, Progress
from xmatch_db.store import migrate
from xmatch_db.store.server import Server, domain_errors

PathLike = str | os.PathLike[str]


class Session:
    """Which server to use and where to report progress. `Database` adds the verbs to this."""

    def __init__(self, db: PathLike | None = None, *, on_progress: Progress | None = None) -> None:
        self._server, self._on_progress, self._checked = Server(db), on_progress, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<xmatch_db.Database {self._server.url}>"

    def close(self) -> None:
        """Finish with the database, as the end of a `with` block does.

        No connection is held between calls, so there is none to close. An embedded server keeps running until `stop`.

        Example:
            db.close()
        """
        self._checked = False

    @contextmanager
    def _job(self) -> Iterator[Notes]:
        """Wrap a verb's work, and give it the `Notes` for its messages.

        On first use this makes sure that the database has the current schema. Errors from the driver and the system
        leave the block as subclasses of `XmatchError`.
        """
        notes = Notes(self._on_progress)
        with domain_errors():
            if not self._checked:
                migrate.ensure_current(self._server)
                self._checked = True
            yield notes


def as_list(tables: Any) -> list[Any]:
    """Return a list or tuple as a list, and wrap anything else, such as one table or path, in a list."""
    return list(tables) if isinstance(tables, list | tuple) else [tables]


def check_output(output: PathLike, inputs: list[Any]) -> None:
    """Refuse, before any work is done, an output file that cannot be written or is one of the inputs."""
    from xmatch_db.formats import writers

    writers.check_output(Path(output))
    paths = [os.fspath(each) for each in inputs if isinstance(each, str | os.PathLike)]
    files = [Path(each) for path in paths for each in (path, path.rpartition("#")[0]) if Path(each).is_file()]
    if Path(output).exists() and any(map(Path(output).samefile, files)):
        raise UsageError(f"{output} is one of the inputs. Give -o another name.")


def named(name: str, notes: Notes) -> str:
    """Return the spelling under which a new name is stored, and tell the user if it differs from theirs."""
    stored = object_name(name)
    if stored != name:
        notes.note(f"The name {name} is stored as {stored}.")
    return stored
