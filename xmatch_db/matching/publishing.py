"""From a run's scored tiles to its published tables, which appear all at once or not at all."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime

from xmatch_db.core.names import is_temporary
from xmatch_db.core.records import RunRecord
from xmatch_db.matching.best import with_best_view
from xmatch_db.matching.job import Hooks, Job
from xmatch_db.matching.pipeline import settling
from xmatch_db.matching.pipeline.scored import Scored
from xmatch_db.matching.pipeline.workers import Workers
from xmatch_db.store import registry, run_tiles
from xmatch_db.store.results import NewResults
from xmatch_db.store.transaction import Transaction, transaction_in


def settle_and_publish(
    job: Job, workers: Workers, hooks: Hooks, keys: Sequence[str], shifted_keys: Sequence[str]
) -> RunRecord:
    """Fit the method to the tiles with these keys, settle them into working tables, and publish those.

    `shifted_keys` are those of the tiles that --false-rate adds.
    """
    run, method, session = job.run, job.method, workers.session
    scored = Scored(session, run.run_id, keys)
    wanted, settler = method.tables(job.sides), method.fit(scored)
    if job.false_rate:
        wanted = [*wanted, job.false_rate.table()]
        settler = job.false_rate.judge(settler, scored, Scored(session, run.run_id, shifted_keys))

    results = NewResults(run.name, wanted, is_shared=workers.are_many)
    with nullcontext() if results.is_shared else transaction_in(session):
        results.create(session)
        tally = settling.settle(workers, run.run_id, scored.tiles, settler, results, method.notes)
        method.outcome.counts.update(tally.counts)
        for batch in method.finish(tally):
            results.add(session, batch)
        if job.false_rate:
            results.add(session, job.false_rate.finish(tally))
        method.notes.progress("Indexing the results")
        settling.index(workers, results)
        with transaction_in(session) as tx:
            run = _publish(tx, job, results)
            hooks.on_publish(tx, run)
            return run


def _publish(tx: Transaction, job: Job, results: NewResults) -> RunRecord:
    """Put the working tables in place of any earlier run of that name, and record the run as done."""
    run, outcome, notes = job.run, job.method.outcome, job.method.notes
    if not outcome.counts["matches"]:
        notes.warn(f"There are no matches: {_why_no_matches(tx, job)}.")
    run = replace(
        run,
        status="done",
        counts={name: count for side in job.sides for name, count in side.counts.items()} | outcome.counts,
        statistics=outcome.statistics,
        tables={table.name: table.columns for table in results.wanted},
        notes=notes.notes,
        warnings=notes.warnings,
    )
    tx.lock(write=[run.name], on_wait=notes.tell)
    old = [each for each in registry.runs(tx, run.name) if each.run_id != run.run_id]
    results.publish(tx.pg, [table for each in old for table in each.tables])
    run = with_best_view(tx, run, notes)
    for each in old:
        registry.remove_run(tx, each)
    run = replace(run, finished_at=datetime.now(UTC))  # after any wait for the old run's readers
    registry.update_run(tx, run)
    registry.add_run_fields(tx, run, outcome.fields)
    run_tiles.clear(tx.pg, run.run_id)
    return run


def _why_no_matches(tx: Transaction, job: Job) -> str:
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
