"""Where a run's tiles are read, so that together they see one state of its catalogues."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store import registry, snapshots, tables
from xmatch_db.store.locks import take_lock
from xmatch_db.store.replicas import alike, wait_for
from xmatch_db.store.server import Connection, ScratchSession, Server
from xmatch_db.store.snapshots import Source
from xmatch_db.store.transaction import Transaction


@dataclass(frozen=True)
class State:
    """One state of a run's catalogues."""

    records: list[CatalogRecord]  # as given, or newer for an attached table
    view: Connection  # a session that sees it
    sources: list[Source]  # where other sessions can see it; empty if none can
    storage: tuple[str, ...]  # equal in two attempts at a run only if the later may use the earlier one's tiles
    may_stay_locked: bool = False  # no table is an archive's, so `view` may be read outside `reading`

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        """A spell of reading in `view`, at the end of which its locks on tables are given up."""
        with self.view.transaction(force_rollback=True):
            yield Transaction(self.view)


@contextmanager
def one_state(
    server: Server, session: Connection, records: Sequence[CatalogRecord], replicas: Sequence[Server], notes: Notes
) -> Iterator[State]:
    """Hold the catalogues in the state that their `records` describe, or raise InputError when the block ends.

    `session` takes the locks that keep our own commands from changing them, and has them until it closes.
    """
    names = sorted({record.name for record in records})
    for name in names:
        take_lock(session, name, "lock_shared", notes.tell)
    has_attached = any(record.kind == "attached" for record in records)
    if has_attached and isinstance(session, ScratchSession):  # `State.reading` would undo them
        for catalog, purpose in list(session.unbuilt_indexes):
            tables.need_index(session, catalog, purpose)
    with snapshots.frozen(server) as view, ExitStack() as stack:
        # Keep no lock. Whoever waited for one would hold up our other sessions, in a deadlock that nothing detects.
        with view.transaction(force_rollback=True):
            records = [_as_seen(Transaction(view), record) for record in records]
            storage = snapshots.storage(view, names)
        sources = []
        if foreign := [name for name, each in storage.items() if each.is_foreign]:
            notes.note(f"{foreign[0]} is on another server, so one connection reads it, to see one state of it.")
        elif replicas:
            for replica in replicas:
                wait_for(replica, session, {record.name: record.revision for record in records}, notes)
            sources = _on_replicas(stack, records, replicas, notes)
        elif not isinstance(view, ScratchSession):
            sources = [Source(server.conninfo, snapshots.export(view))]
        # Tiles that were read after a TRUNCATE are empty, though the same rows, and so the revision, may be back.
        digests = tuple(secrets.token_hex() if each.is_foreign else each.digest for each in storage.values())
        yield State(records, view, sources, digests, may_stay_locked=not has_attached)
    snapshots.refuse_if_rewritten(session, storage)


def _as_seen(view: Transaction, record: CatalogRecord) -> CatalogRecord:
    """A catalogue's record in this state. Any other match may have measured a live table again, which is no fault."""
    now = registry.get_catalog(view, record.name)
    if now.revision == record.revision:
        return record
    if now.kind == record.kind == "attached" and now.origin == record.origin:
        return now
    raise InputError(f"{record.name} changed just as the match began. Run the match again.")


def _on_replicas(
    stack: ExitStack, records: Sequence[CatalogRecord], replicas: Sequence[Server], notes: Notes
) -> list[Source]:
    if all(record.kind != "attached" for record in records):
        # Revisions tell of every change, and a standby may cancel a snapshot that lasts.
        return [Source(each.conninfo, revisions={r.name: r.revision for r in records}) for each in replicas]
    sources = stack.enter_context(alike(replicas))
    if len(sources) < len(replicas):
        notes.note(
            f"Only {len(sources)} of the {len(replicas)} replicas could be held at one state, and the others are not "
            "used. An attached table needs that."
        )
    return sources
