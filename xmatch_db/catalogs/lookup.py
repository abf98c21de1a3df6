"""A catalogue's sources near each of a list of positions, with CSCview's probability. Nothing is stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.catalogs import attach
from xmatch_db.catalogs.loading import refusal
from xmatch_db.catalogs.lookup_inputs import Positions, open_positions
from xmatch_db.catalogs.lookup_search import ERROR, Search
from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.version import __version__
from xmatch_db.formats.interpretation import Reading
from xmatch_db.formats.interpretation.context import is_none
from xmatch_db.science import lookup
from xmatch_db.science.arrays import Floats
from xmatch_db.store import registry
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import transaction

_MEASURES = (
    Column(
        "separation_arcsec",
        DOUBLE,
        "arcsec",
        "Separation from the position given, after any proper motion",
        "pos.angDistance",
    ),
    Column("probability", DOUBLE, "", "CSCview's probability, which is not a posterior", "stat.probability"),
)


@dataclass(frozen=True)
class Found:
    """The answer to a lookup, with a row for each position and source. `batches` can be read once."""

    columns: list[Column]
    batches: Iterator[pa.RecordBatch]  # in the order of the positions, and nearest first
    metadata: dict[str, Any]


@contextmanager
def look_up(server: Server, name: str, positions: Positions, radius_arcsec: float, notes: Notes) -> Iterator[Found]:
    """Yield the sources of the catalogue `name` within the radius of each position.

    The search runs as the batches are read, so read them inside the block, which holds the name's read lock.
    """
    with transaction(server) as tx:
        tx.lock(read=[name], on_wait=notes.note)
        catalog = registry.get_catalog(tx, name)
        if catalog.kind == "attached":
            catalog = attach.require_index(tx, catalog)
        with open_positions(positions, notes) as (origin, reading):
            columns = [
                Column("input_id", reading.columns[0].type, "", "The position's id, or its row number", "meta.id"),
                Column("source_id", catalog.id_type, "", f"source_id in catalogs.{name}", "meta.id"),
                *_MEASURES,
            ]
            inputs = _good_rows(origin, reading, notes, skip_bad_rows=positions.skip_bad_rows)
            metadata = {"catalog": name, "radius_arcsec": radius_arcsec, "version": __version__}
            with_motions = _has_motions_to_apply(catalog, reading, positions.columns, notes)
            search = Search(tx.pg, catalog, radius_arcsec, with_motions=with_motions)
            in_range = f"a source of {name} within {radius_arcsec:g}″"
            yield Found(columns, _answers(search, inputs, columns, in_range, notes), metadata)


def _good_rows(origin: str, reading: Reading, notes: Notes, *, skip_bad_rows: bool) -> Iterator[pa.RecordBatch]:
    skipped, first = 0, ""
    for converted in reading.batches():
        if converted.bad_rows:
            skipped, first = skipped + len(converted.bad_rows), first or refusal(origin, converted.bad_rows)
            if not skip_bad_rows:
                more = len(converted.row_numbers) + skipped > 1
                raise InputError(first + (" `--skip-bad-rows` looks up the rest." if more else ""))
        yield converted.batch
    if skipped:
        notes.warn(f"Left out {plural(skipped, 'bad row')}. The first is {first}")


def _has_motions_to_apply(catalog: CatalogRecord, reading: Reading, options: ColumnOptions, notes: Notes) -> bool:
    """Whether both sides have epochs, and one has proper motions. If not, say why any that were given go unused."""
    given = {column.name for column in reading.columns}
    any_motions = "pmra_masyr" in given or catalog.has("pmra_masyr")
    if is_none(options.epoch):
        return False
    if "epoch_jyear" not in given:
        if any_motions:
            tell = notes.warn if "pmra_masyr" in given else notes.note
            tell("This lookup moves no source: the positions have no epoch. `--epoch X` gives one.")
        return False
    if any_motions and catalog.has("epoch_jyear"):
        return True
    if any_motions:
        remedy = catalog.remedy("--epoch X")
        notes.warn(f"This lookup moves no source: {catalog.name} has no epoch. {remedy} gives one.")
    elif options.epoch is not None:
        notes.warn(f"This lookup moves no source: neither the positions nor {catalog.name} have proper motions.")
    return False


def _answers(
    search: Search, inputs: Iterator[pa.RecordBatch], columns: list[Column], in_range: str, notes: Notes
) -> Iterator[pa.RecordBatch]:
    asked = answered = without_error = moved = 0
    for batch in inputs:
        targets = {name: _floats(batch, name) for name in ("ra_deg", "dec_deg", ERROR, *lookup.MOVING_COLUMNS)}
        for hits in search.near(targets):
            target, separation_arcsec = hits["target"], hits["separation_arcsec"]
            probability = lookup.probability(separation_arcsec, hits[ERROR], targets[ERROR][target])
            answered += len(np.unique(target))
            without_error += int(np.isnan(probability).sum())
            moved += int(hits["moved"].sum())
            arrays = [
                batch["source_id"].take(target),
                pa.array(hits["source_id"]).cast(columns[1].arrow_type),
                pa.array(separation_arcsec),
                pa.array(probability, from_pandas=True),
            ]
            yield pa.record_batch(arrays, names=[column.name for column in columns])
        asked += len(batch)
        notes.progress("Looking up", asked)
    notes.note(f"{answered:,} of {plural(asked, 'position')} had {in_range}.")
    if search.with_motions:
        notes.note(f"Proper motions were applied, and changed {plural(moved, 'row')}. `--epoch none` leaves them out.")
    if without_error:
        notes.warn(f"No probability for {plural(without_error, 'row')}, whose source has no position error.")


def _floats(batch: pa.RecordBatch, name: str) -> Floats:
    return batch[name].to_numpy(zero_copy_only=False) if name in batch.schema.names else np.full(len(batch), np.nan)
