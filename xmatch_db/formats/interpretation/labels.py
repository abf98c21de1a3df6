"""Source types and fields."""

import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.formats.interpretation.cells import Cells, Step
from xmatch_db.formats.interpretation.context import Context, is_none
from xmatch_db.formats.interpretation.conventions import Kinds
from xmatch_db.formats.interpretation.values import to_mask, to_text


def plan_type(context: Context) -> Step | None:
    """The step that gives `source_type`, or None.

    `--type` or a column `source_type` is copied as written. A survey's classes become P (point) and X (extended).
    """
    header, option = context.header, context.options.type
    if is_none(option):
        return None
    place = header.find("source_type") if option is None else header.require("--type", option)
    if place is not None:
        return _as_written(context, "source_type", place)
    kinds = context.layout.kinds if context.layout else None
    place = header.find(kinds.column) if kinds else None
    if kinds is None or place is None:
        return None

    def convert(cells: Cells) -> None:
        cells.out["source_type"] = _point_or_extended(cells.arrays[place], kinds)

    return Step(("source_type",), convert, f"{header.names[place]}, as P (point) or X (extended)")


def plan_field(context: Context) -> Step | None:
    """The step that copies the column which `--field` names to `field`, or None without that option."""
    option = context.options.field
    if option is None or is_none(option):
        return None
    return _as_written(context, "field", context.header.require("--field", option))


def _as_written(context: Context, name: str, place: int) -> Step:
    def convert(cells: Cells) -> None:
        cells.out[name] = to_text(cells.arrays[place])
        cells.remark(to_mask(cells.out[name].is_null()), f"no {name.replace('_', ' ')} in {{rows}}: stored as NULL.")

    # Under another name the column is kept too, with its own type.
    consumes = {place: name} if context.header.keys[place] == name else {}
    return Step((name,), convert, context.header.names[place], consumes)


def _point_or_extended(array: pa.Array, kinds: Kinds) -> pa.Array:
    text = to_text(array)
    code = pc.utf8_lower(text)
    extended = code.is_valid() if kinds.extended is None else pc.is_in(code, pa.array(kinds.extended))
    return pc.if_else(pc.is_in(code, pa.array(kinds.point)), "P", pc.if_else(extended, "X", text))
