"""Looking at too-hard groups, and deciding them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmatch_db.core.errors import NotFoundError, UsageError
from xmatch_db.core.notes import Notes, some_of
from xmatch_db.masters.lists import opened
from xmatch_db.masters.merge import Outcome
from xmatch_db.masters.regroup import regroup
from xmatch_db.science.arrays import Integers, Rows, length, ranks, take
from xmatch_db.science.masters import odds, overlap
from xmatch_db.science.masters.groups import Pairs, smallest_first
from xmatch_db.store.masters import detections, lists, reviews, sources
from xmatch_db.store.masters.lists import MasterList
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction

Numbers = str | int | Sequence[int]
"""Detections by their numbers in a review: 3, [1, 2, 5] or "1-3,5"."""


@dataclass(frozen=True)
class Review:
    """A too-hard group as `review show` gives it. Its detections are numbered from 1, smallest ellipse first."""

    master_list: str
    review_id: int
    status: str  # open or decided
    detections: list[dict[str, Any]]
    masters: list[dict[str, Any]]
    odds: list[dict[str, Any]]  # for each two masters, the odds that they are one source; None if they share an ObI
    decisions: list[dict[str, Any]]


@dataclass(frozen=True)
class Verdict:
    """A decision on a too-hard group: `accept` its present masters, or give each master's detections by number.

    `confused` numbers the detections to link without merging them. `by` and `note` say who decided, and why.
    """

    accept: bool
    masters: Sequence[Numbers]
    confused: Numbers | None
    by: str | None
    note: str | None

    def __post_init__(self) -> None:
        if self.accept == bool(self.masters) or (self.accept and self.confused is not None):
            raise UsageError("Give either --accept, or a --master for each master, such as --master 1,2 --master 3.")


def queue(server: Server, name: str, notes: Notes, *, with_decided: bool) -> list[dict[str, Any]]:
    """The open reviews of the list `name`, in order, and its decided ones too if `with_decided` is set."""
    with opened(server, name, notes, write=False) as (tx, held):
        return reviews.queue(tx, held, with_decided=with_decided)


def _group(tx: Transaction, held: MasterList, review_id: int) -> tuple[Rows, Pairs]:
    """A review's detections, smallest first, and the pairs of them from different ObIs that overlap.

    Each detection has the `master_id` that it is merged into, or 0.
    """
    detection_ids = reviews.detection_ids(tx, held, review_id)
    if not len(detection_ids):
        raise NotFoundError(
            f"{held.name} has no review {review_id}. A group gets a new number when its detections change: "
            f"see `xmatch-db review list {held.name}`."
        )
    rows, links = detections.whole(tx, held, detection_ids), sources.links(tx, detection_ids)
    rows, links = take(rows, smallest_first(rows)), take(links, links["link_class"] != b"C")
    merged_into = dict(zip(links["detection_id"], links["master_id"], strict=True))
    rows["master_id"] = np.array([merged_into.get(each, 0) for each in rows["detection_id"]])
    near = overlap.intersecting(rows).both_ways().distinct()
    return rows, near.where(rows["obi"][near.first] != rows["obi"][near.second])


def show(server: Server, name: str, review_id: int, notes: Notes) -> Review:
    """Describe one too-hard group of the list `name`. Raises NotFoundError if `review_id` is not a current group."""
    with opened(server, name, notes, write=False) as (tx, held):
        rows, near = _group(tx, held, review_id)
        master_ids = np.setdiff1d(rows["master_id"], [0])
        names, decisions = sources.names(tx, master_ids), reviews.decisions(tx, review_id)
    listed = [
        {
            "number": row + 1,
            **{key: rows[key][row].decode() for key in ("obi", "source_id")},
            **{key: float(rows[key][row]) for key in overlap.GEOMETRY},
            "master_id": int(rows["master_id"][row]) or None,
            "overlaps": (near.second[near.first == row] + 1).tolist(),
        }
        for row in range(length(rows))
    ]
    masters = [
        {
            "master_id": each,
            "name": names[each].text,
            "detections": (np.flatnonzero(rows["master_id"] == each) + 1).tolist(),
        }
        for each in master_ids.tolist()
    ]
    status = "decided" if decisions else "open"
    return Review(held.name, review_id, status, listed, masters, _odds(rows, master_ids, held), decisions)


def _odds(rows: Rows, master_ids: Integers, held: MasterList) -> list[dict[str, Any]]:
    belongs = rows["master_id"][:, None] == master_ids
    parts = odds.parts(rows, np.arange(length(rows))) @ belongs
    log10_odds = odds.log10_odds(parts[..., None], parts[:, None], held.settings.density)
    obis = [set(rows["obi"][column]) for column in belongs.T]
    return [
        {
            "master_ids": master_ids[[one, other]].tolist(),
            "log10_odds": None if obis[one] & obis[other] else float(log10_odds[one, other]),
        }
        for one, other in zip(*np.triu_indices(len(master_ids), 1), strict=True)
    ]


def decide(server: Server, name: str, review_id: int, verdict: Verdict, notes: Notes) -> Outcome:
    """Record a verdict on a too-hard group of the list `name`, and recompute its masters, all or nothing."""
    with opened(server, name, notes, write=True) as (tx, held):
        detections.prefer_indexes(tx)
        rows, near = _group(tx, held, review_id)
        if verdict.accept:
            chosen = ranks(np.r_[0, rows["master_id"]])[1:]
        else:
            chosen = _assignment([() if verdict.confused is None else verdict.confused, *verdict.masters], length(rows))
            _check(rows, near, chosen)
        labels = [f"{obi.decode()}:{id_.decode()}" for obi, id_ in zip(rows["obi"], rows["source_id"], strict=True)]
        reviews.add_decision(tx, review_id, labels, chosen.tolist(), verdict.by, verdict.note)
        counts = regroup(tx, held, "decide", notes, touched_ids=rows["detection_id"])
        return Outcome.of(held.name, lists.master_count(tx, held), counts, notes)


def _numbers(given: Numbers, count: int) -> list[int]:
    pieces = given.split(",") if isinstance(given, str) else [str(each) for each in np.atleast_1d(given)]
    numbers: list[int] = []
    for piece in pieces:
        span = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", piece)
        low, high = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
        if not 1 <= low <= high <= count:
            raise UsageError(
                f"{piece!r} names no detection of this group. Use the numbers 1 to {count} that `review show` gives."
            )
        numbers += range(low, high + 1)
    return numbers


def _assignment(parts: Sequence[Numbers], count: int) -> Integers:
    """For each detection, the place in `parts` that names it."""
    numbers = [_numbers(part, count) for part in parts]
    if not all(numbers[1:]):
        raise UsageError("Each master needs at least one detection.")
    mentions = Counter(number for part in numbers for number in part)
    if wrong := [str(number) for number in range(1, count + 1) if mentions[number] != 1]:
        raise UsageError(f"Name each detection once, in a --master or in --confused. Check {some_of(wrong)}.")
    chosen = np.zeros(count, np.int64)
    for place, part in enumerate(numbers):
        chosen[np.array(part, np.int64) - 1] = place
    return chosen


def _check(rows: Rows, near: Pairs, chosen: Integers) -> None:
    seen: dict[tuple[int, bytes], int] = {}
    for row, key in enumerate(zip(chosen, rows["obi"], strict=True)):
        if key[0] and seen.setdefault(key, row) != row:
            raise UsageError(
                f"Detections {seen[key] + 1} and {row + 1} are both of ObI {key[1].decode()}, so they are distinct "
                "sources. Put them in different masters."
            )
        if not key[0] and not chosen[near.second[near.first == row]].any():
            raise UsageError(
                f"Detection {row + 1} overlaps no merged detection, so as confused it would be linked to nothing. "
                "Put it in a master."
            )
