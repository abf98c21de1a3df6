"""The observation intervals (ObIs) of master lists, and the detections in each."""

from collections.abc import Mapping, Sequence

import numpy as np
from psycopg import sql

from xmatch_db.core.columns import DOUBLE, ColumnType
from xmatch_db.science.arrays import Floats, Integers, Rows, concatenate, take
from xmatch_db.science.masters.inputs import MEASURES
from xmatch_db.science.masters.overlap import GEOMETRY
from xmatch_db.store import arrays_io
from xmatch_db.store.bundled import query
from xmatch_db.store.indexes.zones import Zones
from xmatch_db.store.masters import schema, transfer
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.transaction import Transaction

_PROBES_AT_ONCE = 200_000
_PAD_ARCSEC = 0.01


def prefer_indexes(tx: Transaction) -> None:
    """Make the planner use index probes for the rest of the transaction, whatever its statistics say."""
    tx.pg.execute(query("masters", "settings"))


def find_obis(tx: Transaction, held: MasterList, obis: Sequence[str]) -> dict[str, tuple[int, int]]:
    """The obi_id and number of detections of each of `obis` that the list has had. A withdrawn one has 0 detections."""
    found = transfer.run(tx, query("masters", "find_obis", list_id=held.list_id), list(obis))
    return {obi: (obi_id, count) for obi, obi_id, count in found}


def store_obis(tx: Transaction, held: MasterList, sizes: Mapping[str, int]) -> dict[str, int]:
    """Record a new version of each ObI in `sizes`, with that many detections, and return each one's obi_id."""
    statement = query("masters", "store_obis", list_id=held.list_id)
    return dict(transfer.run(tx, statement, list(sizes), list(sizes.values())).fetchall())


def of_obis(tx: Transaction, obi_ids: Integers) -> Rows:
    """The detection_id, obi_id, fingerprint and takes_part (0 or 1) of every stored detection in these ObIs."""
    columns: dict[str, ColumnType] = {"detection_id": "bigint", "obi_id": "bigint", "fingerprint": "bigint"}
    columns["takes_part"] = "integer"
    return transfer.fetch_by_ids(tx, query("masters", "detections_of_obis"), columns, obi_ids)


def _columns(held: MasterList) -> tuple[dict[str, ColumnType], sql.Composed]:
    """The columns that `whole` reads from a list's detections, and the SQL that selects them."""
    columns: dict[str, ColumnType] = {"detection_id": "bigint", "obi_id": "bigint", "source_id": "text"}
    columns |= dict.fromkeys((*GEOMETRY, "fudge"), DOUBLE)
    columns |= {name: "text" if MEASURES[name].type == "text" else DOUBLE for name in held.inputs}
    flags = {name for name in held.inputs if MEASURES[name].type == "boolean"}
    selected = (
        sql.SQL("{0}::integer::float8 AS {0}" if name in flags else "{0}").format(sql.Identifier(name))
        for name in columns
    )
    return columns, sql.SQL(", ").join(selected)


def _with_labels(tx: Transaction, rows: Rows) -> Rows:
    obi_ids, place = np.unique(rows["obi_id"], return_inverse=True)
    found = transfer.fetch_by_ids(tx, query("masters", "obi_labels"), {"obi_id": "bigint", "obi": "text"}, obi_ids)
    return rows | {"obi": found["obi"][np.argsort(found["obi_id"])][place]}


def whole(tx: Transaction, held: MasterList, detection_ids: Integers) -> Rows:
    """These detections: their ids, ObIs, positions, ellipses, fudge factors and the list's optional input columns.

    Flags come as floats, so that NULL can be NaN. The rows are in no particular order.
    """
    columns, selected = _columns(held)
    select = query("masters", "detections", columns=selected)
    return _with_labels(tx, transfer.fetch_by_ids(tx, select, columns, detection_ids))


def near(tx: Transaction, held: MasterList, ra_deg: Floats, dec_deg: Floats, radius_arcsec: Floats) -> Rows:
    """Every detection that takes part and reaches into one of these cones, and some that do not, as in `whole`."""
    index, found, (columns, selected) = Zones(), [], _columns(held)
    for tier, reach_arcsec in enumerate(held.tier_reach_arcsec):
        if not reach_arcsec:
            continue
        probes = index.probes(ra_deg, dec_deg, (radius_arcsec + reach_arcsec + _PAD_ARCSEC) / 3600)
        del probes["cone"]
        unnested = (sql.SQL(f"unnest(${place}::float8[]) AS {name}") for place, name in enumerate(probes, 1))
        parts = {"probes": sql.SQL(", ").join(unnested), "columns": selected, "within": index.within()}
        select = query("masters", "detections_near", list_id=held.list_id, size_tier=tier, **parts)
        for start in range(0, len(probes["zone"]), _PROBES_AT_ONCE):
            some = take(probes, slice(start, start + _PROBES_AT_ONCE))
            found.append(arrays_io.fetch(tx.pg, select, columns, list(some.values())))
    rows = concatenate(found)
    return _with_labels(tx, take(rows, np.unique(rows["detection_id"], return_index=True)[1]))


def add(tx: Transaction, held: MasterList, rows: Rows) -> None:
    """Store detections in the list. `rows` must have their detection_id, from `new_ids`, and their obi_id."""
    transfer.append(tx, schema.detections, rows | {"list_id": np.full(len(rows["obi"]), held.list_id)})


def remove(tx: Transaction, detection_ids: Integers) -> None:
    """Delete these detections. Their links must be removed first."""
    transfer.run_on_ids(tx, query("masters", "remove_detections"), detection_ids)


def new_ids(tx: Transaction, count: int) -> Integers:
    """Reserve `count` unused detection ids, in rising order."""
    return transfer.new_ids(tx, schema.detections, count)
