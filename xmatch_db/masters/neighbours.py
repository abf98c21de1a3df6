"""Finding whole groups of stored detections, by following overlaps as far as they go. This is a merge's first step."""

import numpy as np

from xmatch_db.science.arrays import Integers, Rows, concatenate, length, ranks, take
from xmatch_db.science.masters import clumps, lone_stars, overlap
from xmatch_db.science.masters.changes import Scene
from xmatch_db.store.masters import detections, sources
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.transaction import Transaction

_MARGIN_REACHES = 3.0  # a star's other detections seldom reach further from this one, so one search finds them all
_MAX_MARGIN_ARCSEC = 15.0


def scene_of(tx: Transaction, held: MasterList, added: Rows, touched_ids: Integers, removed_ids: Integers) -> Scene:
    """The `added` detections, the stored ones `touched_ids`, and all that a chain of overlaps joins to either."""
    touched = detections.whole(tx, held, touched_ids)
    rows = concatenate([touched, added])
    seeds, searched = length(rows), np.empty((3, 0))
    shapes, outline = clumps.outlines(rows)
    frontier, clump = shapes, None
    while length(frontier) and any(held.tier_reach_arcsec):
        cones = np.array(overlap.covering_cones(frontier))
        cones[2] += min(_MARGIN_REACHES * np.median(overlap.tier_limit_arcsec(frontier)), _MAX_MARGIN_ARCSEC)
        near = detections.near(tx, held, *cones)
        if not (fresh := ~np.isin(near["detection_id"], rows["detection_id"])).any():
            break
        rows, searched = concatenate([rows, take(near, fresh)]), np.c_[searched, cones]
        shapes, outline = clumps.outlines(rows)
        clump = clumps.of_outlines(shapes)
        frontier = clumps.outside_cones(take(shapes, np.isin(clump, clump[outline[:seeds]])), *searched)
    rows["clump"] = (clumps.of_outlines(shapes) if clump is None else clump)[outline]
    is_added = (np.arange(len(outline)) >= length(touched)) & (np.arange(len(outline)) < seeds)
    reached = np.isin(rows["clump"], rows["clump"][:seeds])
    is_removed = np.isin(rows["detection_id"], removed_ids)
    # A list from before schema 0003 must merge exactly as it always has.
    return Scene.of(rows, np.flatnonzero(reached), is_added, is_removed, held.settings, only_proved=not held.recognises)


def stored_links(tx: Transaction, scene: Scene) -> Rows:
    """The links that the scene's stored detections have now, each with its `row` in the scene.

    Where one link shows that its master holds a whole clump and needs no review, the others are alike and are not read.
    """
    stored = np.flatnonzero(~scene.added)
    ids, clump = scene.rows["detection_id"][stored], ranks(scene.rows["clump"][stored])
    size, sampled = np.bincount(clump), np.empty(clump.max(initial=-1) + 1, np.int64)
    sampled[clump] = ids
    samples = sources.links(tx, sampled[size >= lone_stars.MANY])
    order = np.argsort(sampled)
    its_clump = order[np.searchsorted(sampled, samples["detection_id"], sorter=order)]
    whole = (samples["merged_num"] == size[its_clump]) & (samples["review_id"] == 0)
    sample = np.full(len(size), -1)
    sample[its_clump[whole]] = np.flatnonzero(whole)
    alike = sample[clump] >= 0
    read = sources.links(tx, ids[~alike])
    copied = take(samples, sample[clump[alike]]) | {"detection_id": ids[alike], "row": stored[alike]}
    return concatenate([read | {"row": scene.rows_of(read["detection_id"])}, copied])
