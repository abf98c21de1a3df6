"""A run's table joined to its catalogues, as a subquery."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from psycopg import sql

from xmatch_db.core.columns import Column
from xmatch_db.core.methods import roles
from xmatch_db.store import tables
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.ids import Ids
from xmatch_db.store.layout import Narrowing


class Party(NamedTuple):
    """One of a run's catalogues."""

    role: str  # left, right, right2...
    catalog: str
    id: Column  # in the result table
    ids: Ids | None = None  # how to find its sources, unless it was dropped


class Added(NamedTuple):
    """A catalogue's column that is joined to a result table."""

    party: Party
    stored_name: str
    column: Column  # as it is exported


def parties(catalogs: Sequence[str], columns: Sequence[Column], found_by: Mapping[str, Ids]) -> list[Party]:
    """A run's catalogues, each with its id among a result table's columns. Empty if the table lacks an id for one."""
    ids = [column for column in columns if column.ucd.startswith("meta.id")][: len(catalogs)]
    if len(ids) < len(catalogs):
        return []
    return [Party(*each, found_by.get(each[1])) for each in zip(roles(len(catalogs)), catalogs, ids, strict=True)]


def whole_sides(sides: Sequence[Party], join: str | None) -> Sequence[Party]:
    """The catalogues of which a join gives every source, with or without a partner."""
    return {"left": sides[:1], "right": sides[1:], "outer": sides}.get(join or "", ())


def joined(
    result: sql.Composable,
    own: Sequence[Column],
    sides: Sequence[Party],
    added: Sequence[Added],
    join: str | None,
    matches: sql.Composable | None,
    paired: Callable[[Party], Narrowing],
) -> tuple[sql.Composable, list[Column]]:
    """A subquery of a result table with the `added` columns beside its `own`, and all of the subquery's columns.

    With no `join`, it has the table's own rows. The join `unmatched` leaves out the left sources of the subquery
    `matches`, or without that, those that the table lists. `paired` may narrow a catalogue to the rows in pairs.
    """
    left, *rights = sides
    kept = [left.id] if join == "unmatched" else list(own)
    values: dict[str, sql.Composable] = {column.name: sql.Identifier("result", column.name) for column in kept}
    whole = whole_sides(sides, join)
    for party in whole:
        values[party.id.name] = sql.SQL("coalesce({}, {})").format(values[party.id.name], _source_id(party))
    values |= {each.column.name: sql.Identifier(each.party.role, each.stored_name) for each in added}

    if join == "unmatched":
        values[left.id.name] = _source_id(left)
        rows = query(
            "export",
            "unmatched",
            left_catalog=tables.catalog_table(left.catalog),
            matches=matches or result,
            matched_id=sql.Identifier("left_id" if matches else left.id.name),
            left_id=_source_id(left),
        )
    else:
        has_partner = sql.SQL("num_nonnulls({}) > 0").format(identifiers(each.id.name for each in rights))
        rows = query(
            "export", "pairs" if join in ("inner", "right") else "stored", result=result, has_partner=has_partner
        )
    catalogs = sql.SQL(" ").join(
        query(
            "export",
            "with_the_rest" if party in whole else "beside",
            catalog=tables.catalog_table(party.catalog)
            if party in whole
            else paired(party)(tables.catalog_table(party.catalog)),
            role=sql.Identifier(party.role),
            same_source=_same_source(party, is_whole=party in whole),
        )
        for party in sides
        if join != "unmatched" and (party in whole or any(each.party == party for each in added))
    )
    named = sql.SQL(", ").join(sql.SQL("{} AS {}").format(v, sql.Identifier(name)) for name, v in values.items())
    relation = query("export", "joined", columns=named, rows=rows, catalogs=catalogs)
    return relation, [*kept, *(each.column for each in added)]


def _source_id(party: Party) -> sql.Composable:
    # An attached table's ids may have a collation of their own.
    return sql.Identifier(party.role, "source_id") + sql.SQL(' COLLATE "C"' if party.id.type == "text" else "")


def _same_source(party: Party, *, is_whole: bool) -> sql.Composable:
    result_id = sql.Identifier("result", party.id.name)
    if party.ids and not is_whole:  # a whole catalogue is read anyway
        return party.ids.same(party.role, result_id)
    return sql.SQL("{} = {}").format(result_id, _source_id(party))
