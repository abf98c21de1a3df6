"""Choosing the sky of a fetch, and collecting each of its rows once: from stored catalogues, or from the server."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from xmatch_db.catalogs.fetch.download import Download, packed, unpacked
from xmatch_db.catalogs.fetch.holdings import Holding
from xmatch_db.catalogs.fetch.targets import Targets
from xmatch_db.core.errors import LimitError
from xmatch_db.core.notes import Notes, plural
from xmatch_db.formats.remote.base import Remote
from xmatch_db.formats.remote.column_choice import informed_by
from xmatch_db.formats.remote.layout import Layout
from xmatch_db.science import cutouts
from xmatch_db.science.arrays import Floats, Mask
from xmatch_db.science.chunks import Chunk
from xmatch_db.science.regions import Discs, Region
from xmatch_db.store import staging, tables
from xmatch_db.store.fetches import SavedChunks
from xmatch_db.store.transaction import Transaction

_PROBE_RADII_DEG = (2 / 60, 8 / 60, 32 / 60)
_ENOUGH_IN_PROBE = 30
_MOST_WIDENINGS = 3
_ROWS_TO_LEARN_FROM = 5000
_SAME_PLACE_DEG = 1e-9
_MOST_HELD_ROWS_ASKED = 5000  # in one chunk; sparing fewer is not worth more requests


@dataclass
class Gathering:
    """The rows of one fetch, in a scratch `folder` until they are loaded. The server is asked only if need be."""

    tx: Transaction
    label: str
    layout: Layout
    connect: Callable[[], Remote]
    saved: SavedChunks | None
    base: Holding | None  # the catalogue that is added to
    lenders: Sequence[Holding]
    max_rows: int
    folder: Path
    notes: Notes

    def __post_init__(self) -> None:
        self.row_count = 0
        self.queries: list[dict[str, Any]] = []
        self.added = Region()  # what this fetch has gathered
        self._held = self.base.region if self.base else Region()
        self._parts: list[tuple[tuple[Any, ...], Path]] = []
        self._positions_deg = [np.empty((2, 0))]
        self._fetched_rows, self._expected_rows, self._density_deg2, self._round = 0, 0, 0.0, 0

    def tables(self) -> Iterator[pa.Table]:
        """The rows, in an order that does not depend on which answer came first."""
        for _, path in sorted(self._parts):
            yield unpacked(path.read_bytes())

    def positions_deg(self) -> Floats:
        """The RA and the Dec of every source that the catalogue will have."""
        return np.concatenate([*self._stored_positions_deg, *self._positions_deg], axis=1)

    @cached_property
    def _stored_positions_deg(self) -> list[Floats]:
        stored = staging.positions(self.tx.pg, tables.catalog_table(self.base.record.name)) if self.base else ()
        return [np.array([each["ra_deg"], each["dec_deg"]]) for each in stored]

    @cached_property
    def _download(self) -> Download:
        return Download(self.connect(), self.layout, self.saved)

    def within(self, region: Region) -> Region:
        """Gather a region that was given, and return it."""
        self._gather(region)
        self._learn()
        return region

    def _gather(self, region: Region) -> None:
        if missing := self._borrow(region):
            sites = cutouts.sites_in(missing)
            self._density_deg2 = float(self._densities_deg2(sites).mean())
            self._expect(self._density_deg2 * missing.footprint.area_deg2)
            self._fetch(missing)

    def _learn(self) -> None:
        """Correct the layout's errors and epochs by the rows so far: a survey's first rows may be unlike these."""
        if self.row_count:
            step = 1 + self.row_count // _ROWS_TO_LEARN_FROM
            rows = pa.concat_tables(each.take(np.arange(0, len(each), step)) for each in self.tables())
            self.layout = informed_by(self.layout, rows, self.label)

    def around(self, targets: Targets) -> Region:
        """Gather what a match of the targets needs, and return that region."""
        sources = targets.needs.sources
        discs = cutouts.reaches(targets.rows, targets.needs, self.layout.survey)[0]
        if sources:
            discs = self._for_density(discs, sources)
        else:
            self._gather(Region(discs))
        self._learn()
        needed, fast = cutouts.reaches(targets.rows, targets.needs, self.layout.survey)
        self._fetch(self._borrow(Region(needed[needed.radius_deg > discs.radius_deg])))
        discs = discs.with_radius(np.maximum(discs.radius_deg, needed.radius_deg))
        fast = fast[fast.radius_deg > discs.radius_deg]
        self._fetch(self._borrow(Region(fast=fast)))
        return Region(discs, fast=fast)

    def _for_density(self, discs: Discs, sources: float) -> Discs:
        """Gather the discs, each widened until it holds enough sources to measure the density by."""
        sized = Discs.joined(each.sized_discs(sources) for each in filter(None, [self.base, *self.lenders]))
        earlier = sized.with_radius(_SAME_PLACE_DEG).first_holding(discs.ra_deg, discs.dec_deg)
        discs = discs.with_radius(np.maximum(discs.radius_deg, np.append(sized.radius_deg, 0)[earlier]))
        if not (is_new := earlier < 0).any():
            self._gather(Region(discs))
            return discs

        probes = cutouts.probes(discs[is_new])
        measured_deg2 = self._densities_deg2(probes)
        self._density_deg2 = float(np.median(measured_deg2[measured_deg2 > 0])) if measured_deg2.any() else 0.0
        # Too small a disc is widened below, but too large a one cannot be taken back.
        density_deg2 = np.maximum(measured_deg2[probes.nearest(discs.ra_deg, discs.dec_deg)], self._density_deg2)
        discs = cutouts.for_density(discs, density_deg2 * is_new, sources)
        missing = self._borrow(Region(discs))
        sharing = missing.discs.count(missing.discs.ra_deg, missing.discs.dec_deg)  # discs that overlap
        nearest = probes.nearest(missing.discs.ra_deg, missing.discs.dec_deg)
        self._expect(float((measured_deg2[nearest] * missing.discs.areas_deg2 / sharing).sum()))
        self._fetch(missing)
        for _ in range(_MOST_WIDENINGS):
            wider = cutouts.widened(discs, discs.count(*self.positions_deg()) * is_new, sources)
            if not (grown := wider.radius_deg > discs.radius_deg).any():
                break
            self._fetch(self._borrow(Region(wider[grown])))
            discs = wider
        return discs

    def _densities_deg2(self, sites: Discs) -> Floats:
        """The server's density of sources at some places, each from a disc that holds enough of them."""
        remote, densities_deg2 = self.connect(), np.zeros(len(sites))
        for place in range(len(sites)):
            self.notes.progress(f"Measuring {self.label}", place, len(sites))
            for radius_deg in _PROBE_RADII_DEG:
                count, area_deg2 = remote.count(self.layout, sites[[place]].with_radius(radius_deg))
                densities_deg2[place] = count / area_deg2
                if count >= _ENOUGH_IN_PROBE:
                    break
        return densities_deg2

    def _expect(self, rows: float) -> None:
        self._expected_rows = round(rows)
        if rows > self.max_rows:
            raise self._too_many(f"about {float(f'{rows:.2g}'):,.0f} rows, which is more than", rows)

    def _too_many(self, amount: str, rows: float) -> LimitError:
        return LimitError(
            f"{self.label} would give {amount} the limit of {self.max_rows:,}. Nothing was stored. Ask for less sky, "
            f"or allow it with `--max-rows {float(f'{2 * rows:.1g}'):.0f}`."
        )

    def _borrow(self, wanted: Region) -> Region:
        """Copy what other catalogues hold of a region. Returns the part that no catalogue holds."""
        missing = wanted.parted_by(self._held)[1] if self._held else wanted
        for lender in self.lenders:
            lent, missing = missing.parted_by(lender.region)
            if not lent:
                continue
            name, before, self._round = lender.record.name, self.row_count, self._round + 1
            self.notes.progress(f"Copying from {name}")
            for number, rows in enumerate(lender.rows(self.tx)):
                self._keep(rows, lent.holds(*self.layout.positions_deg(rows), self.layout.are_fast(rows)), number)
            self.added |= lent
            at = lender.fetches[-1].fetched_at
            self.queries.append({"copied_from": name, "received": self.row_count - before, "at": at.isoformat()})
            self.notes.note(f"Sky that {name} holds was not fetched again. It was last fetched on {at:%Y-%m-%d}.")
        return missing

    def _fetch(self, missing: Region) -> None:
        """Get a region from the server. It is discs, cells or fast stars, so it makes one chunk at most."""
        for whole in Chunk.all_of(missing):
            self._round += 1
            self._show_progress()
            for chunk, answer in self._download.answers(whole, self._pruned):
                wanted = chunk.holds(*self.layout.positions_deg(answer.rows))
                if chunk.only_fast:
                    wanted &= self.layout.are_fast(answer.rows)
                self._fetched_rows += self._keep(answer.rows, wanted, *chunk.box)
                self.queries.append(answer.record)
                if self._fetched_rows > self.max_rows:
                    raise self._too_many("more rows than", max(2 * self._fetched_rows, self._expected_rows))
                self._show_progress()
            self.added |= missing

    def _show_progress(self) -> None:
        total = self._expected_rows if self._fetched_rows < self._expected_rows else None  # it is only an estimate
        self.notes.progress(f"Fetching {self.label}", self._fetched_rows, total)

    def report(self) -> None:
        """Tell the user what was fetched."""
        if "_download" not in vars(self):
            return
        if resumed := self._download.resumed_chunks:
            self.notes.note(f"Resumed with {plural(resumed, 'chunk')} that an earlier attempt had fetched.")
        chunks = sum("copied_from" not in each for each in self.queries)
        self.notes.note(f"Fetched {plural(self._fetched_rows, 'row')} of {self.label}, in {plural(chunks, 'chunk')}.")

    def _pruned(self, chunk: Chunk) -> list[Chunk]:
        """A chunk, less any large part of it that the catalogue holds already."""
        if not self._held:
            return [chunk]
        around = chunk.box.bounding_disc
        if self._held.covers(around)[0]:
            return []
        is_large = chunk.area_deg2 * self._density_deg2 > _MOST_HELD_ROWS_ASKED and not chunk.only_fast
        if is_large and len(chunk.asked) == 1 and not chunk.is_least and self._held.may_touch(chunk.asked):
            return [each for part in chunk.split(1) for each in self._pruned(part)]
        return [chunk]

    def _keep(self, rows: pa.Table, wanted: Mask, *place: float) -> int:
        """Keep the wanted rows that are not there yet, and say how many those are. `place` orders them in the round."""
        rows = rows.filter(wanted)
        where = *self.layout.positions_deg(rows), self.layout.are_fast(rows)
        rows = rows.filter(~(self._held.holds(*where) | self.added.holds(*where)))
        if len(rows):
            rows = rows.sort_by([(self.layout.dec, "ascending"), (self.layout.ra, "ascending")])
            path = self.folder / f"{len(self._parts)}.arrow"
            path.write_bytes(packed(rows))
            self._parts.append(((self._round, *place), path))
            self._positions_deg.append(np.array(self.layout.positions_deg(rows)))
            self.row_count += len(rows)
        return len(rows)
