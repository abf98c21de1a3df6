"""A run's result tables: filled under working names, then put in place of the old ones."""

import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from psycopg import errors, sql

from xmatch_db.core.columns import Column
from xmatch_db.core.records import ResultTable
from xmatch_db.science.arrays import Rows
from xmatch_db.store import result_edits, tables
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.locks import patiently
from xmatch_db.store.server import Connection, one_row, scalar

Sieve = Callable[[ResultTable, Rows], tuple[list[Column], Rows]]
"""Chooses the columns and rows of a batch to store, for a temporary run that is read once and so gets no index."""


@dataclass(frozen=True)
class NewResults:
    """A new run's tables. Readers of the old ones wait only from `publish` to the commit.

    If they are *shared*, they are committed while empty, so that many sessions can fill them, and a failed run must
    `discard` them. Otherwise one transaction makes, fills and publishes them.
    """

    run: str
    wanted: Sequence[ResultTable]
    is_shared: bool
    sieve: Sieve | None = None
    attempt: str = field(default_factory=lambda: secrets.token_hex(3))  # keeps out an earlier attempt's stray workers

    def _stored(self) -> list[tuple[ResultTable, sql.Identifier]]:
        return [
            (table, tables.in_schema("results", f"{self.run}$w{place}${self.attempt}"))
            for place, table in enumerate(self.wanted)
            if not table.view_sql
        ]

    def create(self, connection: Connection) -> None:
        """Make the empty working tables."""
        for table, working in self._stored():
            if not self.is_shared:
                tables.create(connection, working, table.columns, table.comment)
                continue
            with connection.transaction():
                tables.create(connection, working, table.columns, table.comment)
                if writer := one_row(connection, query("roles", "quoted_names"))[1]:  # so that any writer can discard
                    connection.execute(sql.SQL("ALTER TABLE {} OWNER TO {}").format(working, sql.SQL(writer)))

    def add(self, connection: Connection, rows_by_table: Mapping[str, Rows]) -> None:
        """Append rows to the tables that they are named for. Rows under any other name are passed over."""
        for table, working in self._stored():
            if table.name in rows_by_table:
                columns, rows = table.columns, rows_by_table[table.name]
                if self.sieve:
                    columns, rows = self.sieve(table, rows)
                tables.write_rows(connection, working, columns, rows, freeze=not self.is_shared)

    def index_statements(self) -> list[sql.Composed]:
        """The statements that index each table's ids. They may run in any order."""
        create = sql.SQL("CREATE INDEX {} ON {} ({})")
        return [
            create.format(tables.index_name(self.run, column.name), working, sql.Identifier(column.name))
            for table, working in self._stored()
            for column in table.columns
            if column.ucd.startswith("meta.id") and not self.sieve
        ]

    def analyze(self, connection: Connection) -> None:
        """Gather the planner's statistics of the filled tables."""
        for _, working in self._stored():
            tables.analyze(connection, working)

    def publish(self, connection: Connection, old_tables: Collection[str]) -> None:
        """Drop the tables of the run that this one replaces, give the new ones their names, and make the views."""

        def swap() -> None:
            drop(connection, self.run, old_tables)
            for table, working in self._stored():
                tables.rename(connection, working, f"{self.run}_{table.name}")

        # A dump that began during the run has locked shared working tables too.
        old = [tables.result_table(self.run, name) for name in old_tables]
        patiently(connection, swap, [*old, *(working for _, working in self._stored())])
        stored = {table.name: tables.result_table(self.run, table.name) for table, _ in self._stored()}
        for view in self.wanted:
            if view.view_sql:
                _create_view(connection, self.run, view, sql.SQL(view.view_sql).format(**stored))

    def refill(self, connection: Connection) -> None:
        """Instead of `publish`: give the tables of the run that this one updates the new rows, and drop these."""
        for table, working in self._stored():
            result_edits.refill(connection, self.run, table, working)
        tables.drop(connection, *(working for _, working in self._stored()))


def discard(connection: Connection, run: str) -> None:
    """Drop the working tables that a run's failed attempts left. The caller knows that no attempt is under way.

    One that somebody is reading stays for the next call, and `db check` reports it.
    """
    for name in scalar(connection, query("results", "working_tables"), run):
        tables.drop_unless_busy(connection, sql.Identifier("results", name))


def add_view(connection: Connection, run: str, view: ResultTable, select: sql.Composed) -> bool:
    """Give a run one more view, and say whether that was done: it is not if something else has the view's name."""
    try:
        with connection.transaction():
            _create_view(connection, run, view, select)
    except (errors.DuplicateTable, errors.DuplicateObject):
        return False
    return True


def _create_view(connection: Connection, run: str, view: ResultTable, select: sql.Composed) -> None:
    made, columns = tables.result_table(run, view.name), identifiers(column.name for column in view.columns)
    connection.execute(sql.SQL("CREATE VIEW {} ({}) AS {}").format(made, columns, select))
    connection.execute(sql.SQL("COMMENT ON VIEW {} IS {}").format(made, view.comment))
    tables.describe(connection, made, view.columns)


def drop(connection: Connection, run: str, names: Collection[str]) -> None:
    """Drop the named result tables and views of a run."""
    tables.drop(connection, *(tables.result_table(run, name) for name in names))
