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
from xmatch_db.science.masters.inputs import (
    CORRECTION,
    DESCRIPTORS,
    KEYS,
    MEASURES,
    MOTIONS,
    ORIGINALS,
    POSITION,
    REFERENCE_ID,
)
from xmatch_db.science.masters.properties import PROPERTIES
from xmatch_db.science.masters.settings import ListSettings
from xmatch_db.store import migrate, registry, tables
from xmatch_db.store import schema as registry_schema
from xmatch_db.store.bundled import query
from xmatch_db.store.locks import patiently
from xmatch_db.store.masters import schema
from xmatch_db.store.masters.transfer import type_of
from xmatch_db.store.server import one_row
from xmatch_db.store.transaction import Transaction

KIND = "master_list"
_PROPERTIES = [column for name, column in PROPERTIES.items() if name not in CANONICAL]
CATALOG_COLUMNS = [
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
    recognises: bool = False
    reference_revision: str | None = None
    reference_epoch_jyear: float | None = None


def find(tx: Transaction, name: str) -> MasterList | None:
    """The master list called `name`, or None. Takes no lock."""
    row = tx.pg.cursor(row_factory=dict_row).execute(query("masters_lists", "find", name=name)).fetchone()
    return MasterList(settings=ListSettings(**row.pop("settings")), **row) if row else None


def takes_references(tx: Transaction) -> bool:
    """Whether the database has the schema for references, epochs, raw sizes and types."""
    return (migrate.revision(tx.pg) or "") >= schema.REFERENCES_SINCE


def tied_to(tx: Transaction, catalog: str) -> list[str]:
    """The names of the lists that have this catalogue as their reference, in order."""
    return [name for (name,) in tx.pg.execute(query("masters_lists", "tied_to", catalog=catalog))]


def names(tx: Transaction) -> list[str]:
    """The names of all master lists, in order."""
    return list(tx.core.scalars(sa.select(schema.lists.c.name).order_by("name")))


def create(tx: Transaction, name: str, settings: ListSettings, **more: Any) -> MasterList:
    """Make an empty list, with its record and its view as a catalogue. The caller holds the name's write lock.

    `more` has values for the optional fields of `MasterList`.
    """
    tables.refuse_if_foreign(tx.pg, tables.catalog_table(name))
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
        columns=CATALOG_COLUMNS,
        named_by_user=True,
        fingerprint=None,
        revision=secrets.token_hex(8),
        loaded_at=datetime.now(UTC),
    )
    registry.add_catalog(tx, record, Footprint(np.empty((0, 2), np.int64)))
    # The release with schema 0001 may share the server, and refuses a setting that it does not know.
    stored = {key: value for key, value in asdict(settings).items() if value or key != "reference"}
    values = {"name": name, "settings": stored, "inputs": [], "tier_reach_arcsec": [], "releases": 0, **more}
    list_id = tx.core.execute(sa.insert(schema.lists).values(values).returning(schema.lists.c.list_id)).scalar_one()
    held, view = MasterList(list_id, name, settings, [], [], 0, **more), tables.catalog_table(name)
    _define_view(tx, held, "CREATE", [])
    tx.pg.execute(sql.SQL("COMMENT ON VIEW {} IS 'The current masters of a master list'").format(view))
    tables.describe(tx.pg, view, CATALOG_COLUMNS)
    return held


def _define_view(tx: Transaction, held: MasterList, command: str, further: list[Column]) -> None:
    shown: list[sql.Composable] = [sql.Identifier(column.name) for column in (*_PROPERTIES, *further)]
    if "source_type" in (column.name for column in further):
        own = sql.Identifier("source_type") if "source_type" in held.inputs else sql.NULL
        shown[shown.index(sql.Identifier("source_type"))] = query("masters_lists", "source_type", own=own)
    parts = {"command": sql.SQL(command), "view": tables.catalog_table(held.name), "list_id": held.list_id}
    properties, sigmas = sql.SQL(", ").join(shown), SIGMAS_PER_LEVEL["95"]
    tx.pg.execute(query("masters_lists", "create_view", properties=properties, sigmas=sigmas, **parts))


def widen_catalog(tx: Transaction, held: MasterList) -> None:
    """Give the list's view the epoch, raw sizes, type and motion that its `inputs` now allow. They go at the end."""
    known = {
        *held.inputs,
        *["source_type"] * ("extent_flag" in held.inputs),
        *["epoch_jyear"] * bool(held.reference_epoch_jyear),
    }
    if wanted := [PROPERTIES[each.name] for each in (*DESCRIPTORS, *MOTIONS) if each.name in known]:
        record = registry.get_catalog(tx, held.name)
        columns = [*record.columns, *(each for each in wanted if not record.has(each.name))]
        view, further = tables.catalog_table(held.name), columns[len(CATALOG_COLUMNS) :]
        patiently(tx.pg, lambda: _define_view(tx, held, "CREATE OR REPLACE", further), [view])
        tables.describe(tx.pg, view, wanted)
        registry.update_catalog(tx, replace(record, columns=columns))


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
    if held.settings.reference:
        counts |= next(tx.pg.cursor(row_factory=dict_row).execute(query("masters_lists", "ties", **parts)))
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
    """The subquery and columns of a list's links, detections, history and any corrections.

    The leading columns identify a row. Detections have their positions as they were given, so that they can be merged
    again, and any corrected ones after.
    """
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
    stored_as = {}
    if held.settings.reference:
        corrected = [
            replace(each, name=f"corrected_{each.name}", description=f"{each.description}, as merged", ucd="")
            for each in POSITION
        ]
        columns |= {
            "detections": [*columns["detections"], *corrected, REFERENCE_ID],
            "corrections": [KEYS[0], *CORRECTION],
        }
        stored_as = {
            shown.name: own.name for shown, own in zip((*POSITION, *corrected), (*ORIGINALS, *POSITION), strict=True)
        }

    def subquery(table: str) -> sql.Composed:
        names = [(stored_as.get(each.name, each.name), each.name) for each in columns[table]]
        selected = sql.SQL(", ").join(sql.SQL("{} AS {}").format(*map(sql.Identifier, each)) for each in names)
        return query("masters_lists", table, columns=selected, list_id=held.list_id, name=held.name)

    return {table: (subquery(table), its) for table, its in columns.items()}
