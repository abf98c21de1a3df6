"""The command that fetches a part of a remote source."""

from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Shell, command
from xmatch_db.core.options.fetching import FetchOptions
from xmatch_db.core.summaries import describe, records


@command(FetchOptions)
def fetch(
    shell: Shell,
    source: Annotated[
        str | None, typer.Argument(metavar="SOURCE", help="archive:NAME, vizier:TABLE, tap:URL#TABLE or hats:URL.")
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="CATALOG", help="Default: the archive's or table's name.")
    ] = None,
    around: Annotated[
        str | None, typer.Option("--around", metavar="CATALOG|FILE", help="The sky that a match of these needs.")
    ] = None,
    radius: Annotated[
        str | None, typer.Option("--radius", metavar="ARCSEC", help="With --around: just this far from each.")
    ] = None,
    cone: Annotated[str | None, typer.Option("--cone", metavar="RA,DEC,DEG", help="One cone, in degrees.")] = None,
    moc: Annotated[str | None, typer.Option("--moc", metavar="FILE", help="The sky of this MOC.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace the catalogue, and fetch all anew.")] = False,
    index: Annotated[
        str, typer.Option("--index", metavar="auto|q3c|pgsphere|zones", help="The cone index to build.")
    ] = "auto",
    left_options: Annotated[
        list[str] | None,
        typer.Option("-l", "--left-options", metavar="KEY=VALUE", help="An option of ingest for the --around file."),
    ] = None,
    right_options: Annotated[
        list[str] | None,
        typer.Option("-r", "--right-options", metavar="KEY=VALUE", help="Likewise for the remote table: -r id=name."),
    ] = None,
    list: Annotated[bool, typer.Option("--list", help="Print the archive: names, and fetch nothing.")] = False,
    **options: Any,
) -> None:
    """Store a part of a remote catalogue.

    It gets all the rows of that sky, or nothing. To fetch into the same name again adds the sky that is missing, and a
    fetch that was stopped goes on where it was.
    """
    options |= {"around": around, "radius": radius, "cone": cone, "moc": moc, "replace": replace, "index": index}
    found = shell.db.fetch(source, name, left_options=left_options, right_options=right_options, list=list, **options)
    if list:
        shell.report(found, records(found))
    else:
        shell.report(found.summary, describe(found.summary))
