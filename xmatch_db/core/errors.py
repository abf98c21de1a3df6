"""The errors that users can catch. Each message names the cause and the remedy."""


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
