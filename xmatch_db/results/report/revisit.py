"""A second look at two catalogues as a run saw them: the same sources, errors and motions, but none of its cuts."""

import math
from dataclasses import fields, replace

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import INDEX_KINDS
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.records import RunRecord
from xmatch_db.matching.methods import method_class
from xmatch_db.matching.pipeline.areas import footprint, sources_inside
from xmatch_db.matching.pipeline.epochs import Mover, plan_motion
from xmatch_db.matching.pipeline.fitting import (
    coverages,
    magnitude_column,
    magnitudes,
    of_doubtful_level,
    wholly_unstated,
)
from xmatch_db.matching.pipeline.search import Pairs
from xmatch_db.matching.pipeline.sides import Side, prepare_sides
from xmatch_db.render.data import Candidate, Case, Comparison
from xmatch_db.results.paired_rows import to_paired
from xmatch_db.science.arrays import Rows, concatenate, length, ranks, take
from xmatch_db.science.astrometry.chance import Surroundings
from xmatch_db.science.astrometry.fit import fit_astrometry, judged_alone
from xmatch_db.science.astrometry.geometry import UNSTATED_ARCSEC
from xmatch_db.science.astrometry.likelihood import Sample
from xmatch_db.science.astrometry.model import CROWDING
from xmatch_db.science.astrometry.rounding import stored_gaps
from xmatch_db.science.astrometry.scatter import Offsets, Scatter
from xmatch_db.science.counterparts.densities import local_densities
from xmatch_db.science.epochs import MotionConstants
from xmatch_db.science.footprints import FootprintSet, cells_of
from xmatch_db.science.sky_samples import Frame, Sources
from xmatch_db.store import registry
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.ids import Ids
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.pairs import ID_COLUMNS, SourceId, StoredPairs, plain_ids, sources_with_ids
from xmatch_db.store.selection import Selection, Width
from xmatch_db.store.transaction import Transaction

MAX_MAPPED_SOURCES = 100_000
MAX_TESTED_SOURCES = 20_000
MAX_TESTED_PAIRS = 150_000
_WINDOW_ARCSEC, _WINDOW_SIGMAS, _WINDOW_RADII = 5.0, 10.0, 3.0
_BLIND_WINDOW_ARCSEC = 20.0
_DENSITY_SOURCES = 100
_CASES, _CANDIDATES = 6, 6


def sides_of(tx: Transaction, run: RunRecord) -> list[Side]:
    """A finished run's catalogues, with the same sources taking part as in the run."""
    chosen = {
        name: run.parameters.get(name) for name in ("left_err", "right_err", "point_sources", "point_types", "where")
    }
    options = MatchOptions.parse(chosen | {"method": run.method})
    records = [registry.get_catalog(tx, name) for name in run.catalogs]
    # A method that needs no errors took every source, and the report can learn what errors they lack.
    learns = not method_class(run.method).needs_errors or run.parameters.get("errors") == "fitted"
    return prepare_sides(
        tx.pg,
        records,
        options,
        Notes(silent=True),
        needs_errors=True,
        learns_errors=learns,
        lists_left=method_class(run.method).lists_left,
    )


def _mover_of(run: RunRecord, left: Side, right: Side) -> Mover | None:
    """How a run brought its pairs to one epoch, from the parameters that it recorded."""
    given = {each.name: run.parameters[each.name] for each in fields(MotionConstants) if each.name in run.parameters}
    constants, left_leads = MotionConstants(**given) if given else None, method_class(run.method).left_leads
    return plan_motion(left, right, run.parameters["motion"], constants, Notes(silent=True), left_leads=left_leads)[0]


def _lonely_arcsec(*sides: Side) -> float:
    """The radius that holds one source of the denser catalogue."""
    return 3600 * math.sqrt(min(side.record.area_deg2 / max(side.record.row_count, 1) for side in sides) / math.pi)


class Revisit:
    """Searches around a sample of a run's sources again, more widely than the run did."""

    def __init__(self, tx: Transaction, run: RunRecord, stored: StoredPairs, left: Side, right: Side) -> None:
        self._tx, self._run, self._stored, self._sides = tx, run, stored, (left, right)
        self._fit = method_class(run.method).stored_fit(tx, run, left, right)
        self._mover = self._fit.mover if self._fit else _mover_of(run, left, right)
        self._with_errors = not wholly_unstated(left, right)
        self._selections = self._selection(0), self._selection(1)
        self._window_arcsec = max(_WINDOW_ARCSEC, _WINDOW_RADII * run.parameters.get("radius_arcsec", 0))
        if left.unstated or right.unstated:  # nothing says how far true pairs reach
            self._window_arcsec = max(self._window_arcsec, min(_lonely_arcsec(left, right), _BLIND_WINDOW_ARCSEC))

    def _selection(self, place: int) -> Selection:
        side, width = self._sides[place], Width(sigmas=_WINDOW_SIGMAS)
        wanted = (*ERROR_COLUMNS, *["field"] * (self._fit is not None and not place))
        selection = replace(side.selection, wanted=wanted, width=width, extras=magnitudes(side))
        return self._mover.prepared(place, selection) if self._mover else selection

    def complete(self, comparison: Comparison) -> None:
        """Add to a comparison all that needs the catalogues: maps, the surroundings of sources, and doubtful cases."""
        comparison.frame = self._frame(both=not comparison.totals.matches)
        samples, sources = zip(*(self._sample(place, comparison.frame) for place in (0, 1)), strict=True)
        comparison.sources = sources
        if all(map(length, samples)):
            place = int(len(sources[0].cells) * sources[0].one_in > len(sources[1].cells) * sources[1].one_in)
            comparison.surroundings = self._surroundings(place, samples[place], sources[place], samples[1 - place])
        comparison.doubtful_levels = of_doubtful_level(*self._sides)
        comparison.cases = self._cases()

    def _frame(self, *, both: bool) -> Frame:
        """The circle that the maps show: around `both` catalogues, or the smaller, since the matches are there."""
        sides = self._sides if both else [min(self._sides, key=lambda side: side.record.area_deg2)]
        rows = concatenate([side.selection.sample(self._tx.pg, 1 + side.census.rows // 20_000)[1] for side in sides])
        return Frame.around(rows["ra_deg"], rows["dec_deg"])

    def _sample(self, place: int, frame: Frame) -> tuple[Rows, Sources]:
        side, column = self._sides[place], magnitude_column(self._sides[place].record)
        magnitude = column.name if column else None
        selection, stands_for = self._selections[place], 1
        if excerpt := selection.excerpt:  # a huge table: all its sources in the other's sky, or else its kept sample
            inside = sources_inside(self._tx, side, footprint(self._tx, self._sides[1 - place]))
            if inside and length(inside):
                selection = selection.at(np.column_stack([inside["ra_deg"], inside["dec_deg"]]))
            else:
                selection, stands_for = selection.at(excerpt.sample), round(side.stored_rows / len(excerpt.sample))
                frame = frame if frame.holds(*excerpt.sample.T).any() else Frame()
        rows, one_in = self._stored.sample(place, selection, frame, magnitude, MAX_MAPPED_SOURCES)
        one_in *= stands_for
        cells = cells_of(rows["ra_deg"], rows["dec_deg"])
        covered = FootprintSet([footprint(self._tx, self._sides[1 - place])]).locate(cells) >= 0
        matched, values = rows.pop("matched") > 0, rows.pop("magnitude")
        return rows, Sources(side.name, one_in, cells, matched, covered, magnitude, values)

    def _surroundings(self, place: int, rows: Rows, sources: Sources, others: Rows) -> Surroundings:
        """Cones around a random choice of one side's sources, until they hold enough pairs."""
        # An estimated footprint clings to its sources, so it may only narrow the choice where there is one to make.
        narrow = length(rows) > MAX_TESTED_SOURCES and sources.covered.any()
        eligible = np.flatnonzero(sources.covered | (not narrow))
        order = np.random.default_rng(0).permutation(eligible)[:MAX_TESTED_SOURCES]
        # The few widest partners are left out, whatever their offsets, so that they do not widen every cone.
        widest_arcsec = min(others["width_arcsec"].max(), 3 * np.quantile(others["width_arcsec"], 0.95) + 1)
        batches: list[Rows] = []
        done = found = 0
        while done < len(order) and found < MAX_TESTED_PAIRS:
            step = min(8 + 4 * done, 1 + (MAX_TESTED_PAIRS - found) * max(done, 8) // max(found, 1))
            batch = self._near(place, take(rows, order[done : done + step]), widest_arcsec)
            batches.append(batch | {"source": batch["source"] + done})
            done, found = min(done + step, len(order)), found + length(batch)
        pairs = concatenate(batches)
        # An allowance for unknown motion is meant to be generous, so it says nothing of the stated errors.
        share = pairs["broadened"].sum() / max(length(pairs), 1)
        pairs = take(pairs, ~pairs["broadened"] | (share > 0.5))
        offsets, scatter = self._fitted(place, take(rows, order[:done]), pairs)
        return Surroundings(
            catalog=sources.catalog,
            is_left=place == 0,
            one_in=sources.one_in * len(eligible) / done,
            source_matched=sources.matched[order[:done]],
            source=pairs["source"],
            pairs=offsets,
            matched=pairs["matched"],
            complete_arcsec=self._window_arcsec,
            has_errors=self._with_errors,
            broadened=bool(share > 0.5),
            lacks_broadened=bool(0 < share <= 0.5),
            scatter=scatter,
        )

    def _near(self, place: int, probes: Rows, widest_arcsec: float) -> Rows:
        cones = Cones(probes["ra_deg"], probes["dec_deg"], self._window_arcsec + probes["width_arcsec"] + widest_arcsec)
        hits = concatenate([rows | {"source": cone} for cone, rows in self._join(1 - place).pairs(self._tx.pg, cones)])
        kept = hits["width_arcsec"] <= widest_arcsec
        if self._sides[0].name == self._sides[1].name:
            kept &= hits["source_id"] != probes["source_id"][hits["source"]]
        hits = take(hits, kept)
        centres = take(probes, hits["source"])
        left, right = (hits, centres) if place else (centres, hits)
        matches = self._stored.matches_of(place, plain_ids(probes))
        matched = np.array([pair in matches for pair in zip(plain_ids(left), plain_ids(right), strict=True)], bool)

        pairs = Pairs.of(left, right, self._mover)
        rows = pairs.geometry(moving=bool(self._mover)) | stored_gaps(left, right)
        rows |= {name: side[name] for side in (left, right) for name in side if name.endswith("_magnitude")}
        rows |= {
            "field": self._fit.fields.of(left) if self._fit else np.zeros(length(left), np.int64),
            "window_arcsec": self._window_arcsec + _WINDOW_SIGMAS * np.hypot(pairs.errors(0)[0], pairs.errors(1)[0]),
            "broadened": pairs.meeting.broadened,
            "source": hits["source"],
            "matched": matched,
        }
        return take(rows, pairs.offset.separation_arcsec <= rows["window_arcsec"])

    def _join(self, place: int) -> ConeJoin:
        """Cone searches of one side."""
        indexes = self._sides[place].record.indexes
        return ConeJoin(self._selections[place], INDEXES[next(kind for kind in INDEX_KINDS if kind in indexes)])

    def _fitted(self, place: int, tested: Rows, pairs: Rows) -> tuple[Offsets, Scatter | None]:
        """The pairs around the tested sources, and the run's own fit of their errors or else a new one."""
        covered, join = coverages(self._tx, self._sides[::-1] if place else self._sides)[1], self._join(1 - place)
        ra_deg, dec_deg = (tested[name][pairs["source"]] for name in ("ra_deg", "dec_deg"))
        density = local_densities(ra_deg, dec_deg, covered, join.counter(self._tx.pg), _DENSITY_SOURCES)[0]
        pairs = pairs | {"left": ranks(pairs["source"]), "density_arcsec2": density, CROWDING: density}
        sample = Sample(pairs, length(tested))
        if self._fit:
            model, summary = self._fit.model, self._fit.summary
        else:
            fit = fit_astrometry(sample, unstated=wholly_unstated(*self._sides))
            model, summary = (fit.model, fit.summary()) if fit else (None, None)
        scatter = Scatter(summary, judged_alone(sample, model)) if model and summary and length(pairs) else None
        return Offsets.of(pairs, model, has_errors=self._with_errors), scatter

    def _paired(self, place: int) -> Selection:
        """One side's selection, in which its paired sources can be found by id without a scan of a huge table."""
        selection = self._selections[place]
        if not selection.excerpt:
            return selection
        narrowed = to_paired(self._tx, self._run, self._run.catalogs.index(self._sides[place].name))
        return replace(selection, source=narrowed(selection.table()).as_string())

    def _cases(self) -> list[Case]:
        cases: list[Case] = []
        paired = [self._paired(place) for place in (0, 1)]
        shown: set[tuple[int, SourceId]] = set()
        for place, source_id in self._stored.doubtful(2 * _CASES):
            if len(cases) == _CASES or (place, source_id) in shown:
                continue
            pairs = self._stored.candidates(place, source_id, _CANDIDATES)
            ids = [[pair[name] for pair in pairs] for name in ID_COLUMNS]
            left, right = (
                sources_with_ids(self._tx.pg, selection, Ids.of(side.record), its_ids)
                for side, selection, its_ids in zip(self._sides, paired, ids, strict=True)
            )
            if not (left and right):  # an attached table can lose rows unnoticed
                continue
            shown |= {(side, each) for side in (0, 1) for each in ids[side]}
            met, sign = Pairs.of(left, right, self._mover), 1 - 2 * place
            ellipses = [np.transpose(met.errors(side)) for side in (0, 1)]
            ellipses[1][:, 2] -= met.offset.turn_deg
            for each, stored in zip(ellipses, (left, right), strict=True):
                each[stored["err_major_arcsec"] == UNSTATED_ARCSEC] = np.nan
            candidates = [
                Candidate(
                    ids[1 - place][row],
                    sign * met.offset.east_arcsec[row],
                    sign * met.offset.north_arcsec[row],
                    tuple(ellipses[1 - place][row]),
                    *(pair[name] for name in ("separation_arcsec", "strength", "matched", "outcome")),
                )
                for row, pair in enumerate(pairs)
            ]
            cases.append(Case(self._sides[place].name, source_id, tuple(ellipses[place][0]), candidates))
        return cases
