"""Scoring the changed sky, and following each chain of rivals out of it to its end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from xmatch_db.core.records import CatalogRecord
from xmatch_db.matching.pipeline import groups
from xmatch_db.matching.pipeline.search import Search
from xmatch_db.matching.pipeline.tiles import Scorer, TileWork
from xmatch_db.matching.update.changed_sky import ChangedSky, WholeSkyError
from xmatch_db.matching.update.patches import Patch
from xmatch_db.science.arrays import Array, Rows, concatenate, connected_to, length, take
from xmatch_db.store import result_edits
from xmatch_db.store.server import Connection

_PLACE = ("source_id", "ra_deg", "dec_deg")
_MAX_STRIDE_CELLS = 16


@dataclass(frozen=True)
class Redone:
    """Some left sources, with all of their scored pairs and all of their rivals'."""

    left_ids: Array
    parts: list[Rows]


@dataclass
class Rescored:
    """The whole groups of rivals that have a left source in the changed sky. Each comes once, with its first patch."""

    connection: Connection
    sky: ChangedSky
    left: CatalogRecord
    searches: list[Search]
    scorer: Scorer
    reach_arcsec: float  # no pair's stored positions are further apart
    is_chained: bool = True  # else no left source has a rival
    _only: list[Redone] = field(default_factory=list)

    def __iter__(self) -> Iterator[Redone]:
        """Score each patch in turn. Only a lone patch is kept for the next time, so that memory is bounded."""
        if len(self.sky.patches) == 1:
            self._only = self._only or [self._groups_of(self.sky.patches[0])]
            return iter(self._only)
        return map(self._groups_of, self.sky.patches)

    def batches(self, *columns: str, part: int = 0) -> Iterator[Rows]:
        """Some columns of the scored rows of one part, as `Scored.batches` gives them."""
        return ({name: each.parts[part][name] for name in columns} for each in self)

    def _groups_of(self, own: Patch) -> Redone:
        grid, patch, searched = own.grid, Patch(own.grid, own.cells), own.cells
        parts, seeds = self._scored(patch)
        known = seeds
        for stride in count():
            members = np.union1d(seeds["source_id"], self._rivals(parts, seeds["source_id"]))
            if len(unseen := np.setdiff1d(members, known["source_id"])):
                known = concatenate([known, result_edits.positions(self.connection, self.left, unseen)])
            places = take(known, np.isin(known["source_id"], members))
            # A rival lies within two reaches, and either source of its pair may be the one that probes.
            where, radius_arcsec = (places["ra_deg"], places["dec_deg"]), (1 + self.is_chained) * self.reach_arcsec
            if not len(wanted := np.setdiff1d(grid.near(*where, radius_arcsec), searched)):
                break
            if stride > 1:  # a long chain is followed in ever longer strides
                further_arcsec = min(2 ** (stride - 2), _MAX_STRIDE_CELLS) * grid.cell_arcsec
                wanted = np.setdiff1d(np.union1d(wanted, grid.near(*grid.centres(wanted), further_arcsec)), searched)
            more, sources = self._scored(Patch(grid, wanted))
            parts = [concatenate(both) for both in zip(parts, more, strict=True)]
            known, searched = concatenate([known, sources]), np.union1d(searched, wanted)
            if sum(map(length, parts)) > groups.MAX_GROUP_PAIRS:
                raise WholeSkyError("chains of rivals run far from the changes")

        cells = grid.cells_of(places["ra_deg"], places["dec_deg"])
        earlier = places["source_id"][
            (cells < own.cells.min(initial=np.iinfo(np.int64).max)) & np.isin(cells, self.sky.cells)
        ]
        if len(earlier):
            members = np.setdiff1d(members, self._rivals(parts, earlier))
        return Redone(members, [take(rows, np.isin(rows["left_id"], members)) for rows in parts])

    def _scored(self, patch: Patch) -> tuple[list[Rows], Rows]:
        """A patch's scored parts, and the left sources that lie in it."""
        parts = self.scorer(TileWork(self.connection, patch, self.searches))  # type: ignore[arg-type]
        return parts, self.searches[0].sides[0].read(self.connection, patch, _PLACE)  # type: ignore[arg-type]

    def _rivals(self, parts: Sequence[Rows], left_ids: Array) -> Array:
        """The left ids of the rows that are these sources' own, or that a chain of shared sources joins to theirs."""
        ids = np.concatenate([rows["left_id"] for rows in parts])
        chosen = np.isin(ids, left_ids)
        return ids[connected_to(*groups.numbered(parts), chosen) if self.is_chained and not chosen.all() else chosen]
