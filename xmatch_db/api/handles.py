"""`Catalog` and `Run`: the objects that stand for a stored catalogue and a stored run."""

from typing import Any

from xmatch_db.api import results
from xmatch_db.api.results import Names
from xmatch_db.api.session import PathLike, Session
from xmatch_db.core.options import checks_keywords
from xmatch_db.core.summaries import describe


class _Stored:
    """What `Catalog` and `Run` share: a name, a summary, and tables to read."""

    def __init__(self, session: Session, summary: dict[str, Any]) -> None:
        self._session = session
        self.name: str = summary["name"]
        self.summary = summary

    def __repr__(self) -> str:
        return describe(self.summary)

    def _repr_html_(self) -> str:
        from xmatch_db.render.notebook import summary_html

        return summary_html(self.summary)

    @checks_keywords
    def table(self, name: str | None = None, *, with_columns: Names = None, join: str | None = None) -> Any:
        """Read one of the tables of this catalogue or run into memory.

        Args:
            name: Which table. The default is a catalogue's sources, or a run's main table.
            with_columns, join: For a run: the columns to add and the rows to keep, as in `Database.export`.

        Returns:
            An astropy Table, with units.

        Example:
            sources = db.catalog("xray").table()
            candidates = db.run("first").table("candidates")
        """
        return results.table(self._session, self.name, name, with_columns=with_columns, join=join)

    @checks_keywords
    def export(
        self, output: PathLike, *, table: str | None = None, with_columns: Names = None, join: str | None = None
    ) -> int:
        """Write one of the tables of this catalogue or run to a file.

        Args:
            output: The file. Its suffix chooses the format.
            table: Which table. The default is a catalogue's sources, or a run's main table.
            with_columns, join: For a run: the columns to add and the rows to keep, as in `Database.export`.

        Returns:
            The number of rows written.

        Example:
            db.catalog("xray").export("xray.parquet")
            db.run("first").export("unmatched.csv", join="unmatched")
        """
        return results.export(self._session, self.name, output, table=table, with_columns=with_columns, join=join)


class Catalog(_Stored):
    """A stored catalogue. `Database.match` and `Database.lookup` take it in place of a name.

    Attributes:
        name: The name that it is stored under.
        summary: What `xmatch-db show` prints, as a dict.
    """

    @property
    def row_count(self) -> int:
        """The number of sources."""
        return self.summary["row_count"]


class Run(_Stored):
    """A stored match and its results.

    Attributes:
        name: The name that it is stored under.
        summary: What `xmatch-db show` prints, as a dict.
    """

    @property
    def counts(self) -> dict[str, int]:
        """The run's totals by name, such as `matches`. Which others it has depends on the method."""
        return self.summary["counts"]

    @checks_keywords
    def explain(self, source_id: str | int) -> list[dict[str, Any]]:
        """List a source's candidates in this run, and why each was or was not matched.

        Args:
            source_id: The id of a source in any of the run's catalogues.

        Returns:
            A dict for each candidate pair, nearest first. Its `why` gives the rule that was applied.

        Example:
            print(db.run("first").explain(1)[0]["why"])
        """
        return results.explain(self._session, self.name, source_id)

    @checks_keywords
    def report(self, output: PathLike) -> dict[str, Any]:
        """Write an HTML page that shows whether to trust this run.

        Args:
            output: The file, ending in `.html`.

        Returns:
            The verdict, as `Database.report` returns it.

        Example:
            verdict = db.run("first").report("first.html")
        """
        return results.report(self._session, self.name, output)
