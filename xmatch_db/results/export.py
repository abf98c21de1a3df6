"""A stored table, as a file or as an astropy Table."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import NotFoundError, UsageError
from xmatch_db.core.methods import METHODS
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.formats import writers
from xmatch_db.matching.best import BEST, best_matches
from xmatch_db.results import describe, export_gathering
from xmatch_db.results.export_joins import Joins, planned_join
from xmatch_db.store import originals, registry, tables
from xmatch_db.store.batches import read_batches, streamed
from xmatch_db.store.bundled import query
from xmatch_db.store.originals import Originals
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction

_ORIGINAL = "original"


@dataclass(frozen=True)
class _Opened:
    name: str
    columns: list[Column]
    batches: Iterator[pa.RecordBatch]
    metadata: dict[str, Any]


def export(
    server: Server, name: str, path: str | os.PathLike[str], table: str | None, joins: Joins, notes: Notes
) -> int:
    """Write a catalogue, or a table of a run, to a file. Returns the number of rows."""
    path = os.fspath(path)
    writers.check_output(path)
    with _opened(server, name, table, joins, notes, meanwhile=partial(writers.getting_ready, path)) as found:
        notes.progress(f"Writing {path}")
        return writers.write_table(path, found.columns, found.batches, name=found.name, metadata=found.metadata)


def read_table(server: Server, name: str, table: str | None, joins: Joins, notes: Notes) -> Any:
    """A catalogue, or a table of a run, as an astropy Table."""
    with _opened(server, name, table, joins, notes) as found:
        return writers.to_astropy(found.columns, found.batches, found.metadata)


def original_batches(
    tx: Transaction, given: Originals, source_ids: Sequence[str | int] | None = None
) -> Generator[pa.RecordBatch, None, None]:
    """A catalogue's columns as they were given, in id order: for all its sources, or for those with these ids."""
    relation = given.relation
    if source_ids is not None:
        has_id = given.ids.among("given", sql.Literal(list(source_ids)))
        relation = query("export", "some_sources", rows=relation, has_id=has_id)
    with closing(read_batches(tx.pg, relation, given.aliased, ["source_id"])) as batches:
        for batch in batches:
            yield batch.rename_columns([column.name for column in given.columns])


@contextmanager
def _opened(
    server: Server,
    name: str,
    table: str | None,
    joins: Joins,
    notes: Notes,
    meanwhile: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> Iterator[_Opened]:
    with transaction(server) as tx:
        tx.lock(read=[name], on_wait=notes.note)
        found = registry.get(tx, name)
        choices, metadata = stored_tables(tx, found, notes)
        known = [*choices, _ORIGINAL] if isinstance(found, CatalogRecord) else list(choices)
        table = table_named(name, table, known)
        if isinstance(found, CatalogRecord):
            if joins:
                raise UsageError(f"--with-columns and --join go with a run, and {name} is not one.")
            if table == _ORIGINAL:
                given = originals.of(found, notes)
                with closing(original_batches(tx, given)) as batches:
                    yield _Opened(name, given.columns, batches, metadata)
                return
        relation, columns = choices[table]
        order = [column.name for column in columns if column.ucd.startswith("meta.id")] or [columns[0].name]
        if joins:
            plan = planned_join(tx, registry.get_done_run(tx, name), table, relation, columns, joins, notes)
            relation, columns = plan.table()
            order = [each for each in order if any(column.name == each for column in columns)]
            metadata |= {"join": joins.join} if joins.join else {}
            if export_gathering.is_worthwhile(tx.pg, plan):
                notes.progress("Joining")
                with meanwhile():
                    batches = export_gathering.gathered(server, tx.pg, plan, order)
                with closing(batches):
                    yield _Opened(f"{name}_{table}", columns, batches, metadata)
                return
        with streamed(tx.pg, relation, columns, order) as rows:
            yield _Opened(f"{name}_{table}", columns, rows, metadata)


def table_named(name: str, table: str | None, known: Sequence[str]) -> str:
    """Which of the `known` tables of `name` the user means. With no `table`, that is the first."""
    if table not in known:  # it may be spelt as in SQL
        table = known[0] if table is None else table.removeprefix("results.").removeprefix(f"{name}_")
    if table is None or table not in known:
        raise NotFoundError(f"{name} has no table {table}. Choose from: {', '.join(known)}.")
    return table


def stored_tables(
    tx: Transaction, found: CatalogRecord | RunRecord, notes: Notes
) -> tuple[dict[str, tuple[sql.Composable, list[Column]]], dict[str, Any]]:
    """The tables that go by this name, the main one first, and what an export records of them."""
    name = found.name
    choices: dict[str, tuple[sql.Composable, list[Column]]]
    if isinstance(found, CatalogRecord):
        choices = {"sources": (tables.catalog_table(name), found.columns)}
        if found.kind == "master_list":
            from xmatch_db.masters import list_tables

            choices |= list_tables(tx, found)
        return choices, {"catalog": name}
    run = registry.get_done_run(tx, name)
    if changed := describe.changed_catalogs(tx, run):
        notes.warn(describe.out_of_date(run, changed))
    choices = {table: (tables.result_table(name, table), columns) for table, columns in run.tables.items()}
    if BEST not in choices and run.method in METHODS:  # as on a server that awaits `db upgrade`
        choices[BEST] = best_matches(tx, run)
    return choices, {"run": name} | describe.file_header(run)
