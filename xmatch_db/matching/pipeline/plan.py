"""Sizing a job from samples before any of it runs: the passes of each search, the pairs to expect, and the tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.options import INDEX_KINDS
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.matching.pipeline.search import Reach, Search, cones_around
from xmatch_db.matching.pipeline.sides import Side
from xmatch_db.science.arrays import Floats, Rows, length, take
from xmatch_db.science.cones import ConePass, Population, cap_without_scan_arcsec, choose_cap_arcsec, one_pass_will_do
from xmatch_db.science.zones import ZONES_PER_DEG
from xmatch_db.store.indexes import INDEXES
from xmatch_db.store.indexes.base import ConeIndex
from xmatch_db.store.indexes.zones import SparseZones
from xmatch_db.store.selection import Selection, Tile
from xmatch_db.store.server import Connection

FEWER_PAIRS = "Check the units and levels of the errors (`xmatch-db show CATALOG`) or the radius, or raise --max-pairs."
_MIN_SAMPLE_ROWS = 1000
_SPARSE_ROWS_PER_ZONE = 40  # an index skips this many of its entries in the time of one search
_ROWS_PER_PROBE = 6  # the server reads this many neighbouring rows in the time of one search of an index
_SAMPLE_ROWS_PER_TILE = 50
_PAIRS_PER_TILE_ROW = 4  # a source with more candidates than this counts as several


@dataclass(frozen=True)
class Plan:
    """How a match will run: a search for each right catalogue, the tiles, and the limit on candidate pairs."""

    searches: list[Search]
    tiles: list[Tile]
    max_pairs: int


@dataclass(frozen=True)
class _Sample:
    rows: Rows
    population: Population
    is_rough: bool = False  # it is from a few pages, and the widest source is only a bound

    @property
    def stands_for(self) -> float:
        return self.population.rows / max(length(self.rows), 1)


def plan_job(connection: Connection, sides: Sequence[Side], reaches: Sequence[Reach], options: MatchOptions) -> Plan:
    """Plan the searches that `reaches` ask for, and divide the sky into tiles with about equal work."""
    max_pairs = options.max_pairs or 50_000_000 + 10 * sum(side.census.rows for side in sides)
    searches, dec_deg, load = [], [], []
    for right, reach in zip(sides[1:], reaches, strict=True):
        search, samples = plan_search(connection, (sides[0], right), reach, options)
        searches.append(search)
        if reach.lists_left and search.probing:
            dec_deg.append(samples[0].rows["dec_deg"])
            load.append(np.full(len(dec_deg[-1]), samples[0].stands_for))
        for place, selection, cone_pass in search.passes():
            sample = samples[place]
            rows = take(sample.rows, sample.rows["width_arcsec"] > (selection.wider_than_arcsec or -1))
            pairs = _count_pairs(connection, search, place, rows, cone_pass, sample.stands_for, max_pairs)
            dec_deg.append(rows["dec_deg"])
            load.append(np.maximum(pairs / _PAIRS_PER_TILE_ROW, 1) * sample.stands_for)
    return Plan(searches, even_tiles(np.concatenate(dec_deg), np.concatenate(load), options.tile_rows), max_pairs)


def even_tiles(dec_deg: Floats, load: Floats, load_per_tile: float) -> list[Tile]:
    """Tiles that cover the sky, each with about the same load, given the load at some declinations."""
    order = np.argsort(dec_deg)
    total = np.cumsum(load[order])
    count = int(np.ceil(load.sum() / load_per_tile))
    inner = np.unique(dec_deg[order][np.searchsorted(total, np.linspace(0, load.sum(), count + 1)[1:-1])])
    edges = [-91.0, *inner.tolist(), 91.0]
    return [Tile(low, high) for low, high in pairwise(edges)]


def tiles_of(connection: Connection, side: Side, tile_rows: int) -> list[Tile]:
    """Tiles that each hold about `tile_rows` of one side's sources."""
    sample = _sample(connection, side, side.selection, tile_rows)
    return even_tiles(sample.rows["dec_deg"], np.full(length(sample.rows), sample.stands_for), tile_rows)


def too_many_pairs(pairs: float, max_pairs: int) -> LimitError:
    """The error for a match that would pass --max-pairs."""
    return LimitError(
        f"This match has about {pairs:.2g} candidate pairs, and the limit is {max_pairs:,}. {FEWER_PAIRS}"
    )


def plan_search(
    connection: Connection, sides: tuple[Side, Side], reach: Reach, options: MatchOptions
) -> tuple[Search, dict[int, _Sample]]:
    """Choose the passes that search for one right catalogue's pairs, and give the samples that decided them."""
    selections = [reach.left, reach.right]
    if reach.mover:
        selections = [reach.mover.prepared(0, reach.left), reach.mover.prepared(1, reach.right)]

    # From the smaller side. To find the few rows that take part of a huge table, all of it would be read.
    rows = [side.stored_rows if side.selection.excerpt else side.census.rows for side in sides]
    probing = int(rows[0] > rows[1])
    if options.index in INDEX_KINDS:
        holders = [place for place, side in enumerate(sides) if options.index in side.record.indexes]
        if not holders:
            raise InputError(
                f"Neither {sides[0].name} nor {sides[1].name} has a {options.index} index. "
                f"Build one with `xmatch-db index {sides[1 - probing].name} {options.index}`."
            )
        probing = probing if len(holders) == 2 else 1 - holders[0]
    probing = 0 if reach.from_left else probing
    probed = 1 - probing
    selections[probing] = replace(selections[probing], excerpt=None)  # all its rows are read anyway
    samples = {probing: _sample(connection, sides[probing], selections[probing], options.tile_rows, may_be_rough=True)}
    probes = samples[probing].population
    widest_arcsec = selections[probed].widest_possible_arcsec(connection, sides[probed].census)
    targets = _population(sides[probed], widest_arcsec, np.empty(0))
    cap_arcsec = (
        widest_arcsec if reach.from_left else _cap_without_scan(connection, selections[probed], probes, targets, reach)
    )
    if cap_arcsec is None:
        selections[probed] = replace(selections[probed], excerpt=None)
        if (reach.lists_left and probing) or not one_pass_will_do(probes, targets, quadrature=reach.quadrature):
            samples[probed] = _sample(connection, sides[probed], selections[probed], options.tile_rows)
            targets = samples[probed].population
        cap_arcsec = choose_cap_arcsec(probes, targets, quadrature=reach.quadrature)
    elif (excerpt := selections[probed].excerpt) and cap_arcsec < widest_arcsec:
        _, outliers = selections[probed].at(excerpt.outliers).sample(connection, 1)
        samples[probed] = _Sample(outliers, replace(targets, rows=length(outliers)))
    main = ConePass(reach.quadrature, targets.widest_arcsec, cap_arcsec)
    wide = None
    if cap_arcsec < targets.widest_arcsec:
        if samples[probing].is_rough:  # a mere bound on the widths would make these cones far too large
            samples[probing] = _sample(connection, sides[probing], selections[probing], options.tile_rows)
        wide = ConePass(reach.quadrature, samples[probing].population.widest_arcsec, None)
    indexes = index_of(sides[0], options), index_of(sides[1], options)
    target = sides[probed]
    are_close = target.record.kind == "table" and target.stored_rows <= _ROWS_PER_PROBE * sides[probing].census.rows
    both = selections[0], selections[1]
    return Search(both, indexes, reach.mover, probing, main, wide, has_close_cones=are_close), samples


def _cap_without_scan(
    connection: Connection, probed: Selection, probes: Population, targets: Population, reach: Reach
) -> float | None:
    """The cap on a huge table's widths, above which there are only its known outliers. None if it is to be scanned."""
    if not (excerpt := probed.excerpt) or (reach.lists_left and probed.catalog == reach.left.catalog):
        return None
    bulk = excerpt.bulk.filled(probed.fill_error_arcsec) if probed.fill_error_arcsec else excerpt.bulk
    bulk_arcsec = min(probed.widest_possible_arcsec(connection, bulk) * (1 + 1e-9), targets.widest_arcsec)
    return cap_without_scan_arcsec(probes, targets, bulk_arcsec, len(excerpt.outliers), quadrature=reach.quadrature)


def index_of(side: Side, options: MatchOptions) -> ConeIndex:
    """The cone index that a match searches this side on."""
    kind = next(kind for kind in (options.index, *INDEX_KINDS) if kind in side.record.indexes)
    zones = side.record.area_deg2**0.5 * ZONES_PER_DEG  # if the catalogue is about as tall as it is wide
    is_sparse = kind == "zones" and side.record.kind == "table" and side.stored_rows < _SPARSE_ROWS_PER_ZONE * zones
    return SparseZones() if is_sparse else INDEXES[kind]


def _sample(
    connection: Connection, side: Side, selection: Selection, tile_rows: int, *, may_be_rough: bool = False
) -> _Sample:
    rows = side.census.rows
    one_in = max(min(rows // _MIN_SAMPLE_ROWS, tile_rows // _SAMPLE_ROWS_PER_TILE), 1)
    rough = selection.rough_sample(connection, one_in) if may_be_rough and side.record.kind == "table" else None
    if rough and length(rough) >= rows / one_in / 2:  # else --where keeps rows that crowd on few pages
        widest_arcsec = selection.widest_possible_arcsec(connection, side.census)
        return _Sample(rough, _population(side, widest_arcsec, rough["width_arcsec"]), is_rough=True)
    widest_arcsec, sample = selection.sample(connection, one_in)
    return _Sample(sample, _population(side, widest_arcsec, sample["width_arcsec"]))


def _population(side: Side, widest_arcsec: float, sample_widths_arcsec: Floats) -> Population:
    density_arcsec2 = side.census.rows / (side.record.area_deg2 or 1) / 3600**2
    return Population(side.census.rows, density_arcsec2, widest_arcsec, sample_widths_arcsec)


def _count_pairs(
    connection: Connection, search: Search, place: int, rows: Rows, cone_pass: ConePass, stands_for: float, limit: int
) -> Floats:
    """Each sampled source's candidates. Counting in growing steps refuses a hopeless job after its first few cones."""
    pairs, order = np.zeros(length(rows)), np.random.default_rng(0).permutation(length(rows))
    done = 0
    while done < len(order):
        which = order[done : 16 + done * 8]
        pairs[which] = search.join(1 - place).counts(connection, cones_around(take(rows, which), cone_pass))
        done += len(which)
        # The median, while few are counted: one wide source must not condemn the rest.
        typical = np.median(pairs[order[:done]]) / 2
        if max(typical * len(order), pairs.sum()) * stands_for > limit:
            raise too_many_pairs(pairs.sum() / done * len(order) * stands_for, limit)
    return pairs
