"""What all the verbs of a `Database` share."""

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
    def __init__(self, db: PathLike | None = None, *, on_progress: Progress | None = None) -> None:
        self._server, self._on_progress, self._checked = Server(db), on_progress, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<xmatch_db.Database {self._server.url}>"

    def close(self) -> None:
        """Each verb closes its own connections, and an embedded server keeps running until `stop`."""
        self._checked = False

    @contextmanager
    def _job(self) -> Iterator[Notes]:
        """Around each verb: a database that is set up, and errors that are ours."""
        with domain_errors():
            if not self._checked:
                migrate.ensure_current(self._server)
                self._checked = True
            yield Notes(self._on_progress)


def as_list(tables: Any) -> list[Any]:
    """One table or path, or a list of them."""
    return list(tables) if isinstance(tables, list | tuple) else [tables]


def check_output(output: PathLike, inputs: list[Any]) -> None:
    from xmatch_db.formats import writers

    writers.check_output(Path(output))
    paths = [os.fspath(each) for each in inputs if isinstance(each, str | os.PathLike)]
    files = [Path(each) for path in paths for each in (path, path.rpartition("#")[0]) if Path(each).is_file()]
    if Path(output).exists() and any(map(Path(output).samefile, files)):
        raise UsageError(f"{output} is one of the inputs. Give -o another name.")


def named(name: str, notes: Notes) -> str:
    stored = object_name(name)
    if stored != name:
        notes.note(f"The name {name} is stored as {stored}.")
    return stored
