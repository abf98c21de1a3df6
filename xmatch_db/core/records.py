"""The registry's records of a catalogue and of a run. The registry is the tables that list what is stored."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from xmatch_db.core.columns import ERROR_COLUMNS, Column, ColumnType, GivenColumn
from xmatch_db.core.network import has_prefix


@dataclass(frozen=True)
class CatalogRecord:
    """A catalogue's row in `xmatch.catalogs`."""

    name: str
    row_count: int
    area_deg2: float
    area_origin: str
    indexes: list[str]
    origin: list[str]
    column_mapping: dict[str, str]
    options: dict[str, Any]
    columns: list[Column]
    named_by_user: bool
    fingerprint: str | None
    revision: str
    loaded_at: datetime
    kind: str = "table"  # or attached, or master_list
    warnings: list[str] = field(default_factory=list)
    made_by: str | None = None  # left None in a new record, for the database to fill in

    @property
    def id_type(self) -> ColumnType:
        """The type of `source_id`, which is always the first column."""
        return self.columns[0].type

    @property
    def reading(self) -> dict[str, Any]:
        """What the load found out about the files, which is kept among the options. Empty from the first release."""
        return self.options.get("reading", {})

    @property
    def given_columns(self) -> list[GivenColumn]:
        """The columns as the catalogue was given them. Empty if they were not recorded."""
        return [GivenColumn(**each | {"column": Column(**each["column"])}) for each in self.reading.get("columns", ())]

    @property
    def error_level_is_assumed(self) -> bool:
        """Whether the position errors were taken as 1σ though no preset, file or user said so."""
        if "level_is_assumed" in self.reading:
            return self.reading["level_is_assumed"]
        if self.kind == "master_list" or not self.has(ERROR_COLUMNS[0]) or "err_level" in self.options:
            return False
        if self.options.keys() & {"err", "err_ellipse", "err_radec"}:
            return True
        return "preset" not in self.column_mapping and ERROR_COLUMNS[0] not in self.column_mapping.get("errors", "")

    @property
    def what(self) -> str:
        """The kind of catalogue in words, for a message: such as `an attached table`."""
        return {"table": "a catalogue", "attached": "an attached table", "master_list": "a master list"}[self.kind]

    @property
    def remote_source(self) -> str | None:
        """The remote source that the catalogue was fetched from, if it was."""
        return self.origin[0] if self.area_origin == "moc" and self.origin and has_prefix(self.origin[0]) else None

    def remedy(self, options: str) -> str:
        """Name the command that would load this catalogue with `options`, for an error message.

        Where `merge` lacks the option, the advice for a master list is to export it and ingest that file.
        """
        if self.kind == "master_list" and options.startswith(("--epoch", "--type", "--raw", "--area", "--moc")):
            return f"`merge {options}`"
        if self.kind == "master_list":
            return f"`export {self.name}`, then `ingest {options}`,"
        return f"`{'attach' if self.kind == 'attached' else 'ingest'} {options}`"

    def has(self, column: str) -> bool:
        """Say whether the catalogue has a column of this name."""
        return any(each.name == column for each in self.columns)


@dataclass(frozen=True)
class ResultTable:
    """The declaration of a table or view that a method makes for each of its runs."""

    name: str
    comment: str
    columns: list[Column]
    view_sql: str = ""  # the SELECT that makes it a view, in which {name} stands for a table of the run


@dataclass(frozen=True)
class RunRecord:
    """A run's row in `xmatch.runs`."""

    name: str
    method: str
    status: str
    catalogs: list[str]
    catalog_revisions: list[str]
    named_by_user: bool
    parameters: dict[str, Any]
    version: str
    started_at: datetime
    finished_at: datetime | None = None
    counts: dict[str, int] = field(default_factory=dict)
    statistics: dict[str, float | None] = field(default_factory=dict)
    # The run's result tables. The first is the main table, which `-o` and `run.table()` give.
    tables: dict[str, list[Column]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    run_id: int = 0
    made_by: str | None = None  # left None in a new record, for the database to fill in

    @property
    def what(self) -> str:
        """The words for a run in a message, as `CatalogRecord.what` gives them for a catalogue."""
        return "a run"
