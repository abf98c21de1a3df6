"""Cone joins in SQL: arrays of cones in, the catalogue's sources near each one out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from psycopg import sql

from xmatch_db.core.columns import ColumnType
from xmatch_db.core.errors import LimitError
from xmatch_db.science import sweeps
from xmatch_db.science.arrays import Array, Floats, Integers, Rows, length, take
from xmatch_db.science.cone_rows import ConeRows
from xmatch_db.science.cones import flat_limits_deg2
from xmatch_db.science.zones import ZONES_PER_DEG
from xmatch_db.store import arrays_io, tables
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.indexes.zones import SparseZones, Zones
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection, in_one_turn

MAX_BATCH_PAIRS = 500_000
MAX_CONE_PAIRS = 2_000_000
_MAX_BATCH_PROBES = 500_000
_MAX_INDEXED_RADIUS_DEG = 5.0
# An index only prefilters. The pad covers rounding, and pgSphere's tolerance of 0.2 mas, many times over.
_PAD_ARCSEC = 0.01


class _Band(ConeIndex):
    """A stand-in for an index, for huge cones: it selects the whole band of declination that a cone spans."""

    def within(self) -> sql.Composed:
        return query("cone_join", "within_band")


@dataclass(frozen=True)
class Cones:
    """Circles on the sky, as parallel arrays. A cone's number is its place in them."""

    ra_deg: Floats
    dec_deg: Floats
    radius_arcsec: Floats

    def __len__(self) -> int:
        return len(self.ra_deg)

    def only(self, which: Integers) -> "Cones":
        """Some of the cones, numbered anew."""
        return Cones(self.ra_deg[which], self.dec_deg[which], self.radius_arcsec[which])


@dataclass(frozen=True)
class ConeJoin:
    """Cone searches of the sources that `target` selects from a catalogue, on one of that catalogue's indexes."""

    target: Selection
    index: ConeIndex

    def pairs(
        self, connection: Connection, cones: Cones, *, are_close: bool = False
    ) -> Iterator[tuple[Integers, Rows]]:
        """Yield the sources in the cones, in bounded batches of (cone numbers, sources), one row for each pair.

        Sources just outside a cone may come too. Raises LimitError if one cone has more than `MAX_CONE_PAIRS`.
        Cones `are_close` if their range of declination holds few sources for each, and those are stored in sky order.
        """
        if parts := self._by_partition(cones):
            for join, which in parts:
                yield from ((which[cone], hits) for cone, hits in join.pairs(connection, cones.only(which)))
            return
        connection = self._ready(connection)
        waiting = list(self._batches(cones))
        while waiting:
            index, which = waiting.pop()
            limit = MAX_BATCH_PAIRS if len(which) > 1 else MAX_CONE_PAIRS
            if are_close and isinstance(index, Zones) and sweeps.suits(cones.dec_deg[which]):
                rows = self._swept(connection, index, cones.only(which), limit)
            else:
                rows = self._probed(connection, index, _probes(index, cones, which), limit)
            if rows is not None:
                yield which[rows.pop("cone")], self.target.completed(rows)
            elif len(which) > 1:
                waiting += [(index, part) for part in np.array_split(which, min(4, len(which)))]
            else:
                raise LimitError(
                    f"The source at RA {cones.ra_deg[which[0]]:.5f}, Dec {cones.dec_deg[which[0]]:.5f} has more than "
                    f"the limit of {MAX_CONE_PAIRS:,} candidates in {self.target.catalog}. Check its error and its "
                    "motion, or load it again with --err-max, which leaves such rows out."
                )

    def _ready(self, connection: Connection) -> Connection:
        """The session that holds the target, once its index is built."""
        connection = tables.holder(connection, self.target.catalog)
        tables.need_index(connection, self.target.catalog, self.index.kind)
        return connection

    def _probed(self, connection: Connection, index: ConeIndex, probes: Rows, limit: int) -> Rows | None:
        """Each source that a probe finds, beside its `cone`. None if there are more than `limit`."""
        columns: dict[str, ColumnType] = {"cone": "integer", **self.target.fetched_columns()}
        with _index_forced(connection, index):
            rows = arrays_io.fetch(connection, self._pairs(index, probes, limit + 1), columns, list(probes.values()))
        return rows if length(rows) <= limit else None

    def _swept(self, connection: Connection, index: Zones, cones: Cones, limit: int) -> Rows | None:
        """The same rows as `_probed` gives, from one scan of the index along each zone."""
        sweep, (select, arrays) = self._sweep(index, cones, limit + 1)
        with _index_forced(connection, index):
            sources = arrays_io.fetch(connection, select, self.target.fetched_columns(), arrays)
        found = sweep.pairs(sources["ra_deg"], sources["dec_deg"], limit) if length(sources) <= limit else None
        return found and take(sources, found[1]) | {"cone": found[0]}

    def _sweep(self, index: Zones, cones: Cones, limit: int) -> tuple[sweeps.Sweep, tuple[sql.Composed, list[Floats]]]:
        sweep = sweeps.Sweep(cones.ra_deg, cones.dec_deg, (cones.radius_arcsec + _PAD_ARCSEC) / 3600)
        select = index.swept(self.target.relation(), identifiers(self.target.fetched_columns()), limit)
        return sweep, (select, [*sweep.passes.values(), sweep.edges])

    def counts(self, connection: Connection, cones: Cones) -> Integers:
        """Exactly how many sources each cone holds, counted by the server."""
        connection = self._ready(connection)
        total = np.zeros(len(cones), np.int64)
        if parts := self._by_partition(cones):
            for join, which in parts:
                total[which] += join.counts(connection, cones.only(which))
            return total
        alone = np.arange(len(cones))
        if isinstance(self.index, Zones) and not self.target.layout:
            in_rows, (select, arrays) = self._in_rows(self.index, cones)
            if len(in_rows.cones):
                columns: dict[str, ColumnType] = {"first_cone": "integer", "end_cone": "integer", "sources": "bigint"}
                with _index_forced(connection, self.index):
                    found = arrays_io.fetch(connection, select, columns, arrays)
                total[in_rows.cones], alone = in_rows.counts(*found.values()), np.delete(alone, in_rows.cones)
        total[alone] = self._counted_alone(connection, cones.only(alone))
        return total

    def _in_rows(self, index: Zones, cones: Cones) -> tuple[ConeRows, tuple[sql.Composed, list[Array]]]:
        in_rows = ConeRows.among(cones.ra_deg, cones.dec_deg, cones.radius_arcsec / 3600)
        centres = sql.SQL(f"${len(in_rows.rows) + 1}::float8[]")
        select = index.counted_in_rows(self.target.relation(), _unnested(in_rows.rows), centres)
        return in_rows, (select, [*in_rows.rows.values(), cones.ra_deg[in_rows.cones]])

    def _counted_alone(self, connection: Connection, cones: Cones) -> Integers:
        total = np.zeros(len(cones), np.int64)
        for each, which in self._batches(cones):
            is_huge_on_zones = isinstance(each, _Band) and isinstance(self.index, Zones) and not self.target.layout
            index = (SparseZones() if is_huge_on_zones else each).for_counts()
            probes = _counting_probes(index, cones, which)
            with _index_forced(connection, index):
                select = self._query("counts", index, probes)
                rows = arrays_io.fetch(
                    connection, select, {"cone": "integer", "sources": "bigint"}, list(probes.values())
                )
            np.add.at(total, which[rows["cone"]], rows["sources"])
        return total

    def counter(self, connection: Connection) -> Callable[[Floats, Floats, Floats], Integers]:
        """`counts` as a function of RA and Dec in degrees and radii in arcsec, which `science` can call."""
        return lambda *cones: self.counts(connection, Cones(*cones))

    def plans(self, connection: Connection, cones: Cones) -> list[str]:
        """The server's plans for `pairs` and for `counts`, and for their passes along zones if the index has those."""
        which, index = np.arange(len(cones)), self.target.searched_by(self.index)
        probes, counting = _probes(index, cones, which), _counting_probes(index.for_counts(), cones, which)
        selects = [
            (self._pairs(index, probes, MAX_BATCH_PAIRS), [*probes.values()]),
            (self._query("counts", index.for_counts(), counting), [*counting.values()]),
        ]
        if isinstance(index, Zones):
            selects += [self._sweep(index, cones, MAX_BATCH_PAIRS)[1], self._in_rows(index, cones)[1]]
        with _index_forced(connection, index):
            return [
                "\n".join(line for (line,) in arrays_io.execute(connection, sql.SQL("EXPLAIN ") + select, arrays))
                for select, arrays in selects
            ]

    def _by_partition(self, cones: Cones) -> list[tuple["ConeJoin", Integers]]:
        """A join for each range of partitions that the cones reach, and those cones. Empty if there is no pruning."""
        layout = self.target.layout
        parts = layout.parts(cones.ra_deg, cones.dec_deg, cones.radius_arcsec / 3600) if layout else ()
        return [(ConeJoin(self.target.in_partition(at), self.index), which) for at, which in parts if at is not None]

    def _batches(self, cones: Cones) -> Iterator[tuple[ConeIndex, Integers]]:
        radius_deg = cones.radius_arcsec / 3600
        huge = radius_deg > _MAX_INDEXED_RADIUS_DEG
        for index, which in (
            (self.target.searched_by(self.index), np.flatnonzero(~huge)),
            (_Band(), np.flatnonzero(huge)),
        ):
            # Zones send a probe for each zone that a cone crosses.
            batch = np.cumsum(1 + 2 * radius_deg[which] * ZONES_PER_DEG) // _MAX_BATCH_PROBES
            yield from ((index, part) for part in np.split(which, np.flatnonzero(np.diff(batch)) + 1) if len(part))

    def _pairs(self, index: ConeIndex, probes: Rows, limit: int) -> sql.Composed:
        return self._query("pairs", index, probes, columns=identifiers(self.target.fetched_columns()), limit=limit)

    def _query(self, name: str, index: ConeIndex, probes: Rows, **parts: object) -> sql.Composed:
        parts |= {"probes": _unnested(probes), "selection": self.target.relation(), "within": index.within()}
        return query("cone_join", name, **parts)


def _unnested(rows: Rows) -> sql.Composed:
    """The list of a SELECT that gives these columns, from their arrays as $1, $2..."""
    return sql.SQL(", ").join(
        sql.SQL(f"unnest(${place}::{arrays_io.element_type(values)}[]) AS {column}")
        for place, (column, values) in enumerate(rows.items(), 1)
    )


def _probes(index: ConeIndex, cones: Cones, which: Integers) -> Rows:
    return index.probes(cones.ra_deg[which], cones.dec_deg[which], (cones.radius_arcsec[which] + _PAD_ARCSEC) / 3600)


def _counting_probes(index: ConeIndex, cones: Cones, which: Integers) -> Rows:
    probes = _probes(index, cones, which)
    cone = which[probes["cone"]]
    ra_deg, dec_deg = cones.ra_deg[cone], cones.dec_deg[cone]
    radius_deg = np.minimum(cones.radius_arcsec[cone] / 3600, 180)
    inside_deg2, outside_deg2 = flat_limits_deg2(ra_deg, dec_deg, radius_deg)
    return probes | {
        "centre_ra_deg": ra_deg,
        "centre_dec_deg": dec_deg,
        "cos2": np.cos(np.radians(dec_deg)) ** 2,
        "inside_deg2": inside_deg2,
        "outside_deg2": outside_deg2,
        "haversine": np.sin(np.radians(radius_deg) / 2) ** 2,
    }


@contextmanager
def _index_forced(connection: Connection, index: ConeIndex) -> Iterator[None]:
    # Rolling back undoes the settings, inside a caller's transaction too.
    with in_one_turn(connection), connection.transaction(force_rollback=True):
        connection.execute(query("cone_join", "settings", bitmap_scans="on" if index.uses_bitmap_scans else "off"))
        yield
