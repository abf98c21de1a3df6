"""What the figures share: their look, and their way into the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

BLUE, ORANGE, GREY, INK = "#2b6cb0", "#d9730d", "#c3c9d1", "#1c2430"
WIDTH_INCHES = 5.4

_STYLE = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#6b7480",
    "axes.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.use": True,
    "svg.fonttype": "none",  # the browser has glyphs for every script
    "svg.hashsalt": "xmatch-db",  # the same run gives the same file
}


@dataclass(frozen=True)
class Plot:
    """A figure with its title and caption. `key` becomes its class in the page."""

    key: str
    title: str
    caption: str
    figure: Figure
    wide: bool = False


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style inside this block. The user's own matplotlib settings come back afterwards."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def chart(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    """A figure of the standard size, with one pair of labelled axes."""
    figure = Figure((WIDTH_INCHES, 3.7))
    return figure, figure.add_subplot(xlabel=x_label, ylabel=y_label)


def count_upward(axes: Axes, headroom: float = 1.0) -> None:
    """Make the y axis count from zero in whole numbers, with some headroom for a legend."""
    axes.set_ylim(0, max(axes.get_ylim()[1] * headroom, 1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def data_url(figure: Figure) -> str:
    """A figure as an SVG image that can stand inside the page."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=160, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
