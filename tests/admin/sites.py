"""A database that several users share, none of whom is a superuser."""

import secrets
from contextlib import contextmanager
from types import SimpleNamespace

import psycopg
from psycopg.conninfo import make_conninfo

import xmatch_db

STARS = {"source_id": [1, 2], "ra": [10.0, 10.1], "dec": [5.0, 5.0], "err_major_arcsec": [1.0, 1.0]}
NEAREST = {"method": "nearest", "radius": 1}


@contextmanager
def new_site(admin_url, owner_rights):
    """A database of its owner's, and other users of the server. Roles are the server's, hence the random prefix."""
    prefix = f"t{secrets.token_hex(4)}"
    users = {name: f"{prefix}_{name}" for name in ("owner", "ann", "bob", "rita")}
    with psycopg.connect(admin_url, autocommit=True) as admin:
        for name, user in users.items():
            admin.execute(f"CREATE USER {user} PASSWORD '{prefix}' {owner_rights if name == 'owner' else ''}")
        admin.execute(f"CREATE DATABASE {prefix} OWNER {users['owner']} TEMPLATE template0")
        admin.execute(f"REVOKE ALL ON DATABASE {prefix} FROM PUBLIC")
        urls = {name: make_conninfo(admin_url, dbname=prefix, user=u, password=prefix) for name, u in users.items()}
        try:
            handles = {name: xmatch_db.connect(url) for name, url in urls.items()}
            yield SimpleNamespace(prefix=prefix, users=users, urls=urls, admin=admin, **handles)
        finally:
            admin.execute(f"DROP DATABASE {prefix} WITH (FORCE)")
            for role in (f"{prefix}_reader", f"{prefix}_writer", *users.values()):
                admin.execute(f"DROP ROLE IF EXISTS {role}")


def open_to_all(site):
    """Create the roles, with ann and bob as writers and rita as a reader."""
    site.owner.roles_create(site.prefix)
    for kind, name in (("writer", "ann"), ("writer", "bob"), ("reader", "rita")):
        site.owner.roles_grant(kind, site.users[name])
