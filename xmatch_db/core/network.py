"""Which inputs are remote sources, and who may use them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from xmatch_db.core.errors import UsageError

PREFIXES = ("archive", "vizier", "tap", "hats")
_IS_FORBIDDEN = ContextVar("network_is_forbidden", default=False)


def has_prefix(given: Any) -> bool:
    """Whether an input is spelt as a remote source, such as `archive:gaia_dr3`. A `Path` never is."""
    return isinstance(given, str) and given.startswith(tuple(f"{each}:" for each in PREFIXES))


def without_secrets(text: str) -> str:
    """The text, with the user, password and query taken out of every URL in it. A query may hold a token."""
    return re.sub(r"(://[^\s?#]*)\?[^\s#]*", r"\1", re.sub(r"://[^\s#]*@", "://", text))


@contextmanager
def forbidden() -> Iterator[None]:
    """In this block and thread, even the public functions refuse remote sources."""
    token = _IS_FORBIDDEN.set(True)
    try:
        yield
    finally:
        _IS_FORBIDDEN.reset(token)


def require_permission(source: str, *, network: bool) -> None:
    """Refuse a remote source unless the caller passed `network=True`, and is in no `forbidden` block."""
    if not network or _IS_FORBIDDEN.get():
        raise UsageError(
            f"{without_secrets(source)} is a remote source, which cannot be used here. Store it first with "
            "`xmatch-db fetch`, and give that catalogue's name."
        )
