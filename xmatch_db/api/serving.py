"""The verbs for downstream services."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from xmatch_db.api.session import Session
from xmatch_db.core.options import number

if TYPE_CHECKING:
    from xmatch_db.store.browse_pool import Snapshots


class ServingVerbs(Session):
    def feed(self, after: int | str = 0, *, limit: int | str | None = None, follow: bool = False) -> Iterator[Any]:
        """The committed events after a position, in order, as dicts. With `follow`, it waits for more."""
        start = number("--after", after, int, high=2**53, closed=True)
        return self._events(start, None if limit is None else number("--limit", limit, int), follow)

    def _events(self, after: int, limit: int | None, follow: bool) -> Iterator[Any]:
        from xmatch_db.admin import feed

        with self._job():
            yield from feed.read(self._server, after, limit, follow=follow)

    def roles_create(self, prefix: str | None = None) -> list[dict[str, Any]]:
        """Set up `xmatch_reader` and `xmatch_writer`, or the two with another prefix. They cover later tables too."""
        from xmatch_db.admin import roles

        with self._job() as notes:
            return roles.create(self._server, prefix, notes)

    def roles_list(self) -> list[dict[str, Any]]:
        """The reader and writer roles, and their members."""
        from xmatch_db.admin import roles

        with self._job():
            return roles.list_all(self._server)

    def roles_grant(self, kind: str, user: str) -> list[dict[str, Any]]:
        """Make a PostgreSQL user a `reader` or a `writer`."""
        from xmatch_db.admin import roles

        with self._job() as notes:
            return roles.grant(self._server, kind, user, notes)

    def roles_revoke(self, kind: str, user: str) -> list[dict[str, Any]]:
        """Take the `reader` or `writer` role from a user."""
        from xmatch_db.admin import roles

        with self._job() as notes:
            return roles.revoke(self._server, kind, user, notes)

    def _snapshots(self, connections: int, timeout_seconds: float) -> "Snapshots":
        """A pool of read-only sessions, for the service."""
        from xmatch_db.store.browse_pool import Snapshots

        with self._job():
            return Snapshots(self._server, connections, timeout_seconds)
