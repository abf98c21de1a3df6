"""Reading presets from TOML: those that ship in `surveys/`, and a user's own."""

import tomllib
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from xmatch_db.core.columns import CORRELATION_COLUMNS, ERROR_COLUMNS
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.formats.interpretation.conventions import Epoch, Errors, Layout, Motions, Preset

PLAIN = ("ra", "dec")

STORED = Layout(
    ("ra_deg", "dec_deg"),
    errors=(Errors("ellipse", ERROR_COLUMNS),),
    epoch=Epoch("epoch_jyear"),
    motions=Motions(
        ("pmra_masyr", "pmdec_masyr"), ("pmra_err_masyr", "pmdec_err_masyr"), "mas/yr", CORRELATION_COLUMNS
    ),
)
"""The layout of the canonical names, which is tried before any survey's."""

_KINDS_OF_VALUE = {str: "text in quotes", float: "a number", int: "a whole number", bool: "true or false"}
_hints = cache(get_type_hints)


def parse_preset(text: str, origin: str) -> Preset:
    """The preset that some TOML describes. `origin` names the file in messages."""
    try:
        data = tomllib.loads(text)
        if isinstance(data.get("layouts"), list):
            data["layouts"] = [each for layout in data["layouts"] for each in _for_each_position(layout)]
        return _built(Preset, data, "the preset")
    except (ValueError, UsageError) as error:
        raise InputError(
            f"{origin} is not a preset: {str(error).rstrip('.')}. See docs/reference/presets.md."
        ) from None


def read_preset_file(path: str) -> str:
    """The text of a user's preset."""
    try:
        return Path(path).read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"The preset {path} cannot be read: {reason}. Check --preset.") from None


def _for_each_position(layout: Any) -> list[Any]:
    """A layout that lists several `positions`, as one layout for each."""
    if not (isinstance(layout, dict) and isinstance(layout.get("positions"), list)):
        return [layout]
    shared = {key: value for key, value in layout.items() if key != "positions"}
    return [shared | {"position": position} for position in layout["positions"]]


def _built(kind: Any, value: Any, where: str) -> Any:
    """A TOML value as the type `kind`. Raises ValueError, which says `where`, if it does not fit."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:  # with None, which a file says by leaving the key out
        return _built(parts[0], value, where)
    if is_dataclass(kind):
        return _record(kind, value, where)
    if origin is tuple:
        is_open = parts[-1] is Ellipsis
        _require(
            isinstance(value, list) and (is_open or len(value) == len(parts)),
            where,
            "a list" + " of two" * (not is_open),
        )
        return tuple(_built(parts[0], each, where) for each in value)
    if origin is dict:
        _require(isinstance(value, dict), where, "a table")
        return {key: _built(parts[1], each, where) for key, each in value.items()}
    if origin is Literal:
        _require(value in parts, where, f"one of {', '.join(map(str, parts))}")
    else:
        _require(type(value) is kind or (kind, type(value)) == (float, int), where, _KINDS_OF_VALUE[kind])
    return value


def _record(kind: Any, value: Any, where: str) -> Any:
    _require(isinstance(value, dict), where, "a table")
    hints = _hints(kind)
    if unknown := value.keys() - hints.keys():
        raise ValueError(f"{where} has no key {min(unknown)!r}; it takes {', '.join(hints)}")
    for each in fields(kind):
        if each.name not in value and each.default is MISSING and each.default_factory is MISSING:
            raise ValueError(f"{where} lacks the key {each.name!r}")
    return kind(**{key: _built(hints[key], each, repr(key)) for key, each in value.items()})


def _require(holds: bool, where: str, wanted: str) -> None:
    if not holds:
        raise ValueError(f"{where} must be {wanted}")


PRESETS = tuple(
    parse_preset(path.read_text("utf-8"), path.name)
    for path in sorted(Path(__file__).with_name("surveys").glob("*.toml"))
)
