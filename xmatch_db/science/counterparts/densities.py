"""Local densities, from counts in cones that adapt to the sky and that neighbouring sources share.

A source takes the cone around its cell of a fixed lattice, so a catalogue is counted about twice over however many
sources ask, and a source's density depends on its position alone. Only the part inside the footprint counts as area.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Mask, Rows, take
from xmatch_db.science.footprints import Footprint, FootprintSet, cells_of

Counter = Callable[[Floats, Floats, Floats], Integers]
"""Counts the sources in cones, given RA and Dec in degrees and radii in arcsec."""

SKY_ARCSEC2 = sphere.SKY_DEG2 * 3600**2
_MAX_RADIUS_ARCSEC = 60 * 3600.0
_MAX_STEPS = 10
_QUICK_POINTS, _EDGE_POINTS = 20, 256
_MIN_COVERED_SHARE = 8 / _EDGE_POINTS  # a smaller share of a cone is too roughly measured
_CONES_AT_ONCE = 2000
_LEAST_SOURCES_IN_CELL = 0.5
_FINEST_VOID_ORDER = 16  # an edge has twice as many cells with each order
_CORE_CONTRAST = 2
_CORE_LEFT_PER_RIGHT = 4  # with fewer left sources for each right one, the left catalogue is the list of targets


def inside(footprint: Footprint, cells: Integers) -> Mask:
    """Which of these order-29 HEALPix cells lie in the footprint."""
    return FootprintSet([footprint]).locate(cells) >= 0


@dataclass(frozen=True)
class Coverage:
    """Where a catalogue is, and how dense on average."""

    footprint: Footprint
    sources: int
    area_deg2: float
    core: "Coverage | None" = None  # the catalogue inside the left footprint, if far denser there than overall

    @property
    def density_arcsec2(self) -> float:
        """The mean sources per arcsec². No sources count as one, and no area as the whole sky."""
        return max(self.sources, 1) / (self.area_deg2 * 3600**2 or SKY_ARCSEC2)

    def expected_in(self, part: Footprint) -> float:
        """The sources that an even spread would put in a part of the footprint."""
        return self.sources * part.area_deg2 / (self.footprint.area_deg2 or 1)

    def radius_arcsec(self, sources: float) -> float:
        """The radius of a cone that holds so many `sources` at the mean density, up to 60°."""
        return min(math.sqrt(sources / (math.pi * self.density_arcsec2)), _MAX_RADIUS_ARCSEC)


def with_core(right: Coverage, left: Coverage, count_inside: Callable[[Footprint], int]) -> Coverage:
    """The right coverage, with a `core` if the left catalogue was fetched around a short list of right sources.

    Cones that hold many of the list are far wider than the left footprint. By their density alone, any neighbour would
    seem too great a coincidence to be chance. `count_inside` counts the right sources in a footprint.
    """
    common = left.footprint & right.footprint
    most = left.expected_in(common) / _CORE_LEFT_PER_RIGHT
    is_small = 0 < common.area_deg2 * _CORE_CONTRAST < right.footprint.area_deg2
    if not is_small or right.expected_in(common) > most:
        return right
    sources = max(count_inside(common), 1)
    is_core = _CORE_CONTRAST * right.expected_in(common) < sources <= most
    return replace(right, core=Coverage(common, sources, common.area_deg2)) if is_core else right


def without_voids(estimate: Footprint, sources: int) -> Footprint:
    """An estimated footprint, with the gaps closed that are only a few sources wide. Chance leaves such gaps."""
    if not len(estimate.ranges):
        return estimate
    cells_at_order_0 = 12 * estimate.area_deg2 / sphere.SKY_DEG2
    order = int(np.clip(math.log(sources / _LEAST_SOURCES_IN_CELL / cells_at_order_0, 4), 0, _FINEST_VOID_ORDER))
    return estimate | estimate.at_order(order).grown(order).grown(order).shrunk(order).shrunk(order)


def local_densities(
    ra_deg: Floats, dec_deg: Floats, coverage: Coverage, count: Counter, wanted: float
) -> tuple[Floats, Integers, Rows]:
    """The density per arcsec² at each position, the row of each position's cone, and the table of those cones.

    A cone halves while it holds over three times the `wanted` sources, or doubles while it holds under half of them.
    """
    radius_arcsec = coverage.radius_arcsec(wanted)
    place, cones = _counted(ra_deg, dec_deg, radius_arcsec, coverage.footprint, count)
    if coverage.sources < wanted / 2:
        return np.full(len(ra_deg), (coverage.core or coverage).density_arcsec2), place, cones

    first_count = cones["sources"][place]
    for factor, low, high in ((0.5, 0, 3 * wanted), (2.0, wanted / 2, np.inf)):
        waiting = np.flatnonzero((first_count < low) | (first_count > high))
        for step in range(1, _MAX_STEPS + 1):
            if not len(waiting) or radius_arcsec * factor**step > _MAX_RADIUS_ARCSEC:
                break
            new_place, new = _counted(
                ra_deg[waiting], dec_deg[waiting], radius_arcsec * factor**step, coverage.footprint, count
            )
            usable, sources = new["covered"][new_place] >= _MIN_COVERED_SHARE, new["sources"][new_place]
            place[waiting[usable]] = len(cones["sources"]) + new_place[usable]
            cones = {name: np.concatenate([cones[name], new[name]]) for name in cones}
            waiting = waiting[(sources < low) | (sources > high)]
    used, place = np.unique(place, return_inverse=True)
    cones = take(cones, used)
    density = _density(cones["sources"], cones["covered"], cones["radius_arcsec"])
    if core := coverage.core:
        # The core's own density, as far as the cone holds enough sources for it.
        share = _covered_share(cones["ra_deg"], cones["dec_deg"], cones["radius_arcsec"], core.footprint)
        most = np.where(share > 0, _density(cones["sources"], share, cones["radius_arcsec"]), np.inf)
        density = np.maximum(density, np.minimum(core.density_arcsec2, most))
    return density[place], place, cones


def left_densities(cones: Rows, left: Coverage, right: Coverage, count: Counter) -> Floats:
    """The left catalogue's density per arcsec² in the right catalogue's cones, so that both describe the same sky."""
    where = cones["ra_deg"], cones["dec_deg"], cones["radius_arcsec"]
    share = _covered_share(*where, left.footprint)
    # Spread over a mere speck of footprint, a lone source would seem a crowd, and its own rival.
    measured = share >= _MIN_COVERED_SHARE
    density = _density(count(*where), np.where(measured, share, 1), cones["radius_arcsec"])
    return np.where(measured, density, left.density_arcsec2) if right.core else density


def _density(sources: Integers, covered: Floats, radius_arcsec: Floats) -> Floats:
    area_arcsec2 = SKY_ARCSEC2 * np.sin(radius_arcsec / sphere.ARCSEC_PER_RAD / 2) ** 2
    # Sources in a cone that misses the footprint show that the footprint is no guide there.
    return np.maximum(sources, 1) / (area_arcsec2 * np.where(covered > 0, covered, 1))


def _counted(
    ra_deg: Floats, dec_deg: Floats, radius_arcsec: float, footprint: Footprint, count: Counter
) -> tuple[Integers, Rows]:
    """The cones around the lattice cells that hold these positions, and the place of each position's cone."""
    rings = math.ceil(180 * 3600 / (radius_arcsec * math.sqrt(2)))
    ring = np.minimum((dec_deg + 90) / 180 * rings, rings - 1).astype(np.int64)
    ring_dec_deg = (ring + 0.5) * 180 / rings - 90
    cells = np.ceil(2 * rings * np.cos(np.radians(np.maximum(np.abs(ring_dec_deg) - 90 / rings, 0))))
    cell = (ra_deg / 360 * cells % cells).astype(np.int64)
    _, first, place = np.unique(ring * (2 * rings + 1) + cell, return_index=True, return_inverse=True)
    where = (cell[first] + 0.5) * 360 / cells[first], ring_dec_deg[first], np.full(len(first), radius_arcsec)
    cones = dict(zip(("ra_deg", "dec_deg", "radius_arcsec"), where, strict=True))
    return place, cones | {"sources": count(*where), "covered": _covered_share(*where, footprint)}


def _covered_share(ra_deg: Floats, dec_deg: Floats, radius_arcsec: Floats, footprint: Footprint) -> Floats:
    """How much of each cone is inside the footprint. A few points tell which cones need many."""
    share, located = np.zeros(len(ra_deg)), FootprintSet([footprint])
    waiting = np.arange(len(ra_deg))
    for points, spread in ((_QUICK_POINTS, 2), (_EDGE_POINTS, 1)):
        # A sunflower spiral, whose points stand for equal areas. The quick spiral has half of them on the rim.
        area = np.minimum(spread * (np.arange(points) + 0.5) / points, 1)
        bearing = np.arange(points) * math.pi * (3 - math.sqrt(5))
        for part in np.split(waiting, range(_CONES_AT_ONCE, len(waiting), _CONES_AT_ONCE)):
            angle = 2 * np.arcsin(np.sqrt(area) * np.sin(radius_arcsec[part, None] / sphere.ARCSEC_PER_RAD / 2))
            reach = np.tan(angle) * sphere.ARCSEC_PER_RAD
            ra, dec = sphere.displace(
                ra_deg[part, None], dec_deg[part, None], reach * np.sin(bearing), reach * np.cos(bearing)
            )
            share[part] = (located.locate(cells_of(ra.ravel(), dec.ravel())) >= 0).reshape(-1, points).mean(1)
        waiting = np.flatnonzero(share < 1)
    return share
