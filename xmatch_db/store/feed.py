"""The change feed's tables, and reading them. The triggers of sql/functions/feed.sql fill them."""

from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.rows import dict_row
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from xmatch_db.store.bundled import query
from xmatch_db.store.schema import metadata
from xmatch_db.store.server import Connection, scalar

feed = sa.Table(
    "feed",
    metadata,
    sa.Column(
        "position",
        sa.BigInteger,
        sa.Identity(always=True),
        primary_key=True,
        comment="Rises in the order of commits, with gaps. Resume from the last one that you saw",
    ),
    sa.Column("event", sa.Text, nullable=False, comment="Such as catalog_loaded, run_published, master_retired"),
    sa.Column("name", sa.Text, nullable=False, comment="The catalogue, run or master list"),
    sa.Column("master_id", sa.BigInteger, comment="The master, for an event of one"),
    sa.Column("details", JSONB, nullable=False, comment="What else the event says. Ids are text"),
    sa.Column("committed_at", sa.DateTime(timezone=True), nullable=False, comment="When"),
    comment="Committed events, in order. Each commit that adds some notifies the channel xmatch_feed",
)

pending = sa.Table(
    "feed_pending",
    metadata,
    sa.Column("pending_id", sa.BigInteger, sa.Identity(always=True), primary_key=True, comment="Numbers the batch"),
    sa.Column("name", sa.Text, nullable=False, comment="The catalogue, run or master list"),
    sa.Column("events", ARRAY(sa.Text), nullable=False, comment="The events, in order"),
    sa.Column("master_ids", ARRAY(sa.BigInteger), comment="Each one's master"),
    sa.Column("details", ARRAY(JSONB), nullable=False, comment="Each one's details"),
    comment="Internal: a transaction's events, until its commit moves them to xmatch.feed",
    prefixes=["UNLOGGED"],
)


def events(connection: Connection, after: int, limit: int) -> list[dict[str, Any]]:
    """Up to `limit` events whose position is above `after`, in order."""
    cursor = psycopg.RawCursor(connection, row_factory=dict_row)
    return cursor.execute(query("feed", "events"), (after, limit)).fetchall()


def end(connection: Connection) -> int:
    """The position of the feed's last event, or 0 if it has none."""
    return scalar(connection, query("feed", "end"))


def listen(connection: Connection) -> None:
    """Subscribe this session to the notifications that `wait` waits for."""
    connection.execute(query("feed", "listen"))


def wait(connection: Connection, seconds: float) -> None:
    """Block until a commit adds events, or the time is up. The session must have called `listen`."""
    list(connection.notifies(timeout=seconds, stop_after=1))
