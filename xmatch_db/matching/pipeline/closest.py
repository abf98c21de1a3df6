"""The complete search for each left source's N nearest partners, when no radius bounds it.

Cone joins of a few growing radii settle most sources. The rest lie in a void or beyond the right catalogue's edge,
where a cone wide enough would hold much of the catalogue. For those it is read once, a tile at a time, into k-d trees.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.matching.pipeline.search import Pairs, Search
from xmatch_db.matching.pipeline.tiles import TileWork
from xmatch_db.science import nearest, sphere
from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, concatenate, length, ranks, take
from xmatch_db.store import run_tiles
from xmatch_db.store.cone_join import Cones
from xmatch_db.store.selection import Tile

MAX_CONE_ARCSEC = 1800.0
_GROWTHS = (1, 3, 9)
_MARGIN_ARCSEC = 1e-4  # more than a tie, and than the rounding of a chord
_PAIRS_AT_ONCE = 250_000


def first_radius_arcsec(count: int, density_deg2: float, least_arcsec: float) -> float:
    """A radius that holds `count` sources beyond `least_arcsec` nine times in ten, at this density."""
    expected = count + 1.3 * math.sqrt(count) + 1
    return min(math.hypot(3600 * math.sqrt(expected / (math.pi * density_deg2)), least_arcsec), MAX_CONE_ARCSEC)


@dataclass(frozen=True)
class ClosestScorer:
    """Gives the `count` nearest pairs of each of a tile's left sources, among those that are `allowed`.

    The search must probe from the left in one pass, with `radius_arcsec` in the left sources' widths.
    """

    count: int
    radius_arcsec: float
    allowed: Callable[[Pairs], Mask]
    right_tiles: Sequence[Tile]

    def __call__(self, work: TileWork) -> list[Rows]:
        """Search around one tile's left sources."""
        (search,) = work.searches
        sources = search.sides[0].read(work.connection, work.tile)
        # What the motions of the two sources can add to a separation, or take from it.
        drift_arcsec = sources["width_arcsec"] - self.radius_arcsec + search.main.widest_partner_arcsec
        found, waiting = _Closest(self, search, sources), np.arange(length(sources))
        for radius_arcsec in (growth * self.radius_arcsec for growth in _GROWTHS):
            if radius_arcsec > MAX_CONE_ARCSEC:
                break
            found.forget(waiting)
            cones = Cones(
                sources["ra_deg"][waiting], sources["dec_deg"][waiting], radius_arcsec + drift_arcsec[waiting]
            )
            for cone, hits in search.join(1).pairs(work.connection, cones):
                found.add(waiting[cone], hits)
            waiting = waiting[found.furthest_arcsec()[waiting] + _MARGIN_ARCSEC > radius_arcsec]

        found.forget(waiting)
        for tile in self.right_tiles if len(waiting) else ():
            self._scan(found, waiting, drift_arcsec, search.sides[1].read(work.connection, tile))
        work.fetched_pairs += length(found.rows)
        return [{name: values for name, values in found.rows.items() if name != "source"}]

    def _scan(self, found: "_Closest", waiting: Integers, drift_arcsec: Floats, partners: Rows) -> None:
        """Offer the waiting sources more and more of these partners, nearest first, until no other can be nearer."""
        from scipy.spatial import KDTree

        tree, offered = KDTree(_unit_vectors(partners)), 0
        while len(waiting) and offered < length(partners):
            most = min(2 * offered + self.count + 1, length(partners))
            reached_arcsec = []
            for some in np.array_split(waiting, min(len(waiting) * most // _PAIRS_AT_ONCE + 1, len(waiting))):
                # All of them again, since partners at one distance may come in another order.
                chords, partner = tree.query(_unit_vectors(take(found.sources, some)), np.arange(1, most + 1))
                found.add(np.repeat(some, most), take(partners, partner.ravel()), may_repeat=offered > 0)
                reached_arcsec.append(2 * np.arcsin(np.minimum(chords[:, -1] / 2, 1)) * sphere.ARCSEC_PER_RAD)
            sure_arcsec = np.concatenate(reached_arcsec) - drift_arcsec[waiting] - _MARGIN_ARCSEC
            waiting, offered = waiting[found.furthest_arcsec()[waiting] > sure_arcsec], most


class _Closest:
    """The nearest pairs so far of some left sources. In `rows`, `source` is the left source's place in `sources`."""

    def __init__(self, scorer: ClosestScorer, search: Search, sources: Rows) -> None:
        self._scorer, self._search, self.sources = scorer, search, sources
        self.rows = self._allowed(np.empty(0, np.int64), search.sides[1].no_rows())

    def _allowed(self, source: Integers, partners: Rows) -> Rows:
        pairs = Pairs.of(take(self.sources, source), partners, self._search.mover)
        kept = self._scorer.allowed(pairs)
        if self._search.is_of_one_catalog:
            kept &= pairs.left["source_id"] != pairs.right["source_id"]
        return take(pairs.keys() | {"source": source}, kept)

    def add(self, source: Integers, partners: Rows, *, may_repeat: bool = False) -> None:
        rows = concatenate([self.rows, self._allowed(source, partners)])
        right = ranks(rows["right_id"])
        if may_repeat:
            once = np.unique(rows["source"] * len(right) + right, return_index=True)[1]
            rows, right = take(rows, once), right[once]
        self.rows = take(rows, nearest.closest(rows["source"], right, rows["separation_arcsec"], self._scorer.count))
        run_tiles.check_size(sum(values.nbytes for values in self.rows.values()))

    def forget(self, sources: Integers) -> None:
        self.rows = take(self.rows, ~np.isin(self.rows["source"], sources))

    def furthest_arcsec(self) -> Floats:
        """For each source, the separation of the last of its N pairs, or infinity if it has fewer."""
        furthest = np.zeros(length(self.sources))
        np.maximum.at(furthest, self.rows["source"], self.rows["separation_arcsec"])
        is_full = np.bincount(self.rows["source"], minlength=len(furthest)) == self._scorer.count
        return np.where(is_full, furthest, np.inf)


def _unit_vectors(rows: Rows) -> Floats:
    ra_rad, dec_rad = np.radians(rows["ra_deg"]), np.radians(rows["dec_deg"])
    return np.column_stack([np.cos(dec_rad) * np.cos(ra_rad), np.cos(dec_rad) * np.sin(ra_rad), np.sin(dec_rad)])
