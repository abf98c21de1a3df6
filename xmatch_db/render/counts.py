"""The figures that count a run's results. Each function gives None where its figure does not apply."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from xmatch_db.render.canvas import BLUE, GREY, INK, ORANGE, WIDTH_INCHES, Plot, chart, count_upward
from xmatch_db.render.data import LARGEST_GROUP, Comparison, Histogram
from xmatch_db.render.maps import sampled
from xmatch_db.render.markup import arcsec
from xmatch_db.science.arrays import Floats
from xmatch_db.science.classes import CLASS_MEANINGS
from xmatch_db.science.sky_samples import Sources, by_magnitude, wilson_interval


def _stack(axes: Axes, histogram: Histogram) -> None:
    if histogram.others.any():
        axes.stairs(
            histogram.matched + histogram.others, histogram.edges, fill=True, color=GREY, label="Other candidates"
        )
    axes.stairs(histogram.matched, histogram.edges, fill=True, color=BLUE, label="Matches")
    axes.set_xlim(0, histogram.edges[-1])
    count_upward(axes, 1.15)


def separations(comparison: Comparison) -> Plot | None:
    """A histogram of the pairs' separations."""
    if not comparison.separations:
        return None
    totals, (figure, axes) = comparison.totals, chart("Separation (arcsec)", "Pairs")
    _stack(axes, comparison.separations)
    axes.axvline(totals.median_arcsec, ymax=0.88, color=ORANGE, label=f"Median, {arcsec(totals.median_arcsec)}")
    axes.legend(loc="upper center", ncols=3, columnspacing=1)
    caption = (
        f"All the run's pairs, after any move to one epoch. 99% of the matches lie within {arcsec(totals.most_arcsec)}."
    )
    if beyond := totals.matches - int(comparison.separations.matched.sum()):
        caption += f" Matches beyond the right edge: {beyond:,}."
    return Plot("separations", "Separations", caption, figure)


def strengths(comparison: Comparison) -> Plot | None:
    """A histogram of the pairs' probabilities or scores."""
    if not (comparison.strengths and comparison.measure.caption):
        return None
    figure, axes = chart(comparison.measure.column, "Pairs")
    _stack(axes, comparison.strengths)
    axes.legend(loc="upper center", ncols=2)
    title = "Probabilities" if comparison.measure.is_probability else "Scores"
    return Plot("strengths", title, comparison.measure.caption, figure)


def classes(counts: Mapping[str, int]) -> Plot | None:
    """The number of matches in each class."""
    if not (counts["matches"] and "class_d" in counts):
        return None
    figure, axes = chart("", "")
    labels = [f"{code}: {meaning}".replace(" potentially", "\npotentially") for code, meaning in CLASS_MEANINGS.items()]
    values = [counts[f"class_{code}"] for code in CLASS_MEANINGS]
    bars = axes.barh(labels, values, color=[ORANGE if code == "a" else BLUE for code in CLASS_MEANINGS])
    axes.bar_label(bars, [f"{value:,}" for value in values], padding=4)
    axes.set(xticks=[], xlim=(0, 1.25 * max(values)))
    axes.spines["bottom"].set_visible(False)
    axes.invert_yaxis()
    caption = "Matches in each class. A source can be in several pairs of class a, and in one at most of any other."
    return Plot("classes", "Match classes", caption, figure)


def mates(comparison: Comparison) -> Plot | None:
    """How many candidates each left source has, and how many matches share a right source."""
    if not comparison.totals.matches:
        return None
    figure, sizes = Figure((WIDTH_INCHES, 3.7)), range(1, LARGEST_GROUP + 1)
    held = "Candidates" if comparison.strength else "Matches"  # a match within a radius stores no other pair
    panels = {
        f"{held} of a source in\n{comparison.left}": comparison.candidates_per_left,
        f"Matches that share a source in\n{comparison.right}": comparison.matches_per_right,
    }
    for axes, (title, counts) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        values = [counts.get(size, 0) for size in sizes]
        bars = axes.barh([f"{size}{'+' * (size == LARGEST_GROUP)}" for size in sizes], values, color=BLUE)
        axes.bar_label(bars, [f"{value:,}" for value in values], padding=4)
        axes.set(title=title, xticks=[], xlim=(0, 1.5 * max(values)))
        axes.spines["bottom"].set_visible(False)
        axes.invert_yaxis()
    caption = (
        "Sources, by the number of pairs that they are in. Several matches that share one source are mates: "
        "often a close pair that the other catalogue does not resolve."
    )
    return Plot("mates", "Rivals and mates", caption, figure)


def magnitudes(sources: Sources) -> Plot | None:
    """The matched fraction of a catalogue, by magnitude."""
    if not (found := by_magnitude(sources)):
        return None
    edges, total, matched = found
    figure, axes = chart(f"{sources.magnitude_name} in {sources.catalog}", "Sources with a match")
    held = total > 0
    count, share = total[held], matched[held] / total[held]
    centre, half = wilson_interval(share, count)
    middles, top = (edges[1:] + edges[:-1])[held] / 2, min(float((centre + half).max()), 1)
    axes.stairs(total / total.max() * top, edges, fill=True, color="#e4e8ed")
    axes.vlines(middles, centre - half, centre + half, color=BLUE, linewidth=1)
    axes.plot(middles, share, "o", color=BLUE, markersize=4, clip_on=False)
    axes.set_ylim(0, 1.05 * top)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    caption = (
        f"The {total.sum():,} sources that have this magnitude and lie in the other catalogue's footprint, with 68% "
        "intervals. The grey shape is their distribution."
    )
    return Plot("magnitudes", f"Matched fraction of {sources.catalog} by magnitude", caption + sampled(sources), figure)


def false_rate(comparison: Comparison, rates: Mapping[str, Floats] | None) -> Plot | None:
    """The matches that each threshold keeps, and the false share of them."""
    if not (rates and np.isfinite(rates["false_fraction"]).any()):
        return None
    cut = f"Least {comparison.strength} kept" if comparison.strength else "Largest separation kept (arcsec)"
    figure, axes = chart(cut, "False matches, as a share of those kept")
    axes.plot(rates["threshold"], rates["false_fraction"], "o-", color=ORANGE, markersize=3, clip_on=False)
    axes.set_ylim(0, max(1.1 * np.nanmax(rates["false_fraction"]), 0.001))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.label.set_color(ORANGE)
    kept = axes.twinx()
    kept.plot(rates["threshold"], rates["matches"], color=BLUE)
    kept.set_ylabel("Matches kept", color=BLUE)
    kept.spines["right"].set(visible=True, color=INK)
    count_upward(kept)
    caption = "From --false-rate: the matches that each threshold keeps, and the share of them that chance would give."
    return Plot("false-rate", "False matches", caption, figure)
