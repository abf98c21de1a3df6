"""A random sample of a table's rows that costs one page for each row, however large the table is.

TABLESAMPLE SYSTEM gives whole pages, whose rows are neighbours on the sky in most archives. So the sample is drawn by
address instead: every slot of every page has the same chance.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from psycopg import sql

from xmatch_db.core.errors import InputError
from xmatch_db.store import layout, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, one_row, scalar

_SHARE, _FEWEST_ROWS, _MOST_ROWS = 0.02, 10_000, 200_000
_TRIAL_PAGES = 40


class Sample(NamedTuple):
    """A subquery of some of a table's rows, and the share of all its rows that this is."""

    rows: sql.Composed
    share: float


def draw(connection: Connection, table: sql.Identifier) -> Sample | None:
    """A sample of a table, which is the same for the same rows. None for a small table, a view or a foreign table."""
    statement = query("attach", "pages", under=query("watching", "under"))
    has_pages, pages, most_pages = one_row(connection, statement, table.as_string())
    if not has_pages or pages <= _TRIAL_PAGES:
        return None
    found, last_slot = one_row(connection, query("attach", "trial", table=table, percent=100 * _TRIAL_PAGES / pages))
    if (rows := found * pages / _TRIAL_PAGES) <= 2 * layout.SMALL_ROWS:
        return None
    slots = math.ceil(1.2 * last_slot)
    count = math.ceil(np.clip(_SHARE * rows, _FEWEST_ROWS, _MOST_ROWS) / rows * most_pages * slots)
    # One address from each of `count` equal stretches. Every partition is asked for the same ones.
    drawn = (np.arange(count) + np.random.default_rng(0).random(count)) * (most_pages * slots / count)
    addresses = [f'"({page},{slot + 1})"' for page, slot in (divmod(each, slots) for each in set(map(int, drawn)))]
    select = query("attach", "at_addresses", table=table, addresses=f"{{{','.join(addresses)}}}")
    return Sample(select, len(addresses) / (most_pages * slots))


def through_view(connection: Connection, name: str, table: sql.Identifier, sample: Sample) -> sql.Composable:
    """A subquery of what the view of the catalogue `name` makes of a sample of its table."""
    view, spelled = one_row(
        connection, query("attach", "definition"), tables.catalog_table(name).as_string(), table.as_string()
    )
    parts = re.split(rf"\n *FROM {re.escape(spelled)} stored,", view.rstrip(";"))
    if len(parts) != 2:
        raise InputError(f"The view of {name} no longer reads {spelled}. Attach the table again, with --replace.")
    return sql.SQL("({} FROM {} AS stored, {})").format(sql.SQL(parts[0]), sample.rows, sql.SQL(parts[1]))


@contextmanager
def by_address(connection: Connection) -> Iterator[None]:
    """In this block, a sample is fetched by its addresses even where the planner would rather scan the table."""
    before = scalar(connection, "SELECT current_setting('enable_seqscan')")
    connection.execute("SET LOCAL enable_seqscan = off")
    yield
    scalar(connection, "SELECT set_config('enable_seqscan', $1, true)", before)
