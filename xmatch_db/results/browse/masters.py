"""What the service tells of masters and of too-hard groups."""

from typing import Literal

import numpy as np

from xmatch_db.core.errors import NotFoundError
from xmatch_db.masters.lists import describe_list, get
from xmatch_db.results.browse.catalogs import brief_columns, with_ids
from xmatch_db.results.browse.charts import placed
from xmatch_db.results.browse.pages import Answer, cursor_for, place_of, portable, within_limit
from xmatch_db.science.masters.groups import smallest_first
from xmatch_db.store import browse, registry
from xmatch_db.store.browse import Row
from xmatch_db.store.masters import lists, reviews
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.transaction import Transaction


def summary(tx: Transaction, name: str) -> Answer:
    """A master list's settings and counts."""
    return {"name": name} | describe_list(tx, registry.get_catalog(tx, get(tx, name).name))


def history(tx: Transaction, name: str, master: str, max_rows: int) -> Answer:
    """What happened to a master, given its id or name, and which current masters stand for it."""
    events, current = lists.history(tx, get(tx, name), " ".join(master.split()))
    if not events:
        raise NotFoundError(f"{name} has no master {master!r}. Give a master id, or a released or current name.")
    return {"master_id": events[0]["master_id"], "events": within_limit(events, max_rows), "current": current}


def master(tx: Transaction, name: str, master: str, max_rows: int) -> Answer:
    """A master's properties and detections. A retired one has neither, and `current` gives its successors."""
    past, catalog = history(tx, name, master, max_rows), registry.get_catalog(tx, name)
    found = with_ids(tx, catalog, [past["master_id"]], catalog.columns)
    detections = _detections(tx, get(tx, name), "master_id", past["master_id"], max_rows)
    return {
        "master_id": past["master_id"],
        "name": past["events"][-1]["name"],
        "current": past["current"],
        "properties": portable(found[0], catalog.columns) if found else None,
        **_chart(tx, name, detections, past["master_id"]),
    }


def queue(tx: Transaction, name: str, limit: int, cursor: str | None) -> Answer:
    """A page of the list's too-hard groups."""
    version = f"reviews {get(tx, name).list_id}"
    found = browse.reviews(tx.pg, name, place_of(cursor, version)[1], limit + 1)
    following = cursor_for(version, None, found[limit - 1]["review_id"]) if len(found) > limit else None
    return {"items": found[:limit], "next": following}


def review(tx: Transaction, name: str, review_id: int, max_rows: int) -> Answer:
    """One too-hard group: its detections, its masters and any decisions."""
    detections = _detections(tx, get(tx, name), "review_id", review_id, max_rows)
    if not detections:
        raise NotFoundError(f"{name} has no review {review_id}. A group gets a new number when its detections change.")
    decisions = reviews.decisions(tx, review_id)
    found = {"review_id": review_id, "status": "decided" if decisions else "open", "decisions": decisions}
    return found | _chart(tx, name, detections, None)


def _detections(
    tx: Transaction, held: MasterList, key: Literal["master_id", "review_id"], value: int, max_rows: int
) -> list[Row]:
    """Numbered as `review show` numbers them."""
    rows = within_limit(browse.detections(tx.pg, held.list_id, key, value, max_rows + 1), max_rows)
    if not rows:
        return []
    arrays = {name: np.array([row[name].encode() for row in rows]) for name in ("obi", "source_id")}
    arrays |= {name: np.array([row[name] for row in rows]) for name in ("err_ellipse_r0", "err_ellipse_r1")}
    return [rows[place] | {"number": number} for number, place in enumerate(smallest_first(arrays), 1)]


def _chart(tx: Transaction, name: str, detections: list[Row], centre_id: int | None) -> Answer:
    catalog, ids = registry.get_catalog(tx, name), {each for row in detections for each in row["master_ids"]}
    masters = with_ids(tx, catalog, list(ids), brief_columns(catalog, "provisional"))
    if not masters:
        return {"masters": [], "detections": []}
    centre = next((each for each in masters if each["source_id"] == centre_id), masters[0])
    return {"masters": placed(masters, centre), "detections": placed(detections, centre)}
