"""A match from start to end. A first transaction checks and plans it, and a second publishes it whole."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import cycle
from typing import TYPE_CHECKING, Any

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.methods import METHODS, roles
from xmatch_db.core.names import is_temporary, object_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import flag
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.sides import SideOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.core.version import __version__
from xmatch_db.matching import inputs, runs
from xmatch_db.matching.best import with_best_view
from xmatch_db.matching.methods import method_class
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.pipeline.plan import Plan, plan_job, too_many_pairs
from xmatch_db.matching.pipeline.scored import Scored
from xmatch_db.matching.pipeline.sides import Side, prepare_sides
from xmatch_db.matching.pipeline.tiles import Scorer, TileTask, Workers
from xmatch_db.matching.pipeline.workers import open_workers
from xmatch_db.store import registry, run_tiles
from xmatch_db.store.replicas import replica_at, wait_for
from xmatch_db.store.results import NewResults
from xmatch_db.store.server import Connection, Server
from xmatch_db.store.transaction import Transaction, take_lock, transaction

if TYPE_CHECKING:
    from xmatch_db.matching.false_rate.estimate import FalseRate

# These say where and how the work is done, and leave no mark on the results.
_UNRECORDED_OPTIONS = {"method", "set", "radius", "workers", "resume", "max_pairs", "scheduler", "read_from"}


@dataclass(frozen=True)
class _Job:
    run: RunRecord
    method: Method
    sides: list[Side]
    plan: Plan
    scorer: Scorer
    false_rate: "FalseRate | None"


def checked_method(options: MatchOptions, catalogs: int, notes: Notes) -> Method:
    """The method that the options ask for, once it is known to take them and this many catalogues."""
    kind = method_class(options.method)
    for name in options.given().keys() - kind.own_options:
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
) -> RunRecord:
    """Match the `given` names, files or tables, and return the published run. A failure is recorded with the run.

    `name` is spelt as it is stored. `sides` says how to read each file or table.
    """
    options = method.options
    replicas = [
        replica_at(url)
        for url in ([options.read_from] if isinstance(options.read_from, str) else options.read_from or ())
    ]
    with server.connect() as session, open_workers(session, options, method.notes) as workers:
        job = _prepare(server, session, given, sides, method, name, force=replace)
        try:
            return _run(server, session, job, workers, replicas)
        except BaseException as error:
            with suppress(Exception):  # if the server is gone, the next command records it
                runs.record_failure(server, job.run, error)
            raise


def _prepare(
    server: Server,
    session: Connection,
    given: Sequence[Any],
    how: Sequence[SideOptions],
    method: Method,
    name: str | None,
    *,
    force: bool,
) -> _Job:
    """Load any files, check everything that can be checked, and record the run as running; or change nothing."""
    options, notes = method.options, method.notes
    with transaction(server) as tx:
        found = inputs.identify(tx, given, how)
        names = [each.name for each in found]
        run_name = name or object_name("_".join(names))
        take_lock(session, runs.work_lock(run_name), "lock", notes.tell)
        tx.lock(
            write=[each.name for each in found if each.table is not None], read=[*names, run_name], on_wait=notes.tell
        )
        loaded: dict[str, tuple[CatalogRecord, bool]] = {}
        for role, each in zip(roles(len(found)), found, strict=True):
            if each.name not in loaded:
                loaded[each.name] = inputs.catalog_of(tx, each, role, options.index or "auto", notes, force=force)
        runs.refuse_if_taken(tx, run_name, names, notes, by_user=name is not None, force=force)

        notes.progress("Planning")
        records = [loaded[each][0] for each in names]
        sides = prepare_sides(
            tx.pg, records, options, notes, needs_errors=method.needs_errors, learns_errors=method.learns_errors
        )
        reaches, scorer = method.plan(tx, sides)
        plan = plan_job(tx.pg, sides, reaches, options)
        false_rate = None
        if options.false_rate:
            from xmatch_db.matching.false_rate.estimate import FalseRate

            false_rate = FalseRate.plan(tx, method, sides, reaches)
        search = plan.searches[0]
        parameters = {key: value for key, value in options.given().items() if key not in _UNRECORDED_OPTIONS}
        parameters |= {"motion": options.motion, "index": search.indexes[1 - search.probing].kind}
        run = RunRecord(
            name=run_name,
            method=options.method,
            status="running",
            catalogs=names,
            catalog_revisions=[record.revision for record in records],
            named_by_user=name is not None,
            parameters=registry.as_json(parameters | method.outcome.parameters),
            version=__version__,
            started_at=datetime.now(UTC),
        )
        run = runs.start(tx, run, resume=options.resume, force=force)
    for record, is_new in loaded.values():
        if is_new:
            from xmatch_db.catalogs.ingest import vacuum

            vacuum(server, record.name, notes)
    return _Job(run, method, sides, plan, scorer, false_rate)


def _run(server: Server, session: Connection, job: _Job, workers: Workers, replicas: Sequence[Server]) -> RunRecord:
    """Score every tile, settle the matches, and publish them in one transaction."""
    run, method, notes = job.run, job.method, job.method.notes
    with transaction(server) as tx:
        tx.lock(read=run.catalogs, on_wait=notes.tell)
        for name, revision in zip(run.catalogs, run.catalog_revisions, strict=True):
            if registry.get_catalog(tx, name).revision != revision:
                raise InputError(f"{name} changed just as the match began. Run the match again.")
        for replica in replicas:
            wait_for(replica, session, dict(zip(run.catalogs, run.catalog_revisions, strict=True)), notes)
        tasks = [
            TileTask(server.conninfo, source.conninfo, run.run_id, job.plan.searches, job.scorer, tile, __version__)
            for tile, source in zip(job.plan.tiles, cycle(replicas or [server]))
        ]
        shifted = job.false_rate.tasks(tasks) if job.false_rate else []
        _score(session, job, [*tasks, *shifted], workers)

        scored = Scored(session, run.run_id, [task.key for task in tasks], notes)
        wanted, batches = method.tables(job.sides), method.settle(scored)
        if job.false_rate:
            by_chance = Scored(session, run.run_id, [task.key for task in shifted], notes)
            wanted, batches = [*wanted, job.false_rate.table()], job.false_rate.added_to(batches, scored, by_chance)
        results = NewResults(tx.pg, run.name, wanted)
        with ThreadPoolExecutor(1) as writer:  # the server takes in one batch while the next is settled
            written: Future[None] | None = None
            for batch in batches:
                if written:
                    written.result()
                written = writer.submit(results.add, {t.name: batch[t.name] for t in wanted if t.name in batch})
                if session is tx.pg:  # a scratch session cannot read a tile while it takes in rows
                    written.result()
            if written:
                written.result()
        notes.progress("Indexing the results")
        results.index()

        outcome = method.outcome
        if not outcome.counts["matches"]:
            notes.warn(f"There are no matches: {_why_no_matches(tx, job)}.")
        run = replace(
            run,
            status="done",
            finished_at=datetime.now(UTC),
            counts={name: count for side in job.sides for name, count in side.counts.items()} | outcome.counts,
            statistics=outcome.statistics,
            tables={table.name: table.columns for table in wanted},
            notes=notes.notes,
            warnings=notes.warnings,
        )
        tx.lock(write=[run.name], on_wait=notes.tell)
        old = [each for each in registry.runs(tx, run.name) if each.run_id != run.run_id]
        results.publish([table for each in old for table in each.tables])
        run = with_best_view(tx, run, notes)
        for each in old:
            registry.remove_run(tx, each)
        registry.update_run(tx, run)
        registry.add_run_fields(tx, run, outcome.fields)
        run_tiles.clear(tx.pg, run.run_id)
    return run


def _score(session: Connection, job: _Job, tasks: Sequence[TileTask], workers: Workers) -> None:
    """Have the workers run the tasks that no earlier attempt finished."""
    notes, finished = job.method.notes, run_tiles.finished(session, job.run.run_id)
    waiting = [task for task in tasks if task.key not in finished]
    done, pairs = len(tasks) - len(waiting), sum(tile.fetched_pairs for tile in finished.values())
    if job.method.options.resume:
        notes.note(f"Resumed with {done:,} of {len(tasks):,} tiles finished.")
    notes.progress("Matching tiles", done, len(tasks))
    with closing(workers(waiting)) as results:
        for fetched in results:
            done, pairs = done + 1, pairs + fetched
            notes.progress("Matching tiles", done, len(tasks))
            if pairs > job.plan.max_pairs:
                raise too_many_pairs(pairs * len(tasks) / done, job.plan.max_pairs)


def _why_no_matches(tx: Transaction, job: _Job) -> str:
    from xmatch_db.matching.pipeline.areas import footprint

    for side in job.sides:
        if not side.census.rows:
            return f"no source of {side.name} takes part" if side.stored_rows else f"{side.name} is empty"
    if candidates := job.method.outcome.counts["candidates"]:
        first = "With `--keep NAME`, " if is_temporary(job.run.name) else ""
        return f"none of the {candidates:,} candidate pairs is good enough. {first}`xmatch-db explain` shows why"
    left, right = job.sides[:2]
    if not len((footprint(tx, left) & footprint(tx, right)).ranges):
        return f"the footprints of {left.name} and {right.name} do not overlap"
    return "no two sources lie close enough to each other"
