"""The command that writes stored tables to files."""

from typing import Annotated

import typer

from xmatch_db.cli.shell import Shell, command
from xmatch_db.core.notes import plural


@command()
def export(
    shell: Shell,
    name: Annotated[str, typer.Argument(metavar="RUN|LIST|CATALOG")],
    output: Annotated[
        str, typer.Option("-o", "--output", metavar="FILE", help=".fits, .vot, .csv, .tsv, .ecsv or .parquet.")
    ],
    table: Annotated[str | None, typer.Option("--table", metavar="NAME", help="Default: the main table.")] = None,
    with_columns: Annotated[
        list[str] | None,
        typer.Option(
            "--with-columns",
            metavar="COL,...",
            help="Add the catalogues' columns: left.COL, right.COL, a name that only one has, 'left.*' or all.",
        ),
    ] = None,
    join: Annotated[
        str | None,
        typer.Option(
            "--join",
            metavar="inner|left|unmatched",
            help="Only pairs; those and every other left source; or only the left sources with no match.",
        ),
    ] = None,
) -> None:
    """Write results or a catalogue to a file."""
    rows = shell.db.export(name, output, table=table, with_columns=with_columns, join=join)
    shell.report({"output": output, "rows": rows}, f"Wrote {plural(rows, 'row')} to {output}.")
