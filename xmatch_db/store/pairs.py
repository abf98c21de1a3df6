"""Aggregates and bounded samples of a run's results and catalogues."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from psycopg import sql
from psycopg.rows import dict_row

from xmatch_db.core.columns import DOUBLE, ColumnType
from xmatch_db.core.records import RunRecord
from xmatch_db.science.arrays import Floats, Integers, Rows, take
from xmatch_db.store import arrays_io, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection, one_row, scalar

SourceId = str | int
ID_COLUMNS = ("left_id", "right_id")  # by a side's place


def plain_ids(rows: Rows) -> list[SourceId]:
    return [each.decode() if isinstance(each, bytes) else each for each in rows["source_id"].tolist()]


@dataclass(frozen=True)
class StoredPairs:
    """A run's pairs with one of its right catalogues, in the same shape for every method."""

    connection: Connection
    relation: sql.Composed

    @classmethod
    def of(cls, connection: Connection, run: RunRecord, right_role: str) -> "StoredPairs":
        stored = {table: tables.result_table(run.name, table) for table in run.tables}
        name = run.method + "_of_several" * (len(run.catalogs) > 2)
        return cls(connection, query("pairs", name, right_id=sql.Identifier(f"{right_role}_id"), **stored))

    def _query(self, name: str, place: int = 0, **parts: Any) -> sql.Composed:
        return query("pairs", name, pairs=self.relation, id=sql.Identifier(ID_COLUMNS[place]), **parts)

    def _rows(self, name: str, place: int = 0, **parts: Any) -> list[Any]:
        return self.connection.execute(self._query(name, place, **parts)).fetchall()

    def totals(self) -> tuple[Any, ...]:
        return one_row(self.connection, self._query("totals"))

    def histogram(self, column: str, top: float, bins: int) -> tuple[Floats, Integers, Integers]:
        """Edges from 0 to `top`, and the counts of matches and of other candidates."""
        counts = np.zeros((bins, 2), np.int64)
        for place, *both in self._rows("histogram", column=sql.Identifier(column), top=top, bins=bins):
            counts[place] = both
        return np.linspace(0, top, bins + 1), counts[:, 0], counts[:, 1]

    def group_sizes(self, place: int, most: int, *, only_matched: bool) -> dict[int, int]:
        """How many sources of a side are in 1, 2, ... `most` or more pairs."""
        return dict(self._rows("group_sizes", place, most=most, only_matched=only_matched))

    def doubtful(self, limit: int) -> list[tuple[int, SourceId]]:
        """Sides and ids of the sources with the strongest second candidates, and then of the weakest matches."""
        contested = [
            (-second, place, each) for place in (0, 1) for each, second in self._rows("contested", place, limit=limit)
        ]
        weakest = [(0, each) for (each,) in self._rows("weakest", limit=limit)]
        return [(place, each) for _, place, each in sorted(contested)] + weakest

    def candidates(self, place: int, source_id: SourceId, limit: int) -> list[dict[str, Any]]:
        select = self._query("candidates", place, source_id=source_id, limit=limit)
        return self.connection.cursor(row_factory=dict_row).execute(select).fetchall()

    def matches_of(self, place: int, source_ids: list[SourceId]) -> set[tuple[SourceId, SourceId]]:
        return set(self._rows("matches_of", place, source_ids=source_ids))

    def sample(
        self, place: int, selection: Selection, circle_deg: Sequence[float], magnitude: str | None, most: int
    ) -> tuple[Rows, int]:
        """At most about `most` of a side's sources in a circle, in id order, and how many each stands for."""
        circle = dict(zip(("ra_deg", "dec_deg", "radius_deg"), circle_deg, strict=True))
        sources = query("pairs", "in_frame", selection=selection.relation(), **circle)
        one_in = max(-(-scalar(self.connection, query("pairs", "count", sources=sources)) // most), 1)
        select = self._query(
            "sample",
            place,
            sources=sources,
            table=tables.catalog_table(selection.catalog),
            magnitude=magnitude and sql.Identifier("stored", magnitude),
            hash=sql.SQL("hashtext" if selection.id_type == "text" else "hashint8"),
            one_in=one_in,
        )
        columns: dict[str, ColumnType] = {**selection.fetched_columns(), "magnitude": DOUBLE, "matched": "integer"}
        rows = selection.completed(arrays_io.fetch(self.connection, select, columns))
        return take(rows, np.argsort(rows["source_id"])), one_in


def sources_with_ids(connection: Connection, selection: Selection, source_ids: list[SourceId]) -> Rows | None:
    """These sources in this order, or None if one is gone."""
    select = query("pairs", "sources", selection=selection.relation(), source_ids=source_ids)
    rows = selection.completed(arrays_io.fetch(connection, select, selection.fetched_columns()))
    places = {each: place for place, each in enumerate(plain_ids(rows))}
    return take(rows, np.array([places[each] for each in source_ids])) if places.keys() >= set(source_ids) else None


def false_rate(connection: Connection, run: RunRecord) -> dict[str, Floats]:
    found = connection.execute(query("pairs", "false_rate", table=tables.result_table(run.name, "false_rate")))
    names = [column.name for column in found.description or []]
    return dict(zip(names, np.array(found.fetchall(), float).reshape(-1, len(names)).T, strict=True))
