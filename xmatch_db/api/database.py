"""`connect`, and the verbs of catalogues and runs."""

import builtins
import os
from typing import Any

from xmatch_db.api.admin import AdminVerbs
from xmatch_db.api.archives import ArchiveVerbs
from xmatch_db.api.exports import ExportVerbs
from xmatch_db.api.masters import MasterVerbs
from xmatch_db.api.reports import ReportVerbs
from xmatch_db.api.results import Catalog, Run
from xmatch_db.api.serving import ServingVerbs
from xmatch_db.api.session import PathLike, as_list, check_output, named
from xmatch_db.api.simulation import simulate
from xmatch_db.core.errors import UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.notes import Notes, Progress
from xmatch_db.core.options import INDEX_KINDS, choice
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.options.matching import MatchOptions


class Database(AdminVerbs, ArchiveVerbs, ExportVerbs, MasterVerbs, ReportVerbs, ServingVerbs):
    """Every command is a method here, and its options are keywords: `--left-err 0.1` is `left_err=0.1`.

    Notes and warnings go to the `xmatch_db` logger, and stay in each result's `summary`.
    """

    simulate = staticmethod(simulate)

    def ingest(self, tables: Any, name: str | None = None, **options: Any) -> Catalog:
        """Load a table, or a list of them, into a catalogue, all or nothing.

        A table is a path, an astropy Table, a pandas or Arrow table, or a dict of columns. The name defaults to the
        first file's stem.
        """
        from xmatch_db.catalogs import ingest
        from xmatch_db.matching.inputs import stem
        from xmatch_db.results import describe

        given, how = as_list(tables), LoadOptions.taken_from(options)
        columns = ColumnOptions.parse(options, also=LoadOptions)
        if name is None:
            if not (given and isinstance(given[0], str | os.PathLike) and given[0] != "-"):
                raise UsageError("Give the catalogue a name, with --name.")
            name = stem(given[0])
        with self._job() as notes:
            record, counts = ingest.ingest(self._server, ingest.Load(given, named(name, notes), how, columns), notes)
        return Catalog(self, describe.of_catalog(record) | counts | {"dry_run": how.dry_run, "notes": notes.notes})

    def index(self, catalog: str, kind: str) -> Catalog:
        """Add a q3c, pgsphere or zones index to a catalogue."""
        from xmatch_db.catalogs import index
        from xmatch_db.results import describe

        kind = choice("The index", kind, INDEX_KINDS)
        with self._job() as notes:
            return Catalog(self, describe.of_catalog(index.add_index(self._server, object_name(catalog), kind, notes)))

    def match(
        self,
        left: Any,
        right: Any,
        *more: Any,
        name: str | None = None,
        replace: bool = False,
        output: PathLike | None = None,
        **options: Any,
    ) -> Run:
        """Match catalogues, given by name or as anything that `ingest` takes. `output` gets the main table."""
        from xmatch_db.matching import run as match

        given = [each.name if isinstance(each, Catalog) else each for each in (left, right, *more)]
        notes = Notes(self._on_progress)
        method = match.checked_method(MatchOptions.parse(options), len(given), notes)
        if output is not None:
            check_output(output, given)
        with self._job():
            name = None if name is None else named(name, notes)
            run = self.run(match.match(self._server, given, method, name=name, replace=replace).name)
        if output is not None:
            run.export(output)
        return run

    def run(self, name: str) -> Run:
        """A run that was made earlier."""
        return Run(self, self._shown(name, is_run=True))

    def catalog(self, name: str) -> Catalog:
        """A catalogue that was loaded earlier."""
        return Catalog(self, self._shown(name, is_run=False))

    def _shown(self, name: str, *, is_run: bool) -> dict[str, Any]:
        from xmatch_db.results import describe

        with self._job():
            summary = describe.show(self._server, object_name(name))
        if (summary["kind"] == "run") != is_run:
            raise UsageError(f"{name} is not a {'run' if is_run else 'catalogue'}. `list` shows what each name is.")
        return summary

    def list(self) -> builtins.list[dict[str, Any]]:
        """Every catalogue, master list and run."""
        from xmatch_db.results import describe

        with self._job():
            return describe.list_all(self._server)

    def show(self, name: str, *, cut: float | None = None, purity: float | None = None) -> dict[str, Any]:
        """The summary of a catalogue, master list or run.

        A run's has the expected `purity` and completeness of some standard cuts, or else of this `cut` and of the
        loosest one that reaches this `purity`.
        """
        from xmatch_db.results import describe
        from xmatch_db.results.purity import Wanted

        with self._job():
            return describe.show(self._server, object_name(name), Wanted(cut, purity))

    def drop(self, name: str, *, force: bool = False) -> None:
        """Remove a catalogue, master list or run. A master list that has a release needs `force`."""
        from xmatch_db.admin import drop

        with self._job() as notes:
            drop.drop(self._server, object_name(name), notes, force=force)

    def explain(self, run: str, source_id: str | int) -> builtins.list[dict[str, Any]]:
        """A source's candidates, on either side and nearest first. Each has a `why` that gives the rule applied."""
        from xmatch_db.results import explain

        with self._job() as notes:
            return explain.explain(self._server, object_name(run), source_id, notes)

    def csc_xmatch(self, input: PathLike | None = None, **options: Any) -> dict[str, Any]:
        """The CSC program of Rots (2025, §11), which writes its five files to the current folder."""
        from xmatch_db.matching.csc_xmatch import csc_xmatch

        return csc_xmatch(self._server, Notes(self._on_progress), input, **options)

    def demo(self) -> dict[str, Any]:
        """Match a simulated sky, and count the true and false pairs of each class."""
        from xmatch_db.results import demo

        with self._job() as notes:
            return demo.demo(self._server, notes)


def connect(db: PathLike | None = None, *, on_progress: Progress | None = None) -> Database:
    """The database at a PostgreSQL URL, or in the folder of an embedded server.

    The default is `XMATCH_DB`, or else a folder in the user's data directory. Nothing starts until the first verb.
    `on_progress` is called with a step's label, the amount done, and the total or None.
    """
    return Database(db, on_progress=on_progress)
