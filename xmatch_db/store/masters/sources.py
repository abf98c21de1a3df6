"""Masters: their ids, names, properties, links and events."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from xmatch_db.core.columns import ColumnType
from xmatch_db.science.arrays import Integers, Rows
from xmatch_db.store.bundled import query
from xmatch_db.store.masters import schema, transfer
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.transaction import Transaction

_LINK: dict[str, ColumnType] = {
    "detection_id": "bigint",
    "master_id": "bigint",
    "link_class": "text",
    "review_id": "bigint",
    "provisional": "integer",
    "released": "integer",
}


class Name(NamedTuple):
    text: str
    released: bool


class Holder(NamedTuple):
    master_id: int
    name: str
    released: bool
    ra_deg: float  # these two are None for a retired master
    dec_deg: float


class Event(NamedTuple):
    master_id: int
    event: str
    action: str
    obis: list[str]
    name: str
    successors: list[int]


def new_ids(tx: Transaction, count: int) -> Integers:
    return transfer.new_ids(tx, schema.ids, count)


def links(tx: Transaction, detection_ids: Integers) -> Rows:
    return transfer.fetch_by_ids(tx, query("masters", "links"), _LINK, detection_ids)


def remove_links(tx: Transaction, detection_ids: Integers, master_ids: Integers) -> None:
    transfer.run_on_ids(tx, query("masters", "remove_links"), detection_ids, master_ids)


def add_links(tx: Transaction, rows: Rows) -> None:
    review_id = np.where(rows["review_id"] > 0, rows["review_id"], np.nan)
    transfer.append(tx, schema.links, rows | {"merged": rows["link_class"] != b"C", "review_id": review_id})


def replace_properties(tx: Transaction, held: MasterList, old_ids: Integers, rows: Rows) -> None:
    transfer.run_on_ids(tx, query("masters", "remove_properties"), old_ids)
    transfer.append(tx, schema.properties, rows | {"list_id": np.full(len(rows["master_id"]), held.list_id)})


def names(tx: Transaction, master_ids: Integers) -> dict[int, Name]:
    found = transfer.run(tx, query("masters", "names"), master_ids.tolist())
    return {master_id: Name(text, released) for master_id, text, released in found}


def holders(tx: Transaction, held: MasterList, stems: Iterable[str]) -> list[Holder]:
    """Every master whose name is one of these, with or without letters after it."""
    statement = query("masters", "holders_of_stems", list_id=held.list_id)
    return [Holder(*row) for row in transfer.run(tx, statement, list(stems))]


def update_ids(tx: Transaction, renamed: Mapping[int, str], retired: Mapping[int, Name]) -> None:
    """In one statement, since a name may pass from one master to another. A retired one keeps only a released name."""
    texts = [*renamed.values(), *(name.text if name.released else None for name in retired.values())]
    if texts:
        flags = [False] * len(renamed) + [True] * len(retired)
        transfer.run(tx, query("masters", "update_ids"), [*renamed, *retired], texts, flags)


def add_ids(tx: Transaction, held: MasterList, named: Mapping[int, str]) -> None:
    rows = {"master_id": np.array(list(named)), "name": np.array([text.encode() for text in named.values()], "S")}
    transfer.append(tx, schema.ids, rows | {"list_id": np.full(len(named), held.list_id)})


def add_events(tx: Transaction, events: Iterable[Event]) -> None:
    with tx.pg.cursor().copy(query("masters", "add_events")) as copy:
        copy.set_types(["int8", "text", "text", "text[]", "text", "int8[]"])
        for event in events:
            copy.write_row(event)
