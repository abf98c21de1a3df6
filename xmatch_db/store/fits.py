"""Storing what a run has fitted, for its updates to hold."""

import psycopg

from xmatch_db.core.names import is_temporary
from xmatch_db.core.records import RunRecord
from xmatch_db.store import changes, migrate
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection


def are_kept(connection: Connection, run: str) -> bool:
    """Whether a run of this name has its fit stored: not if it is temporary, or if the schema is an older one."""
    return not is_temporary(run) and migrate.reached(connection, changes.SINCE)


def save(connection: Connection, run: RunRecord, held: bytes) -> None:
    """Store a new run's fit. It is deleted with the run."""
    psycopg.RawCursor(connection).execute(query("update", "save_fit"), (run.run_id, held))


def load(connection: Connection, run: RunRecord) -> bytes | None:
    """What `save` stored for a run, if anything."""
    if not are_kept(connection, run.name):
        return None
    ((held,),) = psycopg.RawCursor(connection).execute(query("update", "fit"), (run.run_id,), binary=True)
    return held
