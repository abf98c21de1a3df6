"""The astrometric correction of each ObI in a list that has a reference catalogue."""

from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from xmatch_db.science.arrays import Integers
from xmatch_db.science.masters.inputs import CORRECTION
from xmatch_db.science.masters.ties import Tied
from xmatch_db.store.masters import schema
from xmatch_db.store.transaction import Transaction


def store(tx: Transaction, obi_ids: Integers, corrections: Sequence[Tied | None]) -> None:
    """Record how each of these ObIs was corrected. None, for a withdrawn ObI, clears its record."""
    names = [column.name for column in CORRECTION]
    rows = [
        dict.fromkeys(names) | dict(zip(names, _values(each), strict=False)) | {"key": obi_id}
        for obi_id, each in zip(obi_ids.tolist(), corrections, strict=True)
    ]
    tx.core.execute(sa.update(schema.obis).where(schema.obis.c.obi_id == sa.bindparam("key")), rows)


def _values(tied: Tied | None) -> list[float]:
    """The values of the leading `CORRECTION` columns. The rest are NULL."""
    if not (tied and tied.plate):
        return [0] if tied else []
    east, north, rotation, stretch = tied.plate.terms.tolist()
    east_err, north_err, rotation_err, scale_err = np.sqrt(tied.plate.covariance.diagonal()).tolist()
    terms = [east, north, float(np.degrees(rotation)), 1 + stretch]
    return [tied.ties, *tied.plate.centre_deg, *terms, east_err, north_err, float(np.degrees(rotation_err)), scale_err]
