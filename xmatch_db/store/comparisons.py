"""Comparing one of a catalogue's columns with a constant, as a condition on the rows of a `Selection`."""

from psycopg import sql

from xmatch_db.core.columns import DOUBLE
from xmatch_db.store.bundled import literal
from xmatch_db.store.selection import Extra

_OPERATORS = {each: sql.SQL(each) for each in ("<", "<=", ">", ">=", "=", "<>")}
_REAL_RANGE = (1e-37, 1e38)


def comparison(extra: Extra, operator: str, constant: bool | int | float | str) -> str:
    """The SQL that compares a column, in its own unit, with a constant. A missing value or a NaN meets no condition."""
    value, quoted, kind = extra.value(), literal(constant), extra.column.type
    if kind == "text":
        value += sql.SQL('::text COLLATE "C"')
    elif kind in ("real", DOUBLE):
        value = sql.SQL("nullif({}, 'NaN')").format(value)  # PostgreSQL ranks NaN above every number
    if kind == "real" and _REAL_RANGE[0] < abs(float(constant)) < _REAL_RANGE[1]:
        quoted = sql.SQL("({})::real").format(quoted)  # or a value that prints as 14.1 would be above 14.1
    return sql.SQL("{} {} {}").format(value, _OPERATORS[operator], quoted).as_string()
