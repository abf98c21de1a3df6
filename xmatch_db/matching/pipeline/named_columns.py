"""Finding the columns that `--where`, `--within` and `--radius` name, in the catalogues of a match."""

import difflib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from xmatch_db.core.columns import INTEGER_TYPES, Column
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.names import column_name
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.options.columns_named import ColumnName, Condition
from xmatch_db.core.records import CatalogRecord
from xmatch_db.formats.units import parse_unit
from xmatch_db.store import originals
from xmatch_db.store.comparisons import comparison
from xmatch_db.store.selection import Extra

_TRUTHS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def comparisons(conditions: Sequence[Condition], records: Mapping[str, CatalogRecord]) -> dict[str, list[str]]:
    """The conditions of `--where` on each catalogue, as SQL. `records` and the result are keyed by role."""
    found: dict[str, list[str]] = {role: [] for role in records}
    for each in conditions:
        role = _role_of(each.column, records)
        extra = _required("--where", each.column.name, records[role])
        found[role].append(comparison(extra, each.operator, _constant(each, extra.column)))
    return found


def numbers(option: str, name: str, record: CatalogRecord) -> Extra:
    """The column of numbers that `option` names."""
    extra = _required(option, name, record)
    if extra.column.type in ("text", "boolean"):
        raise InputError(
            f"{option} needs a column of numbers, and {name!r} of {record.name} is {extra.column.type}. "
            "Name another. Dates that were read as the epoch are in epoch_jyear."
        )
    return extra


def in_unit(option: str, extra: Extra, unit: str, name: str) -> Extra:
    """The column, to be fetched in `unit` under `name`. A column with no unit is taken to be in that one."""
    return extra._replace(name=name, factor=scale(option, extra.column.unit or unit, unit))


def scale(option: str, unit: str, target: str) -> float:
    """The factor from `unit` to `target`. If there is none, the error names `option`."""
    if unit == target:
        return 1.0
    one, other = parse_unit(unit), parse_unit(target)
    if one is None or other is None or not one.is_equivalent(other):
        raise InputError(f"{option} cannot turn {unit!r} into {target!r}. Name another column, or correct its unit.")
    return float(one.to(other))


def _find(name: str, record: CatalogRecord) -> Extra | None:
    """The column of this name as the catalogue was given it or stores it; failing that, in another case or spelling."""
    stored, given = {column.name: column for column in record.columns}, record.given_columns
    names = [each.column.name for each in given]
    if name not in names and name in stored:
        return Extra(name, stored[name])
    plain = column_name(name, ())
    places = [names.index(name)] if name in names else [at for at, n in enumerate(names) if column_name(n, ()) == plain]
    if len(places) != 1:
        return Extra(name, stored[plain]) if plain in stored and not places else None
    found = given[places[0]]
    if not found.side and found.stored in stored and stored[found.stored].type == found.column.type:
        return Extra(name, replace(found.column, name=found.stored))
    if found.side and record.reading.get("given_is_whole"):  # a selection then reads the view that has this column
        return Extra(name, replace(found.column, name=found.side))
    if record.kind == "attached" and found.stored == "source_id" and found.column.type in INTEGER_TYPES:
        return Extra(name, stored["source_id"])
    as_given = originals.of(record, Notes(silent=True))
    return Extra(name, as_given.aliased[places[0]], originals=as_given.relation.as_string(), ids=as_given.ids)


def _required(option: str, name: str, record: CatalogRecord) -> Extra:
    if extra := _find(name, record):
        return extra
    known = [each.column.name for each in record.given_columns] or [column.name for column in record.columns]
    by_lower = {each.lower(): each for each in known}
    close = difflib.get_close_matches(name.lower(), by_lower, 1)
    hint = f"Did you mean {by_lower[close[0]]!r}?" if close else f"It has {some_of(known, 30)}."
    raise InputError(f"{record.name} has no column {name!r}, which {option} names. {hint}")


def _role_of(column: ColumnName, records: Mapping[str, CatalogRecord]) -> str:
    if column.role in records:
        return column.role
    if column.role:
        raise UsageError(f"--where names {column.role}, and this match has only {', '.join(records)}.")
    holders = [role for role, record in records.items() if _find(column.name, record)]
    if len(holders) != 1:
        spellings = " or ".join(repr(f"{role}.{column.name}") for role in holders or records)
        raise UsageError(f"--where must say which catalogue has {column.name!r}: write {spellings}.")
    return holders[0]


def _constant(condition: Condition, column: Column) -> bool | int | float | str:
    """The condition's constant, as a value of the column's type."""
    text = condition.constant
    if column.type == "text":
        return text
    if column.type == "boolean" and text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    with suppress(ValueError):
        if column.type != "boolean" and math.isfinite(float(text)):
            is_whole = column.type in INTEGER_TYPES and text.lstrip("+-").isdecimal()
            return int(text) if is_whole else float(text)  # a float would round a long id
    wanted = "true or false" if column.type == "boolean" else "a finite number"
    raise UsageError(f"--where must compare {condition.column.name!r} with {wanted}: got {text!r}.")
