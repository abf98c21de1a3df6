"""What --with-columns and --join add to a run's table."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from psycopg import sql

from xmatch_db.catalogs import attach
from xmatch_db.core.columns import MAX_COLUMNS, Column
from xmatch_db.core.errors import InputError, LimitError, UsageError
from xmatch_db.core.names import column_name, object_name
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.matching.methods import method_class
from xmatch_db.results.paired_rows import to_paired
from xmatch_db.store import registry, revisions
from xmatch_db.store.ids import Ids
from xmatch_db.store.joined import Added, Party, joined, parties, whole_sides
from xmatch_db.store.transaction import Transaction


@dataclass(frozen=True)
class Joins:
    """The values of --with-columns and --join. It is false if neither was given."""

    with_columns: tuple[str, ...] = ()
    join: str | None = None

    def __bool__(self) -> bool:
        return bool(self.with_columns or self.join)


@dataclass(frozen=True)
class JoinPlan:
    """A join that has been checked: the columns to add, and the catalogues that they come from."""

    run: RunRecord
    added: list[Added]
    records: Mapping[Party, CatalogRecord]
    _joined: Callable[[Sequence[Added]], tuple[sql.Composable, list[Column]]]

    @property
    def sources(self) -> list[Party]:
        """The catalogues that give any column."""
        return list(dict.fromkeys(each.party for each in self.added))

    def table(self, *, with_added: bool = True) -> tuple[sql.Composable, list[Column]]:
        """A subquery of the join's rows, and its columns."""
        return self._joined(self.added if with_added else [])


def joined_table(
    tx: Transaction, run: RunRecord, table: str, stored: sql.Composable, own: list[Column], joins: Joins, notes: Notes
) -> tuple[sql.Composable, list[Column]]:
    """A subquery of a run's table joined to its catalogues as `joins` asks, and the subquery's columns."""
    return planned_join(tx, run, table, stored, own, joins, notes).table()


def planned_join(
    tx: Transaction, run: RunRecord, table: str, stored: sql.Composable, own: list[Column], joins: Joins, notes: Notes
) -> JoinPlan:
    """Check and plan the join of a run's table to its catalogues that `joins` asks for."""
    tx.lock(read=run.catalogs, on_wait=notes.note)
    held = {each.name: each for name in run.catalogs for each in registry.catalogs(tx, name)}
    sides = parties(run.catalogs, own, {name: Ids.of(each) for name, each in held.items()})
    if not sides:
        raise UsageError(f"The table {table} lists no sources, so it takes neither --with-columns nor --join.")
    unmatched = joins.join == "unmatched"
    records = {party: held[party.catalog] for party in sides if party.catalog in held}
    wanted = [
        each
        for text in joins.with_columns or (["left.*"] if unmatched else [])
        for each in _meant(text, sides[:1] if unmatched else sides, records)
    ]
    for party in dict.fromkeys([sides[0], *whole_sides(sides, joins.join), *(party for party, _ in wanted)]):
        _check_unchanged(tx, run, party, records.get(party), notes)
    # A main table may list candidates that are no matches, and only the method can tell which.
    is_main = table == next(iter(run.tables))
    matches = method_class(run.method).stored_pairs(tx, run).matches() if unmatched and is_main else None
    added = _named(wanted, own, notes)
    if (count := len(added) + (1 if unmatched else len(own))) > MAX_COLUMNS:
        raise LimitError(f"That makes {count:,} columns, and the limit is {MAX_COLUMNS:,}. Ask for fewer.")
    paired = cache(lambda party: to_paired(tx, run, sides.index(party)))
    return JoinPlan(run, added, records, lambda some: joined(stored, own, sides, some, joins.join, matches, paired))


def _meant(text: str, sides: Sequence[Party], records: Mapping[Party, CatalogRecord]) -> list[tuple[Party, Column]]:
    """The columns that one item of --with-columns stands for."""
    prefix, _, name = text.partition(".")
    named = [each for each in sides if each.role == prefix.lower()] or [
        each for each in sides if prefix.isidentifier() and each.catalog == object_name(prefix)
    ]
    if not (name and named):
        if name and len(sides) == 1 and prefix.lower().startswith("right"):
            raise UsageError(f"--join unmatched gives left sources alone, so it has no {text}. Try --join left.")
        named, name = list(sides), "*" if text.lower() == "all" else text
    held = [(party, column) for party in named for column in _present(party, records.get(party)).columns]
    if name == "*":
        return [(party, column) for party, column in held if column.name != "source_id"]
    found = [(party, column) for party, column in held if column.name == column_name(name, ())]
    if len(found) > 1:
        choices = " or ".join(f"{party.role}.{column.name}" for party, column in found)
        raise UsageError(f"--with-columns {text} could be {choices}: say which.")
    if not found:
        known = [f"{party.role}.{column.name}" for party, column in held]
        close = difflib.get_close_matches(name.lower(), [column.name for _, column in held], 1, 0.5)
        alike = [each for each in known if close and each.endswith(f".{close[0]}")]
        hint = f"Did you mean {' or '.join(alike)}?" if alike else f"Choose from: {some_of(known, 30)}."
        raise UsageError(f"There is no column {text!r} in {' or '.join(each.catalog for each in named)}. {hint}")
    return found


def _present(party: Party, record: CatalogRecord | None) -> CatalogRecord:
    if record is None:
        raise InputError(
            f"{party.catalog} was dropped after the run, so it cannot be joined. Load it and run the match again, "
            "or export without --with-columns and --join."
        )
    return record


def _check_unchanged(tx: Transaction, run: RunRecord, party: Party, found: CatalogRecord | None, notes: Notes) -> None:
    """Refuse a catalogue whose ids may mean other sources than they did in the run, and warn of any other change.

    A file loaded again, or another table attached, may give an id to another source. A live table keeps its ids.
    """
    record = _present(party, found)
    revision = attach.current_revision(tx, record) if record.kind == "attached" else record.revision
    then = run.catalog_revisions[run.catalogs.index(record.name)]
    if revisions.are_same(then, revision):
        return
    if record.kind == "table" or record.id_type != party.id.type or not revisions.have_same_ids(then, revision):
        raise InputError(
            f"{record.name} has changed since run {run.name}, so its ids may now mean other sources. "
            "Run the match again, or export without --with-columns and --join."
        )
    notes.warn(
        f"{record.name} has changed since run {run.name}. The joined values are today's, and a new source counts as "
        "unmatched. Run the match again to bring them into line."
    )


def _named(wanted: Sequence[tuple[Party, Column]], own: Sequence[Column], notes: Notes) -> list[Added]:
    taken, added = {column.name for column in own}, []
    for party, column in dict.fromkeys(wanted):
        plain = f"{party.role}_{column.name}"
        name = plain if plain not in taken and len(plain.encode()) < 64 else column_name(plain, taken)
        if name != plain:
            notes.note(f"{party.role}.{column.name} is written as {name}.")
        taken.add(name)
        ucd = _ucd(party, column)
        description = f"{column.description or column.name}, in {party.catalog}"
        added.append(Added(party, column.name, replace(column, name=name, ucd=ucd, description=description)))
    return added


def _ucd(party: Party, column: Column) -> str:
    """A reader must take the left position as the main one, and no other source's motion as that position's."""
    if party.role == "left" and column.name in ("ra_deg", "dec_deg"):
        return column.ucd
    if party.role != "left" and column.ucd.startswith("pos.pm;"):
        return "pos.pm"
    return column.ucd.replace(";meta.main", "")
