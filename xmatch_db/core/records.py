"""What the registry knows of a catalogue and of a run."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from xmatch_db.core.columns import Column, ColumnType


@dataclass(frozen=True)
class CatalogRecord:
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

    @property
    def id_type(self) -> ColumnType:
        return self.columns[0].type

    @property
    def what(self) -> str:
        return {"table": "a catalogue", "attached": "an attached table", "master_list": "a master list"}[self.kind]

    def remedy(self, options: str) -> str:
        """How to give it these options. A master list takes none, but a copy of it does."""
        if self.kind == "master_list":
            return f"`export {self.name}`, then `ingest {options}`,"
        return f"`{'attach' if self.kind == 'attached' else 'ingest'} {options}`"

    def has(self, column: str) -> bool:
        return any(each.name == column for each in self.columns)


@dataclass(frozen=True)
class ResultTable:
    name: str
    comment: str
    columns: list[Column]
    is_view: bool = False  # whose query in sql/results.sql has its name


@dataclass(frozen=True)
class RunRecord:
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
    tables: dict[str, list[Column]] = field(default_factory=dict)  # the main one first
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    run_id: int = 0

    @property
    def what(self) -> str:
        return "a run"
