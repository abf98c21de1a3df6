"""The commands that make, show and remove catalogues."""

from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Name, Shell, command
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.core.summaries import describe, records, sections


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


@command()
def index(
    shell: Shell,
    catalog: Annotated[str, typer.Argument(metavar="CATALOG")],
    kind: Annotated[str, typer.Argument(metavar="q3c|pgsphere|zones")],
) -> None:
    """Add a cone index to a catalogue."""
    summary = shell.db.index(catalog, kind).summary
    shell.report(summary, f"{summary['name']} has these indexes: {', '.join(summary['indexes'])}.")


@command()
def list_all(shell: Shell) -> None:
    """List the catalogues, master lists and runs."""
    listed = shell.db.list()
    shell.report(listed, records(listed) or "Nothing is stored yet. Try `xmatch-db demo` or `xmatch-db ingest FILE`.")


@command()
def show(
    shell: Shell,
    name: Name,
    cut: Annotated[
        float | None,
        typer.Option("--cut", metavar="X", help="Judge this cut on a run's probability, score or separation."),
    ] = None,
    purity: Annotated[
        float | None, typer.Option("--purity", metavar="X", help="Find a run's loosest cut this pure, such as 0.95.")
    ] = None,
) -> None:
    """Describe a catalogue, master list or run."""
    summary = shell.db.show(name, cut=cut, purity=purity)
    if cut is None and purity is None:
        shell.report(summary, describe(summary, long=True))
    else:
        headline = describe(summary).partition("\n")[0]
        shell.report(summary, [headline, *sections({key: summary[key] for key in ("purity", "warnings")})])


@command()
def drop(
    shell: Shell,
    name: Name,
    force: Annotated[bool, typer.Option("--force", help="Drop a master list even if it has a release.")] = False,
) -> None:
    """Remove a catalogue, master list or run."""
    shell.db.drop(name, force=force)
    shell.report({"dropped": name}, f"Dropped {name}.")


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
    from xmatch_db.api.simulation import simulate

    paths = simulate(output, format=format, replace=replace, **options)
    shell.report(
        paths, [*(f"Wrote {path}" for path in paths.values()), f"Try: xmatch-db match {paths['left']} {paths['right']}"]
    )
