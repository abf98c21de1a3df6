"""Finding a table's columns by name, whatever their letter case, bracketed unit, or shared prefix or suffix."""

import difflib
import re
from collections import Counter
from functools import cached_property
from pathlib import PurePath

import pyarrow as pa

from xmatch_db.core.errors import InputError
from xmatch_db.core.names import column_name
from xmatch_db.core.notes import some_of
from xmatch_db.formats.source import Source
from xmatch_db.formats.units import tidy_unit

TABLE_PREFIX = re.compile(r"(?i)^master_source\.")
_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")
_ANGULAR = re.compile(r"(deg|rad|hourangle|h|arcmin|arcsec|mas|uas)( / yr)?")
_ANGLE_IN_NAME = re.compile(r"[_/](uas|mas|arcsec|arcmin|deg)(?:rees?)?(?:[_/]?(?:per_?)?yr)?$")
_AFFIXES = (r"(_[a-z0-9]+)$", r"^([a-z0-9]+[_.])")
# sc_ra is not 4XMM's ra, and an export's right_ra_deg does not go with its left_id.
_MEANINGFUL_AFFIXES = {"e", "err", "error", "sigma", "pm", "deg", "rad", "ra", "dec", "sc", "right"}
_SAMPLE_ROWS = 2000


class Header:
    """A source's columns. A column is known by its place, since names may repeat."""

    def __init__(self, source: Source) -> None:
        self.source, self.origin, self.columns = source, source.origin, source.columns
        parsed = [_key_and_unit(column.name) for column in self.columns]
        self.full_keys = [key for key, _ in parsed]
        """The names in lower case, less any bracketed unit."""
        self.keys = _without_common_affix(self.full_keys)
        """`full_keys`, less any prefix or suffix that most of them share."""
        self.units = [tidy_unit(column.unit) or unit for column, (_, unit) in zip(self.columns, parsed, strict=True)]
        self.names = _distinct([column.name.strip() for column in self.columns])
        """What messages and options call the columns: a second `ra` is `ra_2`."""

    @property
    def short_origin(self) -> str:
        """The file's name without its folder, for notes, which come several at a time.

        Errors and warnings give the whole path.
        """
        return PurePath(self.origin).name or self.origin

    def angle_in_name(self, place: int) -> str:
        """The angular unit that a column's name ends with, if any: the `mas` of `err_mas` or of `pmra_mas_yr`.

        A `rad` may as well be a radius, and is left to the caller.
        """
        found = _ANGLE_IN_NAME.search(self.full_keys[place])
        return found[1] if found else ""

    def find_all(self, name: str) -> list[int]:
        """The places of all columns of this name, in any letter case: by `full_keys`, or failing that by `keys`."""
        key = _key_and_unit(name)[0] if " " in name or "(" in name else name.lower()
        return list(next((places[key] for places in self._places if key in places), ()))

    @cached_property
    def _places(self) -> list[dict[str, list[int]]]:
        by_key: list[dict[str, list[int]]] = [{}, {}]
        for places, keys in zip(by_key, (self.full_keys, self.keys), strict=True):
            for place, key in enumerate(keys):
                places.setdefault(key, []).append(place)
        return by_key

    def find(self, names: str) -> int | None:
        """The place of the first of these names, separated by `|`, that the table has."""
        return next((place for name in names.split("|") if name for place in self.find_all(name)), None)

    def matching(self, pattern: str) -> list[int]:
        """The places of the columns whose whole key matches a regular expression."""
        return [place for place, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def with_ucd(self, pattern: str) -> list[int]:
        """The places of the columns whose whole UCD matches a regular expression, in any letter case."""
        return [
            place
            for place, column in enumerate(self.columns)
            if re.fullmatch(pattern, column.ucd.replace(" ", ""), re.IGNORECASE)
        ]

    def look_up(self, name: str) -> int | None:
        """The place of the column that a user means by `name`, or None. An ambiguous name is an error.

        The exact spelling wins, since `b_Teff` and `B_Teff` differ.
        """
        name = str(name).strip()
        if name in self.names:
            return self.names.index(name)
        stored = [column_name(each, ()) for each in self.names]
        places = self.find_all(_key_and_unit(name)[0]) or [at for at, each in enumerate(stored) if each == name.lower()]
        if not places and (numbered := re.fullmatch(r"col([1-9]\d{0,5})", name)):  # as if the file had no header
            return int(numbered[1]) - 1 if int(numbered[1]) <= len(self.names) else None
        if len(places) > 1:
            raise InputError(f"In {self.origin}, {name!r} could be {self.listed(places)}: give one of these exactly.")
        return places[0] if places else None

    def require(self, option: str, name: str) -> int:
        """The place of the column that `option` names. If there is none, the error suggests the nearest name."""
        place = self.look_up(name)
        if place is not None:
            return place
        close = difflib.get_close_matches(str(name).lower(), self.keys, 1)
        hint = f"Did you mean {self.names[self.keys.index(close[0])]!r}?" if close else f"It has {some_of(self.names)}."
        raise InputError(f"{self.origin} has no column {name!r}, which {option} names. {hint}")

    def listed(self, places: list[int]) -> str:
        """The names of the columns at these places, as a phrase for a message."""
        return some_of([self.names[place] for place in places])

    @cached_property
    def sample(self) -> list[pa.Array]:
        """The first rows of each column; from a text format, as written."""
        for batch in self.source.read(range(len(self.columns))):
            if len(batch.row_numbers):
                return [array[:_SAMPLE_ROWS] for array in batch.arrays]
        return [pa.array([], column.arrow_type) for column in self.columns]


def _key_and_unit(name: str) -> tuple[str, str]:
    name, unit = TABLE_PREFIX.sub("", name.strip().lstrip("#").strip()), ""
    if (parts := _BRACKETS.fullmatch(name)) and _ANGULAR.fullmatch(tidy_unit(parts[2])):
        name, unit = parts[1], tidy_unit(parts[2])
    return "_".join(re.sub(r"[()\[\]]", " ", name.lower()).split()), unit


def _without_common_affix(keys: list[str]) -> list[str]:
    for pattern in _AFFIXES:
        counts = Counter(found[1] for key in keys if (found := re.search(pattern, key)))
        for affix, count in counts.most_common(1):
            if count >= max(2, 0.7 * len(keys)) and affix.strip("_.") not in _MEANINGFUL_AFFIXES:
                keys = [key.removesuffix(affix) if affix[0] == "_" else key.removeprefix(affix) for key in keys]
    return keys


def _distinct(names: list[str]) -> list[str]:
    result: list[str] = []
    for name in names:
        candidate, number = name, 1
        while candidate in result or (number > 1 and candidate in names):
            number += 1
            candidate = f"{name}_{number}"
        result.append(candidate)
    return result
