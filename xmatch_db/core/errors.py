"""The errors that users can catch. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class XmatchError(Exception):
    """Base of every error that xmatch-db raises on purpose."""


class UsageError(XmatchError):
    """An option is unknown, malformed, or at odds with another."""


class InputError(XmatchError):
    """A file or catalogue cannot be used as it is."""


class NotFoundError(XmatchError):
    """No catalogue, run, table or source has that name."""


class NameTakenError(XmatchError):
    """The name belongs to something that may not be replaced unasked."""


class LimitError(XmatchError):
    """The job would pass a stated limit."""


class DatabaseError(XmatchError):
    """PostgreSQL could not be reached or started, or refused a statement."""


@contextmanager
def needing_temporary_file() -> Iterator[None]:
    """Turn a failure to make or write a temporary file in this block into a LimitError that gives the remedy."""
    try:
        yield
    except OSError as error:
        import tempfile

        raise LimitError(
            f"These rows need a temporary file in {tempfile.gettempdir()}: {error.strerror or error}. "
            "Free some space there, or set TMPDIR to another folder."
        ) from error
