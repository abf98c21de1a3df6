"""The reader and writer roles: their names, rights and members."""

import psycopg
import sqlalchemy as sa
from psycopg import sql

from xmatch_db.core.notes import Notes
from xmatch_db.store import grants, registry
from xmatch_db.store.bundled import query
from xmatch_db.store.schema import metadata
from xmatch_db.store.server import one_row, scalar
from xmatch_db.store.sharing import share_given
from xmatch_db.store.transaction import Transaction

roles = sa.Table(
    "roles",
    metadata,
    sa.Column("kind", sa.Text, primary_key=True, comment="reader or writer"),
    sa.Column("name", sa.Text, nullable=False, comment="The PostgreSQL role"),
    sa.CheckConstraint("kind IN ('reader', 'writer')", name="kind_known"),
    comment="The roles that `xmatch-db roles create` set up",
)


def names(tx: Transaction) -> dict[str, str]:
    """The roles' names by kind, reader and writer. Empty until the roles are set up."""
    return {kind: name for kind, name in tx.core.execute(sa.select(roles).order_by("kind"))}


def owner(tx: Transaction) -> tuple[bool, str]:
    """Whether we have the rights of whoever set the database up, and who that is, quoted for SQL."""
    is_us, name = one_row(tx.pg, query("roles", "is_owner"))
    return is_us, name


def exists(tx: Transaction, name: str) -> bool:
    """Whether the server has a role or a user of this name."""
    return scalar(tx.pg, query("roles", "exists"), name)


def make(tx: Transaction, name: str) -> None:
    """Create a role that cannot log in. The session needs CREATEROLE."""
    tx.pg.execute(sql.SQL("CREATE ROLE {} NOLOGIN").format(sql.Identifier(name)))


def open_up(tx: Transaction, by_kind: dict[str, str], notes: Notes) -> None:
    """Record the reader and writer roles, named in `by_kind`, and give them their rights on all that we made."""
    tx.core.execute(sa.delete(roles))
    tx.core.execute(sa.insert(roles), [{"kind": kind, "name": name} for kind, name in by_kind.items()])
    if not scalar(tx.pg, query("roles", "acts_as"), by_kind["writer"]):  # only a member can hand tables to a role
        tx.pg.execute(sql.SQL("GRANT {} TO CURRENT_USER").format(sql.Identifier(by_kind["writer"])))
    grants.open_database(tx.pg, notes)
    tx.pg.execute(query("roles", "share_all"))
    for catalog in registry.catalogs(tx):
        share_given(tx.pg, catalog.name)


def grant(tx: Transaction, role: str, user: str) -> None:
    """Make `user` a member of `role`."""
    tx.pg.execute(sql.SQL("GRANT {} TO {}").format(sql.Identifier(role), sql.Identifier(user)))


def revoke(tx: Transaction, role: str, user: str) -> None:
    """End the membership of `user` in `role`. The user may keep its rights by another route: see `inherits`."""
    tx.pg.execute(sql.SQL("REVOKE {} FROM {}").format(sql.Identifier(role), sql.Identifier(user)))


def members(tx: Transaction, role: str) -> list[str]:
    """The names of a role's direct members, in order, without those who may only add others."""
    return [name for (name,) in psycopg.RawCursor(tx.pg).execute(query("roles", "members"), [role])]


def inherits(tx: Transaction, role: str, user: str) -> bool:
    """Whether the user's sessions have the role's rights, by any route."""
    return scalar(tx.pg, query("roles", "inherits"), user, role)
