"""The answer to a user's query, as text or as an astropy Table."""

import csv
import io
import json
import math
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from xmatch_db.core.columns import ARROW_TYPES, DOUBLE, Column, ColumnType
from xmatch_db.core.summaries import aligned
from xmatch_db.formats import writers
from xmatch_db.formats.writers.spreadsheet import as_text
from xmatch_db.results.queries import Answer

_TYPES: dict[str, ColumnType] = {
    "bool": "boolean",
    "int2": "smallint",
    "int4": "integer",
    "int8": "bigint",
    "float4": "real",
    "float8": DOUBLE,
}


def as_lines(answer: Answer, format: str) -> Iterator[str]:
    """The answer as lines of an aligned table, of JSON or of CSV."""
    if format == "table":
        rows = list(answer.rows)
        yield from aligned(answer.names, [[each if _is_number(each) else _text(each) for each in row] for row in rows])
        yield f"({len(rows):,} row{'' if len(rows) == 1 else 's'})"
    elif format == "json":
        names, opening = _distinct(answer.names), "["
        for row in answer.rows:
            yield opening + json.dumps(dict(zip(names, map(_finite, row), strict=True)), default=_for_json)
            opening = ","
        yield "[]" if opening == "[" else "]"
    else:
        line = io.StringIO()
        writer = csv.writer(line)
        first = list(islice(answer.rows, 1))  # so that an early error follows no header
        for values in chain([tuple(answer.names)], first, answer.rows):
            line.truncate(line.seek(0))
            writer.writerow(each if _is_number(each) else as_text(_text(each)) for each in values)
            yield line.getvalue().removesuffix("\r\n")


def as_table(answer: Answer) -> Any:
    """The answer as an astropy Table. A type that no column can hold becomes text."""
    import pyarrow as pa

    by_column = list(zip(*answer.rows, strict=True)) or [() for _ in answer.names]
    columns, arrays = [], []
    for name, type_name, unit, values in zip(
        _distinct(answer.names), answer.types, answer.units, by_column, strict=True
    ):
        kind, convert = _TYPES.get(type_name, "text"), _text if type_name not in _TYPES else lambda value: value
        if type_name.startswith("numeric") and not type_name.endswith("[]"):
            # The sum of integers is numeric, and must not be rounded through a float.
            whole = all(each is None or (each.as_tuple().exponent == 0 and abs(each) < 2**63) for each in values)
            kind, convert = ("bigint", int) if whole else (DOUBLE, float)
        columns.append(Column(name, kind, unit))
        arrays.append(pa.array([None if each is None else convert(each) for each in values], ARROW_TYPES[kind]))
    return writers.to_astropy(columns, [pa.record_batch(arrays, names=[each.name for each in columns])], {})


def _distinct(names: list[str]) -> list[str]:
    found: list[str] = []
    for name in names:
        candidates = chain([name], (f"{name}_{number}" for number in range(2, len(names) + 2)))
        found.append(next(each for each in candidates if each not in found))
    return found


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float | Decimal) and not math.isfinite(value) else value


def _for_json(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return _text(value)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | dict | list):
        return json.dumps(value, default=_for_json, ensure_ascii=False)
    if isinstance(value, bytes):
        return "\\x" + value.hex()
    return value.isoformat() if isinstance(value, date | time) else str(value)
