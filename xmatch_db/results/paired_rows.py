"""Finding a run's sources again in a huge attached table, which need have no index on its id.

A run stores ids but no positions. Each source lies near its partner, though, and there the cone index finds it.
"""

import numpy as np

from xmatch_db.core.records import RunRecord
from xmatch_db.matching.methods import method_class
from xmatch_db.matching.pipeline.sides import SPARED_RATIO
from xmatch_db.science.arrays import Floats, concatenate, length, take
from xmatch_db.store import measures, registry
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.layout import Layout, Narrowing
from xmatch_db.store.transaction import Transaction

_MARGINS_ARCSEC = (1, 4, 16, 64, 256, 1024)  # beyond the separation, for motions and fitted offsets
_MAX_PAIRS = 200_000


def to_paired(tx: Transaction, run: RunRecord, place: int) -> Narrowing:
    """What narrows one catalogue of a run to few rows, among which are all those that its tables name.

    It leaves the view as it is unless that is a huge attached table, whose sources are all found.
    """
    found = _paired_places(tx, run, place)
    return lambda view: found[0].rows_at(view, found[1]) if found else view


def _paired_places(tx: Transaction, run: RunRecord, place: int) -> tuple[Layout, Floats] | None:
    """The table's layout and the positions of its sources in the run's pairs, or None if it is as well to use ids."""
    method, other = method_class(run.method), 0 if place else 1
    records = [*registry.catalogs(tx, run.catalogs[place]), *registry.catalogs(tx, run.catalogs[other])]
    if len(records) < 2 or records[0].kind != "attached" or (method.lists_left and not place):
        return None
    record, partner = records
    pairs = run.counts.get("candidates", 0)
    if pairs > _MAX_PAIRS or record.row_count < SPARED_RATIO * max(pairs, partner.row_count):
        return None
    kept = measures.searchable(tx.pg, record)
    if not kept or not (selection := kept.selection(record, sparing=True)).layout:
        return None
    waiting = method.stored_pairs(tx, run).partners(place, record.id_type, other, partner)
    if np.isnan(waiting["ra_deg"]).any():
        return None
    join, found = ConeJoin(selection, selection.layout.index), [selection.no_rows()]
    for margin_arcsec in _MARGINS_ARCSEC:
        cones = Cones(waiting["ra_deg"], waiting["dec_deg"], waiting["separation_arcsec"] + margin_arcsec)
        for _, hits in join.pairs(tx.pg, cones):
            found.append(take(hits, np.isin(hits["source_id"], waiting["source_id"])))
        rows = concatenate(found)
        waiting = take(waiting, ~np.isin(waiting["source_id"], rows["source_id"]))
        if not length(waiting):
            return selection.layout, np.column_stack([rows["ra_deg"], rows["dec_deg"]])
    return None
