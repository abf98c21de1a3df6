"""Each input's rows as the user gave them, and the stored source that each row became."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np
import psycopg
import pyarrow as pa

from xmatch_db.catalogs.ingest import Load, load_catalog
from xmatch_db.catalogs.input_rows import InputRows
from xmatch_db.catalogs.loading import refusal
from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.names import column_name
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.shelf import NARROW, Shelf
from xmatch_db.core.wording import reworded
from xmatch_db.formats.interpretation import Converted
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.readers.memory import ORIGIN
from xmatch_db.formats.readers.uploads import Upload
from xmatch_db.formats.source import BATCH_ROWS, BadRow, Batch, Source
from xmatch_db.matching.inputs import with_own_rows
from xmatch_db.matching.pipeline.epochs import PARALLAX_NAMES
from xmatch_db.matching.pipeline.fitting import magnitudes_among
from xmatch_db.science.arrays import Integers, RowNumbers, group_sizes, ranks
from xmatch_db.store.annex import Annex
from xmatch_db.store.transaction import Transaction

# Every row is given back, so neither the rejects, the repeats nor the choice of id need trouble the user.
_UNTOLD = re.compile(r"^Left out [\d,]+ bad row|^Loaded only once|so the id is")
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Given:
    """An input's rows, in its own order. Those of a stored catalogue are in id order, and have no row numbers."""

    columns: list[Column]
    values: Shelf
    source_ids: Shelf  # null for a row that took no part
    is_numbered: bool
    has_copies: bool = False  # of a row, which share its id

    @property
    def row_count(self) -> int:
        """How many rows there are."""
        return self.source_ids.row_count

    def rows_of(self, ids: pa.Array) -> RowNumbers:
        """The first row that has each of these ids, or -1."""
        return self.source_ids.rows_with("source_id", ids)

    def first_rows(self) -> RowNumbers:
        """For each row, the first one of the same source, which is itself unless it is a copy."""
        itself = np.arange(self.row_count, dtype=np.int32)
        if not self.has_copies:
            return itself
        rows = self.rows_of(self.source_ids.column("source_id"))
        return np.where(rows < 0, itself, rows)


class _Rows(InputRows):
    """An input's rows, the first of them that are bad, and what finds their copies."""

    def __init__(self, *, finds_copies: bool) -> None:
        self._finds_copies = finds_copies
        super().__init__()

    def start(self, columns: Sequence[Column], source_id: Column, *, has_ids: bool) -> None:
        super().start(columns, source_id, has_ids=has_ids)
        self.first_bad: list[BadRow] = []
        self._places = Shelf(share=NARROW)  # a digest of each good row's position, beside its number from 0

    def add(self, converted: Converted, source_ids: pa.Array) -> None:
        super().add(converted, source_ids)
        self.first_bad = self.first_bad or converted.bad_rows
        if self._finds_copies and not self.has_ids:  # else the load finds them
            ra, dec = ((converted.batch[name].to_numpy() + 0.0).view(np.uint64) for name in ("ra_deg", "dec_deg"))
            self._places.append(pa.record_batch({"digest": ra * _MIXER + dec, "row": converted.row_numbers - 1}))

    def copies(self, values: Shelf) -> tuple[Integers, Integers]:
        """The good rows that equal an earlier one in all their `values`, and for each the first that it equals."""
        digests = np.sort(self._places.column("digest").to_numpy()) if self._places else np.empty(0, np.uint64)
        if not len(shared := digests[1:][digests[1:] == digests[:-1]]):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        rows = np.concatenate([each["row"].to_numpy()[np.isin(each["digest"], shared)] for each in self._places])
        first = rows[first_equal_rows(pa.Table.from_batches(values.taken(rows, BATCH_ROWS)))]
        return rows[first != rows], first[first != rows]


class KeepingLoader:
    """Loads one input for a match, passing over its bad rows, and then has all its rows in `given`."""

    given: Given
    warnings: list[str]
    annex: Annex | None = None  # may hold the table

    def __init__(
        self, role: str, *, stores_all: bool, stores_errors: bool, needs_coverage: bool, merges_copies: bool
    ) -> None:
        """Say what to store.

        Args:
            role: Which input it is: left, right, right2... Messages call a table in memory by that.
            stores_all: Store every column, and not only those that a method reads unasked.
            stores_errors: Count the errors and the raw sizes among those.
            needs_coverage: Find the footprint with care, as a prior needs, and not only well enough to plan by.
            merges_copies: Make one source of rows that are equal throughout. A method that weighs rivals needs that,
                or a row's copy would take half of its probability.
        """
        self._role, self._merges_copies = role, merges_copies
        self._stores_all, self._stores_errors = stores_all, stores_all or stores_errors
        self._needs_coverage = stores_all or needs_coverage

    def __call__(self, tx: Transaction, load: Load, notes: Notes) -> CatalogRecord:
        """Carry out the load. Should it treat repeated rows otherwise than is wanted, undo it and load them again."""
        inner, rows = Notes(notes.on_progress, silent=True), _Rows(finds_copies=self._merges_copies)
        load = replace(load, options=replace(load.options, skip_bad_rows=True), stores_errors=self._stores_errors)
        load = replace(load, needs_coverage=self._needs_coverage)
        with open_source(load.tables[0], inner, encoding=load.options.encoding) as source:
            if not isinstance(load.tables[0], str | os.PathLike | Upload):
                source = replace(source, origin=f"{self._role} table")
                inner.notes = [each.replace(ORIGIN, source.origin, 1) for each in inner.notes]
            for message in filter(lambda each: each.startswith("Left out"), inner.notes):
                inner.warn(message)  # a reader only notes the columns that it cannot give back
            only_columns = None if self._stores_all else read_unasked(source)
            load, again = replace(load, tables=[source], input_rows=rows, only_columns=only_columns), None
            with tx.pg.transaction():
                record, counts = load_catalog(tx, replace(load, builder=self.annex), inner)
                values, ids, has_copies = rows.values(), rows.source_ids(), counts["rows_repeated"] > 0
                numbered = replace(load, columns=replace(load.columns, id="none"))
                copies, originals = rows.copies(values)
                if has_copies and not self._merges_copies:
                    again, has_copies = numbered, False
                elif len(copies):
                    again = replace(numbered, tables=[_without(source, copies + 1)], input_rows=None)
                    first = np.arange(ids.row_count)
                    first[copies] = originals
                    ids, has_copies = Shelf(ids.taken(first, BATCH_ROWS)), True
                if again:
                    raise psycopg.Rollback
            if again:
                if self.annex:
                    self.annex.close()
                record, _ = load_catalog(tx, with_own_rows(again), Notes(notes.on_progress, silent=True))
                ids = rows.source_ids() if again.input_rows else ids
        self.given = Given(rows.columns, values, ids, is_numbered=True, has_copies=has_copies)
        self._report(record.name, rows, inner, notes)
        return record

    def _report(self, name: str, rows: _Rows, inner: Notes, notes: Notes) -> None:
        unused = sum(batch["source_id"].null_count for batch in self.given.source_ids)
        if rows.first_bad and unused == self.given.row_count:
            raise InputError(f"{refusal(name, rows.first_bad)} No row of {name} can be used.")
        warnings = [each for each in inner.warnings if not _UNTOLD.search(each)]
        if unused:
            is_unused = pa.chunked_array(batch["source_id"].is_null() for batch in self.given.source_ids)
            row = is_unused.index(True).as_py() + 1
            first = refusal(name, rows.first_bad) if rows.first_bad else f"{name}, row {row}."
            warnings.append(f"{plural(unused, 'row')} took no part, and got no match. The first is {first}")
        self.warnings = list(map(reworded, warnings))  # while it is known which input they are about
        for message in filterfalse(_UNTOLD.search, inner.notes):
            notes.note(reworded(message))
        for message in self.warnings:
            notes.warn(message)


def first_equal_rows(table: pa.Table) -> Integers:
    """For each row, the first one that has the same value in every column."""
    first = np.arange(table.num_rows)
    alike, group = first.copy(), np.zeros(table.num_rows, np.int64)
    # Doubles first, since a position leaves few rows to compare.
    for column in sorted(table.columns, key=lambda each: each.type != pa.float64()):
        codes = column.take(alike).combine_chunks().dictionary_encode(null_encoding="encode").indices.to_numpy()
        group = ranks(group * len(alike) + codes) if group.any() else codes.astype(np.int64)
        repeated = group_sizes(group) > 1
        alike, group = alike[repeated], group[repeated]
    _, earliest, group = np.unique(group, return_index=True, return_inverse=True)
    first[alike] = alike[earliest][group]
    return first


def read_unasked(source: Source) -> list[str]:
    """The names of the columns, beyond the canonical ones, that a method may use: parallaxes and magnitudes."""
    respelt = {column.name.strip(): replace(column, name=column_name(column.name, ())) for column in source.columns}
    magnitudes = magnitudes_among(list(respelt.values()))
    return [*PARALLAX_NAMES, *(name for name, column in respelt.items() if column in magnitudes)]


def _without(source: Source, row_numbers: Integers) -> Source:
    """The source less some rows. The others keep their numbers."""

    def read(as_text: Collection[int]) -> Iterator[Batch]:
        for batch in source.read(as_text):
            kept = ~np.isin(batch.row_numbers, row_numbers)
            yield replace(batch, row_numbers=batch.row_numbers[kept], arrays=[a.filter(kept) for a in batch.arrays])

    return replace(source, read=read)
