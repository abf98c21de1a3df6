"""Summaries as plain text, for the terminal and for Python's prompt."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Number
from typing import Any

from xmatch_db.core.methods import roles
from xmatch_db.core.notes import plural, some_of

_MAX_LISTED = 20
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_ALREADY_SHOWN = {"name", "kind", "method", "status", "catalogs", "table", "dry_run", "row_count", "area_origin"}
_LONG_ONLY = {"columns", "parameters", "version", "started_at", "loaded_at", "notes", "warnings"}
_READINGS_SHOWN = ("position", "errors", "epoch", "motion")
_LABELS = {"column_mapping": "read as", "origin": "from", "area_deg2": "area"}


def printable(text: str) -> str:
    """Escape control characters, so that text from a file cannot send commands to the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def aligned(names: Sequence[str], rows: Sequence[Sequence[Any]], show: Any = str) -> Iterator[str]:
    """Lay out rows as lines of text under the headings `names`, with numbers aligned right.

    `show` turns each value into text.
    """
    cells = [[printable(name) for name in names], *([printable(show(value)) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(isinstance(row[place], Number) for row in rows) for place in range(len(names))]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        padded = (
            cell.rjust(w) if right else cell.ljust(w) for cell, w, right in zip(row, widths, numeric, strict=True)
        )
        yield "  ".join(padded).rstrip()


def records(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Lay out dicts that have the same keys as the lines of a table."""
    return list(aligned(list(rows[0]), [list(row.values()) for row in rows], short)) if rows else []


def short(value: Any) -> str:
    """Write a value briefly: six significant digits, `yes` or `no`, a list with commas, and nothing for None."""
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: ""}[value]
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(short, value))
    return str(value)


def describe(summary: Mapping[str, Any], *, long: bool = False) -> str:
    """Write the summary of a catalogue, master list or run as text.

    `long` adds the columns, parameters, version, times, notes and warnings, as `xmatch-db show` prints them.
    """
    lines = [_headline(summary)]
    if "area_deg2" in summary:
        summary = {**summary, "area_deg2": f"{summary['area_deg2']:,.5g} deg² ({summary['area_origin']})"}
        if summary["kind"] == "master_list" and summary["area_origin"] == "estimated":  # only a match estimates it
            summary = {**summary, "area_deg2": None}
    hidden = _ALREADY_SHOWN | (set() if long else _LONG_ONLY - ({"columns"} if summary.get("dry_run") else set()))
    shown = {key: value for key, value in summary.items() if key not in hidden}
    if summary["kind"] != "master_list" or not long:
        return "\n".join(lines + sections(shown))
    columns = shown.pop("columns")  # hundreds, and the same in every list
    rest = f"    and {len(columns) - _MAX_LISTED} more, which `show {summary['name']} --json` lists"
    return "\n".join([*lines, *sections(shown | {"columns": columns[:_MAX_LISTED]}), rest])


def match_lines(summary: Mapping[str, Any]) -> list[str]:
    """The few lines that `match` prints of its run. `show` has the rest."""
    counts, name = summary["counts"], summary["name"]
    sources = " and ".join(f"{counts[f'{role}_sources']:,} {role}" for role in roles(len(summary["catalogs"])))
    classes = [f"{key.removeprefix('class_')} {count:,}" for key, count in counts.items() if key.startswith("class_")]
    false = summary["statistics"].get("false_matches")
    shown = {
        "sources": sources,
        "classes": ", ".join(classes),
        "false matches": None if false is None else f"about {false:,.1f}, by shifted positions",
        "tables": some_of(sorted(summary["tables"], key=lambda table: table != f"results.{name}_best"), 2),
        "wrote": summary.get("output"),
    }
    return [_headline(summary), *sections(shown), f"`xmatch-db show {name}` has the details."]


def crossmatch_lines(summary: Mapping[str, Any]) -> list[str]:
    """The few lines that `crossmatch` prints: how each input was read, what matched, and how far to trust that."""
    matched = f"Matched {summary['matched_rows']:,} of {plural(summary['inputs'][0]['rows'], 'left row')}"
    if summary["pairs"] > summary["matched_rows"]:
        matched += f", in {summary['pairs']:,} pairs"
    lines = [*_reading_lines(summary), *map(printable, summary["fits"]), f"{matched} (method {summary['method']})."]
    if summary["pairs"] and summary["judged_by"]:
        lines.append(f"Expect about {summary['false_pairs']:,.1f} false pairs, by {summary['judged_by']}.")
    elif summary["pairs"]:
        lines.append("This method gives no probabilities, so some pairs may be chance. --false-rate counts those.")
    if report := summary.get("report"):
        lines.append(printable(f"Report in {report['output']}: {report['headline']}"))
    if summary.get("run"):
        lines.append(f"Kept as the run {summary['run']}: see `xmatch-db show {summary['run']}`.")
    return lines + _output_lines(summary)


def group_lines(summary: Mapping[str, Any]) -> list[str]:
    """The few lines that `group` prints."""
    found = f"Found {plural(summary['groups'], 'group')}"
    if several := summary["groups_of_several"]:
        found += f": {several:,} of more than one row, and the largest of {summary['largest_group']:,}."
    return [*_reading_lines(summary), found if several else f"{found}: every row is alone.", *_output_lines(summary)]


def _reading_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    for each in summary["inputs"]:
        read_as = [f"{key}: {each['read_as'][key]}" for key in _READINGS_SHOWN if key in each["read_as"]]
        lines.append(printable("; ".join([f"{each['name']}: {plural(each['rows'], 'row')}", *read_as]) + "."))
    return lines


def _output_lines(summary: Mapping[str, Any]) -> list[str]:
    output = summary.get("output")
    return [printable(f"Wrote {plural(summary['rows'], 'row')} to {output}.")] if output else []


def sections(values: Mapping[str, Any], indent: str = "  ") -> list[str]:
    """Lay out a summary as lines: one for each simple value, then an indented block for each dict or table."""
    labelled = {_LABELS.get(key, key.replace("_", " ")): v for key, v in values.items() if v not in (None, [], {}, "")}
    plain = {label: value for label, value in labelled.items() if not _is_group(label, value)}
    width = max(map(len, plain), default=0)
    lines = [f"{indent}{label.ljust(width)}  {printable(short(value))}" for label, value in plain.items()]
    for label, value in labelled.items():
        if label in plain:
            continue
        lines.append(f"{indent}{label}:")
        if isinstance(value, Mapping):
            lines += sections(value, indent + "  ")
            continue
        shown = value if label != "fields" else value[:_MAX_LISTED]
        body = records(shown) if isinstance(value[0], Mapping) else list(map(printable, shown))
        if len(shown) < len(value):
            body.append(f"and {len(value) - len(shown):,} more, in xmatch.run_fields")
        lines += [f"{indent}  {line}" for line in body]
    return lines


def _is_group(label: str, value: Any) -> bool:
    is_table = isinstance(value, list) and isinstance(value[0], Mapping)
    return is_table or isinstance(value, Mapping) or label in ("notes", "warnings")


def _headline(summary: Mapping[str, Any]) -> str:
    if summary["kind"] == "run":
        result = f"{summary['counts']['matches']:,} matches" if summary["status"] == "done" else summary["status"]
        return f"Run {summary['name']} ({summary['method']}, {' × '.join(summary['catalogs'])}): {result}"
    what = "Master list" if summary["kind"] == "master_list" else "Catalogue"
    place = "; a dry run, so nothing was stored" if summary.get("dry_run") else f" in {summary['table']}"
    return f"{what} {summary['name']}: {summary['row_count']:,} sources{place}"
