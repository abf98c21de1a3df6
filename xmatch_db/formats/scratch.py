"""Scratch files and folders.

The process that makes one holds a lock on it, so an unlocked one was left by a killed process and can be removed.
"""

import fcntl
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

_TOKEN_BYTES = 8
_FOLDER_FORM = "xmatch-db-{}.scratch"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a private folder in the system's temporary folder, and remove it when the block ends."""
    with _held(Path(tempfile.gettempdir()), _FOLDER_FORM, partial(Path.mkdir, mode=0o700)) as path:
        yield path


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """Make an empty hidden file in `folder`, and remove it when the block ends unless it was renamed.

    `tempfile` is not used, since only their owner may read its files.
    """
    with _held(folder, ".xmatch-{}.part", partial(Path.touch, exist_ok=False)) as path:
        yield path


def remove_abandoned_folders() -> None:
    """Remove the scratch folders of killed processes now, which otherwise stay until another is made."""
    _sweep(Path(tempfile.gettempdir()), _FOLDER_FORM)


def _sweep(folder: Path, form: str) -> None:
    with suppress(OSError):
        for found in folder.glob(form.format("[0-9a-f]" * 2 * _TOKEN_BYTES)):
            _remove_if_abandoned(found)


@contextmanager
def _held(folder: Path, form: str, make: Callable[[Path], None]) -> Iterator[Path]:
    _sweep(folder, form)
    while True:
        path = folder / form.format(secrets.token_hex(_TOKEN_BYTES))
        make(path)
        try:
            with _locked(path, fcntl.LOCK_SH):
                if path.exists():  # else another process took it for abandoned, in the moment before the lock
                    yield path
                    return
        finally:
            _remove(path)


@contextmanager
def _locked(path: Path, kind: int) -> Iterator[bool]:
    """Try to lock `path` for the block, and yield whether that worked.

    Where the file system has no locks it never works, and nothing counts as abandoned.
    """
    handle, held = None, False
    try:
        with suppress(OSError):
            handle = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            fcntl.flock(handle, kind)
            held = True
        yield held
    finally:
        if handle is not None:
            os.close(handle)


def _remove_if_abandoned(path: Path) -> None:
    with suppress(OSError), _locked(path, fcntl.LOCK_EX | fcntl.LOCK_NB) as held:
        if held and path.lstat().st_uid == os.geteuid():
            _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
