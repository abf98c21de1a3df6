"""Streaming replicas, which take the cone joins off the primary."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from xmatch_db.core.errors import DatabaseError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.store import snapshots
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, Server, scalar
from xmatch_db.store.snapshots import Source

STALLED_SECONDS = 60.0
_SNAPSHOT_TRIES = 20


def replica_at(url: str) -> Server:
    """The standby server at `url`. It is checked now, so that a wrong URL stops a match before it changes anything."""
    replica = Server(url or ".", "--read-from")
    if replica.embedded:
        raise UsageError("--read-from takes the URL of a streaming replica, as postgresql://USER@HOST:PORT/DATABASE.")
    with replica.connect() as connection:
        if scalar(connection, query("server", "replay_lag"), "0/0") is None:
            raise DatabaseError(
                f"{replica.url} is not a standby. Give --read-from a streaming replica of the database."
            )
    return replica


def wait_for(replica: Server, primary: Connection, revisions: dict[str, str], notes: Notes) -> None:
    """Block until the replica has replayed all that the primary has now.

    Raises DatabaseError if it stalls, or if it then lacks `revisions`, which has a revision for each catalogue's name.
    """
    position = scalar(primary, query("server", "wal_position"))
    with replica.connect() as connection:
        last_lag, moved_at = None, time.monotonic()
        while (lag := scalar(connection, query("server", "replay_lag"), position) or 0) > 0:
            if lag != last_lag:
                last_lag, moved_at = lag, time.monotonic()
            elif time.monotonic() - moved_at > STALLED_SECONDS:
                raise DatabaseError(
                    f"{replica.url} is {lag:,} bytes behind the primary, and is not catching up. "
                    "Check its replication, or leave it out of --read-from."
                )
            notes.progress(f"Waiting for {replica.url} to catch up")
            time.sleep(0.1)
        has_schema = scalar(connection, query("server", "has_schema"))
        found = dict(connection.execute(query("server", "catalog_revisions")).fetchall()) if has_schema else {}
    if not found.items() >= revisions.items():
        raise DatabaseError(f"{replica.url} holds other catalogues. Give --read-from a replica of this very database.")


@contextmanager
def alike(replicas: Sequence[Server]) -> Iterator[list[Source]]:
    """A snapshot on the first replica, and on each other one that could be caught at the same point of the log."""
    for tries_left in reversed(range(_SNAPSHOT_TRIES)):
        with ExitStack() as stack:
            points, sources = [], []
            for replica in replicas:
                with replica.connect() as probe:
                    view = stack.enter_context(snapshots.frozen(replica))
                    before = scalar(probe, query("snapshots", "replayed"))
                    sources.append(Source(replica.conninfo, snapshots.export(view)))
                    points.append((before, scalar(view, query("snapshots", "replayed"))))
            agreeing = [each for each, point in zip(sources, points, strict=True) if point == (points[0][0],) * 2]
            if len(replicas) == 1 or len(agreeing) == len(replicas) or not tries_left:
                yield agreeing or sources[:1]
                return
        time.sleep(0.05)
