"""HEALPix maps of density and matched fraction: on a tangent plane, or of the whole sky."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from xmatch_db.render.canvas import WIDTH_INCHES, Plot
from xmatch_db.render.data import Comparison
from xmatch_db.science import sphere
from xmatch_db.science.arrays import Floats, Integers
from xmatch_db.science.footprints import MAX_ORDER, cells_of
from xmatch_db.science.sky_samples import Frame, Sources, binned

_PIXELS = 420
_SOURCES_PER_DENSITY, _SOURCES_PER_FRACTION = 5, 12  # the least mean count in a cell


class _Sky:
    """A picture's pixels, each with the cell under it. East is to the left."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        if frame.is_whole_sky:
            self._edges = np.linspace(-np.pi, np.pi, _PIXELS + 1), np.linspace(-np.pi, np.pi, _PIXELS // 2 + 1) / 2
        else:
            self._edges = (np.linspace(-1, 1, _PIXELS + 1) * np.degrees(np.tan(np.radians(frame.radius_deg))),) * 2
        x, y = (each.ravel() for each in np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in self._edges)))
        if frame.is_whole_sky:
            self._cells = cells_of(180 - np.degrees(x), np.degrees(y))
        else:
            ra_deg, dec_deg = sphere.displace([frame.ra_deg], [frame.dec_deg], 3600 * x, 3600 * y)
            inside = np.hypot(x, y) <= self._edges[0][-1]
            self._cells = np.where(inside, cells_of(ra_deg, dec_deg), -1)

    def draw(self, axes: Axes, order: int, cells: Integers, values: Floats, **colours: Any) -> Any:
        wanted = self._cells >> 2 * (MAX_ORDER - order)
        place = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
        picture = np.where(cells[place] == wanted, values[place], np.nan).reshape(-1, _PIXELS)
        axes.set_facecolor("#eceff3")
        if self._frame.is_whole_sky:
            drawn = axes.pcolormesh(*self._edges, picture, rasterized=True, **colours)
            axes.set_xticks(np.radians([-120, -60, 0, 60, 120]), [f"{ra}°" for ra in (300, 240, 180, 120, 60)])
            axes.set_yticks(np.radians([-60, -30, 0, 30, 60]), ["−60°", "−30°", "0°", "+30°", "+60°"])
            axes.tick_params(labelsize=8)
            for label in axes.get_xticklabels():
                label.set_bbox({"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1})
            axes.grid(color="white", alpha=0.5, linewidth=0.5)
            return drawn
        unit, per_deg = ("deg", 1) if self._frame.radius_deg > 1.5 else ("arcmin", 60)
        half = self._edges[0][-1] * per_deg
        axes.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})", xlim=(half, -half))
        return axes.imshow(picture, origin="lower", extent=(-half, half, -half, half), interpolation="none", **colours)


def sky_maps(comparison: Comparison) -> Plot | None:
    """Maps of both catalogues' densities, and of the sparser one's matched fraction."""
    frame, shown = comparison.frame, [each for each in comparison.sources if len(each.cells)]
    if not shown:
        return None
    sky, figure = _Sky(frame), Figure((2 * WIDTH_INCHES, 2.9 if frame.is_whole_sky else 4.1))
    projection = "mollweide" if frame.is_whole_sky else None
    panels = iter(figure.subplots(1, len(shown) + 1, subplot_kw={"projection": projection}))
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.8, "aspect": 28}
    sparser = min(shown, key=lambda each: len(each.cells) * each.one_in)
    maps = [
        *(binned(each, frame, _SOURCES_PER_DENSITY) for each in shown),
        binned(sparser, frame, _SOURCES_PER_FRACTION),
    ]
    for sources, (order, cells, density_deg2, _), axes in zip(shown, maps, panels, strict=False):
        drawn = sky.draw(axes, order, cells, density_deg2, vmin=0, vmax=np.quantile(density_deg2, 0.995))
        axes.set_title(f"Density of {sources.catalog}")
        scale = figure.colorbar(drawn, label="Sources per deg²", format=StrMethodFormatter("{x:,.7g}"), **bar)
        scale.ax.locator_params(nbins=3)
    (order, cells, _, share), axes = maps[-1], figure.axes[len(shown)]
    drawn = sky.draw(axes, order, cells, share, cmap="magma", vmin=0, vmax=max(np.quantile(share, 0.98), 0.01))
    axes.set_title(f"Matched fraction of {sparser.catalog}")
    figure.colorbar(drawn, label="Sources with a match", format=PercentFormatter(1), **bar).ax.locator_params(nbins=4)

    orders = " to ".join(dict.fromkeys(str(end(each[0] for each in maps)) for end in (min, max)))
    where = "the whole sky in RA and Dec"
    if not frame.is_whole_sky:
        where = f"around RA {frame.ra_deg:.3f}°, Dec {frame.dec_deg:+.3f}°"
    caption = (
        f"HEALPix cells of order {orders}, {where}. Grey cells hold no source, and cells on an edge are part empty. "
        "A patch with few matches can mean a gap in coverage or a local shift."
    )
    return Plot("sky", "On the sky", caption + "".join(map(sampled, shown)), figure, wide=True)


def sampled(sources: Sources) -> str:
    """A sentence for a caption if the sources are only a sample, or else nothing."""
    return f" Drawn from one in {sources.one_in:,} of the sources of {sources.catalog}." * (sources.one_in > 1)
