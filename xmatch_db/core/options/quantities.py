"""Astropy's quantities, units and times in the arguments of public functions, turned into plain values.

The rest of the package sees only numbers, in the unit that each keyword documents. A keyword with no unit refuses a
quantity that has one, so that none is ever read as its bare number.
"""

import sys
from collections.abc import Mapping
from typing import Any

from xmatch_db.core.errors import UsageError

_ANGLES = ("radius", "min_radius", "max_radius", "left_err", "right_err", "err_systematic", "err_max")
# A tuple gives the unit of each of a keyword's values in turn.
_UNITS: dict[str, str | tuple[str, ...]] = {
    **dict.fromkeys((*_ANGLES, "err", "raw"), "arcsec"),
    **dict.fromkeys(("err_ellipse", "raw_ellipse"), ("arcsec", "arcsec", "deg")),
    "err_radec": ("arcsec", "arcsec", ""),
    **dict.fromkeys(("pm", "pm_err"), "mas/yr"),
    **dict.fromkeys(("epoch", "err_epoch"), "yr"),
    **dict.fromkeys(("ra", "dec", "cone"), "deg"),
    "widest_error": "arcsec",
    "fastest_motion": "mas/yr",
    "area": "deg2",
    "density": "1/deg2",
    "timeout": "s",
    "counts": "ct",
}
_UNITS_BY_ENDING = {"arcsec": "arcsec", "deg": "deg", "deg2": "deg2", "masyr": "mas/yr", "yr": "yr"}
_IN_ERR_UNIT = ("err", "err_ellipse", "err_radec")
_NESTED = ("set", "left_options", "right_options")
# `lookup` converts a position, an image is scaled to a sum of 1, and the unit of a cut is that of its run's measure.
_READ_ELSEWHERE = ("position", "images", "cut")


def plain_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments, by keyword, with each quantity as a number in its keyword's unit and each time in years."""
    if "astropy.units" not in sys.modules:  # then none can be astropy's
        return dict(arguments)
    plain: dict[str, Any] = {}
    for name, value in arguments.items():
        if name in _NESTED and isinstance(value, Mapping):
            plain[name] = plain_arguments({str(key).replace("-", "_"): each for key, each in value.items()})
        elif name == "within" and isinstance(value, list | tuple):  # its unit is that of a column, not yet known
            plain[name] = [_with_unit(each) for each in value]
        elif name in _READ_ELSEWHERE:
            plain[name] = value
        else:
            plain[name] = plain_value(name, value, _unit_of(name, arguments))
    return plain


def _is_astropy(value: Any, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(f"astropy.{module}"), name, None)
    return kind is not None and isinstance(value, kind)


def _with_unit(value: Any) -> Any:
    if _is_astropy(value, "time", "TimeDelta"):
        value = value.to("d")
    return f"{value.value} {value.unit}" if _is_astropy(value, "units", "Quantity") else value


def _unit_of(name: str, arguments: Mapping[str, Any]) -> str | tuple[str, ...]:
    unit = _UNITS.get(name, _UNITS_BY_ENDING.get(name.rpartition("_")[2], ""))
    if name in _IN_ERR_UNIT and arguments.get("err_unit") is not None:
        forced = str(arguments["err_unit"])
        return forced if isinstance(unit, str) else (forced, forced, unit[2])
    return unit


def plain_value(name: str, value: Any, unit: str | tuple[str, ...]) -> Any:
    """The value of the keyword `name`, with any quantity in it as a number of `unit`. An empty unit is no unit."""
    if _is_astropy(value, "units", "UnitBase"):
        return value.to_string()
    if _is_astropy(value, "time", "Time"):
        if unit != "yr":
            raise UsageError(f"`{name}` takes no time: got {value!r}.")
        return value.jyear.tolist()
    if _is_astropy(value, "table", "Column") and value.unit is not None:
        return _converted(name, 1 * value.unit, unit) * value.data
    if _is_astropy(value, "units", "Quantity"):
        if name in _UNITS and value.ndim:  # an option's few values, each of which may have a unit of its own
            return plain_value(name, list(value), unit)
        return _converted(name, value, unit)
    if type(value) not in (list, tuple):
        return value
    units = unit if isinstance(unit, tuple) and len(value) <= len(unit) else [unit] * len(value)
    return type(value)(plain_value(name, each, its_unit) for each, its_unit in zip(value, units, strict=False))


def _converted(name: str, quantity: Any, unit: str | tuple[str, ...]) -> Any:
    unit = unit if isinstance(unit, str) else unit[0]
    try:
        converted = quantity.to_value(unit)
    except (TypeError, ValueError):
        wanted = f"a number, or a quantity that can be turned into {unit}" if unit else "a value with no unit"
        raise UsageError(f"`{name}` takes {wanted}: got one in {quantity.unit.to_string() or 'no unit'}.") from None
    return converted if quantity.ndim else float(converted)
