"""Removing a run or a catalogue: its tables, and its rows in the registry."""

from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.store import registry, results, tables
from xmatch_db.store.transaction import Transaction


def remove(tx: Transaction, found: CatalogRecord | RunRecord) -> None:
    """Drop what `found` describes. A run's unfinished attempts go with it. The caller holds the name's write lock."""
    if isinstance(found, RunRecord):
        results.drop(tx.pg, found.name, found.tables)
        results.discard(tx.pg, found.name)
        for run in registry.runs(tx, found.name):
            registry.remove_run(tx, run)
    else:
        tables.drop(tx.pg, tables.catalog_table(found.name), tables.catalog_table(f"{found.name}$given"))
        registry.remove_catalog(tx, found.name)
