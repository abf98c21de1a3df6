"""Scoring a tile on a worker: each pair's Bayes factor, and the densities and coverage around each left source."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Rows, length, take
from xmatch_db.science.astrometry.model import CROWDING
from xmatch_db.science.counterparts import densities, members, odds
from xmatch_db.science.epochs import MotionConstants
from xmatch_db.science.footprints import cells_of

if TYPE_CHECKING:
    from xmatch_db.matching.pipeline.epochs import Mover
    from xmatch_db.matching.pipeline.fields import Fields
    from xmatch_db.matching.pipeline.search import Pairs
    from xmatch_db.matching.pipeline.tiles import TileWork
    from xmatch_db.science.counterparts.candidates import Rule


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


@dataclass(frozen=True)
class TileScorer:
    """The method's scorer. It gives a part of pairs for each right catalogue, and then a part of left sources."""

    constants: Constants
    fields: Fields
    left: densities.Coverage
    rights: list[densities.Coverage]
    rules: list[Rule]
    with_motions: bool  # whether pairs carry what brings a tuple's members to one epoch

    def __call__(self, work: TileWork) -> list[Rows]:
        """Score one tile."""
        parts = [
            work.scored(partial(self._candidates, rule=rule, mover=work.searches[catalog].mover), catalog)
            for catalog, rule in enumerate(self.rules)
        ]
        sources = work.left_sources()
        parts.append({f"left_{name.removeprefix('source_')}": values for name, values in sources.items()})

        # A pair's left source may belong to another tile, so pairs carry their own copy of its surroundings.
        ra_deg = np.concatenate([rows.pop("left_ra_deg") for rows in parts])
        dec_deg = np.concatenate([rows["left_dec_deg"] for rows in parts])
        part = np.repeat(np.arange(len(parts)), [length(rows) for rows in parts])
        cover, crowding_bin = self._cover(ra_deg, dec_deg), np.full(len(part), odds.CROWDING_BINS // 2)
        local_densities, widest_arcsec = [], 0.0
        for catalog, right in enumerate(self.rights):
            binned = (cover & 1 > 0) & (catalog == 0)  # crowding is judged against the first right catalogue
            asked = binned | (part == catalog)
            density, crowding, cone_arcsec = self._densities(work, catalog, ra_deg[asked], dec_deg[asked])
            widest_arcsec = max(widest_arcsec, cone_arcsec)
            own = part[asked] == catalog
            local_densities.append(density[own])
            parts[catalog]["log10_sky_count"] = np.log10(density[own] * densities.SKY_ARCSEC2)
            parts[catalog]["crowding"] = crowding[own]
            mean_crowding = self.left.density_arcsec2 / (right.core or right).density_arcsec2
            crowding_bin[binned] = odds.crowding_bin(crowding[binned[asked]] / mean_crowding)
        for place, rows in enumerate(parts):
            rows["cover"] = cover[part == place].astype(np.int8)
            rows["crowding_bin"] = crowding_bin[part == place].astype(np.int8)
            rows["widest_cone_arcsec"] = np.full(len(rows["cover"]), widest_arcsec, np.float32)
        for catalog, (rule, density) in enumerate(zip(self.rules, local_densities, strict=True)):
            crowded = {CROWDING: density} if rule.model.classes.column == CROWDING else {}
            parts[catalog] = rule.scored(parts[catalog] | crowded, density)
        return parts

    def _candidates(self, pairs: Pairs, rule: Rule, mover: Mover | None) -> Rows:
        model, meeting = rule.model, pairs.meeting
        geometry = pairs.geometry(moving=bool(mover)) | {"field": self.fields.of(pairs.left)}
        measured, kept = rule.measured(geometry, meeting.moved[0] | meeting.moved[1])
        rows = pairs.keys() | measured | {"left_ra_deg": pairs.left["ra_deg"]}
        for side in (pairs.left, pairs.right):
            rows |= {name: side[name] for name in side if name.startswith("prior_") or name == model.classes.column}
        if len(self.rights) > 1:
            rows |= members.positions(geometry, pairs.offset, meeting, model)
        if self.with_motions:
            rows |= members.motions(pairs.offset, meeting, mover.assumed_jyear if mover else None, model.gap_yr)
        return take(rows, kept)

    def _cover(self, ra_deg: Floats, dec_deg: Floats) -> Integers:
        """A bit for each right catalogue whose footprint holds the position."""
        cells = cells_of(ra_deg, dec_deg)
        inside = np.column_stack([densities.inside(right.footprint, cells) for right in self.rights])
        return inside @ (1 << np.arange(len(self.rights)))

    def _densities(self, work: TileWork, catalog: int, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats, float]:
        """The right catalogue's density, the left one's over it, and the radius of the widest cone counted."""
        left, right = (work.searches[catalog].join(place).counter(work.connection) for place in (0, 1))
        radii_arcsec = [0.0]

        def count(ra_deg: Floats, dec_deg: Floats, radius_arcsec: Floats) -> Integers:
            radii_arcsec.append(radius_arcsec.max(initial=0))
            return right(ra_deg, dec_deg, radius_arcsec)

        density, cone, cones = densities.local_densities(
            ra_deg, dec_deg, self.rights[catalog], count, self.constants.density_sources
        )
        crowding = densities.left_densities(cones, self.left, self.rights[catalog], left)[cone] / density
        return density, crowding, max(radii_arcsec)
