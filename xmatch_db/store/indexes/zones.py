"""Declination zones in a plain B-tree."""

import numpy as np
from psycopg import sql

from xmatch_db.science import zones
from xmatch_db.science.arrays import Floats, Rows
from xmatch_db.science.sweeps import KEYS_PER_ZONE
from xmatch_db.store.indexes.base import ConeIndex


class Zones(ConeIndex):
    """A cone index on (zone, RA), where a zone is a thin band of declination. It needs no extension."""

    kind = "zones"
    _height = 1

    def probes(self, ra_deg: Floats, dec_deg: Floats, radius_deg: Floats) -> Rows:
        """The `probe` rows for these cones: a box for each zone that a cone crosses, or two across RA 0."""
        boxes = zones.cover(ra_deg, dec_deg, radius_deg, self._height)
        return {
            "cone": boxes.cone.astype(np.int32),
            "zone": boxes.zone.astype(float),
            "ra_min_deg": boxes.ra_min_deg,
            "ra_max_deg": boxes.ra_max_deg,
            "dec_min_deg": (dec_deg - radius_deg)[boxes.cone],
            "dec_max_deg": (dec_deg + radius_deg)[boxes.cone],
        }

    def swept(self, selection: sql.Composable, columns: sql.Composable, limit: int) -> sql.Composed:
        """A SELECT of the sources that a `sweeps.Sweep` finds. Its parameters are the passes, and then the edges."""
        return self._query("swept", selection=selection, columns=columns, limit=limit, keys_per_zone=KEYS_PER_ZONE)

    def counted_in_rows(self, selection: sql.Composable, rows: sql.Composable, centres: sql.Composable) -> sql.Composed:
        """A SELECT of what `ConeRows.counts` takes, from SQL for the columns of its `rows` and for its cones' RA."""
        return self._query("counted_in_rows", selection=selection, rows=rows, centres=centres)

    def for_counts(self) -> ConeIndex:
        """The same index, searched five zones to a probe, which is faster for the wide cones of a count."""
        return _SeveralZones()

    def _query(self, name: str, **parts: object) -> sql.Composed:
        return super()._query(name, zones_per_deg=float(zones.ZONES_PER_DEG), **parts)


class _SeveralZones(Zones):
    _height = 5

    def within(self) -> sql.Composed:
        return self._query("within_several")


class SparseZones(Zones):
    """Zones that hold so few rows that a count skips through them sooner than it searches each."""

    def for_counts(self) -> ConeIndex:
        """The same index, searched with one probe for all of a cone's zones."""
        return _RangeOfZones()


class _RangeOfZones(Zones):
    _height = 181 * zones.ZONES_PER_DEG

    def within(self) -> sql.Composed:
        return self._query("within_range")
