"""A planned match: all that is decided before the first tile is scored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from xmatch_db.core.names import is_temporary
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.core.version import __version__
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.pipeline.held import Terms, revisions_read, terms_of
from xmatch_db.matching.pipeline.plan import Plan, plan_job
from xmatch_db.matching.pipeline.search import Reach
from xmatch_db.matching.pipeline.sides import Side, prepare_sides
from xmatch_db.matching.pipeline.tiles import Scorer
from xmatch_db.store import fits, registry, tables
from xmatch_db.store.results import Sieve
from xmatch_db.store.transaction import Transaction

if TYPE_CHECKING:
    from xmatch_db.matching.false_rate.estimate import FalseRate

# These say where and how the work is done, and leave no mark on the results.
_UNRECORDED_OPTIONS = {"method", "set", "radius", "workers", "resume", "max_pairs", "scheduler", "read_from"}


@dataclass(frozen=True)
class Hooks:
    """A caller's own steps, inside a match's transactions. An error in any stops the match, and undoes that one."""

    on_start: Callable[[Transaction], None] = lambda _tx: None  # the names are locked, and nothing has changed yet
    on_publish: Callable[[Transaction, RunRecord], None] = lambda _tx, _run: None  # just before the commit
    sieve: Sieve | None = None  # only for a run in a scratch session
    on_loaded: Callable[[], None] = lambda: None  # every input is a catalogue, and none has been read yet


@dataclass(frozen=True)
class Prepared:
    """The rows that take part in a run, how far to search, and how to score."""

    sides: list[Side]
    reaches: list[Reach]
    scorer: Scorer
    revisions: list[str]  # of the catalogues, as the run records them
    terms: Terms | None  # None where the run can never be updated


@dataclass(frozen=True)
class Job(Prepared):
    """A run's record as it begins, with how to divide and do its work."""

    run: RunRecord
    method: Method
    plan: Plan
    false_rate: "FalseRate | None"
    refills: RunRecord | None = None  # the run that it updates, whose tables stay and take the new rows


def prepared(tx: Transaction, records: Sequence[CatalogRecord], method: Method, name: str) -> Prepared:
    """Choose the rows of the run `name`, and have the method plan it. This only reads."""
    options, notes = method.options, method.notes
    notes.progress("Planning")
    sides = prepare_sides(
        tx.pg,
        records,
        options,
        notes,
        needs_errors=method.needs_errors,
        learns_errors=method.learns_errors,
        lists_left=method.lists_left,
    )
    if any(record.remote_source for record in records[1:]):
        from xmatch_db.matching.remote_inputs import warn_of_unfetched_sky

        warn_of_unfetched_sky(tx, sides, method)
    reaches, scorer = method.plan(tx, sides)
    read = [record.revision for record in records] if is_temporary(name) else revisions_read(tx.pg, sides, reaches)
    terms = terms_of(tx.pg, sides, reaches, read, method.terms()) if fits.are_kept(tx.pg, name) else None
    return Prepared(sides, reaches, scorer, read, terms)


def planned(tx: Transaction, records: Sequence[CatalogRecord], method: Method, name: str, *, by_user: bool) -> Job:
    """Plan the run `name` of these catalogues. This only reads."""
    ready = prepared(tx, records, method, name)
    options, sides, reaches = method.options, ready.sides, ready.reaches
    tables.refuse_if_foreign(tx.pg, *(tables.result_table(name, table.name) for table in method.tables(sides)))
    plan = plan_job(tx.pg, sides, reaches, options)
    false_rate = None
    if options.false_rate:
        from xmatch_db.matching.false_rate.estimate import FalseRate

        false_rate = FalseRate.plan(tx, method, sides, reaches)
    search = plan.searches[0]
    parameters = {key: value for key, value in options.given().items() if key not in _UNRECORDED_OPTIONS}
    parameters |= {"motion": options.motion, "index": search.indexes[1 - search.probing].kind}
    run = RunRecord(
        name=name,
        method=options.method,
        status="running",
        catalogs=[record.name for record in records],
        catalog_revisions=ready.revisions,
        named_by_user=by_user,
        parameters=registry.as_json(parameters | method.outcome.parameters),
        version=__version__,
        started_at=method.notes.started_at,
    )
    return Job(**vars(ready), run=run, method=method, plan=plan, false_rate=false_rate)
