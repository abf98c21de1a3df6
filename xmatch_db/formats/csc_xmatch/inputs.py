"""The CSC cross-match program's input: a list of two paths, and a data file for each (Rots 2025, §11.1, §11.2)."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.science.sphere import SKY_DEG2

ARCMIN2_PER_DEG2 = 3600
NO_TYPE = "-"
POINT_TYPES = ("P", "S", NO_TYPE)
_NUMBERS = (
    *("RA", "Dec"),
    *("error semi-major axis", "error semi-minor axis", "error position angle"),
    *("raw semi-major axis", "raw semi-minor axis", "raw position angle"),
)
_MISSING = ("", "nan", "null")


@dataclass(frozen=True)
class CatalogType:
    """A type that a data file's header may name, such as GAIA: its records' fields, and what their errors mean."""

    name: str
    fields: tuple[str, ...]
    errors_on_radec: bool = False  # the two axes lie along RA and Dec, and the angle is not used
    error_unit: str = "arcsec"
    error_level: str | None = None  # where the memo fixes one


_TYPES = {
    each.name: each
    for each in (
        CatalogType("CHANDRA", ("name", *_NUMBERS, "type")),
        CatalogType("SDSS", ("name", *_NUMBERS, "type"), errors_on_radec=True),
        CatalogType("WISE", ("name", "designation", *_NUMBERS), errors_on_radec=True, error_level="fwhm"),
        CatalogType("GAIA", ("designation", "name", *_NUMBERS), errors_on_radec=True, error_unit="mas"),
        CatalogType("PANSTARRS", ("name", *_NUMBERS)),
    )
}
_TYPES |= {"PANNSTARS": _TYPES["PANSTARRS"], "XMM": _TYPES["CHANDRA"], "ERASS": _TYPES["CHANDRA"]}


class MemoSource(NamedTuple):
    """One source's record in a data file. Angles are in degrees. An ellipse that is not given is three Nones."""

    name: str
    type: str
    ra_deg: float
    dec_deg: float
    err_first: float | None
    err_second: float | None
    err_pa: float | None
    raw_first: float | None
    raw_second: float | None
    raw_pa: float | None


@dataclass(frozen=True)
class MemoCatalog:
    """One data file: the name, type, field and area from its header, and its sources."""

    origin: str  # how messages name the file
    name: str
    type: CatalogType
    field: str
    area_arcmin2: float
    sources: list[MemoSource]  # in the type's own units


def parse_list(text: str, origin: str, folder: Path) -> list[Path]:
    """The paths of the two data files that the list's text gives.

    A relative path starts from the current folder or, if no file is there, from `folder`.
    """
    lines = [_unquoted(line) for _, line in _lines(text)]
    if len(lines) != 2:
        raise InputError(
            f"{origin} has {plural(len(lines), 'line')}. It must have two, each the path of a catalogue's data file."
        )
    return [
        Path(line) if os.path.lexists(line) or not os.path.lexists(folder / line) else folder / line for line in lines
    ]


def parse_catalog(text: str, origin: str, notes: Notes) -> MemoCatalog:
    """Parse a data file's text. Exact repeats of a record are left out, and a bad line is an error that names it."""
    lines = _lines(text)
    number, line = next(lines, (1, ""))
    sources: dict[str, MemoSource] = {}
    repeats = 0
    try:
        name, type_name, field, area_arcmin2 = _header(line)
        catalog_type = _catalog_type(type_name, origin, notes)
        for number, line in lines:  # noqa: B007  (the error names the line)
            source = _source(_cells(line, len(catalog_type.fields)), catalog_type)
            repeats += source.name in sources
            if sources.setdefault(source.name, source) != source:
                raise InputError(f"an earlier source is also named {source.name!r}. Give each a name of its own.")
    except InputError as error:
        raise InputError(f"{origin}, line {number}: {error}") from None
    if repeats:
        notes.note(f"{origin}: left out {plural(repeats, 'exact repeat')} of an earlier record.")
    return MemoCatalog(origin, name, catalog_type, field, area_arcmin2, list(sources.values()))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield number, line


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].replace('""', '"').strip() if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _cells(line: str, count: int) -> list[str]:
    """A line's tab-separated cells, less empty ones beyond `count`: a spreadsheet pads short lines with tabs."""
    cells = list(map(_unquoted if '"' in line else str.strip, line.split("\t")))
    return cells if any(cells[count:]) else cells[:count]


def _header(line: str) -> tuple[str, str, str, float]:
    cells = _cells(line, 4)
    if len(cells) != 4:
        cells = line.split()
    if len(cells) != 4 or not all(cells):
        raise InputError(
            "the header must hold a catalogue name, a catalogue type, a field name and an area in square "
            f"arcminutes, separated by tabs. It is {line[:80]!r}."
        )
    name, type_name, field, area = cells
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", area):
        raise InputError(f"the comma in the area {area!r} could mark thousands or decimals. Write it without one.")
    area_arcmin2 = _number(area, "area")
    # The margin lets the whole sky be rounded up, as 41,253 square degrees is.
    if area_arcmin2 is None or not 0 < area_arcmin2 <= math.ceil(SKY_DEG2) * ARCMIN2_PER_DEG2:
        raise InputError(f"the area is {area!r}. Give square arcminutes, above 0 and at most the whole sky.")
    return name, type_name, field, area_arcmin2


def _catalog_type(name: str, origin: str, notes: Notes) -> CatalogType:
    key = re.sub(r"[-_ ]", "", name.upper())
    if key not in _TYPES:
        notes.warn(
            f"{origin}: the catalogue type {name!r} is read as CHANDRA. "
            "The other types are SDSS (also for 2MASS data), WISE, GAIA and PANSTARRS."
        )
    return _TYPES.get(key, _TYPES["CHANDRA"])


def _source(cells: Sequence[str], catalog_type: CatalogType) -> MemoSource:
    if len(cells) != len(catalog_type.fields):
        raise InputError(
            f"the record has {plural(len(cells), 'field')}, but type {catalog_type.name} has "
            f"{len(catalog_type.fields)}, separated by tabs: {', '.join(catalog_type.fields)}."
        )
    record = dict(zip(catalog_type.fields, cells, strict=True))
    if not record["name"] or "\0" in record["name"]:
        raise InputError(f"the source's name is {record['name']!r}. Give each source a printable name.")
    source_type = record.get("type", NO_TYPE).upper()
    if len(source_type) != 1 or not source_type.isprintable():
        raise InputError(f"the source type is {record['type']!r}. Give one character: P or X, or for SDSS S or G.")
    ra, dec, *ellipses = (_number(record[label], label) for label in _NUMBERS)
    if ra is None or dec is None or abs(dec) > 90:
        raise InputError(f"RA {record['RA']!r}, Dec {record['Dec']!r} is not a position. Give decimal degrees.")
    error, raw = ellipses[:3], ellipses[3:]
    if catalog_type.errors_on_radec:
        error[2] = 0.0
    if not any(raw[:2]):
        raw = [None] * 3
    return MemoSource(record["name"], source_type, ra, dec, *_ellipse("error", *error), *_ellipse("raw size", *raw))


def _ellipse(
    label: str, first: float | None, second: float | None, pa_deg: float | None
) -> tuple[float | None, float | None, float | None]:
    if first is None and second is None:
        return None, None, None
    if first is None or second is None or min(first, second) <= 0:
        shown = " and ".join("blank" if axis is None else f"{axis:g}" for axis in (first, second))
        raise InputError(f"the {label} axes are {shown}. Give both above 0, or leave both blank.")
    if pa_deg is None and first != second:
        raise InputError(f"the {label} ellipse has no position angle. Only a circle may leave it blank.")
    return first, second, pa_deg or 0.0


def _number(cell: str, label: str) -> float | None:
    text = cell.replace("−", "-").replace(",", ".")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isfinite(value) and "_" not in text:  # Python would read 1_5 as 15
        return value
    if text.lower() in _MISSING:
        return None
    raise InputError(f"the {label} is {cell[:40]!r}. Give a decimal number.")
