"""A run's candidates, and the rows of its stored catalogues, on shelves."""

from collections.abc import Sequence
from itertools import chain

import pyarrow as pa
from psycopg import sql

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.records import RunRecord
from xmatch_db.core.shelf import Shelf
from xmatch_db.store import bulk, tables
from xmatch_db.store.batches import streamed
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.originals import Originals
from xmatch_db.store.pairs import Candidates
from xmatch_db.store.server import Connection


def candidates(found: Candidates, run: RunRecord, table: str, more: Sequence[Column]) -> Shelf:
    """Every candidate: its ids, `separation_arcsec`, `measure` and `chosen`, and `more` columns of its `table`."""
    ids = run.tables[table][: len(found.id_names)]
    columns = [Column(name, column.type) for name, column in zip(found.id_names, ids, strict=True)]
    columns += [Column("separation_arcsec", DOUBLE), Column("measure", DOUBLE), Column("chosen", "boolean"), *more]
    relation = found.relation
    if more:
        relation = query(
            "crossmatch",
            "with_own_columns",
            candidates=relation,
            columns=sql.SQL(", ").join(sql.Identifier("own", column.name) for column in more),
            table=tables.result_table(run.name, table),
            left_id=sql.Identifier(ids[0].name),
            right_id=sql.Identifier(ids[1].name),
        )
    return bulk.read_rows(found.connection, relation, columns)


def of_each_left(connection: Connection, run: RunRecord, table: str, columns: Sequence[Column]) -> Shelf:
    """`left_id`, and some columns of the run's `table` that have one value for each left source."""
    left_id = run.tables[table][0]
    parts = {"left_id": sql.Identifier(left_id.name), "columns": identifiers(column.name for column in columns)}
    relation = query("crossmatch", "of_each_left", table=tables.result_table(run.name, table), **parts)
    return bulk.read_rows(connection, relation, [Column("left_id", left_id.type), *columns])


def given_rows(found: Candidates, place: int, given: Originals, source_id: Column, *, only_paired: bool) -> Shelf:
    """The rows of a run's stored catalogue in id order: `source_id`, then the given columns under their aliases."""
    relation = given.relation
    if only_paired:
        same = given.ids.same("given", sql.Identifier("candidate", found.id_names[place]))
        relation = query("crossmatch", "rows_in_pairs", rows=relation, candidates=found.relation, same_source=same)
    columns = [source_id, *given.aliased]
    nothing = pa.RecordBatch.from_pylist([], pa.schema([(column.name, column.arrow_type) for column in columns]))
    with streamed(found.connection, relation, columns, ["source_id"]) as batches:
        return Shelf(chain([nothing], batches))
