"""Telling the user when a match would scan an attached table once for each tile.

A tile is a range of declination, which a q3c or pgSphere index cannot find.
"""

from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store import attached
from xmatch_db.store.server import Server


def note_scans(server: Server, record: CatalogRecord, notes: Notes) -> None:
    """Add a note, with remedies, if no index of the attached table can find a tile's rows.

    A table with no cone index at all gets none, since it has been warned of already.
    """
    if not record.indexes or "zones" in record.indexes:
        return
    with server.connect() as connection:
        if attached.is_indexed(connection, record.name, "dec"):
            return
        table = attached.find_table(connection, record.origin[0])
    statement = table.index_statement(record.name, "dec", record.options["ra"], record.options["dec"])
    notes.note(
        f"{table.name} has no index on {record.options['dec']}, so a match scans it once for each tile if it is the "
        f"smaller catalogue, or the left one of `--method counterpart`. `xmatch-db index {record.name} zones` avoids "
        f"that. Or run: {statement.as_string()}"
    )
