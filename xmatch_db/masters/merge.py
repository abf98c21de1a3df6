"""Merging, reprocessing and withdrawing ObIs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from xmatch_db.core.errors import NotFoundError
from xmatch_db.core.notes import Notes, plural, some_of
from xmatch_db.formats.detections.options import MergeOptions
from xmatch_db.formats.moc import read_moc
from xmatch_db.masters import alignment, opening, reference
from xmatch_db.masters.lists import opened
from xmatch_db.masters.regroup import regroup
from xmatch_db.science.arrays import Integers, Rows, length, take
from xmatch_db.science.masters import overlap, rules
from xmatch_db.science.masters.fingerprints import fingerprints
from xmatch_db.science.masters.groups import label_keys
from xmatch_db.science.masters.inputs import MEASURES
from xmatch_db.science.zones import zone_of
from xmatch_db.store.masters import corrections, detections, lists
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction

_TYING = ("tied_obis", "untied_obis", "carried_detections")


@dataclass(frozen=True)
class Outcome:
    """What one command did to a master list."""

    master_list: str
    masters: int  # in the list afterwards
    obis: dict[str, int] = field(default_factory=dict)
    detections: dict[str, int] = field(default_factory=dict)
    classes: dict[str, int] = field(default_factory=dict)  # of the detections that arrived, when they did
    changes: dict[str, int] = field(default_factory=dict)  # to masters
    queued_for_review: int = 0
    reference: dict[str, int] = field(default_factory=dict)  # what tying to it did; empty if nothing was tied
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, masters: int, counts: Counter[str], notes: Notes) -> "Outcome":
        """The outcome for the list `name`, which now has `masters` masters, from the command's counts and notes."""
        return cls(
            name,
            masters,
            {key: counts[f"{key}_obis"] for key in ("new", "reprocessed", "unchanged", "withdrawn")},
            {key: counts[key] for key in ("stored", "replaced", "withdrawn", "left_out")},
            {letter: counts[letter] for letter in "NUCH"},
            {key: counts[key] for key in ("created", "changed", "renamed", "retired")},
            counts["queued"],
            {key: counts[key] for key in _TYING} if any(counts[key] for key in _TYING) else {},
            notes.notes,
            notes.warnings,
        )


def merge(server: Server, rows: Rows, into: opening.Target, options: MergeOptions, notes: Notes) -> Outcome:
    """Merge checked detections into a list, in transactions of whole ObIs. An ObI that the list holds is replaced."""
    counts, done, moc = Counter[str](), 0, None if options.moc is None else read_moc(options.moc)
    try:
        for batch in _batches(rows, options.batch_rows):
            notes.progress("Merging", done, length(rows))
            with opening.found_or_made(server, into, notes) as (tx, held):
                if not done and (options.area or moc is not None):
                    opening.cover(tx, held, options.area, moc, notes)
                counts += _merge_batch(tx, held, batch, notes)
                masters = lists.master_count(tx, held)
            done += length(batch)
    finally:
        if 0 < done < length(rows):
            notes.warn(
                f"The first {done:,} of {length(rows):,} detections are merged, in whole ObIs, and stay so. "
                "The same command merges the rest."
            )
    return Outcome.of(into.name, masters, counts, notes)


def withdraw(server: Server, name: str, obi: str, notes: Notes) -> Outcome:
    """Remove one ObI's detections from the list `name`, and recompute the masters around them, all or nothing."""
    with opened(server, name, notes, write=True) as (tx, held):
        obi_id, size = detections.find_obis(tx, held, [obi]).get(obi, (0, 0))
        if not size:
            known = lists.obis(tx, held)
            raise NotFoundError(f"{held.name} holds no ObI {obi!r}. It holds {some_of(known) or 'none at all'}.")
        detections.prefer_indexes(tx)
        detections.store_obis(tx, held, {obi: 0})
        if held.settings.reference:
            corrections.store(tx, np.array([obi_id]), [None])
        counts = _replace(tx, held, "withdraw", detections.of_obis(tx, np.array([obi_id])), None, notes)
        counts.update(withdrawn=size, withdrawn_obis=1)
        return Outcome.of(held.name, lists.master_count(tx, held), counts, notes)


def _batches(rows: Rows, batch_rows: int) -> Iterator[Rows]:
    """Split detections into batches of whole ObIs, with at most `batch_rows` rows unless one ObI has more.

    The result of a merge is the same in any order, so a group seen in many ObIs need not be recomputed for each.
    """
    order = np.lexsort(label_keys(rows["obi"]))
    obi, start = rows["obi"][order], 0
    ends = np.r_[np.flatnonzero(obi[1:] != obi[:-1]) + 1, len(obi)]
    while True:
        first = np.searchsorted(ends, start, "right")
        end = ends[min(max(first, np.searchsorted(ends, start + batch_rows, "right") - 1), len(ends) - 1)]
        yield take(rows, order[start:end])
        if (start := end) == len(obi):
            return


def _merge_batch(tx: Transaction, held: MasterList, rows: Rows, notes: Notes) -> Counter[str]:
    detections.prefer_indexes(tx)
    rows = rows | {"fingerprint": fingerprints(rows, list(rows))}
    labels, obi, sizes = np.unique(rows["obi"], return_inverse=True, return_counts=True)
    obis = [label.decode() for label in labels]
    known = detections.find_obis(tx, held, obis)
    old_ids, old_sizes = np.array([known.get(each, (0, 0)) for each in obis], np.int64).reshape(-1, 2).T

    # A detection that comes again unchanged stays where it is.
    stored = detections.of_obis(tx, old_ids)
    gone = take(stored, ~np.isin(stored["fingerprint"], rows["fingerprint"]))
    arrives = ~np.isin(rows["fingerprint"], stored["fingerprint"])
    differs = np.isin(old_ids, gone["obi_id"]) | (np.bincount(obi[arrives], minlength=len(obis)) > 0)
    if held.settings.reference:  # any change to an ObI may change its correction, and so all its detections
        gone, arrives = take(stored, np.isin(stored["obi_id"], old_ids[differs])), differs[obi]
    counts = Counter(
        new_obis=int((old_sizes == 0).sum()),
        reprocessed_obis=int((differs & (old_sizes > 0)).sum()),
        unchanged_obis=int((~differs).sum()),
        stored=int(sizes[differs].sum()),
        replaced=int(old_sizes[differs].sum()),
    )
    if not differs.any():
        return counts
    if shrunk := [obis[place] for place in np.flatnonzero(2 * sizes < old_sizes)]:
        notes.warn(
            f"ObI {some_of(shrunk)} came with fewer than half of the detections that it had, and these replace them "
            "all. If they were meant as additions, merge the earlier file and this one in one command."
        )

    obi_ids = detections.store_obis(tx, held, {obis[place]: int(sizes[place]) for place in np.flatnonzero(differs)})
    rows["obi_id"] = np.array([obi_ids.get(each, 0) for each in obis])[obi]
    counts["left_out"] = int((~rules.takes_part(rows, held.settings) & differs[obi]).sum())
    rows = take(rows, arrives)
    if held.settings.reference:
        rows, tied = reference.tied(tx, held, rows, notes)
        counts += tied
    added = _prepared(tx, held, rows, notes)
    counts += _replace(tx, held, "merge", gone, added, notes)
    for warning in alignment.warnings(tx, held, added):
        notes.warn(warning)
    return counts


def _prepared(tx: Transaction, held: MasterList, rows: Rows, notes: Notes) -> Rows:
    """New detections, ready to store: each with an id, a fudge factor, a size tier and whether it takes part.

    They gain the optional columns that the list has, and `held.inputs` gains theirs. They are sorted by zone and RA, so
    that neighbours share disk pages.
    """
    rows = take(rows, np.lexsort((rows["ra_deg"], zone_of(rows["dec_deg"]))))
    before, held.inputs = held.inputs, [name for name in MEASURES if name in rows or name in held.inputs]
    if held.inputs != before or not held.tier_reach_arcsec:
        lists.widen_catalog(tx, held)
    rows |= {name: rules.measure(rows, name) for name in held.inputs}
    rows["fudge"] = rules.fudge_factors(rows, held.settings)
    if held.settings.min_significance and (unknown := int(np.isnan(rules.best_significance(rows)).sum())):
        notes.warn(
            f"The significance limit was not applied to {plural(unknown, 'detection')} with no flux_significance."
        )
    return rows | {
        "detection_id": detections.new_ids(tx, length(rows)),
        "takes_part": rules.takes_part(rows, held.settings),
        "size_tier": overlap.size_tiers(rows),
    }


def _replace(
    tx: Transaction, held: MasterList, action: str, gone: Rows, added: Rows | None, notes: Notes
) -> Counter[str]:
    removed_ids: Integers = gone["detection_id"]
    took_part = removed_ids[gone["takes_part"] > 0]
    return regroup(tx, held, action, notes, added=added, removed_ids=removed_ids, touched_ids=took_part)
