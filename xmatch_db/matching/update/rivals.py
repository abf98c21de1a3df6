"""Scoring the changed sky, and following each chain of rivals out of it to its end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from xmatch_db.core.records import CatalogRecord
from xmatch_db.matching.pipeline import groups
from xmatch_db.matching.pipeline.scored import Batches
from xmatch_db.matching.pipeline.search import Search
from xmatch_db.matching.pipeline.tiles import ID_AND_POSITION, Scorer, TileWork
from xmatch_db.matching.update.changed_sky import ChangedSky, WholeSkyError
from xmatch_db.matching.update.patches import Patch
from xmatch_db.science.arrays import Array, Mask, Rows, concatenate, connected_to, length, take
from xmatch_db.science.grid import Grid
from xmatch_db.store import result_edits
from xmatch_db.store.server import Connection

_FINEST_ARCSEC = 10.0
_MAX_STRIDE_CELLS = 32
_KEPT_PATCHES = 10


@dataclass(frozen=True)
class Redone:
    """Some left sources, with all of their scored pairs and all of their rivals'."""

    left_ids: Array
    parts: list[Rows]


@dataclass
class Rescored(Batches):
    """The whole groups of rivals that have a left source in the changed sky. Each comes once, with its first patch."""

    connection: Connection
    sky: ChangedSky
    left: CatalogRecord
    searches: list[Search]
    scorer: Scorer
    reach_arcsec: float  # no pair's stored positions are further apart
    is_chained: bool = True  # else no left source has a rival
    _kept: dict[int, Redone] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Redone]:
        """Score each patch in turn."""
        for place, patch in enumerate(self.sky.patches):
            yield self._kept.pop(place) if place in self._kept else self._groups_of(patch)

    def each_tile(self, *columns: str) -> Iterator[list[Rows]]:
        """Some columns of the scored parts of each patch. The first are kept, and need not be scored again."""
        for place, redone in enumerate(self):
            if place < _KEPT_PATCHES:
                self._kept[place] = redone
            yield [{name: rows[name] for name in columns if name in rows} for rows in redone.parts]

    def _groups_of(self, patch: Patch) -> Redone:
        own = Patch(patch.grid, patch.cells)  # a copy, which takes the rows that it has read with it when it goes
        parts = self._scored(own)
        seeds = self.searches[0].sides[0].read(self.connection, own, ID_AND_POSITION)  # type: ignore[arg-type]
        # A rival lies within two reaches, and either source of its pair may be the one that probes.
        radius_arcsec = (1 + self.is_chained) * self.reach_arcsec
        fine, searched = Grid.of_size(max(radius_arcsec, _FINEST_ARCSEC)), np.empty(0, np.int64)
        # The left sources in the groups so far. All the sky within that radius of one is searched, unless it waits.
        known = seeds
        waiting = take(seeds, own.grid.may_leave(own.cells, seeds["ra_deg"], seeds["dec_deg"], radius_arcsec))
        for stride in count():
            wanted = np.setdiff1d(fine.near(waiting["ra_deg"], waiting["dec_deg"], radius_arcsec), searched)
            if len(wanted):
                if stride > 1:  # a long chain is followed in ever longer strides
                    further_arcsec = min(2 ** (stride - 2), _MAX_STRIDE_CELLS) * fine.cell_arcsec
                    wanted = np.setdiff1d(fine.near(*fine.centres(wanted), further_arcsec), searched)
                more = self._scored(Patch(fine, wanted, without=own))
                parts = [concatenate(both) for both in zip(parts, more, strict=True)]
                searched = np.union1d(searched, wanted)
            if sum(map(length, parts)) > groups.MAX_GROUP_PAIRS:
                raise WholeSkyError("chains of rivals run far from the changes")
            ids = np.concatenate([rows["left_id"] for rows in parts])
            is_known = np.isin(ids, known["source_id"])
            if not len(new := np.unique(ids[self._joined(parts, is_known) & ~is_known])):
                break
            waiting = result_edits.positions(self.connection, self.left, new)
            known = concatenate([known, waiting])

        earlier = Patch(own.grid, self.sky.cells[self.sky.cells < own.cells.min(initial=self.sky.cells.max(initial=0))])
        if (is_earlier := earlier.holds(known)).any():
            done = self._joined(parts, np.isin(ids, known["source_id"][is_earlier]))
            known, is_known = take(known, ~np.isin(known["source_id"], ids[done])), is_known & ~done
        kept = np.split(is_known, np.cumsum([length(rows) for rows in parts])[:-1])
        return Redone(known["source_id"], [take(*both) for both in zip(parts, kept, strict=True)])

    def _scored(self, patch: Patch) -> list[Rows]:
        return self.scorer(TileWork(self.connection, patch, self.searches))  # type: ignore[arg-type]

    def _joined(self, parts: Sequence[Rows], chosen: Mask) -> Mask:
        """Which rows of all the parts are chosen, or joined to a chosen one by a chain of rivals."""
        return connected_to(*groups.numbered(parts), chosen) if self.is_chained and not chosen.all() else chosen
