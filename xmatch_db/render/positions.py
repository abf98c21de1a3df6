"""The figures that set the positions against their errors and against chance."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from xmatch_db.render.canvas import BLUE, GREY, INK, ORANGE, WIDTH_INCHES, Plot, chart, count_upward
from xmatch_db.render.data import Comparison
from xmatch_db.science.astrometry.chance import Surroundings, expected_counts

_MAX_POINTS = 4000


def normalised_separations(comparison: Comparison) -> Plot | None:
    """A histogram of separations in σ, against what true and chance pairs should give."""
    near = comparison.surroundings
    if not (near and len(near.source) and (near.has_errors or near.scatter)):
        return None
    scatter, sigmas = near.scatter, np.sqrt(near.pairs.mahalanobis2())
    top = 6.0
    if scatter and near.has_errors:
        top = float(
            np.clip(4 * scatter.scale + np.hypot(*scatter.offset_arcsec) / scatter.summary.stated_sigma_arcsec, 6, 10)
        )
    bins = int(np.clip(2.5 * np.sqrt(scatter.true_pairs if scatter else len(sigmas)), 12, 60))
    edges, fine = np.linspace(0, top, bins + 1), np.linspace(0, top, 10 * bins + 1)

    basis = "stated errors" if near.has_errors else "measured scatter"
    figure, axes = chart(f"Separation in σ of the {basis}", "Pairs")
    axes.stairs(np.histogram(sigmas, edges)[0], edges, fill=True, color=GREY, label="Other pairs")
    axes.stairs(np.histogram(sigmas[near.matched], edges)[0], edges, fill=True, color=BLUE, label="Matches")
    chance, total = expected_counts(near, fine)
    middles = (fine[1:] + fine[:-1]) / 2
    if scatter:
        label = "Expected if the errors are right" if near.has_errors else "Expected of a Gaussian"
        axes.plot(middles, 10 * total, color=ORANGE, linewidth=2, label=label)
    axes.plot(middles, 10 * chance, color=INK, linewidth=1, linestyle="--", label="Expected of chance alone")
    axes.set_xlim(0, top)
    count_upward(axes, 1.25)
    axes.legend(loc="upper center", ncols=2)
    caption = (
        "Every nearby pair, matched or not, by its Mahalanobis distance in the two summed ellipses. True pairs should "
        "follow a Rayleigh curve that peaks at 1σ. A peak to its left means errors that are too large; to its right, "
        "errors that are too small or an offset."
        if near.has_errors
        else "Every nearby pair, matched or not. Not all sources have errors, so the curve's width is fitted: it tests "
        "only the shape."
    )
    return Plot("normalised", "Normalised separations", caption + _sampled(near), figure)


def offsets(comparison: Comparison) -> Plot | None:
    """A scatter plot of the pairs' offsets in RA and Dec."""
    near = comparison.surroundings
    if not (near and len(near.source)):
        return None
    pairs, scatter = near.pairs, near.scatter
    half = comparison.totals.most_arcsec or near.complete_arcsec
    if scatter:
        half = float(np.quantile(pairs.separation_arcsec, 0.95, weights=scatter.is_true, method="inverted_cdf"))
    half = max(1.3 * half, 1e-3)
    inside = np.maximum(abs(pairs.east_arcsec), abs(pairs.north_arcsec)) <= half
    drawn = np.random.default_rng(0).permutation(np.flatnonzero(inside))[:_MAX_POINTS]

    figure = Figure((WIDTH_INCHES, 3.7))
    figure.set_layout_engine("none")  # the automatic layout clips labels beside a fixed aspect
    axes = figure.add_axes(
        (0.14, 0.15, 0.56, 0.82), xlabel="ΔRA cos Dec (arcsec)", ylabel="ΔDec (arcsec)", aspect="equal"
    )
    size = float(np.clip(4000 / max(len(drawn), 1), 2, 16))
    for matched, colour, label in ((False, "#9aa3ae", "Other pairs"), (True, BLUE, "Matches")):
        which = drawn[near.matched[drawn] == matched]
        east, north = pairs.east_arcsec[which], pairs.north_arcsec[which]
        axes.scatter(east, north, size, colour, linewidths=0, alpha=0.7, label=label, rasterized=True)
    axes.axhline(0, color=INK, linewidth=0.5)
    axes.axvline(0, color=INK, linewidth=0.5)
    if scatter:
        east, north = scatter.offset_arcsec
        axes.plot(east, north, "+", color=ORANGE, markersize=11, markeredgewidth=2, label="Fitted centre")
        circle = Circle(
            (east, north), scatter.summary.real_sigma_arcsec, fill=False, color=ORANGE, label="Typical scatter, 1σ"
        )
        axes.add_patch(circle)
    axes.set(xlim=(half, -half), ylim=(-half, half))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), scatterpoints=3, handletextpad=0.4)
    caption = (
        f"{comparison.right} minus {comparison.left}, after any move to one epoch. East is to the left. "
        "A cloud off the origin is a systematic offset."
    )
    if len(drawn) < inside.sum():
        caption += f" {_MAX_POINTS:,} pairs are drawn, at random."
    return Plot("offsets", "Offsets in RA and Dec", caption + _sampled(near), figure)


def _sampled(near: Surroundings) -> str:
    sample = f" From a random sample of {len(near.source_matched):,} sources of {near.catalog}."
    return sample * (near.one_in > 1) + " Broadened sources are left out." * near.lacks_broadened
