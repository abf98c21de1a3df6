"""The q3c extension's B-tree on cube cells."""

from dataclasses import dataclass

import numpy as np
from psycopg import sql

from xmatch_db.science import cube
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.boxes import Boxes
from xmatch_db.store.indexes.base import ConeIndex


class Q3c(ConeIndex):
    """A cone index on q3c's cell numbers, which `q3c_join` searches."""

    kind = "q3c"
    extension = "q3c"
    uses_bitmap_scans = True  # a cone is the union of four ranges

    def sparing(self, spacing_deg: float) -> ConeIndex:
        """The same index, searched by ranges that hug each cone. The four of `q3c_join` hold many times its area."""
        return _Ranges(spacing_deg)

    def stripe(
        self, dec_min_deg: float, dec_max_deg: float, crowded: Boxes, spacing_deg: float
    ) -> tuple[Rows, sql.Composed]:
        """Ranges of cells that hold a stripe of declination."""
        _, first, last = cube.cover_stripe(dec_min_deg, dec_max_deg, crowded, spacing_deg)
        return {"first_cell": first, "last_cell": last}, self._query("in_range")


@dataclass(frozen=True)
class _Ranges(Q3c):
    spacing_deg: float
    uses_bitmap_scans = False

    def probes(self, ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> Rows:
        cone, first, last = cube.cover_cones(ra_deg, dec_deg, radius_deg, self.spacing_deg / 8)
        circles: Rows = {"ra_deg": ra_deg[cone], "dec_deg": dec_deg[cone], "radius_deg": radius_deg[cone]}
        return {"cone": cone.astype(np.int32), "first_cell": first, "last_cell": last, **circles}

    def within(self) -> sql.Composed:
        return self._query("within_range", in_range=self._query("in_range"))
