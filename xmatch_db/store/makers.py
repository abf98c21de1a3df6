"""Who made a catalogue or a run, so that one user's work is not replaced by another's unasked.

The registry's `made_by` columns fill themselves in. A maker is a label and gives no rights.
"""

from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection, scalar


def act_for(connection: Connection, maker: str) -> None:
    """Have this session count as `maker` from now on. `Server.acting_for` does so for all of a job's sessions."""
    scalar(connection, query("server", "act_for"), maker)


def other_maker(connection: Connection, record: CatalogRecord | RunRecord) -> str | None:
    """Who made `record`, if that is known and is not this session's user, nor whoever the session acts for."""
    if record.made_by is None or scalar(connection, query("server", "is_maker"), record.made_by):
        return None
    return record.made_by
