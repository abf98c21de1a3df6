"""The report on a run."""

from typing import Annotated

import typer

from xmatch_db.cli.shell import Shell, command
from xmatch_db.core.summaries import printable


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


def register(app: typer.Typer) -> None:
    app.command()(report)
