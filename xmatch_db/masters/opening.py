"""Finding or making the list that a merge goes into, and recording the sky that it covers."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

from xmatch_db.catalogs.coverage import choose_coverage
from xmatch_db.core.errors import DatabaseError, NameTakenError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import flag
from xmatch_db.masters import reference
from xmatch_db.science.footprints import Footprint, Occupancy
from xmatch_db.science.masters.settings import ListSettings
from xmatch_db.store import registry
from xmatch_db.store.masters import lists
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction


@dataclass(frozen=True)
class Target:
    """The list that a merge goes into, as the user gave it and as it stood before any file was read."""

    name: str
    settings: Mapping[str, Any]  # those given: they make a new list, and must agree with an existing one
    reference: str | None
    recognises: bool  # epochs, raw sizes and types are to be read without being named


def target(server: Server, name: str, settings: Mapping[str, Any], named: list[str]) -> Target:
    """Look at the list `name` before a merge, and refuse what it cannot take.

    `named` has the options given that name epochs, raw sizes or types.
    """
    with transaction(server) as tx:
        held, asked = lists.find(tx, name), ListSettings.parse(settings).reference
        is_current = lists.takes_references(tx)
        if not is_current and (new := ["reference"] * bool(asked) + named):
            raise DatabaseError(
                f"{flag(new[0])} needs a newer schema than this database has. Ask its owner to back it up and run "
                "`xmatch-db db upgrade`. Nothing was merged."
            )
        if held:
            _check_settings(held, settings)
            return Target(name, settings, held.settings.reference, held.recognises)
        if asked:
            registry.get_catalog(tx, asked)
        return Target(name, settings, asked, is_current)


@contextmanager
def found_or_made(server: Server, into: Target, notes: Notes) -> Iterator[tuple[Transaction, MasterList]]:
    """Yield a transaction that holds the locks on the list and its reference, and the list, which is made if new."""
    with transaction(server) as tx:
        tx.lock(write=[into.name], read=[into.reference] if into.reference else [], on_wait=notes.note)
        if held := lists.find(tx, into.name):
            _check_settings(held, into.settings)
            if held.settings.reference != into.reference:
                raise NameTakenError(
                    f"Another command has just made {into.name}, with a reference. Run this one again."
                )
        elif registry.find(tx, into.name):
            raise NameTakenError(f"{into.name} is a catalogue or a run, not a master list. Give --into another name.")
        else:
            settings = ListSettings.parse(into.settings)
            more = reference.described(tx, settings.reference, notes) if settings.reference else {}
            held = lists.create(tx, into.name, settings, **more, **{"recognises": True} if into.recognises else {})
        yield tx, held


def _check_settings(held: MasterList, given: Mapping[str, Any]) -> None:
    settings = ListSettings.parse(given)
    for key, value in asdict(held.settings).items():
        if given.get(key) is not None and getattr(settings, key) != value:
            made_with = f"no {flag(key)}" if value is None else f"{flag(key)} {value}"
            raise UsageError(
                f"{held.name} was made with {made_with}, and a list's settings cannot change. Leave the option out, or "
                f"merge the file that `xmatch-db export {held.name} --table detections` writes into a new list."
            )


def cover(tx: Transaction, held: MasterList, area_deg2: float | None, moc: Footprint | None, notes: Notes) -> None:
    """Record the sky that a list covers. An area replaces what it had, and a MOC is added to any earlier MOC."""
    record = registry.get_catalog(tx, held.name)
    origin, area_deg2, footprint = choose_coverage(tx, area_deg2, moc, record, Occupancy(), notes, Footprint.empty())
    if (origin, area_deg2) != (record.area_origin, record.area_deg2):
        covered = replace(record, area_origin=origin, area_deg2=area_deg2, revision=secrets.token_hex(8))
        registry.update_catalog(tx, covered, footprint)
