"""The too-hard groups that need review, and the decisions on them."""

from typing import Any

import numpy as np
import sqlalchemy as sa
from psycopg.rows import dict_row

from xmatch_db.science.arrays import Integers
from xmatch_db.store.bundled import query
from xmatch_db.store.masters import schema, transfer
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.transaction import Transaction


def _find(tx: Transaction, held: MasterList, digests: list[str]) -> list[tuple[str, int, list[int] | None]]:
    statement = query("masters_reviews", "find", list_id=held.list_id)
    return transfer.run(tx, statement, digests).fetchall() if digests else []


def latest_decisions(tx: Transaction, held: MasterList, digests: list[str]) -> dict[str, list[int]]:
    """The latest decision on each of these groups that has one, by the group's digest.

    A decision gives each detection the number of its master, from 1, or 0 to link it as confused.
    """
    return {digest: masters for digest, _, masters in _find(tx, held, digests) if masters}


def ids(tx: Transaction, held: MasterList, digests: list[str]) -> Integers:
    """The review_id of the group with each of these digests. Groups that have none join the queue."""
    known = {digest: review_id for digest, review_id, _ in _find(tx, held, digests)}
    if fresh := [digest for digest in digests if digest not in known]:
        known.update(transfer.run(tx, query("masters_reviews", "add", list_id=held.list_id), fresh).fetchall())
    return np.array([known[digest] for digest in digests], np.int64)


def remove_undecided(tx: Transaction, review_ids: Integers) -> None:
    """Delete those of these reviews that were never decided. No link may still refer to them."""
    transfer.run_on_ids(tx, query("masters_reviews", "remove_undecided"), review_ids)


def detection_ids(tx: Transaction, held: MasterList, review_id: int) -> Integers:
    """The ids of a review's detections. Empty unless the review is of a current group of this list."""
    found = tx.pg.execute(query("masters_reviews", "detection_ids", list_id=held.list_id, review_id=review_id))
    return np.array([detection_id for (detection_id,) in found], np.int64)


def queue(tx: Transaction, held: MasterList, *, with_decided: bool) -> list[dict[str, Any]]:
    """A list's open reviews, in order of review_id, and its decided ones too if `with_decided` is set."""
    statement = query("masters_reviews", "queue", name=held.name, with_decided=with_decided)
    return tx.pg.cursor(row_factory=dict_row).execute(statement).fetchall()


def decisions(tx: Transaction, review_id: int) -> list[dict[str, Any]]:
    """Every decision on a review, oldest first: when, by whom, the note, and each detection's master."""
    table = schema.decisions
    statement = sa.select(*table.c["decided_at", "decided_by", "note", "masters"]).where(table.c.review_id == review_id)
    return [row._asdict() for row in tx.core.execute(statement.order_by(table.c.decision_id))]


def add_decision(
    tx: Transaction, review_id: int, detections: list[str], masters: list[int], by: str | None, note: str | None
) -> None:
    """Record a decision on a review, without applying it. `by` defaults to the session's user.

    `detections` are labels of the form obi:source_id, and `masters` has each one's master, from 1, or 0 for confused.
    """
    values = {"review_id": review_id, "detections": detections, "masters": masters, "note": note}
    tx.core.execute(sa.insert(schema.decisions).values(values | {"decided_by": by or sa.func.session_user()}))
