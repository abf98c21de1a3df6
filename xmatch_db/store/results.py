"""A run's result tables: filled under working names, then put in place of the old ones."""

from collections.abc import Collection, Sequence

from psycopg import errors, sql

from xmatch_db.core.records import ResultTable
from xmatch_db.science.arrays import Rows
from xmatch_db.store import tables
from xmatch_db.store.bundled import identifiers
from xmatch_db.store.server import Connection


class NewResults:
    """A new run's tables, inside one transaction. Readers of the old ones wait only from `publish` to the commit."""

    def __init__(self, connection: Connection, run: str, wanted: Sequence[ResultTable]) -> None:
        self._connection, self._run = connection, run
        self._tables = {table.name: table for table in wanted if not table.view_sql}
        self._views = [table for table in wanted if table.view_sql]
        for table in self._tables.values():
            tables.create(connection, self._working(table.name), table.columns, table.comment)

    def _working(self, table: str) -> sql.Identifier:
        return tables.in_schema("results", f"{self._run}${table}")

    def add(self, rows_by_table: dict[str, Rows]) -> None:
        """Append rows to the named tables."""
        for name, rows in rows_by_table.items():
            tables.write_rows(self._connection, self._working(name), self._tables[name].columns, rows)

    def index(self) -> None:
        """Make each table quick to look up by either id."""
        for table in self._tables.values():
            working = self._working(table.name)
            for column in table.columns:
                if column.ucd.startswith("meta.id"):
                    index, key = tables.index_name(self._run, column.name), sql.Identifier(column.name)
                    self._connection.execute(sql.SQL("CREATE INDEX {} ON {} ({})").format(index, working, key))
            tables.analyze(self._connection, working)

    def publish(self, old_tables: Collection[str]) -> None:
        """Drop the tables of the run that this one replaces, give the new ones their names, and make the views."""
        drop(self._connection, self._run, old_tables)
        for name in self._tables:
            tables.rename(self._connection, self._working(name), f"{self._run}_{name}")
        stored = {name: tables.result_table(self._run, name) for name in self._tables}
        for view in self._views:
            _create_view(self._connection, self._run, view, sql.SQL(view.view_sql).format(**stored))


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
