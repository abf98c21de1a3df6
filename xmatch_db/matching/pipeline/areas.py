"""Measuring the sky that a match's catalogues share: footprints, fields, and the sources inside them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xmatch_db.core.notes import Notes, plural
from xmatch_db.matching.pipeline import regions
from xmatch_db.matching.pipeline.fields import ALL, NO_FIELD, Fields
from xmatch_db.matching.pipeline.plan import even_tiles
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science import overlaps
from xmatch_db.science.arrays import Integers, Rows, length
from xmatch_db.science.footprints import Footprint, FootprintSet, Occupancy, cells_of
from xmatch_db.science.overlaps import FieldArea, Spread
from xmatch_db.store import registry
from xmatch_db.store.selection import POSITION_COLUMNS, Selection, Tile
from xmatch_db.store.transaction import Transaction

_ROWS_AT_ONCE = 500_000


@dataclass
class _Cover:
    """Where one side's catalogue lies. Each part is read at most once, and from the registry while that is current."""

    tx: Transaction
    side: Side

    @property
    def _is_registered(self) -> bool:
        return self.side.record.kind == "attached" or self.side.as_loaded

    @property
    def is_declared(self) -> bool:
        return self.side.record.area_origin == "declared"

    @cached_property
    def occupancy(self) -> Occupancy:
        if self._is_registered and (stored := registry.occupancy(self.tx, self.side.name)) and len(stored.cells):
            return stored
        return Occupancy.of(cells for _, cells in _scan(self.tx, Selection.of(self.side.record), self.side.stored_rows))

    @cached_property
    def footprint(self) -> Footprint:
        if self._is_registered or self.side.record.area_origin == "moc":
            return registry.footprint(self.tx, self.side.name)
        return self.occupancy.footprint()

    @cached_property
    def spread(self) -> Spread:
        area_deg2 = self.side.record.area_deg2 if self.is_declared else self.footprint.area_deg2
        return Spread(self.side.census.rows, area_deg2, self.footprint)

    def count_inside(self, footprints: Sequence[Footprint]) -> Integers:
        side = self.side
        if side.selection.excerpt:
            return np.array([self._count_without_scan(each) for each in footprints], np.int64)
        if len(footprints) == 1 and (count := self._registered_count(footprints[0])) is not None:
            return np.array([count])
        together, counts = FootprintSet(footprints), np.zeros(len(footprints), np.int64)
        low_deg, high_deg = zip(*(each.dec_range_deg() for each in footprints), strict=True)
        for _, cells in _scan(self.tx, side.selection, side.census.rows, within=Tile(min(low_deg), max(high_deg))):
            counts += together.count(cells)
        return counts

    def _registered_count(self, footprint: Footprint) -> int | None:
        side = self.side
        is_exact = side.as_loaded and not side.is_assumed and side.census.rows == side.stored_rows
        return self.occupancy.count_inside(footprint) if is_exact else None

    def _count_without_scan(self, footprint: Footprint) -> int:
        """Exactly, if the registry has the count or the footprint holds few rows. Else from the counts by cell."""
        if (count := self._registered_count(footprint)) is not None:
            return count
        if (rows := regions.sources_inside(self.tx.pg, self.side.selection, self.occupancy, footprint)) is not None:
            return length(rows)
        return math.ceil(self.occupancy.share_inside(footprint) * self.side.census.rows)


@dataclass(frozen=True)
class SharedSky:
    """The left catalogue's fields, and what each shares with the right catalogue."""

    fields: Fields
    areas: list[FieldArea]
    contrasts: list[float]  # each field's `overlaps.density_contrast`


def measure_fields(
    tx: Transaction, left: Side, right: Side, notes: Notes, *, connected: bool
) -> tuple[Fields, list[FieldArea]]:
    """Divide the left catalogue into fields, and measure the area and the sources that each shares with the right.

    The fields are the values of its `field` column or, if `connected`, the connected parts of its footprint. Otherwise
    there is one.
    """
    return _measure(_Cover(tx, left), _Cover(tx, right), notes, connected)[:2]


def measure_sky(tx: Transaction, left: Side, right: Side, notes: Notes, *, connected: bool) -> SharedSky:
    """What `measure_fields` gives, and how much the density varies within each field."""
    ours, theirs = _Cover(tx, left), _Cover(tx, right)
    fields, areas, common = _measure(ours, theirs, notes, connected)
    contrasts = [
        overlaps.density_contrast(ours.occupancy, theirs.occupancy, each) if len(each.ranges) else 1.0
        for each in common
    ]
    return SharedSky(fields, areas, contrasts)


def _measure(
    ours: _Cover, theirs: _Cover, notes: Notes, connected: bool
) -> tuple[Fields, list[FieldArea], list[Footprint]]:
    """The fields, and for each the area and the footprint that it shares with the right catalogue."""
    tx, left, right = ours.tx, ours.side, theirs.side
    if not (left.census.rows and right.census.rows):
        return Fields((ALL,)), [FieldArea(0, 0, 0)], [Footprint.empty()]
    if not (connected or left.record.has("field")):
        whole = ours.footprint & theirs.footprint
        return Fields((ALL,)), [_whole_overlap((ours, theirs), whole, notes)], [whole]

    if left.record.area_origin != "moc":
        notes.note(f"Each field's area is estimated from the positions of its sources in {left.name}.")
    note_if_estimated(right, notes)
    fields, own = connected_fields(tx, left, ours.footprint) if connected else _named_fields(tx, left)
    # A field that the right footprint misses can still have pairs along its edge.
    common = [both if len((both := each & theirs.footprint).ranges) else each for each in own]

    left_counts = np.zeros(len(common), np.int64)
    for rows, cells in _scan(tx, left.selection, left.census.rows, "field"):
        for field, its_cells in _by_group(fields.of(rows), cells):
            left_counts[field] += FootprintSet([common[field]]).count(its_cells)[0]
    counts = zip(left_counts.tolist(), theirs.count_inside(common).tolist(), common, strict=True)
    return fields, [FieldArea(one, other, area.area_deg2) for one, other, area in counts], common


def note_if_estimated(side: Side, notes: Notes) -> None:
    """Tell the user if a catalogue's footprint is only an estimate, and how to give the real one."""
    if side.record.area_origin != "moc":
        remedy = side.record.remedy("--moc FILE")
        notes.note(f"The footprint of {side.name} is estimated from its positions. {remedy} gives the real one.")


def footprint(tx: Transaction, side: Side) -> Footprint:
    """The catalogue's MOC, or else the sky that its positions cover now."""
    return _Cover(tx, side).footprint


def count_inside(tx: Transaction, side: Side, footprints: Sequence[Footprint]) -> Integers:
    """How many of the sources that take part lie in each footprint."""
    return _Cover(tx, side).count_inside(footprints)


def sources_inside(tx: Transaction, side: Side, inside: Footprint) -> Rows | None:
    """The sources of a huge attached table that take part and lie in a footprint, or None if they are too many."""
    return regions.sources_inside(tx.pg, side.selection, _Cover(tx, side).occupancy, inside)


def _whole_overlap(covers: tuple[_Cover, _Cover], common: Footprint, notes: Notes) -> FieldArea:
    """The smaller area, if that is declared and lies inside the larger. Otherwise `common`, the footprints' overlap."""
    left, right = (cover.side for cover in covers)
    for side in (left, right):
        if side.record.area_origin == "estimated":
            area, moc = side.record.remedy("--area DEG2"), side.record.remedy("--moc FILE")
            notes.note(f"The area of {side.name} is estimated from its positions. {area} sets it, as does {moc}.")
    narrow, wide = sorted(covers, key=lambda cover: (cover.spread.area_deg2, cover.spread.sources))

    if not (narrow.is_declared and overlaps.lies_inside(narrow.occupancy.share_inside(wide.footprint), wide.spread)):
        counts = [int(cover.count_inside([common])[0]) if len(common.ranges) else 0 for cover in covers]
        if all(counts):
            if narrow.is_declared:
                notes.note(
                    f"{narrow.side.name} does not lie inside {wide.side.name}, so the prior counts the sources in the "
                    f"{common.area_deg2:.3g} deg² where their footprints overlap."
                )
            return FieldArea(counts[0], counts[1], common.area_deg2)
        notes.warn(f"The footprints of {left.name} and {right.name} share no sources. Check the catalogues' coverage.")

    of_wide = _share_of_wide(wide, narrow, notes)
    left_count, right_count = (of_wide if cover is wide else float(narrow.spread.sources) for cover in covers)
    return FieldArea(left_count, right_count, narrow.spread.area_deg2)


def _share_of_wide(wide: _Cover, narrow: _Cover, notes: Notes) -> float:
    """The sources of one catalogue in the area of another that lies inside it."""
    roughly = wide.occupancy.share_inside(narrow.footprint) * wide.spread.sources
    even, is_even = (
        wide.spread.even_share(narrow.spread.area_deg2),
        overlaps.is_even(wide.spread, narrow.spread, roughly),
    )
    if is_even and wide.is_declared and narrow.is_declared:
        return even
    count = int(wide.count_inside([narrow.footprint])[0])
    counted = max(overlaps.counted_share(wide.spread, narrow.spread, count), 1.0)  # any pair implies one source
    if count and not is_even:
        notes.note(
            f"The prior counts {plural(round(counted), 'source')} of {wide.side.name} in the area of "
            f"{narrow.side.name}, far {'more' if counted > even else 'fewer'} than an even spread over its own area "
            "would put there."
        )
    return counted


def connected_fields(tx: Transaction, left: Side, whole: Footprint) -> tuple[Fields, list[Footprint]]:
    """The connected parts of the left footprint as fields, with one more for any sources outside, and their sky."""
    parts = whole.connected_parts()
    names, located, outside = [str(n).encode() for n in range(1, len(parts) + 1)], FootprintSet(parts), Occupancy()
    if left.record.area_origin == "moc":
        scanned = _scan(tx, left.selection, left.census.rows)
        outside = Occupancy.of(cells[located.locate(cells) < 0] for _, cells in scanned)
    if len(outside.cells):
        return Fields((*names, NO_FIELD), located), [*parts, outside.footprint()]
    return Fields(tuple(names), located), parts


def _named_fields(tx: Transaction, left: Side) -> tuple[Fields, list[Footprint]]:
    parts = footprint(tx, left).connected_parts() if left.record.area_origin == "moc" else []
    located = FootprintSet(parts)
    occupancies: dict[bytes, Occupancy] = defaultdict(Occupancy)
    fields_of_part: dict[int, set[bytes]] = defaultdict(set)
    for rows, cells in _scan(tx, left.selection, left.census.rows, "field"):
        names, group = np.unique(np.where(rows["field"] == b"", NO_FIELD, rows["field"]), return_inverse=True)
        for place, its_cells in _by_group(group, cells):
            occupancies[bytes(names[place])].add(its_cells)
            for part in set(np.unique(located.locate(its_cells)).tolist()) - {-1}:
                fields_of_part[part].add(bytes(names[place]))

    estimated = {name: occupancy.footprint() for name, occupancy in sorted(occupancies.items())}
    return Fields(tuple(estimated)), overlaps.field_footprints(estimated, parts, fields_of_part)


def _by_group(group: Integers, values: Integers) -> Iterator[tuple[int, Integers]]:
    order = np.argsort(group, kind="stable")
    found, starts = np.unique(group[order], return_index=True)
    return zip(found.tolist(), np.split(values[order], starts[1:]), strict=False)


def _scan(
    tx: Transaction, selection: Selection, rows: int, *more: str, within: Tile | None = None
) -> Iterator[tuple[Rows, Integers]]:
    """A selection's rows, in bounded batches, with the HEALPix cell of each."""
    low_deg, high_deg = within or (-91.0, 91.0)
    batches = [Tile(low_deg, high_deg)]
    if rows > _ROWS_AT_ONCE:
        one_in = _ROWS_AT_ONCE // 100
        dec_deg = replace(selection, excerpt=None).sample(tx.pg, one_in)[1]["dec_deg"]
        batches = even_tiles(dec_deg, np.full(len(dec_deg), float(one_in)), _ROWS_AT_ONCE)
    for tile in batches:
        clipped = Tile(max(tile.dec_min_deg, low_deg), min(tile.dec_max_deg, high_deg))
        if clipped.dec_min_deg < clipped.dec_max_deg:
            batch = selection.read(tx.pg, clipped, (*POSITION_COLUMNS, *more))
            yield batch, cells_of(batch["ra_deg"], batch["dec_deg"])
