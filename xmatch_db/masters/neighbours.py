"""Finding whole groups of stored detections, by following overlaps as far as they go. This is a merge's first step."""

import numpy as np

from xmatch_db.science.arrays import Integers, Rows, concatenate, length, take
from xmatch_db.science.masters import overlap
from xmatch_db.store.masters import detections
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.transaction import Transaction

_SLACK_ARCSEC = 1e-3  # a group too many costs a little time; part of a group would give wrong classes


def connected_ids(tx: Transaction, held: MasterList, added: Rows, stored_ids: Integers) -> Integers:
    """`stored_ids`, and every stored detection that a chain of overlaps joins to them or to the `added` ones."""
    start = detections.shapes(tx, stored_ids)
    reached, frontier = stored_ids, concatenate([start, added])
    while length(frontier) and any(held.tier_reach_arcsec):
        near = detections.near(tx, held, *overlap.covering_cones(frontier))
        near = take(near, ~np.isin(near["detection_id"], reached))
        frontier = take(near, np.unique(overlap.intersecting(near, frontier, _SLACK_ARCSEC).first))
        reached = np.r_[reached, frontier["detection_id"]]
    return reached
