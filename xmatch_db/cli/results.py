"""The commands that read what is stored: summaries, tables, explanations, reports and SQL."""

import re
import shlex
from typing import Annotated

import typer

from xmatch_db.cli.shell import Name, Shell, command
from xmatch_db.core.errors import DatabaseError
from xmatch_db.core.names import is_descriptor
from xmatch_db.core.notes import plural
from xmatch_db.core.options import choice
from xmatch_db.core.summaries import describe, printable, records, sections, short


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
def explain(
    shell: Shell,
    run: Annotated[str, typer.Argument(metavar="RUN")],
    source_id: Annotated[str, typer.Argument(metavar="SOURCE_ID", help="Of either catalogue.")],
) -> None:
    """Show one source's candidates, and the rule that decided each."""
    pairs, lines = shell.db.explain(run, source_id), []
    for pair in pairs:
        named = [f"{key} {short(value)}" for key, value in pair.items() if key.endswith("_id") and value is not None]
        arcsec = pair.get("separation_arcsec", pair.get("angular_distance"))
        lines.append(printable(", ".join(named)) + (f": {arcsec:.3f} arcsec apart" if arcsec is not None else ""))
        lines += [f"  {printable(line)}" for line in pair["why"].split("\n")]
    shell.report(pairs, lines)


@command()
def export(
    shell: Shell,
    name: Annotated[str, typer.Argument(metavar="RUN|LIST|CATALOG")],
    output: Annotated[
        str,
        typer.Option(
            "-o", "--output", metavar="FILE", help=".fits, .vot, .csv, .tsv, .ecsv or .parquet; q.rd for DaCHS."
        ),
    ],
    table: Annotated[
        str | None,
        typer.Option(
            "--table", metavar="NAME", help="Such as a run's best, or a catalogue's original. Default: the main table."
        ),
    ] = None,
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
            metavar="inner|left|right|outer|unmatched",
            help="Only pairs; also the other sources of the left, the right or both; or unmatched left sources.",
        ),
    ] = None,
) -> None:
    """Write results or a catalogue to a file."""
    rows = shell.db.export(name, output, table=table, with_columns=with_columns, join=join)
    what = "a resource descriptor" if is_descriptor(output) else plural(rows, "row")
    shell.report({"output": output, "rows": rows}, f"Wrote {what} to {output}.")


@command()
def report(
    shell: Shell,
    run: Annotated[str, typer.Argument(metavar="RUN")],
    output: Annotated[str, typer.Option("-o", "--output", metavar="FILE.html", help="The page to write.")],
) -> None:
    """Write a page that shows whether to trust a run."""
    verdict = shell.db.report(run, output)
    findings = [printable(f"  {each['level']:8}  {each['topic']}: {each['text']}") for each in verdict["findings"]]
    shell.report(verdict, [verdict["headline"], *findings, f"Wrote {output}."])


@command()
def sql(
    shell: Shell,
    query: Annotated[str, typer.Argument(metavar="QUERY")],
    format: Annotated[str, typer.Option("--format", metavar="table|csv|json")] = "table",
) -> None:
    """Run SQL, and print its rows."""
    format = choice("--format", "json" if shell.as_json else format, ("table", "csv", "json"))
    try:
        shell.print(shell.db._sql_text(query, format))
    except DatabaseError as error:
        if not re.search(r'relation "[^"]+" does not exist', str(error)):
            raise
        raise DatabaseError(
            f"{error} A catalogue is catalogs.NAME, and `xmatch-db show RUN` names a run's tables."
        ) from error


@command()
def psql(
    shell: Shell, arguments: Annotated[list[str] | None, typer.Argument(metavar="[PSQL ARGUMENTS]")] = None
) -> None:
    """Open psql on the database."""
    raise typer.Exit(shell.db.psql(arguments or []))


@command()
def demo(shell: Shell) -> None:
    """Match simulated skies, and compare the results with the truth."""
    found = shell.db.demo()
    first = found["crossmatch"]
    true = sum(each["true"] for each in found["classes"])
    where = f" --db {shlex.quote(shell.where)}" if shell.where and "://" not in shell.where else ""
    shell.report(
        found,
        [
            "$ xmatch-db simulate",
            "$ xmatch-db crossmatch sim_left.fits sim_right.fits",
            *first["printed"],
            f"In truth, {first['true']:,} of the {first['matches']:,} matches are right.",
            "",
            f"`match` stores a run. Its Bayesian classes for {found['left_sources']:,} simulated X-ray sources and "
            f"{found['right_sources']:,} optical ones:",
            "",
            *records(found["classes"]),
            "",
            f"The classes hold {true:,} of the {found['true_pairs']:,} true pairs. Try next:",
            f'  xmatch-db sql "{found["query"]}"{where}',
            f"  xmatch-db show {found['run']}{where}",
        ],
    )
