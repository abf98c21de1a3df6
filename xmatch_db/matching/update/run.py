"""An update from start to end: what to hold, and how much of the sky to redo."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal

from xmatch_db.core.errors import NotFoundError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.updating import UpdateOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.matching import runs
from xmatch_db.matching.methods import method_class
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.methods.updatable import RefitError
from xmatch_db.matching.pipeline.held import Held
from xmatch_db.matching.update.changed_sky import WholeSkyError
from xmatch_db.matching.update.in_part import redo_changes
from xmatch_db.store import changes, migrate, registry, revisions
from xmatch_db.store.locks import take_lock
from xmatch_db.store.server import Connection, Server
from xmatch_db.store.transaction import Transaction, transaction_in


@dataclass(frozen=True)
class Updated:
    """A run that is up to date, and what that took."""

    run: RunRecord
    redone: Literal["nothing", "changes", "everything"]
    redone_sources: int  # of the left catalogue
    refitted: bool = False


def update(server: Server, name: str, options: UpdateOptions, notes: Notes) -> Updated:
    """Bring the run `name` up to date. Its tables change in one transaction, or not at all."""
    with server.connect() as session:
        migrate.require(session, changes.SINCE, "`update`")
        take_lock(session, runs.work_lock(name), "lock", notes.tell)
        with transaction_in(session) as tx:
            run = _published(tx, name)
            records = _catalogs(tx, run, notes)
        is_current = all(map(revisions.are_same, run.catalog_revisions, (each.revision for each in records)))
        # An attached table's revision leaves out the columns that only some runs read.
        if is_current and not options.refit and all(record.kind != "attached" for record in records):
            return Updated(run, "nothing", 0)

        def method() -> Method:
            return method_class(run.method)(_match_options(run, options), notes)

        if not options.refit:
            try:
                return _holding(server, session, run, records, method, is_current)
            except RefitError as reason:
                notes.warn(f"Run {name} is fitted again, as --refit would do, because {reason}.")
        return _everywhere(server, session, run, records, method())


def _published(tx: Transaction, name: str) -> RunRecord:
    found = registry.find(tx, name)
    if isinstance(found, CatalogRecord):
        raise UsageError(f"{name} is {found.what}, and `update` takes a run. `xmatch-db list` shows the runs.")
    return registry.get_done_run(tx, name)


def _catalogs(tx: Transaction, run: RunRecord, notes: Notes) -> list[CatalogRecord]:
    """The run's catalogues as they are now. Until the session ends, none of our commands can change them."""
    found = {}
    for name in sorted(set(run.catalogs)):
        take_lock(tx.pg, name, "lock_shared", notes.tell)
    for name in sorted(set(run.catalogs)):
        if not (records := registry.catalogs(tx, name)):
            raise NotFoundError(f"Run {run.name} cannot be updated: its catalogue {name} was dropped. Load that again.")
        (found[name],) = records
        if found[name].kind == "attached":
            from xmatch_db.catalogs.attach import refreshed

            found[name] = refreshed(tx, found[name], notes)
    return [found[name] for name in run.catalogs]


def _match_options(run: RunRecord, options: UpdateOptions) -> MatchOptions:
    """The options that made a run. Its index is chosen afresh, since any gives the same results."""
    kind, names = method_class(run.method), {each.name for each in fields(MatchOptions)}
    given: dict[str, Any] = {name: value for name, value in run.parameters.items() if name in names - {"index"}}
    if "set" in kind.own_options:
        given["set"] = {name: value for name, value in run.parameters.items() if name not in names}
    where = {name: value for name, value in options.given().items() if name in names}
    return MatchOptions.parse(given | kind.recorded_options(run) | where | {"method": run.method})


def _holding(
    server: Server,
    session: Connection,
    run: RunRecord,
    records: list[CatalogRecord],
    new_method: Callable[[], Method],
    is_current: bool,
) -> Updated:
    """Update a run with the values that it fitted."""
    kind = method_class(run.method)
    try:
        held = Held.load(session, run, kind.held_classes)
    except (KeyError, ValueError):
        raise RefitError("its row in xmatch.run_fits cannot be read") from None
    if not held:
        if is_current:
            return Updated(run, "nothing", 0)
        values = kind.recovered(Transaction(session), run)
        held = Held(values, warnings=run.warnings if values else [])
    (method := new_method()).hold(held)
    try:
        updated, sources = redo_changes(server, session, run, records, method)
        return Updated(updated, "nothing" if updated is run else "changes", sources)
    except WholeSkyError as reason:
        method.notes.note(f"This update redoes the whole sky: {reason}.")
    (method := new_method()).hold(held)
    return _everywhere(server, session, run, records, method)


def _everywhere(
    server: Server, session: Connection, run: RunRecord, records: list[CatalogRecord], method: Method
) -> Updated:
    from xmatch_db.matching.run import match_again

    updated = match_again(server, session, run, records, method)
    return Updated(updated, "everything", updated.counts["left_sources"], refitted=not method.held)
