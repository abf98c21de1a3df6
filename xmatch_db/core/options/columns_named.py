"""The options of a match that name a catalogue's column: `--where`, `--within` and `--radius left.COLUMN`.

They are only parsed here. No part of them reaches SQL except as a quoted name or a typed constant.
"""

import re
from dataclasses import dataclass
from typing import Any

from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import Values, number, split_values

_ROLE = r"left|right\d*"
_CONDITION = re.compile(
    rf"""\s*(?:(?P<role>{_ROLE})\.)?(?:"(?P<quoted>[^"]+)"|(?P<column>[^<>=!"]+?))\s*(?P<operator><=|>=|==|!=|<>|<|>|=)"""
    r"""\s*(?:'(?P<text>(?:[^']|'')*)'|"(?P<double_quoted>[^"]*)"|(?P<word>[^\s<>=!'"]+))\s*""",
    re.IGNORECASE,
)
_SPELLINGS = {"==": "=", "!=": "<>"}


@dataclass(frozen=True)
class ColumnName:
    """A column as a user named it. `role` is left, right, right2..., or empty if the user gave none."""

    role: str
    name: str


@dataclass(frozen=True)
class Condition:
    """One `--where`: a column, an operator as SQL spells it, and a constant as it was typed."""

    column: ColumnName
    operator: str
    constant: str


@dataclass(frozen=True)
class Agreement:
    """`--within`: two columns whose values may differ by the tolerance at most. No `unit` means the columns' own."""

    left: ColumnName
    right: ColumnName
    tolerance: float
    unit: str


def condition(text: Any) -> Condition:
    """Parse one `--where`, such as `right.mag < 14` or `left.kind = 'star'`."""
    found = _CONDITION.fullmatch(text) if isinstance(text, str) and "\0" not in text else None
    if not found:
        raise UsageError(
            f"--where compares one column with one constant, as in 'right.mag < 14': got {text!r}. Use <, <=, >, >=, "
            "= or !=, and put text that has spaces in quotes. Give each further condition on its own."
        )
    column = ColumnName((found["role"] or "").lower(), found["quoted"] or found["column"])
    constant = found["word"] or found["double_quoted"] or (found["text"] or "").replace("''", "'")
    return Condition(column, _SPELLINGS.get(found["operator"], found["operator"]), constant)


def radius_column(radius: Any) -> ColumnName | None:
    """The column that `--radius left.COLUMN` or `--radius right.COLUMN` names, or None for any other radius."""
    found = isinstance(radius, str) and re.fullmatch(r"(?i)\s*(left|right)\.(.+?)\s*", radius)
    return ColumnName(found[1].lower(), found[2]) if found else None


def agreement(values: Values) -> Agreement:
    """Parse `--within LEFT_COLUMN,RIGHT_COLUMN,TOLERANCE`. The tolerance may have a unit, as in `2 h`."""
    left, right, tolerance = map(str, split_values("within", values, 3))
    amount, _, unit = tolerance.partition(" ")
    return Agreement(
        ColumnName("left", left.removeprefix("left.")),
        ColumnName("right", right.removeprefix("right.")),
        number("The tolerance of --within", amount, closed=True),
        unit.strip(),
    )
