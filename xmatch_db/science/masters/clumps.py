"""Clumps of detections, and the cones that find them. No detection overlaps one of another clump.

A clump is one connected group or a few. It is found without testing all the pairs among a star's many detections,
since those that are alike in size and place, a *pile*, are taken together as one circle.
"""

import numpy as np

from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers, Rows, length, take
from xmatch_db.science.masters import overlap
from xmatch_db.science.masters.groups import components

_SLACK_ARCSEC = 1e-3  # a group too many costs a little time; part of a group would give wrong classes
_LEAST_PILE = 8
_MIXERS = np.array([0x2545F4914F6CDD1D, 0x5851F42D4C957F2D, 0x14057B7EF767814F])  # any large odd numbers


def outlines(rows: Rows) -> tuple[Rows, Integers]:
    """Ellipses that hold all the detections' overlap ellipses, and the one that holds each.

    A pile gets one circle, and any other detection keeps its own ellipse.
    """
    points, reach = overlap.points_arcsec(rows).T, overlap.reach_arcsec(rows)
    size = np.frexp(reach)[1]  # the cells are cubes of 2**size arcsec
    cell = _MIXERS @ np.floor(np.ldexp(points, -size)).astype(np.int64) + size  # a rare clash only widens a circle
    _, cell, count = np.unique(cell, return_inverse=True, return_counts=True)
    piled, centre = count[cell] >= _LEAST_PILE, np.empty(len(count), np.int64)
    centre[cell] = np.arange(len(cell))
    own = np.where(piled, centre[cell], np.arange(len(cell)))
    is_outline = own == np.arange(len(cell))
    found = take({name: rows[name] for name in (*overlap.GEOMETRY, "fudge")}, is_outline)
    outline, radius = (np.cumsum(is_outline) - 1)[own], np.zeros(length(found))
    chord = np.sqrt(((points - points[:, own]) ** 2).sum(0))
    np.maximum.at(radius, outline, 1.001 * chord + reach)  # an arc of 10° is 1.001 of its chord
    for name in ("err_ellipse_r0", "err_ellipse_r1"):
        found[name] = np.where(piled[is_outline], radius / found["fudge"], found[name])
    return found, outline


def of_outlines(shapes: Rows) -> Integers:
    """The clump of each of the ellipses that `outlines` gives, numbered from 0."""
    return components(length(shapes), overlap.intersecting(shapes, slack_arcsec=_SLACK_ARCSEC))


def outside_cones(shapes: Rows, ra_deg: Floats, dec_deg: Floats, radius_arcsec: Floats) -> Rows:
    """The ellipses that do not lie wholly inside the nearest of these cones."""
    from scipy.spatial import KDTree

    centres = overlap.points_arcsec({"ra_deg": ra_deg, "dec_deg": dec_deg})
    cone = KDTree(centres, balanced_tree=False).query(overlap.points_arcsec(shapes))[1]
    distance = sphere.separation_arcsec(ra_deg[cone], dec_deg[cone], shapes["ra_deg"], shapes["dec_deg"])
    return take(shapes, distance + overlap.reach_arcsec(shapes) > radius_arcsec[cone])
