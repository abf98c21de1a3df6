"""Options, declared once for the command line and for Python."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from xmatch_db.core.errors import UsageError

LEVELS = ("1sigma", "90", "95", "radial", "fwhm")
INDEX_KINDS = ("zones", "q3c", "pgsphere")  # fastest first

Value = str | float
"""A column's name, or a constant."""
Values = str | Sequence[Value]
"""Several of them, as a sequence or separated by commas."""


def option(default: Any, metavar: str, text: str, *, choices: Sequence[str] = (), number: type | None = None) -> Any:
    """A field that is also a flag. `number` makes it a positive int or float."""
    return field(default=default, metadata={"metavar": metavar, "help": text, "choices": choices, "number": number})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def split_values(name: str, values: Values | Value, *lengths: int) -> tuple[Value, ...]:
    parts: Sequence[Value]
    if isinstance(values, str):
        parts = [part.strip() for part in values.split(",")]
    else:
        parts = values if isinstance(values, Sequence) else [values]
    if (lengths and len(parts) not in lengths) or "" in parts:
        wanted = " or ".join(map(str, lengths)) or "one or more"
        raise UsageError(f"{flag(name)} takes {wanted} values, separated by commas: got {values!r}.")
    return tuple(parts)


def number(
    name: str, value: Any, kind: type = float, *, low: float = 0, high: float = math.inf, closed: bool = False
) -> Any:
    """`value` as a finite number up to `high`, and above `low` or, if `closed`, at it."""
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    in_range = (result >= low if closed else result > low) and result <= high
    if not (math.isfinite(result) and in_range and (kind is float or result.is_integer())):
        wanted = f"{'a number' if kind is float else 'a whole number'} {'from' if closed else 'above'} {low:g}"
        raise UsageError(f"{name} must be {wanted}{f', up to {high:g}' if high < math.inf else ''}: got {value!r}.")
    return kind(result)


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if str(value).lower() not in choices:
        raise UsageError(f"{name} must be one of {', '.join(choices)}: got {value!r}.")
    return str(value).lower()


@dataclass
class Options:
    @classmethod
    def parse(cls, given: Mapping[str, Any], also: "type[Options] | None" = None) -> Self:
        """`also` is the kind of options already taken from these, for the message about an unknown one."""
        known = [each.name for kind in (cls, also) if kind for each in fields(kind)]
        for name in given.keys() - known:
            close = difflib.get_close_matches(name, known, 1)
            raise UsageError(
                f"There is no option {name!r}. "
                + (f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(known)}.")
            )
        return cls(**{name: value for name, value in given.items() if value is not None})

    @classmethod
    def taken_from(cls, given: dict[str, Any]) -> Self:
        """These options, removed from a mixture."""
        return cls.parse({each.name: given.pop(each.name) for each in fields(cls) if each.name in given})

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is not None and each.metadata["choices"]:
                setattr(self, each.name, choice(flag(each.name), value, each.metadata["choices"]))
            elif value is not None and each.metadata["number"]:
                setattr(self, each.name, number(flag(each.name), value, each.metadata["number"]))

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {
            each.name: getattr(self, each.name) for each in fields(self) if getattr(self, each.name) != each.default
        }
