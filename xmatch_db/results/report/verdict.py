"""Whether to trust a run, in plain words."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from xmatch_db.core.notes import plural
from xmatch_db.matching.methods import method_class
from xmatch_db.render.data import Comparison, Finding, Level, Report, Verdict
from xmatch_db.render.markup import arcsec, percent
from xmatch_db.science.astrometry.chance import Surroundings, chance_matches, probabilities, share_beyond
from xmatch_db.science.astrometry.scatter import NOTABLE_TAIL, Scatter, mistaken_levels

HEADLINES: dict[Level, str] = {  # worst first
    "problem": "Do not rely on this match yet.",
    "caution": "Read the cautions before you use this match.",
    "untested": "There are too few matches to test this run.",
    "fine": "This match looks sound.",
}

# A departure must be both significant and large enough to matter: millions of pairs make any departure significant.
_SCALE_CAUTION, _SCALE_PROBLEM = 1.15, 1.8
_OFFSET_CAUTION, _OFFSET_PROBLEM = 0.3, 1.0  # in units of a typical pair's σ
_SHARE_CAUTION, _SHARE_PROBLEM = 0.1, 0.4  # of matches that are false, ambiguous or missed
_SIGMAS = 3.0
_FIT_THEM = "`--method counterpart --errors fitted`"
_MIN_MATCHES = 20
# The pairs cannot show which catalogue is at fault, and all three commands take the error options.
_LOAD_AGAIN = "ingest, attach or merge that catalogue again with"


def judge(report: Report) -> Verdict:
    """Test a run's errors, alignment and chance matches, and sum the findings up by the worst of them."""
    run = report.run
    findings = [Finding("caution", "Warning", text) for text in run["warnings"]]
    for each in report.comparisons:
        topic = f" ({each.right})" if len(report.comparisons) > 1 else ""
        findings += [Finding(found.level, found.topic + topic, found.text) for found in _findings(run, each)]
    if report.changed or not run["counts"]["matches"]:
        what = "is out of date, and its positions cannot be tested" if report.changed else "has no matches"
        level: Level = "problem"
        headline = f"This run {what}."
    else:
        level = min((each.level for each in findings), key=list(HEADLINES).index, default="untested")
        could_test = level == "untested" and any(each.topic.startswith("Alignment") for each in findings)
        headline = "Only part of this run could be tested." if could_test else HEADLINES[level]
    return Verdict(level, headline, sorted(findings, key=lambda each: list(HEADLINES).index(each.level)))


def _about(share: float) -> str:
    """A share in rough words. The model is too simple to vouch for tenths of a percent."""
    return f"about {100 * share:.0f}%" if share >= 0.01 else "under 1%"


def _level(value: float, caution: float, problem: float) -> Level:
    return "problem" if value >= problem else "caution" if value >= caution else "fine"


def _findings(run: dict[str, Any], comparison: Comparison) -> Iterator[Finding]:
    near, totals, measure = comparison.surroundings, comparison.totals, comparison.measure
    if near and near.scatter:
        if near.has_errors:
            yield _errors(run, comparison, near, near.scatter)
        yield _offset(run, comparison, near, near.scatter)
        has_radius = "radius_arcsec" in run["parameters"]
        if has_radius:
            yield from _within_radius(run["parameters"], near, near.scatter)
        elif near.scatter.summary.tail_share >= NOTABLE_TAIL:
            yield _tail(near.scatter.summary.tail_share, is_fitted=run["parameters"].get("errors") == "fitted")
        if not (has_radius or measure.is_calibrated) and near.matched.any():
            yield _reliability(near, near.scatter)
    elif near and totals.matches:
        yield _no_excess(near)
    if "class_a" in run["counts"] and totals.matches:
        yield _ambiguous(run["counts"])
    if measure.is_calibrated and totals.matches:
        share = 1 - totals.strength_sum / totals.matches
        rule = f", those with {measure.column} above {measure.match_above}," * (measure.match_above is not None)
        text = f"By their own probabilities, {percent(share)} of the matches{rule} are false."
        level: Level = "caution" if share >= _SHARE_CAUTION else "fine"
        yield Finding(level, "Probabilities", text + " A higher cut gives a purer sample." * (level != "fine"))


def _no_excess(near: Surroundings) -> Finding:
    matched = len(np.unique(near.source[near.matched]))
    if matched < _MIN_MATCHES:
        text = f"With {plural(matched, 'matched source')} to go on, the errors and the alignment cannot be measured."
        return Finding("untested", "Chance", text)
    return Finding(
        "problem",
        "Chance",
        "Close pairs are not measurably commoner than chance would make them, so these matches may all be accidents. "
        "Check the coordinate frames, the epochs and the units of the errors. True pairs that scatter by more than "
        f"about {arcsec(near.complete_arcsec / 3)} beyond their errors would look the same.",
    )


def _errors(run: dict[str, Any], comparison: Comparison, near: Surroundings, scatter: Scatter) -> Finding:
    scale, size, relative_error = scatter.scale, abs(math.log(scatter.scale)), scatter.summary.real_sigma_relative_err
    if math.isclose(scale, 1):
        text = "True pairs scatter as the stated errors say. They would show a difference of about"
        return Finding("fine", "Errors", f"{text} {min(_SIGMAS * relative_error, 1):.0%}.")
    error = scale * relative_error
    digits = 2 if error >= 0.01 else 3
    measured = f"True pairs scatter by {scale:.{digits}f} ± {error:.{digits}f} times the stated errors"
    if size < max(_SIGMAS * relative_error, math.log(_SCALE_CAUTION)):
        agree = size < max(2 * relative_error, math.log(_SCALE_CAUTION))
        return Finding("fine", "Errors", f"{measured}: {'close enough' if agree else 'too few pairs to show a fault'}.")
    if near.broadened and scale < 1:
        return Finding("fine", "Errors", f"{measured}, which were widened on purpose for unknown proper motions.")
    if not method_class(run["method"]).needs_errors:
        return Finding("fine", "Errors", f"{measured}. This method does not use them, but the others would be misled.")
    if comparison.corrected:
        return Finding("fine", "Errors", f"{measured}. This run corrected for that.")

    if scale < 0.05:
        measured = "True pairs scatter by less than a twentieth of the stated errors"
        advice = (
            "Either one catalogue copies the other's positions, or the unit of one's errors is wrong: "
            f"then {_LOAD_AGAIN} `--err-unit UNIT`."
        )
    elif scale < 1:
        advice = "The errors are too large, which lets in chance pairs."
        if comparison.doubtful_levels and (levels := mistaken_levels(scale, 2 * relative_error + 0.15)):
            advice += (
                f" A {levels[0]}% radius of {' or '.join(comparison.doubtful_levels)} taken for 1σ would do that: "
                f"{_LOAD_AGAIN} `--err-level {levels[0]}`."
            )
        else:
            advice += f" {_FIT_THEM} allows for that."
    else:
        extra_arcsec = scatter.summary.stated_sigma_arcsec * math.sqrt(scale**2 - 1)
        advice = (
            "The errors are too small, so true pairs are lost. Check their level and unit. If one catalogue's errors "
            f"leave something out, {_LOAD_AGAIN} `--err-systematic {extra_arcsec:.2g}`, which suits a typical pair."
        )
    if filled := [f"--{side}-err" for side in ("left", "right") if run["counts"].get(f"{side}_errors_filled")]:
        advice += f" Some errors came from {' and '.join(filled)}."
    return Finding("problem" if size >= math.log(_SCALE_PROBLEM) else "caution", "Errors", f"{measured}. {advice}")


def _tail(share: float, *, is_fitted: bool) -> Finding:
    text = f"{percent(share)} of the true pairs lie beyond 4σ of the typical scatter, where a Gaussian has 0.03%."
    if is_fitted:
        return Finding("fine", "Tails", f"{text} This run fitted that tail, and searched it.")
    return Finding(
        "caution",
        "Tails",
        f"{text} Some sources, often the faint or blended ones, are less precise than their errors say, and this run "
        f"misses most of their matches. {_FIT_THEM} allows for the tail.",
    )


def _offset(run: dict[str, Any], comparison: Comparison, near: Surroundings, scatter: Scatter) -> Finding:
    offset, error = scatter.offset_arcsec, scatter.summary.offset_err_arcsec
    if not offset.any():
        text = f"The pairs show no offset of {comparison.right} from {comparison.left}"
        return Finding("fine", "Alignment", f"{text}, and would show one of about {arcsec(_SIGMAS * error)}.")
    digits = int(np.clip(1 - math.floor(math.log10(error)), 1, 4))
    east, north = (
        f"{abs(value):.{digits}f}″ ± {error:.{digits}f}″ {names[int(value < 0)]}"
        for value, names in zip(offset, (("east", "west"), ("north", "south")), strict=True)
    )
    measured = f"Positions in {comparison.right} lie {east} and {north} of those in {comparison.left}"
    if comparison.corrected:
        return Finding("fine", "Alignment", f"{measured}. This run corrected for that.")
    sigma_arcsec = scatter.summary.stated_sigma_arcsec if near.has_errors else scatter.summary.real_sigma_arcsec
    size = float(np.hypot(*offset)) / sigma_arcsec
    level = _level(size, _OFFSET_CAUTION, _OFFSET_PROBLEM)
    text = f"{measured}: a systematic offset of {size:.2g} times a typical pair's σ of {arcsec(sigma_arcsec)}"
    if level == "fine":
        return Finding(level, "Alignment", f"{text}, too small to matter.")
    if not method_class(run["method"]).needs_errors:
        level = "caution"  # what it costs is in the finding on the radius
    advice = f"Correct the positions. {_FIT_THEM} allows for the offset instead."
    return Finding(level, "Alignment", f"{text}. {advice}")


def _reliability(near: Surroundings, scatter: Scatter) -> Finding:
    probability = probabilities(near, scatter)
    right, matches = float(probability[near.matched].sum()), int(near.matched.sum())
    wrong, missed = 1 - right / matches, 1 - right / float(probability.sum())
    text = (
        f"If true pairs scatter as the fit says, {_about(wrong)} of the matches are false, and "
        f"{_about(missed)} of the true pairs were missed."
    )
    return Finding(_level(max(wrong, missed), _SHARE_CAUTION, _SHARE_PROBLEM), "Chance", text)


def _within_radius(parameters: dict[str, Any], near: Surroundings, scatter: Scatter) -> Iterator[Finding]:
    radius_arcsec = parameters["radius_arcsec"]
    if "within" in parameters or isinstance(parameters.get("radius"), str):
        text = "This run has no single radius that decides a pair, so the report cannot count its false matches."
        yield Finding("untested", "Chance", f"{text} `--false-rate` can.")
        return
    if near.matched.any():
        yield _unrelated(near, scatter, radius_arcsec, parameters.get("find", "all"))
    lost = share_beyond(near, scatter, radius_arcsec)
    level = _level(lost, _SHARE_CAUTION, _SHARE_PROBLEM)
    typical = arcsec(scatter.summary.real_sigma_arcsec)
    text = f"True pairs scatter by {typical} on each axis, typically, and the radius holds "
    held = _about(1 - lost) if lost > 0.01 else "nearly all"
    advice = " Use a larger one."
    if scatter.summary.tail_share:
        advice += " If the sources cluster, or were chosen near one another, the furthest may be mere neighbours."
    yield Finding(level, "Radius", f"{text}{held} of them." + advice * (level != "fine"))


def _unrelated(near: Surroundings, scatter: Scatter, radius_arcsec: float, find: str) -> Finding:
    rate, false = chance_matches(near, scatter, radius_arcsec, find)
    text = f"{percent(rate)} of the sources of {near.catalog} have an unrelated source within {radius_arcsec:g}″."
    share = min(false / int(near.matched.sum()), 1)
    if rate > 0.5:  # too few sources stay unmatched to count from
        level: Level = "problem"
    else:
        level = _level(share, _SHARE_CAUTION, _SHARE_PROBLEM)
        amount = "at most " * (find == "unique" and share >= 0.01) + _about(share)
        text += f" {amount.capitalize()} of the matches are false."
    return Finding(level, "Chance", text + " Use a smaller radius, or a method with probabilities." * (level != "fine"))


def _ambiguous(counts: dict[str, int]) -> Finding:
    share = counts["class_a"] / counts["matches"]
    text = f"{counts['class_a']:,} of the {counts['matches']:,} pairs ({percent(share)}) are ambiguous, class a."
    if share < _SHARE_CAUTION:
        return Finding("fine", "Ambiguity", text)
    return Finding("caution", "Ambiguity", f"{text} Leave those out, or weigh the rivals with `--method counterpart`.")
