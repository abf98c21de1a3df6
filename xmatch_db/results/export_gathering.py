"""Joining a run's table to its catalogues on our side, where that is quicker than in the server.

Where a run uses much of each catalogue, reading them whole and taking their rows costs a third of what SQL's join does.
"""

from collections.abc import Generator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.core import shelf
from xmatch_db.core.columns import Column
from xmatch_db.core.threads import ahead
from xmatch_db.results.export_joins import JoinPlan
from xmatch_db.store import bulk, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, scalar

_MAX_ROWS_PER_CANDIDATE = 10  # in a larger catalogue, the server finds the few rows sooner


def is_worthwhile(connection: Connection, plan: JoinPlan) -> bool:
    """Whether `gathered` suits a join: its catalogues are loaded ones, much used, and not too large for our disk."""
    records = [plan.records[party] for party in plan.sources]
    if not records or any(record.kind != "table" for record in records) or len(plan.added) >= bulk.MAX_COLUMNS:
        return False
    candidates, largest = plan.run.counts.get("candidates", 0), max(record.row_count for record in records)
    sizes = (
        scalar(connection, query("export", "stored_bytes"), tables.catalog_table(r.name).as_string()) for r in records
    )
    return (
        largest <= _MAX_ROWS_PER_CANDIDATE * candidates
        and max(candidates, largest) <= shelf.MAX_SORTED_ROWS
        and sum(sizes) <= shelf.room_bytes()
    )


def gathered(connection: Connection, plan: JoinPlan, order: Sequence[str]) -> Generator[pa.RecordBatch, None, None]:
    """The rows of `plan.table()`, sorted by the columns `order`. All is read from the server before this returns."""
    relation, own = plan.table(with_added=False)
    result = bulk.read_rows(connection, relation, own)
    keys = pa.table({name: result.column(name) for name in order})
    rows = pc.sort_indices(keys, [(name, "ascending") for name in order]).to_numpy().astype(np.int32)
    del keys
    parts, names = [(result, rows)], [column.name for column in own]
    for party in plan.sources:
        added = [each for each in plan.added if each.party == party]
        stored = {"source_id": party.id.type} | {each.stored_name: each.column.type for each in added}
        sources = bulk.read_table(connection, tables.catalog_table(party.catalog), [Column(*c) for c in stored.items()])
        parts.append((sources, sources.rows_with("source_id", result.column(party.id.name))[rows]))
        names += [f"{party.role}.{name}" for name in stored]

    wanted = [*range(len(own)), *(names.index(f"{each.party.role}.{each.stored_name}") for each in plan.added)]
    step = shelf.rows_at_once(sum(part.row_bytes for part, _ in parts))
    each_step = zip(*(part.taken(its_rows, step) for part, its_rows in parts), strict=True)
    arrays = ([column for batch in batches for column in batch.columns] for batches in each_step)
    return ahead(pa.record_batch({names[place]: each[place] for place in wanted}) for each in arrays)
