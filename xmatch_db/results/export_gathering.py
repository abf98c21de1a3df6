"""Joining a run's table to its catalogues on our side, where that is quicker than in the server.

Where a run uses much of each catalogue, reading them whole and taking their rows costs a third of what SQL's join does.
"""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, islice

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
from psycopg import sql

from xmatch_db.core import shelf
from xmatch_db.core.columns import Column
from xmatch_db.core.threads import ahead
from xmatch_db.results.export_joins import JoinPlan
from xmatch_db.store import bulk, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.joined import Party
from xmatch_db.store.server import Connection, Server, scalar
from xmatch_db.store.session_threads import helpers

_MIN_HELPED_ROWS = 50_000  # fewer are read in about the time that it takes to open a session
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


def gathered(
    server: Server, connection: Connection, plan: JoinPlan, order: Sequence[str]
) -> Generator[pa.RecordBatch, None, None]:
    """The rows of `plan.table()`, sorted by the columns `order`. All is read from the server before this returns.

    Other sessions read large catalogues, while `connection` reads the run's table.
    """
    relation, own = plan.table(with_added=False)
    stored = {party: _stored_columns(plan, party) for party in plan.sources}
    large = [party for party in stored if plan.records[party].row_count >= _MIN_HELPED_ROWS]
    with helpers(server, connection, len(large)) as threads:
        reading = (
            {party: threads.submit(partial(_read_unless_locked, party, stored[party])) for party in large}
            if threads
            else {}
        )
        result = bulk.read_rows(connection, relation, own)
        keys = pa.table({name: result.column(name) for name in order})
        rows = pc.sort_indices(keys, [(name, "ascending") for name in order]).to_numpy().astype(np.int32)
        del keys
        result.compact()
        catalogs = {
            party: (reading[party].result() if party in reading else None)
            or bulk.read_table(connection, tables.catalog_table(party.catalog), columns)
            for party, columns in stored.items()
        }

    step = shelf.rows_at_once(sum(part.row_bytes for part in (result, *catalogs.values())))
    names = [column.name for column in own]
    with ThreadPoolExecutor(1) as thread:  # which deals out one table's rows while the next one's are looked up
        parts = [thread.submit(_begun, result.taken(rows, step))]
        for party, sources in catalogs.items():
            its_rows = sources.rows_with("source_id", result.column(party.id.name))[rows]
            parts.append(thread.submit(_begun, sources.taken(its_rows, step)))
            names += [f"{party.role}.{column.name}" for column in stored[party]]
    wanted = [*range(len(own)), *(names.index(f"{each.party.role}.{each.stored_name}") for each in plan.added)]
    each_step = zip(*(part.result() for part in parts), strict=True)
    arrays = ([column for batch in batches for column in batch.columns] for batches in each_step)
    return ahead(pa.record_batch({names[place]: each[place] for place in wanted}) for each in arrays)


def _begun(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The same batches, once the first is made. For a shelf that is in a file, that is half of the work."""
    return chain(list(islice(batches, 1)), batches)


def _stored_columns(plan: JoinPlan, party: Party) -> list[Column]:
    types = {each.stored_name: each.column.type for each in plan.added if each.party == party}
    return [Column(*each) for each in ({"source_id": party.id.type} | types).items()]


def _read_unless_locked(party: Party, columns: Sequence[Column], session: Connection) -> shelf.Shelf | None:
    """Read a catalogue in a helper's session, unless that would have to wait.

    Whoever it waited for might be waiting for the export's own session, in a deadlock that the server cannot see.
    """
    table = tables.catalog_table(party.catalog)
    try:
        with session.transaction():
            session.execute(sql.SQL("LOCK {} IN ACCESS SHARE MODE NOWAIT").format(table))
            sources = bulk.read_table(session, table, columns)
    except psycopg.errors.LockNotAvailable:
        return None
    sources.compact()
    return sources
