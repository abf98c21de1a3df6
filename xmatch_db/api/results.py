"""Handles on a stored catalogue and a stored run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xmatch_db.api.session import PathLike
from xmatch_db.core.summaries import describe

if TYPE_CHECKING:
    from xmatch_db.api.database import Database


class _Stored:
    def __init__(self, db: Database, summary: dict[str, Any]) -> None:
        self._db = db
        self.name: str = summary["name"]
        self.summary = summary
        """What `show` prints, as plain data."""

    def __repr__(self) -> str:
        return describe(self.summary)

    def _repr_html_(self) -> str:
        from xmatch_db.render.notebook import summary_html

        return summary_html(self.summary)

    def table(self, name: str | None = None, **options: Any) -> Any:
        """One of its tables, the main one by default, as an astropy Table with units."""
        return self._db.table(self.name, name, **options)

    def export(self, output: PathLike, **options: Any) -> int:
        """See `Database.export`."""
        return self._db.export(self.name, output, **options)


class Catalog(_Stored):
    """A catalogue. `match` takes it in place of a name."""

    @property
    def row_count(self) -> int:
        return self.summary["row_count"]


class Run(_Stored):
    """A match and its results."""

    @property
    def counts(self) -> dict[str, int]:
        return self.summary["counts"]

    def explain(self, source_id: str | int) -> list[dict[str, Any]]:
        """See `Database.explain`."""
        return self._db.explain(self.name, source_id)

    def report(self, output: PathLike) -> dict[str, Any]:
        """See `Database.report`."""
        return self._db.report(self.name, output)
