"""A doubtful source among its candidates, with their ellipses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from xmatch_db.render.canvas import BLUE, INK, ORANGE
from xmatch_db.render.data import Case
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL

LETTERS = "ABCDEFGH"


def _mark(axes: Axes, east: float, north: float, ellipse: tuple[float, ...], colour: str, marker: str) -> float:
    """Draw a source, and tell how far from the centre it reaches."""
    axes.plot(east, north, marker, color=colour, markersize=4 if marker == "o" else 9)
    major, minor = (SIGMAS_PER_LEVEL["95"] * axis for axis in ellipse[:2])
    if np.isnan(major):
        return float(np.hypot(east, north))
    # The axes are east and north, and a position angle runs from north towards east.
    shape = Ellipse(
        (east, north), 2 * major, 2 * minor, angle=90 - ellipse[2], edgecolor=colour, facecolor=(colour, 0.1)
    )
    axes.add_patch(shape)
    return max(abs(east), abs(north)) + major


def draw_case(case: Case) -> Figure:
    """A chart of a source and its candidates, with their 95% ellipses."""
    figure = Figure((3.5, 3.3))
    axes = figure.add_subplot(xlabel="East (arcsec)", ylabel="North (arcsec)", aspect="equal")
    reaches = [_mark(axes, 0, 0, case.ellipse, INK, "+")]
    for letter, each in zip(LETTERS, case.candidates, strict=False):
        colour, position = BLUE if each.matched else ORANGE, (each.east_arcsec, each.north_arcsec)
        reaches.append(_mark(axes, *position, each.ellipse, colour, "o"))
        axes.annotate(letter, position, (4, 4), textcoords="offset points", color=colour, weight="bold")
    half = 1.2 * max(reaches) or 1.0
    axes.set(xlim=(half, -half), ylim=(-half, half))
    axes.locator_params(nbins=5)
    return figure
