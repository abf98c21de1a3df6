"""Reading and writing the registry of catalogues and runs.

`schema` declares its tables. The statements are plain SQL, since SQLAlchemy's import adds half to a small match.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from itertools import groupby
from typing import Any

import psycopg
from psycopg import sql
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import NotFoundError
from xmatch_db.core.notes import some_of
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.science.footprints import Footprint, Occupancy
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.selection import Census
from xmatch_db.store.server import scalar
from xmatch_db.store.tables import registry_schema, registry_table
from xmatch_db.store.transaction import Transaction

Row = dict[str, Any]


def _run(tx: Transaction, name: str, *parameters: Any) -> psycopg.RawCursor[Row]:
    statement = query("registry", name, registry=registry_schema(tx.pg))
    return psycopg.RawCursor(tx.pg, row_factory=dict_row).execute(statement, parameters, binary=True)


def _statement(tx: Transaction, name: str, table: str, columns: Iterable[str], **parts: Any) -> sql.Composed:
    names = list(columns)
    values = sql.SQL(", ".join(f"${place}" for place in range(1, len(names) + 1)))
    parts |= {"table": registry_table(tx.pg, table), "columns": identifiers(names), "values": values}
    return query("registry", name, **parts)


def _parameters(row: Row) -> list[Any]:
    return [Jsonb(value) if isinstance(value, dict) else value for value in row.values()]


def _insert(tx: Transaction, table: str, *rows: Row) -> None:
    for columns, alike in groupby(rows, list):
        psycopg.RawCursor(tx.pg).executemany(_statement(tx, "insert", table, columns), map(_parameters, alike))


def _update(tx: Transaction, table: str, key: str, key_value: str | int, row: Row) -> None:
    statement = _statement(tx, "update", table, row, key=sql.Identifier(key), key_value=key_value)
    psycopg.RawCursor(tx.pg).execute(statement, _parameters(row))


def as_json(values: dict[str, Any]) -> dict[str, Any]:
    """The values as the registry will give them back: tuples as lists, and numpy's numbers as plain ones."""
    return json.loads(json.dumps(values, default=lambda value: value.tolist()))


def may_write(tx: Transaction) -> bool:
    """Whether this session may record runs: it has the right, and is not read-only."""
    return scalar(tx.pg, query("server", "may_write"))


def catalogs(tx: Transaction, name: str | None = None) -> list[CatalogRecord]:
    """The records of all catalogues, master lists included, in order of name. With `name`, at most that one."""
    return [CatalogRecord(**{**row, "columns": _columns(row)}) for row in _run(tx, "catalogs", name)]


def runs(tx: Transaction, name: str | None = None) -> list[RunRecord]:
    """The records of all runs, or of the runs called `name`. Within a name: the published run, then newest first."""
    return [
        RunRecord(**{**row, "tables": {table["name"]: _columns(table) for table in row["tables"]}})
        for row in _run(tx, "runs", name)
    ]


def _columns(owner: Row) -> list[Column]:
    return [Column(**column) for column in owner["columns"]]


def find(tx: Transaction, name: str) -> CatalogRecord | RunRecord | None:
    """The record of the catalogue or run called `name`, or None. A published run is preferred to other attempts."""
    found: list[CatalogRecord | RunRecord] = [*catalogs(tx, name), *runs(tx, name)]
    return found[0] if found else None


def _not_found(kind: str, name: str, known: Sequence[CatalogRecord | RunRecord]) -> NotFoundError:
    names = some_of(sorted({each.name for each in known}))
    remedy = f"Choose from: {names}." if known else "There is none yet: see `xmatch-db ingest` and `xmatch-db match`."
    return NotFoundError(f"There is no {kind} named {name}. {remedy}")


def get(tx: Transaction, name: str) -> CatalogRecord | RunRecord:
    """Like `find`, but an unknown name raises NotFoundError, which lists the known ones."""
    if found := find(tx, name):
        return found
    raise _not_found("catalogue or run", name, [*catalogs(tx), *runs(tx)])


def get_catalog(tx: Transaction, name: str) -> CatalogRecord:
    """The record of the catalogue called `name`. Raises NotFoundError if there is none."""
    if found := catalogs(tx, name):
        return found[0]
    raise _not_found("catalogue", name, catalogs(tx))


def get_done_run(tx: Transaction, name: str) -> RunRecord:
    """The record of the published run called `name`. Raises NotFoundError if no such run has finished."""
    found = runs(tx, name)
    if not found:
        raise _not_found("run", name, runs(tx))
    if found[0].status != "done":
        raise NotFoundError(f"Run {name} has no results: its status is {found[0].status}. See `xmatch-db show {name}`.")
    return found[0]


def _row(record: CatalogRecord | RunRecord) -> Row:
    """A record's values. Without a maker it leaves that column alone: to its default, or missing before schema 0004."""
    return {name: value for name, value in asdict(record).items() if name != "made_by" or value is not None}


def _catalog_row(catalog: CatalogRecord) -> Row:
    row = _row(catalog)
    return row | {"columns": Jsonb(row["columns"])}


def _footprint_row(footprint: Footprint, occupancy: Occupancy | None) -> Row:
    order, counts = (occupancy.order, occupancy.to_bytes()) if occupancy else (None, None)
    return {"ranges": footprint.to_bytes(), "occupancy_order": order, "occupancy": counts}


def add_catalog(
    tx: Transaction, catalog: CatalogRecord, footprint: Footprint, occupancy: Occupancy | None = None
) -> None:
    """Register a new catalogue, with its footprint and any counts of its sources by HEALPix cell."""
    _insert(tx, "catalogs", _catalog_row(catalog))
    _insert(tx, "footprints", {"catalog": catalog.name, **_footprint_row(footprint, occupancy)})


def update_catalog(
    tx: Transaction, catalog: CatalogRecord, footprint: Footprint | None = None, occupancy: Occupancy | None = None
) -> None:
    """Overwrite a catalogue's record and, if `footprint` is given, both its footprint and its occupancy."""
    _update(tx, "catalogs", "name", catalog.name, _catalog_row(catalog))
    if footprint:
        _update(tx, "footprints", "catalog", catalog.name, _footprint_row(footprint, occupancy))


def set_indexes(tx: Transaction, name: str, kinds: list[str]) -> None:
    """Record a catalogue's cone indexes, and leave the rest of its record to whoever may be writing that."""
    _update(tx, "catalogs", "name", name, {"indexes": kinds})


def remove_catalog(tx: Transaction, name: str) -> None:
    """Delete a catalogue's record, footprint and rejects. Its table stays."""
    _run(tx, "remove_catalog", name)


def footprint(tx: Transaction, name: str) -> Footprint:
    """The sky that a registered catalogue covers: its MOC, or else the estimate from its positions."""
    (row,) = _run(tx, "footprint", name)
    return Footprint.from_bytes(row["ranges"])


def keep_census(tx: Transaction, name: str, found: Census) -> None:
    """Store a catalogue's census for later matches. Only for a table whose trigger clears it at any edit."""
    _update(tx, "footprints", "catalog", name, {"census": found._asdict()})


def occupancy(tx: Transaction, name: str) -> Occupancy | None:
    """A catalogue's counts of sources by HEALPix cell, or None if none are kept, as after an edit in SQL."""
    (row,) = _run(tx, "occupancy", name)
    return None if row["occupancy"] is None else Occupancy.from_bytes(row["occupancy_order"], row["occupancy"])


def add_rejects(tx: Transaction, rejects: list[Row]) -> None:
    """Record rows that a load left out. Each dict has the columns of xmatch.rejects."""
    _insert(tx, "rejects", *rejects)


def _run_row(run: RunRecord) -> Row:
    row = _row(run)
    del row["run_id"]
    return row | {"tables": Jsonb([{"name": name, "columns": columns} for name, columns in row["tables"].items()])}


def add_run(tx: Transaction, run: RunRecord) -> RunRecord:
    """Register a run, and return its record with the run_id and the maker that the database gave it."""
    row = _run_row(run)
    statement = _statement(tx, "insert", "runs", row) + sql.SQL(" RETURNING *")
    (added,) = psycopg.RawCursor(tx.pg, row_factory=dict_row).execute(statement, _parameters(row), binary=True)
    return replace(run, run_id=added["run_id"], made_by=added.get("made_by"))


def update_run(tx: Transaction, run: RunRecord) -> None:
    """Overwrite the record that has this run's run_id."""
    _update(tx, "runs", "run_id", run.run_id, _run_row(run))


def fail_run(tx: Transaction, run: RunRecord, error: str) -> None:
    """Record that a run failed with this message, unless it has already ended."""
    _run(tx, "fail_run", run.run_id, error)


def remove_run(tx: Transaction, run: RunRecord) -> None:
    """Delete one run's record, with its fields and saved tiles. Its result tables stay."""
    _run(tx, "remove_run", run.run_id)


def add_run_fields(tx: Transaction, run: RunRecord, fields: list[Row]) -> None:
    """Record a Bayesian run's prior and threshold for each field and pair set, as rows of xmatch.run_fields."""
    _insert(tx, "run_fields", *({"run_id": run.run_id, "run": run.name, **field} for field in fields))


def run_fields(tx: Transaction, run: RunRecord, field: str | None = None) -> list[Row]:
    """A run's rows of xmatch.run_fields, for all fields or for one, in order of field and pair set."""
    rows = _run(tx, "run_fields", run.run_id, field)
    return [{name: value for name, value in row.items() if name not in ("run_id", "run")} for row in rows]
