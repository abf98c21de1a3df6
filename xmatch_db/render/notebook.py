"""A run's or a catalogue's summary as HTML, for notebooks and for the end of a report. It needs no matplotlib."""

from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

from xmatch_db.core.summaries import describe
from xmatch_db.render.markup import facts, folded, html, prose, table, tag

_MAX_FIELDS = 50


def summary_html(summary: Mapping[str, Any]) -> str:
    """The HTML that a notebook shows for a run or a catalogue."""
    headline = tag("p", tag("strong", describe(summary).partition("\n")[0]))
    style = "border-left:4px solid #d98a00;padding-left:.6em"
    warnings = (tag("p", tag("strong", "Warning: "), *prose(text), style=style) for text in summary["warnings"])
    body = _run(summary) if summary["kind"] == "run" else _catalog(summary)
    # Notebooks would typeset anything between two dollar signs.
    return html(tag("div", headline, *warnings, *body, class_="tex2jax_ignore mathjax_ignore"))


def _run(run: Mapping[str, Any]) -> Iterator[Element]:
    yield facts({"error": run["error"], **run["counts"]})
    yield from run_details(run)


def run_details(run: Mapping[str, Any]) -> Iterator[Element]:
    """Folded sections with a run's statistics, fields, parameters, tables and notes."""
    if run["statistics"]:
        yield folded("Statistics", facts(run["statistics"]))
    if fields := run["fields"]:
        more = f", the first {_MAX_FIELDS} rows of {len(fields):,} in xmatch.run_fields" * (len(fields) > _MAX_FIELDS)
        yield folded(f"Fields{more}", table(list(fields[0]), [list(each.values()) for each in fields[:_MAX_FIELDS]]))
    yield folded("Parameters", facts(run["parameters"]))
    yield folded(
        "Tables and origin", facts({name: run[name] for name in ("tables", "version", "started_at", "seconds")})
    )
    if run["notes"]:
        yield folded("Notes", tag("ul", *(tag("li", *prose(text)) for text in run["notes"])))


def _catalog(catalog: Mapping[str, Any]) -> Iterator[Element]:
    has_area = catalog["kind"] != "master_list" or catalog["area_origin"] != "estimated"  # a list keeps no estimate
    area = f"{catalog['area_deg2']:.4g} deg² ({catalog['area_origin']})" * has_area
    yield facts({"from": catalog["origin"], "area": area, "indexes": catalog["indexes"], **catalog["column_mapping"]})
    names = ("name", "type", "unit", "description")
    columns = [[column[name] for name in names] for column in catalog["columns"]]
    yield folded(f"{len(columns)} columns", table(names, columns))
