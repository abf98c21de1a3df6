"""Opening, describing, releasing and dropping a master list."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import NotFoundError
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes, plural, some_of
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store import registry, revisions
from xmatch_db.store.masters import lists
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction

_TYPESET_MINUS = str.maketrans("\u2212\u2013", "--")  # in a name copied from a paper


@dataclass(frozen=True)
class Release:
    """What `release` did: the list's latest release number, the names that it froze, and the masters in the list."""

    master_list: str
    release: int
    names_frozen: int  # by this release
    masters: int
    warnings: list[str]


@dataclass(frozen=True)
class History:
    """One master's events, and the current masters that stand for it."""

    master_list: str
    master_id: int
    events: list[dict[str, Any]]
    current: list[dict[str, Any]]  # itself or, once it is retired, its successors that are current


def get(tx: Transaction, name: str) -> MasterList:
    """The master list called `name`. Raises NotFoundError, which names the known lists, if there is none."""
    if found := lists.find(tx, name):
        return found
    known = lists.names(tx)
    remedy = f"Choose from: {some_of(known)}." if known else "There is none yet: see `xmatch-db merge`."
    raise NotFoundError(f"There is no master list named {name}. {remedy}")


@contextmanager
def opened(server: Server, name: str, notes: Notes, *, write: bool) -> Iterator[tuple[Transaction, MasterList]]:
    """Yield a transaction in which nobody else changes the list `name`, and the list. `write` excludes readers too.

    One lock covers the whole list, so writers cannot deadlock.
    """
    name = object_name(name)
    with transaction(server) as tx:
        tx.lock(write=[name] if write else [], read=[name], on_wait=notes.note)
        yield tx, get(tx, name)


def release(server: Server, name: str, notes: Notes) -> Release:
    """Freeze the names of a list's current masters. The release number rises only if some name was not yet frozen."""
    with opened(server, name, notes, write=True) as (tx, held):
        frozen, provisional = lists.release(tx, held)
        if frozen:
            held.releases += 1
            lists.save(tx, held)
        if provisional:
            notes.warn(
                f"The release holds {plural(provisional, 'provisional master')}, which a review may still retire: "
                f"see `xmatch-db review list {held.name}`."
            )
        return Release(held.name, held.releases, frozen, lists.master_count(tx, held), notes.warnings)


def history(server: Server, name: str, master: int | str, notes: Notes) -> History:
    """The history of one master, given by its id or by a released or current name. Raises NotFoundError if unknown."""
    with opened(server, name, notes, write=False) as (tx, held):
        events, current = lists.history(tx, held, " ".join(str(master).translate(_TYPESET_MINUS).split()))
    if not events:
        raise NotFoundError(
            f"{held.name} has no master {master!r}. Give a master id, or a released or current name with its prefix, "
            f"such as '{held.settings.prefix} J033226.9-274105'."
        )
    return History(held.name, events[0]["master_id"], events, current)


def describe_list(tx: Transaction, record: CatalogRecord) -> dict[str, Any]:
    """A master list's counts, its number of releases, its settings and the state of any reference, for `show`."""
    held = get(tx, record.name)
    described = lists.census(tx, held) | {"releases": held.releases, "settings": asdict(held.settings)}
    if held.settings.reference:
        described |= {"reference_is": reference_state(tx, held), "epoch_jyear": held.reference_epoch_jyear}
    return described


def reference_state(tx: Transaction, held: MasterList) -> str:
    """What has become of a list's reference since the list was made: `unchanged`, `changed` or `dropped`."""
    found = registry.catalogs(tx, str(held.settings.reference))
    if not found:
        return "dropped"
    return "unchanged" if revisions.may_be_same(held.reference_revision or "", found[0].revision) else "changed"


def drop_list(tx: Transaction, record: CatalogRecord) -> None:
    """Delete all of a master list but its record as a catalogue. The caller holds the name's write lock."""
    lists.drop(tx, get(tx, record.name))


def list_tables(tx: Transaction, record: CatalogRecord) -> dict[str, tuple[sql.Composable, list[Column]]]:
    """The tables that a master list can export besides its masters: a subquery and columns for each, by name."""
    return lists.exports(get(tx, record.name))
