"""The command that matches catalogues."""

from typing import Annotated, Any

import typer

from xmatch_db.cli.shell import Shell, command
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.core.summaries import describe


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
