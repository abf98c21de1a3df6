"""A wide first look at a sample of the left sources, before the search proper is sized."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.methods.counterpart.scoring import Constants, counter
from xmatch_db.matching.pipeline import areas
from xmatch_db.matching.pipeline.epochs import Mover
from xmatch_db.matching.pipeline.fields import Fields
from xmatch_db.matching.pipeline.plan import plan_job
from xmatch_db.matching.pipeline.search import Pairs, Reach
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Rows, concatenate, ranks, take
from xmatch_db.science.astrometry import fit as astrometry
from xmatch_db.science.counterparts.densities import Coverage, inside, local_densities, with_core, without_voids
from xmatch_db.science.counterparts.sampling import bounded_sample
from xmatch_db.science.footprints import Footprint, cells_of
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.selection import Extra, Width
from xmatch_db.store.transaction import Transaction

_SIGMAS = 10.0  # still 4σ, if the errors are 2.5 times those stated
_SOURCES_PER_FIELD = 300
_MAX_PAIRS = 300_000
_MAX_CONES_READ = 1500
_SECOND_TRY_FACTOR = 10
_ROUGH_SHARE = 0.25  # of the sources wanted in a density cone


def coverages(tx: Transaction, sides: Sequence[Side]) -> list[Coverage]:
    """Where each catalogue lies, and its mean density."""

    def counted(side: Side, footprint: Footprint) -> int:
        return int(areas.count_inside(tx, side, [footprint])[0])

    left = _coverage(tx, sides[0])
    return [left, *(with_core(_coverage(tx, side), left, partial(counted, side)) for side in sides[1:])]


def _coverage(tx: Transaction, side: Side) -> Coverage:
    footprint = areas.footprint(tx, side) if side.census.rows else Footprint.empty()
    if side.record.area_origin != "moc":
        footprint = without_voids(footprint, side.stored_rows)
    declared = side.record.area_origin == "declared"
    return Coverage(footprint, side.census.rows, side.record.area_deg2 if declared else footprint.area_deg2)


@dataclass(frozen=True)
class FirstLook:
    """A wide search of one right catalogue, around a sample of the left sources."""

    tx: Transaction
    sides: tuple[Side, Side]
    coverages: tuple[Coverage, Coverage]
    mover: Mover | None
    fields: Fields
    constants: Constants
    options: MatchOptions

    def run(self, others: tuple[Extra, ...], notes: Notes) -> tuple[astrometry.Fit | None, Rows]:
        """The astrometric fit, and the `others` columns of the right sources around the left ones."""
        left, right = self.coverages
        most_pairs = min(each.expected_in(left.footprint & right.footprint) for each in (left, right.core or right))
        wanted = max(self.constants.astrometry_sources, _SOURCES_PER_FIELD * len(self.fields.names))
        one_in = max(int(most_pairs / wanted), 1)
        fit, join, cones = self._look(one_in)
        if not fit and one_in > 1:  # counterparts may be rare
            fit, join, cones = self._look(max(one_in // _SECOND_TRY_FACTOR, 1))
        self._warn_if_patchy(cones, notes)
        target = replace(join.target, wanted=(), extras=others)
        found = [target.no_rows(), *(self._sources_in(replace(join, target=target), cones) if others else ())]
        everyone = concatenate(found)
        return fit, take(everyone, np.unique(everyone["source_id"], return_index=True)[1])

    def _warn_if_patchy(self, cones: Rows, notes: Notes) -> None:
        wanted = self.constants.density_sources
        rough = cones["sources"] < _ROUGH_SHARE * wanted
        if self.coverages[1].sources > 2 * wanted and rough.sum() > len(rough) / 2:
            notes.warn(
                f"{self.sides[1].name} lies in patches of about {np.median(cones['sources']):.0f} sources, too few to "
                "measure its density. The probabilities and the astrometric check are rough: fetch it over a wider sky."
            )

    def _look(self, one_in: int) -> tuple[astrometry.Fit | None, ConeJoin, Rows]:
        (left, right), pg, reach_arcsec = self.sides, self.tx.pg, self.constants.max_offset_arcsec
        if one_in > 1:
            sampled = replace(left.selection, one_in=one_in)
            left = replace(left, selection=sampled, census=sampled.census(pg))
        reach = Reach(
            replace(left.selection, wanted=(*ERROR_COLUMNS, "field"), width=Width(reach_arcsec, _SIGMAS)),
            replace(right.selection, wanted=ERROR_COLUMNS, width=Width(0.0, _SIGMAS)),
            self.mover,
            quadrature=not self.mover,
        )
        plan = plan_job(pg, [left, right], [reach], replace(self.options, max_pairs=None))
        (search,) = plan.searches
        batches = ([self._near(pairs)] for tile in plan.tiles for pairs in search.pairs(pg, tile))
        (pairs,), halvings = bounded_sample(batches, _MAX_PAIRS)

        join, covered = search.join(1), self.coverages[1]
        pairs["left"] = ranks(pairs["left_id"])
        pairs["density_arcsec2"], _, cones = local_densities(
            pairs["ra_deg"], pairs["dec_deg"], covered, counter(pg, join), self.constants.density_sources
        )
        if not len(pairs["left"]):
            return None, join, cones
        sources = areas.count_inside(self.tx, left, [covered.footprint])[0] / 2**halvings
        return astrometry.fit_astrometry(pairs, sources, len(self.fields.names), reach_arcsec), join, cones

    def _near(self, pairs: Pairs) -> Rows:
        """An index returns a little more than it is asked for, and that must not depend on its kind."""
        ours, theirs, left = pairs.errors(0), pairs.errors(1), pairs.left
        rows = astrometry.pair_geometry(pairs.offset, ours, theirs) | {
            "left_id": left["source_id"],
            "right_id": pairs.right["source_id"],
            "ra_deg": left["ra_deg"],
            "dec_deg": left["dec_deg"],
            "field": self.fields.of(left),
        }
        reach_arcsec = np.hypot(self.constants.max_offset_arcsec + _SIGMAS * ours[0], _SIGMAS * theirs[0])
        covered = inside(self.coverages[1].footprint, cells_of(left["ra_deg"], left["dec_deg"]))
        return take(rows, covered & (pairs.offset.separation_arcsec <= reach_arcsec))

    def _sources_in(self, join: ConeJoin, cones: Rows) -> Iterator[Rows]:
        step = len(cones["ra_deg"]) // _MAX_CONES_READ + 1
        some = Cones(*(cones[name][::step] for name in ("ra_deg", "dec_deg", "radius_arcsec")))
        for cone, hits in join.pairs(self.tx.pg, some):
            arcsec = sphere.separation_arcsec(some.ra_deg[cone], some.dec_deg[cone], hits["ra_deg"], hits["dec_deg"])
            yield take(hits, arcsec <= some.radius_arcsec[cone])
