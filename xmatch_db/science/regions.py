"""Regions of the sky made of discs and HEALPix cells, with exact tests of what they hold."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.footprints import MAX_ORDER, Footprint, FootprintSet, cells_of

FAST_MASYR = 500.0
"""A star with at least this proper motion is a fast one. The whole sky has some thousands."""

_CELL_RADIUS_DEG = math.degrees(1.07)  # over 2^order, no point of a HEALPix cell is further from its centre
_ROUNDING = 1e-13  # of a chord of the unit sphere
_POINTS_AT_ONCE = 20_000
_DISCS_AT_ONCE = 2000
# Cells this many times smaller than its radius draw a disc. Fewer do for a long list, whose footprint would be huge.
_FINENESS = ((30, 64), (3000, 8), (100_000, 4), (math.inf, 2))
_LOOSEST_COVER = 1.5  # times a footprint's area


def _vectors(ra_deg: Floats, dec_deg: Floats) -> Floats:
    return sphere.triad(ra_deg, dec_deg)[2].T


def _chord(angle_deg: Any) -> Any:
    """The straight distance between two unit vectors so far apart. A negative angle gives a negative one."""
    return 2 * np.sin(np.radians(np.clip(angle_deg, -180, 180)) / 2)


def _tree(vectors: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(vectors)


def centres_of(cells: Integers, order: int) -> tuple[Floats, Floats]:
    """The RA and Dec in degrees of the centres of some nested HEALPix cells."""
    from cdshealpix.nested import healpix_to_lonlat

    ra, dec = healpix_to_lonlat(cells, order, num_threads=1)
    return ra.deg, dec.deg


@dataclass(frozen=True, eq=False)
class Discs:
    """Circles on the sky, each with its rim."""

    ra_deg: Floats
    dec_deg: Floats
    radius_deg: Floats

    @classmethod
    def one(cls, ra_deg: float, dec_deg: float, radius_deg: float) -> "Discs":
        """A single disc."""
        return cls(*np.array([[ra_deg], [dec_deg], [radius_deg]], float))

    @classmethod
    def joined(cls, parts: Iterable["Discs"] = ()) -> "Discs":
        """The discs of all the parts, in order."""
        return cls.from_bytes(b"".join(each.to_bytes() for each in parts))

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Discs":
        """The discs that `to_bytes` wrote."""
        return cls(*np.frombuffer(stored, "<f8").reshape(-1, 3).T.copy())

    @classmethod
    def around(cls, footprint: Footprint) -> "Discs":
        """Discs that cover a footprint: one around each cell of a coarser one."""
        for finest in range(MAX_ORDER + 1):
            shift = 2 * (MAX_ORDER - finest)
            coarse = _united(footprint.ranges[:, 0] >> shift << shift, -(-footprint.ranges[:, 1] >> shift) << shift)
            if coarse.area_deg2 <= _LOOSEST_COVER * footprint.area_deg2:
                break
        parts, (starts, ends) = [], (coarse.ranges >> shift).T
        for order in range(finest, -1, -1):
            # The cells between `inner` and `outer` make up whole parents, which are left to the next order.
            inner = np.minimum(-(-starts // 4) * 4, ends) if order else ends
            outer = np.maximum(ends // 4 * 4, inner)
            cells = np.concatenate([_spread(starts, inner), _spread(outer, ends)])
            if len(cells):
                parts.append(cls(*centres_of(cells, order), np.full(len(cells), _CELL_RADIUS_DEG / 2**order)))
            starts, ends = inner[inner < outer] // 4, outer[inner < outer] // 4
        return cls.joined(parts)

    def to_bytes(self) -> bytes:
        """The stored form: RA, Dec and radius of each disc, as little-endian doubles."""
        return np.column_stack([self.ra_deg, self.dec_deg, self.radius_deg]).astype("<f8").tobytes()

    def __len__(self) -> int:
        return len(self.ra_deg)

    def __getitem__(self, which: Any) -> "Discs":
        return Discs(self.ra_deg[which], self.dec_deg[which], self.radius_deg[which])

    def with_radius(self, radius_deg: Any) -> "Discs":
        """Discs around the same centres, with one new radius for all or one for each."""
        return Discs(self.ra_deg, self.dec_deg, np.minimum(np.zeros(len(self)) + radius_deg, 180))

    @property
    def areas_deg2(self) -> Floats:
        """The area of each disc."""
        return sphere.SKY_DEG2 * _chord(self.radius_deg) ** 2 / 4

    @cached_property
    def _by_size(self) -> list[tuple[Integers, Any]]:
        """The discs in classes of like size, each with a tree, so that a large one does not widen every search."""
        size = np.frexp(self.radius_deg)[1]
        classes = [np.flatnonzero(size == each) for each in np.unique(size)]
        return [(members, _tree(_vectors(self.ra_deg[members], self.dec_deg[members]))) for members in classes]

    def first_holding(self, ra_deg: Floats, dec_deg: Floats, inset_deg: Any = 0.0) -> Integers:
        """The first disc that holds each position, at least `inset_deg` inside its rim; or -1."""
        first, inset_deg = np.full(len(ra_deg), len(self)), np.zeros(len(ra_deg)) + inset_deg
        for start in range(0, len(ra_deg), _POINTS_AT_ONCE):
            points = _tree(_vectors(*(each[start : start + _POINTS_AT_ONCE] for each in (ra_deg, dec_deg))))
            for members, centres in self._by_size:
                reach = _chord(self.radius_deg[members].max()) + _ROUNDING
                near = points.sparse_distance_matrix(centres, reach, output_type="ndarray")
                point, disc = start + near["i"], members[near["j"]]
                inside = near["v"] <= _chord(self.radius_deg[disc] - inset_deg[point]) + _ROUNDING
                np.minimum.at(first, point[inside], disc[inside])
        return np.where(first < len(self), first, -1)

    def hold(self, ra_deg: Floats, dec_deg: Floats, inset_deg: Any = 0.0) -> Mask:
        """Which positions lie in any disc, at least `inset_deg` inside its rim."""
        vectors, inset_deg = _vectors(ra_deg, dec_deg), np.zeros(len(ra_deg)) + inset_deg
        held, is_near = np.zeros((2, len(ra_deg)), bool)
        # The nearest centre settles most, which spares the list of all pairs where many discs overlap.
        for members, centres in self._by_size:
            chord, nearest = centres.query(vectors)
            held |= chord <= _chord(self.radius_deg[members[nearest]] - inset_deg) + _ROUNDING
            is_near |= chord <= _chord(self.radius_deg[members].max() - inset_deg) + _ROUNDING
        unsure = is_near & ~held
        held[unsure] = self.first_holding(ra_deg[unsure], dec_deg[unsure], inset_deg[unsure]) >= 0
        return held

    def count(self, ra_deg: Floats, dec_deg: Floats) -> Integers:
        """How many of the positions lie in each disc."""
        centres, chords = _vectors(self.ra_deg, self.dec_deg), _chord(self.radius_deg)
        return _tree(_vectors(ra_deg, dec_deg)).query_ball_point(centres, chords, return_length=True)

    def nearest(self, ra_deg: Floats, dec_deg: Floats) -> Integers:
        """The disc whose centre is nearest to each position."""
        return _tree(_vectors(self.ra_deg, self.dec_deg)).query(_vectors(ra_deg, dec_deg))[1]

    def footprint(self, margin: int = 0) -> Footprint:
        """The discs as HEALPix cells.

        With a `margin` of 0, the cells whose centres they hold, which have the right area on average. With 1, cells
        that cover the discs. With -1, cells that the discs cover.
        """
        parts = [_united(starts, ends).ranges for _, starts, ends in self._cells(margin)]
        return _united(*np.concatenate([Footprint.empty().ranges, *parts]).T)

    def lie_inside(self, footprint: Footprint) -> Mask:
        """Which discs are sure to lie wholly inside a footprint."""
        inside = np.full(len(self), bool(len(footprint.ranges)))
        for disc, starts, ends in self._cells(1) if inside.any() else ():
            at = np.searchsorted(footprint.ranges[:, 0], starts, side="right") - 1
            inside[disc[(at < 0) | (ends > footprint.ranges[at, 1])]] = False
        return inside

    def _cells(self, margin: int) -> Iterator[tuple[Integers, Integers, Integers]]:
        """Batches of cells: the disc of each, and its range at order 29. Only the cells on a rim are divided."""
        fineness = next(each for most, each in _FINENESS if len(self) <= most)
        finest = np.clip(np.ceil(np.log2(fineness * _CELL_RADIUS_DEG / self.radius_deg)), 0, MAX_ORDER)
        centres = _vectors(self.ra_deg, self.dec_deg)
        for start in range(0, len(self), _DISCS_AT_ONCE):
            disc = np.repeat(np.arange(start, min(start + _DISCS_AT_ONCE, len(self))), 12)
            cell, order = np.tile(np.arange(12), len(disc) // 12), 0
            while len(disc):
                chord = np.linalg.norm(_vectors(*centres_of(cell, order)) - centres[disc], axis=1)
                depth_deg = self.radius_deg[disc] - 2 * np.degrees(np.arcsin(np.minimum(chord / 2, 1)))
                depth, is_last = depth_deg / (_CELL_RADIUS_DEG / 2**order), finest[disc] == order
                taken, shift = depth >= np.where(is_last, -margin, 1), 2 * (MAX_ORDER - order)
                yield disc[taken], cell[taken] << shift, (cell[taken] + 1) << shift
                divided = ~taken & ~is_last & (depth >= -1)
                disc, cell = np.repeat(disc[divided], 4), (4 * cell[divided, None] + np.arange(4)).ravel()
                order += 1


def _spread(starts: Integers, ends: Integers) -> Integers:
    """Every whole number in some half-open ranges."""
    sizes = ends - starts
    return np.arange(sizes.sum()) + np.repeat(ends - sizes.cumsum(), sizes)


def _united(starts: Integers, ends: Integers) -> Footprint:
    """The footprint of some ranges, which may overlap."""
    if not len(starts):
        return Footprint.empty()
    order = np.argsort(starts)
    starts, ends = starts[order], np.maximum.accumulate(ends[order])
    gap = starts[1:] > ends[:-1]
    return Footprint(np.column_stack([starts[np.append(True, gap)], ends[np.append(gap, True)]]))


def cells_hold(footprint: Footprint, ra_deg: Floats, dec_deg: Floats) -> Mask:
    """Which positions lie in a footprint."""
    if not len(footprint.ranges):
        return np.zeros(len(ra_deg), bool)
    return FootprintSet([footprint]).locate(cells_of(ra_deg, dec_deg)) >= 0


def _outside(footprint: Footprint) -> Footprint:
    ranges = np.concatenate([[0], footprint.ranges.ravel(), [12 * 4**MAX_ORDER]]).reshape(-1, 2)
    return Footprint(ranges[ranges[:, 0] < ranges[:, 1]])


@dataclass(frozen=True, eq=False)
class Region:
    """A choice of sources: all those in some `discs` and `cells`, and the fast stars in some wider discs."""

    discs: Discs = field(default_factory=Discs.joined)
    cells: Footprint = field(default_factory=Footprint.empty)
    fast: Discs = field(default_factory=Discs.joined)

    def __bool__(self) -> bool:
        return bool(len(self.discs) or len(self.cells.ranges) or len(self.fast))

    def __or__(self, other: "Region") -> "Region":
        discs, fast = Discs.joined([self.discs, other.discs]), Discs.joined([self.fast, other.fast])
        return Region(discs, self.cells | other.cells, fast)

    def holds(self, ra_deg: Floats, dec_deg: Floats, is_fast: Mask) -> Mask:
        """Which of some sources are in the region."""
        held = self.discs.hold(ra_deg, dec_deg) | cells_hold(self.cells, ra_deg, dec_deg)
        held[is_fast] |= self.fast.hold(ra_deg[is_fast], dec_deg[is_fast])
        return held

    @cached_property
    def footprint(self) -> Footprint:
        """The sky in which the region takes every source."""
        return self.cells | self.discs.footprint()

    @cached_property
    def _core(self) -> Footprint:
        return self.cells | self.discs.footprint(-1)

    def covers(self, discs: Discs) -> Mask:
        """Which discs are sure to hold no source outside the region."""
        covered = self.discs.hold(discs.ra_deg, discs.dec_deg, discs.radius_deg)
        unsure = ~covered & self.holds(discs.ra_deg, discs.dec_deg, np.zeros(len(discs), bool))
        if unsure.any():
            covered[unsure] = discs[unsure].lie_inside(self._core)
        return covered

    def is_left_by(self, discs: Discs) -> Mask:
        """Which discs are sure to reach outside the region, since one of four points just inside their rims does."""
        step_arcsec, left = 0.999 * 3600 * discs.radius_deg, np.zeros(len(discs), bool)
        for east, north in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            rim = sphere.displace(discs.ra_deg, discs.dec_deg, east * step_arcsec, north * step_arcsec)
            left |= ~self.holds(*rim, np.zeros(len(discs), bool))
        return left

    def may_touch(self, discs: Discs) -> bool:
        """Whether the region takes every source in a part of some discs, or very near them."""
        return bool(len((discs.footprint() & self._core).ranges))

    def parted_by(self, other: "Region") -> tuple["Region", "Region"]:
        """The part of this region that `other` is sure to cover, and the rest. No disc is cut."""
        discs, fast = other.covers(self.discs), other.covers(self.fast)
        fast |= other.fast.hold(self.fast.ra_deg, self.fast.dec_deg, self.fast.radius_deg)
        core = other._core if len(self.cells.ranges) else Footprint.empty()
        return (
            Region(self.discs[discs], self.cells & core, self.fast[fast]),
            Region(self.discs[~discs], self.cells & _outside(core), self.fast[~fast]),
        )
