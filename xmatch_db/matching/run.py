"""A match from start to end. A first transaction checks it, workers score its tiles, and a last one publishes it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from xmatch_db.core.errors import UsageError
from xmatch_db.core.methods import METHODS, roles
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import flag
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.sides import SideOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.matching import inputs, runs
from xmatch_db.matching.job import Hooks, Job, planned
from xmatch_db.matching.methods import method_class
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.pipeline.reading import one_state
from xmatch_db.matching.pipeline.workers import Workers, open_workers
from xmatch_db.matching.publishing import have_same_columns, settle_and_publish
from xmatch_db.matching.scoring import score
from xmatch_db.store import building, tables
from xmatch_db.store.locks import take_lock
from xmatch_db.store.replicas import replica_at
from xmatch_db.store.server import Connection, Server
from xmatch_db.store.transaction import Transaction, transaction, transaction_in

# Looking for the method that owns one of these options would import them all, for nothing.
_OF_EVERY_METHOD = {"method", "where", "motion", "index", "workers", "scheduler", "tile_rows", "max_pairs", "resume"}


@dataclass(frozen=True)
class _Request:
    """A match whose catalogues are stored."""

    records: list[CatalogRecord]
    method: Method
    name: str
    by_user: bool
    force: bool
    hooks: Hooks
    updates: RunRecord | None = None

    def refuse_if_taken(self, tx: Transaction) -> None:
        if self.updates:
            return
        names = [record.name for record in self.records]
        runs.refuse_if_taken(tx, self.name, names, self.method.notes, by_user=self.by_user, force=self.force)

    def planned(self, tx: Transaction) -> Job:
        job = planned(tx, self.records, self.method, self.name, by_user=self.by_user)
        if not (old := self.updates):
            return job
        job = replace(
            job, run=replace(job.run, made_by=old.made_by, parameters=job.run.parameters | {runs.UPDATING: True})
        )
        if have_same_columns(old, self.method.tables(job.sides)):
            return replace(job, refills=old)
        tables.refuse_if_used(tx.pg, *(tables.result_table(old.name, table) for table in old.tables))
        return job

    def started(self, tx: Transaction, job: Job) -> Job:
        return replace(job, run=runs.start(tx, job.run, resume=self.method.options.resume, force=self.force))


def checked_method(options: MatchOptions, catalogs: int, notes: Notes) -> Method:
    """The method that the options ask for, once it is known to take them and this many catalogues."""
    kind = method_class(options.method)
    for name in options.given().keys() - kind.own_options - _OF_EVERY_METHOD:
        if owners := [other for other in METHODS if name in method_class(other).own_options]:
            raise UsageError(f"{flag(name)} goes with --method {' or '.join(owners)}, not {options.method}.")
    if catalogs > kind.max_catalogs:
        several = [other for other in METHODS if method_class(other).max_catalogs > 2]
        raise UsageError(
            f"--method {options.method} matches {kind.max_catalogs} catalogues at most, and you gave {catalogs}. "
            f"--method {' or '.join(several)} takes more than two."
        )
    if options.false_rate and catalogs > 2:
        raise UsageError(
            f"--false-rate takes two catalogues, and you gave {catalogs}. Leave it out: `xmatch-db show RUN` gives "
            "this run's purity from its probabilities."
        )
    return kind(options, notes)


def match(
    server: Server,
    given: Sequence[Any],
    method: Method,
    *,
    name: str | None,
    replace: bool,
    sides: Sequence[SideOptions] = (),
    hooks: Hooks | None = None,
) -> RunRecord:
    """Match the `given` names, files or tables, and return the published run. A failure is recorded with the run.

    `name` is spelt as it is stored. `sides` says how to read each file or table.
    """
    options = method.options
    replicas = _replicas(options)
    with server.connect() as session, open_workers(server, session, options, method.notes) as workers:
        request, job = _prepare(server, session, given, sides, method, name, hooks or Hooks(), force=replace)
        return _run(server, request, job, workers, replicas)


def match_again(
    server: Server, session: Connection, run: RunRecord, records: list[CatalogRecord], method: Method
) -> RunRecord:
    """For `update`: redo the whole of a run, in its own tables if their columns allow. `session` has its work lock."""
    request = _Request(records, method, run.name, run.named_by_user, force=False, hooks=Hooks(), updates=run)
    replicas = _replicas(method.options)
    with open_workers(server, session, method.options, method.notes) as workers:
        return _run(server, request, None, workers, replicas)


def _replicas(options: MatchOptions) -> list[Server]:
    urls = [options.read_from] if isinstance(options.read_from, str) else options.read_from or ()
    return [replica_at(url) for url in urls]


def _prepare(
    server: Server,
    session: Connection,
    given: Sequence[Any],
    how: Sequence[SideOptions],
    method: Method,
    name: str | None,
    hooks: Hooks,
    *,
    force: bool,
) -> tuple[_Request, Job | None]:
    """Load any files, check everything that can be checked, and record the run as running; or change nothing.

    An attached table can change unseen, so a match of one is left to be planned in the state that it will read.
    """
    options, notes = method.options, method.notes
    with building.builder(server, options.workers) as builder, transaction(server) as tx:
        found = inputs.identify(tx, given, how)
        names = [each.name for each in found]
        run_name = name or object_name("_".join(names))
        take_lock(session, runs.work_lock(run_name), "lock", notes.tell)
        tx.lock(
            write=[each.name for each in found if each.table is not None], read=[*names, run_name], on_wait=notes.tell
        )
        hooks.on_start(tx)
        loaded: dict[str, tuple[CatalogRecord, bool]] = {}
        # Stored catalogues go first, by name: measuring an attached table locks its record, and two matches must agree.
        by_role = sorted(zip(roles(len(found)), found, strict=True), key=lambda pair: inputs.turn(pair[1]))
        for role, each in by_role:
            if each.is_remote:
                from xmatch_db.matching.remote_inputs import catalog_of

                builder.finish(tx.pg)  # the source is fetched around the left table
                loaded[each.name] = catalog_of(tx, server, each, role, loaded[names[0]][0], method, force=force)
            elif each.name not in loaded:
                loaded[each.name] = inputs.catalog_of(
                    tx, each, role, options.index or "auto", notes, force=force, builder=builder
                )
        if builder.is_busy:
            notes.progress("Indexing")
        builder.finish(tx.pg)
        hooks.on_loaded()
        request = _Request([loaded[each][0] for each in names], method, run_name, name is not None, force, hooks)
        request.refuse_if_taken(tx)
        job = None
        if all(record.kind != "attached" for record in request.records):
            job = request.started(tx, request.planned(tx))
    for record, is_new in loaded.values():
        if is_new:
            from xmatch_db.catalogs.ingest import vacuum

            vacuum(server, record.name, notes)
    return request, job


def _run(server: Server, request: _Request, job: Job | None, workers: Workers, replicas: Sequence[Server]) -> RunRecord:
    """Score every tile in one state of the catalogues, settle the matches, and publish them."""
    session, notes = workers.session, request.method.notes
    with ExitStack() as stack:
        if job:
            stack.enter_context(runs.failure_recorded(server, job.run))
        with one_state(server, session, request.records, replicas, notes) as state:
            if not job:
                with state.reading() as tx:
                    job = replace(request, records=state.records).planned(tx)
                with transaction_in(session) as tx:
                    tx.lock(read=[request.name], on_wait=notes.tell)
                    request.refuse_if_taken(tx)
                    job = request.started(tx, job)
                stack.enter_context(runs.failure_recorded(server, job.run))
            keys = score(job, state, workers)
        return settle_and_publish(job, workers, request.hooks, *keys)
