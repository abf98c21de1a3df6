"""The fields of a Bayesian match: each one's common area, and the sources of both catalogues inside it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xmatch_db.core.notes import Notes, plural
from xmatch_db.matching.pipeline.fields import ALL, NO_FIELD, Fields
from xmatch_db.matching.pipeline.plan import even_tiles
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.arrays import Floats, Integers, Rows
from xmatch_db.science.footprints import Footprint, FootprintSet, Occupancy, cells_of
from xmatch_db.store import registry
from xmatch_db.store.selection import POSITION_COLUMNS, Selection, Tile
from xmatch_db.store.transaction import Transaction

_ROWS_AT_ONCE = 500_000
_MAX_MATCHES_A_SOURCE = 5.0  # rivals alone seldom add that much
_UNEVEN = 2.0  # beyond what the noise of an estimated area explains


@dataclass(frozen=True)
class FieldArea:
    left_count: float
    right_count: float
    area_deg2: float


def measure_fields(
    tx: Transaction, left: Side, right: Side, notes: Notes, *, connected: bool
) -> tuple[Fields, list[FieldArea]]:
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

    # Eq 26: the smaller area lies inside the larger.
    areas = [cover.area_deg2 if cover else side.record.area_deg2 for side, cover in zip(sides, covers, strict=True)]
    shares = [side.census.rows * min(areas) / area for side, area in zip(sides, areas, strict=True)]
    larger = int(areas[1] > areas[0])
    if cover := covers[larger]:
        # It also spreads the larger's sources evenly. Too few of them in the overlap would inflate every probability.
        wide, narrow = sides[larger], sides[1 - larger]
        inside = _count_in_area(tx, wide, cover, covers[1 - larger] or footprint(tx, narrow), min(areas))
        if inside > _UNEVEN * shares[larger]:
            shares[larger] = inside
            notes.note(
                f"The prior counts {plural(round(inside), 'source')} of {wide.name} in the area of {narrow.name}, "
                "far more than an even spread over its own area would put there."
            )
        shares[larger] = max(shares[larger], 1.0)  # as any pair implies
    return FieldArea(shares[0], shares[1], min(areas))


def _count_in_area(tx: Transaction, side: Side, own: Footprint, around: Footprint, area_deg2: float) -> float:
    """A side's sources in an area that `around` outlines, perhaps far too widely."""
    count = int(count_inside(tx, side, [around])[0])
    return count * area_deg2 / max((own & around).area_deg2, area_deg2)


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

    # A MOC says where the catalogue is, not where each field is. A part with just one field in it is that field's.
    estimated = {name: occupancy.footprint() for name, occupancy in sorted(occupancies.items())}
    in_moc: dict[bytes, Footprint] = defaultdict(Footprint.empty)
    for part, its_fields in fields_of_part.items():
        for name in its_fields:
            in_moc[name] |= parts[part] if len(its_fields) == 1 else parts[part] & estimated[name]
    return Fields(tuple(estimated)), [in_moc.get(name, estimate) for name, estimate in estimated.items()]


def warn_if_unmeasured(areas: Sequence[FieldArea], pair_counts: Integers, notes: Notes) -> None:
    empty = [
        area for area, pairs in zip(areas, pair_counts, strict=True) if pairs and not area.left_count * area.right_count
    ]
    if empty:
        notes.warn(
            f"{plural(len(empty), 'field')} had pairs, but no source of one catalogue inside the common area. "
            "The prior there counts one source, so those probabilities are rough."
        )


def warn_if_overmatched(areas: Sequence[FieldArea], probability_sums: Floats, notes: Notes) -> None:
    for area, matches in zip(areas, probability_sums, strict=True):
        sources = min(area.left_count, area.right_count)
        if sources and matches > max(_MAX_MATCHES_A_SOURCE * sources, 0.5):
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
