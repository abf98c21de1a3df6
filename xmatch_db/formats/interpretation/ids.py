"""Source identifiers, which must come through exactly."""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core.columns import INTEGER_TYPES, ColumnType
from xmatch_db.formats.interpretation.cells import Cells, Step
from xmatch_db.formats.interpretation.context import Context, is_none
from xmatch_db.formats.interpretation.values import to_mask, to_numbers, to_text
from xmatch_db.science.arrays import Floats, Mask

_NAMES_BY_RANK = (
    r"id",
    r"(src|source|obj|object|star|target)_?id",
    r"(.*_)(source|object|obj)_?id",
    r"name",
    r"designation|iauname|(src|source|obj|object)_?name|main_id",
)
_LIKE_AN_ID = r"(.*_)?(id|name|identifier|designation|number|uuid)(_.*)?|.+(id|name)"
NO_ID = "has no id"
_OTHER_ID = "Name another column with --id, or number the rows with --id none."
_ROUNDED = "has {value}, an id that was stored as a floating-point number and has lost digits"
_FLOAT_NOTATION = r"^\d[.,]\d+[eE]\+?(1[5-9]|2\d)$"  # a rounded id such as 1.2345E+18, in a column of text
_MAX_ID_BYTES = 1000  # well within what a B-tree entry holds


class Ids(NamedTuple):
    """The plan for `source_id`: its step, its type, and the place of its column, or None if rows are numbered."""

    step: Step
    type: ColumnType
    place: int | None


def plan_ids(context: Context) -> Ids:
    """Choose the id column, by `--id` or else by the survey, UCD or name. Without one, the rows are numbered."""
    place = _id_column(context)
    if place is None:
        step = Step(
            ("source_id",), lambda cells: cells.out.update(source_id=pa.array(cells.batch.row_numbers)), "row numbers"
        )
        return Ids(step, "bigint", None)
    id_type = _id_type(context, place)

    def convert(cells: Cells) -> None:
        ids = (_integer_ids if id_type == "bigint" else _text_ids)(cells, place)
        cells.reject(to_mask(ids.is_null()), place, NO_ID, _OTHER_ID)
        cells.out["source_id"] = ids

    summary = f"{context.header.names[place]}, as {'integers' if id_type == 'bigint' else 'text'}"
    return Ids(Step(("source_id",), convert, summary, {place: "source_id"}), id_type, place)


def _id_column(context: Context) -> int | None:
    header, option = context.header, context.options.id
    if option is not None:
        return None if is_none(option) else header.require("--id", option)
    passed = [place for place, name in enumerate(header.names) if name.lower() in context.precedent.passed_ids]
    for candidates in _candidates(context, takes_spare=bool(passed) or context.options.preset is not None):
        places = [place for place in candidates if place not in passed]
        if len({header.keys[place] for place in places}) > 1:
            context.warn(
                f"the id could be {header.listed(places)}, so the rows are numbered instead. Choose with --id."
            )
            return None
        if places:
            return places[0]
    likely = _likely_id(context, passed)
    advice = "--id names one" if likely is None else f"--id {header.names[likely]} would take that column"
    context.note(f"no column is known to be the id, so the rows are numbered. {advice}.")
    return None


def _candidates(context: Context, *, takes_spare: bool) -> Iterator[list[int]]:
    """The places of the columns that could be the id, in groups of equal rank, best first."""
    header, layout = context.header, context.layout
    own = spare = ""
    if layout and context.position.ra != header.find("ra_deg"):
        is_its_file = layout.position_in(header) == context.position.pair
        is_its_file &= bool(header.units[context.position.ra]) or not layout.id_needs_units
        own, spare = layout.id if is_its_file or not context.preset_is_later else "", layout.spare_id
    for name in filter(None, f"{own}|source_id|{spare if takes_spare else ''}".split("|")):
        yield header.find_all(name)
    false_ids = header.matching(context.preset.false_ids) if context.preset else []
    for places in (header.with_ucd(r"meta\.id;meta\.main|id_main"), *map(header.matching, _NAMES_BY_RANK)):
        yield [place for place in places if place not in false_ids]


def _likely_id(context: Context, passed: list[int]) -> int | None:
    """A column to suggest as the id: the first with a name like one, whose first values are all there and distinct."""
    header = context.header
    spare = header.find(context.layout.spare_id) if context.layout else None
    for place in ([] if spare is None else [spare]) + header.matching(_LIKE_AN_ID):
        values = to_text(header.sample[place])
        if place not in passed and pc.count_distinct(values).as_py() == len(values):
            return place
    return None


def _id_type(context: Context, place: int) -> ColumnType:
    header = context.header
    column_type = header.columns[place].type
    if column_type in INTEGER_TYPES:
        return "bigint"
    if column_type in ("text", "boolean"):
        return "text"
    # A table library turns whole numbers into floats when some are missing. Only the values tell what is left of them.
    whole = True
    for batch in header.source.read([place]):
        ids = batch.arrays[place]
        values = to_numbers(ids, decimal_comma=header.source.decimal_comma).values
        if (rounded := _rounded(ids, values)).any():
            row = int(rounded.argmax())
            reason = _ROUNDED.replace("{value}", to_text(ids)[row].as_py())
            raise context.error(
                f"row {batch.row_numbers[row]}, column {header.names[place]} {reason}. "
                f"Save the ids as integers or text. {_OTHER_ID}"
            )
        if pa.types.is_floating(ids.type):
            whole &= not (values % 1 > 0).any()
        else:
            whole &= not pc.match_substring_regex(ids, r"^(0|-?[1-9]\d*)([.,]0*)?$").false_count
    return "bigint" if whole else "text"


def _rounded(ids: pa.Array, values: Floats) -> Mask:
    rounded = abs(values) >= (2**24 if ids.type == pa.float32() else 2**53)
    if not pa.types.is_floating(ids.type):
        # A spreadsheet writes 123456789012 as 1.23457E+11.
        decimals, power = pc.extract_regex(ids, r"^\d[.,](?P<decimals>\d*)[eE]\+?(?P<power>\d{1,3})$").flatten()
        rounded |= to_mask(pc.less(pc.utf8_length(decimals), power.cast(pa.int32())))
    return rounded


def _integer_ids(cells: Cells, place: int) -> pa.Array:
    ids = cells.arrays[place]
    if not pa.types.is_integer(ids.type):
        ids = pa.array(cells.parsed(place).values, from_pandas=True)
    ids = ids.cast(pa.int64())
    # A spreadsheet keeps 15 digits of a number, and writes zeros for the rest.
    values = ids.fill_null(0).to_numpy()
    is_long = values >= 10**17
    if is_long.sum() >= 3 and not (values[is_long] % 1000).any():
        text = f"each id of 18 or 19 digits in {cells.header.names[place]} ends in 000: a spreadsheet may have cut them"
        cells.remark(is_long, f"{text} to 15 digits. Load the original download.", warning=True)
    return ids


def _text_ids(cells: Cells, place: int) -> pa.Array:
    ids = to_text(cells.arrays[place])
    cells.reject(to_mask(pc.match_substring_regex(ids, _FLOAT_NOTATION)), place, _ROUNDED, _OTHER_ID)
    if spelling := cells.header.source.spelling:
        ids = pc.if_else(ids.is_null(), ids, spelling[place].take(cells.batch.row_numbers - 1).combine_chunks())
    too_long = to_mask(pc.greater(pc.binary_length(ids), _MAX_ID_BYTES))
    cells.reject(too_long, place, f"has an id of more than {_MAX_ID_BYTES:,} bytes", _OTHER_ID)
    return ids
