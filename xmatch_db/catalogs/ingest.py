"""Loading tables into a catalogue, all or nothing."""

import secrets
from collections.abc import Collection, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from xmatch_db.catalogs.coverage import CoverageEstimator, choose_coverage
from xmatch_db.catalogs.input_rows import InputRows
from xmatch_db.catalogs.loading import Loader, UnfitIdError
from xmatch_db.core.errors import DatabaseError, NameTakenError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.formats.moc import read_moc
from xmatch_db.science.footprints import Footprint, Occupancy, cells_of
from xmatch_db.store import indexes, originals, registry, staging, tables
from xmatch_db.store.building import NewTable, TableTaker
from xmatch_db.store.selection import Census
from xmatch_db.store.server import Server, domain_errors
from xmatch_db.store.transaction import Transaction, transaction


@dataclass(frozen=True)
class Load:
    """A request to load some tables into the catalogue `name`, and how to read them."""

    tables: Sequence[Any]  # paths, tables in memory, or open sources
    name: str
    options: LoadOptions
    columns: ColumnOptions
    fingerprint: str | None = None  # given for a file that a match loads under its own name
    input_rows: InputRows | None = None  # to be told what became of each row; only for one table, and no append
    only_columns: Collection[str] | None = None  # for one match: these and the canonical ones, and no index on ids
    stores_errors: bool = True  # else the errors and raw sizes are only checked
    footprint: Footprint | None = None  # of the whole catalogue, where that is known for certain
    lasts: bool = False  # with `only_columns`: index the ids after all, and keep the columns that are read as given
    needs_coverage: bool = True  # else a rough footprint will do, unless a given one is to be checked against it
    builder: TableTaker | None = None  # may take over a large table, which is then there only after its `finish`


def ingest(server: Server, load: Load, notes: Notes) -> tuple[CatalogRecord, dict[str, int]]:
    """Carry out a load in its own transaction. Returns the catalogue's record, and counts of the rows read.

    A dry run does all the work, and undoes it.
    """
    with transaction(server) as tx:
        tx.lock(write=[load.name], on_wait=notes.note)
        result = load_catalog(tx, load, notes)
        if load.options.dry_run:
            tx.pg.rollback()
            return result
    vacuum(server, load.name, notes)
    return result


def vacuum(server: Server, name: str, notes: Notes) -> None:
    """Vacuum a catalogue whose load has committed. A failure is only noted: autovacuum will do the same in time."""
    try:
        notes.progress("Tidying")
        with domain_errors(), server.connect() as connection:
            staging.vacuum(connection, name)
    except DatabaseError as error:
        notes.note(f"{name} was stored, but could not be vacuumed afterwards. {error}")
    except KeyboardInterrupt:
        notes.note(f"{name} was stored before this interruption.")
        raise


def load_catalog(tx: Transaction, load: Load, notes: Notes) -> tuple[CatalogRecord, dict[str, int]]:
    """Create, replace or append to a catalogue. Returns its record, and counts of the rows read.

    The caller's transaction holds the write lock on the name, and must be rolled back after a dry run.
    """
    name, options, earlier_warnings = load.name, load.options, len(notes.warnings)
    old = _existing(tx, load, notes)
    base = old if options.append else None
    moc = read_moc(options.moc) if options.moc is not None else None
    # An appended catalogue keeps its indexes, and a replaced one gets them again.
    kinds = dict.fromkeys(
        [*(old.indexes if old else []), *([] if old and options.index == "auto" else [options.index])]
    )
    wanted_indexes = {(index := indexes.prepare(tx.pg, kind)).kind: index for kind in kinds}
    if old and not base:
        registry.remove_catalog(tx, name)

    stored_as = name if base else f"{name}$new"
    earlier = registry.occupancy(tx, name) if base else Occupancy()  # None once the rows were edited in SQL
    roughly = not load.needs_coverage and options.area is None and moc is None
    with ExitStack() as held:
        loader = Loader(
            tx,
            held,
            load.tables,
            load.columns,
            options,
            base,
            notes,
            load.input_rows,
            load.only_columns,
            stores_errors=load.stores_errors,
            is_bare=load.only_columns is not None and not load.lasts,
        )
        if base:
            staging.widen(tx.pg, name, base.columns, loader.plan.columns)
        while True:
            estimator = held.enter_context(closing(CoverageEstimator(earlier if base else None, roughly=roughly)))
            try:
                with tx.pg.transaction():
                    rows = loader.stage(tx, name, on_batch=estimator.add)
                    estimated = estimator.finish()
                    fill = loader.store(rows, stored_as, name, load.builder)
                break
            except UnfitIdError as unfit:
                loader.pass_over(unfit)
        lacking = [index for kind, index in wanted_indexes.items() if not (base and kind in base.indexes)]
        new = NewTable(name, stored_as, loader.plan.columns, lacking)
        stored_rows = loader.counts["rows_stored"]
        has_side = bool(originals.side_columns(loader.plan.given.columns))
        put_in_place = partial(_put_in_place, tx, replaces=bool(old), has_side=has_side)
        if fill and load.builder:
            load.builder.start(tx.pg, new, fill, then=put_in_place)
            census, row_count = None, stored_rows
        else:
            notes.progress("Indexing")
            new.complete(tx.pg)
            notes.progress("Measuring the catalogue")
            census = new.census(tx.pg)
            row_count = census.rows
        occupancy, estimate = estimated.result()

    if not earlier or occupancy.counts.sum() != row_count:  # some rows were repeats, or an edit went unnoticed
        occupancy = Occupancy.of(cells_of(**positions) for positions in staging.positions(tx.pg, new.table))
        estimate = occupancy.footprint()
    if load.footprint:
        area_origin, area_deg2, footprint = "moc", load.footprint.area_deg2, load.footprint
    else:
        area_origin, area_deg2, footprint = choose_coverage(tx, options.area, moc, base, occupancy, notes, estimate)
    revision = secrets.token_hex(8) if stored_rows or not base else base.revision
    record = CatalogRecord(
        name=name,
        row_count=row_count,
        area_deg2=area_deg2,
        area_origin=area_origin,
        indexes=list(wanted_indexes),
        origin=(base.origin if base else []) + loader.origins,
        column_mapping=loader.plan.mapping,
        options=loader.plan.recorded_options(revision),
        columns=loader.plan.columns,
        named_by_user=load.fingerprint is None,
        fingerprint=load.fingerprint,
        revision=revision,
        loaded_at=datetime.now(UTC),
        warnings=notes.warnings[earlier_warnings:],
    )
    if not record.row_count:
        notes.warn(f"{name} is empty: there was no row to load.")
    if base:
        registry.update_catalog(tx, record, footprint, occupancy)
    elif not options.dry_run:
        registry.add_catalog(tx, record, footprint, occupancy)
    if census and not options.dry_run:
        put_in_place(new, census)
    return record, dict(loader.counts)


def _put_in_place(tx: Transaction, new: NewTable, census: Census, *, replaces: bool, has_side: bool) -> None:
    """Give a complete table its catalogue's name, unless it has that already, and keep its census."""
    name = new.name
    if new.stored_as != name:
        # The first release drops a catalogue without its side table, so one may be there though the catalogue is not.
        tables.drop(tx.pg, *([tables.catalog_table(name)] if replaces else []), originals.side_table(name))
        tables.rename(tx.pg, new.table, name)
        if has_side:
            tables.rename(tx.pg, originals.side_table(new.stored_as), f"{name}$given")
    if census.is_finite:
        registry.keep_census(tx, name, census)


def _existing(tx: Transaction, load: Load, notes: Notes) -> CatalogRecord | None:
    name, options = load.name, load.options
    old = registry.get_catalog(tx, name) if options.append else registry.find(tx, name)
    tables.refuse_if_foreign(tx.pg, tables.catalog_table(name))
    if old is None:
        return None
    if isinstance(old, RunRecord) or old.kind != "table":
        raise NameTakenError(f"{name} is {old.what}, which ingest cannot change. Use another --name.")
    if not (options.append or options.replace):
        message = f"There is already a catalogue named {name}. Add --replace or --append, or use another name."
        if not options.dry_run:
            raise NameTakenError(message)
        notes.note(message)
    if options.replace:
        tables.refuse_if_used(tx.pg, tables.catalog_table(name), originals.side_table(name))
    tables.hold_off_edits(tx.pg, tables.catalog_table(name))
    return registry.get_catalog(tx, name)  # an edit that we waited for gave it a new revision
