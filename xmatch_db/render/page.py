"""The report as one HTML page, which needs no other file and runs no script."""

from collections.abc import Iterator
from importlib.resources import files
from xml.etree.ElementTree import Element

from xmatch_db.core.names import is_temporary
from xmatch_db.render import counts, positions
from xmatch_db.render.canvas import Plot, data_url, styled
from xmatch_db.render.cases import LETTERS, draw_case
from xmatch_db.render.data import Case, Comparison, Report, Verdict
from xmatch_db.render.maps import sky_maps
from xmatch_db.render.markup import arcsec, facts, folded, html, percent, prose, table, tag
from xmatch_db.render.notebook import run_details


def page(report: Report, verdict: Verdict) -> str:
    """The whole page, as text."""
    run, style = report.run, Element("style")
    style.text = files(__package__).joinpath("page.css").read_text("utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", f"{run['name']}: cross-match report"),
        style,
    )
    about = f"{report.method_title} · run {run['name']} · {run['started_at'][:10]} · xmatch-db {run['version']}"
    with styled():
        body = tag(
            "body",
            tag("header", tag("h1", " × ".join(run["catalogs"])), tag("p", about)),
            _verdict(verdict),
            *(part for each in report.comparisons for part in _comparison(report, each)),
            tag("section", tag("h2", "The run"), folded("Counts", facts(run["counts"])), *run_details(run), id="run"),
        )
    return f"<!DOCTYPE html>\n{html(tag('html', head, body, lang='en'))}\n"


def _verdict(verdict: Verdict) -> Element:
    findings = (
        tag(
            "li",
            tag("span", each.level, class_=f"badge {each.level}"),
            tag("p", tag("b", f"{each.topic}. "), *prose(each.text)),
        )
        for each in verdict.findings
    )
    return tag("section", tag("h2", verdict.headline), tag("ul", *findings), id="verdict", class_=verdict.level)


def _comparison(report: Report, comparison: Comparison) -> Iterator[Element]:
    if len(report.comparisons) > 1:
        yield tag("h2", f"{comparison.left} × {comparison.right}")
    yield _totals(report, comparison)
    plots = [
        positions.normalised_separations(comparison),
        positions.offsets(comparison),
        sky_maps(comparison),
        counts.separations(comparison),
        counts.strengths(comparison),
        counts.classes(report.run["counts"]),
        counts.mates(comparison),
        *map(counts.magnitudes, comparison.sources),
        counts.false_rate(comparison, report.false_rate),
    ]
    yield tag("section", *(_figure(each) for each in plots if each), class_="figures")
    if comparison.corrected and not report.changed:
        unfitted = "The normalised separations, offsets and ellipses are as the catalogues give them, before the fit."
        yield tag("p", unfitted, class_="aside")
    if report.changed:
        gone = " and ".join(report.changed)
        yield tag(
            "p", f"The maps, offsets and ellipses are left out: they need {gone} as the run saw it.", class_="aside"
        )
    if comparison.cases:
        yield tag("h2", "The most ambiguous cases")
        yield tag(
            "p",
            "The sources with the strongest second candidates, and then the weakest matches. Each is the cross at the "
            "centre. Its matches are blue and its other candidates orange, all at one epoch, with 95% error ellipses "
            "where there are errors.",
            # `explain` needs a stored run, which that of a `crossmatch` may not be.
            *prose(
                ""
                if is_temporary(name := report.run["name"])
                else f" For the reasons, run `xmatch-db explain {name} ID`."
            ),
            class_="aside",
        )
        yield tag("section", *(_case(each, comparison) for each in comparison.cases), class_="cases")


def _totals(report: Report, comparison: Comparison) -> Element:
    totals = comparison.totals
    tiles = [(f"{totals.matches:,}", "match" if totals.matches == 1 else "matches")]
    for role, name, matched in (
        ("left", comparison.left, totals.left_matched),
        (comparison.right_role, comparison.right, totals.right_matched),
    ):
        if sources := report.run["counts"].get(f"{role}_sources"):
            tiles.append((percent(matched / sources), f"of {name} ({matched:,} of {sources:,})"))
    if totals.matches:
        tiles.append((arcsec(totals.median_arcsec), "median separation"))
    return tag("section", *(tag("p", tag("b", value), label) for value, label in tiles), class_="totals")


def _figure(plot: Plot) -> Element:
    picture = tag("img", src=data_url(plot.figure), alt=plot.title)
    kind = plot.key + " wide" * plot.wide
    return tag("figure", tag("h3", plot.title), picture, tag("figcaption", plot.caption), class_=kind)


def _case(case: Case, comparison: Comparison) -> Element:
    names = [
        "",
        "source_id",
        "arcsec",
        *(["p" if comparison.measure.is_probability else comparison.strength] if comparison.strength else []),
        "",
    ]
    rows = []
    for letter, each in zip(LETTERS, case.candidates, strict=False):
        strength = [f"{each.strength:.3f}"] if comparison.strength else []
        rows.append([letter, str(each.source_id), f"{each.separation_arcsec:.2f}", *strength, each.outcome])
    title = f"{case.catalog}: {case.source_id}"
    picture = tag("img", src=data_url(draw_case(case)), alt=f"{title} and its candidates")
    return tag("figure", tag("h3", title), picture, table(names, rows), class_="case")
