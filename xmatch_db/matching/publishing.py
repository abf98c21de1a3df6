"""From a run's scored tiles to its published tables, which appear all at once or not at all."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime

from xmatch_db.core.names import is_temporary
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.best import with_best_view
from xmatch_db.matching.job import Hooks, Job, Prepared
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.pipeline import settling
from xmatch_db.matching.pipeline.held import Held
from xmatch_db.matching.pipeline.scored import Scored
from xmatch_db.matching.pipeline.settling import Tally
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.matching.pipeline.workers import Workers
from xmatch_db.matching.runs import UPDATING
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
    scored = Scored(workers, run.run_id, keys)
    wanted, settler = method.tables(job.sides), method.fit(scored)
    if job.false_rate:
        wanted = [*wanted, job.false_rate.table()]
        settler = job.false_rate.judge(settler, scored, Scored(workers, run.run_id, shifted_keys))

    results = NewResults(run.name, wanted, is_shared=workers.are_many, sieve=hooks.sieve)
    with nullcontext() if results.is_shared else transaction_in(session):
        results.create(session)
        tally = settling.settle(workers, run.run_id, scored.tiles, settler, results, method.notes)
        method.outcome.counts.update(tally.counts)
        for batch in method.finish(tally):
            results.add(session, batch)
        if job.false_rate:
            results.add(session, job.false_rate.finish(tally))
        if job.refills:
            results.analyze(session)
        else:
            method.notes.progress("Indexing the results")
            settling.index(workers, results)
        with transaction_in(session) as tx:
            run = _publish(tx, job, results, tally)
            hooks.on_publish(tx, run)
            return run


def have_same_columns(run: RunRecord, wanted: Sequence[ResultTable]) -> bool:
    """Whether a run's tables can take the rows of these."""
    return all(
        [(each.name, each.type) for each in run.tables.get(table.name, ())] == [(c.name, c.type) for c in table.columns]
        for table in wanted
    )


def concluded(
    tx: Transaction, run: RunRecord, method: Method, job: Prepared, tally: Tally, redone: Tally
) -> tuple[RunRecord, Held]:
    """The record of a run whose method has finished, and what its next update will hold.

    `tally` is of all its rows, and `redone` of those that were settled just now.
    """
    outcome, notes, of_fit = method.outcome, method.notes, method.fit_notes
    if not outcome.counts["matches"]:
        notes.warn(f"There are no matches: {_why_no_matches(tx, run.name, method, job.sides)}.")
    drift = (method.drift(tx, redone) or method.held.drift) if method.held else []
    if drift:
        notes.warn(
            f"The fitted values of {run.name} have drifted: {'; '.join(drift)}. "
            f"`xmatch-db update {run.name} --refit` fits them again."
        )
    run = replace(
        run,
        status="done",
        parameters={name: value for name, value in run.parameters.items() if name != UPDATING},
        counts={name: count for side in job.sides for name, count in side.counts.items()} | outcome.counts,
        statistics=outcome.statistics,
        notes=list(dict.fromkeys(notes.notes + of_fit.notes)),
        warnings=list(dict.fromkeys(notes.warnings + of_fit.warnings)),
    )
    kept = tally if method.counted and not method.options.false_rate else Tally()
    return run, Held(method.fitted(), job.terms, kept, of_fit.notes, of_fit.warnings, drift)


def _publish(tx: Transaction, job: Job, results: NewResults, tally: Tally) -> RunRecord:
    """Put the working tables in place of any earlier run of that name, and record the run as done."""
    outcome, notes = job.method.outcome, job.method.notes
    run, held = concluded(tx, job.run, job.method, job, tally, tally)
    run = replace(
        run, tables=job.refills.tables if job.refills else {each.name: each.columns for each in results.wanted}
    )
    if job.refills:
        notes.progress("Writing the rows that differ")
        results.refill(tx.pg)
    tx.lock(write=[run.name], on_wait=notes.tell)
    old = [each for each in registry.runs(tx, run.name) if each.run_id != run.run_id]
    if not job.refills:
        results.publish(tx.pg, [table for each in old for table in each.tables])
    run = with_best_view(tx, run, notes)
    run = replace(run, warnings=list(dict.fromkeys(run.warnings + notes.warnings)))  # the view's name may be taken
    for each in old:
        registry.remove_run(tx, each)
    run = replace(run, finished_at=datetime.now(UTC))  # after any wait for the old run's readers
    registry.update_run(tx, run)
    registry.add_run_fields(tx, run, outcome.fields)
    if job.terms:
        held.save(tx.pg, run)
    run_tiles.clear(tx.pg, run.run_id)
    return run


def _why_no_matches(tx: Transaction, name: str, method: Method, sides: Sequence[Side]) -> str:
    from xmatch_db.matching.pipeline.areas import footprint

    for side in sides:
        if not side.census.rows:
            return f"no source of {side.name} takes part" if side.stored_rows else f"{side.name} is empty"
    if candidates := method.outcome.counts["candidates"]:
        first = "With `--keep NAME`, " if is_temporary(name) else ""
        return f"none of the {candidates:,} candidate pairs is good enough. {first}`xmatch-db explain` shows why"
    left, right = sides[:2]
    if not len((footprint(tx, left) & footprint(tx, right)).ranges):
        return f"the footprints of {left.name} and {right.name} do not overlap"
    return "no two sources lie close enough to each other"
