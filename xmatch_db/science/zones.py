"""Covering cones with boxes, each within one declination zone (after Gray, Nieto-Santisteban & Szalay 2007)."""

from typing import NamedTuple

import numpy as np

from xmatch_db.science.arrays import Floats, Integers

ZONES_PER_DEG = 120  # part of the stored format: indexes are built on it


class Boxes(NamedTuple):
    """Boxes on the sky: for each, the number of the cone that it helps to cover, its lowest zone and its RA range."""

    cone: Integers
    zone: Integers
    ra_min_deg: Floats
    ra_max_deg: Floats


def zone_of(dec_deg: Floats) -> Integers:
    """The number of the zone that holds each declination, counted northwards from 0 at the equator."""
    return np.floor(np.clip(dec_deg, -90, 90) * ZONES_PER_DEG).astype(np.int64)


def half_width_deg(dec_deg: Floats, radius_deg: Floats) -> Floats:
    """How far in RA each cone reaches from its centre. That is 180° if it holds a pole."""
    sine = np.sin(np.radians(radius_deg)) / np.cos(np.radians(dec_deg))
    holds_pole = (np.abs(dec_deg) + radius_deg >= 90) | (sine >= 1)
    return np.where(holds_pole, 180.0, np.degrees(np.arcsin(np.clip(sine, 0, 1))))


def cover(ra_deg: Floats, dec_deg: Floats, radius_deg: Floats, height: int = 1) -> Boxes:
    """Disjoint boxes that hold each cone, in index order. A cone across RA 0 gets boxes on both sides.

    Each box is `height` zones tall, from its `zone` northwards.
    """
    half_width = half_width_deg(dec_deg, radius_deg)
    holds_pole = half_width == 180
    low = np.where(holds_pole, 0.0, ra_deg - half_width)
    high = np.where(holds_pole, 360.0, ra_deg + half_width)

    wraps = np.flatnonzero((low < 0) | (high > 360))
    shift = np.where(low[wraps] < 0, 360.0, -360.0)
    cone = np.concatenate([np.arange(len(ra_deg)), wraps])
    low, high = np.concatenate([low, low[wraps] + shift]), np.concatenate([high, high[wraps] + shift])

    first = zone_of(dec_deg - radius_deg)[cone]
    zones = (zone_of(dec_deg + radius_deg)[cone] - first) // height + 1
    strip = np.repeat(np.arange(len(cone)), zones)
    zone = first[strip] + height * (np.arange(len(strip)) - (np.cumsum(zones) - zones)[strip])
    order = np.argsort(zone, kind="stable")
    strip = strip[order]
    return Boxes(cone[strip], zone[order], low[strip], high[strip])
