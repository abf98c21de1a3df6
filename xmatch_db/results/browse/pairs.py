"""Every pair of two tables within a radius, at once and with nothing stored: what the CDS XMatch protocol asks for.

One table's positions are held in memory. The other is searched by cone joins if it is a catalogue, and else by a tree.
No source moves: positions are taken as they are, as the CDS service takes them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xmatch_db.catalogs import attach
from xmatch_db.catalogs.loading import refusal
from xmatch_db.catalogs.lookup_search import Search
from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.errors import InputError, LimitError, UsageError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.shelf import Shelf
from xmatch_db.formats.interpretation import Header, plan_reading
from xmatch_db.formats.interpretation.as_given import given_values
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.readers.uploads import Upload
from xmatch_db.formats.source import Batch, Source
from xmatch_db.results.crossmatch.answer import Answer, Part
from xmatch_db.results.export import original_batches
from xmatch_db.science import lookup, nearest, sphere
from xmatch_db.science.arrays import Floats, Integers, Rows, concatenate, length, take
from xmatch_db.store import browse, originals, registry
from xmatch_db.store.transaction import Transaction

_DISTANCE = Column("angDist", DOUBLE, "arcsec", "Angular distance between the two sources", "pos.angDistance")
_CONES_AT_ONCE = 2000  # few enough for one statement's time limit
_IDS_AT_ONCE = 20_000

Names = Sequence[str] | None
"""The columns that are wanted of a table. None stands for all."""
Cone = tuple[float, float, float]
"""RA and Dec [deg], and a radius [arcsec]."""


@dataclass(frozen=True)
class Wanted:
    """Which pairs to find, and the limits on the work."""

    radius_arcsec: float
    only_best: bool  # of each row of the first table
    area: Cone | None  # in which the first table's rows must lie
    max_rows: int
    max_bytes: int  # of the columns that are read from a catalogue
    check_time: Callable[[], None]  # raises once time is up


@dataclass(frozen=True)
class Held:
    """Rows in memory: their positions, and the wanted columns."""

    ra_deg: Floats
    dec_deg: Floats
    columns: list[Column]
    arrays: Sequence[pa.ChunkedArray]

    def positions(self, rows: Integers) -> Rows:
        """The positions of some rows."""
        return {"ra_deg": self.ra_deg[rows], "dec_deg": self.dec_deg[rows]}

    def part(self, rows: Integers, role: str) -> Part:
        """The wanted columns of some rows. Only the first table's keep the UCDs that mark main columns."""
        unmarked = [replace(each, ucd=each.ucd.replace(";meta.main", "")) for each in self.columns]
        return _part(self.columns if role == "left" else unmarked, self.arrays, rows, role)


def _part(columns: list[Column], arrays: Sequence[pa.ChunkedArray], rows: Integers, role: str = "") -> Part:
    values = pa.record_batch([array.combine_chunks() for array in arrays], names=[each.name for each in columns])
    return Part(columns, Shelf([values]), rows.astype(np.int32), role)


def uploaded(upload: Upload, ra: str, dec: str, names: Names, notes: Notes) -> Held:
    """The rows of an upload that have a position in the columns `ra` and `dec`. A faulty position is an error."""
    with open_source(upload, notes) as source:
        columns = [replace(each, name=name) for each, name in zip(source.columns, Header(source).names, strict=True)]
        places, shown = _places(upload.name, columns, [ra, dec]), _places(upload.name, columns, names)
        if len(places) == 1:
            raise UsageError(f"RA and Dec are both given as the column {ra!r}. Name two different columns.")
        row_numbers, positions = _positions(source, columns, places, notes)
        parts: list[list[pa.Array]] = [[] for _ in shown]
        for batch in source.read(()):
            kept = np.isin(batch.row_numbers, row_numbers)
            for part, place in zip(parts, shown, strict=True):
                part.append(given_values(batch.arrays[place], columns[place]).filter(kept))
    arrays = [pa.chunked_array(part, columns[place].arrow_type) for part, place in zip(parts, shown, strict=True)]
    return Held(*positions, [columns[place] for place in shown], arrays)


def _positions(
    source: Source, columns: Sequence[Column], places: list[int], notes: Notes
) -> tuple[Integers, tuple[Floats, Floats]]:
    """The numbers of the rows that have a position, and those positions. No other column can get a row refused."""

    def read(as_text: Iterable[int]) -> Iterator[Batch]:
        for batch in source.read([places[each] for each in as_text]):
            ra, dec = (batch.arrays[place] for place in places)
            kept = pc.and_(ra.is_valid(), dec.is_valid()).to_numpy(zero_copy_only=False)
            yield Batch(batch.row_numbers[kept], [ra.filter(kept), dec.filter(kept)], batch.bad_rows)

    frames = {new: source.frames[old] for new, old in enumerate(places) if old in source.frames}
    own = replace(source, columns=[columns[place] for place in places], read=read, frames=frames)
    options = ColumnOptions(preset="none", id="none", ra=own.columns[0].name, dec=own.columns[1].name)
    numbers, ra_deg, dec_deg = [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0)]
    for converted in plan_reading(own, options, notes).batches():
        if converted.bad_rows:
            raise InputError(refusal(source.origin, converted.bad_rows))
        numbers.append(converted.row_numbers)
        ra_deg.append(converted.batch["ra_deg"].to_numpy())
        dec_deg.append(converted.batch["dec_deg"].to_numpy())
    return np.concatenate(numbers), (np.concatenate(ra_deg), np.concatenate(dec_deg))


def _places(origin: str, columns: Sequence[Column], names: Names) -> list[int]:
    """The places of the named columns, each once. Letter case matters only where two names differ by it alone."""
    if names is None:
        return list(range(len(columns)))
    exact = {column.name: place for place, column in reversed(list(enumerate(columns)))}
    folded = {name.lower(): place for name, place in exact.items()}
    for name in names:
        if name.lower() not in folded:
            raise UsageError(f"{origin} has no column {name!r}. Choose from {some_of(list(reversed(exact)), 30)}.")
    return list(dict.fromkeys(exact.get(name, folded[name.lower()]) for name in names))


def given_columns(tx: Transaction, name: str) -> list[Column]:
    """A catalogue's columns, as an answer has them unless others are asked for."""
    return originals.of(registry.get_catalog(tx, name), Notes(silent=True)).columns


def stored(tx: Transaction, name: str, names: Names, wanted: Wanted) -> Held:
    """The rows of a catalogue that are in the wanted area, in id order."""
    catalog, area = registry.get_catalog(tx, name), wanted.area
    keys, limit = catalog.columns[:3], wanted.max_rows + 1
    found = sorted(browse.cone(tx.pg, catalog, keys, area, limit) if area else browse.first(tx.pg, catalog, limit))
    if len(found) > wanted.max_rows:
        raise LimitError(
            f"{name} has more than this service's limit of {wanted.max_rows:,} rows to search around. Give area=cone "
            "with a smaller coneRadiusDeg."
        )
    ids, ra_deg, dec_deg = ([row[place] for row in found] for place in range(3))
    return Held(np.array(ra_deg, float), np.array(dec_deg, float), *_values(tx, catalog, names, ids, wanted))


def _values(
    tx: Transaction, catalog: CatalogRecord, names: Names, ids: list[Any], wanted: Wanted
) -> tuple[list[Column], list[pa.ChunkedArray]]:
    """The wanted columns of the sources with these ids: those that the catalogue was given, or else stored ones."""
    notes = Notes(silent=True)
    as_stored = replace(catalog, options={"reading": catalog.reading | {"columns": []}})
    given, own = originals.of(catalog, notes), originals.of(as_stored, notes)
    every = [(each, place) for each in (given, own) for place in range(len(each.columns))]
    choices = [each.columns[place] for each, place in every][: len(given.columns) if names is None else None]
    places = _places(catalog.name, choices, names)
    arrays: dict[int, pa.ChunkedArray] = {}
    size_bytes = 0
    for relation in (given, own):
        if not (chosen := [place for place in places if every[place][0] is relation]):
            continue
        aliased = [catalog.columns[0], *(relation.aliased[every[place][1]] for place in chosen)]
        batches = []
        for start in range(0, len(ids), _IDS_AT_ONCE):
            wanted.check_time()
            some = replace(relation, columns=aliased, aliased=aliased)
            with closing(original_batches(tx, some, ids[start : start + _IDS_AT_ONCE])) as read:
                for batch in read:
                    batches.append(batch)
                    size_bytes += batch.nbytes
            if size_bytes > wanted.max_bytes:
                raise LimitError(
                    f"The columns of {catalog.name} come to more than this service's limit of {wanted.max_bytes:,} "
                    "bytes. Name fewer in cols1 or cols2, or send fewer rows."
                )
        table = pa.Table.from_batches(batches, pa.schema([(each.name, each.arrow_type) for each in aliased]))
        rows = pc.index_in(pa.array(ids, aliased[0].arrow_type), table[0].combine_chunks())
        arrays |= dict(zip(chosen, table.take(rows).columns[1:], strict=True))
    return [choices[place] for place in places], [arrays[place] for place in places]


def with_catalog(tx: Transaction, name: str, names: Names, held: Held, wanted: Wanted, is_first: bool) -> Answer:
    """The pairs of the rows in memory and the catalogue `name`, which is the first table if `is_first`."""
    catalog = registry.get_catalog(tx, name)
    if catalog.kind == "attached":
        catalog = attach.require_index(tx, catalog)
    search = Search(tx.pg, catalog, wanted.radius_arcsec, with_motions=False)
    pairs = _pairs(held, lambda targets: search.near(targets | _unmoving(length(targets))), wanted, is_first)
    ids, first, rows = np.unique(pairs["source_id"], return_index=True, return_inverse=True)
    values = _values(tx, catalog, names, pa.array(ids).cast(catalog.columns[0].arrow_type).to_pylist(), wanted)
    found = Held(pairs["ra_deg"][first], pairs["dec_deg"][first], *values)
    sides = [(held, pairs["target"]), (found, rows)]
    return _answer(pairs["separation_arcsec"], *(sides[::-1] if is_first else sides))


def _unmoving(count: int) -> Rows:
    return dict.fromkeys(lookup.MOVING_COLUMNS, np.full(count, np.nan))


def in_memory(first: Held, second: Held, wanted: Wanted) -> Answer:
    """The pairs of two tables in memory."""
    sources = second.positions(np.arange(len(second.ra_deg)))
    pairs = _pairs(first, lookup.searcher(sources, wanted.radius_arcsec), wanted, is_swapped=False)
    return _answer(pairs["separation_arcsec"], (first, pairs["target"]), (second, pairs["source_id"]))


def _pairs(held: Held, near: Callable[[Rows], Iterable[Rows]], wanted: Wanted, is_swapped: bool) -> Rows:
    """The wanted pairs of a `target` row of `held` and a `source_id`, which is of the first table if `is_swapped`."""
    targets = np.argsort(held.dec_deg, kind="stable")  # neighbours share the catalogue's pages
    if not is_swapped:
        targets = targets[_in_area(held.positions(targets), wanted.area)]
    parts: list[Rows] = []
    for start in range(0, len(targets), _CONES_AT_ONCE):
        some = targets[start : start + _CONES_AT_ONCE]
        for hits in near(held.positions(some)):
            wanted.check_time()
            pairs = {key: hits[key] for key in ("source_id", "ra_deg", "dec_deg", "separation_arcsec")}
            pairs["target"] = some[hits["target"]]
            if is_swapped:
                pairs = take(pairs, _in_area(pairs, wanted.area))
            parts.append(_selected(pairs, wanted, is_swapped))
            if sum(map(length, parts)) > wanted.max_rows:
                parts = [_selected(concatenate(parts), wanted, is_swapped)]
                if length(parts[0]) > wanted.max_rows:
                    raise LimitError(
                        f"There are more than this service's limit of {wanted.max_rows:,} pairs. Use a smaller "
                        "radius, keep only the best matches, or send fewer rows at a time."
                    )
    if not parts:
        numbers = dict.fromkeys(("ra_deg", "dec_deg", "separation_arcsec"), np.empty(0))
        return numbers | dict.fromkeys(("source_id", "target"), np.empty(0, np.int64))
    return _selected(concatenate(parts), wanted, is_swapped)


def _in_area(rows: Rows, area: Cone | None) -> Integers:
    if area is None:
        return np.arange(length(rows))
    return np.flatnonzero(sphere.separation_arcsec(rows["ra_deg"], rows["dec_deg"], *area[:2]) <= area[2])


def _selected(pairs: Rows, wanted: Wanted, is_swapped: bool) -> Rows:
    if not wanted.only_best:
        return pairs
    sides = [pairs["target"], np.unique(pairs["source_id"], return_inverse=True)[1]]
    first, second = sides[::-1] if is_swapped else sides
    return take(pairs, nearest.best(first, second, pairs["separation_arcsec"]))


def _answer(separation_arcsec: Floats, first: tuple[Held, Integers], second: tuple[Held, Integers]) -> Answer:
    """The pairs in the order of the first table, and then nearest first."""
    order = np.lexsort((second[1], separation_arcsec, first[1]))
    sides = {"left": first, "right": second}
    parts = [held.part(rows[order], role) for role, (held, rows) in sides.items() if held.columns]
    return Answer("xmatch", [_part([_DISTANCE], [pa.chunked_array([separation_arcsec])], order), *parts], {})
