"""Registering an attached table, and keeping its record true while the archive changes the rows."""

from dataclasses import replace
from datetime import UTC, datetime

from xmatch_db.core.columns import CANONICAL
from xmatch_db.core.errors import InputError, NameTakenError, UsageError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.science.footprints import Occupancy, cells_of
from xmatch_db.store import attached, indexes, originals, registry, tables
from xmatch_db.store.batches import read_batches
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
) -> CatalogRecord:
    """Make the table `table_name` the catalogue `name`, through a view, and return its record. All or nothing.

    The table is only read, unless `index` asks for a kind of index that it lacks.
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
        _make_room(tx, name, may_replace=how.replace)
        view = create_view(tx.pg, name, table, columns, notes, skip_bad_rows=how.skip_bad_rows)
        notes.progress("Checking the rows")
        row_count, digest = attached.checked_contents(tx.pg, name, table.name, view.columns)
        occupancy = _occupancy(tx, name, notes)
        area_origin, area_deg2, footprint = choose_coverage(tx, how.area, moc, None, occupancy, notes)
        options = columns.given() | dict(zip(("ra", "dec"), view.position, strict=True)) | {"reading": view.reading}
        record = CatalogRecord(
            name=name,
            kind="attached",
            row_count=row_count,
            area_deg2=area_deg2,
            area_origin=area_origin,
            indexes=attached.held_indexes(tx.pg, name),
            origin=[table.name],
            column_mapping=view.mapping,
            options=registry.as_json(options | ({"skip_bad_rows": True} if how.skip_bad_rows else {})),
            columns=view.columns,
            named_by_user=True,
            fingerprint=None,
            revision=digest,
            loaded_at=datetime.now(UTC),
        )
        _report_left_out(tx, record, notes)
        if not row_count:
            notes.warn(f"{name} is empty: {table.name} has no row to use.")
        record = replace(record, warnings=list(notes.warnings))
        registry.add_catalog(tx, record, footprint, occupancy)
        if index is not None and not (index == "auto" and record.indexes):
            return with_index(tx, record, indexes.prepare(tx.pg, index).kind, notes)
        if not record.indexes:
            notes.warn(_no_index(record))
        return record


def _make_room(tx: Transaction, name: str, *, may_replace: bool) -> None:
    tables.refuse_if_foreign(tx.pg, tables.catalog_table(name))
    old = registry.find(tx, name)
    if old is None:
        return
    if isinstance(old, RunRecord) or old.kind == "master_list":
        raise NameTakenError(f"{name} is {old.what}, which attach cannot change. Use another name.")
    if not may_replace:
        raise NameTakenError(f"There is already a catalogue named {name}. Add --replace, or use another name.")
    tables.drop(tx.pg, tables.catalog_table(name), originals.side_table(name))
    registry.remove_catalog(tx, name)


def _occupancy(tx: Transaction, name: str, notes: Notes) -> Occupancy:
    notes.progress("Measuring the footprint")
    batches = read_batches(tx.pg, tables.catalog_table(name), [CANONICAL["ra_deg"], CANONICAL["dec_deg"]], ())
    return Occupancy.of(cells_of(*(column.to_numpy() for column in batch.columns)) for batch in batches)


def _report_left_out(tx: Transaction, record: CatalogRecord, notes: Notes) -> None:
    causes = [cause for key, cause in _CAUSES.items() if key in record.options]
    total = attached.count_if_allowed(tx.pg, record.origin[0]) if causes else None
    if total is not None and (count := total - record.row_count):
        notes.warn(f"{record.name} leaves out {plural(count, 'row')} of {record.origin[0]}, for {' or '.join(causes)}.")


_CAUSES = {"skip_bad_rows": "a bad value", "err_max": "an error above --err-max"}


def with_index(tx: Transaction, record: CatalogRecord, kind: str, notes: Notes) -> CatalogRecord:
    """Build a `kind` index on the archive's table, unless it has one by now, and return the updated record."""
    if kind in attached.held_indexes(tx.pg, record.name):
        notes.note(f"{record.origin[0]} already has a {kind} index.")
    else:
        notes.progress("Indexing")
        table = attached.find_table(tx.pg, record.origin[0])
        attached.build_index(tx.pg, table, record.name, kind, record.options["ra"], record.options["dec"])
        notes.note(f"Built a {kind} index on {table.name}. It stays there if {record.name} is dropped.")
    record = replace(record, indexes=attached.held_indexes(tx.pg, record.name))
    registry.update_catalog(tx, record)
    return record


def require_index(tx: Transaction, record: CatalogRecord) -> CatalogRecord:
    """The record, with the cone indexes that the attached table has now. Raises InputError if it has none."""
    record = replace(record, indexes=attached.held_indexes(tx.pg, record.name))
    if not record.indexes:
        raise InputError(_no_index(record))
    if "zones" in record.indexes:
        attached.refuse_stray_ra(tx.pg, record.name)
    return record


def _no_index(record: CatalogRecord) -> str:
    return (
        f"{record.origin[0]} has no cone index on {record.options['ra']} and {record.options['dec']}, which a match "
        f"and a lookup need. `xmatch-db index {record.name} zones` (or q3c, or pgsphere) builds one on that table."
    )


def current_revision(tx: Transaction, record: CatalogRecord) -> str:
    """The revision of an attached table's rows as they are now, from a full scan. Refuses a bad row or repeated id."""
    return attached.checked_contents(tx.pg, record.name, record.origin[0], record.columns)[1]


def refreshed(tx: Transaction, record: CatalogRecord, notes: Notes) -> CatalogRecord:
    """Check an attached table before a match, as `attach` did. Records what has changed, and returns the new record."""
    now = require_index(tx, record)
    notes.progress(f"Checking {record.origin[0]}")
    row_count, digest = attached.checked_contents(tx.pg, record.name, record.origin[0], record.columns)
    if digest != record.revision:
        notes.note(f"{record.origin[0]} has changed, and now has {plural(row_count, 'source')}.")
        occupancy = _occupancy(tx, record.name, notes)
        footprint = registry.footprint(tx, record.name) if record.area_origin == "moc" else occupancy.footprint()
        area_deg2 = footprint.area_deg2 if record.area_origin == "estimated" else record.area_deg2
        now = replace(now, row_count=row_count, area_deg2=area_deg2, revision=digest, loaded_at=datetime.now(UTC))
        registry.update_catalog(tx, now, footprint, occupancy)
    elif now != record:
        registry.update_catalog(tx, now)
    _report_left_out(tx, now, notes)
    return now
