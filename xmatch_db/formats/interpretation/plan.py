"""The plan for reading one source, and its execution."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import CANONICAL, INTEGER_TYPES, Column, GivenColumn
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.formats.interpretation.as_given import given_columns, given_values
from xmatch_db.formats.interpretation.cells import Cells, Remark, Step, places_of
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.epochs import plan_epoch
from xmatch_db.formats.interpretation.frames import choose_frame, convert_to_icrs, frame_name
from xmatch_db.formats.interpretation.header import Header
from xmatch_db.formats.interpretation.ids import plan_ids
from xmatch_db.formats.interpretation.labels import plan_field, plan_type
from xmatch_db.formats.interpretation.motions import choose_motions, plan_motions
from xmatch_db.formats.interpretation.other_columns import other_columns
from xmatch_db.formats.interpretation.position_choice import choose_position
from xmatch_db.formats.interpretation.positions import plan_position
from xmatch_db.formats.interpretation.precedent import LargestError, Precedent
from xmatch_db.formats.interpretation.recognition import choose_layout, is_export, named_preset, recognised_preset
from xmatch_db.formats.interpretation.shape_columns import choose_errors, choose_raw_sizes
from xmatch_db.formats.interpretation.shapes import plan_errors, plan_raw_sizes
from xmatch_db.formats.interpretation.suspicions import RangeCheck, check_positions
from xmatch_db.formats.interpretation.values import without_nul
from xmatch_db.formats.source import BadRow, Batch, Frame, Source
from xmatch_db.science.arrays import Integers, Mask

_SHOWN = ("id", "position", "errors", "raw size", "epoch", "motion", "type", "field")
_MAX_BAD_CELLS = 200_000


@dataclass(frozen=True)
class Converted:
    """One batch after conversion: the good rows under the catalogue's columns, and the bad rows apart."""

    row_numbers: Integers  # of the good rows
    batch: pa.RecordBatch  # the good rows
    bad_rows: list[BadRow]
    source: Batch  # as the file gave it
    good: Mask  # which rows of `source` are in `batch`
    given_columns: list[GivenColumn]

    def given(self, place: int) -> pa.Array:
        """The values of the file's column at `place`, in all the rows of `source`."""
        return given_values(self.source.arrays[place], self.given_columns[place].column)


@dataclass(frozen=True)
class Reading:
    """The plan for one source: the columns it gives, how they were chosen, and a function that converts the rows."""

    columns: list[Column]  # the canonical columns that the source gives, then its others
    id_place: int | None  # if None, source_id holds row numbers
    mapping: dict[str, str]  # what was chosen, in words for the user
    sources: dict[str, str]  # the file's name for source_id and for each of the other columns
    given: list[GivenColumn]  # the file's own columns, in order
    error_places: list[int]  # of the columns that give the position errors
    level_is_assumed: bool  # errors are read as 1σ, though neither a survey, the file nor the user said so
    batches: Callable[[], Iterator[Converted]]
    """Yields every row, converted. Counts of what was found on the way go to the notes after the last batch."""

    @property
    def has_ids(self) -> bool:
        """Whether a column of the source gives the ids."""
        return self.id_place is not None


def plan_reading(
    source: Source,
    options: ColumnOptions,
    notes: Notes,
    precedent: Precedent | None = None,
    largest: LargestError | None = None,
) -> Reading:
    """Decide how the source's columns become a catalogue's, or raise an error that names the option that decides.

    The files of one catalogue share a `precedent` and a `largest`. Plan all of them before reading any.
    """
    context = reading_context(Header(source), options, notes, precedent or Precedent())
    frame = choose_frame(context)
    position, ids, motions = plan_position(context, frame), plan_ids(context), choose_motions(context, frame)
    epoch = plan_epoch(context, frame, has_motions=bool(motions.motions))
    errors = choose_errors(context, frame)
    planned = {  # in the order in which they run: errors may need the epoch, and change the motions' correlations
        "position": position,
        "id": ids.step,
        "epoch": epoch,
        "motion": plan_motions(motions),
        "errors": plan_errors(context, errors, motions.errors, largest or LargestError(), has_epoch=epoch is not None),
        "raw size": plan_raw_sizes(choose_raw_sizes(context, frame)),
        "type": plan_type(context),
        "field": plan_field(context),
    }
    steps: dict[str, Step] = {name: step for name, step in planned.items() if step}
    converters = [step.convert for step in steps.values()]
    converters.append(partial(check_positions, context))
    guessed = {place for step in steps.values() for place in step.guessed} - {*context.position.places, ids.place}
    mapping = {"preset": f"{context.preset.name} ({context.preset.title})"} if context.preset and context.layout else {}
    mapping |= {name: steps[name].summary if name in steps else "none" for name in _SHOWN if name in (*steps, "errors")}
    if frame.system != "icrs":
        mapping["position"] += f", converted from {frame_name(frame)} to ICRS"

    given = {name for step in steps.values() for name in step.gives}
    canonical = [
        each.typed(ids.type) if name == "source_id" else each for name, each in CANONICAL.items() if name in given
    ]
    consumed = {place: name for step in reversed(steps.values()) for place, name in step.consumes.items()}
    others = other_columns(context, consumed)
    sources = {} if ids.place is None else {"source_id": source.columns[ids.place].name}
    sources |= {column.name: source.columns[place].name for place, column in others.items()}
    # As numbers, an id could lose digits, and the degrees of -00 30 00 their sign.
    as_written = [ids.place] if ids.place is not None and source.columns[ids.place].type not in INTEGER_TYPES else []
    as_written += [context.position.dec] if context.position.dec_rest else []
    columns = [*canonical, *others.values()]
    own = given_columns(context, consumed | {place: each.name for place, each in others.items()}, columns, as_written)
    batches = partial(_batches, context, frame, as_written, converters, guessed, canonical, others, own)
    level_is_assumed = bool(errors and errors.level_is_assumed)
    error_places = places_of(*errors.sizes, errors.third) if errors else []
    return Reading(columns, ids.place, mapping, sources, own, error_places, level_is_assumed, batches)


def reading_context(header: Header, options: ColumnOptions, notes: Notes, precedent: Precedent) -> Context:
    """Settle what the rest of a plan depends on: the survey's preset, the position's columns and the layout."""
    exported = options.preset is None and options.ra is None and is_export(header)
    if options.preset is not None:
        preset = named_preset(options.preset, precedent)
    else:
        preset = None if exported else recognised_preset(header, notes, precedent.edition)
    position = choose_position(header, options, preset, notes, precedent)
    layout = choose_layout(header, preset, position, notes) if preset else None
    context = Context(header, options, notes, position, preset, layout, exported, precedent)
    if layout and layout.position_in(header) == position.pair:
        if layout.note and options.frame is None:
            context.note(layout.note)
        for names, warning in layout.warnings.items():
            if (place := header.find(names)) is not None and len(header.sample[place].unique()) > 1:
                context.warn(warning)
    return context


def _batches(
    context: Context,
    frame: Frame,
    as_written: list[int],
    converters: list[Callable[[Cells], None]],
    guessed: set[int],
    canonical: list[Column],
    others: dict[int, Column],
    given: list[GivenColumn],
) -> Iterator[Converted]:
    schema = pa.schema([(column.name, column.arrow_type) for column in (*canonical, *others.values())])
    counts: Counter[Remark] = Counter()
    header, ranges = context.header, RangeCheck(context)
    pieces = (
        each for batch in header.source.read(as_written) for each in _converted(header, batch, converters, guessed)
    )
    for cells in pieces:
        batch = cells.batch
        ranges.add(cells)
        if frame.system != "icrs":
            convert_to_icrs(cells, frame)
        arrays = [cells.out[column.name] for column in canonical]
        arrays = [pa.array(each, from_pandas=True) if isinstance(each, np.ndarray) else each for each in arrays]
        arrays += [
            without_nul(batch.arrays[at]) if each.type == "text" else batch.arrays[at] for at, each in others.items()
        ]
        rows = pa.RecordBatch.from_arrays(arrays, schema=schema)
        counts += cells.counts()
        rows = rows if cells.good.all() else rows.filter(cells.good)
        yield Converted(batch.row_numbers[cells.good], rows, cells.bad_rows(), batch, cells.good, given)
    ranges.report()
    for remark, count in counts.items():
        (context.warn if remark.warning else context.note)(remark.text.replace("{rows}", plural(count, "row")))


def _converted(
    header: Header, batch: Batch, converters: list[Callable[[Cells], None]], guessed: set[int]
) -> Iterator[Cells]:
    """Convert a batch, in pieces if it has so many bad rows that their values would fill the memory."""
    cells = Cells(header, batch, guessed)
    for convert in converters:
        convert(cells)
    if cells.rejected * len(header.columns) <= _MAX_BAD_CELLS:
        yield cells
        return
    step = _MAX_BAD_CELLS // len(header.columns)
    for start in range(0, cells.length, step):
        rows = slice(start, start + step)
        piece = Batch(batch.row_numbers[rows], [array[rows] for array in batch.arrays], [] if start else batch.bad_rows)
        yield from _converted(header, piece, converters, guessed)
