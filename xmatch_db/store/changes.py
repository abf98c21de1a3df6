"""Reading the log of where catalogues changed, which triggers write."""

from dataclasses import dataclass

import numpy as np
import psycopg

from xmatch_db.science.arrays import Floats
from xmatch_db.store.bundled import query
from xmatch_db.store.server import Connection

SINCE = "0006"
"""The schema revision that brought the log, and the table of what runs have fitted."""

_SQUARES_PER_DEG = 60  # part of the stored format
SQUARE_RADIUS_ARCSEC = 43.0
"""No point of a square is this far from its centre."""


@dataclass(frozen=True)
class Changes:
    """The centres of the squares of sky that a catalogue's rows left or entered, and the ids deleted or edited."""

    ra_deg: Floats
    dec_deg: Floats
    removed_ids: list[str]


def since(connection: Connection, catalog: str, revision: str, *, with_ids: bool) -> Changes | None:
    """What has changed since the catalogue had this revision, or None if the log does not tell."""
    cursor = psycopg.RawCursor(connection)
    select, parameters = query("update", "changes_since"), (catalog, revision, with_ids)
    ((is_known, squares, removed_ids),) = cursor.execute(select, parameters, binary=True)
    row, column = np.divmod(np.frombuffer(squares or b"", ">i4"), 360 * _SQUARES_PER_DEG)
    ra_deg, dec_deg = (column + 0.5) / _SQUARES_PER_DEG, (row + 0.5) / _SQUARES_PER_DEG - 90
    return Changes(ra_deg, dec_deg, removed_ids) if is_known else None
