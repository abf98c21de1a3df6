"""The verbs that look after the database: removal, the change feed, the server and roles."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from xmatch_db.api.session import Session
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import checks_keywords, number
from xmatch_db.store.server import domain_errors

if TYPE_CHECKING:
    from xmatch_db.store.browse_pool import Snapshots


@checks_keywords
def drop(self: Session, name: str, *, force: bool = False) -> None:
    """Remove a catalogue, master list or run.

    Args:
        name: Its name.
        force: Remove a master list even if it has a release, whose names others may have cited.

    Example:
        db.drop("close")
    """
    from xmatch_db.admin import drop

    with self._job() as notes:
        drop.drop(self._server, object_name(name), notes, force=force)


@checks_keywords
def feed(self: Session, after: int | str = 0, *, limit: int | str | None = None, follow: bool = False) -> Iterator[Any]:
    """Read the change feed, which is the ordered record of committed changes.

    Args:
        after: The `position` of the last event that you saw. With 0, the feed is read from its start.
        limit: Stop after this many events.
        follow: At the end of the feed, wait for more events.

    Returns:
        An iterator of events, each a dict.

    Example:
        for event in db.feed(limit=3):
            print(event["position"], event["event"], event["name"])
    """
    start = number("--after", after, int, high=2**53, closed=True)
    return _events(self, start, None if limit is None else number("--limit", limit, int), follow)


def _events(session: Session, after: int, limit: int | None, follow: bool) -> Iterator[Any]:
    """The generator behind `feed`. It is separate so that `feed` refuses bad arguments as soon as it is called."""
    from xmatch_db.admin import feed

    with session._job():
        yield from feed.read(session._server, after, limit, follow=follow)


def url(self: Session) -> str:
    """Give the database's URL, without any password, for other programs to connect to.

    An embedded server is started if it is not running, but no tables are set up.

    Example:
        print(db.url())
    """
    with domain_errors(), self._server.connect():
        return self._server.url


def status(self: Session) -> dict[str, Any]:
    """Say whether the server is running, and give its versions and size. This starts nothing.

    Example:
        print(db.status())
    """
    from xmatch_db.admin import server

    with domain_errors():
        return server.status(self._server)


def stop(self: Session) -> bool:
    """Stop an embedded server. The next method that needs it starts it again.

    Returns:
        Whether it was running.

    Example:
        db.stop()
    """
    from xmatch_db.admin import server

    with domain_errors():
        return server.stop(self._server)


def upgrade(self: Session) -> tuple[str | None, str]:
    """Bring the database's schema up to date, all or nothing.

    Returns:
        The schema's revision before, which is None in a new database, and its revision after.

    Example:
        before, after = db.upgrade()
    """
    from xmatch_db.admin import server

    with domain_errors():
        return server.upgrade(self._server, Notes(self._on_progress))


def check(self: Session) -> dict[str, Any]:
    """Look for damage to the registry, tables, indexes and master lists. This changes nothing.

    Returns:
        The counts of what was checked, and the `findings`. Each finding has a `name`, a `problem` and a `remedy`.

    Example:
        print(db.check()["findings"])
    """
    from xmatch_db.admin import check

    with self._job() as notes:
        return check.check(self._server, notes)


@checks_keywords
def roles_create(self: Session, prefix: str | None = None) -> list[dict[str, Any]]:
    """Set up the PostgreSQL roles `xmatch_reader` and `xmatch_writer`. Their rights cover later tables too.

    Args:
        prefix: What the two names begin with, in place of `xmatch`.

    Returns:
        The roles and their members.

    Example:
        db.roles_create()
    """
    from xmatch_db.admin import roles

    with self._job() as notes:
        return roles.create(self._server, prefix, notes)


def roles_list(self: Session) -> list[dict[str, Any]]:
    """List the reader and writer roles, and their members.

    Example:
        print(db.roles_list())
    """
    from xmatch_db.admin import roles

    with self._job():
        return roles.list_all(self._server)


@checks_keywords
def roles_grant(self: Session, kind: str, user: str) -> list[dict[str, Any]]:
    """Let a user read or write this database.

    Args:
        kind: The role to give: `reader` or `writer`.
        user: A user of the PostgreSQL server.

    Returns:
        The roles and their members.

    Example:
        db.roles_grant("reader", "alice")
    """
    from xmatch_db.admin import roles

    with self._job() as notes:
        return roles.grant(self._server, kind, user, notes)


@checks_keywords
def roles_revoke(self: Session, kind: str, user: str) -> list[dict[str, Any]]:
    """Take a role from a user.

    Args:
        kind: The role to take: `reader` or `writer`.
        user: A user of the PostgreSQL server.

    Returns:
        The roles and their members.

    Example:
        db.roles_revoke("reader", "alice")
    """
    from xmatch_db.admin import roles

    with self._job() as notes:
        return roles.revoke(self._server, kind, user, notes)


def snapshots(self: Session, connections: int, timeout_seconds: float) -> "Snapshots":
    """Open the pool of read-only connections from which the service answers requests."""
    from xmatch_db.store.browse_pool import Snapshots

    with self._job():
        return Snapshots(self._server, connections, timeout_seconds)
