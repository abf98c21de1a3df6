"""Reading a run's pairs, whatever its method: aggregates, and samples of a bounded size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from psycopg import sql
from psycopg.rows import dict_row

from xmatch_db.core.columns import DOUBLE, ColumnType
from xmatch_db.core.methods import Measure, roles
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.science.arrays import Floats, Integers, Rows, take
from xmatch_db.store import arrays_io, tables
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.ids import Ids
from xmatch_db.store.selection import Selection
from xmatch_db.store.server import Connection, one_row, scalar

SourceId = str | int
ID_COLUMNS = ("left_id", "right_id")  # by a side's place


def plain_ids(rows: Rows) -> list[SourceId]:
    """The rows' `source_id`, as Python text or integers."""
    return [each.decode() if isinstance(each, bytes) else each for each in rows["source_id"].tolist()]


@dataclass(frozen=True)
class Candidates:
    """All of a run's candidates, in the shape that every method shares. `Method.pairs_sql` describes that shape."""

    connection: Connection
    relation: sql.Composed
    id_names: list[str]  # left_id, right_id, right2_id...
    measure: Measure

    @classmethod
    def of(cls, connection: Connection, run: RunRecord, pairs_sql: str, measure: Measure) -> "Candidates":
        """The candidates of a finished run, whose method has this query and this measure."""
        names = [f"{role}_id" for role in roles(len(run.catalogs))]
        stored = {table: tables.result_table(run.name, table) for table in run.tables}
        select = sql.SQL(pairs_sql).format(right_ids=identifiers(names[1:]), **stored)
        return cls(connection, query("pairs", "named", select=select, ids=identifiers(names)), names, measure)

    def with_catalog(self, place: int) -> "StoredPairs":
        """The pairs of a left source and a source of one right catalogue. `place` is 1 for the first of those."""
        name = "of_two" if len(self.id_names) == 2 else "of_several"
        parts = {"right_id": sql.Identifier(self.id_names[place]), "is_probability": self.measure.is_probability}
        return StoredPairs(self.connection, self._query(name, **parts))

    def matches(self) -> sql.Composed:
        """A subquery of the candidates that are matches."""
        return self._query("matches")

    def best(self) -> sql.Composed:
        """A subquery of each left source's strongest match: its ids, `separation_arcsec` and `probability`."""
        probability = sql.SQL("measure" if self.measure.is_probability else "NULL")
        return self._query("best", right_ids=identifiers(self.id_names[1:]), probability=probability)

    def of_left(self, left_ids: list[SourceId]) -> dict[tuple[SourceId, ...], tuple[float, bool]]:
        """For each candidate of these left sources, by its ids: its measure, and whether it is a match."""
        found = self.connection.execute(self._query("of_left", ids=identifiers(self.id_names), left_ids=left_ids))
        return {tuple(ids): (measure, matched) for *ids, measure, matched in found}

    def partners(self, place: int, id_type: ColumnType, other: int, partner: CatalogRecord) -> Rows:
        """Each paired `source_id` of one catalogue, with the position and separation of a partner in an `other`."""
        select = self._query(
            "partners",
            own_id=sql.Identifier(self.id_names[place]),
            other_id=sql.Identifier(self.id_names[other]),
            table=tables.catalog_table(partner.name),
            collation=sql.SQL(' COLLATE "C"' * (partner.id_type == "text")),  # an attached table may have its own
        )
        numbers = dict.fromkeys(("ra_deg", "dec_deg", "separation_arcsec"), DOUBLE)
        return arrays_io.fetch(self.connection, select, {"source_id": id_type, **numbers})

    def measure_sum(self) -> float:
        """The sum of the measure over all the candidates."""
        return scalar(self.connection, self._query("measure_sum"))

    def kept_by(self, cuts: list[float]) -> list[tuple[int, float]]:
        """For each of some rising cuts on sign × measure: the chosen candidates that it keeps, and the sum of that."""
        kept = [(0, 0.0)] * len(cuts)
        for place, count, total in sorted(self.connection.execute(self._query("kept", cuts=cuts)), reverse=True):
            kept[:place] = [(count, total)] * place
        return kept

    def _query(self, name: str, **parts: Any) -> sql.Composed:
        return query("pairs", name, candidates=self.relation, sign=self.measure.sign, **parts)


@dataclass(frozen=True)
class StoredPairs:
    """A run's pairs with one of its right catalogues. A side's `place` is 0 for the left and 1 for that right."""

    connection: Connection
    relation: sql.Composed

    def _query(self, name: str, place: int = 0, **parts: Any) -> sql.Composed:
        return query("pairs", name, pairs=self.relation, id=sql.Identifier(ID_COLUMNS[place]), **parts)

    def _rows(self, name: str, place: int = 0, **parts: Any) -> list[Any]:
        return self.connection.execute(self._query(name, place, **parts)).fetchall()

    def totals(self) -> tuple[Any, ...]:
        """The fields of a report's `Totals`, over the matches."""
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
        """One source's strongest pairs, strongest first."""
        select = self._query("candidates", place, source_id=source_id, limit=limit)
        return self.connection.cursor(row_factory=dict_row).execute(select).fetchall()

    def matches_of(self, place: int, source_ids: list[SourceId]) -> set[tuple[SourceId, SourceId]]:
        """The left and right ids of the matches that these sources of one side are in."""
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
            table=selection.table(),
            magnitude=magnitude and sql.Identifier("stored", magnitude),
            hash=sql.SQL("hashtext" if selection.id_type == "text" else "hashint8"),
            one_in=one_in,
        )
        columns: dict[str, ColumnType] = {**selection.fetched_columns(), "magnitude": DOUBLE, "matched": "integer"}
        rows = selection.completed(arrays_io.fetch(self.connection, select, columns))
        return take(rows, np.argsort(rows["source_id"])), one_in


def sources_with_ids(connection: Connection, selection: Selection, ids: Ids, source_ids: list[SourceId]) -> Rows | None:
    """The rows of a selection that have these ids, in this order, or None if one is gone."""
    has_id = ids.among("own", sql.Literal(source_ids)).as_string()
    wanted = replace(selection, comparisons=(*selection.comparisons, has_id))
    select = query("pairs", "sources", selection=wanted.relation())
    rows = selection.completed(arrays_io.fetch(connection, select, selection.fetched_columns()))
    places = {each: place for place, each in enumerate(plain_ids(rows))}
    return take(rows, np.array([places[each] for each in source_ids])) if places.keys() >= set(source_ids) else None


def false_rate(connection: Connection, run: RunRecord) -> dict[str, Floats]:
    """The columns of a run's `false_rate` table, by rising threshold."""
    found = connection.execute(query("pairs", "false_rate", table=tables.result_table(run.name, "false_rate")))
    names = [column.name for column in found.description or []]
    return dict(zip(names, np.array(found.fetchall(), float).reshape(-1, len(names)).T, strict=True))
