"""Reading and checking whole files of detections, so that a bad one is refused before anything is stored."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes, plural, some_of
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.detections.keys import Keys, as_bytes, find
from xmatch_db.formats.detections.measures import Measures
from xmatch_db.formats.detections.options import RECOGNISED, MergeOptions, without_ingests_options
from xmatch_db.formats.interpretation import Converted, Header, Reading, plan_reading, to_numbers
from xmatch_db.formats.interpretation.cells import Cells
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.source import BadRow, Source
from xmatch_db.science.arrays import Rows, concatenate, first_of_each, length, ranks, take
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL
from xmatch_db.science.masters.fingerprints import fingerprints
from xmatch_db.science.masters.inputs import DESCRIPTORS, KEYS, MEASURES
from xmatch_db.science.masters.overlap import GEOMETRY
from xmatch_db.science.masters.rules import measure

_ELLIPSE = GEOMETRY[2:]
_SMALLEST_ARCSEC, _LARGEST_ARCSEC, _THINNEST = 1e-6, 3600.0, 1e-5
_YEARS = (1850, 2100)
_CHECKED = ("obi", "source_id", *GEOMETRY)
_CORRECT_ROW = "Correct the row, or remove it."


def read_detections(tables: Sequence[Any], options: MergeOptions, notes: Notes, *, recognise: bool = True) -> Rows:
    """The detections of all the files: keys, geometry at 95%, and the optional columns that hold any value.

    Without `recognise`, epochs, types and raw sizes are read only if the options name them.
    """
    if not tables:
        raise UsageError("Give at least one file or table of detections.")
    parts, origins = [], []
    for number, table in enumerate(tables):
        with open_source(table, notes, encoding=options.encoding) as source:
            parts += [
                rows | {"file": np.full(length(rows), number)} for rows in _read(source, options, notes, recognise)
            ]
            origins.append(source.origin)
    if not parts:
        notes.warn(f"There are no detections in {some_of(origins)}. To empty an ObI, use `xmatch-db withdraw`.")
        return {each.name: np.empty(0, "S1") for each in KEYS} | {name: np.empty(0) for name in GEOMETRY}
    given = [name for name in MEASURES if any(name in rows for rows in parts)]
    rows = concatenate([rows | {name: measure(rows, name) for name in given} for rows in parts])
    rows = _without_repeats(rows, [*_CHECKED, *given], origins, notes)
    _number_within_obis(rows)
    _warn_of_master_positions(rows, notes)
    return {name: rows[name] for name in (*_CHECKED, *given)}


def _read(source: Source, options: MergeOptions, notes: Notes, recognise: bool) -> list[Rows]:
    # The notes of `plan_reading` are about catalogues, so they are held back. Its warnings are passed on afterwards.
    header, held = Header(source), Notes(silent=True)
    keys = Keys.choose(header, None if options.obi is None else str(options.obi).strip(), options.id, notes)
    # A survey's types would only repeat `extent_flag`, which has a rule of its own.
    has_flag = find(header, "extent_flag", "extent_code") is not None and find(header, "source_type") is None
    columns = options.for_columns(["type"] * has_flag if recognise else RECOGNISED)
    reading, measures = _plan(source, columns, held), Measures(header, options.qa_fail, notes)
    if columns.epoch is None and "epoch" not in reading.mapping and (years := _column_of_years(header)):
        reading = _plan(source, replace(columns, epoch=years), held)
    parts: list[Rows] = []
    bad_rows: list[BadRow] = []
    for converted, batch in zip(reading.batches(), source.read(keys.as_written), strict=True):
        cells = Cells(header, batch)
        cells.good &= np.isin(batch.row_numbers, converted.row_numbers)
        rows = {"obi": keys.obis(cells), "source_id": keys.ids(cells), "row": batch.row_numbers}
        rows |= _geometry(cells, converted, reading.error_places)
        optional = measures.read(cells) | _descriptors(cells, converted)
        rows |= {name: values for name, values in optional.items() if _holds_any(values)}
        bad_rows += {bad.row_number: bad for bad in (*cells.bad_rows(), *converted.bad_rows)}.values()
        parts += [rows] if cells.length else []
        notes.progress(f"Reading {source.origin}", sum(map(length, parts)), source.row_count)
    if bad_rows:
        raise _refusal(source.origin, bad_rows)
    for warning in held.warnings:
        notes.warn(without_ingests_options(warning, "If that is wrong, correct the file."))
    _report(header, keys, reading, measures, notes)
    return parts


def _plan(source: Source, options: ColumnOptions, notes: Notes) -> Reading:
    try:
        reading = plan_reading(source, options, notes)
    except InputError as error:
        raise InputError(without_ingests_options(str(error), "Correct the file to give ICRS degrees.")) from None
    if not any(column.name == ERROR_COLUMNS[0] for column in reading.columns):
        raise InputError(
            f"{source.origin} has no position errors that are known for certain, and a merge needs them. Give the 95% "
            "columns err_ellipse_r0, err_ellipse_r1 and err_ellipse_ang, or name others with --err, --err-ellipse or "
            "--err-radec, and --err-level."
        )
    return reading


def _column_of_years(header: Header) -> str | None:
    """The name of a column `epoch` that holds years. `plan_reading` passes it over beside CSC's error ellipse."""
    if (place := find(header, "epoch")) is None:
        return None
    years, unreadable = to_numbers(header.sample[place], decimal_comma=header.source.decimal_comma)
    return None if (unreadable | (years < _YEARS[0]) | (years > _YEARS[1])).any() else header.names[place]


def _holds_any(values: Any) -> bool:
    return bool((values != b"").any() if values.dtype.kind == "S" else not np.isnan(values).all())


def _descriptors(cells: Cells, converted: Converted) -> Rows:
    """One batch's epochs, raw sizes and types, as far as the reading gives them."""
    rows, readable = {}, np.isin(cells.batch.row_numbers, converted.row_numbers)
    for column in DESCRIPTORS:
        if column.name in converted.batch.schema.names:
            array, is_text = converted.batch[column.name], column.type == "text"
            values = as_bytes(array) if is_text else array.to_numpy(zero_copy_only=False)
            rows[column.name] = np.full(cells.length, b"" if is_text else np.nan, values.dtype)
            rows[column.name][readable] = values
    return rows


def _geometry(cells: Cells, converted: Converted, places: list[int]) -> Rows:
    rows, readable = {}, np.isin(cells.batch.row_numbers, converted.row_numbers)
    for name, canonical in zip(GEOMETRY, ("ra_deg", "dec_deg", *ERROR_COLUMNS), strict=True):
        rows[name] = np.full(cells.length, np.nan)
        rows[name][readable] = converted.batch[canonical].to_numpy(zero_copy_only=False)
    # Going from 95% to 1σ and back may change the last bit. Rounding undoes that, so an export is read back exactly.
    major, minor = (np.round(rows[name] * SIGMAS_PER_LEVEL["95"], 10) for name in _ELLIPSE[:2])
    for place in places:
        values = to_numbers(cells.arrays[place], decimal_comma=cells.header.source.decimal_comma).values
        cells.reject(np.isnan(major) & np.isnan(values), place, "is empty, but a merge needs every detection's error")
        if place in places[:2]:
            cells.reject(np.isnan(major) & (values < 0), place, "has {value}, but an error cannot be negative")
    first, second = [*places, None][0], [*places[:2][::-1], None][0]
    cells.reject(np.isnan(major), first, "has no position error")
    cells.reject(
        major > _LARGEST_ARCSEC, first, "has an ellipse of more than a degree", "Check its unit: see --err-unit."
    )
    cells.reject(minor < np.maximum(_SMALLEST_ARCSEC, major * _THINNEST), second, "has an ellipse too thin to be real")
    return rows | {"err_ellipse_r0": major, "err_ellipse_r1": minor}


def _refusal(origin: str, bad_rows: list[BadRow]) -> InputError:
    bad = min(bad_rows, key=lambda each: each.row_number)
    where = f"{origin}, row {bad.row_number}" + (f", column {bad.column}" if bad.column else "")
    remedy = without_ingests_options(bad.remedy, _CORRECT_ROW) or _CORRECT_ROW
    others = f" It is the first of {len(bad_rows):,} bad rows." if len(bad_rows) > 1 else ""
    return InputError(f"{where}: {bad.reason}.{others} Nothing was merged. {remedy}")


def _report(header: Header, keys: Keys, reading: Reading, measures: Measures, notes: Notes) -> None:
    shown = [name for name in ("position", "errors", "raw size", "epoch", "type") if name in reading.mapping]
    chosen = keys.summary | {name: reading.mapping[name].partition(", divided by")[0] for name in shown}
    notes.note(f"{header.origin}: " + "; ".join(f"{name}: {how}" for name, how in chosen.items()) + ".")
    read = {header.columns[place].name for place in (*keys.places, *measures.used, *reading.error_places)}
    read |= {"takes_part", *(word for name in shown[2:] for word in re.split(r"[, ]+", reading.mapping[name]))}
    if unread := [name for name in dict.fromkeys(reading.sources.values()) if name not in read]:
        notes.note(f"{header.origin}: no property uses {some_of(unread, 8)}.")


def _without_repeats(rows: Rows, compared: list[str], origins: list[str], notes: Notes) -> Rows:
    """Drop exact copies of a row, and refuse two different detections with one id."""
    kept = np.sort(np.unique(fingerprints(rows, compared), return_index=True)[1])
    if copies := length(rows) - len(kept):
        notes.note(f"Left out {plural(copies, 'row')} repeating an earlier detection exactly.")
        rows = take(rows, kept)
    key = ranks(ranks(rows["obi"]) * length(rows) + ranks(rows["source_id"]))
    first = first_of_each(key)[key]
    for row in np.flatnonzero((first != np.arange(len(key))) & (rows["source_id"] != b""))[:1]:
        here, earlier = (f"{origins[rows['file'][each]]}, row {rows['row'][each]}" for each in (row, first[row]))
        raise InputError(
            f"{here}: the id {rows['source_id'][row].decode()!r} is taken in ObI {rows['obi'][row].decode()} by "
            f"{earlier}, which has other values. Nothing was merged. If these are two versions of the ObI, give only "
            "the later. If they are different detections, name another column with --id, or give --id none."
        )
    return rows


def _number_within_obis(rows: Rows) -> None:
    """Give detections that have no id the numbers 1, 2, ... within their ObI.

    They are numbered by position, so that the order of the rows and the other ObIs in the file do not matter.
    """
    unnamed = rows["source_id"] == b""
    if not unnamed.any():
        return
    if mixed := np.intersect1d(rows["obi"][unnamed], rows["obi"][~unnamed]).tolist():
        raise InputError(f"ObI {mixed[0].decode()} has ids in one file and none in another. Give --id none.")
    order = np.lexsort([rows[name] for name in (*GEOMETRY[::-1], "obi")])
    obi, numbers = rows["obi"][order], np.empty(len(order), np.int64)
    numbers[order] = np.arange(1, len(order) + 1) - np.searchsorted(obi, obi)
    rows["source_id"] = np.where(unnamed, numbers.astype(f"S{len(str(numbers.max()))}"), rows["source_id"])


def _warn_of_master_positions(rows: Rows, notes: Notes) -> None:
    shapes = len(np.unique(fingerprints(rows, GEOMETRY)))
    if length(rows) - shapes > max(length(rows) // 4, 4):
        notes.warn(
            f"{length(rows) - shapes:,} of the {length(rows):,} detections repeat another's position and ellipse "
            "exactly. If these are a master's, not each observation's own, the merged ellipses will be too small."
        )
