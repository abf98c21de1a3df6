"""Which masters keep which ids when their detections are regrouped or reprocessed."""

import numpy as np

from xmatch_db.science import nearest, sphere
from xmatch_db.science.arrays import Integers, Mask, Rows, ranks
from xmatch_db.science.masters.groups import Pairs


def heirs(rows: Rows, overlaps: Pairs) -> Pairs:
    """Each replaced detection, paired with the new detection of its ObI that stands for it: its heir.

    `overlaps` pairs the replaced detections with the new ones that they overlap. The closest pairs are taken first,
    using each detection once.
    """
    old, new = overlaps
    separation = sphere.separation_arcsec(*(rows[name][end] for end in (old, new) for name in ("ra_deg", "dec_deg")))
    # Two detections at one position are told apart by their ids.
    chosen = nearest.unique(old, new, separation + 1e-6 * (rows["source_id"][old] != rows["source_id"][new]))
    return Pairs(old[chosen], new[chosen])


def inherited_ids(old_id: Integers, released: Mask, new_master: Integers, masters: int) -> Integers:
    """Each new master's id, or 0 if it inherits none. The first three arguments have a place for each detection.

    The old and the new master that share the most detections are paired first. On a tie a released master wins, and
    then the older.
    """
    _, first, share = np.unique(ranks(old_id) * masters + new_master, return_index=True, return_counts=True)
    old_id, new_master = old_id[first], new_master[first]
    chosen = nearest.unique(ranks(old_id), new_master, -(share + 0.5 * released[first]))
    ids = np.zeros(masters, np.int64)
    ids[new_master[chosen]] = old_id[chosen]
    return ids
