"""Opening a catalogue's side relation, `NAME$given`, to the reader and writer roles.

The trigger in sql/functions/roles.sql shares everything else. This cannot be left to it, since a server that awaits
`db upgrade` has the older trigger.
"""

from psycopg import sql

from xmatch_db.store import tables
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, one_row, scalar


def share_given(connection: Connection, catalog: str) -> None:
    """Share the side relation as the catalogue is shared. Does nothing if there is none, or if there are no roles."""
    relation = tables.catalog_table(f"{catalog}$given")
    if not (kind := scalar(connection, query("results", "kind"), relation.as_string())):
        return
    reader, writer = one_row(connection, query("roles", "quoted_names"))
    if reader and writer:
        connection.execute(sql.SQL("GRANT SELECT ON {} TO {}, {}").format(relation, sql.SQL(reader), sql.SQL(writer)))
        if kind == "r":  # a view of an attached table keeps its owner, whose rights it reads with
            connection.execute(sql.SQL("ALTER TABLE {} OWNER TO {}").format(relation, sql.SQL(writer)))
