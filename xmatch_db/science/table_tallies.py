"""What one pass over a huge table's rows leaves in bounded memory. No result depends on the rows' order."""

import numpy as np

from xmatch_db.science.arrays import Array, Floats, Integers, Rows
from xmatch_db.science.boxes import Boxes
from xmatch_db.science.footprints import MAX_ORDER, Occupancy

EXTREMES = ("widest_error_arcsec", "widest_raw_arcsec", "fastest_masyr", "loosest_motion_masyr")
"""The values that widen a source's search, each under the name that a census has for the largest of them."""

SAMPLE_ROWS, OUTLIERS = 5000, 1000
_ROWS_AT_ONCE = 2_000_000  # each addition to an occupancy sorts all its cells so far
_FINEST_KEY_ORDER = 7


class _Largest:
    """The largest `count` values so far, and the position of each."""

    def __init__(self, count: int, kind: type = float) -> None:
        self._count = count
        self.values: Array = np.empty(0, kind)
        self.places: Floats = np.empty((0, 2))

    def add(self, values: Array, places: Floats) -> None:
        wanted = values > self.values.min() if len(self.values) == self._count else ~np.isnan(values)
        values, places = np.concatenate([self.values, values[wanted]]), np.concatenate([self.places, places[wanted]])
        kept = np.argsort(values)[-self._count :]
        self.values, self.places = values[kept], places[kept]


class TableTally:
    """A table's counts by sky cell, its extent, a sample of its positions, and those of its most extreme sources."""

    def __init__(self) -> None:
        self.rows, self.extent = 0, Boxes.empty(1)
        self._occupancy = Occupancy()
        self._waiting: list[Integers] = []
        self._sampled = _Largest(SAMPLE_ROWS, np.uint64)
        self._largest = {name: _Largest(OUTLIERS + 1) for name in EXTREMES}

    def add(self, rows: Rows, cells: Integers) -> None:
        """Take in some sources: their positions and `EXTREMES`, and their order-29 HEALPix cells."""
        places = np.column_stack([rows["ra_deg"], rows["dec_deg"]])
        self.rows += len(cells)
        self.extent.add(np.zeros(len(cells), np.int64), rows["ra_deg"], rows["dec_deg"])
        self._sampled.add(_scrambled(cells), places)
        for name, largest in self._largest.items():
            largest.add(rows[name], places)
        self._waiting.append(cells)
        if sum(map(len, self._waiting)) >= _ROWS_AT_ONCE:
            self._count_cells()

    def _count_cells(self) -> None:
        if self._waiting:
            self._occupancy.add(np.concatenate(self._waiting))
            self._waiting.clear()

    @property
    def occupancy(self) -> Occupancy:
        """The counts by HEALPix cell."""
        self._count_cells()
        return self._occupancy

    def sample(self) -> Floats:
        """The RA and Dec of up to `SAMPLE_ROWS` sources, shaped (source, 2). Those at one position come together."""
        return self._sampled.places

    def outliers(self) -> tuple[dict[str, float], Floats]:
        """A limit on each of the `EXTREMES` that at most `OUTLIERS` sources exceed, and the positions of all those."""
        limits = {name: float(each.values[0]) for name, each in self._largest.items() if len(each.values)}
        beyond = [self._largest[name].places[self._largest[name].values > limit] for name, limit in limits.items()]
        return limits, np.unique(np.concatenate([np.empty((0, 2)), *beyond]), axis=0)


def _scrambled(cells: Integers) -> Array:
    """A number for each cell that looks random: the last step of the generator SplitMix64."""
    value = cells.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        value = (value ^ value >> np.uint64(shift)) * np.uint64(factor)
    return value ^ value >> np.uint64(31)


class KeyTally:
    """Where on the sky each range of a table's partition key lies. The ranges begin at the rising `edges`."""

    def __init__(self, edges: Array) -> None:
        self.edges, self._boxes, self._has_blanks = edges, Boxes.empty(len(edges) + 1), False
        limits = np.iinfo(np.int64) if edges.dtype.kind == "i" else np.finfo(float)
        self._least, self._greatest = (np.full(len(edges) + 1, each) for each in (limits.max, limits.min))
        self._healpix_orders = list(range(_FINEST_KEY_ORDER + 1))

    @classmethod
    def of_healpix(cls, edges: Array, order: int) -> "KeyTally":
        """The tally of any table whose key is its sources' nested HEALPix cell of this order."""
        from cdshealpix.nested import healpix_to_lonlat

        fine = min(order + 4, _FINEST_KEY_ORDER + 1)
        cells, tally = np.arange(12 * 4**fine), cls(edges)
        ra_deg, dec_deg = (each.deg for each in healpix_to_lonlat(cells, fine, num_threads=1))
        tally._place(cells >> 2 * (fine - order), ra_deg, dec_deg, radius_rad=1.1 / 2**fine)  # a cell's, at most
        return tally

    def add(self, keys: Array, ra_deg: Floats, dec_deg: Floats, cells: Integers) -> None:
        """Take in some sources: their keys, positions and order-29 HEALPix cells."""
        self._has_blanks |= not np.isfinite(keys).all()
        if not self._has_blanks:
            self._place(keys, ra_deg, dec_deg)
            self._healpix_orders = [n for n in self._healpix_orders if (keys == cells >> 2 * (MAX_ORDER - n)).all()]

    def _place(self, keys: Array, ra_deg: Floats, dec_deg: Floats, radius_rad: float = 0.0) -> None:
        part = np.searchsorted(self.edges, keys, side="right")
        self._boxes.add(part, ra_deg, dec_deg, radius_rad)
        np.minimum.at(self._least, part, keys)
        np.maximum.at(self._greatest, part, keys)

    def healpix_order(self) -> int | None:
        """The order at which every key so far is its source's nested HEALPix cell, if there is just one."""
        return self._healpix_orders[0] if len(self._healpix_orders) == 1 and not self._has_blanks else None

    def ranges(self) -> tuple[list[list[float]], Boxes] | None:
        """The least and greatest key of each range that has sources, and its box. None if a source has no key."""
        used = np.flatnonzero(self._least <= self._greatest)
        if self._has_blanks or not len(used):
            return None
        return np.column_stack([self._least, self._greatest])[used].tolist(), self._boxes.only(used)
