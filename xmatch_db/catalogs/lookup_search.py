"""Finding every source that is near a looked-up position at a common epoch, however far either has moved.

The positions are called targets here. A target's cone is widened by its own motion or, if it has only an epoch, by the
motion of the catalogue's fastest star. Where that would cost more than a scan, one scan takes the fastest stars into
memory, and the cones need reach only as far as the others move.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.options import INDEX_KINDS
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science import lookup
from xmatch_db.science.arrays import Floats, Rows, concatenate, length, take
from xmatch_db.science.cones import CROWDING, Population, one_pass_will_do
from xmatch_db.store import fast_stars, measures
from xmatch_db.store.cone_join import MAX_BATCH_PAIRS, MAX_CONE_PAIRS, ConeJoin, Cones
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.selection import Census, Selection, kept_census
from xmatch_db.store.server import Connection

ERROR = "err_major_arcsec"
_FAST_SHARE = 0.01  # of the catalogue, within the limits below
_FEWEST_FAST_STARS, _MOST_FAST_STARS = 100, 200_000
_WHOLE_SKY_ARCSEC = 180 * 3600


class Search:
    """A search of one catalogue, for one batch of targets after another. Only if `with_motions` does anything move.

    `wanted` names further canonical columns to fetch.
    """

    def __init__(
        self,
        connection: Connection,
        catalog: CatalogRecord,
        radius_arcsec: float,
        *,
        with_motions: bool,
        wanted: tuple[str, ...] = (),
    ) -> None:
        self._connection, self._catalog, self._radius_arcsec = connection, catalog, radius_arcsec
        self.with_motions = with_motions
        wanted = tuple(dict.fromkeys((ERROR, *lookup.MOVING_COLUMNS * with_motions, *wanted)))
        self._kept = measures.searchable(connection, catalog)
        selection = replace(
            self._kept.selection(catalog, sparing=True) if self._kept else Selection.of(catalog), wanted=wanted
        )
        self._join = ConeJoin(selection, INDEXES[next(kind for kind in INDEX_KINDS if kind in catalog.indexes)])
        self._census = self._take_census() if with_motions else None
        self._fast: Rows | None = None  # the stars that the cones leave out
        self._has_scanned = False
        self._cone_speed_masyr = (self._census.fastest_masyr or 0.0) if self._census else 0.0

    def _take_census(self) -> Census:
        known = self._kept.census if self._kept else kept_census(self._connection, self._catalog.name)
        census = known or self._join.target.census(self._connection)
        if not np.isfinite([census.earliest_jyear or 0, census.latest_jyear or 0, census.fastest_masyr or 0]).all():
            raise InputError(
                f"An epoch or a motion of {self._catalog.name} is NaN or infinite. Set it to NULL in SQL, or give "
                "`--epoch none`."
            )
        return census

    def near(self, targets: Rows) -> Iterator[Rows]:
        """The sources near the targets, each with its `target`, `separation_arcsec` and `moved`, nearest first.

        All the targets are one query, unless their sources would fill the memory. Targets may have their own
        `radius_arcsec`.
        """
        radius_arcsec = targets.get("radius_arcsec", np.full(length(targets), self._radius_arcsec))
        gap_yr = self._largest_gap_yr(targets)
        own_masyr = lookup.speed_masyr(targets)
        waiting_yr = np.where(np.isnan(own_masyr), gap_yr, 0)  # a source moves only to meet a target that does not
        if self._fast is None:
            self._set_outliers_aside(waiting_yr)
        if not (self._has_scanned or self._cones_can_reach_all(waiting_yr)):
            self._set_fast_stars_aside()
        reach_arcsec = np.nan_to_num(own_masyr, nan=self._cone_speed_masyr) * gap_yr / 1000
        cone_arcsec = np.minimum(radius_arcsec + reach_arcsec, _WHOLE_SKY_ARCSEC)

        start, step = 0, length(targets)
        while start < length(targets):
            which = slice(start, start + step)
            some = take(targets, which)
            hits = self._fetched(Cones(some["ra_deg"], some["dec_deg"], cone_arcsec[which]))
            if hits is None:
                step = max(step // 4, 1)
                continue
            if self._fast is not None:
                # Whichever of a pair moves, it goes no further than this.
                own_arcsec = np.nan_to_num(own_masyr[which]) * gap_yr[which] / 1000
                slow = take(hits, ~(lookup.speed_masyr(hits) > self._cone_speed_masyr))
                fast = lookup.within_reach(some, radius_arcsec[which] + own_arcsec, self._fast, waiting_yr[which].max())
                hits = concatenate([slow, fast])
            hits["separation_arcsec"], hits["moved"] = lookup.separation_arcsec(take(some, hits["target"]), hits)
            hits["target"] = hits["target"] + start
            hits = take(hits, hits["separation_arcsec"] <= radius_arcsec[hits["target"]])
            yield take(hits, np.lexsort((hits["source_id"], hits["separation_arcsec"], hits["target"])))
            start += step

    def _largest_gap_yr(self, targets: Rows) -> Floats:
        """The most years between each target and any source, which is 0 without epochs."""
        if not (self._census and self._census.with_epoch):
            return np.zeros(length(targets))
        epoch_jyear = targets["epoch_jyear"]
        gap_yr = np.maximum(epoch_jyear - self._census.earliest_jyear, self._census.latest_jyear - epoch_jyear)
        return np.nan_to_num(gap_yr)

    def _cones_can_reach_all(self, years: Floats) -> bool:
        """Whether cones as wide as the fastest star goes in these years cost less than a scan."""
        reach_arcsec = self._cone_speed_masyr * years.max(initial=0) / 1000
        if not (self._census and reach_arcsec):
            return True
        rows, radii_arcsec = self._census.rows, np.full(np.count_nonzero(years), self._radius_arcsec)
        density_arcsec2 = rows / (self._catalog.area_deg2 or 1) / 3600**2
        targets = Population(len(radii_arcsec), 0.0, self._radius_arcsec, radii_arcsec)
        return one_pass_will_do(targets, Population(rows, density_arcsec2, reach_arcsec, np.empty(0)), quadrature=False)

    def _set_outliers_aside(self, years: Floats) -> None:
        """Fetch a huge attached table's few known fast stars, if cones that reached them would hold more rows."""
        if not (excerpt := self._join.target.excerpt) or not len(excerpt.outliers):
            return
        cones_deg2 = np.pi * np.sum((self._cone_speed_masyr * years / 3.6e6) ** 2)
        if CROWDING * cones_deg2 * excerpt.census.rows / (self._catalog.area_deg2 or 1) > len(excerpt.outliers):
            stars = fast_stars.fastest(self._connection, self._join.target.at(excerpt.outliers), 2**31)
            self._cone_speed_masyr = (excerpt.bulk.fastest_masyr or 0.0) * (1 + 1e-9)
            self._fast = take(stars, lookup.speed_masyr(stars) > self._cone_speed_masyr)

    def _set_fast_stars_aside(self) -> None:
        self._has_scanned = True
        limit = int(np.clip(_FAST_SHARE * self._catalog.row_count, _FEWEST_FAST_STARS, _MOST_FAST_STARS))
        stars = fast_stars.fastest(self._connection, self._join.target, limit)
        speed_masyr = lookup.speed_masyr(stars)
        # The margin leaves to the cones any star that ties with the slowest, however the server rounds.
        self._cone_speed_masyr = float(speed_masyr.min()) * (1 + 1e-9) if length(stars) == limit else 0.0
        self._fast = take(stars, speed_masyr > self._cone_speed_masyr)

    def _fetched(self, cones: Cones) -> Rows | None:
        """The candidate sources of these cones, each with its `target`, or None if too many to sort at once."""
        parts: list[Rows] = []
        try:
            for cone, hits in self._join.pairs(self._connection, cones):
                parts.append(hits | {"target": cone})
                if len(cones) > 1 and sum(map(length, parts)) > 2 * MAX_BATCH_PAIRS:
                    return None
        except LimitError:
            raise LimitError(
                f"A position has more than the limit of {MAX_CONE_PAIRS:,} sources of {self._catalog.name} in range. "
                "Give a smaller --radius, which is in arcsec."
            ) from None
        return concatenate(parts)
