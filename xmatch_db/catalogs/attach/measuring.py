"""Measuring an attached table, from all its rows or from a sample, so that later matches need not scan it."""

import math
import re
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from psycopg import sql

from xmatch_db.catalogs.attach.trust import Trust
from xmatch_db.core.columns import DOUBLE, INTEGER_TYPES, Column
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.footprints import Footprint, Occupancy, cells_of
from xmatch_db.science.table_tallies import EXTREMES, KeyTally, TableTally
from xmatch_db.store import attached, layout, table_samples, watching
from xmatch_db.store.batches import read_batches
from xmatch_db.store.bundled import query
from xmatch_db.store.layout import Partitions
from xmatch_db.store.measures import Measures
from xmatch_db.store.selection import POSITION_COLUMNS, Excerpt, Selection
from xmatch_db.store.server import Connection
from xmatch_db.store.table_samples import Sample

_MAX_KEY_RANGES = 2000
_MAX_SOURCE_TYPES = 1000
_SAMPLED_ROWS_PER_CELL = 20
_LEAVING_OUT = {"skip_bad_rows", "err_max"}


@dataclass(frozen=True)
class Measurement:
    """All that one reading of a table gives."""

    measures: Measures
    revision: str  # of the rows that were read
    occupancy: Occupancy
    footprint: Footprint


def measure(connection: Connection, record: CatalogRecord, sample: Sample | None, notes: Notes) -> Measurement:
    """Read a table's rows, or a `sample` of them. Refuses a bad row, a repeated id, and a source beyond stated limits.

    Only the record's name, origin, columns and options are used.
    """
    selection, origin, trust = Selection.of_table(record.name, record.columns), record.origin[0], Trust.of(record)
    if sample:
        table = attached.find_table(connection, origin).identifier
        rows = table_samples.through_view(connection, record.name, table, sample)
        selection = replace(selection, source=rows.as_string())
    key = _partition_key(connection, record)
    tally, keys = TableTally(), key and KeyTally(key[1])
    notes.progress(f"{'Sampling' if sample else 'Checking'} {origin}")
    with table_samples.by_address(connection) if sample else nullcontext():
        revision, census = attached.checked_census(connection, record, selection)
    if sample and census.rows <= sample.share * layout.SMALL_ROWS:  # the view leaves out nearly all of the table
        return measure(connection, record, None, notes)
    with table_samples.by_address(connection) if sample else nullcontext():
        for batch in _batches(connection, selection, key[0] if key else None):
            cells = cells_of(batch["ra_deg"], batch["dec_deg"])
            tally.add(batch, cells)
            if keys:
                keys.add(batch["key"], batch["ra_deg"], batch["dec_deg"], cells)
            notes.progress(f"Measuring {origin}", tally.rows, census.rows)
        types = selection.distinct_source_types(connection) if record.has("source_type") else []

    occupancy, footprint = tally.occupancy, tally.occupancy.footprint()
    if sample:
        occupancy, census = _scaled_up(occupancy, sample.share), census.scaled(round(census.rows / sample.share))
    is_large = census.rows > layout.SMALL_ROWS
    if is_assumed := bool(trust and is_large):
        assert trust
        census = trust.limits(census, record, notes, is_sample=bool(sample))
    excerpt = None
    if is_large:
        bulk, outliers = ({}, np.empty((0, 2))) if is_assumed else tally.outliers()
        kept_types = types if len(types) <= _MAX_SOURCE_TYPES else None
        excerpt = Excerpt(census, tally.sample(), outliers, census.with_extremes(bulk), kept_types)
    partitions = _partitions(key[0], keys, tally.sample(), is_assumed, notes) if key and keys else None
    total = (
        attached.count_if_allowed(connection, origin) if record.options.keys() & _LEAVING_OUT and not sample else None
    )
    left_out = 0 if total is None else total - census.rows
    measures = Measures(census, is_assumed, tally.extent, partitions, excerpt, left_out)
    return Measurement(measures, revision, occupancy, footprint)


def _batches(connection: Connection, selection: Selection, key: Column | None) -> Iterator[Rows]:
    columns = [Column(name, DOUBLE) for name in (*POSITION_COLUMNS, *EXTREMES)]
    if key:
        columns.append(Column("key", "bigint" if key.type in INTEGER_TYPES else DOUBLE))
    rows = query(
        "attach",
        "measured",
        values=selection.stored_values(),
        table=selection.table(),
        key=sql.Identifier(key.name if key else "ra_deg"),
    )
    with attached.bad_rows_refused():
        for batch in read_batches(connection, rows, columns, ()):
            yield {name: batch[name].to_numpy(zero_copy_only=False) for name in batch.schema.names}


def _partition_key(connection: Connection, record: CatalogRecord) -> tuple[Column, Floats] | None:
    """The catalogue's column that the table is partitioned by, and the values at which its partitions begin.

    The values only say where to divide the rows. Wrong ones would make a search slower, but no less complete.
    """
    if not (found := watching.partition_key(connection, record.name)):
        return None
    name = next((each.stored for each in record.given_columns if each.column.name == found[0]), found[0])
    column = next((each for each in record.columns if each.name == name), None)
    if column is None or column.type not in (*INTEGER_TYPES, "real", DOUBLE):
        return None
    numbers = re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", found[1])
    if column.type in INTEGER_TYPES:  # an id may be too long for a float
        edges = np.unique(np.array([int(n) for n in numbers if re.fullmatch(r"-?\d+", n) and abs(int(n)) < 2**63], int))
    else:
        edges = np.unique(np.array(numbers, float))
    return (column, edges[:: math.ceil(len(edges) / _MAX_KEY_RANGES)]) if len(edges) else None


def _partitions(key: Column, keys: KeyTally, sample: Floats, is_assumed: bool, notes: Notes) -> Partitions | None:
    """The ranges of the partition key and where each lies, if that can be known and would spare a search anything."""
    if is_assumed:  # the rows that were seen do not bound the others
        if (order := keys.healpix_order()) is None:
            return None
        keys = KeyTally.of_healpix(keys.edges, order)
        notes.note(f"--trust assumes that {key.name} is each source's nested HEALPix cell of order {order}.")
    if not (found := keys.ranges()):
        return None
    partitions = Partitions(key.name, *found)
    searched = sum(
        len(which) for _, which in partitions.boxes.touched(sample[:, 0], sample[:, 1], np.zeros(len(sample)))
    )
    return partitions if searched < 0.75 * len(sample) * len(partitions.keys) else None


def _scaled_up(sampled: Occupancy, share: float) -> Occupancy:
    """A sample's counts as the whole table's, in cells so large that one sampled source does not pass for a crowd."""
    while sampled.order and sampled.counts.sum() < _SAMPLED_ROWS_PER_CELL * len(sampled.cells):
        sampled = sampled.at_order(sampled.order - 1)
    return replace(sampled, counts=np.round(sampled.counts / share).astype(np.int64))
