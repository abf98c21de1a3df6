"""Keeping an attached table's record true while the archive changes the rows."""

from dataclasses import asdict, replace
from datetime import UTC, datetime

import psycopg

from xmatch_db.catalogs.attach.measuring import measure
from xmatch_db.catalogs.attach.trust import Trust
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.table_tallies import EXTREMES
from xmatch_db.store import attached, attached_indexes, measures, migrate, registry, revisions, table_samples, watching
from xmatch_db.store.locks import take_lock
from xmatch_db.store.measures import Measures
from xmatch_db.store.server import ScratchSession, Server
from xmatch_db.store.transaction import Transaction, transaction
from xmatch_db.store.watching import Change

_WORTH_WAITING_BYTES = 16 << 20
_CAUSES = {"skip_bad_rows": "a bad value", "err_max": "an error above --err-max"}


def refresh(server: Server, name: str, trust: Trust | None, notes: Notes) -> CatalogRecord:
    """Measure the attached table `name` again, from every row or else on `trust`, and return its new record."""
    with transaction(server) as tx:
        migrate.require(tx.pg, measures.SINCE, "`refresh`")
        tx.lock(read=[name], on_wait=notes.note)
        take_lock(tx.pg, _measuring_lock(name), "xact_lock", notes.note)
        record = registry.get_catalog(tx, name)
        if record.kind != "attached":
            raise UsageError(
                f"{name} is {record.what}, whose figures are kept up to date. Only an attached table's lag."
            )
        old = measures.kept(tx.pg, name)
        change = measures.change(tx.pg, record) if trust and old and old.is_assumed else "possible"
        if trust and (earlier := Trust.of(record)):
            trust = replace(earlier, **{key: value for key, value in asdict(trust).items() if value is not None})
        options = {key: value for key, value in record.options.items() if key != "trust"}
        record = replace(
            record,
            options=options | ({"trust": asdict(trust)} if trust else {}),
            indexes=attached_indexes.held(tx.pg, name),
        )
        new = _measured_again(tx, record, old, change, notes)
        if revisions.are_same(record.revision, new.revision):
            notes.note(f"{record.origin[0]} has not changed.")
        if not new.indexes:
            notes.warn(no_index(new))
        return new


def refreshed(tx: Transaction, record: CatalogRecord, notes: Notes) -> CatalogRecord:
    """An attached table's record, ready for a match. The table is measured again only if it may have changed.

    Measuring takes a lock. So that two matches cannot deadlock, take several tables in order of name.
    """
    origin = record.origin[0]
    old, change = _state(tx, record)
    if change != "none" and not isinstance(tx.pg, ScratchSession):
        take_lock(tx.pg, _measuring_lock(record.name), "xact_lock", notes.tell)
    if (latest := registry.get_catalog(tx, record.name)) != record or change != "none":
        record, (old, change) = latest, _state(tx, latest)  # another command may have measured it meanwhile
    now = with_held_indexes(tx, record)
    if not old or change != "none":
        if change == "unwatched" and (reason := watching.marks(tx.pg, record.name).unwatched):
            notes.note(f"Every match reads all of {origin}, since {reason}. `attach --trust` avoids that.")
        elif old and old.excerpt and isinstance(tx.pg, ScratchSession):
            notes.tell(f"Measuring {origin} for this match only. `xmatch-db refresh {record.name}` keeps the figures.")
        try:
            with tx.pg.transaction():
                return _measured_again(tx, now, old, change, notes)
        except psycopg.errors.InsufficientPrivilege:
            if not (old and old.is_assumed):
                raise
            notes.warn(
                f"{origin} may have changed, and you may not sample it, so its size and footprint may be out of date. "
                f"Ask whoever attached it to run `xmatch-db refresh {record.name} --trust`."
            )
    if now != record:
        registry.set_indexes(tx, record.name, now.indexes)
    if old.excerpt and not old.is_assumed and watching.may_be_uncounted(tx.pg, record.name):
        (notes.tell if notes.brief else notes.note)(
            f"A session that may write to {origin} is connected, and the server may not yet have counted its last "
            "seconds' writes. If this match misses any, `xmatch-db show` will call a stored run out of date."
        )
    for warning in filter(_is_of_trust, record.warnings):
        notes.note(warning)
    report(now, old, notes)
    return now


def _measuring_lock(name: str) -> str:
    return f"{name}$measure"


def _state(tx: Transaction, record: CatalogRecord) -> tuple[Measures | None, Change]:
    """The table's last measurement, and the change that calls for another, if any."""
    if not (kept := measures.kept(tx.pg, record.name)):
        return None, "possible"
    change = measures.change(tx.pg, record)
    return kept, "none" if kept.is_assumed and change == "unwatched" else change


def _measured_again(
    tx: Transaction, record: CatalogRecord, old: Measures | None, change: Change, notes: Notes
) -> CatalogRecord:
    marks, sample = marks_before_measuring(tx, record.name), None
    if Trust.of(record):
        sample = table_samples.draw(tx.pg, attached.find_table(tx.pg, record.origin[0]).identifier)
    found = measure(tx.pg, record, sample, notes)
    revision, census = found.revision, found.measures.census
    if found.measures.is_assumed:  # a sample cannot show that no row has changed, so only the counters can
        if change == "written" or not record.revision.startswith(revision):
            revision = revisions.written(revision)
        elif (sample and change != "none") or (old and old.is_assumed and _allows_more(found.measures, old)):
            revision = revisions.doubted(record.revision)
        else:
            revision = record.revision
    footprint = registry.footprint(tx, record.name) if record.area_origin == "moc" else found.footprint
    area_deg2 = footprint.area_deg2 if record.area_origin == "estimated" else record.area_deg2
    if not revisions.are_same(record.revision, revision):
        about = "about " * found.measures.is_assumed
        if old and old.is_assumed != found.measures.is_assumed:
            notes.note(
                f"A sample cannot be compared with all the rows, so earlier runs of {record.name} are out of date."
            )
        elif sample and change != "written":
            why = "has higher limits" if change == "none" else "may have changed, which a sample cannot rule out"
            notes.note(f"{record.origin[0]} {why}, so earlier runs of {record.name} are out of date.")
        else:
            notes.note(f"{record.origin[0]} has changed, and now has {about}{plural(census.rows, 'source')}.")
        record = replace(record, loaded_at=datetime.now(UTC))
    warnings = [each for each in record.warnings if not _is_of_trust(each)]
    warnings += [each for each in notes.warnings if _is_of_trust(each) and each.startswith(record.origin[0])]
    record = replace(record, revision=revision, row_count=census.rows, area_deg2=area_deg2, warnings=warnings)
    registry.update_catalog(tx, record, footprint, found.occupancy)
    measures.keep(tx.pg, record.name, found.measures, marks)
    report(record, found.measures, notes)
    return record


def _allows_more(new: Measures, old: Measures) -> bool:
    """Whether a limit has risen, so that a search under the old one may have missed pairs."""
    return any((getattr(new.census, name) or 0) > (getattr(old.census, name) or 0) for name in EXTREMES)


def _is_of_trust(warning: str) -> bool:
    return " is trusted" in warning


def marks_before_measuring(tx: Transaction, name: str) -> watching.Marks:
    """The table's marks. A large table's load must have been counted, or the next match would measure it again."""
    marks = watching.marks(tx.pg, name)
    return watching.counted_marks(tx.pg, name) if marks.size_bytes > _WORTH_WAITING_BYTES else marks


def report(record: CatalogRecord, found: Measures, notes: Notes) -> None:
    """Warn of the table's rows that the catalogue leaves out."""
    if found.left_out:
        causes = " or ".join(cause for key, cause in _CAUSES.items() if key in record.options)
        notes.warn(f"{record.name} leaves out {plural(found.left_out, 'row')} of {record.origin[0]}, for {causes}.")


def with_held_indexes(tx: Transaction, record: CatalogRecord) -> CatalogRecord:
    """The record, with the cone indexes that the attached table has now. Raises InputError if it has none."""
    record = replace(record, indexes=attached_indexes.held(tx.pg, record.name, record.indexes))
    if not record.indexes:
        raise InputError(no_index(record))
    return record


def no_index(record: CatalogRecord) -> str:
    """The message for a table that has no cone index."""
    return (
        f"{record.origin[0]} has no cone index on {record.options['ra']} and {record.options['dec']}, which a match "
        f"and a lookup need. `xmatch-db index {record.name} zones` (or q3c, or pgsphere) builds one on that table."
    )


def current_revision(tx: Transaction, record: CatalogRecord) -> str:
    """The revision of an attached table's rows as they are now. It is a made-up one if a large table may have changed.

    A table that is small, or whose writes cannot be watched, is read whole. Then a bad row or repeated id is refused.
    """
    change = measures.change(tx.pg, record)
    if change == "none" or (change == "unwatched" and Trust.of(record)):
        return record.revision
    if change == "unwatched" or measures.is_small(record, watching.marks(tx.pg, record.name)):
        return attached.checked_contents(tx.pg, record)[1]
    return revisions.unlike_any(record.revision)
