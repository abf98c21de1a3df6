"""Checks of a master list: the invariants that no constraint holds, and a sample of its groups linked afresh."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from xmatch_db.admin.check.findings import RESTORE, Finding
from xmatch_db.core.notes import plural
from xmatch_db.core.records import CatalogRecord
from xmatch_db.masters import neighbours
from xmatch_db.masters.regroup import NO_IDS
from xmatch_db.science.arrays import Array, Integers
from xmatch_db.science.masters import overlap
from xmatch_db.store import arrays_io
from xmatch_db.store.bundled import query
from xmatch_db.store.masters import detections, lists, reviews, sources
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.server import one_row, scalar
from xmatch_db.store.transaction import Transaction

SAMPLED_DETECTIONS = 2000

# Each query of sql/check_masters.sql, what it counts, and what is wrong with those.
_INVARIANTS = {
    "unlinked": ("detection", "taking part but linked to no master"),
    "linked_in_vain": ("detection", "linked though taking no part, or to a master of another list"),
    "merged_and_confused": ("detection", "both merged and confused"),
    "empty": ("master", "with no merged detection"),
    "half_retired": ("master", "both current and retired, or neither"),
    "unrecorded": ("master", "whose history does not end in its present state"),
    "miscounted": ("ObI", "whose count of detections is wrong"),
}
_WITH_REFERENCE = {"uncorrected": ("ObI", "whose correction or original positions are missing")}


def findings(tx: Transaction, record: CatalogRecord) -> Iterator[Finding]:
    """Yield a master list's broken invariants or, if there are none, any wrong links in a sample of its groups."""
    name, held = record.name, lists.find(tx, record.name)
    if held is None:
        yield Finding(name, "its row in xmatch.master_lists is missing", RESTORE)
        return
    remedy = (
        f"Restore a backup, or merge the file that `xmatch-db export {name} --table detections` writes into a new list."
    )
    problems = list(_broken_invariants(tx, held, record.row_count)) or list(_wrong_links(tx, held))
    yield from (Finding(name, problem, remedy) for problem in problems)


def _broken_invariants(tx: Transaction, held: MasterList, recorded_masters: int) -> Iterator[str]:
    for invariant, (noun, what) in (_INVARIANTS | (_WITH_REFERENCE if held.settings.reference else {})).items():
        breaches = query("check_masters", invariant, list_id=held.list_id)
        count, example = one_row(tx.pg, query("check_masters", "tally", breaches=breaches))
        if count:
            yield f"it has {plural(count, noun)} {what}, such as {noun.lower()}_id {example}"
    if (masters := scalar(tx.pg, query("check_masters", "masters", list_id=held.list_id))) != recorded_masters:
        yield f"it has {plural(masters, 'master')}, and the registry says {recorded_masters:,}"


def _wrong_links(tx: Transaction, held: MasterList) -> Iterator[str]:
    """Link a sample of groups afresh, and yield how the stored links differ.

    Whatever its history, a list must equal one made afresh from its detections and decisions.
    """
    select = query("check_masters", "sample", list_id=held.list_id, rows=SAMPLED_DETECTIONS)
    sampled = arrays_io.fetch(tx.pg, select, {"detection_id": "bigint"})["detection_id"]
    if not len(sampled):
        return
    detections.prefer_indexes(tx)
    scene = neighbours.scene_of(tx, held, detections.whole(tx, held, NO_IDS), sampled, NO_IDS)
    widest = overlap.widest_by_tier(scene.rows, held.tier_reach_arcsec)
    if len(widest) > len(held.tier_reach_arcsec) or not np.allclose(widest, held.tier_reach_arcsec):
        yield "a detection is wider than the list records, so a merge could miss its overlaps"
        return
    old, fresh = (
        sources.links(tx, scene.rows["detection_id"]),
        scene.linking(partial(reviews.latest_decisions, tx, held)),
    )
    row, master = fresh.links
    right = set(_masters(master, scene.rows["detection_id"][row], fresh.link_class[row]).values())
    found = _masters(old["master_id"], old["detection_id"], old["link_class"])
    if wrong := [master_id for master_id, links in found.items() if links not in right]:
        yield f"the rules give other links for {plural(len(wrong), 'sampled master')}, such as master_id {min(wrong)}"


def _masters(master: Integers, detection_id: Integers, link_class: Array) -> dict[int, frozenset[tuple[int, bytes]]]:
    links = defaultdict(list)
    for key, *link in zip(master.tolist(), detection_id.tolist(), link_class.tolist(), strict=True):
        links[key].append(tuple(link))
    return {key: frozenset(its) for key, its in links.items()}
