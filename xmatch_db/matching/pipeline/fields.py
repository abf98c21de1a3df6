"""Telling which field a left source is in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.core.notes import Notes
from xmatch_db.matching.pipeline.sides import Side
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


def tell_of_unused_fields(sides: Sequence[Side], notes: Notes) -> None:
    """Say which right catalogues have fields, since a match uses only the left's. It is a warning if that has none."""
    left, *rights = sides
    for right in rights:
        if right.record.has("field") and right.name != left.name:
            unused = f"The --field of {right.name} went unused: fields come only from the left catalogue, {left.name}."
            if left.record.has("field"):
                notes.note(unused)
            else:
                notes.warn(f"{unused} Put {right.name} first to use its own.")
