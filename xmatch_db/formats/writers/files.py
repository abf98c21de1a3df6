"""Files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from xmatch_db.core.errors import InputError
from xmatch_db.formats.scratch import draft_in


def check_writable(path: Path) -> None:
    """Raise `InputError` unless a file can be made or replaced at `path`. Nothing is left on disk."""
    with _explained(path):
        target = _target(path)
        if not target.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {target.parent}. Create it first.")
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device, not a file. Choose another name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another name.")
        tempfile.TemporaryFile(dir=target.parent).close()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` when the block ends without an error."""
    check_writable(path)
    target = _target(path)
    with _explained(path), draft_in(target.parent) as draft:
        with draft.open("wb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)


def _target(path: Path) -> Path:
    """Where the bytes go: a symbolic link stays, and its file is replaced."""
    return Path(os.path.realpath(path.expanduser()))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from error
