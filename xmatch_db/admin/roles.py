"""Setting up the reader and writer roles, and choosing their members."""

import re
from typing import Any

import psycopg

from xmatch_db.core.errors import DatabaseError, NotFoundError, UsageError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.options import choice
from xmatch_db.store import registry, roles
from xmatch_db.store.locks import patiently
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction

KINDS = ("reader", "writer")
Roles = list[dict[str, Any]]


def create(server: Server, prefix: str | None, notes: Notes) -> Roles:
    """Set up the roles <prefix>_reader and <prefix>_writer, give them their rights, and return them as `list_all` does.

    Only the user who set the database up may. It is safe to repeat, as after a restore to another server.
    """
    if prefix is not None and not re.fullmatch(r"(?!pg(_|$))[a-z_][a-z0-9_]{0,55}", prefix):
        raise UsageError(f"--prefix must be up to 56 lower-case letters, digits and _, and not pg: got {prefix!r}.")
    with transaction(server) as tx:
        tx.lock(write=["", *(each.name for each in registry.catalogs(tx))], on_wait=notes.note)
        is_us, owner = roles.owner(tx)
        if not is_us:
            raise DatabaseError(f"Only {owner}, who set this database up, can create its roles. Connect as that user.")
        held, wanted = roles.names(tx), {kind: f"{prefix or 'xmatch'}_{kind}" for kind in KINDS}
        if held and prefix and held != wanted:
            raise UsageError(f"This database already uses {' and '.join(held.values())}. Leave out --prefix.")
        for name in (held or wanted).values():
            if not roles.exists(tx, name):
                _make(tx, name)
            elif not held and (members := roles.members(tx, name)):
                notes.warn(
                    f"{name} was on this server already, so its members now have its rights here too: "
                    f"{some_of(members)}. Databases that must be kept apart each need a --prefix of their own."
                )
        patiently(tx.pg, lambda: roles.open_up(Transaction(tx.pg), held or wanted, notes))
        return _listed(tx)


def _make(tx: Transaction, name: str) -> None:
    try:
        roles.make(tx, name)
    except psycopg.errors.InsufficientPrivilege:
        user = tx.pg.info.user
        raise DatabaseError(
            f"{user} may not create roles. Ask the server's administrator for CREATEROLE, or to run "
            f"`CREATE ROLE {name.rpartition('_')[0]}_reader ADMIN {user}` and the same for _writer. Then try again."
        ) from None


def list_all(server: Server) -> Roles:
    """The kind, name and members of each of the database's roles. Empty until `create` has run."""
    with transaction(server) as tx:
        return _listed(tx)


def _listed(tx: Transaction) -> Roles:
    return [{"kind": kind, "role": name, "members": roles.members(tx, name)} for kind, name in roles.names(tx).items()]


def grant(server: Server, kind: str, user: str, notes: Notes) -> Roles:
    """Add `user` to the reader or writer role, as `kind` says, and return the roles as `list_all` does."""
    with transaction(server) as tx:
        role = _checked(tx, kind, user)
        roles.grant(tx, role, user)
        if not roles.inherits(tx, role, user):
            notes.warn(f"{user} is NOINHERIT, so its sessions have these rights only after `SET ROLE {role}`.")
        return _listed(tx)


def revoke(server: Server, kind: str, user: str, notes: Notes) -> Roles:
    """Take `user` out of the reader or writer role, warn if the rights remain, and return the roles."""
    with transaction(server) as tx:
        role = _checked(tx, kind, user)
        roles.revoke(tx, role, user)
        if roles.inherits(tx, role, user):
            notes.warn(f"{user} keeps the rights of {role}: as a superuser, by another role, or by another's grant.")
        return _listed(tx)


def _checked(tx: Transaction, kind: str, user: str) -> str:
    role = roles.names(tx).get(choice("The role", kind, KINDS))
    if role is None or not roles.exists(tx, role):
        raise NotFoundError("This database has no roles yet. Run `xmatch-db roles create` first.")
    if not roles.exists(tx, user):
        raise NotFoundError(f"This server has no user {user!r}. Check the name, or add it with `createuser`.")
    return role
