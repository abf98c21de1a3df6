"""Reading the few sources of a catalogue that move too far for a cone search around their stored positions."""

from xmatch_db.science.arrays import Rows
from xmatch_db.store import arrays_io
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection


def fastest(connection: Connection, selection: Selection, limit: int) -> Rows:
    """Up to `limit` sources with an epoch, those with the largest proper motions, by one scan."""
    columns = selection.fetched_columns()
    select = query("lookup", "fastest", columns=identifiers(columns), selection=selection.relation(), limit=limit)
    return selection.completed(arrays_io.fetch(connection, select, columns))
