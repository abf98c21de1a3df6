"""Bringing the masters around some detections up to date. Merging, withdrawing and deciding all end here."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from xmatch_db.core.notes import Notes
from xmatch_db.masters import cautions, naming, neighbours
from xmatch_db.masters.absorption import galactic_nh
from xmatch_db.science.arrays import Integers, Rows, length, take
from xmatch_db.science.masters import changes, overlap, properties, rules
from xmatch_db.science.masters.changes import Difference, Scene
from xmatch_db.science.masters.names import stem_of
from xmatch_db.store.masters import detections, lists, reviews, schema, sources, statistics
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.masters.sources import Event, Name
from xmatch_db.store.transaction import Transaction

NO_IDS = np.empty(0, np.int64)


def regroup(
    tx: Transaction,
    held: MasterList,
    action: str,
    notes: Notes,
    *,
    added: Rows | None = None,
    removed_ids: Integers = NO_IDS,
    touched_ids: Integers = NO_IDS,
) -> Counter[str]:
    """Store `added`, delete `removed_ids`, and recompute every group that holds one of those or of `touched_ids`.

    `touched_ids` must include the removed detections that took part. Returns counts of what happened.
    """
    taking_part = take(added, added["takes_part"]) if added else detections.whole(tx, held, NO_IDS)
    scene = neighbours.scene_of(tx, held, taking_part, touched_ids, removed_ids)
    for warning in cautions.of_arrivals(held, scene):
        notes.warn(warning)
    difference = _relink(tx, held, scene)

    dropped, made = difference.dropped, difference.made
    sources.remove_links(tx, scene.rows["detection_id"][dropped["row"]], dropped["master_id"])
    detections.remove(tx, removed_ids)
    if added:
        detections.add(tx, held, added)
        statistics.refresh_if_outgrown(tx, length(added), schema.detections)
    renamed = _store_masters(tx, held, difference, action, notes)
    sources.add_links(tx, made | {name: scene.rows[name][made["row"]] for name in ("detection_id", "obi_id")})
    statistics.refresh_if_outgrown(tx, length(made), schema.links, schema.ids, schema.properties)
    reviews.remove_undecided(tx, np.setdiff1d(difference.old["review_id"], np.r_[difference.new["review_id"], 0]))

    held.tier_reach_arcsec = overlap.widest_by_tier(taking_part, held.tier_reach_arcsec)
    lists.save(tx, held, len(difference.created) - len(difference.retired))
    return _counts(difference) + Counter(renamed=renamed)


def _relink(tx: Transaction, held: MasterList, scene: Scene) -> Difference:
    old_links, linked = neighbours.stored_links(tx, scene), scene.linking(partial(reviews.latest_decisions, tx, held))
    master_ids = changes.inherited_ids(scene, old_links, linked)
    unnamed = master_ids == 0
    master_ids[unnamed] = sources.new_ids(tx, int(unnamed.sum()))
    return Difference(scene, old_links, changes.links_of(linked, master_ids, reviews.ids(tx, held, linked.digests)))


def _properties(held: MasterList, difference: Difference, notes: Notes) -> Rows:
    """Compute the properties of the masters that `difference` creates or changes, one row for each."""
    wanted = np.union1d(difference.created, difference.changed)
    if not len(wanted):
        return {"master_id": wanted, "ra_deg": np.empty(0), "dec_deg": np.empty(0)}
    links = take(difference.new, np.isin(difference.new["master_id"], wanted))
    master, confused = np.searchsorted(wanted, links["master_id"]), links["link_class"] == b"C"
    linked = take(difference.scene.rows, links["row"])
    linked |= {"master": master, "merged": ~confused, "doubtful": confused | (links["review_id"] > 0)}
    members = rules.Members(linked, len(wanted), held.settings, partial(galactic_nh, notes), held.reference_epoch_jyear)
    found = properties.compute(members)
    return {"master_id": wanted, "provisional": np.bincount(master, links["provisional"]) > 0, **found}


def _store_masters(tx: Transaction, held: MasterList, difference: Difference, action: str, notes: Notes) -> int:
    """Store the masters' new ids, names, properties and events. Returns how many existing masters were renamed."""
    fresh, outdated = _properties(held, difference, notes), np.r_[difference.changed, difference.retired]
    before = sources.names(tx, outdated)
    renamed = naming.fresh_names(tx, held, fresh, before)
    named = {master_id: name.text for master_id, name in before.items()} | renamed
    created = {master_id: renamed.pop(master_id) for master_id in difference.created.tolist()}
    retired = {master_id: before[master_id] for master_id in difference.retired.tolist()}
    for warning in cautions.of_retirements(held, retired.values()):
        notes.warn(warning)
    sources.update_ids(tx, renamed, retired)
    sources.add_ids(tx, held, created)
    sources.replace_properties(tx, held, outdated, fresh)
    sources.add_events(tx, _events(difference, action, before, named))
    return len(renamed)


def _events(
    difference: Difference, action: str, before: Mapping[int, Name], named: Mapping[int, str]
) -> Iterator[Event]:
    causes, successors = difference.causes(), difference.successors()
    kinds = {"created": difference.created, "changed": difference.changed, "retired": difference.retired}
    kinds["renamed"] = np.setdiff1d(np.fromiter(named, np.int64), np.concatenate(list(kinds.values())))
    if len(kinds["renamed"]):  # their letters shifted, because another master came to their position or left it
        by_stem: dict[str, set[str]] = defaultdict(set)
        for master_id, name in [*named.items(), *((key, name.text) for key, name in before.items())]:
            by_stem[stem_of(name)].update(causes.get(master_id, ()))
        causes |= {each: sorted(by_stem[stem_of(named[each])]) for each in kinds["renamed"].tolist()}
    for event, master_ids in kinds.items():
        for each in master_ids.tolist():
            yield Event(each, event, action, causes.get(each, []), named[each], successors.get(each, []))


def _counts(difference: Difference) -> Counter[str]:
    new, old = difference.new, difference.old
    counts = Counter(created=len(difference.created), changed=len(difference.changed), retired=len(difference.retired))
    arrived = take(new, difference.scene.added[new["row"]])
    for letter in "NUCH":
        counts[letter] = len(np.unique(arrived["row"][arrived["link_class"] == letter.encode()]))
    waiting = new["review_id"][(new["provisional"] > 0) & (new["link_class"] == b"H")]
    counts["queued"] = len(np.setdiff1d(waiting, old["review_id"]))
    return counts
