"""What a lookup is given: any table that ingest reads, a plain list with no header, or one position."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from xmatch_db.core.columns import INTEGER_TYPES
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation import Header, Reading, plan_reading, to_text
from xmatch_db.formats.interpretation.context import is_none
from xmatch_db.formats.interpretation.sexagesimal import parse_sexagesimal
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.source import Source

# What a position's columns are called, by their number.
_POSITION_NAMES = {2: ("ra", "dec"), 6: ("RAh", "RAm", "RAs", "DEd", "DEm", "DEs")}
_PLAUSIBLE_SHARE = 0.5  # the share of a plain list's rows that a layout must accept


@dataclass(frozen=True)
class Positions:
    """The positions to look up, as a table or a single one, and how to read them."""

    table: Any  # a path or a table in memory
    single: Any  # or one position
    columns: ColumnOptions
    encoding: str | None = None
    skip_bad_rows: bool = False


@contextmanager
def open_positions(given: Positions, notes: Notes) -> Iterator[tuple[str, Reading]]:
    """Open the positions, and yield the name that messages call them by, and the reading that gives their rows."""
    options = given.columns
    if given.single is not None:
        with open_source(_one_row(given.single), notes) as source:
            yield "--position", plan_reading(replace(source, origin="--position"), options, Notes(silent=True))
        return
    with open_source(given.table, notes, encoding=given.encoding) as source:
        is_plain = all(column.name == f"col{place}" for place, column in enumerate(source.columns, 1))
        if is_plain and options.ra is None and options.dec is None:
            source, options = _as_plain_list(source, options)
        reading = plan_reading(source, options, notes)
        shown = [key for key in ("id", "position", "errors", "epoch", "motion") if key in reading.mapping]
        notes.note(f"{source.origin}: " + "; ".join(f"{key}: {reading.mapping[key]}" for key in shown) + ".")
        yield source.origin, reading


def _one_row(position: Any) -> dict[str, Any]:
    """A table of one position, from text, a pair of coordinates, or a SkyCoord."""
    if hasattr(position, "icrs"):
        return {"position": position.reshape(-1)}
    parts = [each.replace(",", ".") for each in _coordinates(position)] if isinstance(position, str) else position
    if not _is_pair(parts):
        raise UsageError(
            f"--position takes RA and Dec, such as '53.1 -27.8' or '03:32:24 -27:48:00': got {position!r}. "
            "Its error goes in --err."
        )
    ra, dec = (each.to_value("deg") if hasattr(each, "to_value") else each for each in parts)
    return {"ra": [ra], "dec": [dec]}


def _is_pair(parts: Any) -> bool:
    """Whether `parts` are two angles. Three words are not: '53 -27 0.5' likelier ends with an error than arcminutes."""
    return (
        hasattr(parts, "__len__")
        and len(parts) == 2
        and sum(len(each.split()) for each in parts if isinstance(each, str)) != 3
        and all(each.unit.is_equivalent("deg") for each in parts if hasattr(each, "to_value"))
    )


def _coordinates(text: str) -> list[str]:
    text, words = text.strip(), text.split()
    for between in (r"\s*;\s*", r"(?<=[^eE\s,])[\s,]*(?=[-+−–])", r",\s+"):
        if len(parts := re.split(between, text)) == 2:
            return parts
    if len(words) in (2, 4, 6) and "," not in (words[0][-1], words[1][0]):
        return [" ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])]
    return text.split(",")


def _as_plain_list(source: Source, options: ColumnOptions) -> tuple[Source, ColumnOptions]:
    """Name the columns of a list with no header, by the one layout of [id] RA Dec [error] that fits.

    The layout must fit both the values and the options. Empty columns do not count.
    """
    places = sorted(
        {at for batch in source.read(()) for at, array in enumerate(batch.arrays) if array.null_count < len(array)}
    )
    layouts = [
        _laid_out(source, options, places, has_id, names)
        for count, names in _POSITION_NAMES.items()
        for has_id in (False, True)
        if len(places) - count - has_id in (0, 1) and _may_have_id(source, options, places, has_id)
    ]
    if len(layouts) > 1:
        layouts = [layout for layout in layouts if _is_plausible(*layout)] or layouts
    if len(layouts) > 1:
        raise InputError(
            f"{source.origin} has no header, and could be an id and a position, or a position and its error. "
            f"Say which with `--id col{places[0] + 1}` or `--id none`."
        )
    if not layouts:
        raise InputError(
            f"{source.origin} has no header, and its {len(places)} columns are not [id] RA Dec [error]. "
            "Add a header row, or name the columns, as in `--ra col2 --dec col3`."
        )
    return layouts[0]


def _may_have_id(source: Source, options: ColumnOptions, places: list[int], has_id: bool) -> bool:
    """Whether the first column can be the id, or with `has_id` false, whether it can be anything else."""
    first = source.columns[places[0]]
    if options.id is not None:
        # Four or eight columns start with an id, even if it is not wanted.
        return has_id == (options.id.lower() == first.name) or (is_none(options.id) and len(places) in (4, 8))
    if not has_id:
        return True
    is_angle = np.isfinite(parse_sexagesimal(Header(source).sample[places[0]]).values).any()
    return first.type in INTEGER_TYPES or (first.type == "text" and not is_angle)


def _laid_out(
    source: Source, options: ColumnOptions, places: list[int], has_id: bool, names: tuple[str, ...]
) -> tuple[Source, ColumnOptions]:
    columns = list(source.columns)
    for place, name in zip(places[has_id:], names, strict=False):
        columns[place] = replace(columns[place], name=name)
    has_error = len(places) > has_id + len(names)
    chosen = {
        "id": columns[places[0]].name if has_id else "none",
        "err": columns[places[-1]].name if has_error else "none",
    }
    return replace(source, columns=columns), options.over(chosen)


def _is_plausible(source: Source, options: ColumnOptions) -> bool:
    header = Header(source)
    for place in header.matching("rah|ram|ded|dem"):
        if pc.any(pc.match_substring_regex(to_text(header.sample[place]), "[.,]")).as_py():
            return False
    try:
        first = next(plan_reading(source, options, Notes(silent=True)).batches(), None)
    except InputError:
        return False
    return first is None or len(first.row_numbers) >= _PLAUSIBLE_SHARE * (len(first.row_numbers) + len(first.bad_rows))
