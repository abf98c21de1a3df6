"""What is kept about an attached table so that a match need not read it, and whether that is still true."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import psycopg
from psycopg.types.json import Jsonb

from xmatch_db.core.errors import InputError
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.boxes import Boxes
from xmatch_db.store import attached, layout, migrate, originals, revisions, tables, watching
from xmatch_db.store.bundled import query
from xmatch_db.store.layout import Partitions
from xmatch_db.store.selection import Census, Excerpt, Selection
from xmatch_db.store.server import Connection, scalar
from xmatch_db.store.watching import Change, Marks

SINCE = "0005"
_SMALL_BYTES = 64 << 20
# A mark of other columns begins with what it is a digest of. These words are part of the stored format.
_OF_VIEW, _OF_BOTH_VIEWS, _OF_WRITES, UNKNOWN_MARK = "view", "views", "writes", "unknown"


@dataclass(frozen=True)
class Measures:
    """One measurement of an attached table."""

    census: Census
    is_assumed: bool  # under --trust: the census's extremes are limits that nobody has checked
    extent: Boxes
    partitions: Partitions | None
    excerpt: Excerpt | None  # only of a large table
    left_out: int = 0  # rows of the table that its view does not show

    def selection(self, record: CatalogRecord, *, sparing: bool = False) -> Selection:
        """All the table's rows. A `sparing` selection answers from the excerpt what would otherwise take a scan."""
        whole = Selection.of(record)
        known = whole.layout and replace(whole.layout, extent=self.extent, partitions=self.partitions)
        return replace(whole, layout=known, excerpt=self.excerpt if sparing and known else None)


def keep(connection: Connection, name: str, measures: Measures, marks: Marks) -> None:
    """Store a measurement, with the marks that were read before it. A database that awaits its upgrade cannot."""
    if migrate.reached(connection, SINCE):
        statement = query("attach", "keep_measures", footprints=tables.registry_table(connection, "footprints"))
        psycopg.RawCursor(connection).execute(statement, [name, Jsonb(_plain(asdict(measures))), Jsonb(asdict(marks))])


def kept(connection: Connection, name: str) -> Measures | None:
    """The last measurement of a table, whether or not it is still true."""
    if not (found := _stored(connection, name, "measures")):
        return None
    census, parts, excerpt = Census(**found["census"]), found["partitions"], found["excerpt"]
    if excerpt:
        places = {key: np.array(excerpt[key], float).reshape(-1, 2) for key in ("sample", "outliers")}
        excerpt = Excerpt(**excerpt | places | {"census": census, "bulk": Census(**excerpt["bulk"])})
    parts = parts and Partitions(parts["column"], parts["keys"], _boxes(parts["boxes"]))
    return Measures(census, found["is_assumed"], _boxes(found["extent"]), parts, excerpt, found["left_out"])


def current(connection: Connection, record: CatalogRecord) -> Measures | None:
    """The last measurement, if the catalogue is an attached table and a complete search can still rest on it."""
    found = kept(connection, record.name) if record.kind == "attached" else None
    return found if found and (found.is_assumed or change(connection, record) == "none") else None


def searchable(connection: Connection, record: CatalogRecord) -> Measures | None:
    """As `current`, for a search that must not read a small table whole merely to check it."""
    found = kept(connection, record.name) if record.kind == "attached" else None
    return current(connection, record) if found and (found.excerpt or found.partitions) else None


def change(connection: Connection, record: CatalogRecord, *, patient: bool = True) -> Change:
    """What has become of an attached table since its record was written. Only a small table is read to find out.

    If `patient`, a write that the server is about to count is waited for.
    """
    now = watching.marks(connection, record.name)
    if is_small(record, now):
        try:
            with connection.transaction():
                is_same = revisions.are_same(record.revision, attached.contents(connection, record)[1])
                return "none" if is_same else "written"
        except InputError:  # a bad row, which was not there before
            return "written"
    if not (stored := _stored(connection, record.name, "marks")):
        return "unwatched"
    found = now.change_since(Marks(**stored))
    if found == "none" and patient:
        return watching.counted_marks(connection, record.name).change_since(Marks(**stored))
    return found


def glimpsed_change(connection: Connection, record: CatalogRecord, *, patient: bool, mark: str = "") -> Change:
    """As `change`, for a summary, which must not hang or fail because the table is locked or out of reach.

    With a run's `mark` of the table's other columns, a change to those since the run counts too.
    """
    try:
        with _briefly(connection):
            found = change(connection, record, patient=patient)
            if found != "none" or not mark:
                return found
            now = mark_of_other_columns(connection, record, with_given=mark.startswith(_OF_BOTH_VIEWS))
            if now == mark:
                return "none"
            return "written" if now.startswith(_OF_VIEW) and mark.startswith(_OF_VIEW) else "possible"
    except (psycopg.OperationalError, psycopg.ProgrammingError, psycopg.DataError, InputError):
        if connection.broken:
            raise
        return "possible"


def mark_of_other_columns(connection: Connection, record: CatalogRecord, *, with_given: bool) -> str:
    """Text that differs whenever a column that the revision leaves out may have changed, or else `UNKNOWN_MARK`.

    A small table is read, `with_given` through its side view too. A large one's is of its last measurement.
    """
    stored = _stored(connection, record.name, "marks")
    if is_small(record, Marks(**stored) if stored else watching.marks(connection, record.name)):
        views = [tables.catalog_table(record.name), *[originals.side_table(record.name)] * with_given]
        with attached.bad_rows_refused():
            digests = [scalar(connection, query("attach", "digest_of_all", view=view)) for view in views]
        return f"{_OF_BOTH_VIEWS if with_given else _OF_VIEW}:{''.join(digests)}"
    if not stored or (marks := Marks(**stored)).unwatched:
        return UNKNOWN_MARK
    writes = sorted((oid, file, written) for oid, (file, _, written) in marks.tables.items())  # VACUUM changes sizes
    return f"{_OF_WRITES}:{hashlib.sha256(repr((writes, marks.views, marks.counted_since)).encode()).hexdigest()[:16]}"


def is_small(record: CatalogRecord, marks: Marks) -> bool:
    """Whether reading the whole table is quick. A view of a few rows may still have to read many."""
    return record.row_count <= layout.SMALL_ROWS and marks.size_bytes <= _SMALL_BYTES


@contextmanager
def _briefly(connection: Connection) -> Iterator[None]:
    with connection.transaction(force_rollback=True):  # which also lets go of the tables
        connection.execute("SET LOCAL lock_timeout = '1s'")
        yield


def _stored(connection: Connection, name: str, column: str) -> Any:
    if not migrate.reached(connection, SINCE):
        return None
    footprints = tables.registry_table(connection, "footprints")
    return scalar(connection, query("attach", f"kept_{column}", footprints=footprints), name)


def _boxes(stored: dict[str, Any]) -> Boxes:
    return Boxes(np.array(stored["low"], float), np.array(stored["high"], float))


def _plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, Census):
        return value._asdict()
    return value.tolist() if isinstance(value, np.ndarray) else value
