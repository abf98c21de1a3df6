"""The verbs that take stored tables out."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from xmatch_db.api.session import PathLike, Session, as_list
from xmatch_db.core.names import object_name
from xmatch_db.core.options import choice, split_values

if TYPE_CHECKING:
    from xmatch_db.results.export_joins import Joins

Names = str | Sequence[str] | None


class ExportVerbs(Session):
    def table(self, name: str, table: str | None = None, *, with_columns: Names = None, join: str | None = None) -> Any:
        """A catalogue, or a table of a run, as an astropy Table with units. The keywords are those of `export`."""
        from xmatch_db.results import export

        joins = _joins(with_columns, join)
        with self._job() as notes:
            return export.read_table(self._server, object_name(name), table, joins, notes)

    def export(
        self,
        name: str,
        output: PathLike,
        *,
        table: str | None = None,
        with_columns: Names = None,
        join: str | None = None,
    ) -> int:
        """Write a catalogue, or a table of a run, in the format of the file's suffix. Returns the number of rows.

        `with_columns` adds columns of a run's catalogues: `left.flux`, `right.*`, a name that only one has, or `all`.
        `join` is `inner` for pairs only, `left` for every left source too, or `unmatched` for those with no match.
        """
        from xmatch_db.results import export

        joins = _joins(with_columns, join)
        with self._job() as notes:
            return export.export(self._server, object_name(name), output, table, joins, notes)


def _joins(with_columns: Names, join: str | None) -> "Joins":
    from xmatch_db.results.export_joins import Joins

    lists = [] if with_columns is None else as_list(with_columns)
    names = tuple(str(name) for each in lists for name in split_values("with_columns", each))
    return Joins(names, None if join is None else choice("--join", join, ("inner", "left", "unmatched")))
