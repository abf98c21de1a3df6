"""Reading and following the change feed."""

from collections.abc import Iterator
from typing import Any

from xmatch_db.core.errors import NotFoundError
from xmatch_db.store import feed
from xmatch_db.store.server import Connection, Server

Event = dict[str, Any]

_PAGE_EVENTS = 5000
_POLL_SECONDS = 5.0  # a pooler in transaction mode passes no notifications on


def page(connection: Connection, after: int, limit: int) -> list[Event]:
    """Up to `limit` events after the position `after`. Raises NotFoundError if that lies beyond the feed's end."""
    found = feed.events(connection, after, limit)
    if not found and after > (end := feed.end(connection)):
        # Waiting there would skip events in silence.
        raise NotFoundError(
            f"The feed ends at position {end}, before {after}. That position is from another database, or this one "
            "was restored from a backup. Read the current state again, and start from the end."
        )
    return found


def read(server: Server, after: int, limit: int | None, *, follow: bool) -> Iterator[Event]:
    """Yield the events after the position `after`, up to any `limit`. With `follow`, wait at the end for more."""
    with server.connect() as connection:
        if follow:
            feed.listen(connection)  # first, so that no commit falls between a read and the wait
        while limit is None or limit > 0:
            found = page(connection, after, min(limit or _PAGE_EVENTS, _PAGE_EVENTS))
            yield from found
            if found:
                after, limit = found[-1]["position"], None if limit is None else limit - len(found)
            elif follow:
                feed.wait(connection, _POLL_SECONDS)
            else:
                return
