"""The SQL and migrations that ship with the package."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from psycopg import sql

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries them inside the package, and a checkout beside it.
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
SQL_FOLDER = _ROOT / "sql"
MIGRATIONS_FOLDER = _ROOT / "migrations"


@cache
def _queries(subject: str) -> dict[str, str]:
    _, *parts = re.split(r"^-- name: (\w+)\n", (SQL_FOLDER / f"{subject}.sql").read_text("utf-8"), flags=re.MULTILINE)
    return {
        name: re.sub(r"(?m)^ *--.*\n", "", text).strip() for name, text in zip(parts[::2], parts[1::2], strict=True)
    }


def query(subject: str, name: str, /, **parts: Any) -> sql.Composed:
    """The query `name` of sql/`subject`.sql. Parts that are not SQL already are quoted as literals."""
    return sql.SQL(_queries(subject)[name]).format(**{key: literal(value) for key, value in parts.items()})


def literal(value: Any) -> sql.Composable:
    """A value quoted as an SQL literal, with a float as float8. What is SQL already passes through."""
    if isinstance(value, sql.Composable):
        return value
    if isinstance(value, float):  # a bare 0.5 would be numeric, which is slow and fits no index
        return sql.SQL("{}::float8").format(repr(float(value)))
    return sql.Literal(value)


def identifiers(names: Any) -> sql.Composed:
    """Column names as SQL, quoted and separated by commas."""
    return sql.SQL(", ").join(map(sql.Identifier, names))
