"""Tying the ObIs of a master list to its reference catalogue."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from xmatch_db.catalogs import attach
from xmatch_db.catalogs.lookup_search import Search
from xmatch_db.core.columns import ERROR_COLUMNS, MOTION_COLUMNS
from xmatch_db.core.errors import InputError, NotFoundError
from xmatch_db.core.notes import Notes, plural, some_of
from xmatch_db.core.records import CatalogRecord
from xmatch_db.masters.lists import reference_state
from xmatch_db.science.arrays import Rows, concatenate, length, ranks, take
from xmatch_db.science.astrometry.selection import MIN_PAIRS
from xmatch_db.science.epochs import MOTION_FIELDS
from xmatch_db.science.masters import rules, ties, windows
from xmatch_db.science.masters.groups import members
from xmatch_db.science.masters.inputs import MOTIONS, ORIGINALS
from xmatch_db.science.masters.overlap import GEOMETRY
from xmatch_db.store import measures, registry
from xmatch_db.store.masters import corrections
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.selection import Selection, kept_census
from xmatch_db.store.transaction import Transaction

_WANTED = (*ERROR_COLUMNS, "epoch_jyear", *MOTION_FIELDS)


def described(tx: Transaction, name: str, notes: Notes) -> dict[str, Any]:
    """What a new list records of its reference, the catalogue `name`: its revision, and the middle of its epochs.

    Raises an error if the catalogue cannot be a reference.
    """
    record = registry.get_catalog(tx, name)
    if record.kind == "attached":
        record = attach.refreshed(tx, record, notes)
    kept = measures.current(tx.pg, record)
    census = (kept.census if kept else kept_census(tx.pg, name)) or Selection.of(record).census(tx.pg)
    if not census.rows or not census.is_finite:
        fault = "a NaN or an infinity, which `xmatch-db db check` finds" if census.rows else "no sources"
        raise InputError(f"{name} has {fault}. Give --reference another catalogue.")
    if census.with_motion and not census.with_motion_and_epoch:
        raise InputError(
            f"{name} has proper motions, but no epoch to move them from. {record.remedy('--epoch X')} gives one."
        )
    epoch_jyear = (census.earliest_jyear + census.latest_jyear) / 2 if census.with_epoch else None
    return {"reference_revision": record.revision, "reference_epoch_jyear": epoch_jyear}


def tied(tx: Transaction, held: MasterList, rows: Rows, notes: Notes) -> tuple[Rows, Counter[str]]:
    """Whole ObIs with corrected positions beside their original ones, and counts of what was done.

    Stores each ObI's correction. The caller holds the reference's read lock.
    """
    record = _unchanged(tx, held)
    moves = record.has(MOTION_COLUMNS[0]) and held.reference_epoch_jyear is not None
    dated, taking_part = (
        rows | {"epoch_jyear": rules.measure(rows, "epoch_jyear")},
        rules.takes_part(rows, held.settings),
    )
    if moves and (undated := np.isnan(dated["epoch_jyear"]) & taking_part).any():
        raise InputError(
            f"The stars of {record.name} must be moved to each detection's epoch, but that is missing in ObI "
            f"{some_of([each.decode() for each in np.unique(rows['obi'][undated])], 4)}. Name its column, or give the "
            "date, with --epoch."
        )
    search = Search(tx.pg, record, windows.MAX_OFFSET_ARCSEC, with_motions=moves, wanted=_WANTED)
    no_stars = replace(Selection.of(record), wanted=_WANTED).no_rows() | {"target": np.empty(0, np.int64)}

    def stars_near(targets: Rows) -> Rows:
        place = {name: targets[name] for name in ("ra_deg", "dec_deg", "epoch_jyear", "radius_arcsec")}
        return concatenate(
            [no_stars, *search.near(place | dict.fromkeys(MOTION_COLUMNS, np.full(length(place), np.nan)))]
        )

    obi = ranks(rows["obi_id"])
    each_obi = list(members(obi, np.unique(obi)))
    done: list[ties.Tied] = []
    for its in each_obi:
        notes.progress(f"Tying to {record.name}", len(done), len(each_obi))
        among = np.flatnonzero(taking_part[its])
        done.append(ties.tie(take(dated, its), among, stars_near, held.reference_epoch_jyear if moves else None))
    first = np.array([its[0] for its in each_obi])
    corrections.store(tx, rows["obi_id"][first], done)
    if untied := [rows["obi"][row].decode() for row, each in zip(first, done, strict=True) if not each.plate]:
        notes.warn(
            f"{plural(len(untied), 'ObI')} had too few ties to {record.name} to be corrected: {some_of(untied, 4)}. It "
            f"takes {MIN_PAIRS} stars, offset by up to about {windows.MAX_OFFSET_ARCSEC:g}″. The positions stay as "
            "they are, so allow for any offset with --err-systematic."
        )
    fresh = take(concatenate([each.rows for each in done]), np.argsort(np.concatenate(each_obi)))
    kept = (*GEOMETRY, "reference_id", *(each.name for each in MOTIONS if moves))
    originals = {column.name: rows[name] for column, name in zip(ORIGINALS, GEOMETRY, strict=True)}
    counts = Counter(tied_obis=len(done) - len(untied), untied_obis=len(untied))
    counts["carried_detections"] = int((fresh["reference_id"] != b"").sum())
    return rows | originals | {name: fresh[name] for name in kept}, counts


def _unchanged(tx: Transaction, held: MasterList) -> CatalogRecord:
    """The list's reference, ready to search. Raises an error if it is not as it was when the list was made."""
    name, now = str(held.settings.reference), reference_state(tx, held)
    record = None if now == "dropped" else registry.get_catalog(tx, name)
    if record and record.kind == "attached":  # the registry does not hear of edits to its table
        record = attach.refreshed(tx, record, Notes(silent=True))
        now = reference_state(tx, held)
    if not record or now != "unchanged":
        raise (NotFoundError if now == "dropped" else InputError)(
            f"{name}, the reference of {held.name}, has been {now} since the list was made, so no ObI can be tied as "
            "the earlier ones were. Their corrections stay. To go on, merge the file that "
            f"`xmatch-db export {held.name} --table detections` writes into a new list, with --reference."
        )
    return record
