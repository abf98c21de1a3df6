"""`xmatch-db csc-xmatch`, which is also installed as the program `csc-xmatch`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Shell, command, new_app, run_app
from xmatch_db.core.notes import plural
from xmatch_db.core.summaries import printable

_LEVELS = "1sigma, 90, 95, radial or fwhm; one for both catalogues, or one each"


def _show_options(context: typer.Context, wanted: bool) -> None:
    if wanted:
        print(context.get_help())
        raise typer.Exit


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


@command()
def csc_xmatch(
    shell: Shell,
    input: Annotated[str, _option("-i", "FILE", "Two lines: the data files' paths. - is standard input.")] = "-",
    plim: Annotated[str, _option("-plim", "X", "Scale of the probability threshold.")] = "0.9",
    pplim: Annotated[str, _option("-pplim", "X", "Lowest probability threshold.")] = "0.4",
    prtall: Annotated[bool, typer.Option("-prtall", help="Print every pair that was considered.")] = False,
    pntsrc: Annotated[bool, typer.Option("-pntsrc", help="Match point sources and stars only.")] = False,
    usage: Annotated[bool, typer.Option("-U", help="Show the options.", callback=_show_options, is_eager=True)] = False,
    err_level: Annotated[str, _option("--err-level", "L[,L]", f"Of error ellipses, in and out: {_LEVELS}.")] = "1sigma",
    raw_level: Annotated[str, _option("--raw-level", "L[,L]", "The same, of raw sizes.")] = "1sigma",
    encoding: Annotated[str | None, _option("--encoding", "NAME", "Of the files, where it cannot be told.")] = None,
) -> None:
    """Match one field with the options and files of the CSC program (Rots 2025). Writes five files here."""
    summary = shell.db.csc_xmatch(
        input,
        plim=plim,
        pplim=pplim,
        prtall=prtall,
        pntsrc=pntsrc,
        err_level=err_level,
        raw_level=raw_level,
        encoding=encoding,
    )
    shell.report(summary, _lines(summary))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    """Write the summary as lines. Only the records of -prtall hold tabs, so that a pipeline can pick them out."""
    yield from ("\t".join(map(printable, record.split("\t"))) for record in summary.get("considered", ()))
    yield printable(f"Field {summary['field']}")
    for side, each in enumerate(summary["catalogs"]):
        yield printable(
            f"Catalog {side}: {each['name']}, type {each['type']}, {each['area_arcmin2']:,g} square arcmin, "
            f"{each['sources_used']:,} of {plural(each['sources'], 'source')} used"
        )
    yield "Classes: " + ", ".join(f"{code} {count:,}" for code, count in summary["classes"].items())
    yield from (f"{name}: {plural(count, 'record')}" for name, count in summary["files"].items())


def stand_alone() -> typer.Typer:
    """Make the application whose only command is `csc-xmatch`."""
    app = new_app()
    app.command(context_settings=app.info.context_settings)(csc_xmatch)
    return app


def main() -> None:
    """Run `csc-xmatch` with the process's arguments."""
    run_app(stand_alone(), "csc-xmatch")
