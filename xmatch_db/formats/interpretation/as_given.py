"""A file's columns as it gives them, so that a catalogue can give them back."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import pyarrow as pa

from xmatch_db.core.columns import DOUBLE, Column, GivenColumn
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.values import to_numbers, without_nul


def given_columns(
    context: Context, stored_in: Mapping[int, str], stored: Collection[Column], as_written: Collection[int]
) -> list[GivenColumn]:
    """Each of the file's columns, with the stored column that may hold its values.

    `stored_in` names that column for each place. `as_written` lists the places that a text format gives as strings.
    """
    header, position = context.header, context.position
    types = {column.name: column.type for column in stored} | dict.fromkeys(GivenColumn.AXES, DOUBLE)
    result = []
    for place, column in enumerate(header.columns):
        column = replace(column, name=header.names[place])
        needs_text = place in as_written and not (place == position.dec and position.sign is not None)
        if needs_text and column.type != "text" and pa.types.is_string(header.sample[place].type):
            column = column.typed("text")  # as a number, an id could lose digits, and -00 its sign
        name = stored_in[place]
        is_exact = name and (types[name] in (column.type, "bigint") or (types[name], column.type) == (DOUBLE, "real"))
        result.append(GivenColumn(column, name if is_exact else ""))
    return result


def given_values(array: pa.Array, column: Column) -> pa.Array:
    """A batch's values of a given column, in that column's type."""
    if not pa.types.is_string(array.type):
        return array
    if column.type == "text":
        return without_nul(array)
    return pa.array(to_numbers(array).values, from_pandas=True).cast(column.arrow_type, safe=False)
