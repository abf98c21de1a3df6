"""An archive's own table: its columns and indexes, and the view that makes it a catalogue."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import psycopg
from psycopg import sql

from xmatch_db.core.columns import ARROW_TYPES, CANONICAL, DOUBLE, Column, ColumnType
from xmatch_db.core.errors import DatabaseError, InputError, NotFoundError
from xmatch_db.core.notes import plural
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.wording import keep_verbatim
from xmatch_db.science.zones import ZONES_PER_DEG
from xmatch_db.store import attached_indexes, tables
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.indexes.pgsphere import POINT
from xmatch_db.store.selection import Census, Selection
from xmatch_db.store.server import Connection, one_row, scalar
from xmatch_db.store.table_samples import Sample, by_address

SAMPLE_ROWS = 2000


class Stored(NamedTuple):
    """A column of an archive's table, as the server describes it."""

    name: str
    base_type: str
    declared_type: str  # with any length or precision
    comment: str
    is_key: bool
    is_long: bool = False  # a decimal column with whole numbers that a float would round

    @property
    def type(self) -> ColumnType:
        """The column's type in the catalogue: text for arrays, dates, and whole numbers too long for a bigint.

        Any other type that a catalogue cannot hold is shown as text too, unless it is a number.
        """
        if self.is_long:
            return "text"
        if digits := re.fullmatch(r"numeric\((\d+),0\)", self.declared_type):
            return "bigint" if int(digits[1]) < 19 else "text"
        return next((each for each in ARROW_TYPES if each == self.base_type), DOUBLE if self.is_number else "text")

    @property
    def is_number(self) -> bool:
        """Whether the column has one of PostgreSQL's integer, floating-point or decimal types."""
        return self.base_type in ("smallint", "integer", "bigint", "real", DOUBLE, "numeric")

    @property
    def reference(self) -> str:
        """SQL for the column, in a query that calls its table `stored`."""
        return sql.Identifier("stored", self.name).as_string()

    def as_type(self, kind: ColumnType) -> str:
        """SQL for the column cast to `kind`, in a query that calls its table `stored`."""
        return f"{self.reference}::{kind}"

    @property
    def coordinate_type(self) -> ColumnType:
        """The type in which the column serves as RA or Dec: double precision, unless it is a real.

        q3c has other functions for reals, and the table's index is built on those.
        """
        return "real" if self.type == "real" else DOUBLE


@dataclass(frozen=True)
class Table:
    """An archive's own table or view, with its columns in order."""

    name: str  # as SQL spells it, with its schema
    schema: str
    identifier: sql.Identifier
    columns: list[Stored]
    sample: Sample | None = None  # if given, it stands in for the table wherever all the rows would be scanned

    def aggregate(self, connection: Connection, values: sql.Composable, steps: str = "(SELECT) AS nothing") -> Any:
        """A row of aggregates over the table or its sample. They call it `stored`, and may use a view's `steps`."""
        rows = self.sample.rows if self.sample else self.identifier
        with by_address(connection) if self.sample else nullcontext():
            return one_row(connection, sql.SQL("SELECT {} FROM {} AS stored, {}").format(values, rows, sql.SQL(steps)))

    def first_rows(self, connection: Connection) -> list[Any]:
        """The table's first `SAMPLE_ROWS` rows, as an Arrow array for each column."""
        import pyarrow as pa

        from xmatch_db.store.batches import read_batches

        kinds = [Column(f"c{place}", each.type) for place, each in enumerate(self.columns)]
        values = ", ".join(f"{each.reference} AS c{place}" for place, each in enumerate(self.columns))
        rows = query("attach", "sample", columns=sql.SQL(values), table=self.identifier, rows=SAMPLE_ROWS)
        schema = pa.schema([(each.name, each.arrow_type) for each in kinds])
        found = pa.Table.from_batches(read_batches(connection, rows, kinds, ()), schema)
        return [column.combine_chunks() for column in found.columns]

    def with_long_numbers(self, connection: Connection) -> "Table":
        """A copy with each column's `is_long` set. Scans the table, if it has a `numeric` of no declared precision."""
        free = [each for each in self.columns if each.declared_type == "numeric"]
        if not free:
            return self
        tests = sql.SQL(", ").join(query("attach", "is_long", column=sql.Identifier(each.name)) for each in free)
        long = set(compress(free, self.aggregate(connection, tests)))
        return replace(self, columns=[each._replace(is_long=each in long) for each in self.columns])

    def is_distinct(self, connection: Connection, column: Stored) -> bool:
        """Whether every row has a value of its own in `column`. Scans the table."""
        return self.aggregate(connection, query("attach", "is_distinct", column=sql.Identifier(column.name)))[0]

    def indexed_point(self, connection: Connection, ra: Stored, dec: Stored) -> tuple[Stored, str] | None:
        """The spoint column that holds the position and has the only cone index, and SQL that is true if it differs."""
        points = [each for each in self.columns if each.base_type.rpartition(".")[2] == "spoint"]
        position = {name: sql.SQL(each.as_type(each.coordinate_type)) for name, each in (("ra", ra), ("dec", dec))}
        for column in points:
            point = sql.SQL(column.reference)
            rows = query("attach", "positions", table=self.identifier, point=point, **position)
            differs = query("attach", "point_differs", point=point, **position)
            agrees = query("attach", "point_agrees", table=self.identifier, differs=differs, rows=SAMPLE_ROWS)
            if attached_indexes.serving(connection, rows):
                return None
            if attached_indexes.serving(connection, rows, has_point=True) and scalar(connection, agrees):
                return column, differs.as_string()
        return None

    def index_statement(self, catalog: str, kind: str, ra: str, dec: str) -> sql.Composed:
        """The CREATE INDEX for the position in columns `ra` and `dec`. `kind` is a kind of cone index."""
        by_name = {
            each.name: sql.SQL("{}::" + each.coordinate_type).format(sql.Identifier(each.name)) for each in self.columns
        }
        key = query("attach", f"index_{kind}", ra=by_name[ra], dec=by_name[dec], zones_per_deg=float(ZONES_PER_DEG))
        return sql.SQL("CREATE INDEX {} ON {} {}").format(tables.index_name(catalog, kind), self.identifier, key)


def find_table(connection: Connection, name: str) -> Table:
    """Describe the table or view `name`, spelled as stored or as SQL would quote it, or raise NotFoundError."""
    oid = scalar(connection, query("attach", "spelled"), name)
    with (
        suppress(psycopg.errors.InvalidName, psycopg.errors.SyntaxError, psycopg.NotSupportedError),
        connection.transaction(),
    ):
        oid = oid or scalar(connection, "SELECT to_regclass($1)::oid", name)
    found = connection.execute(query("attach", "table", oid=oid)).fetchone()
    if found is None:
        raise NotFoundError(
            f"There is no table {name} in this database. Write it as SCHEMA.TABLE, and check --db; "
            "`ingest` loads a file."
        )
    columns = [Stored(*row) for row in connection.execute(query("attach", "columns", oid=oid))]
    return Table(found[2], found[0], sql.Identifier(*found[:2]), columns)


def count_if_allowed(connection: Connection, name: str) -> int | None:
    """Count all of a table's rows, including any that its catalogue leaves out. None if we may read only the view."""
    with suppress(psycopg.errors.InsufficientPrivilege), connection.transaction():
        return scalar(connection, sql.SQL("SELECT count(*) FROM {}").format(find_table(connection, name).identifier))
    return None


def create_view(
    connection: Connection,
    name: str,
    table: Table,
    columns: Sequence[Column],
    values: Mapping[str, str],
    steps: str,
    checks: str,
) -> None:
    """Create the view catalogs.`name`, which shows `table` as a catalogue with these `columns`.

    `values` has each column's expression, `steps` the lateral subqueries that those use, and `checks` the WHERE clause.
    All are SQL that calls the table `stored`.
    """
    view = tables.catalog_table(name)
    names = [*(each.name for each in columns), *values.keys() & {POINT}]
    named = ", ".join(f"{values[name]} AS {sql.Identifier(name).as_string()}" for name in names)
    parts = {"columns": sql.SQL(named), "steps": sql.SQL(steps), "checks": sql.SQL(checks)}
    comment = f"Catalogue {name.replace('$new', '')}: the table {table.name}, attached by xmatch-db"
    connection.execute(query("attach", "create_view", view=view, table=table.identifier, comment=comment, **parts))
    tables.describe(connection, view, columns)


def contents(connection: Connection, record: CatalogRecord) -> tuple[int, str]:
    """Read every row of the view, and return their number and their revision. Refuses a bad row.

    The revision is two digests with a dash between. The first is of the id column's description, which says where the
    ids come from. The second is of the rows.
    """
    select = query("attach", "contents", digest=_digest(record), view=tables.catalog_table(record.name))
    with bad_rows_refused():
        row_count, digest = one_row(connection, select)
    return row_count, _revision(record, digest)


def checked_contents(connection: Connection, record: CatalogRecord) -> tuple[int, str]:
    """As `contents`, but it also refuses a repeated id."""
    found = contents(connection, record)
    _refuse_repeats(connection, record, tables.catalog_table(record.name))
    return found


def checked_census(connection: Connection, record: CatalogRecord, selection: Selection) -> tuple[str, Census]:
    """The revision and the census of a selection of the table's rows. Refuses a bad row or a repeated id."""
    census = query("selection", "census_values")
    select = query("attach", "census", digest=_digest(record), census=census, selection=selection.relation())
    with bad_rows_refused():
        digest, *values = one_row(connection, select)
    _refuse_repeats(connection, record, selection.table())
    return _revision(record, digest), Census(*values)


def _digest(record: CatalogRecord) -> sql.Composed:
    return query(
        "attach", "digest", columns=identifiers(each.name for each in record.columns if each.name in CANONICAL)
    )


def _revision(record: CatalogRecord, digest: str) -> str:
    return f"{hashlib.sha256(record.columns[0].description.encode()).hexdigest()[:8]}-{digest}"


def _refuse_repeats(connection: Connection, record: CatalogRecord, rows: sql.Composable) -> None:
    view = tables.catalog_table(record.name).as_string()
    if scalar(connection, query("attach", "has_unique_ids"), view, record.reading.get("exact_id")):
        return
    with bad_rows_refused():
        repeated = connection.execute(query("attach", "repeated_id", view=rows)).fetchone()
    if repeated:
        keep_verbatim(repeated[0])
        raise InputError(
            f"{record.origin[0]}: the id {repeated[0]} is in {repeated[1]:,} rows "
            f"({plural(repeated[2], 'repeated id')} in all). "
            "Remove the repeats, or attach the table with a unique column as `--id COL`."
        )


def refuse_stray_ra(connection: Connection, name: str) -> None:
    """Raise InputError if a row's RA is out of range, searching for one on the table's zones index.

    A cone search on that index, unlike on the others, never reaches such a row, so the view would never refuse it.
    """
    select = query("attach", "stray_ra", view=tables.catalog_table(name), zones_per_deg=float(ZONES_PER_DEG))
    with bad_rows_refused(), connection.transaction(force_rollback=True):
        connection.execute(query("cone_join", "settings", bitmap_scans="off"))
        connection.execute(select)


@contextmanager
def bad_rows_refused() -> Iterator[None]:
    """Raise InputError if a query in this block meets a row that a view refuses."""
    try:
        yield
    except psycopg.errors.CheckViolation as error:
        raise InputError(f"{error.diag.message_primary}. {error.diag.message_hint}") from None


def build_index(connection: Connection, table: Table, catalog: str, kind: str, ra: str, dec: str) -> None:
    """Index the position in columns `ra` and `dec` of the archive's table, and analyze it. Only its owner may."""
    statement = table.index_statement(catalog, kind, ra, dec)
    try:
        with connection.transaction():
            connection.execute(statement)
    except psycopg.errors.InsufficientPrivilege:
        raise DatabaseError(
            f"Only the owner of {table.name} can index it. Ask them to run: {statement.as_string()}"
        ) from None
    except psycopg.errors.WrongObjectType:
        raise InputError(f"{table.name} is a view or a foreign table. Index the table behind it instead.") from None
    tables.analyze(connection, table.identifier)
