"""Masters: their ids, names, properties, links and events."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS, ColumnType
from xmatch_db.science.arrays import Floats, Integers, Rows, concatenate
from xmatch_db.store.bundled import query
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.indexes.zones import Zones
from xmatch_db.store.masters import schema, transfer
from xmatch_db.store.masters.lists import CATALOG_COLUMNS, MasterList
from xmatch_db.store.selection import Selection
from xmatch_db.store.transaction import Transaction

_LINK: dict[str, ColumnType] = {
    "detection_id": "bigint",
    "master_id": "bigint",
    "link_class": "text",
    "review_id": "bigint",
    "provisional": "integer",
    "released": "integer",
    "merged_num": "integer",
}


class Name(NamedTuple):
    """A master's name, and whether a release has frozen it."""

    text: str
    released: bool


class Holder(NamedTuple):
    """A master that holds a name, with its position, which decides the order of lettered names."""

    master_id: int
    name: str
    released: bool
    ra_deg: float  # these two are None for a retired master
    dec_deg: float


class Event(NamedTuple):
    """One entry in a master's history. The fields are columns of xmatch.master_events, and are described there."""

    master_id: int
    event: str
    action: str
    obis: list[str]
    name: str
    successors: list[int]


def new_ids(tx: Transaction, count: int) -> Integers:
    """Reserve `count` master ids that no list has ever used, in rising order."""
    return transfer.new_ids(tx, schema.ids, count)


def links(tx: Transaction, detection_ids: Integers) -> Rows:
    """The links of these detections, each with its master's `provisional`, `released` and `merged_num`.

    A link with no review has the review_id 0.
    """
    return transfer.fetch_by_ids(tx, query("masters", "links"), _LINK, detection_ids)


def near(
    tx: Transaction, held: MasterList, ra_deg: Floats, dec_deg: Floats, radius_arcsec: Floats
) -> tuple[Integers, Rows]:
    """The masters in these cones, and some just outside: the number of each one's cone, and its catalogue row."""
    masters = replace(Selection.of_table(held.name, CATALOG_COLUMNS), wanted=ERROR_COLUMNS)
    found = ConeJoin(masters, Zones()).pairs(tx.pg, Cones(ra_deg, dec_deg, radius_arcsec))
    rows = concatenate([hits | {"cone": cone} for cone, hits in found])
    return rows.pop("cone").astype(np.int64), rows


def remove_links(tx: Transaction, detection_ids: Integers, master_ids: Integers) -> None:
    """Delete the link between each detection and the master at the same place in `master_ids`."""
    transfer.run_on_ids(tx, query("masters", "remove_links"), detection_ids, master_ids)


def add_links(tx: Transaction, rows: Rows) -> None:
    """Store links, from detection_id, master_id, obi_id, link_class and review_id, which is 0 for none."""
    review_id = np.where(rows["review_id"] > 0, rows["review_id"], np.nan)
    transfer.append(tx, schema.links, rows | {"merged": rows["link_class"] != b"C", "review_id": review_id})


def replace_properties(tx: Transaction, held: MasterList, old_ids: Integers, rows: Rows) -> None:
    """Delete the properties of the masters `old_ids`, and store those in `rows`."""
    transfer.run_on_ids(tx, query("masters", "remove_properties"), old_ids)
    transfer.append(tx, schema.properties, rows | {"list_id": np.full(len(rows["master_id"]), held.list_id)})


def names(tx: Transaction, master_ids: Integers) -> dict[int, Name]:
    """The name of each of these masters, by master_id."""
    found = transfer.run(tx, query("masters", "names"), master_ids.tolist())
    return {master_id: Name(text, released) for master_id, text, released in found}


def holders(tx: Transaction, held: MasterList, stems: Iterable[str]) -> list[Holder]:
    """Every master of the list whose name is one of `stems`, with or without letters after it."""
    statement = query("masters", "holders_of_stems", list_id=held.list_id)
    return [Holder(*row) for row in transfer.run(tx, statement, list(stems))]


def update_ids(tx: Transaction, renamed: Mapping[int, str], retired: Mapping[int, Name]) -> None:
    """Rename some masters and retire others, both given by master_id. A retired master keeps only a released name.

    It is all one statement, since a name may pass from one master to another.
    """
    texts = [*renamed.values(), *(name.text if name.released else None for name in retired.values())]
    if texts:
        flags = [False] * len(renamed) + [True] * len(retired)
        transfer.run(tx, query("masters", "update_ids"), [*renamed, *retired], texts, flags)


def add_ids(tx: Transaction, held: MasterList, named: Mapping[int, str]) -> None:
    """Register new masters in the list, from their names by master_id."""
    rows = {"master_id": np.array(list(named)), "name": np.array([text.encode() for text in named.values()], "S")}
    transfer.append(tx, schema.ids, rows | {"list_id": np.full(len(named), held.list_id)})


def add_events(tx: Transaction, events: Iterable[Event]) -> None:
    """Append events to their masters' histories, in the order given."""
    with tx.pg.cursor().copy(query("masters", "add_events")) as copy:
        copy.set_types(["int8", "text", "text", "text[]", "text", "int8[]"])
        for event in events:
            copy.write_row(event)
