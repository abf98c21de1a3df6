"""A job of `xmatch.match`: an ordinary match, within the job's limits, that replaces nothing of another user's."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg

from xmatch_db.core.errors import LimitError, NameTakenError, XmatchError
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.sides import SideOptions, side_options
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.core.wording import reworded
from xmatch_db.matching.inputs import Input
from xmatch_db.matching.job import Hooks
from xmatch_db.matching.run import checked_method, match
from xmatch_db.matching.runs import locked_for_removal, work_lock
from xmatch_db.queue.options import OF_THE_MATCH, allowed
from xmatch_db.store import jobs, registry, results
from xmatch_db.store.jobs import Job
from xmatch_db.store.removal import remove
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction

KEYWORDS = (*OF_THE_MATCH, "method", "name", "replace")

_SIDES = ("left", "right")
_A_COPY = re.compile(r"job_\d+_(left|right)")


def run(server: Server, job: Job, notes: Notes) -> None:
    """Make the job's run. The transaction that publishes it also marks the job as done."""
    given = allowed(job.options, also=["replace"])
    replaces = given.pop("replace", False)
    sides = side_options(given.pop("left_options", None), given.pop("right_options", None), 2)
    options = MatchOptions.parse({"max_pairs": job.max_pairs, **given, "method": job.method, **job.worker_options})
    if (options.max_pairs or 0) > job.max_pairs:
        raise LimitError(f"A job may have {job.max_pairs:,} candidate pairs at most. The database's owner sets that.")
    method, name = checked_method(options, 2, notes), _run_name(job)
    worded: dict[str, str] = {}
    inputs, replaced = _inputs(job, options, sides, worded), list[str]()

    def refuse_others(tx: Transaction) -> None:
        for old in registry.runs(tx, name):
            if old.made_by != job.submitter:
                raise NameTakenError(
                    f"There is already a run named {name}, which {old.made_by or 'an earlier release'} made. "
                    "A job replaces only its submitter's own: give the run another name."
                )
            replaced.extend(old.catalogs)
        for each in inputs:
            if each.table is not None and (found := registry.find(tx, each.name)) and not _is_own_copy(found, job):
                raise NameTakenError(f"The job needs the name {each.name}, which is {found.what}. Submit it again.")

    def finish(tx: Transaction, published: RunRecord) -> None:
        jobs.finish(tx.pg, job, published.name, [worded.get(each) or reworded(each) for each in published.warnings])

    match(server, inputs, method, name=name, replace=replaces, sides=sides, hooks=Hooks(refuse_others, finish))
    for catalog in replaced:
        with suppress(XmatchError, psycopg.Error):
            _drop_unused_copy(server, job, catalog)


def tidy(server: Server, job: Job) -> None:
    """Remove the unfinished run of a job that did not succeed, and the catalogues that were made of its tables."""
    with suppress(XmatchError, psycopg.errors.LockNotAvailable), _briefly(server) as tx:  # another may be at work on it
        name = _run_name(job)
        if _attempts(tx, job, name):
            tx.lock(write=[work_lock(name)], on_wait=Notes(silent=True).tell)
            for attempt in _attempts(tx, job, name):
                registry.remove_run(tx, attempt)
            results.discard(tx.pg, name)
    for side in _SIDES:
        _drop_unused_copy(server, job, _copy_name(job, side))


def _run_name(job: Job) -> str:
    return f"job_{job.job_id}" if job.name is None else object_name(job.name)


def _copy_name(job: Job, side: str) -> str:
    return f"job_{job.job_id}_{side}"


def _inputs(job: Job, options: MatchOptions, sides: list[SideOptions], worded: dict[str, str]) -> list[Input]:
    """The two sides. They are named here, since the matcher would take an unknown name for a file's."""
    from xmatch_db.queue.table_copies import CopyLoader, columns_named

    # A table that is matched with itself is one catalogue, so that no source is its own partner.
    is_one = job.left_name == job.right_name and sides[0] == sides[1] and len(job.copies) == 2
    inputs = []
    for side, name in zip(_SIDES, (job.left_name, job.right_name), strict=True):
        if side not in job.copies:
            inputs.append(Input(object_name(name)))
        elif is_one and inputs:
            inputs.append(inputs[0])
        else:
            named = {column for role in (_SIDES if is_one else [side]) for column in columns_named(options, role)}
            loader = CopyLoader(name, job.max_rows, named, worded)
            inputs.append(Input(_copy_name(job, side), job.copies[side], loader=loader))
    return inputs


def _is_own_copy(found: CatalogRecord | RunRecord | None, job: Job) -> bool:
    return (
        isinstance(found, CatalogRecord)
        and bool(_A_COPY.fullmatch(found.name))
        and found.made_by == job.submitter
        and not found.named_by_user
    )


def _attempts(tx: Transaction, job: Job, name: str) -> list[RunRecord]:
    """The unfinished runs that the job may have begun. The submitter's earlier ones may be waiting for --resume."""
    runs = [each for each in registry.runs(tx, name) if each.status != "done" and each.made_by == job.submitter]
    return [each for each in runs if job.name is None or each.started_at >= job.submitted_at]


def _drop_unused_copy(server: Server, job: Job, name: str) -> None:
    with _briefly(server) as tx:
        if _is_own_copy(registry.find(tx, name), job):
            found = locked_for_removal(tx, name, Notes(silent=True))
            if _is_own_copy(found, job) and not any(name in each.catalogs for each in registry.runs(tx)):
                remove(tx, found)


@contextmanager
def _briefly(server: Server) -> Iterator[Transaction]:
    """A transaction that gives up rather than hold up the worker."""
    with transaction(server) as tx:
        tx.pg.execute("SET LOCAL lock_timeout = '10s'; SET LOCAL statement_timeout = '30s'")
        yield tx
