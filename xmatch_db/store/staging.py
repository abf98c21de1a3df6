"""The steps of loading rows into a catalogue's table. The caller's transaction makes them all or nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
from psycopg import sql

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.names import is_temporary
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.shelf import MAX_SORTED_ROWS, NARROW, Shelf, room_bytes, rows_at_once
from xmatch_db.science.arrays import Integers, Rows
from xmatch_db.science.zones import ZONES_PER_DEG, zone_of
from xmatch_db.store import arrays_io, originals, tables
from xmatch_db.store.building import Fill, TableTaker
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.copy_in import Values, copy_batches, copy_in
from xmatch_db.store.server import Connection, one_row, scalar
from xmatch_db.store.sharing import share_given

MAX_HELD_BYTES = 16 << 30
_MAX_COMPARED_TEXT_BYTES = 64 << 20
_PAGES_AT_ONCE = 8192


@dataclass(frozen=True)
class Repeats:
    """The staged rows that were removed: `copies` equal an earlier row, and `clashes` repeat only its id."""

    copies: int
    clashes: int
    clashing_rows: list[int] | None  # if they were asked for
    # The first clash, and the row that had its id before. A first_file of -1 is the stored catalogue.
    file: int
    row: int
    source_id: str
    first_file: int
    first_row: int


class Staging:
    """Rows on their way into a catalogue. They wait on our side while they fit, or in a table that the server sorts."""

    def __init__(
        self,
        connection: Connection,
        name: str,
        columns: Sequence[Column],
        side: Sequence[Column] = (),
        *,
        may_hold: bool,
        needs_key: bool = True,
    ) -> None:
        """Stage rows of the catalogue's `columns`. They may also have `side` columns, which go to its side table.

        Without `needs_key`, nothing will look for a row by its id, so the table may do without that index.
        """
        self._connection, self._name, self._columns = connection, name, columns
        self._names = [column.name for column in columns]
        self._staging = tables.catalog_table(f"{name}$staging")
        self._unstored = ["$file", "$row", *(column.name for column in side)]
        unlogged = sql.SQL("" if is_temporary(name) else "UNLOGGED")
        self._run("create_staging", unlogged=unlogged, definitions=tables.definitions([*columns, *side]))
        self._needs_key = needs_key
        self._held, self._held_unstored = Shelf(), Shelf(share=NARROW)  # batch for batch
        self._room_bytes = min(MAX_HELD_BYTES, room_bytes()) if may_hold else -1

    @property
    def held_rows(self) -> int:
        """How many rows wait on our side."""
        return self._held.row_count

    def _query(self, name: str, **parts: object) -> sql.Composed:
        return query("ingest", name, staging=self._staging, columns=identifiers(self._names), **parts)

    def _run(self, name: str, **parts: object) -> int:
        return self._connection.execute(self._query(name, **parts)).rowcount

    def add(self, file: int, row_numbers: Integers, batch: pa.RecordBatch) -> None:
        """Stage a batch. `file` is its input's place in the load, and `row_numbers` are its rows' numbers there."""
        given = dict(zip(batch.schema.names, batch.columns, strict=True))
        unstored = {"$file": pa.repeat(pa.scalar(file, pa.int32()), len(batch)), "$row": pa.array(row_numbers)}
        unstored |= {name: values for name, values in given.items() if name in self._unstored}
        lacking = {each.name: pa.nulls(len(batch), each.arrow_type) for each in self._columns if each.name not in given}
        self._held.append(pa.record_batch(given | lacking).select(self._names))
        self._held_unstored.append(pa.record_batch(unstored))
        held_bytes = self._held.nbytes + self._held_unstored.nbytes
        if held_bytes > self._room_bytes or self._held.row_count > MAX_SORTED_ROWS:
            self._spill()

    def _spill(self) -> None:
        self._room_bytes = -1
        for batches in zip(self._held_unstored, self._held, strict=True):
            values = {name: Values.from_arrow(each[name]) for each in batches for name in each.schema.names}
            with self._row_limit():
                copy_in(self._connection, self._staging, values, freeze=True)
        self._held, self._held_unstored = Shelf(), Shelf()

    @contextmanager
    def _row_limit(self) -> Iterator[None]:
        try:
            yield
        except psycopg.errors.ProgramLimitExceeded:
            raise LimitError(
                f"A row of these {len(self._columns):,} columns passes PostgreSQL's limit of about 8,000 bytes, which "
                "holds 1,000 doubles or 440 long texts. Save the table with fewer columns, and load that."
            ) from None

    def remove_repeats(self, origins: list[str], *, has_ids: bool, appending: bool, lists_clashes: bool) -> Repeats:
        """Drop exact copies of earlier rows, move other rows that repeat an id to the rejects, and count both.

        `origins` names the load's files. When `appending`, the catalogue's stored rows count as earlier ones.
        """
        self._spill()
        key = identifiers(["source_id"] if has_ids else ["ra_deg", "dec_deg"])
        self._connection.execute(sql.SQL("ANALYZE {} ({})").format(self._staging, key))
        stored = self._query("stored_twins", table=tables.catalog_table(self._name), key=key)
        statement = self._query(
            "remove_repeats",
            key=key,
            compared=identifiers(self._names if has_ids else self._names[1:]),
            stored_twins=stored if appending else sql.SQL(""),
            has_ids=has_ids,
            lists_clashes=lists_clashes,
            unstored=self._unstored,
            catalog=self._name,
            origins=origins,
            rejects=tables.registry_table(self._connection, "rejects"),
        )
        return Repeats(*one_row(self._connection, statement))

    def _in_sky_order(self) -> sql.Composed:
        return self._query("in_sky_order", zones_per_deg=float(ZONES_PER_DEG))

    def append_to(self, table: sql.Identifier) -> int:
        """Insert the staged rows into `table` in sky order, and count them. No row may still be held."""
        insert = sql.SQL("INSERT INTO {} ({}) {}").format(table, identifiers(self._names), self._in_sky_order())
        return self._connection.execute(insert).rowcount

    def store_as(self, table: sql.Identifier) -> int | None:
        """Make `table` from the staged rows, with its keys, and count them.

        If an id repeats, make none: return None.
        """
        has_key = self._needs_key or not self._has_distinct_ids()
        try:
            with self._connection.transaction():
                stored = self._from_held(table) if self._held else self._from_table(table)
                if has_key:
                    self._run("add_key", table=table, index=tables.index_name(self._name, "id"))
                tables.add_index(self._connection, self._name, table, "stripes", tables.stripes)
                self._run("add_trigger", table=table)
        except psycopg.errors.UniqueViolation:
            return None
        return stored

    def _has_distinct_ids(self) -> bool:
        """Whether the rows are held, and it is quick to see that none repeats an id."""
        if not self._held:
            return False
        if self._columns[0].type == "text":
            is_small = sum(batch["source_id"].nbytes for batch in self._held) <= _MAX_COMPARED_TEXT_BYTES
            return is_small and pc.count_distinct(self._held.column("source_id")).as_py() == self._held.row_count
        ids = self._held.numbers(lambda batch: batch["source_id"].to_numpy(), np.int64)
        ids.sort()
        return not (ids[1:] == ids[:-1]).any()

    def _from_table(self, table: sql.Identifier) -> int:
        return self._connection.execute(sql.SQL("CREATE TABLE {} AS {}").format(table, self._in_sky_order())).rowcount

    def _from_held(self, table: sql.Identifier) -> int:
        """Make `table` from the held rows. Twice as fast as `_from_table`: one write a row, and no vacuum needed."""
        fill = self._sorted()
        self._connection.execute(sql.SQL("CREATE TABLE {} ({})").format(table, tables.definitions(self._columns)))
        fill(self._connection, table, lambda: None)
        return self._held.row_count

    def for_builder(self, builder: TableTaker) -> Fill | None:
        """Instead of `store_as`: what copies the rows into a table, if they suit the builder and no id repeats."""
        return (
            self._sorted()
            if builder.takes(self._connection, self._held.row_count) and self._has_distinct_ids()
            else None
        )

    def _sorted(self) -> Fill:
        """Put the held rows in sky order, and return what copies them. That works in any thread, and after `drop`."""
        held = self._held
        order = held.numbers(lambda rows: zone_of(rows["dec_deg"].to_numpy()) * 360 + rows["ra_deg"], float).argsort()
        batches = held.taken(order.astype(np.int32), rows_at_once(held.row_bytes))

        def fill(connection: Connection, table: sql.Identifier, on_batch: Callable[[], None]) -> None:
            def pieces() -> Iterator[list[Values]]:
                for batch in batches:
                    on_batch()
                    yield list(map(Values.from_arrow, batch.columns))

            with self._row_limit():
                copy_batches(connection, table, self._names, pieces(), freeze=True)

        return fill

    def _held_side(self, columns: Sequence[Column]) -> Iterator[list[Values]]:
        """The id and these side columns, of the held rows that have a value in any."""
        for stored, unstored in zip(self._held, self._held_unstored, strict=True):
            names = unstored.schema.names
            arrays = [unstored[c.name] if c.name in names else pa.nulls(len(stored), c.arrow_type) for c in columns]
            wanted = reduce(pc.or_, (each.is_valid() for each in arrays))
            if wanted.true_count:
                yield [Values.from_arrow(each.filter(wanted)) for each in (stored["source_id"], *arrays)]

    def store_side(self, catalog: str, columns: Sequence[Column], base: CatalogRecord | None) -> None:
        """Put the staged values of these side columns in the side table of `catalog`, which is made if need be.

        `base` is any catalogue that the rows are appended to. Call this before they are.
        """
        side, source_id = originals.side_table(catalog), self._columns[0]
        earlier = originals.side_columns(base.given_columns) if base else []
        if base and earlier:
            widen(self._connection, f"{catalog}$given", [base.columns[0], *earlier], [source_id, *columns])
            if base.reading["revision"] != base.revision:
                self._run("forget_deleted", side=side, table=tables.catalog_table(catalog))
        else:
            comment = f"The values that catalogue {self._name} was given, where its own columns hold others"
            tables.create(self._connection, side, [source_id, *columns], comment)
        names = [column.name for column in columns]
        if self._held:
            copy_batches(self._connection, side, ["source_id", *names], self._held_side(columns), freeze=True)
        else:
            self._run("fill_side", side=side, kept=identifiers(names))
        if not earlier:
            key = tables.index_name(self._name, "given")
            self._connection.execute(
                sql.SQL("ALTER TABLE {} ADD CONSTRAINT {} PRIMARY KEY (source_id)").format(side, key)
            )
        tables.analyze(self._connection, side)
        if not earlier and not is_temporary(catalog):
            share_given(self._connection, catalog)

    def drop(self) -> None:
        """Discard the staged rows, and the staging table."""
        self._held, self._held_unstored = Shelf(), Shelf()
        self._connection.execute(sql.SQL("DROP TABLE IF EXISTS {}").format(self._staging))  # nobody else can see it


def widen(connection: Connection, catalog: str, stored: Sequence[Column], wanted: Sequence[Column]) -> None:
    """Give a stored table the columns and types that appended rows need."""
    table, before = tables.catalog_table(catalog), {column.name: column for column in stored}
    if any(column.name not in before or before[column.name].type != column.type for column in wanted):
        tables.hold_off_readers(connection, table, originals.side_table(catalog))
    for column in wanted:
        name, old = sql.Identifier(column.name), before.get(column.name)
        if old is None:
            connection.execute(sql.SQL("ALTER TABLE {} ADD {}").format(table, tables.definition(column)))
        elif old.type != column.type:
            rounds = (old.type, column.type) == ("bigint", DOUBLE)
            if rounds and scalar(connection, query("ingest", "exceeds_float", table=table, column=name)):
                raise InputError(
                    f"Column {column.name} of {catalog} holds integers too long for a float, and the new rows hold "
                    "floats. Save the new column as integers or as text."
                )
            connection.execute(sql.SQL("ALTER TABLE {} ALTER {} TYPE " + tables.sql_type(column)).format(table, name))


def positions(connection: Connection, table: sql.Identifier) -> Iterator[Rows]:
    """Every position in a table, some pages at a time."""
    for page in range(0, scalar(connection, query("ingest", "pages"), table.as_string()), _PAGES_AT_ONCE):
        select = query("ingest", "positions", table=table, first=f"({page},0)", last=f"({page + _PAGES_AT_ONCE},0)")
        yield arrays_io.fetch(connection, select, {"ra_deg": DOUBLE, "dec_deg": DOUBLE})


def largest_id(connection: Connection, catalog: str) -> int:
    """The largest source_id in a catalogue with integer ids, or 0 if it is empty."""
    return scalar(
        connection, sql.SQL("SELECT coalesce(max(source_id), 0) FROM {}").format(tables.catalog_table(catalog))
    )


def largest_error_arcsec(connection: Connection, catalog: CatalogRecord, per_axis: bool) -> float:
    """The largest stored 1σ error, less the systematic error that the load added; 0 if there is none.

    With `per_axis` it is the largest along RA or Dec, and otherwise the largest semi-major axis.
    """
    if not catalog.has("err_major_arcsec"):
        return 0.0
    select = query("ingest", "largest_variances", table=tables.catalog_table(catalog.name))
    along_any, along_axes = one_row(connection, select)
    variance = (along_axes if per_axis else along_any) or 0.0
    return max(variance - catalog.options.get("err_systematic", 0) ** 2, 0.0) ** 0.5


def vacuum(connection: Connection, catalog: str) -> None:
    """Mark a catalogue's pages all-visible, so that counts can come from the index alone. Not in a transaction."""
    tables.holder(connection, catalog).execute(sql.SQL("VACUUM (SKIP_LOCKED) {}").format(tables.catalog_table(catalog)))
