"""A wide first look at a sample of the left sources, to fit the errors before the search proper is sized."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.methods.counterpart.scoring import Constants
from xmatch_db.matching.pipeline import areas
from xmatch_db.matching.pipeline.epochs import Mover
from xmatch_db.matching.pipeline.fields import Fields
from xmatch_db.matching.pipeline.fitting import magnitudes, wholly_unstated
from xmatch_db.matching.pipeline.plan import plan_job
from xmatch_db.matching.pipeline.search import Pairs, Reach
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Rows, concatenate, length, ranks, take
from xmatch_db.science.astrometry.fit import Fit, fit_astrometry
from xmatch_db.science.astrometry.likelihood import Sample
from xmatch_db.science.astrometry.model import CROWDING, EPOCH_PRIOR_YR
from xmatch_db.science.astrometry.rounding import stored_gaps
from xmatch_db.science.counterparts.densities import Coverage, inside, local_densities
from xmatch_db.science.counterparts.sampling import bounded_sample
from xmatch_db.science.footprints import cells_of
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.selection import Extra, Width
from xmatch_db.store.transaction import Transaction

_SIGMAS = 10.0  # still 4σ, if the errors are 2.5 times those stated
_BLIND_NEIGHBOURS = 2.0  # with no errors to go by, a window holds this many unrelated sources
_MAX_BLIND_ARCSEC = 3600.0
_SLACK_YR = 3 * EPOCH_PRIOR_YR
_MAX_WIDENINGS = 2
_SOURCES_PER_FIELD = 300
_MAX_PAIRS = 300_000
_MAX_CONES_READ = 1500
_SECOND_TRY_FACTOR = 10
_MIN_PINNED_ONE_IN, _MAX_PINNED = 50, 50_000
_ROUGH_SHARE = 0.25  # of the sources wanted in a density cone


@dataclass(frozen=True)
class Look:
    """What one look found."""

    fit: Fit | None
    sample: Sample
    join: ConeJoin  # on the right catalogue
    cones: Rows  # in which the densities were counted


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

    @property
    def most_pairs(self) -> float:
        """About how many sources the sparser catalogue has in the sky that the two share."""
        left, right = self.coverages
        return min(each.expected_in(left.footprint & right.footprint) for each in (left, right.core or right))

    @property
    def base_arcsec(self) -> float:
        """How far the first window reaches, beyond what the stated errors add to it."""
        if not any(side.unstated for side in self.sides):
            return self.constants.max_offset_arcsec
        lonely_arcsec = min(each.radius_arcsec(_BLIND_NEIGHBOURS) for each in self.coverages)
        return max(self.constants.max_offset_arcsec, min(lonely_arcsec, _MAX_BLIND_ARCSEC))

    def run(self, notes: Notes) -> Look:
        """Look, and look again at more sources if true pairs are rare, or further out if their tail may go on."""
        wanted = max(self.constants.astrometry_sources, _SOURCES_PER_FIELD * len(self.fields.names))
        one_in, widening = max(int(self.most_pairs / wanted), 1), 1.0
        look = self._look(one_in, widening)
        if not look.fit and one_in > 1:
            one_in = max(one_in // _SECOND_TRY_FACTOR, 1)
            look = self._look(one_in, widening)
        if self._warn_if_patchy(look.cones, notes):
            return look
        for _ in range(_MAX_WIDENINGS):
            if look.fit and look.fit.wider_window > 1:
                widening *= look.fit.wider_window
                look = self._look(one_in, widening)
        return look

    def neighbours(self, look: Look, extras: tuple[Extra, ...]) -> Rows:
        """Some columns of the right sources round about the left ones, counterparts or not."""
        join = replace(look.join, target=replace(look.join.target, wanted=(), extras=extras, width=Width()))
        everyone = concatenate([join.target.no_rows(), *(self._sources_in(join, look.cones) if extras else ())])
        return take(everyone, np.unique(everyone["source_id"], return_index=True)[1])

    def _warn_if_patchy(self, cones: Rows, notes: Notes) -> bool:
        wanted = self.constants.density_sources
        rough = cones["sources"] < _ROUGH_SHARE * wanted
        if is_patchy := bool(self.coverages[1].sources > 2 * wanted and rough.sum() > len(rough) / 2):
            notes.warn(
                f"{self.sides[1].name} lies in patches of about {np.median(cones['sources']):.0f} sources, too few to "
                "measure its density. The probabilities and the fitted errors are rough: fetch it over a wider sky."
            )
        return is_patchy

    def _look(self, one_in: int, widening: float) -> Look:
        (left, right), pg = self.sides, self.tx.pg
        if one_in > 1:
            sampled = replace(left.selection, one_in=one_in)
            if left.record.kind == "table" and one_in >= _MIN_PINNED_ONE_IN and left.stored_rows < _MAX_PINNED * one_in:
                sampled = sampled.pinned(pg)  # which spares three more scans
            left = replace(left, selection=sampled, census=sampled.census(pg))
        base_arcsec, sigmas = widening * self.base_arcsec, widening * _SIGMAS
        mover = self.mover and replace(self.mover, slack_yr=_SLACK_YR * bool(self.mover.assumed_jyear))
        reach = Reach(
            replace(
                left.selection,
                wanted=(*ERROR_COLUMNS, "field"),
                width=Width(base_arcsec, sigmas),
                extras=magnitudes(left),
            ),
            replace(right.selection, wanted=ERROR_COLUMNS, width=Width(0.0, sigmas), extras=magnitudes(right)),
            mover,
            quadrature=not mover,
        )
        plan = plan_job(pg, [left, right], [reach], replace(self.options, max_pairs=None))
        (search,), near = plan.searches, partial(self._near, base_arcsec=base_arcsec, sigmas=sigmas)
        batches = ([near(pairs)] for tile in plan.tiles for pairs in search.pairs(pg, tile))
        (pairs,), halvings = bounded_sample(batches, _MAX_PAIRS)

        join, covered = search.join(1), self.coverages[1]
        pairs["left"] = ranks(pairs["left_id"])
        pairs["density_arcsec2"], _, cones = local_densities(
            pairs["ra_deg"], pairs["dec_deg"], covered, join.counter(pg), self.constants.density_sources
        )
        pairs[CROWDING] = pairs["density_arcsec2"]
        sources = areas.count_inside(self.tx, left, [covered.footprint])[0] / 2**halvings if length(pairs) else 0
        sample, classes = Sample(pairs, sources), [each.name for side in self.sides for each in magnitudes(side)]
        fit = fit_astrometry(
            sample,
            len(self.fields.names),
            self.constants.max_offset_arcsec,
            wholly_unstated(*self.sides),
            [*classes, CROWDING],
        )
        return Look(fit, sample, join, cones)

    def _near(self, pairs: Pairs, base_arcsec: float, sigmas: float) -> Rows:
        """The pairs inside their windows. An index returns a little more, which must not depend on its kind."""
        left, rows = pairs.left, pairs.geometry(moving=bool(self.mover)) | stored_gaps(pairs.left, pairs.right)
        window_arcsec = np.hypot(base_arcsec + sigmas * pairs.errors(0)[0], sigmas * pairs.errors(1)[0])
        if self.mover:
            window_arcsec += _SLACK_YR * np.hypot(rows["rate_east"], rows["rate_north"])
            window_arcsec += 3 * pairs.meeting.unknown_parallax_arcsec
        rows |= {name: side[name] for side in (left, pairs.right) for name in side if name.endswith("_magnitude")}
        rows |= {
            "left_id": left["source_id"],
            "right_id": pairs.right["source_id"],
            "ra_deg": left["ra_deg"],
            "dec_deg": left["dec_deg"],
            "field": self.fields.of(left),
            "window_arcsec": window_arcsec,
        }
        covered = inside(self.coverages[1].footprint, cells_of(left["ra_deg"], left["dec_deg"]))
        return take(rows, covered & (pairs.offset.separation_arcsec <= window_arcsec))

    def _sources_in(self, join: ConeJoin, cones: Rows) -> Iterator[Rows]:
        step = len(cones["ra_deg"]) // _MAX_CONES_READ + 1
        some = Cones(*(cones[name][::step] for name in ("ra_deg", "dec_deg", "radius_arcsec")))
        for cone, hits in join.pairs(self.tx.pg, some):
            arcsec = sphere.separation_arcsec(some.ra_deg[cone], some.dec_deg[cone], hits["ra_deg"], hits["dec_deg"])
            yield take(hits, arcsec <= some.radius_arcsec[cone])
