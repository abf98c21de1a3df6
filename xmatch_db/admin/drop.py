"""Removing a catalogue, a run or a master list."""

from xmatch_db.core.errors import NameTakenError, NotFoundError
from xmatch_db.core.notes import Notes, plural, some_of
from xmatch_db.core.records import CatalogRecord
from xmatch_db.matching.runs import locked_for_removal
from xmatch_db.store import fetches, registry
from xmatch_db.store.masters.lists import tied_to
from xmatch_db.store.removal import remove
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import transaction


def drop(server: Server, name: str, notes: Notes, *, force: bool = False) -> None:
    """Remove whatever has this name. A master list that has a release is kept unless `force` is set."""
    with transaction(server) as tx:
        try:
            found = locked_for_removal(tx, name, notes)
        except NotFoundError:
            if not fetches.clear_chunks(tx.pg, name):
                raise
            notes.note(f"{name} was a fetch that had not finished. Its chunks are gone.")
            return
        fetches.clear_chunks(tx.pg, name)
        if isinstance(found, CatalogRecord) and found.kind == "master_list":
            from xmatch_db.masters import describe_list, drop_list

            if not force and (releases := describe_list(tx, found)["releases"]):
                raise NameTakenError(
                    f"{name} has {plural(releases, 'release')}, whose names may have been cited. Nothing was changed. "
                    "Add --force to drop the list with its names and their history."
                )
            drop_list(tx, found)
        remove(tx, found)
        if isinstance(found, CatalogRecord) and (tied := tied_to(tx, name)):
            notes.warn(f"It was the reference of {some_of(tied)}. The corrections stay, but no new ObI can be merged.")
        if users := {run.name for run in registry.runs(tx) if name in run.catalogs}:
            notes.note(f"The runs that used it keep their results: {some_of(sorted(users))}.")
