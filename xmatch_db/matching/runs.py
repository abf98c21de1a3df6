"""The life of a run's row: started, failed, resumed or replaced."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from xmatch_db.core.errors import InputError, NameTakenError, NotFoundError
from xmatch_db.core.names import is_temporary
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.store import building, makers, registry, results, run_tiles, tables
from xmatch_db.store.locks import try_lock
from xmatch_db.store.server import Server, scalar
from xmatch_db.store.transaction import Transaction, transaction

UPDATING = "updating"
"""A parameter that an update has until it is published, so that no match resumes from its tiles."""
_DIED = "Its process ended before it was done. The same command with --resume goes on from there."
_UPDATE_DIED = "It was an update, whose process ended before it was done. Run it again."


def work_lock(name: str) -> str:
    """The name of the lock that the one process working on a run holds. It ends with that process's session."""
    return f"{name}$run"


def locked_for_removal(tx: Transaction, name: str, notes: Notes) -> CatalogRecord | RunRecord:
    """What has this name, once no match is working on it and nobody is reading it."""
    tx.lock(write=[work_lock(name)], on_wait=notes.note)  # first, as a match takes them
    tx.lock(write=[name], on_wait=notes.note)
    return registry.get(tx, name)


def dead(tx: Transaction, name: str | None = None) -> list[RunRecord]:
    """The runs recorded as running that no process is working on. A replica cannot see the locks, so it finds none."""
    running = [run for run in registry.runs(tx, name) if run.status == "running"]
    if not running or scalar(tx.pg, "SELECT pg_is_in_recovery()"):
        return []
    unheld = {run.run_id for run in running if try_lock(tx.pg, work_lock(run.name), "xact_lock_shared")}
    # Read again, since one may have finished just before its lock was tried.
    return [run for run in registry.runs(tx, name) if run.run_id in unheld and run.status == "running"]


def mark_dead(tx: Transaction) -> None:
    """Record as failed the runs whose process has ended, and drop what killed matches left, if this user may write."""
    found, unwanted = dead(tx), building.abandoned(tx.pg)
    if (found or unwanted) and registry.may_write(tx):
        for table in unwanted:
            tables.drop_unless_busy(tx.pg, table)
        for run in found:
            registry.fail_run(tx, run, _UPDATE_DIED if UPDATING in run.parameters else _DIED)
            results.discard(tx.pg, run.name)


@contextmanager
def failure_recorded(server: Server, run: RunRecord) -> Iterator[None]:
    """If the block fails, mark the run as failed with the error's message, in a transaction of its own."""
    try:
        yield
    except BaseException as error:
        reason = "Interrupted." if isinstance(error, KeyboardInterrupt) else str(error) or type(error).__name__
        with suppress(Exception), transaction(server) as tx:  # if the server is gone, the next command records it
            registry.fail_run(tx, run, reason)
            results.discard(tx.pg, run.name)
        raise


def refuse_if_taken(
    tx: Transaction, name: str, catalogs: list[str], notes: Notes, *, by_user: bool, force: bool
) -> None:
    """Refuse a new run's name if it would replace something unasked, or break a user's view."""
    old = registry.find(tx, name)
    if isinstance(old, CatalogRecord):
        raise NameTakenError(f"{name} is {old.what}. Give the run another name with --name.")
    if old is None or old.status != "done":
        return
    if not force:
        if maker := makers.other_maker(tx.pg, old):
            raise NameTakenError(
                f"There is already a run named {name}, which {maker} made. Choose another --name, or add --replace."
            )
        if by_user or old.named_by_user or old.catalogs != catalogs:
            raise NameTakenError(f"There is already a run named {name}. Add --replace, or choose another --name.")
        notes.note(f"This replaces the earlier run {name} (--method {old.method}). `--name RUN` keeps runs apart.")
    tables.refuse_if_used(tx.pg, *(tables.result_table(name, table) for table in old.tables))


def start(tx: Transaction, run: RunRecord, *, resume: bool, force: bool = False) -> RunRecord:
    """Record the run as running, in place of any earlier attempt. The caller holds its work lock.

    Only `force` discards the tiles that another user's attempt has finished.
    """
    attempts = [each for each in registry.runs(tx, run.name) if each.status != "done"]
    if not is_temporary(run.name):
        results.discard(tx.pg, run.name)
    if not resume:
        for attempt in attempts:
            maker = None if force else makers.other_maker(tx.pg, attempt)
            if maker and run_tiles.finished(tx.pg, attempt.run_id):
                raise NameTakenError(
                    f"{maker} has an unfinished run named {run.name}, and may resume it. "
                    "Choose another --name, or add --replace."
                )
            registry.remove_run(tx, attempt)
        return registry.add_run(tx, run)

    if not attempts:
        raise NotFoundError(f"There is no unfinished run named {run.name} to resume. Leave out --resume.")
    attempt, again = attempts[0], "Leave out --resume to start again."
    if attempt.catalogs == run.catalogs:
        for name, then, now in zip(run.catalogs, attempt.catalog_revisions, run.catalog_revisions, strict=True):
            if then != now:
                raise InputError(f"Cannot resume {run.name}: {name} has changed since it began. {again}")
    if any(getattr(attempt, part) != getattr(run, part) for part in ("catalogs", "method", "parameters", "version")):
        raise InputError(
            f"Cannot resume {run.name}: it began with other catalogues, options or another version. {again}"
        )
    run = replace(run, run_id=attempt.run_id, started_at=attempt.started_at)
    registry.update_run(tx, run)
    return run
