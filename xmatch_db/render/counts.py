"""The figures that count a run's results."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from xmatch_db.render.canvas import BLUE, GREY, INK, ORANGE, WIDTH_INCHES, Plot, chart, count_upward
from xmatch_db.render.data import LARGEST_GROUP, Comparison, Histogram, Sources
from xmatch_db.render.maps import sampled
from xmatch_db.render.verdict import arcsec
from xmatch_db.science.arrays import Floats, Integers
from xmatch_db.science.classes import CLASS_MEANINGS

_PLAUSIBLE_MAGNITUDES = -5, 40  # outside lie the stand-ins for none, such as 99 and -999
_STRENGTHS = {
    "probability": (
        "Probabilities",
        "Each pair is judged alone, so two rivals can both come close to 1. The class says whether a pair has rivals.",
    ),
    "p_match": (
        "Probabilities",
        "The probability of each candidate, given its rivals. A clean match has little between the two ends.",
    ),
    "score": (
        "Scores",
        "The figure of merit of each good neighbour. Below about 1, an unrelated source is as likely to lie there.",
    ),
}


def _stack(axes: Axes, histogram: Histogram) -> None:
    if histogram.others.any():
        axes.stairs(
            histogram.matched + histogram.others, histogram.edges, fill=True, color=GREY, label="Other candidates"
        )
    axes.stairs(histogram.matched, histogram.edges, fill=True, color=BLUE, label="Matches")
    axes.set_xlim(0, histogram.edges[-1])
    count_upward(axes, 1.15)


def separations(comparison: Comparison) -> Plot | None:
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
    if not (comparison.strengths and comparison.strength):
        return None
    figure, axes = chart(comparison.strength, "Pairs")
    _stack(axes, comparison.strengths)
    axes.legend(loc="upper center", ncols=2)
    return Plot("strengths", *_STRENGTHS[comparison.strength], figure)


def classes(counts: Mapping[str, int]) -> Plot | None:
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


def by_magnitude(sources: Sources) -> tuple[Floats, Integers, Integers] | None:
    """Bin edges, and the sources and the matched sources in each bin."""
    low, high = _PLAUSIBLE_MAGNITUDES
    usable = sources.covered & (sources.magnitudes > low) & (sources.magnitudes < high)
    if not (usable & sources.matched).any():
        return None
    magnitudes = sources.magnitudes[usable]
    step = 0.5 if (usable & sources.matched).sum() > 500 else 1.0
    edges = step * np.arange(magnitudes.min() // step, magnitudes.max() // step + 2)
    return edges, np.histogram(magnitudes, edges)[0], np.histogram(magnitudes[sources.matched[usable]], edges)[0]


def magnitudes(sources: Sources) -> Plot | None:
    if not (found := by_magnitude(sources)):
        return None
    edges, total, matched = found
    figure, axes = chart(f"{sources.magnitude_name} in {sources.catalog}", "Sources with a match")
    held = total > 0
    count, share = total[held], matched[held] / total[held]
    # Wilson's 68% interval, which holds at 0 and at 1.
    centre, half = (share * count + 0.5) / (count + 1), np.sqrt(share * (1 - share) * count + 0.25) / (count + 1)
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
