"""Pages of rows, and the cursors that lead from one to the next."""

import base64
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import LimitError, UsageError, XmatchError
from xmatch_db.store.browse import Row, Test

Answer = dict[str, Any]


class ChangedError(XmatchError):
    """The rows have been replaced since the cursor was made."""


def portable(row: Row, columns: Sequence[Column]) -> Row:
    """A row that JSON can carry: NaN becomes null, and 64-bit integers text, since readers round those above 2^53."""
    wide = {column.name for column in columns if column.type == "bigint"}
    return {name: _portable(value, name in wide) for name, value in row.items()}


def _portable(value: Any, is_wide: bool) -> Any:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return str(value) if is_wide else value


def within_limit(rows: list[Row], max_rows: int, remedy: str = "") -> list[Row]:
    """The rows of an answer that has no next page, or an error if they are too many."""
    if len(rows) > max_rows:
        raise LimitError(f"The answer has more than this service's limit of {max_rows:,} rows. {remedy}".strip())
    return rows


def cursor_for(version: str, key: str | None, skip: int = 0) -> str:
    """A cursor that leads to the rows from `key` on, less the first `skip`. It holds for this `version` only."""
    return base64.urlsafe_b64encode(json.dumps([version, key, skip]).encode()).decode().rstrip("=")


def place_of(cursor: str | None, version: str) -> tuple[str | None, int]:
    """The key to go on from, and how many of its rows have been given."""
    if cursor is None:
        return None, 0
    try:
        then, key, skip = json.loads(base64.urlsafe_b64decode(cursor + "=="))
        valid = type(skip) is int and 0 <= skip < 2**53 and (key is None or b"\0" not in key.encode())
    except (ValueError, TypeError, AttributeError, RecursionError):
        valid = False
    if not valid:
        raise UsageError("That is not a cursor. Pass the `next` of the previous page as it is.")
    if then != version:
        raise ChangedError("The rows have been replaced since that cursor was made, or it is for others. Start again.")
    return key, skip


def named_page(items: list[Answer], kind: str, limit: int, cursor: str | None) -> Answer:
    """A page of things that each have a name of their own."""
    after, _ = place_of(cursor, kind)
    rest = sorted((each for each in items if after is None or each["name"] > after), key=lambda each: each["name"])
    return {"items": rest[:limit], "next": cursor_for(kind, rest[limit - 1]["name"]) if len(rest) > limit else None}


def table_page(
    read: Callable[[Sequence[Test], int, int], list[Row]],
    columns: Sequence[Column],
    first: str,
    version: str,
    limit: int,
    cursor: str | None,
) -> Answer:
    """A page of rows that are sorted by the column `first`. `read` takes tests, a limit and a number to skip.

    A late page costs no more than the first, since the cursor holds the leading id. Other ids may be null.
    """
    leading = next(column for column in columns if column.name == first)
    key, skip = place_of(cursor, version)
    has_key = leading.ucd.startswith("meta.id")
    tests: list[Test] = [(leading.name, "from", leading.id_from(key))] if has_key and key is not None else []
    rows = read(tests, limit + 1, skip)
    items, following = rows[:limit], None
    if len(rows) > limit:
        last = str(items[-1][leading.name])
        if has_key and last != key:
            key, skip = last, sum(str(row[leading.name]) == last for row in items)
        else:
            skip += limit
        following = cursor_for(version, key, skip)
    return {"items": [portable(row, columns) for row in items], "next": following}
