"""Adding a cone index to a catalogue."""

from dataclasses import replace

from xmatch_db.catalogs import attach
from xmatch_db.core.errors import UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store import attached_indexes, indexes, registry, tables
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction


def add_index(server: Server, name: str, kind: str, notes: Notes) -> CatalogRecord:
    """Give the catalogue `name` a cone index of this kind, in a transaction of its own, and return its record."""
    with transaction(server) as tx:
        tx.lock(write=[name], on_wait=notes.note)
        return with_index(tx, registry.get_catalog(tx, name), kind, notes)


def with_index(tx: Transaction, catalog: CatalogRecord, kind: str, notes: Notes) -> CatalogRecord:
    """Build a `kind` index unless the catalogue has one, and return its record. The caller holds the write lock."""
    index = indexes.prepare(tx.pg, kind)
    if catalog.kind == "attached":
        return attach.with_index(tx, catalog, index.kind, notes)
    held = attached_indexes.held(tx.pg, catalog.name)  # a restore may have left some out
    if index.kind in catalog.indexes and index.kind in held:
        notes.note(f"{catalog.name} already has a {index.kind} index.")
        return catalog
    if catalog.kind != "table":
        raise UsageError(f"{catalog.name} is {catalog.what}, which keeps the index that it was made with.")
    notes.progress("Indexing")
    table = tables.catalog_table(catalog.name)
    tx.pg.execute(index.create(table, tables.index_name(catalog.name, index.kind)))
    tables.analyze(tx.pg, table)
    catalog = replace(catalog, indexes=[*(each for each in catalog.indexes if each in held), index.kind])
    registry.update_catalog(tx, catalog)
    return catalog
