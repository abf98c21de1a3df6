"""The verbs for existing tables and for lists of positions."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from xmatch_db.api.results import Catalog
from xmatch_db.api.session import PathLike, Session, check_output, named
from xmatch_db.core.errors import UsageError
from xmatch_db.core.names import object_name
from xmatch_db.core.options import INDEX_KINDS, choice, number
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions

if TYPE_CHECKING:
    from xmatch_db.api.database import Database
    from xmatch_db.catalogs.lookup import Found


class ArchiveVerbs(Session):
    def attach(
        self,
        table: str,
        name: str | None = None,
        *,
        replace: bool = False,
        skip_bad_rows: bool = False,
        area: float | str | None = None,
        moc: Any = None,
        index: str | None = None,
        **columns: Any,
    ) -> Catalog:
        """Make `SCHEMA.TABLE` a catalogue, in place and with its own index. It takes `ingest`'s column options.

        The table is only read, unless `index` asks for one that it lacks. The name defaults to the table's.
        """
        from xmatch_db.catalogs import attach
        from xmatch_db.results import describe

        how = LoadOptions.parse({"replace": replace, "skip_bad_rows": skip_bad_rows, "area": area, "moc": moc})
        index = None if index is None else choice("--index", index, ("auto", *INDEX_KINDS))
        options = ColumnOptions.parse(columns)
        with self._job() as notes:
            name = named(table.rpartition(".")[2].strip('"') if name is None else name, notes)
            record = attach.attach(self._server, table, name, how, index, options, notes)
            attach.note_scans(self._server, record, notes)
        return Catalog(cast("Database", self), describe.of_catalog(record) | {"notes": notes.notes})

    def lookup(
        self,
        catalog: str | Catalog,
        table: Any = None,
        *,
        radius: float | str,
        position: Any = None,
        output: PathLike | None = None,
        **options: Any,
    ) -> Any:
        """The sources within `radius` arcsec of each position, with CSCview's probability, as an astropy Table.

        `table` is anything that `ingest` takes, with its column options, `encoding` and `skip_bad_rows`. `position` is
        a single one instead: text, a pair or a SkyCoord. With `output` the rows go to that file, and their number
        is returned.
        """
        from xmatch_db.formats import writers

        if output is not None:
            check_output(output, [table])
        with self._looked_up(catalog, table, radius=radius, position=position, **options) as found:
            if output is None:
                return writers.to_astropy(found.columns, found.batches, found.metadata)
            path = os.fspath(output)
            return writers.write_table(path, found.columns, found.batches, name="lookup", metadata=found.metadata)

    def _lookup_text(self, format: str, catalog: str, table: str | None, **options: Any) -> Iterator[str]:
        """The answer as lines of text, for the command line."""
        from xmatch_db.results.answers import as_lines
        from xmatch_db.results.queries import Answer

        with self._looked_up(catalog, table, **options) as found:
            rows = (row for batch in found.batches for row in zip(*batch.to_pydict().values(), strict=True))
            yield from as_lines(Answer([each.name for each in found.columns], [], [], rows, ""), format)

    @contextmanager
    def _looked_up(
        self,
        catalog: str | Catalog,
        table: Any,
        *,
        radius: float | str,
        position: Any,
        encoding: str | None = None,
        skip_bad_rows: bool = False,
        **columns: Any,
    ) -> Iterator[Found]:
        from xmatch_db.catalogs.lookup import look_up
        from xmatch_db.catalogs.lookup_inputs import Positions

        if (table is None) == (position is None):
            raise UsageError("Give either a file of positions or --position.")
        radius_arcsec = number("--radius", _in_arcsec(radius), high=180 * 3600, closed=True)
        positions = Positions(table, position, ColumnOptions.parse(columns), encoding, skip_bad_rows)
        name = catalog.name if isinstance(catalog, Catalog) else object_name(catalog)
        with self._job() as notes, look_up(self._server, name, positions, radius_arcsec, notes) as found:
            yield found


def _in_arcsec(radius: Any) -> Any:
    """An astropy angle as a number. Anything else is left for `number` to judge."""
    return radius.to_value("arcsec") if hasattr(radius, "unit") and radius.unit.is_equivalent("arcsec") else radius
