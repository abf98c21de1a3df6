"""A run's false matches: planning the shifts, and tallying the candidates as the method settles them."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.records import ResultTable
from xmatch_db.matching.false_rate.scoring import Judge, ShiftedScorer
from xmatch_db.matching.methods.base import Method
from xmatch_db.matching.pipeline.areas import footprint, measure_fields
from xmatch_db.matching.pipeline.plan import plan_job
from xmatch_db.matching.pipeline.scored import Scored
from xmatch_db.matching.pipeline.search import Reach, Search, Shift
from xmatch_db.matching.pipeline.settling import Settler, Tally
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.matching.pipeline.tiles import TileTask
from xmatch_db.science import false_rate
from xmatch_db.science.arrays import Rows, take
from xmatch_db.science.counterparts.densities import inside
from xmatch_db.science.footprints import cells_of
from xmatch_db.science.overlaps import FieldArea
from xmatch_db.store.transaction import Transaction

_MAX_SHIFTS = 7
_ENOUGH_SHIFTED_SOURCES = 100_000
_SHIFT_SPACINGS = 3
_MAX_LEAST_SHIFT_ARCSEC = 60.0
_MAX_EDGE_LOSS = 0.5
_NOTABLE_EDGE_LOSS = 0.3
_MIN_KEPT_SHARE = 0.6
_SAMPLED_SOURCES, _MIN_SAMPLED_SOURCES = 5000, 10
_LOSS_MARGIN = 1.5  # an estimated footprint overhangs its edges


@dataclass(frozen=True)
class FalseRate:
    """The extra work that --false-rate adds to one run."""

    method: Method
    search: Search
    shifts: list[Shift]
    shared: FieldArea  # the sky that both catalogues cover
    kept_share: float  # of the sources inside the other catalogue's footprint, after a shift

    @classmethod
    def plan(cls, tx: Transaction, method: Method, sides: Sequence[Side], reaches: Sequence[Reach]) -> "FalseRate":
        """Choose the shifts: enough for a steady count, and long enough to part every true pair."""
        # A pair's pass decides which of its sources is shifted, so --tile-rows and --index must have no say in them.
        (search,) = plan_job(tx.pg, sides, reaches, MatchOptions(max_pairs=method.options.max_pairs)).searches
        fewest = max(min(side.census.rows for side in sides), 1)
        # Odd, since opposite shifts would find the same two objects twice, once each way.
        count = min(_ENOUGH_SHIFTED_SOURCES // fewest | 1, _MAX_SHIFTS)
        spacing_arcsec = min(3600 * (side.record.area_deg2 / max(side.census.rows, 1)) ** 0.5 for side in sides)
        least_arcsec = min(_SHIFT_SPACINGS * spacing_arcsec, _MAX_LEAST_SHIFT_ARCSEC)
        # None runs along a meridian or a parallel, as a survey's seams may.
        shifts = [Shift(least_arcsec, 20 + 360 * n / count) for n in range(count)]
        _, areas = measure_fields(tx, sides[0], sides[1], Notes(silent=True), connected=False)
        shared = FieldArea(*np.sum([astuple(each) for each in areas], axis=0).tolist())
        return cls(method, search, shifts, shared, _kept_share(tx, sides, search, shifts))

    def tasks(self, real: Sequence[TileTask]) -> list[TileTask]:
        """For each real tile's task, one more for each shift."""
        strength = self.method.strength
        return [
            replace(task, searches=[replace(self.search, shift=shift)], scorer=ShiftedScorer(task.scorer, strength))
            for task in real
            for shift in self.shifts
        ]

    def table(self) -> ResultTable:
        """The result table `false_rate`."""
        measure = self.method.measure
        kept = f"Keeps the matches with {measure.column} of this or {'more' if measure.sign > 0 else 'less'}"
        columns = [Column("threshold", DOUBLE, measure.unit, kept, "stat.value"), *_COLUMNS]
        return ResultTable("false_rate", "The false matches to expect at each threshold", columns)

    def judge(self, settler: Settler, real: Scored, shifted: Scored) -> Settler:
        """The method's settler, made to tally the false matches too."""
        method, chance = self.method, self._chance(real, shifted)
        method.outcome.statistics["true_pairs_by_shifts"] = chance.true_pairs
        thresholds = np.sort(method.measure.sign * method.thresholds(method.outcome.parameters))
        return Judge(settler, method.judged, method.strength, method.measure.sign, chance, thresholds)

    def finish(self, tally: Tally) -> dict[str, Rows]:
        """Record the run's own false matches, and give the rows of `table`."""
        outcome, measure = self.method.outcome, self.method.measure
        rates = tally.totals["false_rate"].rates()
        rates["threshold"] = measure.sign * rates["threshold"]
        # The run's own count of matches is that of one of the thresholds.
        own = int(np.argmin(np.abs(rates["matches"] - outcome.counts["matches"])))
        outcome.statistics |= {name: float(rates[name][own]) for name in ("false_matches", "false_matches_err")}
        return {"false_rate": take(rates, np.flatnonzero(rates["matches"])[:: measure.sign])}

    def _chance(self, real: Scored, shifted: Scored) -> false_rate.Chance:
        """Compare the strengths of the real pairs with those of the shifted ones."""
        strength, count = self.method.strength, len(self.shifts)
        found, by_chance = np.zeros((2, false_rate.BINS), np.int64)
        for rows in real.batches(*self.method.strength_columns):
            found += false_rate.histogram(strength(rows))
        for rows in shifted.batches("pairs"):
            by_chance += rows["pairs"]

        # Chance pairs fill their cones evenly, so their mean separation is two thirds of the radius.
        summed_mas = sum(rows["separations_mas"].item() for rows in shifted.batches("separations_mas", part=1))
        shift_arcsec = float(self.shifts[0].length_arcsec(1.5 * summed_mas / 1000 / max(by_chance.sum(), 1)))
        width_arcsec = 3600 * self.shared.area_deg2**0.5
        max_loss = 2 * shift_arcsec / width_arcsec if width_arcsec else 0.0
        self.method.notes.note(
            f"False matches are counted from {plural(count, 'shift')} of about {shift_arcsec:.0f} arcsec."
        )
        if max_loss > _NOTABLE_EDGE_LOSS:
            self.method.notes.warn(
                f"The false matches are only a rough count: the catalogues share a sky of about {width_arcsec:.0f} "
                f"arcsec across, which is small for a shift of {shift_arcsec:.0f} arcsec."
            )
        patchy_loss = _LOSS_MARGIN * (1 / self.kept_share - 1)
        mean = false_rate.restored(found, by_chance / count, max(min(max_loss, _MAX_EDGE_LOSS), patchy_loss))
        return false_rate.fit_chance(found, mean, count, (self.shared.left_count, self.shared.right_count))


def _kept_share(tx: Transaction, sides: Sequence[Side], search: Search, shifts: Sequence[Shift]) -> float:
    """The share of the shifted sources that stay inside the other catalogue's footprint.

    It is measured on a sample, since a sky of many small patches has far more edge than its area suggests.
    """
    moving, still = sides[search.probing], sides[1 - search.probing]
    if not (moving.census.rows and still.census.rows):
        return 1.0
    _, sample = search.sides[search.probing].sample(tx.pg, moving.census.rows // _SAMPLED_SOURCES + 1)
    cone_arcsec, covered = search.main.radius_arcsec(sample["width_arcsec"]), footprint(tx, still)
    before, *after = (
        inside(covered, cells_of(rows["ra_deg"], rows["dec_deg"])).sum()
        for rows in (sample, *(shift.applied(sample, cone_arcsec) for shift in shifts))
    )
    kept = float(np.mean(after) / before) if before >= _MIN_SAMPLED_SOURCES else 1.0
    if kept < _MIN_KEPT_SHARE:
        raise InputError(
            f"--false-rate would count far too few: its shifts carry {1 - kept:.0%} of the sources of {moving.name} "
            f"out of the footprint of {still.name}. Fetch {still.name} over a wider sky, or leave the option out."
        )
    return kept


_COLUMNS = (
    Column("matches", "bigint", "", "Matches that the threshold keeps", "meta.number"),
    Column("false_matches", DOUBLE, "", "How many of them are expected to be false", "meta.number"),
    Column("false_fraction", DOUBLE, "", "false_matches over matches", "arith.ratio"),
    Column("false_matches_err", DOUBLE, "", "Counting error of false_matches, 1 sigma", "stat.error"),
)
