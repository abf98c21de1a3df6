"""Registering an attached table, and its cone indexes."""

from dataclasses import asdict, replace
from datetime import UTC, datetime

from xmatch_db.catalogs.attach.measuring import measure
from xmatch_db.catalogs.attach.refreshing import marks_before_measuring, no_index, report, with_held_indexes
from xmatch_db.catalogs.attach.trust import Trust
from xmatch_db.core.errors import NameTakenError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.store import (
    attached,
    attached_indexes,
    indexes,
    measures,
    migrate,
    originals,
    registry,
    revisions,
    snapshots,
    table_samples,
    tables,
)
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction


def attach(
    server: Server,
    table_name: str,
    name: str,
    how: LoadOptions,
    index: str | None,
    columns: ColumnOptions,
    notes: Notes,
    trust: Trust | None = None,
) -> CatalogRecord:
    """Make the table `table_name` the catalogue `name`, through a view, and return its record. All or nothing.

    The table is only read, unless `index` asks for a kind of index that it lacks. On `trust` it is only sampled.
    """
    # Imported late, since a match and an export use this module too, and need no file readers.
    from xmatch_db.catalogs.attach.view import create_view
    from xmatch_db.catalogs.coverage import choose_coverage
    from xmatch_db.formats.moc import read_moc

    moc = None if how.moc is None else read_moc(how.moc)
    with transaction(server) as tx:
        tx.lock(write=[name], on_wait=notes.note)
        table = attached.find_table(tx.pg, table_name)
        if table.schema == "catalogs":
            raise UsageError(f"{table.name} is in xmatch-db's own schema of catalogues, so it cannot be attached.")
        is_taken = _is_taken(tx, name, may_replace=how.replace)
        if trust:
            migrate.require(tx.pg, measures.SINCE, "--trust")
            table = replace(table, sample=table_samples.draw(tx.pg, table.identifier))
        working_name = f"{name}$new" if is_taken else name  # readers go on with the old view meanwhile
        view = create_view(tx.pg, working_name, table, columns, notes, skip_bad_rows=how.skip_bad_rows)
        options = columns.given() | dict(zip(("ra", "dec"), view.position, strict=True)) | {"reading": view.reading}
        options |= ({"skip_bad_rows": True} if how.skip_bad_rows else {}) | ({"trust": asdict(trust)} if trust else {})
        record = CatalogRecord(
            name=working_name,
            kind="attached",
            row_count=0,
            area_deg2=0.0,
            area_origin="estimated",
            indexes=attached_indexes.held(tx.pg, working_name),
            origin=[table.name],
            column_mapping=view.mapping,
            options=registry.as_json(options),
            columns=view.columns,
            named_by_user=True,
            fingerprint=None,
            revision="",
            loaded_at=datetime.now(UTC),
        )
        marks = marks_before_measuring(tx, working_name)
        found = measure(tx.pg, record, table.sample, notes)
        area_origin, area_deg2, footprint = choose_coverage(
            tx, how.area, moc, None, found.occupancy, notes, found.footprint
        )
        row_count = found.measures.census.rows
        record = replace(
            record,
            name=name,
            row_count=row_count,
            area_deg2=area_deg2,
            area_origin=area_origin,
            revision=revisions.doubted(found.revision) if found.measures.is_assumed else found.revision,
        )
        report(record, found.measures, notes)
        if marks.unwatched and found.measures.excerpt:
            outcome = "Changes go unnoticed until `refresh`" if trust else "So every match reads it all, unless --trust"
            notes.note(f"{table.name} cannot be watched for changes: {marks.unwatched}. {outcome} is given.")
        if not row_count:
            notes.warn(f"{name} is empty: {table.name} has no row to use.")
        record = replace(record, warnings=list(notes.warnings))
        if index is not None and not (index == "auto" and record.indexes):
            kind = indexes.prepare(tx.pg, index).kind
            record = replace(record, indexes=_indexes_with(tx, record, working_name, kind, notes))
        if is_taken:
            tables.drop(tx.pg, tables.catalog_table(name), originals.side_table(name))
            registry.remove_catalog(tx, name)
            tables.rename(tx.pg, tables.catalog_table(working_name), name)
            if originals.side_columns(record.given_columns):
                tables.rename(tx.pg, originals.side_table(working_name), f"{name}$given")
        registry.add_catalog(tx, record, footprint, found.occupancy)
        measures.keep(tx.pg, name, found.measures, marks)
        if not record.indexes:
            notes.warn(no_index(record))
        return record


def _is_taken(tx: Transaction, name: str, *, may_replace: bool) -> bool:
    """Whether a catalogue has this name. Raises NameTakenError if what has it cannot be replaced."""
    tables.refuse_if_foreign(tx.pg, tables.catalog_table(name))
    old = registry.find(tx, name)
    if old is None:
        return False
    if isinstance(old, RunRecord) or old.kind == "master_list":
        raise NameTakenError(f"{name} is {old.what}, which attach cannot change. Use another name.")
    if not may_replace:
        raise NameTakenError(f"There is already a catalogue named {name}. Add --replace, or use another name.")
    tables.refuse_if_used(tx.pg, tables.catalog_table(name), originals.side_table(name))
    return True


def with_index(tx: Transaction, record: CatalogRecord, kind: str, notes: Notes) -> CatalogRecord:
    """Build a `kind` index on the archive's table, unless it has one by now, and return the updated record."""
    record = replace(record, indexes=_indexes_with(tx, record, record.name, kind, notes))
    registry.update_catalog(tx, record)
    return record


def _indexes_with(tx: Transaction, record: CatalogRecord, view_name: str, kind: str, notes: Notes) -> list[str]:
    """The table's kinds of index, after building one of this `kind` if it had none."""
    if kind in (held := attached_indexes.held(tx.pg, view_name)):
        notes.note(f"{record.origin[0]} already has a {kind} index.")
        return held
    notes.progress("Indexing")
    table = attached.find_table(tx.pg, record.origin[0])
    attached.build_index(tx.pg, table, record.name, kind, record.options["ra"], record.options["dec"])
    notes.note(f"Built a {kind} index on {table.name}. It stays there if {record.name} is dropped.")
    return attached_indexes.held(tx.pg, view_name)


def require_index(tx: Transaction, record: CatalogRecord) -> CatalogRecord:
    """The record of a table that is to be searched without being checked first, with the cone indexes that it has now.

    Raises InputError if it has none, or if its zones index would pass over a row.
    """
    record = with_held_indexes(tx, record)
    if "zones" not in record.indexes or measures.searchable(tx.pg, record):
        return record
    # The search for such rows takes 43,000 probes, which are too many to send to another server.
    if not snapshots.storage(tx.pg, [record.name])[record.name].is_foreign:
        attached.refuse_stray_ra(tx.pg, record.name)
    return record
