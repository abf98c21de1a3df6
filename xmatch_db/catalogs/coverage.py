"""The sky that a catalogue covers: estimated as it loads, and checked against what the user declares."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import pyarrow as pa

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.footprints import Footprint, Occupancy, cells_of
from xmatch_db.store import registry
from xmatch_db.store.selection import POSITION_COLUMNS
from xmatch_db.store.transaction import Transaction

_ROWS_AT_ONCE = 2_000_000  # each addition sorts all the cells so far
_MAX_WAITING_ADDITIONS = 2
# Estimates from a few hundred sources are good to tens of percent, so a factor of two is no accident.
_AREA_TOLERANCE = 2.0
_ROWS_TO_JUDGE_AREA = 100


class CoverageEstimator:
    """Estimates the footprint in a thread, while the server takes in and sorts the rows."""

    def __init__(self, earlier: Occupancy | None = None, *, roughly: bool = False) -> None:
        self._roughly = roughly
        self._thread, self._occupancy = ThreadPoolExecutor(1), earlier or Occupancy()
        self._batches: list[pa.RecordBatch] = []
        self._waiting: deque[Future[None]] = deque()

    def add(self, batch: pa.RecordBatch) -> None:
        """Count a batch's positions towards the footprint. Blocks only if the thread has fallen far behind."""
        self._batches.append(batch.select(POSITION_COLUMNS))
        if sum(map(len, self._batches)) >= _ROWS_AT_ONCE:
            self._submit()

    def _submit(self) -> None:
        if len(self._waiting) >= _MAX_WAITING_ADDITIONS:
            self._waiting.popleft().result()
        position = [column.to_numpy() for column in pa.Table.from_batches(self._batches).columns]
        self._batches.clear()
        self._waiting.append(
            self._thread.submit(lambda: self._occupancy.add(cells_of(*position), roughly=self._roughly))
        )

    def finish(self) -> Future[tuple[Occupancy, Footprint]]:
        """After the last batch: a future of the counts of sources by cell, and of the footprint that they suggest."""

        def estimate() -> tuple[Occupancy, Footprint]:
            for each in self._waiting:
                each.result()
            return self._occupancy, self._occupancy.footprint()

        if self._batches:
            self._submit()
        return self._thread.submit(estimate)

    def close(self) -> None:
        """End the thread, and cancel any work that it has not begun."""
        self._thread.shutdown(cancel_futures=True)


def choose_coverage(
    tx: Transaction,
    area_deg2: float | None,
    moc: Footprint | None,
    base: CatalogRecord | None,
    occupancy: Occupancy,
    notes: Notes,
    estimate: Footprint | None = None,
) -> tuple[str, float, Footprint]:
    """Choose a catalogue's coverage. Returns its origin (moc, declared or estimated), area [deg²] and footprint.

    A MOC or an area that the user gave, now or for the catalogue `base` that is appended to, beats the estimate from
    `occupancy`. Warns if the two disagree.
    """
    if base and base.area_origin == "moc" and area_deg2 is None:
        moc = registry.footprint(tx, base.name) | (moc or Footprint.empty())
    elif base and base.area_origin == "declared" and moc is None:
        area_deg2 = area_deg2 or base.area_deg2
    estimate = estimate or occupancy.footprint()
    if moc is not None:
        area_deg2 = moc.area_deg2
        if not area_deg2:
            raise InputError("The MOC covers no sky. Give the catalogue's own footprint, or leave --moc out.")
    if area_deg2 is None:
        return "estimated", estimate.area_deg2, estimate

    if occupancy.counts.sum() >= _ROWS_TO_JUDGE_AREA:
        if not 1 / _AREA_TOLERANCE < area_deg2 / estimate.area_deg2 < _AREA_TOLERANCE:
            notes.warn(
                f"{'--moc' if moc else '--area'} gives {area_deg2:.4g} deg², but the positions cover about "
                f"{estimate.area_deg2:.4g} deg². Probabilities depend on the area, so check it."
            )
        elif moc and (moc & estimate).area_deg2 < estimate.area_deg2 / _AREA_TOLERANCE:
            notes.warn("Most of the sky that the positions cover lies outside the MOC. Check --moc.")
    return ("moc", area_deg2, moc) if moc else ("declared", area_deg2, estimate)
