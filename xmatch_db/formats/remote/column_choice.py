"""Choosing a remote table's columns, and learning from a few of its rows what a fetch must know of them."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import DOUBLE
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.options import flag
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation import Header, plan_reading
from xmatch_db.formats.interpretation.cells import places_of
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.frames import choose_frame
from xmatch_db.formats.interpretation.motions import choose_motions
from xmatch_db.formats.interpretation.plan import reading_context
from xmatch_db.formats.interpretation.precedent import Precedent
from xmatch_db.formats.readers.typed import frames_of
from xmatch_db.formats.remote.base import Remote
from xmatch_db.formats.remote.layout import Layout, floats, source_of
from xmatch_db.formats.source import Source
from xmatch_db.science import sphere
from xmatch_db.science.cutouts import Survey
from xmatch_db.science.regions import Discs

_SAME_FRAME_ARCSEC = 0.1  # FK5 at J2000 passes


def choose_layout(remote: Remote, given: ColumnOptions, near: Discs) -> Layout:
    """Ask a remote table what it holds, and choose the columns. `near` is the sky that will be fetched."""
    address, asked = remote.address, remote.options.column_names
    whole, stated, own_defaults = remote.describe(near)
    if clashing := [name for name, value in given.given().items() if stated.get(name, value) != value]:
        raise InputError(
            f"{address.label} is divided by the positions that it names itself. Leave out {flag(clashing[0])}."
        )
    options = given.over({**address.options, **stated})
    places = list(range(len(whole.columns)))
    defaults = own_defaults if address.columns is None else address.columns
    if asked != ["all"] and (asked or defaults is not None):
        chosen = _places(whole, asked or defaults or (), None if asked else remote.notes)
        context = _context(whole, options)
        places = sorted({*chosen, *_needed_places(whole, options, context)})
        if options.preset is None:  # the columns that gave the survey away may be left behind
            options = replace(options, preset=context.preset.name if context.preset else "none")
    columns, frames = [whole.columns[place] for place in places], frames_of(places, whole.frames)
    if len({column.name for column in columns}) < len(columns):
        raise InputError(f"{address.label} has two columns of one name. Choose others with --columns.")

    rows = remote.sample(columns, near)
    sample = source_of(address.label, columns, frames, lambda: [rows], len(rows))
    context = _context(sample, options)
    terms = choose_motions(context, choose_frame(context)).motions
    motions = {columns[term.place].name: term.scale for term in terms if term.place is not None}
    if len(motions) < 2 or any(column.type == "text" for column in columns if column.name in motions):
        motions = {}
    ra, dec = (columns[place].name for place in context.position.pair)
    survey = _survey(sample, rows, options, context, Survey(0.0, None, has_motions=bool(motions)))
    return Layout(columns, len(columns) == len(whole.columns), frames, options.given(), ra, dec, motions, survey)


def informed_by(layout: Layout, rows: pa.Table, origin: str) -> Layout:
    """The layout, with any larger errors or other epochs that some more of the table's rows show."""
    sample, options = layout.source(origin, lambda: [rows], len(rows)), ColumnOptions.parse(layout.options)
    return replace(layout, survey=_survey(sample, rows, options, _context(sample, options), layout.survey))


def _context(source: Source, options: ColumnOptions) -> Context:
    return reading_context(Header(source), options, Notes(silent=True), Precedent())


def _places(source: Source, wanted: Sequence[str], notes: Notes | None) -> list[int]:
    """Where some columns are, in any letter case. One that is missing is warned of in any `notes`, or else refused."""
    names = [column.name for column in source.columns]
    known = {name.lower(): at for at, name in enumerate(names)} | {name: at for at, name in enumerate(names)}
    found = {name: known.get(name, known.get(name.lower())) for name in wanted}
    if lacking := [name for name, place in found.items() if place is None]:
        if not notes:
            close = difflib.get_close_matches(lacking[0], names, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It has {some_of(list(map(repr, names)), 30)}."
            raise InputError(f"{source.origin} has no column {lacking[0]!r}, which --columns names. {hint}")
        notes.warn(f"{source.origin} lacks some of its default columns: {some_of(list(map(repr, lacking)))}.")
    return [place for place in found.values() if place is not None]


def _needed_places(source: Source, options: ColumnOptions, context: Context) -> set[int]:
    """The columns from which a load takes the id, position, errors, epoch, motion and the like."""
    reading = plan_reading(source, options, Notes(silent=True))
    terms = choose_motions(context, choose_frame(context))
    places = {*context.position.places, *reading.error_places, reading.id_place}
    places |= {*places_of(*terms.motions, *terms.errors, *(term for _, term in terms.correlations))}
    # The mapping names the rest, as it does to the user.
    told = " ".join(value for key, value in reading.mapping.items() if key != "preset")
    for place, column in enumerate(source.columns):
        if re.search(rf"(?<!\w){re.escape(column.name)}(?!\w)", told):
            places.add(place)
    return {place for place in places if place is not None}


def _survey(sample: Source, rows: pa.Table, options: ColumnOptions, context: Context, known: Survey) -> Survey:
    """`known`, with the errors and epochs of a sample. Refuses positions that a server could not search by."""
    position = context.position
    ra, dec = (sample.columns[place] for place in position.pair)
    unfit = InputError(
        f"{sample.origin} must have its position in two columns of ICRS degrees, and {ra.name!r} and {dec.name!r} are "
        "not that. Name others with `--ra COL --dec COL`."
    )
    if len(set(position.places)) != 2 or not {ra.type, dec.type} <= {DOUBLE, "real"}:
        raise unfit
    errors, epochs = [np.zeros(1)], [np.empty(0)]
    for each in plan_reading(sample, options, Notes(silent=True)).batches():
        read, raw = pa.table(each.batch), rows.take(each.row_numbers - 1)
        positions = floats(read, "ra_deg"), floats(read, "dec_deg"), floats(raw, ra.name), floats(raw, dec.name)
        if (sphere.separation_arcsec(*positions) > _SAME_FRAME_ARCSEC).any():
            raise unfit
        errors += [floats(read, name) for name in ("err_major_arcsec", "raw_major_arcsec") if name in read.schema.names]
        epochs += [floats(read, "epoch_jyear")] if "epoch_jyear" in read.schema.names else []
    return known.including(np.concatenate(errors), np.concatenate(epochs))
