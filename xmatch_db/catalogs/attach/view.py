"""The view of an attached table. Its columns are recognised just as a file's are, from a sample of its rows."""

import re
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc
from psycopg import sql

from xmatch_db.catalogs.attach.draft import Draft, quoted
from xmatch_db.catalogs.attach.shapes import add_errors, add_raw_sizes
from xmatch_db.core.columns import (
    DOUBLE,
    INTEGER_TYPES,
    MOTION_COLUMNS,
    MOTION_ERROR_COLUMNS,
    Column,
    ColumnType,
    GivenColumn,
)
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation import Header, Reading, epochs, plan, plan_reading, shapes
from xmatch_db.formats.interpretation.cells import guessed
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.frames import choose_frame
from xmatch_db.formats.interpretation.motions import MotionTerms, choose_motions
from xmatch_db.formats.interpretation.precedent import Precedent
from xmatch_db.formats.interpretation.shape_columns import choose_errors, choose_raw_sizes
from xmatch_db.formats.source import Batch, Source
from xmatch_db.formats.units import parse_unit
from xmatch_db.store import attached, ids, originals
from xmatch_db.store.attached import Stored, Table
from xmatch_db.store.indexes.pgsphere import POINT
from xmatch_db.store.server import Connection
from xmatch_db.store.sharing import share_given


@dataclass(frozen=True)
class View:
    """What `create_view` made: the catalogue's columns, and what was read as its id, position, errors and so on."""

    columns: list[Column]
    mapping: dict[str, str]
    position: tuple[str, str]  # the table's own columns
    reading: dict[str, Any]  # as `CatalogRecord.reading` gives it


def create_view(
    connection: Connection, name: str, table: Table, options: ColumnOptions, notes: Notes, *, skip_bad_rows: bool
) -> View:
    """Recognise the table's columns, and create the view catalogs.`name` that converts and checks its rows."""
    table = table.with_long_numbers(connection)
    source = _source(connection, table)
    options = _with_id(connection, source, table, options, notes, may_skip=skip_bad_rows)
    reading = _planned(source, options, notes)
    # Recognise the columns again, silently: the SQL needs each value's term, which is its column, scale and offset.
    context = plan.reading_context(Header(source), options, Notes(silent=True), Precedent())
    draft, by_name = Draft(table), {column.name: column for column in table.columns}
    columns = _with_position(draft, context, reading)
    draft.values |= {
        each.name: by_name[reading.sources[each.name]].as_type(each.type)
        for each in columns
        if each.name in reading.sources
    }
    source_id = by_name[reading.sources["source_id"]]
    # The catalogue's revision is made from this description, so its wording is part of the stored format.
    columns[0] = replace(columns[0], description=f"Identifier: {source_id.name} of {table.name}")
    _add_id(draft, source_id, columns[0].type)
    _add_measurements(connection, draft, context)
    _add_labels(draft, context, {column.name for column in columns})
    ra, dec = (table.columns[place] for place in context.position.pair)
    found: dict[str, Any] = {"level_is_assumed": reading.level_is_assumed, "given_is_whole": True}
    if point := table.indexed_point(connection, ra, dec):
        draft.values[POINT], found["point"] = point[0].reference, point[0].name
        draft.refuse(point[1], table.columns.index(point[0]), f"which is not the position in {ra.name} and {dec.name}")
    if source_id.base_type in (*INTEGER_TYPES, "text", "character varying", "uuid"):  # no two of these become one id
        found["exact_id"] = source_id.name
    checks = draft.checks(source_id, skip_bad_rows=skip_bad_rows)
    attached.create_view(connection, name, table, columns, draft.values, draft.steps(), checks)
    given = _given_columns(reading)
    if side := originals.side_columns(given):
        # The second view reads the table with its owner's rights too, and leaves out the same rows. It has the first
        # one's columns as well, since a join of the two would need an index on the id.
        values = {each.side: own.as_type(own.type) for each, own in zip(given, table.columns, strict=True)}
        values |= draft.values
        attached.create_view(connection, f"{name}$given", table, [*columns, *side], values, draft.steps(), checks)
        share_given(connection, name)
    if key_type := ids.add_key(connection, name, table.name, source_id.name):
        found["key_type"] = key_type
    return View(columns, reading.mapping, (ra.name, dec.name), found | {"columns": [asdict(each) for each in given]})


def _given_columns(reading: Reading) -> list[GivenColumn]:
    """The table's own columns. Those that the catalogue's view may change are left to a second view."""
    untouched = {*reading.sources, "ra_deg", "dec_deg"}
    return [
        each if each.stored in untouched else GivenColumn(each.column, side=f"given${place + 1}")
        for place, each in enumerate(reading.given)
    ]


def _source(connection: Connection, table: Table) -> Source:
    def read(_as_written: Collection[int]) -> Iterator[Batch]:
        arrays = [
            pc.if_else(pc.is_nan(array), None, array) if array.type in ("float", "double") else array
            for array in table.first_rows(connection)
        ]
        if len(arrays[0]):
            yield Batch(np.arange(len(arrays[0])) + 1, arrays)

    return Source(table.name, [described(column) for column in table.columns], read)


def described(column: Stored) -> Column:
    """A table's column as a file would describe it. A unit in brackets at the end of its comment gives the unit."""
    found = re.fullmatch(r"(?s)(.*?)\s*\[([^\[\]]*[A-Za-z][^\[\]]*)\]\s*", column.comment)
    if found and parse_unit(found[2]) is not None:
        return Column(column.name, column.type, found[2], found[1])
    return Column(column.name, column.type, "", column.comment)


def _with_id(
    connection: Connection, source: Source, table: Table, options: ColumnOptions, notes: Notes, *, may_skip: bool
) -> ColumnOptions:
    """The options, with the primary key as the id if no column is known to be one, or if the guessed one is unfit.

    A table's rows have no lasting numbers, so an id is needed.
    """
    key = next((column.name for column in table.columns if column.is_key), None)
    if (place := plan_reading(source, options, Notes(silent=True)).id_place) is not None:
        guess = table.columns[place]
        if options.id is not None or may_skip or key in (None, guess.name) or table.is_distinct(connection, guess):
            return options
        notes.note(f"{table.name}: {guess.name} has blanks or repeats, so the id is the primary key, {key}.")
    if key is None or options.id is not None:
        raise InputError(
            f"{table.name} needs an id, since a table's rows have no lasting numbers. "
            "Name a unique column with `--id COL`."
        )
    return replace(options, id=key)


def _planned(source: Source, options: ColumnOptions, notes: Notes) -> Reading:
    """Plan the reading as ingest would, passing on its notes on the columns and its warnings about the sampled rows."""
    heard = Notes(silent=True)
    reading = plan_reading(source, options, heard)
    for note in heard.notes:
        notes.note(note)
    of_columns = list(heard.warnings)
    sampled = sum(len(each.row_numbers) + len(each.bad_rows) for each in reading.batches())
    caveat = f" That is among the first {sampled:,} rows." if sampled == attached.SAMPLE_ROWS else ""
    for warning in heard.warnings:
        notes.warn(warning if warning in of_columns else warning + caveat)
    return reading


def _with_position(draft: Draft, context: Context, reading: Reading) -> list[Column]:
    """Add RA and Dec to the draft, and return the view's columns.

    Positions pass through untouched, or the table's index would not serve them.
    """
    if not reading.mapping["position"].endswith(" in deg"):
        raise context.error(
            f"the position is {reading.mapping['position']}, but a table is attached only by ICRS degrees. Name such "
            "columns with --ra and --dec, attach a view that converts them, or load a copy with `ingest`."
        )
    types: dict[str, ColumnType] = {}
    limits = {
        "ra_deg": ("{0} >= 0 AND {0} < 360", "but a right ascension is from 0 to below 360 degrees"),
        "dec_deg": ("{0} BETWEEN -90 AND 90", "but a declination is from -90 to 90 degrees"),
    }
    for (name, (in_range, reason)), place in zip(limits.items(), context.position.pair, strict=True):
        column = draft.numeric(place)
        types[name], draft.values[name] = column.coordinate_type, column.as_type(column.coordinate_type)
        draft.refuse(f"{column.reference} IS NULL", place, "so there is no position")
        draft.refuse(f"NOT ({in_range.format(column.reference)})", place, reason)
    return [column.typed(types.get(column.name, column.type)) for column in reading.columns]


def _add_id(draft: Draft, column: Stored, id_type: ColumnType) -> None:
    place, value = draft.table.columns.index(column), column.reference
    draft.refuse(f"{value} IS NULL", place, "so there is no id")
    if id_type == "text":
        draft.refuse(f"btrim({value}::text) = ''", place, "so there is no id")
    elif column.base_type in INTEGER_TYPES:
        draft.values["source_id"] = value  # a cast to bigint would hide the table's index on it
    elif column.type in ("real", DOUBLE):
        exact = {"real": 2**24, "double precision": 2**53}.get(column.base_type, 2**63)
        draft.refuse(
            f"{value} <> trunc({value}) OR abs({value}) >= {exact}", place, "which is not an exact whole number"
        )


def _add_measurements(connection: Connection, draft: Draft, context: Context) -> None:
    def aggregate(value: str) -> float | None:
        return draft.table.aggregate(connection, sql.SQL(value), draft.steps())[0]

    frame, option = choose_frame(context), context.options.epoch
    motions = choose_motions(context, frame)
    has_epoch = epochs.plan_epoch(context, frame, has_motions=bool(motions.motions)) is not None
    if has_epoch:
        term = (
            epochs.recognised_epoch(context, frame, bool(motions.motions))
            if option is None
            else epochs.given_epoch(context, "epoch", option)
        )
        assert term is not None
        draft.forgiven |= set(guessed(term))
        draft.values["epoch_jyear"] = draft.epoch(term)
    if motions.motions:
        _add_motions(draft, motions)
    if errors := choose_errors(context, frame):
        errors = shapes.with_mean_epochs(context, errors, can_carry=bool(motions.errors) and has_epoch)
        add_errors(draft, context, errors, motions.errors, aggregate)
    if raw_sizes := choose_raw_sizes(context, frame):
        add_raw_sizes(draft, raw_sizes)


def _add_motions(draft: Draft, terms: MotionTerms) -> None:
    """Add proper motions to the draft. If one component is missing, the motion and its errors are all NULL."""
    draft.forgiven |= set(guessed(*terms.motions, *terms.errors))
    motions = [draft.within(term, -1e6, 1e6, "which is more than 1,000 arcsec a year") for term in terms.motions]
    values = dict(zip(MOTION_COLUMNS, motions, strict=True))
    values |= dict(zip(MOTION_ERROR_COLUMNS, map(draft.motion_error, terms.errors), strict=False))
    values |= {name: draft.correlation(term) for name, term in terms.correlations}
    known = draft.step("moves", f"{' + '.join(motions)} IS NOT NULL")
    draft.values |= {name: f"CASE WHEN {known} THEN {value} END" for name, value in values.items()}


def _add_labels(draft: Draft, context: Context, wanted: Collection[str]) -> None:
    def text(place: int | None) -> str:
        assert place is not None
        return f"nullif(btrim({draft.table.columns[place].as_type('text')}), '')"

    header, options, kinds = context.header, context.options, context.layout.kinds if context.layout else None
    if "field" in wanted:
        draft.values["field"] = text(header.look_up(str(options.field)))
    if "source_type" not in wanted:
        return
    place = header.find("source_type") if options.type is None else header.look_up(options.type)
    if place is not None or kinds is None:
        draft.values["source_type"] = text(place)
        return
    code = draft.step("code", text(header.find(kinds.column)))
    extended = "IS NOT NULL" if kinds.extended is None else f"= ANY({quoted(list(kinds.extended))})"
    draft.values["source_type"] = (
        f"CASE WHEN lower({code}) = ANY({quoted(list(kinds.point))}) THEN 'P' "
        f"WHEN lower({code}) {extended} THEN 'X' ELSE {code} END"
    )
