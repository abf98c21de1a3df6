"""The program of Rots (2025, §11): its files, matched by `ingest` and `match` under names that are dropped again."""

import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.catalogs.ingest import Load, ingest
from xmatch_db.core.columns import CANONICAL, ERROR_COLUMNS, RAW_COLUMNS
from xmatch_db.core.errors import NotFoundError, XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import LEVELS, choice, number, split_values
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.records import RunRecord
from xmatch_db.formats.csc_xmatch.files import read_catalogs
from xmatch_db.formats.csc_xmatch.inputs import ARCMIN2_PER_DEG2, POINT_TYPES, MemoCatalog, MemoSource
from xmatch_db.formats.csc_xmatch.outputs import MemoPair, check_folder, pair_record, write_files
from xmatch_db.matching.run import checked_method, match
from xmatch_db.matching.runs import locked_for_removal
from xmatch_db.science.arrays import Array
from xmatch_db.science.classes import CLASS_MEANINGS, ClassLimits, Rule, strong_rivals
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL
from xmatch_db.store import migrate, registry, tables
from xmatch_db.store.batches import read_batches
from xmatch_db.store.locks import take_lock, try_lock
from xmatch_db.store.removal import remove
from xmatch_db.store.server import Connection, Server, domain_errors
from xmatch_db.store.transaction import transaction

_SCRATCH_NAME = re.compile(r"(csc_xmatch_[0-9a-f]{16})(_[01])?")
_NUMBER_FIELDS = MemoSource._fields[2:]


def csc_xmatch(
    server: Server,
    notes: Notes,
    input: str | os.PathLike[str] | None = None,
    *,
    plim: float | str = 0.9,
    pplim: float | str = 0.4,
    prtall: bool = False,
    pntsrc: bool = False,
    err_level: str | Sequence[str] = "1sigma",
    raw_level: str | Sequence[str] = "1sigma",
    encoding: str | None = None,
) -> dict[str, Any]:
    """Run the memo's program on an input file: match its two catalogues, and write the five output files."""
    constants = {
        "threshold_scale": number("-plim", plim, high=1),
        "threshold_floor": number("-pplim", pplim, high=1, closed=True),
    }
    options = MatchOptions(point_sources=pntsrc, set=constants)
    levels = list(zip(_levels("err_level", err_level), _levels("raw_level", raw_level), strict=True))
    check_folder(Path())
    catalogs = read_catalogs(None if input in (None, "-") else Path(input or ""), encoding, notes)
    field = catalogs[0].field
    if catalogs[1].field != field:
        notes.warn(f"The files name different fields, {field!r} and {catalogs[1].field!r}. The output has the first.")

    with domain_errors():
        migrate.ensure_current(server)
        with _scratch_name(server, notes) as name:
            run = _match(server, name, catalogs, levels, options, notes)
            with server.connect() as connection:
                pairs = _pairs(connection, run, catalogs, levels)
    summary = {
        "field": field,
        "catalogs": [
            {"name": each.name, "type": each.type.name, "area_arcmin2": each.area_arcmin2}
            | {"sources": len(each.sources), "sources_used": run.counts[f"{role}_sources"]}
            for each, role in zip(catalogs, ("left", "right"), strict=True)
        ],
        "classes": {code: run.counts.get(f"class_{code}", 0) for code in CLASS_MEANINGS},
        "files": write_files(Path(), field, pairs),
        "warnings": notes.warnings,
    }
    return summary | {"considered": [pair_record(field, pair) for pair in pairs]} if prtall else summary


def _levels(option: str, given: str | Sequence[str]) -> list[str]:
    """One for each catalogue."""
    levels = [choice(f"--{option.replace('_', '-')}", each, LEVELS) for each in split_values(option, given, 1, 2)]
    return [levels[0], levels[-1]]


@contextmanager
def _scratch_name(server: Server, notes: Notes) -> Iterator[str]:
    """A run's name, and with _0 and _1 its catalogues'. A session's lock marks them as in use."""
    name = f"csc_xmatch_{secrets.token_hex(8)}"
    with server.connect() as session:
        take_lock(session, f"{name}$scratch", "lock", notes.note)
        try:
            yield name
        finally:
            _drop_scratch(server, session, notes)


def _drop_scratch(server: Server, session: Connection, notes: Notes) -> None:
    """Our own, and any that a killed process left."""
    with transaction(server) as tx:
        names = [run.name for run in registry.runs(tx)] + [catalog.name for catalog in registry.catalogs(tx)]
    for name in names:
        if (scratch := _SCRATCH_NAME.fullmatch(name)) and try_lock(session, f"{scratch[1]}$scratch", "lock"):
            try:
                with domain_errors(), transaction(server) as tx:
                    remove(tx, locked_for_removal(tx, name, Notes(silent=True)))
            except NotFoundError:
                continue  # its owner finished after the names were listed
            except XmatchError as error:
                notes.warn(f"The working table {name} could not be dropped. {error}")


def _match(
    server: Server,
    name: str,
    catalogs: Sequence[MemoCatalog],
    levels: Sequence[tuple[str, str]],
    options: MatchOptions,
    notes: Notes,
) -> RunRecord:
    origins = {f"{name}_{side}": catalog.origin for side, catalog in enumerate(catalogs)}
    for stored, catalog, its_levels in zip(origins, catalogs, levels, strict=True):
        with _reworded(notes, origins, f"{catalog.origin}: ") as inner:
            ingest(server, _load(stored, catalog, *its_levels), inner)
    with _reworded(notes, origins) as inner:
        return match(server, list(origins), checked_method(options, 2, inner), name=name, replace=False)


def _load(name: str, catalog: MemoCatalog, err_level: str, raw_level: str) -> Load:
    """A source's id is its place in the list, so that its name is never interpreted."""
    sources, kind = catalog.sources, catalog.type
    table = {
        "place": pa.array(range(len(sources)), pa.int64()),
        "kind": pa.array(["P" if each.type in POINT_TYPES else "X" for each in sources], pa.string()),
        **{key: pa.array([getattr(each, key) for each in sources], pa.float64()) for key in _NUMBER_FIELDS},
    }
    columns = ColumnOptions(
        preset="none",
        id="place",
        type="kind",
        ra="ra_deg",
        dec="dec_deg",
        err_radec="err_first,err_second" if kind.errors_on_radec else None,
        err_ellipse=None if kind.errors_on_radec else "err_first,err_second,err_pa",
        err_unit=kind.error_unit,
        err_level=kind.error_level or err_level,
        raw_ellipse="raw_first,raw_second,raw_pa",
        raw_level=raw_level,
    )
    return Load([pa.table(table)], name, LoadOptions(area=catalog.area_arcmin2 / ARCMIN2_PER_DEG2), columns)


@contextmanager
def _reworded(notes: Notes, origins: Mapping[str, str], prefix: str = "") -> Iterator[Notes]:
    """Pass on warnings and errors with the files' names, and without advice on options that this program lacks."""

    def reword(message: str) -> str:
        message = message.replace("--area", "the header's area").replace("the table, row", "source")
        first, *rest = re.split(r"(?<=\.) ", message)
        message = " ".join([first, *(each for each in rest if not re.search(r"--\w|`", each))])
        return prefix + _SCRATCH_NAME.sub(lambda found: origins.get(found[0], "the match"), message)

    inner = Notes(notes.on_progress, silent=True)
    try:
        yield inner
    except XmatchError as error:
        raise type(error)(reword(str(error))) from error
    for warning in inner.warnings:
        notes.warn(reword(warning))


def _pairs(
    connection: Connection, run: RunRecord, catalogs: Sequence[MemoCatalog], levels: Sequence[tuple[str, str]]
) -> list[MemoPair]:
    """Every candidate, in the order of the files. One that is no match has set 2's values."""

    def rows(table: str) -> dict[tuple[int, int], dict[str, Any]]:
        relation, keys = tables.result_table(run.name, table), ("left_id", "right_id")
        batches = read_batches(connection, relation, run.tables[table], keys)
        return {(row["left_id"], row["right_id"]): row for batch in batches for row in batch.to_pylist()}

    candidates, matches = rows("candidates"), rows("matches")
    left, right = (
        _stored_sources(connection, run.catalogs[side], catalogs[side], {ids[side] for ids in candidates}, levels[side])
        for side in (0, 1)
    )
    return [
        MemoPair(
            sources=(left[ids[0]], right[ids[1]]),
            match_class=row["match_class"],
            separation_arcsec=row["separation_arcsec"],
            set1_probability=row["probability_set1"] or 0.0,
            set2_probability=row["probability_set2"],
            is_rival=is_rival,
            **{
                key: matches[ids][key] if ids in matches else row[f"{key}_set2"]
                for key in ("bf_type", "probability", "norm_separation")
            },
        )
        for (ids, row), is_rival in zip(candidates.items(), _rivalries(list(candidates.values())), strict=True)
    ]


def _rivalries(candidates: Sequence[Mapping[str, Any]]) -> Iterator[tuple[bool, bool]]:
    """Whether each candidate is a strong rival of an ambiguous pair of its left source, and of its right."""

    def column(name: str, dtype: type) -> Array:
        return np.array([row[name] for row in candidates], dtype)

    scores = column("probability_set1", float), column("norm_separation_set1", float)
    contested = column("rule", str) == Rule.strong_rival.name
    left, right = (
        strong_rivals(column(ids, int), *scores, contested, ClassLimits()) for ids in ("left_id", "right_id")
    )
    return zip(left.tolist(), right.tolist(), strict=True)


def _stored_sources(
    connection: Connection, name: str, catalog: MemoCatalog, places: set[int], levels: tuple[str, str]
) -> dict[int, MemoSource]:
    """These sources with the ellipses that were matched, in arcsec at the user's levels."""
    columns = [CANONICAL[key] for key in ("source_id", "ra_deg", "dec_deg", *ERROR_COLUMNS, *RAW_COLUMNS)]
    error, raw = (SIGMAS_PER_LEVEL[level] for level in levels)
    scales = (1, 1, error, error, 1, raw, raw, 1)
    sources = {}
    for batch in read_batches(connection, tables.catalog_table(name), columns, ["source_id"]):
        for place, *values in zip(*(array.to_pylist() for array in batch.columns), strict=True):
            if place in places:
                scaled = [value and value * scale for value, scale in zip(values, scales, strict=True)]
                sources[place] = catalog.sources[place]._replace(**dict(zip(_NUMBER_FIELDS, scaled, strict=True)))
    return sources
