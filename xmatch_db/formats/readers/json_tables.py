"""Tables in JSON: a list of records, one record a line, lists of columns, or rows beside a list of their fields.

That covers what TAP services, MAST, SkyServer and pandas write, however deep in the document the table lies.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers.choice import Candidate, choose_table
from xmatch_db.formats.readers.files import File, check_unpacking
from xmatch_db.formats.readers.layout import names_positions
from xmatch_db.formats.readers.rows import cells_of_rows
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Source

_ROW_KEYS = ("data", "rows", "results")
_FIELD_KEYS = ("metadata", "fields", "columns", "info", "schema")
_SPACE = re.compile(r"(?:[\s\x1a]|//.*|```.*)*")  # with comments, and the fence of a Markdown block

Record = dict[str, Any]


class _Number(str):
    """A number as it is written, so that no id is rounded on the way."""


@dataclass(frozen=True)
class _Table:
    name: str  # the keys that lead to it, joined by dots
    columns: list[Column]
    rows: list[Record] | list[list[Any]]


def read_json(file: File) -> Source:
    """Read one table of a JSON document. An object within a record gives columns such as `coords.ra`."""
    try:
        document = _document(file)
        tables = [table for table in _tables(document, "") if table.columns]
    except RecursionError:
        raise file.damaged("its JSON is nested too deeply") from None
    if not tables:
        said = (
            [document.get(key) for key in ("error", "msg", "message", "detail")] if isinstance(document, dict) else []
        )
        cause = f": it says {message[:300]!r}" if (message := "".join(map(_text, said))) else ""
        raise InputError(
            f"{file.origin} is JSON with no table in it{cause}. Give a list with a record for each source."
        )
    candidates = [
        Candidate(at, table.name, [column.name for column in table.columns], bool(table.rows))
        for at, table in enumerate(tables)
    ]
    table = tables[choose_table(file, candidates)]
    names = [column.name for column in table.columns]
    # Records with unlike keys make a table that is mostly empty cells.
    check_unpacking(file, file.path.stat().st_size, 4 * len(names) * len(table.rows), "save it as CSV")
    _warn_of_pages(file, document, len(table.rows))

    def rows() -> Iterator[list[str]]:
        for row in table.rows:
            yield [_text(value) for value in (map(row.get, names) if isinstance(row, dict) else row)]

    return textual_source(file, [Field(column) for column in table.columns], cells_of_rows(rows, names), {})


def _document(file: File) -> Any:
    """The file's one JSON value, or a list of them if it has several."""
    text, values = file.path.read_text(encoding="utf-8"), []
    decoder = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=_Number, strict=False)
    at = 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise file.damaged(f"it is not valid JSON at line {error.lineno:,}, column {error.colno:,}") from None
        values.append(value)
    return values[0] if len(values) == 1 else values


def _tables(node: Any, name: str) -> Iterator[_Table]:
    """Yield the tables at or below a JSON value."""
    if isinstance(node, list):
        if _all(node, dict):
            table = _of_records(name, node)
            wrapped = [] if _has_positions(table) else [each for item in node for each in _tables(item, name)]
            holds_tables = any(map(_has_positions, wrapped)) or (wrapped and _with_fields(name, node[0]))
            yield from wrapped if holds_tables else [table]
        elif _all(node, list):
            has_header = all(type(cell) is str for cell in node[0])
            names = node[0] if has_header else [f"col{place + 1}" for place in range(len(node[0]))]
            yield _Table(name, [Column(_text(each)) for each in names], node[has_header:])
    elif isinstance(node, dict) and node:
        if own := _with_fields(name, node) or _of_columns(name, node):
            yield own
            return
        inner = [each for key, value in node.items() for each in _tables(value, f"{name}.{key}".removeprefix("."))]
        if not name and not any(map(_has_positions, inner)) and _has_positions(table := _of_records(name, [node])):
            inner = [table]  # the document is one source
        yield from inner


def _all(values: Any, kind: type) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _has_positions(table: _Table) -> bool:
    return names_positions(column.name for column in table.columns)


def _of_records(name: str, records: list[Record]) -> _Table:
    rows = [dict(_flattened(record, "")) for record in records]
    return _Table(name, [Column(key) for key in {key: None for row in rows for key in row}], rows)


def _flattened(record: Record, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield _text(prefix + key), value


def _with_fields(name: str, node: Record) -> _Table | None:
    """The table of an object that has its rows under one key, and its columns' names or descriptions under another."""
    parts = {key.lower(): value for key, value in node.items()}
    rows = next((parts[key] for key in _ROW_KEYS if isinstance(parts.get(key), list)), None)
    columns = next(filter(None, (_described_columns(parts.get(key)) for key in _FIELD_KEYS)), None)
    if rows is None or columns is None:
        return None
    if not _all(rows, dict):
        return _Table(name, columns, [row if isinstance(row, list) else [row] for row in rows])
    table = _of_records(name, rows)
    present, listed = {column.name for column in table.columns}, {column.name for column in columns}
    columns = [each for each in columns if each.name in present]
    return _Table(name, columns + [each for each in table.columns if each.name not in listed], table.rows)


def _described_columns(fields: Any) -> list[Column]:
    if isinstance(fields, dict):
        fields = fields.get("fields")
    columns = []
    for field in fields if isinstance(fields, list) else []:
        about = {key.lower(): value for key, value in field.items()} if isinstance(field, dict) else {"name": field}
        name = about.get("name", about.get("column_name", about.get("text")))
        if not isinstance(name, str | None):
            return []
        details = (about.get("unit", about.get("units")), about.get("description"), about.get("ucd"))
        columns.append(described(Column(_text(name)), *map(_text, details)))
    return columns if any(column.name for column in columns) else []


def _of_columns(name: str, node: Record) -> _Table | None:
    """The table of an object that has a list or an object for each column, or an object for each row."""
    values = list(node.values())
    if _all(values, dict):
        if names_positions(node) and not any(isinstance(cell, dict) for column in values for cell in column.values()):
            labels = {label: None for column in values for label in column}
            records = {label: {key: column.get(label) for key, column in node.items()} for label in labels}
        elif _has_positions(_of_records(name, values)) and not any(map(_holds_table, values)):
            records = node
        else:
            return None
        # The keys of the rows may be the sources' only names.
        if list(records) == [str(number) for number in range(len(records))]:
            return _of_records(name, list(records.values()))
        return _of_records(name, [{"index": label} | record for label, record in records.items()])
    lists = {key: value for key, value in node.items() if isinstance(value, list) and not _all(value, dict)}
    if not (names_positions(lists) or (len(lists) == len(node) > 1 and not name)):
        return None
    count = max(map(len, lists.values()))
    # A column that is too short leaves its rows short of a value, so that they are bad rows.
    rows = [[column[at] for column in lists.values() if at < len(column)] for at in range(count)]
    return _Table(name, [Column(_text(key)) for key in lists], rows)


def _holds_table(record: Record) -> bool:
    """Whether an object holds sources, rather than being one."""
    plain = [key for key, value in record.items() if not isinstance(value, list | dict)]
    own = {key: value for key, value in record.items() if key not in plain}
    return not names_positions(plain) and any(_has_positions(each) and each.rows[1:] for each in _tables(own, "inner"))


def _text(value: Any) -> str:
    """A value as the text of a cell. A list is written out, in brackets."""
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_text(key)}: {_text(each)}' for key, each in value.items())}}}"
    text = "" if value is None else str(value)
    return text if text.isascii() and "\0" not in text else text.replace("\0", "").encode(errors="replace").decode()


def _warn_of_pages(file: File, document: Any, row_count: int) -> None:
    paging = document.get("paging") if isinstance(document, dict) else None
    total = _text(paging.get("rowsFiltered")) if isinstance(paging, dict) else ""
    if re.fullmatch(r"[0-9]{1,18}", total) and int(total) > row_count:
        file.notes.warn(
            f"{file.origin} is one page of a result of {int(total):,} rows, so sources are missing. "
            "Repeat the query with a larger page size."
        )
