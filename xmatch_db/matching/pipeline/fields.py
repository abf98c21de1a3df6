"""Telling which field a left source is in."""

from dataclasses import dataclass

import numpy as np

from xmatch_db.science.arrays import Integers, Rows, length
from xmatch_db.science.footprints import FootprintSet, cells_of

ALL = b"all"
NO_FIELD = b"(none)"


@dataclass(frozen=True)
class Fields:
    """The fields of the left catalogue. Each has a prior, or an astrometric fit, of its own."""

    names: tuple[bytes, ...]  # sorted, where they come from the `field` column
    parts: FootprintSet | None = None  # the connected parts of a footprint; the last field takes the sources outside

    def of(self, rows: Rows) -> Integers:
        """For each left source, the place of its field in `names`."""
        if len(self.names) == 1:
            return np.zeros(length(rows), np.int64)
        if self.parts:
            return self.parts.locate(cells_of(rows["ra_deg"], rows["dec_deg"])) % len(self.names)
        return np.searchsorted(self.names, np.where(rows["field"] == b"", NO_FIELD, rows["field"]))
