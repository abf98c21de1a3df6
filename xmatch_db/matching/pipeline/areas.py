"""Measuring the sky that a match's catalogues share: footprints, fields, and the sources inside them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from xmatch_db.core.notes import Notes, plural
from xmatch_db.matching.pipeline.fields import ALL, NO_FIELD, Fields
from xmatch_db.matching.pipeline.plan import even_tiles
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science import overlaps
from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.footprints import Footprint, FootprintSet, Occupancy, cells_of
from xmatch_db.science.overlaps import FieldArea
from xmatch_db.store import registry
from xmatch_db.store.selection import POSITION_COLUMNS, Selection, Tile
from xmatch_db.store.transaction import Transaction

_ROWS_AT_ONCE = 500_000


def measure_fields(
    tx: Transaction, left: Side, right: Side, notes: Notes, *, connected: bool
) -> tuple[Fields, list[FieldArea]]:
    """Divide the left catalogue into fields, and measure the area and the sources that each shares with the right.

    The fields are the values of its `field` column or, if `connected`, the connected parts of its footprint. Otherwise
    there is one.
    """
    if not (left.census.rows and right.census.rows):
        return Fields((ALL,)), [FieldArea(0, 0, 0)]
    if not (connected or left.record.has("field")):
        return Fields((ALL,)), [_whole_overlap(tx, left, right, notes)]

    if left.record.area_origin != "moc":
        notes.note(f"Each field's area is estimated from the positions of its sources in {left.name}.")
    note_if_estimated(right, notes)
    fields, own = _connected_fields(tx, left) if connected else _named_fields(tx, left)
    # A field that the right footprint misses can still have pairs along its edge.
    right_footprint = footprint(tx, right)
    common = [both if len((both := each & right_footprint).ranges) else each for each in own]

    left_counts = np.zeros(len(common), np.int64)
    for rows, cells in _scan(tx, left.selection, left.census.rows, "field"):
        for field, its_cells in _by_group(fields.of(rows), cells):
            left_counts[field] += FootprintSet([common[field]]).count(its_cells)[0]
    counts = zip(left_counts.tolist(), count_inside(tx, right, common).tolist(), common, strict=True)
    return fields, [FieldArea(ours, theirs, area.area_deg2) for ours, theirs, area in counts]


def note_if_estimated(side: Side, notes: Notes) -> None:
    """Tell the user if a catalogue's footprint is only an estimate, and how to give the real one."""
    if side.record.area_origin != "moc":
        remedy = side.record.remedy("--moc FILE")
        notes.note(f"The footprint of {side.name} is estimated from its positions. {remedy} gives the real one.")


def footprint(tx: Transaction, side: Side) -> Footprint:
    """The catalogue's MOC, or else the sky that its positions cover now."""
    record = side.record
    if record.area_origin == "moc" or record.kind == "attached" or side.as_loaded:
        return registry.footprint(tx, side.name)
    return Occupancy.of(cells for _, cells in _scan(tx, Selection.of(record), side.stored_rows)).footprint()


def count_inside(tx: Transaction, side: Side, footprints: Sequence[Footprint]) -> Integers:
    """How many of the sources that take part lie in each footprint."""
    whole = side.as_loaded and side.census.rows == side.stored_rows
    if whole and len(footprints) == 1 and (stored := registry.occupancy(tx, side.name)):
        count = stored.count_inside(footprints[0])
        if count is not None:
            return np.array([count])
    together, counts = FootprintSet(footprints), np.zeros(len(footprints), np.int64)
    low_deg, high_deg = zip(*(each.dec_range_deg() for each in footprints), strict=True)
    for _, cells in _scan(tx, side.selection, side.census.rows, within=Tile(min(low_deg), max(high_deg))):
        counts += together.count(cells)
    return counts


def _whole_overlap(tx: Transaction, left: Side, right: Side, notes: Notes) -> FieldArea:
    sides = left, right
    for side in sides:
        if side.record.area_origin == "estimated":
            remedy = side.record.remedy("--area DEG2")
            notes.note(f"The area of {side.name} is estimated from its positions. {remedy} sets it, as does --moc.")
    declared = [side.record.area_origin == "declared" for side in sides]
    covers = [None if plain else footprint(tx, side) for side, plain in zip(sides, declared, strict=True)]
    if covers[0] and covers[1]:
        common = covers[0] & covers[1]
        counts = [int(count_inside(tx, side, [common])[0]) if len(common.ranges) else 0 for side in sides]
        if all(counts):
            return FieldArea(counts[0], counts[1], common.area_deg2)
        notes.warn(f"The footprints of {left.name} and {right.name} share no sources. Check the catalogues' coverage.")

    areas = [cover.area_deg2 if cover else side.record.area_deg2 for side, cover in zip(sides, covers, strict=True)]
    larger = int(areas[1] > areas[0])
    wide, narrow, counted = sides[larger], sides[1 - larger], None
    if cover := covers[larger]:
        around = covers[1 - larger] or footprint(tx, narrow)
        counted = overlaps.scaled_to_area(int(count_inside(tx, wide, [around])[0]), cover & around, min(areas))
    shared, is_uneven = overlaps.nested([side.census.rows for side in sides], areas, counted)
    if is_uneven and counted:
        notes.note(
            f"The prior counts {plural(round(counted), 'source')} of {wide.name} in the area of {narrow.name}, "
            "far more than an even spread over its own area would put there."
        )
    return shared


def _connected_fields(tx: Transaction, left: Side) -> tuple[Fields, list[Footprint]]:
    parts = footprint(tx, left).connected_parts()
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


def warn_if_unmeasured(areas: Sequence[FieldArea], pair_counts: Integers, notes: Notes) -> None:
    """Warn of fields that have pairs although one catalogue has no source in their common area."""
    empty = [
        area for area, pairs in zip(areas, pair_counts, strict=True) if pairs and not area.left_count * area.right_count
    ]
    if empty:
        notes.warn(
            f"{plural(len(empty), 'field')} had pairs, but no source of one catalogue inside the common area. "
            "The prior there counts one source, so those probabilities are rough."
        )


def warn_if_overmatched(areas: Sequence[FieldArea], probability_sums: Floats, notes: Notes) -> None:
    """Warn if the probabilities of any field add up to more matches than it can hold."""
    for area, matches in zip(areas, probability_sums, strict=True):
        if area.is_overmatched(matches):
            sources = min(area.left_count, area.right_count)
            notes.warn(
                f"The probabilities add up to {matches:,.1f} matches, where one catalogue has {sources:.3g} sources in "
                "the common area, so they are too high. Check the areas, or in a crowd use --method counterpart."
            )
            return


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
        dec_deg = selection.sample(tx.pg, one_in)[1]["dec_deg"]
        batches = even_tiles(dec_deg, np.full(len(dec_deg), float(one_in)), _ROWS_AT_ONCE)
    for tile in batches:
        clipped = Tile(max(tile.dec_min_deg, low_deg), min(tile.dec_max_deg, high_deg))
        if clipped.dec_min_deg < clipped.dec_max_deg:
            batch = selection.read(tx.pg, clipped, (*POSITION_COLUMNS, *more))
            yield batch, cells_of(batch["ra_deg"], batch["dec_deg"])
