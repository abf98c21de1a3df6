"""The complete search for two catalogues' candidate pairs, one tile at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.core.errors import InputError
from xmatch_db.matching.pipeline.epochs import Mover
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Rows, take
from xmatch_db.science.astrometry.geometry import UNSTATED_ARCSEC, pair_geometry
from xmatch_db.science.cones import ConePass
from xmatch_db.science.epochs import Meeting
from xmatch_db.science.pairs import Ellipse
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.selection import Selection, Tile
from xmatch_db.store.server import Connection

_SHIFT_CONES = 2.5


@dataclass(frozen=True)
class Pairs:
    """A batch of candidates. `left` and `right` hold the stored values; the rest is after any move."""

    left: Rows
    right: Rows
    offset: sphere.Offset
    meeting: Meeting

    @classmethod
    def of(cls, left: Rows, right: Rows, mover: Mover | None) -> "Pairs":
        """Stored rows as pairs, each brought to one epoch."""
        meeting = mover.met(left, right) if mover else Meeting.in_place(left, right)
        offset = sphere.offset(*(rows[name] for rows in meeting.sides for name in ("ra_deg", "dec_deg")))
        return cls(left, right, offset, meeting)

    def errors(self, place: int) -> Ellipse:
        """The error ellipses of the left (0) or the right (1) sources, after any move."""
        major, minor, pa = (self.meeting.sides[place][name] for name in ERROR_COLUMNS)
        return major, minor, pa

    def geometry(self, *, moving: bool) -> Rows:
        """The pairs as an error model takes them, but for `field`. `moving` says whether the search has a mover."""
        rows = pair_geometry(self.offset, (self.left, self.right), self.meeting, moving=moving)
        for name, side in (("left", self.left), ("right", self.right)):
            rows[f"{name}_unstated"] = side["err_major_arcsec"] == UNSTATED_ARCSEC
        return rows

    def keys(self) -> Rows:
        """The columns that every scored pair must carry. The declinations tell which tiles can share its sources."""
        return {
            "left_id": self.left["source_id"],
            "right_id": self.right["source_id"],
            "left_dec_deg": self.left["dec_deg"],
            "right_dec_deg": self.right["dec_deg"],
            "separation_arcsec": self.offset.separation_arcsec,
        }


@dataclass(frozen=True)
class Reach:
    """What a method asks of a search: every pair within its two sources' widths, combined."""

    left: Selection
    right: Selection
    mover: Mover | None = None
    quadrature: bool = False  # else the widths add, as they must where one holds a drift
    lists_left: bool = False  # the scorer reads every left source of a tile, so they count towards its size
    from_left: bool = False  # the scorer draws cones of its own, so one pass must probe from the left


@dataclass(frozen=True)
class Shift:
    """A move of each probing source to well outside its own cone, so that every pair that it finds is chance."""

    least_arcsec: float
    angle_deg: float  # from north through east

    def length_arcsec(self, cone_arcsec: Floats | float) -> Floats:
        """How far a source with a cone of this radius is moved."""
        return np.maximum(_SHIFT_CONES * cone_arcsec, self.least_arcsec)

    def applied(self, sources: Rows, cone_arcsec: Floats) -> Rows:
        """The sources at their shifted positions."""
        arcsec, angle_rad = self.length_arcsec(cone_arcsec), np.radians(self.angle_deg)
        ra_deg, dec_deg = sphere.displace(
            sources["ra_deg"], sources["dec_deg"], arcsec * np.sin(angle_rad), arcsec * np.cos(angle_rad)
        )
        return sources | {"ra_deg": ra_deg, "dec_deg": dec_deg}


@dataclass(frozen=True)
class Search:
    """The cone joins that find every candidate pair of two catalogues. `science/cones.py` explains the passes."""

    sides: tuple[Selection, Selection]
    indexes: tuple[ConeIndex, ConeIndex]
    mover: Mover | None
    probing: int  # the side that the main pass probes from
    main: ConePass
    wide: ConePass | None
    shift: Shift | None = None
    has_close_cones: bool = field(default=False, repr=False)  # in its main pass: see `ConeJoin.pairs`

    @property
    def is_of_one_catalog(self) -> bool:
        """Whether a catalogue is matched with itself, so that no source may pair with one of its own id."""
        return self.sides[0].catalog == self.sides[1].catalog

    def join(self, place: int) -> ConeJoin:
        """Cone searches of the left (0) or the right (1) side."""
        return ConeJoin(self.sides[place], self.indexes[place])

    def passes(self) -> Iterator[tuple[int, Selection, ConePass]]:
        """Each pass's probing side, the sources that it probes from, and its cones."""
        yield self.probing, self.sides[self.probing], self.main
        if self.wide:
            place = 1 - self.probing
            yield place, replace(self.sides[place], wider_than_arcsec=self.main.cap_arcsec), self.wide

    def pairs(
        self, connection: Connection, tile: Tile, on_left: Callable[[Rows], None] = lambda _sources: None
    ) -> Iterator[Pairs]:
        """The pairs that belong to a tile. The first batch is empty, so that there is always one.

        If the search reads all of the tile's left sources, it gives them to `on_left`.
        """
        yield Pairs.of(self.sides[0].no_rows(), self.sides[1].no_rows(), self.mover)
        for place, selection, cone_pass in self.passes():
            sources = selection.read(connection, tile)
            if selection is self.sides[0]:
                on_left(sources)
            if self.shift:
                sources = self.shift.applied(sources, cone_pass.radius_arcsec(sources["width_arcsec"]))
            are_close = self.has_close_cones and cone_pass is self.main and tile.is_solid
            cones = cones_around(sources, cone_pass)
            for cone, hits in self.join(1 - place).pairs(connection, cones, are_close=are_close):
                self._refuse_unforeseen(1 - place, hits, cone_pass)
                kept = cone_pass.owns(sources["width_arcsec"][cone], hits["width_arcsec"])
                if self.is_of_one_catalog:
                    kept &= sources["source_id"][cone] != hits["source_id"]
                probes, hits = take(sources, cone[kept]), take(hits, kept)
                yield Pairs.of(hits, probes, self.mover) if place else Pairs.of(probes, hits, self.mover)

    def _refuse_unforeseen(self, place: int, hits: Rows, cone_pass: ConePass) -> None:
        """Stop at a source of an attached table that is wider than any was known to be. Others could be missed."""
        side = self.sides[place]
        if not side.layout:
            return
        beyond = hits["width_arcsec"] > cone_pass.widest_partner_arcsec * (1 + 1e-6)
        if side.excerpt and self.wide and cone_pass.cap_arcsec:  # the wide pass visits only the known outliers
            is_wide = np.flatnonzero(hits["width_arcsec"] > cone_pass.cap_arcsec)
            beyond[is_wide] |= ~np.isin(hits["dec_deg"][is_wide], side.excerpt.outliers[:, 1])
        if beyond.any():
            found = hits["source_id"][beyond][0]
            raise InputError(
                f"Source {found.decode() if isinstance(found, bytes) else found} of {side.catalog} has a larger error "
                f"or motion than the search allowed for. Run `xmatch-db refresh {side.catalog}`, with higher limits "
                "if with --trust, and then the match again."
            )


def cones_around(sources: Rows, cone_pass: ConePass) -> Cones:
    """The cone that a pass searches around each source."""
    return Cones(sources["ra_deg"], sources["dec_deg"], cone_pass.radius_arcsec(sources["width_arcsec"]))
