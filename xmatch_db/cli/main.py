"""The `xmatch-db` command."""

from typing import Annotated

import typer

from xmatch_db.cli import archives, catalogs, csc_xmatch, database, exports, masters, matches, reports, serving
from xmatch_db.cli.shell import DbOption, JsonOption, new_app, run_app
from xmatch_db.core.version import __version__

app = new_app(help="Cross-match sky catalogues inside PostgreSQL. Start with `xmatch-db demo`.")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"xmatch-db {__version__}")
        raise typer.Exit


@app.callback()
def _before_the_verb(
    context: typer.Context,
    db: DbOption = None,
    as_json: JsonOption = False,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    context.obj = db


app.command()(matches.demo)
app.command()(catalogs.simulate)
app.command()(catalogs.ingest)
app.command()(catalogs.index)
app.command()(matches.match)
app.command(context_settings={"ignore_unknown_options": True})(matches.explain)  # an id may begin with a minus
archives.register(app)
app.command()(exports.export)
reports.register(app)
masters.register(app)
app.command("list")(catalogs.list_all)
app.command()(catalogs.show)
app.command()(catalogs.drop)
app.command()(database.sql)
app.command(context_settings={"ignore_unknown_options": True})(database.psql)
serving.register(app)
app.command("csc-xmatch")(csc_xmatch.csc_xmatch)
app.add_typer(database.db_app, name="db")


def main() -> None:
    run_app(app, "xmatch-db")
