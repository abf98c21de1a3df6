"""The commands that make catalogues and search them: simulate, ingest, attach, refresh, index and lookup."""

import sys
from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Shell, command
from xmatch_db.core.notes import plural
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.core.summaries import describe

_Trust = Annotated[bool, typer.Option("--trust", help="Measure a large table from a sample, and check no other row.")]
_WidestError = Annotated[
    float | None,
    typer.Option("--widest-error", metavar="ARCSEC", help="With --trust: no error or raw size is larger, 1 sigma."),
]
_FastestMotion = Annotated[
    float | None,
    typer.Option("--fastest-motion", metavar="MAS/YR", help="With --trust: no source moves faster. Default: 10400."),
]


@command(SkyOptions)
def simulate(
    shell: Shell,
    output: Annotated[str, typer.Option("-o", "--output", metavar="FOLDER", help="Where the three files go.")] = ".",
    format: Annotated[
        str, typer.Option("--format", metavar="SUFFIX", help="fits, vot, csv, ecsv or parquet.")
    ] = "fits",
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite the files.")] = False,
    **options: Any,
) -> None:
    """Write two seeded catalogues and their true pairs."""
    from xmatch_db.api.catalogs import simulate

    paths = simulate(output, format=format, replace=replace, **options)
    shell.report(
        paths, [*(f"Wrote {path}" for path in paths.values()), f"Try: xmatch-db match {paths['left']} {paths['right']}"]
    )


@command(LoadOptions, ColumnOptions)
def ingest(
    shell: Shell,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Tables in any common format; - is stdin.")],
    name: Annotated[str | None, typer.Option("--name", metavar="CATALOG", help="Default: the file's stem.")] = None,
    **options: Any,
) -> None:
    """Load files into a catalogue.

    Columns are recognised by name, survey, UCD and unit; the options overrule that. X is a column or a constant,
    and `none` switches off what was recognised.
    """
    catalog = shell.db.ingest(files, name, **options)
    shell.report(catalog.summary, describe(catalog.summary))


@command(ColumnOptions)
def attach(
    shell: Shell,
    table: Annotated[str, typer.Argument(metavar="SCHEMA.TABLE", help="A table or view in this database.")],
    name: Annotated[str | None, typer.Option("--name", metavar="CATALOG", help="Default: the table's name.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace a catalogue of this name.")] = False,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows", help="Leave bad rows out, now and later.")] = False,
    area: Annotated[str | None, typer.Option("--area", metavar="DEG2", help="Sky area that the table covers.")] = None,
    moc: Annotated[str | None, typer.Option("--moc", metavar="FILE", help="Its footprint, as a MOC.")] = None,
    index: Annotated[
        str | None,
        typer.Option("--index", metavar="auto|q3c|pgsphere|zones", help="Build this on the table, if it has none."),
    ] = None,
    trust: _Trust = False,
    widest_error: _WidestError = None,
    fastest_motion: _FastestMotion = None,
    **columns: Any,
) -> None:
    """Use an existing table as a catalogue, in place.

    Columns are recognised as ingest recognises a file's. The table is only read, unless --index is given.
    """
    columns |= {"trust": trust, "widest_error": widest_error, "fastest_motion": fastest_motion}
    catalog = shell.db.attach(
        table, name, replace=replace, skip_bad_rows=skip_bad_rows, area=area, moc=moc, index=index, **columns
    )
    shell.report(catalog.summary, describe(catalog.summary))


@command()
def refresh(
    shell: Shell,
    catalog: Annotated[str, typer.Argument(metavar="CATALOG")],
    trust: _Trust = False,
    widest_error: _WidestError = None,
    fastest_motion: _FastestMotion = None,
) -> None:
    """Check and measure an attached table again.

    A match does so itself when the table has changed. Without --trust, every row is read.
    """
    summary = shell.db.refresh(catalog, trust=trust, widest_error=widest_error, fastest_motion=fastest_motion).summary
    shell.report(summary, describe(summary))


@command()
def index(
    shell: Shell,
    catalog: Annotated[str, typer.Argument(metavar="CATALOG")],
    kind: Annotated[str, typer.Argument(metavar="q3c|pgsphere|zones")],
) -> None:
    """Add a cone index to a catalogue."""
    summary = shell.db.index(catalog, kind).summary
    shell.report(summary, f"{summary['name']} has these indexes: {', '.join(summary['indexes'])}.")


@command(ColumnOptions)
def lookup(
    shell: Shell,
    catalog: Annotated[str, typer.Argument(metavar="CATALOG")],
    radius: Annotated[str, typer.Option("--radius", metavar="ARCSEC", help="The largest separation.")],
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="Any table, or lines of [id] RA Dec [error]; - is stdin.")
    ] = None,
    position: Annotated[
        str | None, typer.Option("--position", metavar="'RA DEC'", help="One position, decimal or sexagesimal.")
    ] = None,
    output: Annotated[
        str | None, typer.Option("-o", "--output", metavar="FILE", help="Default: stdout, as CSV unless a terminal.")
    ] = None,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows", help="Look up the good rows.")] = False,
    encoding: Annotated[
        str | None, typer.Option("--encoding", metavar="NAME", help="Encoding of the file, where it cannot be told.")
    ] = None,
    **options: Any,
) -> None:
    """List a catalogue's sources near some positions.

    Each has CSCview's probability, which uses the position's own error if it has one. Nothing is stored.
    Proper motions are applied if the positions have an epoch; `--epoch none` applies none.
    """
    options |= {"radius": radius, "position": position, "skip_bad_rows": skip_bad_rows, "encoding": encoding}
    if output is None:
        format = "json" if shell.as_json else "table" if sys.stdout.isatty() else "csv"
        shell.print(shell.db._lookup_text(format, catalog, file, **options))
        return
    rows = shell.db.lookup(catalog, file, output=output, **options)
    shell.report({"output": output, "rows": rows}, f"Wrote {plural(rows, 'row')} to {output}.")
