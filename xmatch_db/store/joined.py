"""A run's table joined to its catalogues, as a subquery."""

from collections.abc import Sequence
from typing import NamedTuple

from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.store import tables
from xmatch_db.store.bundled import identifiers, query


class Party(NamedTuple):
    """One of a run's catalogues."""

    role: str  # left, right, right2...
    catalog: str
    id: Column  # in the result table


class Added(NamedTuple):
    party: Party
    stored_name: str
    column: Column  # as it is exported


def parties(catalogs: Sequence[str], columns: Sequence[Column]) -> list[Party]:
    """Empty for a table that has no id for each catalogue."""
    ids = [column for column in columns if column.ucd.startswith("meta.id")][: len(catalogs)]
    roles = ["left", "right", *(f"right{place}" for place in range(2, len(catalogs)))]
    return [Party(*each) for each in zip(roles, catalogs, ids, strict=True)] if len(ids) == len(catalogs) else []


def joined(
    result: sql.Composable, own: Sequence[Column], sides: Sequence[Party], added: Sequence[Added], join: str | None
) -> tuple[sql.Composable, list[Column]]:
    """The subquery and its columns. With no `join`, it has the table's own rows."""
    left, *rights = sides
    # A table of counterparts lists every candidate, however unlikely.
    is_likely = "p_match > 0.5" if any(column.name == "p_match" for column in own) else "true"
    kept = [left.id] if join == "unmatched" else list(own)
    values: dict[str, sql.Composable] = {column.name: sql.Identifier("result", column.name) for column in kept}
    if join == "left":
        values[left.id.name] = sql.SQL("coalesce({}, {})").format(values[left.id.name], _source_id(left))
    elif join == "unmatched":
        values[left.id.name] = _source_id(left)
    values |= {each.column.name: sql.Identifier(each.party.role, each.stored_name) for each in added}

    rows = query(
        "export",
        join or "stored",
        result=result,
        left_catalog=tables.catalog_table(left.catalog),
        same_left=_same_source(left),
        has_partner=sql.SQL("num_nonnulls({}) > 0").format(identifiers(each.id.name for each in rights)),
        is_likely=sql.SQL(is_likely),
    )
    catalogs = sql.SQL(" ").join(
        sql.SQL("LEFT JOIN {} AS {} ON {}").format(
            tables.catalog_table(party.catalog), sql.Identifier(party.role), _same_source(party)
        )
        for party in rights
        if any(each.party == party for each in added)
    )
    named = sql.SQL(", ").join(sql.SQL("{} AS {}").format(v, sql.Identifier(name)) for name, v in values.items())
    relation = query("export", "joined", columns=named, rows=rows, catalogs=catalogs)
    return relation, [*kept, *(each.column for each in added)]


def _source_id(party: Party) -> sql.Composable:
    # An attached table's ids may have a collation of their own.
    return sql.Identifier(party.role, "source_id") + sql.SQL(' COLLATE "C"' if party.id.type == "text" else "")


def _same_source(party: Party) -> sql.Composable:
    return sql.SQL("{} = {}").format(sql.Identifier("result", party.id.name), _source_id(party))
