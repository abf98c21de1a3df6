"""A catalogue's sources near each of a list of positions, with CSCview's probability. Nothing is stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.catalogs import attach
from xmatch_db.catalogs.loading import refusal
from xmatch_db.catalogs.lookup_inputs import Positions, open_positions
from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options import INDEX_KINDS
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.version import __version__
from xmatch_db.formats.interpretation import Reading
from xmatch_db.science import lookup, sphere
from xmatch_db.science.arrays import Floats, Rows, concatenate, length, take
from xmatch_db.store import registry
from xmatch_db.store.cone_join import MAX_BATCH_PAIRS, MAX_CONE_PAIRS, ConeJoin, Cones
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection, Server
from xmatch_db.store.transaction import transaction

_ERROR = "err_major_arcsec"
_MEASURES = (
    Column("separation_arcsec", DOUBLE, "arcsec", "Separation from the position given", "pos.angDistance"),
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
            yield Found(columns, _answers(tx.pg, catalog, inputs, radius_arcsec, columns, notes), metadata)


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


def _answers(
    connection: Connection,
    catalog: CatalogRecord,
    inputs: Iterator[pa.RecordBatch],
    radius_arcsec: float,
    columns: list[Column],
    notes: Notes,
) -> Iterator[pa.RecordBatch]:
    index = INDEXES[next(kind for kind in INDEX_KINDS if kind in catalog.indexes)]
    join = ConeJoin(replace(Selection.of(catalog), wanted=(_ERROR,)), index)
    asked = answered = without_error = 0
    for batch in inputs:
        ra_deg, dec_deg, err_arcsec = (_floats(batch, name) for name in ("ra_deg", "dec_deg", _ERROR))
        for hits in _near(connection, join, ra_deg, dec_deg, radius_arcsec):
            cone, separation_arcsec = hits["cone"], hits["separation_arcsec"]
            probability = lookup.probability(separation_arcsec, hits[_ERROR], err_arcsec[cone])
            answered += len(np.unique(cone))
            without_error += int(np.isnan(probability).sum())
            arrays = [
                batch["source_id"].take(cone),
                pa.array(hits["source_id"]).cast(columns[1].arrow_type),
                pa.array(separation_arcsec),
                pa.array(probability, from_pandas=True),
            ]
            yield pa.record_batch(arrays, names=[column.name for column in columns])
        asked += len(batch)
        notes.progress("Looking up", asked)
    notes.note(f"{answered:,} of {plural(asked, 'position')} had a source of {catalog.name} within {radius_arcsec:g}″.")
    if without_error:
        notes.warn(f"No probability for {plural(without_error, 'row')}, whose source has no position error.")


def _floats(batch: pa.RecordBatch, name: str) -> Floats:
    return batch[name].to_numpy(zero_copy_only=False) if name in batch.schema.names else np.full(len(batch), np.nan)


def _near(
    connection: Connection, join: ConeJoin, ra_deg: Floats, dec_deg: Floats, radius_arcsec: float
) -> Iterator[Rows]:
    """The sources in each cone, in order. All the cones are one query, unless their sources would fill the memory."""
    start, step = 0, len(ra_deg)
    while start < len(ra_deg):
        which = slice(start, start + step)
        cones = Cones(ra_deg[which], dec_deg[which], np.full(len(ra_deg[which]), radius_arcsec))
        hits = _fetched(connection, join, cones)
        if hits is None:
            step = max(step // 4, 1)
            continue
        cone = hits["cone"] = hits["cone"] + start
        hits["separation_arcsec"] = sphere.separation_arcsec(
            ra_deg[cone], dec_deg[cone], hits["ra_deg"], hits["dec_deg"]
        )
        hits = take(hits, hits["separation_arcsec"] <= radius_arcsec)
        yield take(hits, np.lexsort((hits["source_id"], hits["separation_arcsec"], hits["cone"])))
        start += step


def _fetched(connection: Connection, join: ConeJoin, cones: Cones) -> Rows | None:
    """The candidate sources of these cones, each with its `cone`, or None if there are too many to sort at once."""
    parts: list[Rows] = []
    try:
        for cone, hits in join.pairs(connection, cones):
            parts.append(hits | {"cone": cone})
            if len(cones) > 1 and sum(map(length, parts)) > 2 * MAX_BATCH_PAIRS:
                return None
    except LimitError:
        raise LimitError(
            f"A position has more than the limit of {MAX_CONE_PAIRS:,} sources of {join.target.catalog} in range. "
            "Give a smaller --radius, which is in arcsec."
        ) from None
    return concatenate(parts)
