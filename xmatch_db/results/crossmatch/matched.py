"""Making the run behind a `crossmatch` or a `group`, and holding it open while its rows are read."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.methods import roles
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.sides import SideOptions
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.core.shelf import Shelf
from xmatch_db.formats.readers.uploads import Upload
from xmatch_db.matching.inputs import Input, identify
from xmatch_db.matching.job import Hooks
from xmatch_db.matching.methods import method_class
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.run import checked_method, match
from xmatch_db.results.crossmatch.given import Given, KeepingLoader
from xmatch_db.results.crossmatch.sieve import Sieve
from xmatch_db.results.paired_rows import to_paired
from xmatch_db.store import originals, registry, revisions, run_rows
from xmatch_db.store.annex import Annex
from xmatch_db.store.pairs import Candidates
from xmatch_db.store.scratch import scratch
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction

_TEMPORARY_RUN = "this match"
_LABEL_BYTES = 34  # leaves room for a role, and for an index's suffix


@dataclass(frozen=True)
class Matched:
    """A finished run and its inputs, in a transaction that keeps them as they are."""

    tx: Transaction
    run: RunRecord
    method: Method
    records: list[CatalogRecord]
    candidates: Candidates
    loaders: list[KeepingLoader | None]  # None for a stored catalogue
    sieve: Sieve | None  # unless the run has all its rows
    verdict: dict[str, Any] | None  # of the report, if one was written

    def given(self, place: int, *, only_paired: bool = False) -> Given:
        """One input's rows. With `only_paired`, those of a stored catalogue that are in no candidate are not read."""
        if loader := self.loaders[place]:
            return loader.given
        record = self.records[place]
        narrowed = to_paired(self.tx, self.run, place) if only_paired else lambda view: view
        found = originals.of(record, self.method.notes, narrowed)
        rows = run_rows.given_rows(self.candidates, place, found, record.columns[0], only_paired=only_paired)
        values = rows.select([column.name for column in found.aliased])
        return Given(found.columns, values, rows.select(["source_id"]), is_numbered=False)

    def of_each_left(self, columns: Sequence[Column]) -> Shelf:
        """`left_id`, and the method's `source_columns`. A source may have several rows, which are equal."""
        if self.sieve:
            return self.sieve.sources
        return run_rows.of_each_left(self.tx.pg, self.run, self.method.explained_table, columns)


def method_for(options: CrossmatchOptions, inputs: int, notes: Notes) -> Method:
    """The method of a `crossmatch` of so many inputs, once it is known to take the options."""
    kind = method_class(options.method)
    if options.min_probability is not None and not kind.measure.is_probability:
        raise UsageError(f"--min-probability needs probabilities, and --method {options.method} gives none.")
    find = options.find if "find" in kind.own_options else None
    return checked_method(options.for_match(find=find), inputs, notes)


@contextmanager
def matched(
    server: Server,
    tables: Sequence[Any],
    sides: Sequence[SideOptions],
    method: Method,
    *,
    keep: str | None = None,
    force: bool = False,
    report: Path | None = None,
) -> Iterator[Matched]:
    """Match the `tables`, under the name `keep` or else in temporary tables, and write any `report` on the run."""
    notes = method.notes
    with transaction(server) as tx:
        found = identify(tx, tables, sides)
        stored = [registry.get_catalog(tx, each.name).name for each in found if each.table is None]
        for each in filter(lambda each: each.is_remote, found):
            from xmatch_db.catalogs.fetch.holdings import idle_catalogs

            stored += idle_catalogs(tx, each.table.label)  # whose rows may spare a download
    stores_all = bool(keep or report or _names_columns(method.options))
    inputs: dict[str, Input] = {}
    loaders: dict[str, KeepingLoader] = {}
    for role, each in zip(roles(len(found)), found, strict=True):
        if each.is_remote:
            inputs[each.name] = each if keep else replace(each, name=f"{_shortened(each.name)} ({role})")
        elif each.table is not None and each.name not in inputs:
            name = _name(each, role, keep, [other.name for other in inputs.values()])
            loaders[each.name] = KeepingLoader(
                role,
                stores_all=stores_all,
                stores_errors=method.needs_errors,
                needs_coverage=method.needs_coverage or bool(method.options.false_rate),
                merges_copies=method.weighs_rivals,
            )
            inputs[each.name] = replace(each, name=name, loader=loaders[each.name])

    with ExitStack() as stack:
        place = server if keep else stack.enter_context(scratch(server, stored, notes.tell))
        given = [inputs.get(each.name, each) for each in found]
        sieve = None if keep or report else Sieve(method, len(given))
        annex = stack.enter_context(closing(Annex(server)))
        # A report, a named column, or a stored or remote partner may need the left table beside others in one query.
        if not stores_all and len(loaders) == len(given) > 1 and method.options.workers != 1:
            loaders[found[0].name].annex = annex
        hooks = Hooks(on_loaded=annex.finish, sieve=sieve)
        run = match(place, given, method, name=keep or _TEMPORARY_RUN, replace=force, hooks=hooks)
        annex.close()
        verdict = None
        if report:
            from xmatch_db.results.report import write

            verdict = write(place, run.name, report, notes)
        tx = stack.enter_context(transaction(place))
        tx.lock(read=[run.name, *run.catalogs], on_wait=notes.tell)
        records = [registry.get_catalog(tx, name) for name in run.catalogs]
        is_same_run = registry.get_done_run(tx, run.name).run_id == run.run_id
        now = (record.revision for record in records)
        if not is_same_run or not all(map(revisions.are_same, run.catalog_revisions, now)):
            raise InputError(f"Another command changed {run.name} or a catalogue as it finished. Run this again.")
        by_place = [loaders.get(each.name) for each in found]
        yield Matched(tx, run, method, records, method.stored_pairs(tx, run), by_place, sieve, verdict)


def _names_columns(options: MatchOptions) -> bool:
    return bool(options.conditions or options.agreement or options.radius_column or options.prior)


def _name(given: Input, role: str, keep: str | None, taken: Collection[str]) -> str:
    """The name of an input's catalogue. A temporary one reads well in a message: `gaia.vot`, or `left table`."""
    is_file = isinstance(given.table, os.PathLike | Upload)
    if keep:
        return given.name if is_file else object_name(f"{keep}_{role}")
    if not is_file:
        return f"{role} table"
    path = given.table.name if isinstance(given.table, Upload) else given.table
    name = _shortened(re.sub(r"[^\w.+#-]", "_", Path(path).name))
    return name if "." in name and name not in taken else f"{name} ({role})"


def _shortened(label: str) -> str:
    return label.encode()[-_LABEL_BYTES:].decode(errors="ignore")
