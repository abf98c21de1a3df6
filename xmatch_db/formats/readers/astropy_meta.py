"""The YAML header in which astropy describes a table, in ECSV, FITS and Parquet files."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from xmatch_db.formats.readers.frames import declared_frame, meta_frame, table_frames
from xmatch_db.formats.readers.sky_coords import UCDS
from xmatch_db.formats.readers.typed import described, frames_of
from xmatch_db.formats.readers.values import nulled
from xmatch_db.formats.source import Batch, Frame, Source


def parse_header(lines: list[str]) -> dict[str, Any] | None:
    """Astropy's YAML header as a dict, or None if the lines are not YAML that lists named columns."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        with warnings.catch_warnings(action="ignore"):
            header = get_header_from_yaml(lines)
    except YamlParseError:
        return None
    entries = header.get("datatype") if isinstance(header, dict) else None
    is_sound = isinstance(entries, list) and all(isinstance(entry, dict) and "name" in entry for entry in entries)
    return header if is_sound else None


def with_header(source: Source, header: dict[str, Any] | None) -> Source:
    """The source with the header's units, descriptions, UCDs, frames and masks."""
    if header is None:
        return source
    entries = {str(entry["name"]): entry for entry in header["datatype"]}
    objects = _part(_part(header, "meta"), "__serialized_columns__")
    columns = []
    for column in source.columns:
        entry = entries.get(column.name, {})
        whole, _, part = column.name.rpartition(".")
        is_motion = part.startswith("pm_") and "frame" in _part(objects, whole)  # of a saved SkyCoord
        ucd = _part(entry, "meta").get("ucd") or (UCDS.get(part) if is_motion else None)
        columns.append(described(column, entry.get("unit"), entry.get("description"), ucd))
    frames = table_frames(columns, meta_frame(_part(header, "meta"))) | source.frames
    frames |= {
        place: frame
        for place, column in enumerate(columns)
        if (frame := _frame(_part(objects, column.name.rpartition(".")[0])))
    }
    return _masked(replace(source, columns=columns, frames=frames), objects)


def _part(mapping: dict[str, Any], key: str) -> dict[str, Any]:
    part = mapping.get(key)
    return part if isinstance(part, dict) else {}


def _frame(sky_coord: dict[str, Any]) -> Frame | None:
    equinox, epoch = sky_coord.get("equinox"), sky_coord.get("obstime")
    year = getattr(equinox, "byear_str" if sky_coord.get("frame") == "fk4" else "jyear_str", None)
    return declared_frame(sky_coord.get("frame"), year, getattr(epoch, "jyear_str", None))


def _masked(source: Source, objects: dict[str, Any]) -> Source:
    """The source with each column of masks folded into its column of values, as nulls.

    Astropy may store a masked column as two: its values as `a`, and which are missing as `a.mask`.
    """
    places = {column.name: place for place, column in enumerate(source.columns)}
    masks = {
        place: places[f"{name}.mask"]
        for name, place in places.items()
        if name in objects and f"{name}.mask" in places and source.columns[places[f"{name}.mask"]].type == "boolean"
    }
    if not masks:
        return source
    kept = [place for place in range(len(source.columns)) if place not in masks.values()]

    def read(as_text: Collection[int]) -> Iterator[Batch]:
        for batch in source.read([kept[place] for place in as_text]):
            arrays = batch.arrays
            yield replace(
                batch, arrays=[nulled(arrays[at], arrays[masks[at]]) if at in masks else arrays[at] for at in kept]
            )

    return replace(
        source, columns=[source.columns[at] for at in kept], read=read, frames=frames_of(kept, source.frames)
    )
