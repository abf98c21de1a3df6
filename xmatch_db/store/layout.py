"""How an attached table's rows can be reached without a scan: through its cone index, and in only some partitions."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from psycopg import sql

from xmatch_db.core.options import INDEX_KINDS
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.arrays import Floats, Integers, Rows, length
from xmatch_db.science.boxes import Boxes
from xmatch_db.store import arrays_io
from xmatch_db.store.bundled import query
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.indexes.pgsphere import PgSphere

SMALL_ROWS = 50_000  # a table of up to this size is read whole whenever that is simpler
_PAD_DEG = 0.01 / 3600

Narrowing = Callable[[sql.Composable], sql.Composable]
"""Gives a catalogue's view, or a subquery of some of its rows."""


@dataclass(frozen=True, eq=False)
class Partitions:
    """Disjoint ranges of the column that a table is partitioned by, each with the box that holds its sources."""

    column: str  # in the catalogue's view
    keys: list[list[float]]  # each range's least and greatest value
    boxes: Boxes

    def condition(self, part: int, alias: str) -> sql.Composed:
        """The SQL that keeps one range. With constants, the planner leaves out other partitions and other children."""
        low, high = self.keys[part]
        return query("layout", "in_partition", column=sql.Identifier(alias, self.column), low=low, high=high)


@dataclass(frozen=True)
class Layout:
    """The means of finding rows in one attached table."""

    index: ConeIndex  # the best that it has
    has_point: bool  # whether its pgSphere index is on a stored column
    is_large: bool
    spacing_deg: float  # between its sources, on average
    extent: Boxes = field(default_factory=Boxes.whole_sky, repr=False, compare=False)  # only a guide to where it is
    partitions: Partitions | None = field(default=None, repr=False)

    @classmethod
    def of(cls, record: CatalogRecord) -> "Layout | None":
        """What an attached table's record says of its layout. None for any other catalogue, or with no cone index."""
        if record.kind != "attached" or not record.indexes:
            return None
        kind, has_point = next(each for each in INDEX_KINDS if each in record.indexes), "point" in record.reading
        spacing_deg = math.sqrt(record.area_deg2 / max(record.row_count, 1))
        return cls(INDEXES[kind], has_point, record.row_count > SMALL_ROWS, spacing_deg)

    def fitted(self, index: ConeIndex) -> ConeIndex:
        """One of the table's kinds of index, as this table has it."""
        return PgSphere(on_stored_point=True) if self.has_point and index.kind == "pgsphere" else index

    def parts(self, ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> Iterator[tuple[int | None, Integers]]:
        """Each range of partitions that these cones may reach, or None for the whole table, and the cones' places."""
        if self.partitions and len(ra_deg):
            found = list(self.partitions.boxes.touched(ra_deg, dec_deg, radius_deg + _PAD_DEG))
            yield from found or [(0, np.arange(1))]  # there is always one
        else:
            yield None, np.arange(len(ra_deg))

    def rows_at(self, table: sql.Composable, places: Floats) -> sql.Composed:
        """A subquery of the rows of `table` that lie exactly at some positions, shaped (position, 2)."""
        # Nothing forces the plan here, and q3c 2.0's estimate for `q3c_join` is random unless the radius is a constant.
        (ra_deg, dec_deg), index = np.unique(places, axis=0).T, self.fitted(self.index).sparing(self.spacing_deg)
        radius_deg = np.full(len(ra_deg), _PAD_DEG)
        condition = query("layout", "at_place", within=index.within())

        def probes(which: Integers) -> Rows:
            found = index.probes(ra_deg[which], dec_deg[which], radius_deg[which])
            return found | {"at_ra_deg": ra_deg[which][found["cone"]], "at_dec_deg": dec_deg[which][found["cone"]]}

        parts = self.parts(ra_deg, dec_deg, radius_deg)
        return self._probed(table, ((part, probes(which), condition) for part, which in parts))

    def rows_around(self, table: sql.Composable, dec_min_deg: float, dec_max_deg: float) -> sql.Composable:
        """A subquery of `table` that holds a stripe of declination and little else, or else `table` itself."""
        if not self.is_large or (dec_min_deg <= -90 and dec_max_deg >= 90):
            return table
        index, parts = self.fitted(self.index), self.partitions
        boxes: dict[int | None, Boxes] = {None: self.extent}
        if parts:
            boxes = {
                at: parts.boxes.only([at]) for at in parts.boxes.in_stripe(dec_min_deg, dec_max_deg).tolist() or [0]
            }
        searches = [
            (part, *found)
            for part, box in boxes.items()
            if (found := index.stripe(dec_min_deg, dec_max_deg, box, self.spacing_deg))
        ]
        return self._probed(table, searches) if searches else table

    def _probed(self, table: sql.Composable, searches: Iterable[tuple[int | None, Rows, sql.Composed]]) -> sql.Composed:
        selects = []
        for part, probes, condition in searches:
            if self.partitions and part is not None:
                condition += sql.SQL(" AND ") + self.partitions.condition(part, "target")
            # The numbers are written into the query, so that it can stand wherever a table can.
            unnested = ", ".join(
                f"unnest('{{{','.join(map(repr, values.tolist()))}}}'::{arrays_io.element_type(values)}[]) AS {name}"
                for name, values in probes.items()
            )
            condition = condition if length(probes) else sql.Composed([sql.SQL("false")])
            selects.append(query("layout", "probed", probes=sql.SQL(unnested), table=table, condition=condition))
        return sql.SQL("({})").format(sql.SQL(" UNION ALL ").join(selects))
