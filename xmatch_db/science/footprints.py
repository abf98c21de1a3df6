"""Sky coverage as HEALPix ranges, and its estimate from source positions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xmatch_db.science import healpix
from xmatch_db.science.arrays import Floats, Integers, Mask
from xmatch_db.science.grouped import spans
from xmatch_db.science.healpix import MAX_ORDER as MAX_ORDER
from xmatch_db.science.healpix import cells_of as cells_of
from xmatch_db.science.sphere import SKY_DEG2

_CELL_DEG2 = SKY_DEG2 / (12 * 4**MAX_ORDER)
_FINEST_ESTIMATE_ORDER = 16  # 3″ cells
_FINEST_SPOT_ORDER = 13  # 26″ cells
_MAX_ESTIMATE_CELLS = 1_000_000
_MAX_ROUGH_CELLS = 20_000
# When this share of the occupied cells holds a single source, a tenth of a Poisson sky's cells are empty by chance.
# Counting cells, not sources, stops a dense cluster from hiding the sparse field around it.
_MAX_LONELY_SHARE = 0.26
# A small field's edge clips a few cells to one source at any order, which must not drive the cells ever larger.
_LONELY_AT_EDGES = 10
_SPARSE_LONELY_SHARE = 0.42
_MAX_SPECK_CELLS = 8
_MAX_CHANCE_HOLE_CELLS = 16


@dataclass(frozen=True, eq=False)
class Footprint:
    """A part of the sky, as sorted, disjoint, half-open ranges of order-29 HEALPix cells, shaped (range, 2).

    It is a multi-order coverage map (MOC) that pickles and loads without mocpy.
    """

    ranges: Integers

    @classmethod
    def empty(cls) -> "Footprint":
        """The footprint that covers no sky."""
        return cls(np.empty((0, 2), np.int64))

    @classmethod
    def of_cells(cls, cells: Integers, order: int) -> "Footprint":
        """The footprint that some cells of one order fill."""
        return cls(healpix.ranges_of(cells, order))

    @classmethod
    def from_moc(cls, moc: Any) -> "Footprint":
        """The footprint that covers the same sky as a `mocpy.MOC`."""
        return cls(np.asarray(moc.to_depth29_ranges, np.int64).reshape(-1, 2))

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Footprint":
        """The footprint whose ranges `to_bytes` wrote."""
        return cls(np.frombuffer(stored, ">i8").astype(np.int64).reshape(-1, 2))

    def to_bytes(self) -> bytes:
        """The stored form of the footprint: the start and end of each range, as big-endian 64-bit integers."""
        return self.ranges.astype(">i8").tobytes()

    @property
    def area_deg2(self) -> float:
        """The area covered, from the number of cells, which all have the same area."""
        return int(np.diff(self.ranges).sum()) * _CELL_DEG2

    def __and__(self, other: "Footprint") -> "Footprint":
        return self._covered(other, times=2)

    def __or__(self, other: "Footprint") -> "Footprint":
        return self._covered(other, times=1)

    def __invert__(self) -> "Footprint":
        gaps = np.concatenate([[0], self.ranges.ravel(), [12 * 4**MAX_ORDER]]).reshape(-1, 2)
        return Footprint(gaps[gaps[:, 0] < gaps[:, 1]])

    def _covered(self, other: "Footprint", times: int) -> "Footprint":
        """The sky that at least `times` of the two footprints cover: 1 for their union, 2 for their intersection."""
        edges = np.concatenate([self.ranges, other.ranges]).ravel()
        order = np.argsort(edges, kind="stable")  # which merges two sorted runs in one pass
        edges, depth = edges[order], np.cumsum(1 - 2 * (order & 1))
        is_last = np.diff(edges, append=-1) != 0
        return Footprint(edges[is_last][np.diff(depth[is_last] >= times, prepend=False)].reshape(-1, 2))

    def at_order(self, order: int) -> "Footprint":
        """The cells of an order that the footprint covers any part of."""
        shift = 2 * (MAX_ORDER - order)
        return Footprint(healpix.merged((self.ranges + np.array([0, (1 << shift) - 1])) >> shift << shift))

    def grown(self, order: int) -> "Footprint":
        """The footprint with one more cell all around it. It must be made of whole cells of this order."""
        return self | Footprint(healpix.surroundings(self.ranges, order))

    def shrunk(self, order: int) -> "Footprint":
        """The footprint without the cells along its edge. It must be made of whole cells of this order."""
        return ~(~self).grown(order)

    def dec_range_deg(self) -> tuple[float, float]:
        """Declinations that the footprint lies between, with a margin of a degree at most."""
        shift = 2 * (MAX_ORDER - 7)  # no point of an order-7 cell is half a degree from its centre
        coarse = np.unique(np.column_stack([self.ranges[:, 0] >> shift, (self.ranges[:, 1] - 1) >> shift]), axis=0)
        cells = np.concatenate([np.arange(first, last + 1) for first, last in coarse])
        dec_deg = healpix.centre_dec_deg(cells, 7)
        return float(dec_deg.min()) - 0.5, float(dec_deg.max()) + 0.5

    def spots(self, most: int) -> tuple[Floats, Floats, float]:
        """About `most` positions at most, as RA and Dec, and a radius in arcsec within which they cover it all."""
        order = _FINEST_SPOT_ORDER
        while len(cells := self.at_order(order).ranges >> 2 * (MAX_ORDER - order)) and np.diff(cells).sum() > most:
            order -= 1
        cells = spans(cells[:, 0], cells[:, 1] - cells[:, 0])[1]
        return healpix.centre_ra_deg(cells, order), healpix.centre_dec_deg(cells, order), 64 * 3600 / 2**order

    def connected_parts(self) -> list["Footprint"]:
        """The footprint split into parts that do not touch, even at a corner, in the order of their first cells."""
        if not len(self.ranges):
            return []
        pieces, part = healpix.parts(self.ranges)
        order = np.argsort(part, kind="stable")
        each_part = np.split(pieces[order], np.flatnonzero(np.diff(part[order])) + 1)
        return [Footprint(healpix.merged(ranges)) for ranges in each_part]


class FootprintSet:
    """Many footprints with their ranges in one sorted list, so that one search places cells in all of them."""

    def __init__(self, footprints: Sequence[Footprint]) -> None:
        ranges = np.concatenate([np.empty((0, 2), np.int64), *(each.ranges for each in footprints)])
        owner = np.repeat(np.arange(len(footprints)), [len(each.ranges) for each in footprints])
        order = np.argsort(ranges[:, 0])
        self._ranges, self._owner, self._size = ranges[order], owner[order], len(footprints)

    @property
    def footprints(self) -> list[Footprint]:
        """The footprints, in their order."""
        ranges = self._ranges[np.argsort(self._owner, kind="stable")]
        ends = np.bincount(self._owner, minlength=self._size).cumsum()
        return [Footprint(each) for each in np.split(ranges, ends)[:-1]]

    @property
    def union(self) -> Footprint:
        """The sky that any of the footprints covers."""
        return Footprint(self._ranges) | Footprint.empty()

    def count(self, cells: Integers) -> Integers:
        """How many of the cells lie in each footprint. The footprints may overlap."""
        inside = np.diff(np.searchsorted(np.sort(cells), self._ranges))[:, 0]
        return np.bincount(self._owner, weights=inside, minlength=self._size).astype(np.int64)

    def locate(self, cells: Integers) -> Integers:
        """The place of the footprint that holds each order-29 cell, or -1. The footprints must be disjoint."""
        if not len(self._ranges):
            return np.full(len(cells), -1)
        at = np.searchsorted(self._ranges[:, 0], cells, side="right") - 1
        return np.where((at >= 0) & (cells < self._ranges[at, 1]), self._owner[at], -1)


@dataclass
class Occupancy:
    """Source counts in HEALPix cells, in bounded memory. The result does not depend on how the sources are batched."""

    order: int = _FINEST_ESTIMATE_ORDER
    cells: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    counts: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def add(self, cells: Integers, *, roughly: bool = False) -> None:
        """Count sources, given their order-29 cells. `roughly` keeps fewer cells, whose footprint is quick to find."""
        most = _MAX_ROUGH_CELLS if roughly else _MAX_ESTIMATE_CELLS
        cells = cells >> 2 * (MAX_ORDER - self.order)
        cells.sort()
        while np.count_nonzero(cells[1:] != cells[:-1]) >= most:  # cheaper now than after the merge
            cells >>= 2
            self._coarsen()
        starts = _starts(cells)
        cells, counts = cells[starts], np.diff(starts, append=len(cells))
        if len(self.cells):
            cells, counts = np.concatenate([self.cells, cells]), np.concatenate([self.counts, counts])
            order = np.argsort(cells, kind="stable")
            cells, counts = _sum_equal(cells[order], counts[order])
        self.cells, self.counts = cells, counts
        while len(self.cells) > most:
            self._coarsen()

    @classmethod
    def of(cls, batches_of_cells: Iterable[Integers]) -> "Occupancy":
        """The counts of all the sources in some batches, each of which is an array of order-29 cells."""
        occupancy = cls()
        for cells in batches_of_cells:
            occupancy.add(cells)
        return occupancy

    @classmethod
    def from_bytes(cls, order: int, stored: bytes) -> "Occupancy":
        """The counts that `to_bytes` wrote, whose cells are of HEALPix order `order`."""
        cells, counts = np.frombuffer(stored, "<i8").reshape(2, -1)
        return cls(order, cells, counts)

    def to_bytes(self) -> bytes:
        """The stored form, without the order: all the cells and then their counts, as little-endian int64."""
        return np.stack([self.cells, self.counts]).astype("<i8").tobytes()

    def count_inside(self, footprint: Footprint) -> int | None:
        """The number of sources inside a footprint, or None if its edges cut through cells of this order."""
        ends, cut = np.divmod(footprint.ranges, 4 ** (MAX_ORDER - self.order))
        if cut.any():
            return None
        return int(np.diff(np.concatenate([[0], self.counts.cumsum()])[np.searchsorted(self.cells, ends)]).sum())

    def share_inside(self, footprint: Footprint) -> float:
        """About what share of the sources lies inside a footprint. A cell that its edge cuts counts in proportion."""
        cell_size = 4 ** (MAX_ORDER - self.order)
        ends, cut = np.divmod(footprint.ranges, cell_size)
        at = np.minimum(np.searchsorted(self.cells, ends), len(self.cells) - 1)
        part_before = np.where(self.cells[at] == ends, cut / cell_size, self.cells[at] < ends)
        totals = self.counts.cumsum()
        return float(np.diff(totals[at] - (1 - part_before) * self.counts[at]).sum() / totals[-1])

    def touching(self, footprint: Footprint) -> "Occupancy":
        """The counts in just the cells that lie wholly or partly inside a footprint."""
        shift = 2 * (MAX_ORDER - self.order)
        first = np.searchsorted(self.cells, footprint.ranges[:, 0] >> shift)
        end = np.searchsorted(self.cells, (footprint.ranges[:, 1] - 1) >> shift, side="right")
        first[1:] = np.maximum(first[1:], end[:-1])  # two ranges may touch one cell
        sizes = end - first
        kept = np.arange(sizes.sum()) + np.repeat(end - sizes.cumsum(), sizes)
        return Occupancy(self.order, self.cells[kept], self.counts[kept])

    def at_order(self, order: int) -> "Occupancy":
        """The counts in the larger cells of a lower order."""
        return Occupancy(order, *_sum_equal(self.cells >> 2 * (self.order - order), self.counts))

    def _coarsen(self) -> None:
        self.cells, self.counts = _sum_equal(self.cells >> 2, self.counts)
        self.order -= 1

    def footprint(self) -> Footprint:
        """An estimate of the sky that the counted sources sample. It holds every one of them."""
        if not len(self.cells):
            return Footprint.empty()
        # Sources in one finest cell count once: repeated detections of a star say nothing of the sky around it.
        fine = coarse = Occupancy(self.order, self.cells, np.ones_like(self.counts))
        at_edges = min(_LONELY_AT_EDGES, len(self.cells) // 10)
        while coarse.order and (coarse.counts == 1).sum() > max(_MAX_LONELY_SHARE * len(coarse.cells), at_edges):
            fine, coarse = coarse, coarse.at_order(coarse.order - 1)
        # The coarse cells overhang the edge. Finer ones follow it, and growing then shrinking fills their chance holes.
        closed = Footprint.of_cells(fine.cells, fine.order).grown(fine.order).shrunk(fine.order)
        found = closed | _small_parts(~closed, fine.order, _MAX_CHANCE_HOLE_CELLS)
        # A part that is much sparser than the rest needs larger cells of its own.
        sparse = coarse._in_sparse_regions(self.cells >> 2 * (self.order - coarse.order))
        if sparse.any() and not sparse.all():
            found |= Occupancy(self.order, self.cells[sparse], self.counts[sparse]).footprint()
        return _join_specks(found, fine.order)

    def _in_sparse_regions(self, cells: Integers) -> Mask:
        """Which of these cells lie in a block, of any size, where far too many cells hold a single source."""
        sparse, lonely = np.zeros(len(self.cells), bool), self.counts == 1
        for levels in range(3, self.order + 1):
            block = np.cumsum(np.diff(self.cells >> 2 * levels, prepend=0) != 0)
            singles, occupied = np.bincount(block, lonely & ~sparse), np.bincount(block, ~sparse)
            sparse |= (singles > np.maximum(_SPARSE_LONELY_SHARE * occupied, 2 * _LONELY_AT_EDGES))[block]
        return sparse[np.searchsorted(self.cells, cells)]


def _small_parts(footprint: Footprint, order: int, max_cells: int) -> Footprint:
    pieces, part = healpix.parts(footprint.ranges)
    sizes = np.zeros(len(pieces), np.int64)
    np.add.at(sizes, part, pieces[:, 1] - pieces[:, 0])
    return Footprint(healpix.merged(pieces[sizes[part] <= max_cells * 4 ** (MAX_ORDER - order)]))


def _join_specks(footprint: Footprint, order: int) -> Footprint:
    """Bridge gaps of one or two cells to the specks that chance leaves along an edge. Each would pass for a field."""
    specks = _small_parts(footprint, order, _MAX_SPECK_CELLS)
    if not len(specks.ranges):
        return footprint
    whole, small = footprint.at_order(order), specks.at_order(order)
    near_small, near_large = small.grown(order), (whole & ~small).grown(order)
    return whole | (near_small & near_large.grown(order)) | (near_large & near_small.grown(order))


def _starts(sorted_cells: Integers) -> Integers:
    is_first = np.ones(len(sorted_cells), bool)
    is_first[1:] = sorted_cells[1:] != sorted_cells[:-1]
    return np.flatnonzero(is_first)


def _sum_equal(sorted_cells: Integers, counts: Integers) -> tuple[Integers, Integers]:
    starts = _starts(sorted_cells)
    return sorted_cells[starts], np.add.reduceat(counts, starts)
