"""Telling a catalogue or run apart from a later one that has taken its name."""

from collections.abc import Hashable

from xmatch_db.core.records import RunRecord
from xmatch_db.store import registry, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Server, scalar
from xmatch_db.store.transaction import transaction


def of_run(run: RunRecord) -> Hashable:
    """What marks this run, from its start and through any resumption."""
    return run.run_id, run.started_at


def of_name(server: Server, name: str) -> Hashable:
    """What marks the run or catalogue that has this name now, or None if nothing has it.

    A catalogue is marked by its table, which outlives appends, edits and merges, but not a replacement.
    """
    with transaction(server) as tx:
        if runs := registry.runs(tx, name):
            return of_run(runs[0])
        return scalar(tx.pg, query("results", "oid"), tables.catalog_table(name).as_string())
