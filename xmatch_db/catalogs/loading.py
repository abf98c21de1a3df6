"""Reading one or more tables into a staging table with one set of columns."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import pyarrow as pa

from xmatch_db.catalogs.given_columns import GivenColumns
from xmatch_db.catalogs.input_rows import InputRows
from xmatch_db.catalogs.raw_sizes import RawSizes
from xmatch_db.core.columns import CANONICAL, MAX_COLUMNS, Column, common_type
from xmatch_db.core.errors import InputError, LimitError, UsageError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.formats.interpretation import Reading, plan_reading
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.source import BadRow, Source
from xmatch_db.store import originals, registry, staging
from xmatch_db.store.tables import catalog_table
from xmatch_db.store.transaction import Transaction

_SKIP = "`--skip-bad-rows` loads the rest"


class Loader:
    """The input tables of one load, with the columns that they have between them. Call `stage`, then `store`."""

    def __init__(
        self,
        open_files: ExitStack,
        tables: Sequence[Any],
        columns: ColumnOptions,
        options: LoadOptions,
        base: CatalogRecord | None,
        notes: Notes,
        input_rows: InputRows | None = None,
        only_columns: Collection[str] | None = None,
    ) -> None:
        """Open the tables and recognise their columns. `base` is any catalogue that the rows will be appended to."""
        if not tables:
            raise UsageError("There is nothing to load: give a file or a table.")
        self._options, self._base, self._notes, self._input_rows = options, base, notes, input_rows
        columns = (
            columns.over({key: value for key, value in base.options.items() if key != "reading"}) if base else columns
        )
        self._sources = [
            t if isinstance(t, Source) else open_files.enter_context(open_source(t, notes, encoding=options.encoding))
            for t in tables
        ]
        self._readings = [plan_reading(source, columns, notes) for source in self._sources]
        self._raw_sizes = RawSizes(options.psfs, notes, options.encoding) if options.psfs is not None else None

        self.origins = [source.origin for source in self._sources]
        self.counts: Counter[str] = Counter(rows_read=0, rows_rejected=0, rows_repeated=0)
        self._has_ids = self._readings[0].has_ids
        had_ids = base.options.get("id") != "none" if base else self._has_ids
        for origin, reading in zip(self.origins, self._readings, strict=True):
            if reading.has_ids != had_ids:
                raise InputError(
                    f"{origin} has {'an' if reading.has_ids else 'no'} id column, unlike the rows before it. "
                    "Name the ids with `--id COL`, or load all the files with `--id none` for row numbers."
                )
        self._given_options = columns.given() | ({} if self._has_ids else {"id": "none"})
        mappings = [*([base.column_mapping] if base else []), *(reading.mapping for reading in self._readings)]
        self.mapping = {key: _each_once(mappings, key) for mapping in mappings for key in mapping}
        column_sets = [base.columns if base else [], *(_wanted(each, only_columns) for each in self._readings)]
        if self._raw_sizes:
            column_sets.append(self._raw_sizes.columns)
            self.mapping["raw size"] = self._raw_sizes.description
        self.columns = _united(column_sets, keep_order=bool(base))
        self._given = GivenColumns(self._readings, base, is_wanted=only_columns is None)
        # The rows of one new file without ids are all sources, so they need no search for repeats.
        self._may_store_at_once = not base and (self._has_ids or len(tables) == 1)

    def recorded_options(self, revision: str) -> dict[str, Any]:
        """What the registry keeps as the options of the loaded catalogue, whose revision will be `revision`."""
        base = self._base
        was_edited = base and base.reading.get("revision") != base.revision
        reading = {
            "columns": [asdict(each) for each in self._given.columns],
            "level_is_assumed": bool(base and base.error_level_is_assumed)
            or any(each.level_is_assumed for each in self._readings),
            "revision": None if was_edited else revision,  # any other shows an edit in SQL
        }
        return registry.as_json(self._given_options | {"reading": reading})

    def stage(self, tx: Transaction, name: str, on_batch: Callable[[pa.RecordBatch], object]) -> staging.Staging:
        """Read and convert every row for the catalogue `name`, and return them staged. `on_batch` sees each batch.

        A bad row raises InputError, or with `skip_bad_rows` goes to the rejects.
        """
        side = self._given.possible_side_columns
        rows = staging.Staging(tx.pg, name, self.columns, side, may_hold=self._may_store_at_once)
        if self._input_rows:
            self._input_rows.start([each.column for each in self._readings[0].given], self.columns[0])
        last_id = staging.largest_id(tx.pg, name) if self._base and not self._has_ids else 0
        for file, (source, reading) in enumerate(zip(self._sources, self._readings, strict=True)):
            first_id = last_id
            for converted in reading.batches():
                self._reject(tx, name, source.origin, converted.bad_rows)
                arrays = dict(zip(converted.batch.schema.names, converted.batch.columns, strict=True))
                if not self._has_ids:
                    arrays["source_id"] = pa.array(converted.row_numbers + first_id)
                    last_id = first_id + int(converted.row_numbers.max(initial=last_id - first_id))
                if self._raw_sizes:
                    arrays |= self._raw_sizes.of(arrays)
                batch = self._typed(arrays, source.origin)
                on_batch(batch)
                if self._input_rows:
                    self._input_rows.add(converted, batch["source_id"])
                for side_name, values in self._given.changed_values(file, converted, batch).items():
                    batch = batch.append_column(side_name, values)
                rows.add(file, converted.row_numbers, batch)
                self.counts["rows_read"] += len(converted.row_numbers) + len(converted.bad_rows)
                done = int(converted.row_numbers.max(initial=0))
                self._notes.progress(f"Reading {source.origin}", done, source.row_count)
        if self._raw_sizes:
            self._raw_sizes.report()
        return rows

    def store(self, rows: staging.Staging, stored_as: str, name: str) -> None:
        """Move the staged rows, without repeats, into the table `stored_as`, which is made unless this is an append."""
        table = catalog_table(stored_as)
        self._notes.progress("Sorting")
        # Ids seldom repeat, and building the key shows that more cheaply than looking does.
        stored = rows.store_as(table) if self._may_store_at_once else None
        if stored is None:
            self._remove_repeats(rows)
        if side := originals.side_columns(self._given.columns):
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

    def _reject(self, tx: Transaction, name: str, origin: str, bad_rows: Sequence[BadRow]) -> None:
        if bad_rows and not self._options.skip_bad_rows:
            raise InputError(f"{refusal(origin, bad_rows)} Nothing was stored; {_SKIP}.")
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
        for column in self.columns:
            try:
                if column.name in arrays:
                    arrays[column.name] = arrays[column.name].cast(column.arrow_type)
            except pa.ArrowInvalid:
                raise InputError(
                    f"{origin}, column {column.name}: its integers are too long for a float, and other rows hold "
                    "floats. Save the column as integers or as text in every file."
                ) from None
        return pa.record_batch({column.name: arrays[column.name] for column in self.columns if column.name in arrays})

    def _remove_repeats(self, rows: staging.Staging) -> None:
        self._notes.progress("Looking for repeated rows")
        repeats = rows.remove_repeats(
            self.origins, has_ids=self._has_ids, appending=bool(self._base), lists_clashes=bool(self._input_rows)
        )
        if self._input_rows:
            self._input_rows.refuse(repeats.clashing_rows or ())
        if repeats.clashes and not self._options.skip_bad_rows:
            first = f"row {repeats.first_row}" + (
                f" of {self.origins[repeats.first_file]}" if repeats.first_file != repeats.file else ""
            )
            raise InputError(
                f"{self.origins[repeats.file]}, row {repeats.row}, column "
                f"{self._readings[repeats.file].sources.get('source_id', 'source_id')}: the id {repeats.source_id} is "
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


def _wanted(reading: Reading, only: Collection[str] | None) -> list[Column]:
    """A reading's columns; with `only`, the canonical ones and those so named, as stored or as in the file."""
    if only is None:
        return reading.columns
    names = {name.lower() for name in only}
    return [
        column
        for column in reading.columns
        if column.name in CANONICAL or names & {column.name, reading.sources[column.name].strip().lower()}
    ]


def _storable(text: str) -> str:
    return text.replace("\0", "\\0")


def _each_once(mappings: Iterable[dict[str, str]], key: str) -> str:
    return " | ".join(dict.fromkeys(part for each in mappings if key in each for part in each[key].split(" | ")))


def _united(column_sets: Iterable[Sequence[Column]], *, keep_order: bool) -> list[Column]:
    united: dict[str, Column] = {}
    for column in (column for columns in column_sets for column in columns):
        first = united.setdefault(column.name, column)
        if first.unit and column.unit and first.unit != column.unit:
            raise InputError(
                f"Column {column.name} is in {first.unit} for some rows and in {column.unit} for others. "
                "Convert or rename one of them."
            )
        united[column.name] = replace(first, type=common_type(first.type, column.type), unit=first.unit or column.unit)
    if len(united) > MAX_COLUMNS:
        raise LimitError(f"There are {len(united):,} columns, and the limit is {MAX_COLUMNS:,}. Leave some out.")
    order = united if keep_order else dict.fromkeys([*(name for name in CANONICAL if name in united), *united])
    return [united[name] for name in order]
