"""The commands that make and explain runs."""

import shlex
from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Shell, command
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.summaries import describe, printable, records, short


@command(MatchOptions)
def match(
    shell: Shell,
    left: Annotated[str, typer.Argument(metavar="LEFT", help="A catalogue's name, or a file.")],
    right: Annotated[str, typer.Argument(metavar="RIGHT", help="Likewise.")],
    more: Annotated[list[str] | None, typer.Argument(metavar="[MORE...]", help="For --method counterpart.")] = None,
    name: Annotated[str | None, typer.Option("--name", metavar="RUN", help="Default: left_right.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace what has the same name.")] = False,
    output: Annotated[str | None, typer.Option("-o", "--output", metavar="FILE", help="Write the main table.")] = None,
    **options: Any,
) -> None:
    """Decide which sources are the same object."""
    run = shell.db.match(left, right, *(more or []), name=name, replace=replace, output=output, **options)
    summary = run.summary | ({"output": output} if output else {})
    shell.report(summary, describe(summary))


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
def demo(shell: Shell) -> None:
    """Match a simulated sky, and compare the classes with the truth."""
    found = shell.db.demo()
    true = sum(each["true"] for each in found["classes"])
    where = f" --db {shlex.quote(shell.where)}" if shell.where and "://" not in shell.where else ""
    shell.report(
        found,
        [
            f"Matched {found['left_sources']:,} simulated X-ray sources with {found['right_sources']:,} optical ones.",
            "",
            *records(found["classes"]),
            "",
            f"The classes hold {true:,} of the {found['true_pairs']:,} true pairs. Try next:",
            f'  xmatch-db sql "{found["query"]}"{where}',
            f"  xmatch-db show {found['run']}{where}",
        ],
    )
