"""A master list as a whole: its row, its place among the catalogues, and its tables for export."""

import secrets
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from psycopg import sql
from psycopg.rows import dict_row

from xmatch_db.core.columns import CANONICAL, ERROR_COLUMNS, Column
from xmatch_db.core.records import CatalogRecord
from xmatch_db.science.ellipses import SIGMAS_PER_LEVEL
from xmatch_db.science.footprints import Footprint
from xmatch_db.science.masters.inputs import KEYS, MEASURES, POSITION
from xmatch_db.science.masters.properties import PROPERTIES
from xmatch_db.science.masters.settings import ListSettings
from xmatch_db.store import registry, tables
from xmatch_db.store import schema as registry_schema
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.masters import schema
from xmatch_db.store.masters.transfer import type_of
from xmatch_db.store.server import one_row
from xmatch_db.store.transaction import Transaction

KIND = "master_list"
_PROPERTIES = [column for name, column in PROPERTIES.items() if name not in CANONICAL]
_CATALOG_COLUMNS = [
    replace(CANONICAL["source_id"], description="The master's id"),
    *(CANONICAL[name] for name in ("ra_deg", "dec_deg", *ERROR_COLUMNS)),
    Column("name", "text", "", "Follows the position until it is released", "meta.id"),
    Column("provisional", "boolean", "", "Its too-hard group awaits review"),
    Column("released", "boolean", "", "Its name is frozen"),
    *_PROPERTIES,
]


@dataclass
class MasterList:
    """A list's row of xmatch.master_lists, where each field is described. `save` stores changes to it."""

    list_id: int
    name: str
    settings: ListSettings
    inputs: list[str]
    tier_reach_arcsec: list[float]
    releases: int


def find(tx: Transaction, name: str) -> MasterList | None:
    """The master list called `name`, or None. Takes no lock."""
    row = tx.core.execute(sa.select(schema.lists).where(schema.lists.c.name == name)).first()
    return MasterList(**{**row._asdict(), "settings": ListSettings(**row.settings)}) if row else None


def names(tx: Transaction) -> list[str]:
    """The names of all master lists, in order."""
    return list(tx.core.scalars(sa.select(schema.lists.c.name).order_by("name")))


def create(tx: Transaction, name: str, settings: ListSettings) -> MasterList:
    """Make an empty list, with its record and its view as a catalogue. The caller holds the name's write lock."""
    record = CatalogRecord(
        name=name,
        kind=KIND,
        row_count=0,
        area_deg2=0.0,  # a match estimates it, so that a merge never has to read the whole list
        area_origin="estimated",
        indexes=["zones"],
        origin=[],
        column_mapping={},
        options={},
        columns=_CATALOG_COLUMNS,
        named_by_user=True,
        fingerprint=None,
        revision=secrets.token_hex(8),
        loaded_at=datetime.now(UTC),
    )
    registry.add_catalog(tx, record, Footprint(np.empty((0, 2), np.int64)))
    values = {"name": name, "settings": asdict(settings), "inputs": [], "tier_reach_arcsec": [], "releases": 0}
    list_id = tx.core.execute(sa.insert(schema.lists).values(values).returning(schema.lists.c.list_id)).scalar_one()
    view, shown = tables.catalog_table(name), identifiers(column.name for column in _PROPERTIES)
    parts = {"view": view, "list_id": list_id, "properties": shown, "sigmas": SIGMAS_PER_LEVEL["95"]}
    tx.pg.execute(query("masters_lists", "create_view", **parts))
    tx.pg.execute(sql.SQL("COMMENT ON VIEW {} IS 'The current masters of a master list'").format(view))
    tables.describe(tx.pg, view, _CATALOG_COLUMNS)
    return MasterList(list_id, name, settings, [], [], 0)


def save(tx: Transaction, held: MasterList, more_masters: int = 0) -> None:
    """Store the changes to `held`, add `more_masters` to its count, and give its catalogue a new revision."""
    values = {"inputs": held.inputs, "tier_reach_arcsec": held.tier_reach_arcsec, "releases": held.releases}
    tx.core.execute(sa.update(schema.lists).where(schema.lists.c.list_id == held.list_id).values(values))
    catalogs = registry_schema.catalogs
    tx.core.execute(
        sa.update(catalogs)
        .where(catalogs.c.name == held.name)
        .values(
            row_count=catalogs.c.row_count + more_masters, revision=secrets.token_hex(8), loaded_at=datetime.now(UTC)
        )
    )


def master_count(tx: Transaction, held: MasterList) -> int:
    """The number of current masters in a list, as the registry records it."""
    catalogs = registry_schema.catalogs
    return tx.core.execute(sa.select(catalogs.c.row_count).where(catalogs.c.name == held.name)).scalar_one()


def release(tx: Transaction, held: MasterList) -> tuple[int, int]:
    """Freeze every current name as the next release.

    Returns how many names were not frozen yet, and how many of those belong to provisional masters.
    """
    frozen, provisional = one_row(tx.pg, query("masters", "release", list_id=held.list_id, release=held.releases + 1))
    return frozen, provisional


def drop(tx: Transaction, held: MasterList) -> None:
    """Delete a list's view and all of its rows, history included. Its record as a catalogue stays."""
    tables.drop(tx.pg, tables.catalog_table(held.name))
    tx.pg.execute(query("masters_lists", "drop", list_id=held.list_id))


def census(tx: Transaction, held: MasterList) -> dict[str, int]:
    """Counts of a list's ObIs, detections, masters, reviews and detections of each link class, by name."""
    parts = {"list_id": held.list_id, "name": held.name}
    (counts,) = tx.pg.cursor(row_factory=dict_row).execute(query("masters_lists", "census", **parts))
    classes = dict(tx.pg.execute(query("masters_lists", "classes", **parts)).fetchall())
    return counts | {f"class_{letter}": classes.get(letter, 0) for letter in "NUCH"}


def obis(tx: Transaction, held: MasterList) -> list[str]:
    """The labels of the ObIs that a list holds now, in order. Withdrawn ones are left out."""
    return [obi for (obi,) in tx.pg.execute(query("masters_lists", "obis", list_id=held.list_id))]


def history(tx: Transaction, held: MasterList, master: str) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The events of the master with this id or name, and the current masters: itself, or its successors."""
    cursor = tx.pg.cursor(row_factory=dict_row)
    events, current = (
        cursor.execute(query("masters_lists", name, name=held.name, master=master)).fetchall()
        for name in ("events_of", "current_masters")
    )
    return events, current


def _stored(table: sa.Table, *names: str) -> list[Column]:
    return [Column(name, type_of(table, name), "", table.c[name].comment or "") for name in names]


def exports(held: MasterList) -> dict[str, tuple[sql.Composable, list[Column]]]:
    """The subquery and columns of a list's links, detections and history. The leading columns identify a row."""
    columns = {
        "links": [
            *_stored(schema.links, "master_id"),
            *KEYS,
            *_stored(schema.links, "link_class", "merged", "review_id"),
        ],
        "detections": [
            *KEYS,
            *POSITION,
            *_stored(schema.detections, "takes_part"),
            *(column for name, column in MEASURES.items() if name in held.inputs),
        ],
        "history": [
            *_stored(schema.events, "event_id", "master_id", "event", "action"),
            Column("obis", "text", "", "The ObIs that caused it, separated by commas"),
            *_stored(schema.events, "name"),
            Column("successors", "text", "", "The masters that took over detections of this one, separated by commas"),
            Column("happened_at", "text", "", "When, in UTC"),
        ],
    }
    parts = {"list_id": held.list_id, "name": held.name}
    return {
        table: (query("masters_lists", table, columns=identifiers(each.name for each in its), **parts), its)
        for table, its in columns.items()
    }
