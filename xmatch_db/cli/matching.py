"""The commands that match catalogues."""

from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Shell, command
from xmatch_db.core import network
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.options.updating import UpdateOptions
from xmatch_db.core.summaries import crossmatch_lines, group_lines, match_lines

_Left = Annotated[str, typer.Argument(metavar="LEFT", help="A file, or a catalogue's name.")]
_Right = Annotated[str, typer.Argument(metavar="RIGHT", help="Likewise, or a remote source such as archive:gaia_dr3.")]
_More = Annotated[list[str] | None, typer.Argument(metavar="[MORE...]", help="For --method counterpart.")]
_Replace = Annotated[bool, typer.Option("--replace", help="Replace what has the same name.")]
_Output = Annotated[
    str | None,
    typer.Option("-o", "--output", metavar="FILE", help=".fits, .vot, .csv, .tsv, .ecsv or .parquet."),
]
_LeftOptions = Annotated[
    list[str] | None,
    typer.Option(
        "-l", "--left-options", metavar="KEY=VALUE", help="Read the left file with this option of ingest: -l err=r95."
    ),
]
_RightOptions = Annotated[
    list[str] | None,
    typer.Option("-r", "--right-options", metavar="KEY=VALUE", help="Likewise; right2.KEY=VALUE is for the next file."),
]


@command(CrossmatchOptions)
def crossmatch(
    shell: Shell,
    left: _Left,
    right: _Right,
    more: _More = None,
    output: _Output = None,
    left_options: _LeftOptions = None,
    right_options: _RightOptions = None,
    report: Annotated[
        str | None, typer.Option("--report", metavar="FILE.html", help="Also write a page on whether to trust it.")
    ] = None,
    keep: Annotated[
        str | None, typer.Option("--keep", metavar="NAME", help="Store the catalogues, and the run under this name.")
    ] = None,
    replace: _Replace = False,
    **options: Any,
) -> None:
    """Give a table's rows their counterparts' columns.

    The result has the left's own columns, the right's, the separation and the probability. With no -o, its first rows
    are printed. Nothing is stored unless --keep is given.
    """
    options |= {"left_options": left_options, "right_options": right_options}
    tables = [left, right, *(more or [])]
    with network.allowed():
        answer = shell.db._crossmatched(tables, output=output, keep=keep, force=replace, report=report, **options)
    shell.report(answer.summary, [*crossmatch_lines(answer.summary), *([] if output else answer.preview())])


@command()
def group(
    shell: Shell,
    file: Annotated[str, typer.Argument(metavar="CATALOG|FILE")],
    radius: Annotated[str, typer.Option("--radius", metavar="ARCSEC", help="The largest separation of a pair.")],
    output: _Output = None,
    one_per_group: Annotated[bool, typer.Option("--one-per-group", help="Give only each group's first row.")] = False,
    left_options: _LeftOptions = None,
    tile_rows: Annotated[int, typer.Option("--tile-rows", metavar="N", help="Sources in a sky tile.")] = 50_000,
    max_pairs: Annotated[int | None, typer.Option("--max-pairs", metavar="N", help="As for match.")] = None,
) -> None:
    """Find the repeats within one table.

    The result has its rows in order, with group_id and group_size. Nothing is stored.
    """
    options = {"left_options": left_options, "tile_rows": tile_rows, "max_pairs": max_pairs}
    answer = shell.db._grouped(file, radius=radius, output=output, one_per_group=one_per_group, **options)
    shell.report(answer.summary, [*group_lines(answer.summary), *([] if output else answer.preview())])


@command(MatchOptions)
def match(
    shell: Shell,
    left: _Left,
    right: _Right,
    more: _More = None,
    name: Annotated[str | None, typer.Option("--name", metavar="RUN", help="Default: left_right.")] = None,
    replace: _Replace = False,
    output: Annotated[str | None, typer.Option("-o", "--output", metavar="FILE", help="Write the main table.")] = None,
    with_columns: Annotated[
        list[str] | None,
        typer.Option("--with-columns", metavar="COL,...", help="For -o: add the catalogues' columns, as export does."),
    ] = None,
    join: Annotated[
        str | None,
        typer.Option("--join", metavar="inner|left|right|outer|unmatched", help="For -o: the rows, as for export."),
    ] = None,
    left_options: _LeftOptions = None,
    right_options: _RightOptions = None,
    **options: Any,
) -> None:
    """Decide which sources are the same object, and store that as a run."""
    options |= {
        "left_options": left_options,
        "right_options": right_options,
        "with_columns": with_columns,
        "join": join,
    }
    run = shell.db.match(left, right, *(more or []), name=name, replace=replace, output=output, **options)
    summary = run.summary | ({"output": output} if output else {})
    shell.report(summary, match_lines(summary))


@command(UpdateOptions)
def update(shell: Shell, run: Annotated[str, typer.Argument(metavar="RUN")], **options: Any) -> None:
    """Bring a run up to date with its catalogues.

    It redoes only the sky that changed, where that is known, and keeps the run's fitted priors and error model.
    """
    summary = shell.db.update(run, **options).summary
    is_idle = summary["update"]["redone"] == "nothing"
    shell.report(summary, [f"Run {summary['name']} is up to date already."] if is_idle else match_lines(summary))
