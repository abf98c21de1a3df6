"""The contract that every kind of cone index meets."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from psycopg import sql

from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.boxes import Boxes
from xmatch_db.store.bundled import query


@dataclass(frozen=True)
class ConeIndex:
    """A kind of index for cone searches. It may return rows outside a cone, but never misses or repeats one inside.

    A kind's SQL is in sql/index_<kind>.sql, as the queries `create` and `within`.
    """

    kind: ClassVar[str]
    extension: ClassVar[str | None] = None
    uses_bitmap_scans: ClassVar[bool] = False

    def create(self, table: sql.Identifier, name: sql.Identifier) -> sql.Composed:
        """The statement that builds this kind of index, called `name`, on a catalogue's table."""
        return self._query("create", table=table, index=name)

    def within(self) -> sql.Composed:
        """The condition that joins a `probe` row to the `target` rows near it."""
        return self._query("within")

    def probes(self, ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> Rows:
        """The `probe` rows for these cones, with each one's place in the input as `cone`."""
        cone = np.arange(len(ra_deg), dtype=np.int32)
        return {"cone": cone, "ra_deg": ra_deg, "dec_deg": dec_deg, "radius_deg": radius_deg}

    def for_counts(self) -> "ConeIndex":
        """The same index, searched in the way that suits counting."""
        return self

    def sparing(self, spacing_deg: float) -> "ConeIndex":
        """The same index, searched so as to read the fewest rows of a table whose sources are this far apart."""
        return self

    def stripe(
        self, dec_min_deg: float, dec_max_deg: float, crowded: Boxes, spacing_deg: float
    ) -> tuple[Rows, sql.Composed] | None:
        """Probes, and the condition that joins them to every `target` row in a stripe of declination, once.

        Most sources lie in the one box of `crowded`. None if a plain condition on the rows finds a stripe.
        """
        return None

    def _query(self, name: str, **parts: object) -> sql.Composed:
        return query(f"index_{self.kind}", name, **parts)
