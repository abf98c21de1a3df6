"""`Catalog` and `Run`: the objects that stand for a stored catalogue and a stored run."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from xmatch_db.api import results
from xmatch_db.api.results import Names
from xmatch_db.api.session import PathLike, Session
from xmatch_db.core.errors import NotFoundError
from xmatch_db.core.options import checks_keywords
from xmatch_db.core.records import RunRecord
from xmatch_db.core.summaries import describe
from xmatch_db.store.transaction import transaction


class _Stored:
    """What `Catalog` and `Run` share: a name, a summary, and tables to read."""

    def __init__(self, session: Session, summary: dict[str, Any], mark: Hashable = None) -> None:
        self._session = session
        self.name: str = summary["name"]
        self.summary = summary
        self._mark = mark or self._mark_in(session)

    def _mark_in(self, session: Session) -> Hashable:
        from xmatch_db.results import identity

        with session._job():
            return identity.of_name(session._server, self.name)

    def _refuse_if_gone(self, session: Session) -> None:
        """Raise NotFoundError unless the name, in this database, still means what the handle was made for."""
        if self.summary.get("dry_run"):
            raise NotFoundError(f"{self.name} was a dry run, so nothing was stored. Load it without dry_run.")
        what, verb = ("run", "run") if self.summary["kind"] == "run" else ("catalogue", "catalog")
        if (now := self._mark_in(session)) is None:
            raise NotFoundError(f"There is no {what} named {self.name}: it was dropped, or is in another database.")
        if now != self._mark:
            raise NotFoundError(
                f"The name {self.name} no longer means this {what}: another has replaced it. "
                f'`db.{verb}("{self.name}")` gives the new one. To keep both, give each its own `name=`.'
            )

    @contextmanager
    def _own_rows(self, output: PathLike | None = None) -> Iterator[None]:
        """Around a read by name. A replacement never gives way to the original, so two checks cover all between."""
        self._refuse_if_gone(self._session)
        yield
        try:
            self._refuse_if_gone(self._session)
        except NotFoundError:
            if output is not None:
                Path(output).unlink(missing_ok=True)
            raise

    def __repr__(self) -> str:
        return describe(self.summary)

    def _repr_html_(self) -> str:
        from xmatch_db.render.notebook import summary_html

        return summary_html(self.summary)

    @checks_keywords
    def table(self, name: str | None = None, *, with_columns: Names = None, join: str | None = None) -> Any:
        """Read one of the tables of this catalogue or run into memory.

        Args:
            name: Which table, as in `Database.export`. The default is a catalogue's sources, or a run's main table.
            with_columns, join: For a run: the columns to add and the rows to keep, as in `Database.export`.

        Returns:
            An astropy Table, with units.

        Example:
            sources = db.catalog("xray").table()
            best = db.run("first").table("best", with_columns="all")
        """
        with self._own_rows():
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
        with self._own_rows(output):
            return results.export(self._session, self.name, output, table=table, with_columns=with_columns, join=join)


class Catalog(_Stored):
    """A stored catalogue. `Database.match` and `Database.lookup` take it in place of a name.

    It follows appends and edits. Once the catalogue is replaced or dropped, using it raises `NotFoundError`.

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

    Once the run is dropped, or replaced by another of its name, reading it raises `NotFoundError`.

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
        with self._own_rows():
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
        with self._own_rows(output):
            return results.report(self._session, self.name, output)


def published_run(session: Session, run: RunRecord) -> Run:
    """The handle of a run that has just finished, even if another has already taken its name."""
    from xmatch_db.results import identity
    from xmatch_db.results.describe import of_run

    with session._job(), transaction(session._server) as tx:
        return Run(session, of_run(tx, run), identity.of_run(run))


def name_in(session: Session, catalog: Catalog) -> str:
    """The name by which a verb can reach a handle's catalogue. Raises NotFoundError if that is gone."""
    catalog._refuse_if_gone(session)
    return catalog.name


@contextmanager
def by_name(session: Session, inputs: Sequence[Any]) -> Iterator[list[Any]]:
    """Give a block the inputs with names in place of handles, and raise NotFoundError if a catalogue is gone.

    The handles are checked afterwards too, since the block may have waited for a replacement that was under way.
    """

    def named() -> list[Any]:
        return [name_in(session, each) if isinstance(each, Catalog) else each for each in inputs]

    yield named()
    named()
