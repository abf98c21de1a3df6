"""Which inputs are remote sources, and who may use them.

The network is closed unless the caller is in an `allowed` block. Only the public `fetch`, `match` and `crossmatch` open
one, so the service and the queue, which call what lies below those, cannot reach a remote source.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from xmatch_db.core.errors import UsageError

PREFIXES = ("archive", "vizier", "tap", "hats")
_IS_ALLOWED: ContextVar[bool] = ContextVar("network_is_allowed", default=False)


def has_prefix(given: Any) -> bool:
    """Whether an input is spelt as a remote source, such as `archive:gaia_dr3`. A `Path` never is."""
    return isinstance(given, str) and given.startswith(tuple(f"{each}:" for each in PREFIXES))


def without_secrets(source: str) -> str:
    """A remote source as it may be shown: without its URL's user, password and query, which may hold a token."""
    return re.sub(r"\?[^#]*", "", re.sub(r"(?s)^(\w+:(?:\w+:/+)?).*@", r"\1", source))


def shown_path(path: object) -> str:
    """A path that was not found, as it may be shown. It may be a URL, with a password."""
    return without_secrets(str(path)) if re.match(r"(\w+:)?\w{2,}:/", str(path)) else str(path)


@contextmanager
def allowed() -> Iterator[None]:
    """In this block and thread, remote sources may be used."""
    token = _IS_ALLOWED.set(True)
    try:
        yield
    finally:
        _IS_ALLOWED.reset(token)


def require_permission(source: str) -> None:
    """Refuse a remote source outside an `allowed` block."""
    if not _IS_ALLOWED.get():
        raise UsageError(
            f"{without_secrets(source)} is a remote source, which cannot be used here. Store it first with "
            "`xmatch-db fetch`, and give that catalogue's name."
        )
