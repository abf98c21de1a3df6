"""Cutting a region into chunks, each small enough for one request.

A chunk is a box in RA and Dec, with the discs that touch it. The boxes never overlap, so a source is in one chunk only.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Mask
from xmatch_db.science.footprints import Footprint
from xmatch_db.science.regions import Discs, Region, cells_hold

PAD_DEG = 0.25 / 3600
"""What a request adds to every edge, so that a server's rounding, even to single precision, loses no source."""

_LEAST_SIDE_DEG = 1 / 3600
_SLACK_DEG = 1e-9


class Box(NamedTuple):
    """Half-open ranges of RA and Dec. The RA lies within 0° to 360°, and the box does not wrap."""

    west_deg: float = 0.0
    east_deg: float = 360.0
    south_deg: float = -90.0
    north_deg: float = 90.0 + _SLACK_DEG

    def holds(self, ra_deg: Floats, dec_deg: Floats) -> Mask:
        """Which positions lie in the box."""
        ra_deg = sphere.wrap_ra(ra_deg)
        in_ra = (self.west_deg <= ra_deg) & (ra_deg < self.east_deg)
        return in_ra & (self.south_deg <= dec_deg) & (dec_deg < self.north_deg)

    @property
    def sides_deg(self) -> tuple[float, float]:
        """The width on the sky, where that is greatest, and the height."""
        least_dec_deg = max(self.south_deg, -self.north_deg, 0)
        return (self.east_deg - self.west_deg) * math.cos(math.radians(least_dec_deg)), self.north_deg - self.south_deg

    @property
    def bounding_disc(self) -> Discs:
        """A disc that covers the box: one through its furthest corner, or a polar cap."""
        options = [(0.0, 90.0, 90 - self.south_deg), (0.0, -90.0, 90 + self.north_deg)]
        if self.east_deg - self.west_deg <= 180:
            ra_deg, dec_deg = (self.west_deg + self.east_deg) / 2, (self.south_deg + self.north_deg) / 2
            corners_arcsec = sphere.separation_arcsec(ra_deg, dec_deg, self.west_deg, [self.south_deg, self.north_deg])
            options.append((ra_deg, dec_deg, corners_arcsec.max() / 3600))
        disc = Discs.one(*min(options, key=lambda each: each[2]))
        return disc.with_radius(disc.radius_deg + _SLACK_DEG)

    def halves(self) -> tuple["Box", "Box"]:
        """The box cut across its longer side."""
        width_deg, height_deg = self.sides_deg
        if width_deg > height_deg:
            middle = (self.west_deg + self.east_deg) / 2
            return self._replace(east_deg=middle), self._replace(west_deg=middle)
        middle = (self.south_deg + self.north_deg) / 2
        return self._replace(north_deg=middle), self._replace(south_deg=middle)


def extents_deg(discs: Discs) -> Floats:
    """The west, east, south and north edge of each disc, shaped (4, disc). An RA may lie outside 0° to 360°."""
    radius_deg, ra_deg = discs.radius_deg + _SLACK_DEG, sphere.wrap_ra(discs.ra_deg)
    has_pole = np.abs(discs.dec_deg) + radius_deg >= 90
    sine = np.sin(np.radians(radius_deg)) / np.cos(np.radians(discs.dec_deg))
    half_deg = np.degrees(np.arcsin(np.clip(sine, 0, 1)))
    west_deg, east_deg = np.where(has_pole, 0, ra_deg - half_deg), np.where(has_pole, 360, ra_deg + half_deg)
    return np.array([west_deg, east_deg, discs.dec_deg - radius_deg, discs.dec_deg + radius_deg])


@dataclass(frozen=True, eq=False)
class Chunk:
    """The sources that lie in a box, in any of some discs, and in any `cells`; or only the fast stars among them."""

    box: Box
    discs: Discs
    cells: Footprint | None = None
    only_fast: bool = False

    @classmethod
    def all_of(cls, region: Region) -> list["Chunk"]:
        """Up to three chunks that make up a region. These may overlap, unlike the parts of any one of them."""
        whole = [
            cls(Box(), region.discs),
            cls(Box(), Discs.around(region.cells), region.cells),
            cls(Box(), region.fast, only_fast=True),
        ]
        return [part for each in whole for part in each._within(each.box)]

    def holds(self, ra_deg: Floats, dec_deg: Floats) -> Mask:
        """Which positions lie in the chunk."""
        held = self.box.holds(ra_deg, dec_deg)
        where = ra_deg[held], dec_deg[held]
        held[held] = self.discs.hold(*where) if self.cells is None else cells_hold(self.cells, *where)
        return held

    @cached_property
    def asked(self) -> Discs:
        """The discs to ask a server for: the chunk's own, or the one around its box if that is less sky."""
        around = self.box.bounding_disc
        return around if around.areas_deg2[0] <= self.discs.areas_deg2.sum() or self.is_least else self.discs

    @property
    def area_deg2(self) -> float:
        """No less than the chunk's area."""
        return float(self.asked.areas_deg2.sum())

    @property
    def is_cut(self) -> bool:
        """Whether the discs to ask for reach outside the box, so that a request should name that too."""
        west, east, south, north = extents_deg(self.asked)
        in_ra = self.box[:2] == Box()[:2] or (west.min() >= self.box.west_deg and east.max() <= self.box.east_deg)
        in_dec = max(south.min(), -90) >= self.box.south_deg and min(north.max(), 90) <= self.box.north_deg
        return not (in_ra and in_dec)

    @property
    def is_least(self) -> bool:
        """Whether the chunk is too small to be worth cutting."""
        return max(self.box.sides_deg) < _LEAST_SIDE_DEG

    def split(self, cuts: int) -> list["Chunk"]:
        """The chunk's parts after so many cuts, each across the largest part so far."""
        parts = [self]
        for _ in range(cuts):
            if not (divisible := [each for each in parts if not each.is_least]):
                break
            largest = max(divisible, key=lambda each: each.area_deg2)
            at = parts.index(largest)
            parts[at : at + 1] = [part for half in largest.box.halves() for part in largest._within(half)]
        return parts

    def _within(self, box: Box) -> list["Chunk"]:
        """The chunk's part inside `box`, in the smallest box that holds it. The list is empty if there is none."""
        west, east, south, north = extents_deg(self.discs)
        turns = np.array([[-360], [0], [360]])
        west, east = np.maximum(west + turns, box.west_deg), np.minimum(east + turns, box.east_deg)
        south, north = np.maximum(south, box.south_deg), np.minimum(north, box.north_deg)
        around = box.bounding_disc
        apart_arcsec = sphere.separation_arcsec(around.ra_deg, around.dec_deg, self.discs.ra_deg, self.discs.dec_deg)
        meets = (west < east) & (south < north) & (apart_arcsec / 3600 <= around.radius_deg + self.discs.radius_deg)
        if not (kept := meets.any(axis=0)).any():
            return []
        edges = west[meets].min(), east[meets].max(), south[kept].min(), north[kept].max()
        return [replace(self, box=Box(*map(float, edges)), discs=self.discs[kept])]
