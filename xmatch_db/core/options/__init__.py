"""How options are declared and checked, in the same words for the command line and for Python.

An option is a field of an `Options` dataclass, from which its command-line flag is made. The Python function names it
again, in its signature and docstring, so that editors can show it. A test checks that they agree.
"""

import difflib
import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ParamSpec, Self, TypeVar

from xmatch_db.core import wording
from xmatch_db.core.errors import UsageError
from xmatch_db.core.options.quantities import plain_arguments

LEVELS = ("1sigma", "90", "95", "radial", "fwhm")
INDEX_KINDS = ("zones", "q3c", "pgsphere")  # fastest first

Value = str | float
"""A column's name, or a constant."""
Values = str | Sequence[Value]
"""Several column names or constants, as a sequence or separated by commas."""

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def option(default: Any, metavar: str, text: str, *, choices: Collection[str] = (), number: type | None = None) -> Any:
    """Declare a field of an `Options` dataclass.

    Args:
        default: The value when the option is not given.
        metavar: What stands for the value in `--help`. An empty one makes a switch. One that ends in `...` and has no
            comma makes a flag that may be repeated.
        text: The description in `--help`.
        choices: The only values allowed, in lower case.
        number: `int` or `float`, if the value must be a positive number of that type.
    """
    return field(default=default, metadata={"metavar": metavar, "help": text, "choices": choices, "number": number})


def flag(name: str) -> str:
    """Spell an option's name as its flag: `left_err` is `--left-err`."""
    return "--" + name.replace("_", "-")


def split_values(name: str, values: Values | Value, *lengths: int) -> tuple[Value, ...]:
    """Split the value of the option `name` at its commas, unless it is a sequence already.

    If `lengths` are given, the number of parts must be one of them.
    """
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
    """Convert `value` to a finite number of type `kind`, or raise a `UsageError` that calls it `name`.

    It must be above `low`, or equal to it if `closed`, and no more than `high`.
    """
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    in_range = (result >= low if closed else result > low) and result <= high
    if not (math.isfinite(result) and in_range and (kind is float or result.is_integer())):
        wanted = f"{'a number' if kind is float else 'a whole number'} {'from' if closed else 'above'} {low:g}"
        raise UsageError(f"{name} must be {wanted}{f', up to {high:g}' if high < math.inf else ''}: got {value!r}.")
    return kind(result)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` in lower case if it is one of `choices`, or raise a `UsageError` that calls it `name`."""
    if str(value).lower() not in choices:
        raise UsageError(f"{name} must be one of {', '.join(choices)}: got {value!r}.")
    return str(value).lower()


def refuse_unknown(given: Iterable[str], known: Sequence[str]) -> None:
    """Raise a `UsageError` for the first of the `given` names that is not known, and suggest the closest."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(known)}."
            raise UsageError(f"There is no option {name!r}. {hint}")


def checks_keywords(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Make `function` public: check its keywords, and give it plain numbers in place of quantities and times.

    An unknown keyword raises a `UsageError` that suggests the closest known one. The function's errors, notes and
    summary name keywords in place of flags: see `core.wording`.
    """
    parameters = inspect.signature(function).parameters.values()
    known = [each.name for each in parameters if each.name != "self" and each.kind != each.VAR_POSITIONAL]
    converting = takes_quantities(function)
    if "." not in function.__qualname__:  # a handle's methods only pass their keywords on
        wording.VERBS[function.__name__] = {each.name: each for each in parameters}

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        refuse_unknown(keywords, known)
        with wording.called_with(known, in_python=True):
            wording.keep_verbatim([*arguments, *keywords.values()])
            result = converting(*arguments, **keywords)
            wording.reword_summary(result)
            return result

    return checked


def takes_quantities(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Let `function` take astropy's quantities and times. It receives numbers, in the units that its names imply."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def converting(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        bound = signature.bind(*arguments, **keywords)
        bound.arguments.update(plain_arguments(bound.arguments))
        return function(*bound.args, **bound.kwargs)

    return converting


@dataclass
class Options:
    """A group of options. A subclass declares each with `option`, and its values are checked when it is made."""

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Make the options from values by name. None stands for the default, and an unknown name is refused."""
        refuse_unknown(given, [each.name for each in fields(cls)])
        return cls(**{name: value for name, value in given.items() if value is not None})

    @classmethod
    def given_in(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Pick this group's values, unchecked, from a function's `locals()`. Those that are None are left out."""
        return {each.name: arguments[each.name] for each in fields(cls) if arguments[each.name] is not None}

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Make the options from the `locals()` of a function that has a parameter for each of them."""
        return cls.parse(cls.given_in(arguments))

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is not None and each.metadata["choices"]:
                setattr(self, each.name, choice(flag(each.name), value, each.metadata["choices"]))
            elif value is not None and each.metadata["number"]:
                setattr(self, each.name, number(flag(each.name), value, each.metadata["number"]))

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, by name."""
        return {
            each.name: getattr(self, each.name) for each in fields(self) if getattr(self, each.name) != each.default
        }
