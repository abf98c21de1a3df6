"""A fetch from start to end: which catalogue it makes or adds to, and storing its rows with their history."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from typing import Any

from xmatch_db.catalogs.fetch.gathering import Gathering
from xmatch_db.catalogs.fetch.holdings import Holding, lenders
from xmatch_db.catalogs.fetch.targets import Targets
from xmatch_db.catalogs.index import with_index
from xmatch_db.catalogs.ingest import Load, load_catalog
from xmatch_db.core.errors import NameTakenError, UsageError
from xmatch_db.core.names import is_temporary
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options import flag
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.core.options.sides import SideOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.formats.remote.addresses import Address
from xmatch_db.formats.remote.base import Remote, connect
from xmatch_db.formats.remote.column_choice import choose_layout
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.science import cutouts
from xmatch_db.science.footprints import Footprint
from xmatch_db.science.regions import Discs, Region
from xmatch_db.store import fetches, makers, migrate, registry, tables
from xmatch_db.store.fetches import FetchRecord, SavedChunks
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction


@dataclass(frozen=True)
class Fetch:
    """A request to fetch some sky of a remote source into the catalogue `name`."""

    address: Address
    name: str
    sky: Targets | Region
    options: SideOptions
    index: str
    by_user: bool  # whether the user chose the name, with `fetch`. Then `force` also fetches everything anew
    force: bool

    @property
    def request(self) -> dict[str, Any]:
        """What must be the same for the rows of two fetches to go together."""
        given = {"columns": self.options.fetch.column_names, **self.options.columns.given()}
        return registry.as_json({name: value for name, value in given.items() if value is not None})


def fetch_into(tx: Transaction, server: Server, fetch: Fetch, notes: Notes) -> tuple[CatalogRecord, int | None]:
    """Carry out a fetch. Returns the catalogue's record and the rows added, or None if it held all that sky before.

    The caller's transaction holds the write lock on the name. Finished chunks are saved through another connection to
    `server`, unless the catalogue is a temporary one.
    """
    address, sky, is_kept = fetch.address, fetch.sky, not is_temporary(fetch.name)
    for name in fetch.options.load.given().keys() & {"area", "moc", "encoding"}:
        raise UsageError(f"A remote source takes no {flag(name)} among its options. Leave that out.")
    if is_kept:
        migrate.require(tx.pg, fetches.REVISION, "Storing a remote source")
    base = _base(tx, fetch) if is_kept else None
    if base and base.rows_left_out:
        notes.warn(
            f"{fetch.name} lacks {plural(base.rows_left_out, 'row')} that an earlier fetch left out as bad, repeated "
            "or beyond a limit on errors. `xmatch-db fetch --replace` starts anew."
        )
    request = base.request if base else fetch.request
    others = [] if fetch.by_user and fetch.force else lenders(tx, address.label, request, fetch.name)
    with ExitStack() as stack:

        @cache
        def client() -> Remote:
            if base and not fetch.force and (maker := makers.other_maker(tx.pg, base.record)):
                raise _taken(fetch, f"a catalogue that {maker} fetched, and lacks some of this sky")
            notes.progress(f"Asking {address.label}")
            return stack.enter_context(closing(connect(address, fetch.options.fetch, notes)))

        known = base or next(iter(others), None)
        layout = known.layout if known else choose_layout(client(), fetch.options.columns, _near(sky))
        others = [each for each in others if each.layout.columns == layout.columns]
        saved = SavedChunks(stack.enter_context(server.connect()), fetch.name) if is_kept else None
        folder, most_rows = stack.enter_context(scratch_folder()), fetch.options.fetch.max_rows
        gathered = Gathering(tx, address.label, layout, client, saved, base, others, most_rows, folder, notes)
        region = gathered.around(sky) if isinstance(sky, Targets) else gathered.within(sky)
        gathered.report()
        if base and not gathered.added:
            notes.note(f"{fetch.name} holds all of this sky already, so nothing was fetched.")
            return _indexed(tx, base.record, fetch.index, notes), None
        sources = sky.needs.sources if isinstance(sky, Targets) else 0.0
        footprint = cutouts.surveyed(region.footprint, *gathered.positions_deg()) if sources else region.footprint
        record = _store(tx, fetch, base, gathered, footprint, notes)
    if is_kept:
        stored = (region.discs.to_bytes(), region.fast.to_bytes(), region.cells.to_bytes())
        learned = gathered.layout.to_json()
        about = address.label, datetime.now(UTC), gathered.row_count, request, learned, record.revision
        fetches.add(tx.pg, fetch.name, FetchRecord(*about, sources, *stored), gathered.queries)
        fetches.clear_chunks(tx.pg, fetch.name)
    return record, gathered.row_count


def _near(sky: Targets | Region) -> Discs:
    return sky.within(1.0).discs if isinstance(sky, Targets) else cutouts.sites_in(sky)


def _base(tx: Transaction, fetch: Fetch) -> Holding | None:
    """The catalogue to add to, or None to make one. Refuses a name that may not be taken, before any download."""
    old, table = registry.find(tx, fetch.name), tables.catalog_table(fetch.name)
    tables.refuse_if_foreign(tx.pg, table)
    if old is None:
        return None
    if isinstance(old, RunRecord) or old.kind != "table":
        raise _taken(fetch, old.what, may_replace=False)
    what = "a catalogue from elsewhere"
    if (held := Holding.of(tx, old, fetch.address.label)) and not (fetch.by_user and fetch.force):
        is_alike = held.request == fetch.request or (old.named_by_user and not fetch.request)
        if held.is_intact and is_alike:
            return held
        what = "a catalogue that " + ("has been changed since it was fetched" if is_alike else "has other options")
    is_ours = held and not (fetch.by_user or old.named_by_user or makers.other_maker(tx.pg, old))
    if not (fetch.force or is_ours):
        raise _taken(fetch, what)
    tables.refuse_if_used(tx.pg, table)
    return None


def _taken(fetch: Fetch, what: str, *, may_replace: bool = True) -> NameTakenError:
    other = "Use another --name" if fetch.by_user else "Store it under another name with `xmatch-db fetch`"
    return NameTakenError(
        f"{fetch.address.label} would become {fetch.name}, which is already {what}. "
        f"{other}{', or add --replace' * may_replace}."
    )


def _store(
    tx: Transaction, fetch: Fetch, base: Holding | None, gathered: Gathering, footprint: Footprint, notes: Notes
) -> CatalogRecord:
    layout, label = gathered.layout, fetch.address.label
    if base:
        tables.hold_off_edits(tx.pg, tables.catalog_table(fetch.name))
        if registry.get_catalog(tx, fetch.name).revision != base.record.revision:
            raise _taken(fetch, "a catalogue that was changed during this fetch")
        footprint |= registry.footprint(tx, fetch.name)
    index = "zones" if is_temporary(fetch.name) and fetch.index == "auto" else fetch.index
    how = replace(fetch.options.load, replace=not base, append=bool(base), index=index)
    columns = ColumnOptions.parse({} if base else layout.options)
    is_named = fetch.by_user or bool(base and base.record.named_by_user)
    source = layout.source(label, gathered.tables, gathered.row_count)
    load = Load([source], fetch.name, how, columns, None if is_named else "", footprint=footprint)
    record = replace(load_catalog(tx, load, notes)[0], origin=[label])
    registry.update_catalog(tx, record)
    return record


def _indexed(tx: Transaction, record: CatalogRecord, index: str, notes: Notes) -> CatalogRecord:
    return record if index in ("auto", *record.indexes) else with_index(tx, record, index, notes)
