"""A table that `xmatch.match` copied, made a catalogue.

Every reader can see a catalogue, and the table may be private. So only the columns that the match reads are stored.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from xmatch_db.catalogs.attach.view import described
from xmatch_db.catalogs.ingest import Load, load_catalog
from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.names import column_name
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import split_values
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.wording import reworded
from xmatch_db.formats.readers.typed import typed_source
from xmatch_db.formats.source import BATCH_ROWS, Source
from xmatch_db.results.crossmatch.given import read_unasked
from xmatch_db.store import jobs
from xmatch_db.store.attached import Stored
from xmatch_db.store.transaction import Transaction

_BLOCK_BYTES = 2**26  # no row may be longer


@dataclass(frozen=True)
class CopyLoader:
    """Loads a copy for a match. `origin` is its table's name, and `named` the columns that the options speak of."""

    origin: str
    max_rows: int
    named: Collection[str]
    worded: dict[str, str]  # gains each of the load's warnings, with its options spelt for this side

    def __call__(self, tx: Transaction, load: Load, notes: Notes) -> CatalogRecord:
        """Carry out the load. The id is the primary key, unless the options name another or there is none."""
        source, key = self._source(load.tables[0], notes)
        columns = replace(load.columns, id=load.columns.id or key)
        kept = [*read_unasked(source), *self.named]
        narrowed = replace(load, tables=[source], columns=columns, only_columns=kept, lasts=True)
        record, _ = load_catalog(tx, narrowed, notes)
        if record.options.get("id") == "none" and load.columns.id is None:
            raise InputError(
                f"{self.origin} needs an id, by which to join the results to it. Give it a primary key, or name a "
                "unique column with `--id COL`."
            )
        jobs.blank_rejects(tx.pg, record.name)
        self.worded.update((each, reworded(each)) for each in record.warnings)
        return record

    def _source(self, copy: jobs.TableCopy, notes: Notes) -> tuple[Source, str | None]:
        """The copy as a source, and the name of its table's primary key if that is one column."""
        try:
            stored = [Stored(str(a), str(b), str(c), str(d), bool(key)) for a, b, c, d, key in copy.columns]
            texts = _texts(copy.content, len(stored))
            stored = [each._replace(is_long=_is_long(each, cells)) for each, cells in zip(stored, texts, strict=True)]
            columns = list(map(described, stored))
            arrays = [cells.cast(each.arrow_type) for each, cells in zip(columns, texts, strict=True)]
            row_count = len(arrays[0])
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"The copy of {self.origin} cannot be read ({error}). Match a view of its plain columns."
            ) from None
        if row_count > self.max_rows:
            raise LimitError(f"{self.origin} has more than {self.max_rows:,} rows, the most that a job may copy.")

        def batches(places: Sequence[int]) -> Iterator[list[pa.Array]]:
            for start in range(0, row_count, BATCH_ROWS):
                yield [arrays[place][start : start + BATCH_ROWS].combine_chunks() for place in places]

        source = typed_source(self.origin, columns, [each.type for each in arrays], batches, notes, row_count, {})
        return replace(source, spelling=texts), next((each.name for each in stored if each.is_key), None)


def columns_named(options: MatchOptions, role: str) -> set[str]:
    """The columns of the input `role` that the options may speak of, as they would be stored."""
    named = [each.column for each in options.conditions]
    named += [options.radius_column] if options.radius_column else []
    named += [options.agreement.left, options.agreement.right] if options.agreement else []
    names = [each.name for each in named if each.role in (role, "")]
    for term in map(str, split_values("prior", options.prior)) if options.prior and role == "right" else ():
        names += [term, *term.split("-")]
    return {column_name(name, ()) for name in names}


def _texts(content: bytes, width: int) -> list[pa.ChunkedArray]:
    names = list(map(str, range(width)))
    if not content:
        return [pa.chunked_array([], pa.string()) for _ in names]
    return csv.read_csv(
        pa.BufferReader(content),
        csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
        csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True),
    ).columns


def _is_long(column: Stored, cells: pa.ChunkedArray) -> bool:
    """Whether a decimal column holds only whole numbers, some of which a float might round."""
    if column.base_type != "numeric" or column.type == "bigint":
        return False
    is_whole, is_wide = (pc.match_substring_regex(cells, pattern) for pattern in (r"^-?\d+$", r"\d{16}"))
    return bool(pc.all(is_whole).as_py() and pc.any(is_wide).as_py())
