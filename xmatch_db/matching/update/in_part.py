"""Redoing just the sky around a run's changes, in its own tables and in one transaction."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from xmatch_db.core.notes import plural
from xmatch_db.core.records import CatalogRecord, ResultTable, RunRecord
from xmatch_db.matching import publishing
from xmatch_db.matching.job import Prepared, prepared
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.methods.updatable import BY_CELL
from xmatch_db.matching.pipeline import groups
from xmatch_db.matching.pipeline.held import Terms
from xmatch_db.matching.pipeline.reading import one_state
from xmatch_db.matching.pipeline.settling import Tally
from xmatch_db.matching.runs import UPDATING
from xmatch_db.matching.update.changed_sky import Spots, WholeSkyError, changed_sky
from xmatch_db.matching.update.patches import searches_by_patch
from xmatch_db.matching.update.rivals import Rescored
from xmatch_db.science.arrays import Array, Rows
from xmatch_db.store import changes, registry, result_edits, results, revisions
from xmatch_db.store.changes import Changes
from xmatch_db.store.server import Connection, Server
from xmatch_db.store.transaction import Transaction, transaction_in

_MAX_FOOTPRINT_SPOTS = 100_000


def redo_changes(
    server: Server, session: Connection, run: RunRecord, records: Sequence[CatalogRecord], method: Method
) -> tuple[RunRecord, int]:
    """Update a run with a method that holds its values. Returns it, and how many left sources were redone.

    If nothing has changed, it returns `run` itself. It raises WholeSkyError, and changes nothing, if it cannot help.
    """
    held, notes = method.held, method.notes
    assert held
    if not (held.terms and held.tally):
        raise WholeSkyError("the version that made the run did not prepare it for updates")
    with transaction_in(session) as tx:
        with one_state(server, session, records, [], notes) as state, state.reading() as view:
            records = state.records
            logged = _logged(view, run, records)
            if logged:
                _refuse_if_global(method)
            job = prepared(view, records, method, run.name)
            assert job.terms
            if job.terms.digest != held.terms.digest or not publishing.have_same_columns(run, method.tables(job.sides)):
                raise WholeSkyError("a column, a kind of source or the version of xmatch-db may have changed")
            if not logged:
                return run, 0
            edit = _Edit(session, run.name, method, method.tables(job.sides))
            if left := logged.get(0):
                edit.remove(_ids(left.removed_ids, records[0]))
            sources = _redo(view, job, method, _spots(view, run, logged, method, job.terms, held.terms), edit)
        edit.finish(held.tally)
        notes.note(
            f"This update redid {sources:,} of the {plural(job.sides[0].census.rows, 'source')} of {records[0].name}."
        )
        begun = replace(
            run,
            catalog_revisions=job.revisions,
            parameters=registry.as_json(run.parameters | method.outcome.parameters),
            started_at=notes.started_at,
        )
        updated, holds = publishing.concluded(tx, begun, method, job, held.tally, edit.added)
        tx.lock(write=[run.name], on_wait=notes.tell)
        for each in registry.runs(tx, run.name):
            if each.status == "done" or UPDATING in each.parameters:
                registry.remove_run(tx, each)
        results.discard(tx.pg, run.name)
        # A new run_id tells the feed, and anyone who is paging through the run.
        updated = registry.add_run(tx, replace(updated, finished_at=datetime.now(UTC)))
        registry.add_run_fields(tx, updated, method.outcome.fields)
        holds.save(tx.pg, updated)
    return updated, sources


def _logged(view: Transaction, run: RunRecord, records: Sequence[CatalogRecord]) -> dict[int, Changes]:
    """The changes since the run, by the place of each catalogue that has any."""
    found = {}
    for place, (record, revision) in enumerate(zip(records, run.catalog_revisions, strict=True)):
        if revisions.are_same(revision, record.revision):
            continue
        if not (logged := changes.since(view.pg, record.name, revision, with_ids=not place)):
            why = "is an attached table" if record.kind == "attached" else "was replaced, or its changes not logged"
            raise WholeSkyError(f"{record.name} {why}, so where it changed is not known")
        found[place] = logged
    return found


def _refuse_if_global(method: Method) -> None:
    if method.options.false_rate:
        raise WholeSkyError("--false-rate counts chance pairs over all of it")
    if not method.counted:
        raise WholeSkyError(f"--method {method.options.method} cannot redo a part")


def _ids(texts: Sequence[str], record: CatalogRecord) -> Array:
    if record.id_type == "text":
        return np.array([each.encode() for each in texts], "S")
    return np.array(list(map(int, texts)), np.int64)


def _spots(
    view: Transaction, run: RunRecord, logged: dict[int, Changes], method: Method, now: Terms, then: Terms
) -> list[Spots]:
    """Where left sources may score differently, or may have lost a rival.

    A source that was removed, or that lost a pair to a change of density, had rivals within two reaches of it.
    """
    places = [(place, each.ra_deg, each.dec_deg, changes.SQUARE_RADIUS_ARCSEC) for place, each in logged.items()]
    places += ((place, *each.spots(_MAX_FOOTPRINT_SPOTS)) for place, each in enumerate(method.moved_sky))
    rivals_arcsec = 2 * max(now.reach_arcsec, then.reach_arcsec)
    return [
        Spots(ra_deg, dec_deg, radius_arcsec + method.influence_arcsec(view, run, place) + rivals_arcsec)
        for place, ra_deg, dec_deg, radius_arcsec in places
        if len(ra_deg)
    ]


@dataclass
class _Edit:
    """The changes to a run's tables, with tallies of the rows that have gone and come."""

    session: Connection
    run: str
    method: Method
    tables: Sequence[ResultTable]
    removed: Tally = field(default_factory=Tally)
    added: Tally = field(default_factory=Tally)

    @property
    def _counted(self) -> list[tuple[ResultTable, Sequence[str]]]:
        return [(each, self.method.counted[each.name]) for each in self.tables if each.name in self.method.counted]

    def remove(self, left_ids: Array) -> None:
        for table, columns in self._counted if len(left_ids) else ():
            rows = result_edits.remove(self.session, self.run, table, left_ids, columns)
            self.method.count({table.name: rows}, self.removed)

    def add(self, batch: dict[str, Rows]) -> None:
        for table in self.tables:
            if table.name in batch:
                result_edits.add(self.session, self.run, table, batch[table.name])

    def replace(self, left_ids: Array, batches: Sequence[dict[str, Rows]]) -> None:
        self.remove(left_ids)
        for batch in batches:
            self.add(batch)

    def finish(self, total: Tally) -> None:
        """Bring the run's whole tally up to date, and have the method write its other tables from that."""
        total.include(self.added)
        total.exclude(self.removed)
        gone = self.removed.extremes
        if lost := [
            name for name, value in gone.items() if total.extremes[name] == value != self.added.extremes.get(name)
        ]:
            everything = Tally()
            for table, columns in self._counted:
                for rows in result_edits.read(self.session, self.run, table, columns):
                    self.method.count({table.name: rows}, everything)
            total.extremes = {name: value for name, value in total.extremes.items() if name not in lost}
            total.extremes |= everything.extremes

        self.method.outcome.counts.update(total.counts)
        for table in self.tables:
            if not (table.view_sql or table.name in self.method.counted):
                result_edits.clear(self.session, self.run, table)
        for batch in self.method.finish(total):
            self.add(batch)


def _redo(view: Transaction, job: Prepared, method: Method, spots: list[Spots], edit: _Edit) -> int:
    """Replace the rows of the left sources at these spots, and of their rivals. Returns how many those are."""
    assert job.terms
    options, sources = method.options, 0
    sky = changed_sky(view.pg, spots, job.sides, options, method.counting_grid)
    searches = searches_by_patch(view.pg, job.sides, job.reaches, options, sky.patches[0])
    scored = Rescored(view.pg, sky, job.sides[0].record, searches, job.scorer, job.terms.reach_arcsec)
    settler = method.fit(scored)
    scored.is_chained = settler.grouping == "chained"
    with ThreadPoolExecutor(1) as writer:  # the server takes in one patch while the next is scored
        written: Future[None] = writer.submit(lambda: None)
        try:
            for done, redone in enumerate(scored):
                method.notes.progress("Redoing the changed sky", done, len(sky.patches))
                batches = list(settler(groups.as_whole(redone.parts, settler.grouping), edit.added))
                written.result()
                written = writer.submit(edit.replace, redone.left_ids, batches)
                sources += len(redone.left_ids)
            written.result()
        finally:
            while wait([written], timeout=0.05).not_done:  # it may be waiting for a lock
                edit.session.cancel_safe()
    if BY_CELL in edit.added.totals:  # rivals in other cells keep the candidates that they had
        assert method.held and method.held.tally
        edit.removed.totals[BY_CELL] = method.held.tally.totals[BY_CELL].of(sky.cells)
        edit.added.totals[BY_CELL] = edit.added.totals[BY_CELL].of(sky.cells)
    return sources
