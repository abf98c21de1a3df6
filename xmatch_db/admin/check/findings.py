"""What a check reports, and the test that catalogues and results share."""

from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import sql

from xmatch_db.core.columns import INTEGER_TYPES, Column
from xmatch_db.core.notes import some_of
from xmatch_db.store.bundled import query
from xmatch_db.store.server import scalar
from xmatch_db.store.transaction import Transaction

RESTORE = "Restore a backup, as docs/how-to/operations.md describes."


@dataclass(frozen=True)
class Finding:
    """One fault that a check found, and what the user can do about it."""

    name: str  # of a catalogue, master list, run or table
    problem: str
    remedy: str


def column_types(tx: Transaction, relation: sql.Identifier) -> dict[str, str]:
    """The SQL type of each column of a table or view, by name. Empty if there is no such table or view."""
    return scalar(tx.pg, query("check", "column_types"), relation.as_string()) or {}


def shape_problem(tx: Transaction, relation: sql.Identifier, columns: Sequence[Column]) -> str | None:
    """How a table falls short of its recorded `columns`, or None. Columns that a user has added are no fault."""
    shown, found = relation.as_string().replace('"', ""), column_types(tx, relation)
    if not found:
        return f"{shown} is missing"
    if found.get("source_id") in INTEGER_TYPES:  # an attached table's narrower id may be recorded as bigint
        columns = [each for each in columns if (each.name, each.type) != ("source_id", "bigint")]
    wrong = [f"{each.name} ({each.type})" for each in columns if found.get(each.name) != each.type]
    return f"{shown} lacks the column {some_of(wrong)}" if wrong else None
