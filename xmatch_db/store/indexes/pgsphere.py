"""The pgSphere extension's GiST index."""

from dataclasses import dataclass

import numpy as np
from psycopg import sql

from xmatch_db.science.arrays import Rows
from xmatch_db.science.boxes import Boxes
from xmatch_db.store.bundled import query
from xmatch_db.store.indexes.base import ConeIndex

POINT = "$point"  # in an attached table's view, the table's own spoint column, if that is what its index is on
_SECTOR_DEG, _PAD_DEG = 30.0, 1e-5


@dataclass(frozen=True)
class PgSphere(ConeIndex):
    """A cone index on spherical points, which pgSphere searches with one circle for each cone."""

    on_stored_point: bool = False
    kind = "pgsphere"
    extension = "pg_sphere"

    def stripe(
        self, dec_min_deg: float, dec_max_deg: float, crowded: Boxes, spacing_deg: float
    ) -> tuple[Rows, sql.Composed]:
        """Sectors of a stripe of declination. The index goes by bounding boxes, and a whole ring's holds too much."""
        ra_deg = np.arange(0, 360, _SECTOR_DEG)
        south_deg, north_deg = np.clip([dec_min_deg - _PAD_DEG, dec_max_deg + _PAD_DEG], -90, 90).tolist()
        sectors = {"ra_min_deg": ra_deg, "ra_max_deg": ra_deg + _SECTOR_DEG}
        return sectors, self._query("in_sector", south_deg=south_deg, north_deg=north_deg)

    def _query(self, name: str, **parts: object) -> sql.Composed:
        point = sql.Identifier("target", POINT) if self.on_stored_point else query("index_pgsphere", "point")
        return super()._query(name, point=point, **parts)
