"""The verbs that read what is stored: summaries, tables, explanations, reports and SQL."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xmatch_db.api.session import PathLike, Session, as_list
from xmatch_db.core.errors import UsageError
from xmatch_db.core.names import is_descriptor, object_name
from xmatch_db.core.options import checks_keywords, choice, split_values
from xmatch_db.results import queries

if TYPE_CHECKING:
    from xmatch_db.results.export_joins import Joins

Names = str | Sequence[str] | None
"""Column names, as a sequence or separated by commas."""


def list_all(self: Session) -> list[dict[str, Any]]:
    """List every catalogue, master list and run.

    Returns:
        A dict for each, which includes its `name` and `kind`.

    Example:
        names = [each["name"] for each in db.list()]
    """
    from xmatch_db.results import describe

    with self._job():
        return describe.list_all(self._server)


@checks_keywords
def show(self: Session, name: str, *, cut: float | None = None, purity: float | None = None) -> dict[str, Any]:
    """Describe a catalogue, master list or run.

    Args:
        name: Its name.
        cut: For a run: a threshold on its probability, score or separation, whose purity is wanted.
        purity: For a run: find the loosest cut at which this share of the matches is expected to be true.

    Returns:
        The summary. For a run, its `purity` has the expected purity and completeness of the cuts that were asked for,
        or else of some standard ones.

    Example:
        print(db.show("first", purity=0.95)["purity"])
    """
    from xmatch_db.results import describe
    from xmatch_db.results.purity import Wanted

    with self._job():
        return describe.show(self._server, object_name(name), Wanted(cut, purity))


def stored_summary(session: Session, name: str, *, is_run: bool) -> dict[str, Any]:
    """Read the summary for a `Run` or a `Catalog`, and refuse a name that belongs to the other kind."""
    from xmatch_db.results import describe

    with session._job():
        summary = describe.show(session._server, object_name(name))
    if (summary["kind"] == "run") != is_run:
        raise UsageError(f"{name} is not a {'run' if is_run else 'catalogue'}. `list` shows what each name is.")
    return summary


@checks_keywords
def explain(self: Session, run: str, source_id: str | int) -> list[dict[str, Any]]:
    """List a source's candidates in a run, and why each was or was not matched.

    Args:
        run: The run's name.
        source_id: The id of a source in any of the run's catalogues.

    Returns:
        A dict for each candidate pair, nearest first. Its `why` gives the rule that was applied.

    Example:
        for pair in db.explain("first", 1):
            print(pair["why"])
    """
    from xmatch_db.results import explain

    with self._job() as notes:
        return explain.explain(self._server, object_name(run), source_id, notes)


@checks_keywords
def table(
    self: Session, name: str, table: str | None = None, *, with_columns: Names = None, join: str | None = None
) -> Any:
    """Read a table of a catalogue, master list or run into memory.

    Args:
        name: The name of the catalogue, master list or run.
        table: Which of its tables, as in `Database.export`. The default is the main one.
        with_columns, join: For a run: the columns to add and the rows to keep, as in `Database.export`.

    Returns:
        An astropy Table, with units.

    Example:
        matches = db.table("first", with_columns=["left.ra_deg", "left.dec_deg"])
    """
    from xmatch_db.results import export

    joins = parsed_joins(with_columns, join)
    with self._job() as notes:
        return export.read_table(self._server, object_name(name), table, joins, notes)


@checks_keywords
def export(
    self: Session,
    name: str,
    output: PathLike,
    *,
    table: str | None = None,
    with_columns: Names = None,
    join: str | None = None,
) -> int:
    """Write a table of a catalogue, master list or run to a file.

    Args:
        name: The name of the catalogue, master list or run.
        output: The file. Its suffix chooses the format: `.fits`, `.vot`, `.csv`, `.tsv`, `.ecsv` or `.parquet`.
            `.rd` writes no rows, but a resource descriptor with which DaCHS publishes every table over TAP.
        table: Which of its tables. The default is the main one. Every run has `best`, with each left source's likeliest
            match, and every catalogue has `original`, with its columns as they were given.
        with_columns: For a run: columns of its catalogues to add, such as `left.flux`, `right.*`, a name that only one
            catalogue has, or `all`.
        join: For a run: `inner` keeps only the pairs. `left` adds every other left source, `right` every other right
            one, and `outer` both. `unmatched` keeps only the left sources that have no match.

    Returns:
        The number of rows written.

    Example:
        db.export("first", "first.fits", table="best", with_columns="right.*", join="left")
    """
    from xmatch_db.results import export

    joins = parsed_joins(with_columns, join)
    with self._job() as notes:
        if is_descriptor(output):
            from xmatch_db.results.dachs import write_descriptor

            write_descriptor(self._server, object_name(name), Path(output), table, joins, notes)
            return 0
        return export.export(self._server, object_name(name), output, table, joins, notes)


def parsed_joins(with_columns: Names, join: str | None) -> "Joins":
    """Check the values of `with_columns` and `join`."""
    from xmatch_db.results.export_joins import Joins

    lists = [] if with_columns is None else as_list(with_columns)
    names = tuple(str(name) for each in lists for name in split_values("with_columns", each))
    return Joins(
        names, None if join is None else choice("--join", join, ("inner", "left", "right", "outer", "unmatched"))
    )


@checks_keywords
def report(self: Session, run: str, output: PathLike) -> dict[str, Any]:
    """Write a self-contained HTML page, with a verdict and figures, that shows whether to trust a run.

    Args:
        run: The run's name.
        output: The file, ending in `.html`.

    Returns:
        The verdict: its `level` (`problem`, `caution`, `untested` or `fine`), `headline` and `findings`.

    Example:
        print(db.report("close", "close.html")["headline"])
    """
    from xmatch_db.results import report

    path = report.check_output(output)
    with self._job() as notes:
        return report.write(self._server, object_name(run), path, notes)


@checks_keywords
def sql(self: Session, query: str, *parameters: Any) -> Any:
    """Run SQL on the database.

    Args:
        query: The SQL. A catalogue is the table `catalogs.NAME`, and a run's tables are in the schema `results`.
        *parameters: The values of `$1`, `$2` and so on.

    Returns:
        The rows as an astropy Table, or None for a statement that gives no rows.

    Example:
        likely = db.sql("SELECT * FROM results.first_matches WHERE probability > $1", 0.9)
    """
    from xmatch_db.results.answers import as_table

    with self._job(), queries.run_sql(self._server, query, parameters) as answer:
        return as_table(answer) if answer.names else None


def sql_text(self: Session, query: str, format: str) -> Iterator[str]:
    """Run SQL, and stream its rows as lines of `table`, `csv` or `json` text."""
    from xmatch_db.results.answers import as_lines

    with self._job() as notes, queries.run_sql(self._server, query) as answer:
        if answer.names:
            yield from as_lines(answer, format)
        else:
            notes.note(answer.status)


@checks_keywords
def psql(self: Session, arguments: Sequence[str] = ()) -> int:
    """Open PostgreSQL's own client, psql, on the database.

    Args:
        arguments: Command-line arguments for psql.

    Returns:
        The exit code of psql.

    Example:
        db.psql(["-c", "SELECT name FROM xmatch.runs"])
    """
    with self._job():
        return queries.psql(self._server, arguments)


def demo(self: Session) -> dict[str, Any]:
    """Crossmatch a simulated sky, store a run of another, and compare both with the truth.

    Returns:
        A summary: what the `crossmatch` found, the name of the `run`, and the numbers of true and false pairs in each
        of that run's `classes`.

    Example:
        print(db.demo()["classes"])
    """
    from xmatch_db.results import demo

    with self._job() as notes:
        return demo.demo(self._server, notes)
