"""Reading one or more tables into a staging table with one set of columns."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa

from xmatch_db.catalogs.input_rows import InputRows
from xmatch_db.catalogs.load_plan import LoadPlan
from xmatch_db.catalogs.raw_sizes import RawSizes
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.wording import keep_verbatim
from xmatch_db.formats.interpretation import Converted
from xmatch_db.formats.interpretation.ids import NO_ID
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.source import BadRow, Source
from xmatch_db.store import originals, registry, staging
from xmatch_db.store.building import Fill, TableTaker
from xmatch_db.store.tables import catalog_table
from xmatch_db.store.transaction import Transaction

_SKIP = "`--skip-bad-rows` loads the rest"


class UnfitIdError(Exception):
    """A column that was guessed to be the id has blanks or repeats. The load can go on with `Loader.pass_over`."""

    def __init__(self, column: str, fault: str, *, repeats: bool) -> None:
        super().__init__(fault)
        self.column, self.repeats = column, repeats


class Loader:
    """The input tables of one load. Call `stage`, then `store`. After an `UnfitIdError`, undo both and repeat."""

    def __init__(
        self,
        tx: Transaction,
        open_files: ExitStack,
        tables: Sequence[Any],
        columns: ColumnOptions,
        options: LoadOptions,
        base: CatalogRecord | None,
        notes: Notes,
        input_rows: InputRows | None = None,
        only_columns: Collection[str] | None = None,
        *,
        stores_errors: bool = True,
        is_bare: bool = False,
    ) -> None:
        """Open the tables and recognise their columns. `base` is any catalogue that the rows will be appended to.

        A bare catalogue serves one match: it has no index on its ids, and keeps nothing as it was given.
        """
        if not tables:
            raise UsageError("There is nothing to load: give a file or a table.")
        self._options, self._base, self._notes, self._input_rows = options, base, notes, input_rows
        self._sources = [
            t if isinstance(t, Source) else open_files.enter_context(open_source(t, notes, encoding=options.encoding))
            for t in tables
        ]
        self.origins = [source.origin for source in self._sources]
        self._raw_sizes = RawSizes(options.psfs, notes, options.encoding) if options.psfs is not None else None
        stored_error = partial(staging.largest_error_arcsec, tx.pg, base) if base else None
        shared: dict[str, Any] = {
            "raw_sizes": self._raw_sizes,
            "only_columns": only_columns,
            "stores_errors": stores_errors,
            "keeps_given": not is_bare,
            "stored_error_arcsec": stored_error,
        }
        self._planned = partial(LoadPlan, self._sources, columns, base, notes, **shared)
        self._needs_key = not is_bare
        self._passed_ids: list[str] = []
        self.plan = self._planned(passed_ids=())
        self.counts: Counter[str] = Counter()

    def pass_over(self, unfit: UnfitIdError) -> None:
        """Plan again, with another column as the id or with row numbers."""
        self._passed_ids.append(unfit.column.lower())
        self.plan = self._planned(passed_ids=self._passed_ids)
        instead = self._id_column(0) if self.plan.has_ids else "the row number"
        text = f"{unfit}, so the id is {instead} instead. --id chooses another."
        if unfit.repeats and not self.plan.has_ids:  # one source on several rows would be its own rival in a match
            self._notes.warn(f"{text} If rows with one id are one source, --skip-bad-rows loads only the first.")
        else:
            self._notes.note(text)

    def _id_column(self, file: int) -> str:
        reading = self.plan.readings[file]
        return "source_id" if reading.id_place is None else reading.given[reading.id_place].column.name

    @property
    def _may_change_id(self) -> bool:
        """Whether an unfit id gives way to another. With --skip-bad-rows its rows go instead, unless all are wanted."""
        keeps_rows = not self._options.skip_bad_rows or self._input_rows is not None
        return self.plan.id_is_guessed and keeps_rows and not self._base

    @property
    def _may_store_at_once(self) -> bool:
        """Whether repeats need no search: a key will show any repeated id, and one file without ids has none."""
        return not self._base and (self.plan.has_ids or len(self._sources) == 1)

    def stage(self, tx: Transaction, name: str, on_batch: Callable[[pa.RecordBatch], object]) -> staging.Staging:
        """Read and convert every row for the catalogue `name`, and return them staged. `on_batch` sees each batch.

        A bad row raises InputError, or with `skip_bad_rows` goes to the rejects.
        """
        self.counts = Counter(rows_read=0, rows_rejected=0, rows_repeated=0)
        side = self.plan.given.possible_side_columns
        rows = staging.Staging(
            tx.pg, name, self.plan.columns, side, may_hold=self._may_store_at_once, needs_key=self._needs_key
        )
        if self._input_rows:
            given = [each.column for each in self.plan.readings[0].given]
            self._input_rows.start(given, self.plan.columns[0], has_ids=self.plan.has_ids)
        last_id = staging.largest_id(tx.pg, name) if self._base and not self.plan.has_ids else 0
        for file, (source, reading) in enumerate(zip(self._sources, self.plan.readings, strict=True)):
            first_id = last_id
            for converted in self._checked(file, reading.batches()):
                self._reject(tx, name, source.origin, converted.bad_rows)
                arrays = dict(zip(converted.batch.schema.names, converted.batch.columns, strict=True))
                if not self.plan.has_ids:
                    arrays["source_id"] = pa.array(converted.row_numbers + first_id)
                    last_id = first_id + int(converted.row_numbers.max(initial=last_id - first_id))
                if self._raw_sizes:
                    arrays |= self._raw_sizes.of(arrays)
                batch = self._typed(arrays, source.origin)
                on_batch(batch)
                if self._input_rows:
                    self._input_rows.add(converted, batch["source_id"])
                for side_name, values in self.plan.given.changed_values(file, converted, batch).items():
                    batch = batch.append_column(side_name, values)
                rows.add(file, converted.row_numbers, batch)
                self.counts["rows_read"] += len(converted.row_numbers) + len(converted.bad_rows)
                done = int(converted.row_numbers.max(initial=0))
                self._notes.progress(f"Reading {source.origin}", done, source.row_count)
        if self._raw_sizes:
            self._raw_sizes.report()
        self.plan.settle_zero_errors()
        return rows

    def store(self, rows: staging.Staging, stored_as: str, name: str, builder: TableTaker | None = None) -> Fill | None:
        """Move the staged rows, without repeats, into the table `stored_as`, which is made unless this is an append.

        If they suit the `builder`, no table is made: this returns what the builder needs to fill one.
        """
        table = catalog_table(stored_as)
        self._notes.progress("Sorting")
        stored: int | None = None
        if fill := rows.for_builder(builder) if builder else None:
            stored = rows.held_rows
        elif self._may_store_at_once:  # ids seldom repeat, and building the key shows that more cheaply than looking
            stored = rows.store_as(table)
        if stored is None:
            self._remove_repeats(rows)
        if side := originals.side_columns(self.plan.given.columns):
            rows.store_side(stored_as, side, self._base)
        if stored is None:
            self._notes.progress("Sorting")
            stored = rows.append_to(table) if self._base else rows.store_as(table)
        rows.drop()
        self.counts["rows_stored"] = stored or 0
        if self.counts["rows_rejected"]:
            self._notes.warn(
                f"Left out {plural(self.counts['rows_rejected'], 'bad row')}"
                + ("." if self._options.dry_run else f": see `SELECT * FROM xmatch.rejects WHERE catalog = '{name}'`.")
            )
        return fill

    def _checked(self, file: int, batches: Iterator[Converted]) -> Iterator[Converted]:
        """A file's batches, up to the first that has a row which stops the load."""
        for converted in batches:
            if self._may_change_id and (blank := [row for row in converted.bad_rows if row.reason == NO_ID]):
                column = self._id_column(file)
                raise UnfitIdError(
                    column, f"{self.origins[file]}: {column} is blank in row {blank[0].row_number}", repeats=False
                )
            if converted.bad_rows and not self._options.skip_bad_rows:
                self._notes.progress("Counting the bad rows")
                rest = chain([converted], batches, *(each.batches() for each in self.plan.readings[file + 1 :]))
                sizes = [(len(each.bad_rows), len(each.row_numbers)) for each in rest]
                bad, good = map(sum, zip(*sizes, strict=True))
                raise InputError(
                    f"{refusal(self.origins[file], converted.bad_rows)} Nothing was stored; {_SKIP}, and leaves out "
                    f"{plural(bad, 'row')} of {self.counts['rows_read'] + bad + good:,}."
                )
            yield converted

    def _reject(self, tx: Transaction, name: str, origin: str, bad_rows: Sequence[BadRow]) -> None:
        self.counts["rows_rejected"] += len(bad_rows)
        registry.add_rejects(
            tx,
            [
                {
                    "catalog": name,
                    "origin": origin,
                    "row_number": row.row_number,
                    "column_name": row.column,
                    "reason": _storable(row.reason),
                    "row_values": {_storable(key): value and _storable(value) for key, value in row.values.items()},
                }
                for row in bad_rows
            ],
        )

    def _typed(self, arrays: dict[str, pa.Array], origin: str) -> pa.RecordBatch:
        for column in self.plan.columns:
            try:
                if column.name in arrays:
                    arrays[column.name] = arrays[column.name].cast(column.arrow_type)
            except pa.ArrowInvalid:
                raise InputError(
                    f"{origin}, column {column.name}: its integers are too long for a float, and other rows hold "
                    "floats. Save the column as integers or as text in every file."
                ) from None
        return pa.record_batch(
            {column.name: arrays[column.name] for column in self.plan.columns if column.name in arrays}
        )

    def _remove_repeats(self, rows: staging.Staging) -> None:
        self._notes.progress("Looking for repeated rows")
        repeats = rows.remove_repeats(
            self.origins, has_ids=self.plan.has_ids, appending=bool(self._base), lists_clashes=bool(self._input_rows)
        )
        if self._input_rows:
            self._input_rows.refuse(repeats.clashing_rows or ())
        if repeats.clashes and self._may_change_id:
            column = self._id_column(repeats.file)
            fault = f"{column} repeats in {plural(repeats.clashes, 'row')}, such as row {repeats.row}"
            raise UnfitIdError(column, f"{self.origins[repeats.file]}: {fault}", repeats=True)
        if repeats.clashes and not self._options.skip_bad_rows:
            first = f"row {repeats.first_row}" + (
                f" of {self.origins[repeats.first_file]}" if repeats.first_file != repeats.file else ""
            )
            keep_verbatim(repeats.source_id)
            raise InputError(
                f"{self.origins[repeats.file]}, row {repeats.row}, column "
                f"{self._id_column(repeats.file)}: the id {repeats.source_id} is "
                f"also in {'the catalogue' if repeats.first_file < 0 else first}, with other values "
                f"({plural(repeats.clashes, 'such row')} in all). Nothing was stored. If they are one source, {_SKIP}, "
                "with the first row of each id. If not, name a unique column with `--id COL`, or number the rows with "
                "`--id none`."
            )
        self.counts.update(rows_rejected=repeats.clashes, rows_repeated=repeats.copies)
        if repeats.copies:
            self._notes.note(f"Loaded only once: {plural(repeats.copies, 'row')} that repeated an earlier one exactly.")


def refusal(origin: str, bad_rows: Sequence[BadRow]) -> str:
    """A message about the first of `bad_rows`: its place in the file `origin`, its fault and its remedy."""
    row = min(bad_rows, key=lambda each: each.row_number)
    place = f"{origin}, row {row.row_number}" + (f", column {row.column}" if row.column else "")
    return f"{place}: {row.reason.rstrip('.')}. {row.remedy}".strip()


def _storable(text: str) -> str:
    return text.replace("\0", "\\0")
