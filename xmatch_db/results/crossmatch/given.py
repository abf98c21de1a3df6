"""Each input's rows as the user gave them, and the stored source that each row became."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.catalogs.ingest import Load, load_catalog
from xmatch_db.catalogs.input_rows import InputRows
from xmatch_db.catalogs.loading import refusal
from xmatch_db.core.columns import Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.names import column_name
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.wording import reworded
from xmatch_db.formats.interpretation import Converted
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.readers.memory import ORIGIN
from xmatch_db.formats.source import BadRow, Batch, Source
from xmatch_db.matching.inputs import with_own_rows
from xmatch_db.matching.pipeline.epochs import PARALLAX_NAMES
from xmatch_db.matching.pipeline.fitting import magnitudes_among
from xmatch_db.science.arrays import Integers, group_sizes, ranks
from xmatch_db.store.transaction import Transaction

# Every row is given back, so neither the rejects, the repeats nor the choice of id need trouble the user.
_UNTOLD = re.compile(r"^Left out [\d,]+ bad row|^Loaded only once|so the id is")


@dataclass(frozen=True)
class Given:
    """An input's rows, in its own order. Those of a stored catalogue are in id order, and have no row numbers."""

    columns: list[Column]
    table: pa.Table
    source_ids: pa.Array  # null for a row that took no part; copies of a row may share its id
    is_numbered: bool

    def rows_of(self, ids: pa.Array | pa.ChunkedArray) -> Integers:
        """The first row that has each of these ids, or -1."""
        return pc.index_in(ids, self.source_ids, skip_nulls=True).fill_null(-1).to_numpy().astype(np.int64)

    def first_rows(self) -> Integers:
        """For each row, the first one of the same source, which is itself unless it is a copy."""
        rows = self.rows_of(self.source_ids)
        return np.where(rows < 0, np.arange(len(rows)), rows)


class _Rows(InputRows):
    """An input's rows, and the first of them that are bad."""

    def start(self, columns: Sequence[Column], source_id: Column) -> None:
        super().start(columns, source_id)
        self.first_bad: list[BadRow] = []

    def add(self, converted: Converted, source_ids: pa.Array) -> None:
        super().add(converted, source_ids)
        self.first_bad = self.first_bad or converted.bad_rows


class KeepingLoader:
    """Loads one input for a match, passing over its bad rows, and then has all its rows in `given`."""

    given: Given
    warnings: list[str]

    def __init__(self, role: str, *, stores_all: bool, merges_copies: bool) -> None:
        """Say what to store.

        Args:
            role: Which input it is: left, right, right2... Messages call a table in memory by that.
            stores_all: Store every column, and not only those that a method reads unasked.
            merges_copies: Make one source of rows that are equal throughout. A method that weighs rivals needs that,
                or a row's copy would take half of its probability.
        """
        self._role, self._stores_all, self._merges_copies = role, stores_all, merges_copies

    def __call__(self, tx: Transaction, load: Load, notes: Notes) -> CatalogRecord:
        """Carry out the load. Should it treat repeated rows otherwise than is wanted, undo it and load them again."""
        inner, rows = Notes(notes.on_progress, silent=True), _Rows()
        load = replace(load, options=replace(load.options, skip_bad_rows=True))
        with open_source(load.tables[0], inner, encoding=load.options.encoding) as source:
            if not isinstance(load.tables[0], str | os.PathLike):
                source = replace(source, origin=f"{self._role} table")
                inner.notes = [each.replace(ORIGIN, source.origin, 1) for each in inner.notes]
            for message in filter(lambda each: each.startswith("Left out"), inner.notes):
                inner.warn(message)  # a reader only notes the columns that it cannot give back
            only_columns = None if self._stores_all else _read_unasked(source)
            load, again = replace(load, tables=[source], input_rows=rows, only_columns=only_columns), None
            with tx.pg.transaction():
                record, counts = load_catalog(tx, load, inner)
                table, ids = rows.table(), rows.source_ids()
                numbered = replace(load, columns=replace(load.columns, id="none"))
                if counts["rows_repeated"] and not self._merges_copies:
                    again = numbered
                elif self._merges_copies and record.options.get("id") == "none":
                    first = first_equal_rows(table)
                    if len(copies := np.flatnonzero(first != np.arange(len(first)))):
                        again = replace(numbered, tables=[_without(source, copies + 1)], input_rows=None)
                        ids = ids.take(first)
                if again:
                    raise psycopg.Rollback
            if again:
                record, _ = load_catalog(tx, with_own_rows(again), Notes(notes.on_progress, silent=True))
                ids = rows.source_ids() if again.input_rows else ids
        self.given = Given(rows.columns, table, ids, is_numbered=True)
        self._report(record.name, rows, inner, notes)
        return record

    def _report(self, name: str, rows: _Rows, inner: Notes, notes: Notes) -> None:
        ids = self.given.source_ids
        if rows.first_bad and ids.null_count == len(ids):
            raise InputError(f"{refusal(name, rows.first_bad)} No row of {name} can be used.")
        warnings = [each for each in inner.warnings if not _UNTOLD.search(each)]
        if ids.null_count:
            row = ids.is_null().index(True).as_py() + 1
            first = refusal(name, rows.first_bad) if rows.first_bad else f"{name}, row {row}."
            warnings.append(f"{plural(ids.null_count, 'row')} took no part, and got no match. The first is {first}")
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


def _read_unasked(source: Source) -> list[str]:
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
