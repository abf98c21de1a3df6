"""Scoring a tile on a worker: each pair's Bayes factor, and the densities and coverage around each left source."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows, length, take
from xmatch_db.science.bayes import pair_log10_bf
from xmatch_db.science.counterparts import densities, odds, tuples
from xmatch_db.science.epochs import MotionConstants
from xmatch_db.science.footprints import cells_of
from xmatch_db.science.pairs import agreement
from xmatch_db.store.cone_join import ConeJoin, Cones

if TYPE_CHECKING:
    from xmatch_db.matching.pipeline.fields import Fields
    from xmatch_db.matching.pipeline.search import Pairs
    from xmatch_db.matching.pipeline.tiles import TileWork
    from xmatch_db.science.astrometry.fit import Correction
    from xmatch_db.store.server import Connection


@dataclass(frozen=True)
class Constants(MotionConstants):
    """The method's constants, which --set can change."""

    max_mahalanobis2: float = 27.6310
    density_sources: float = 100.0
    min_unrelated_share: float = 0.02
    fit_pairs: int = 100_000
    max_tuples: int = 1_000_000
    astrometry_sources: int = 5000
    max_offset_arcsec: float = 3.0


def counter(connection: Connection, join: ConeJoin) -> densities.Counter:
    """A function that counts a catalogue's sources in cones, by SQL."""
    return lambda ra_deg, dec_deg, radius_arcsec: join.counts(connection, Cones(ra_deg, dec_deg, radius_arcsec))


@dataclass(frozen=True)
class TileScorer:
    """The method's scorer. It gives a part of pairs for each right catalogue, and then a part of left sources."""

    constants: Constants
    fields: Fields
    left: densities.Coverage
    rights: list[densities.Coverage]
    corrections: list[Correction | None]

    def __call__(self, work: TileWork) -> list[Rows]:
        """Score one tile."""
        parts = [
            work.scored(partial(self._candidates, correction=correction), catalog)
            for catalog, correction in enumerate(self.corrections)
        ]
        sources = work.searches[0].sides[0].read(work.connection, work.tile, ("source_id", "ra_deg", "dec_deg"))
        parts.append({f"left_{name.removeprefix('source_')}": values for name, values in sources.items()})

        # A pair's left source may belong to another tile, so pairs carry their own copy of its surroundings.
        ra_deg = np.concatenate([rows.pop("left_ra_deg") for rows in parts])
        dec_deg = np.concatenate([rows["left_dec_deg"] for rows in parts])
        part = np.repeat(np.arange(len(parts)), [length(rows) for rows in parts])
        cover, crowding_bin = self._cover(ra_deg, dec_deg), np.full(len(part), odds.CROWDING_BINS // 2)
        for catalog, right in enumerate(self.rights):
            binned = (cover & 1 > 0) & (catalog == 0)  # crowding is judged against the first right catalogue
            asked = binned | (part == catalog)
            density, crowding = self._densities(work, catalog, ra_deg[asked], dec_deg[asked])
            own = part[asked] == catalog
            parts[catalog]["log10_sky_count"] = np.log10(density[own] * densities.SKY_ARCSEC2)
            parts[catalog]["crowding"] = crowding[own]
            mean_crowding = self.left.density_arcsec2 / (right.core or right).density_arcsec2
            crowding_bin[binned] = odds.crowding_bin(crowding[binned[asked]] / mean_crowding)
        for place, rows in enumerate(parts):
            rows["cover"] = cover[part == place].astype(np.int8)
            rows["crowding_bin"] = crowding_bin[part == place].astype(np.int8)
        return parts

    def _candidates(self, pairs: Pairs, correction: Correction | None) -> Rows:
        offset, left, right = pairs.offset, pairs.errors(0), pairs.errors(1)
        if correction:
            offset, left, right = correction.applied(self.fields.of(pairs.left), offset, left, right)
        fit = agreement(offset, left, right)
        rows = pairs.keys() | {name: values for name, values in pairs.right.items() if name.startswith("prior_")}
        rows |= {
            "left_ra_deg": pairs.left["ra_deg"],
            "separation_arcsec": offset.separation_arcsec,
            "mahalanobis2": fit.mahalanobis2,
            "log10_bf": pair_log10_bf(fit),
        }
        if len(self.rights) > 1:
            rows["east_arcsec"], rows["north_arcsec"] = offset.east_arcsec, offset.north_arcsec
            ellipses = (*left, *tuples.on_first_axes(offset, right))
            rows |= dict(zip(tuples.LEFT_ELLIPSE + tuples.RIGHT_ELLIPSE, ellipses, strict=True))
        return take(rows, fit.mahalanobis2 <= self.constants.max_mahalanobis2)

    def _cover(self, ra_deg: Floats, dec_deg: Floats) -> Integers:
        """A bit for each right catalogue whose footprint holds the position."""
        cells = cells_of(ra_deg, dec_deg)
        inside = np.column_stack([densities.inside(right.footprint, cells) for right in self.rights])
        return inside @ (1 << np.arange(len(self.rights)))

    def _densities(self, work: TileWork, catalog: int, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats]:
        """The right catalogue's density, and the left one's over it."""
        left, right = (counter(work.connection, work.searches[catalog].join(place)) for place in (0, 1))
        density, cone, cones = densities.local_densities(
            ra_deg, dec_deg, self.rights[catalog], right, self.constants.density_sources
        )
        return density, densities.left_densities(cones, self.left, self.rights[catalog], left)[cone] / density
