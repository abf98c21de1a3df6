"""Which cone indexes serve a catalogue. The planner is asked, since it knows all the ways to write an index."""

import math
import time
from collections.abc import Collection, Iterator
from typing import Any

import psycopg
from psycopg import sql

from xmatch_db.science.zones import ZONES_PER_DEG
from xmatch_db.store import indexes, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.indexes.pgsphere import POINT
from xmatch_db.store.server import Connection, scalar

_IN_CONDITION = {"zones": "floor(", "q3c": "q3c_ang2ipix(", "pgsphere": "<@"}
_TINY_BYTES = 8 * 8192  # an inheritance parent is usually empty, and has no index
_QUICK_SECONDS, _HARMLESS_SCAN_SECONDS, _MOST_SECONDS = 0.002, 0.05, 2
_QUICKER_THAN_A_SCAN = 3

Node = dict[str, Any]


def held(connection: Connection, name: str, known: Collection[str] | None = None) -> list[str]:
    """The kinds of cone index that serve the catalogue `name`, attached or not.

    A foreign table's indexes cannot be seen from here. They are taken to be those `known`, or else found by trying.
    """
    view = tables.catalog_table(name)
    has_point = scalar(connection, query("attach", "has_column"), view.as_string(), POINT)
    return serving(connection, view, known, has_point=has_point)


def serving(
    connection: Connection, relation: sql.Composable, known: Collection[str] | None = None, *, has_point: bool = False
) -> list[str]:
    """As `held`, for any relation with the columns ra_deg and dec_deg, and `POINT` if it `has_point`."""
    installed, found = indexes.extensions(connection), []
    for kind, index in indexes.INDEXES.items():
        if index.extension and not installed.get(index.extension):
            continue
        point = sql.Identifier(POINT) if has_point else query("index_pgsphere", "point")
        probe = query("attach", f"probe_{kind}", zones_per_deg=float(ZONES_PER_DEG), point=point)
        scans = list(_scans(_plan(connection, relation, probe)))
        if any(_is_searched(each, kind) for each in scans) and all(_will_do(connection, each, kind) for each in scans):
            is_local = not any("Remote SQL" in each for each in scans)
            if is_local or (kind in known if known else _is_quick(connection, relation, probe)):
                found.append(kind)
    return found


def _plan(connection: Connection, relation: sql.Composable, probe: sql.Composable) -> Node:
    select = query("attach", "probe", relation=relation, condition=probe)
    with connection.transaction(force_rollback=True):
        # With index-only scans, a tiny table would be read through whichever index holds the positions.
        connection.execute("SET LOCAL enable_seqscan = off; SET LOCAL enable_indexonlyscan = off")
        return scalar(connection, sql.SQL("EXPLAIN (VERBOSE, FORMAT JSON) ") + select)[0]["Plan"]


def _scans(node: Node) -> Iterator[Node]:
    if "Relation Name" in node or "Remote SQL" in node:
        yield node
    for child in node.get("Plans", ()):
        yield from _scans(child)


def _is_searched(scan: Node, kind: str) -> bool:
    """Whether a scan goes by this kind's condition, or sends that to the server that has the rows."""
    condition = scan.get("Index Cond") or scan.get("Recheck Cond") or scan.get("Remote SQL", "").partition(" WHERE ")[2]
    return _IN_CONDITION[kind] in condition


def _will_do(connection: Connection, scan: Node, kind: str) -> bool:
    """Whether a scan reads few rows. A view may join another table by some other index."""
    if scan["Node Type"] == "Foreign Scan":
        return _is_searched(scan, kind)
    if "Index Cond" in scan or "Recheck Cond" in scan:
        return True
    return scalar(connection, query("attach", "size_bytes"), scan["Schema"], scan["Relation Name"]) <= _TINY_BYTES


def _is_quick(connection: Connection, relation: sql.Composable, probe: sql.Composable) -> bool:
    """Whether a foreign table answers a probe at once, or far sooner than one that no index can serve."""
    seconds = scan_seconds = math.inf
    for turn in range(3):  # the best of each, since a busy server delays any one query
        seconds = min(seconds, _seconds(connection, relation, probe))
        if seconds < _QUICK_SECONDS:
            return True
        if not turn or math.isfinite(scan_seconds):
            scan_seconds = min(scan_seconds, _seconds(connection, relation, query("attach", "probe_nothing")))
    return seconds * _QUICKER_THAN_A_SCAN < scan_seconds or scan_seconds < _HARMLESS_SCAN_SECONDS


def _seconds(connection: Connection, relation: sql.Composable, probe: sql.Composable) -> float:
    try:
        with connection.transaction(force_rollback=True):
            connection.execute(f"SET LOCAL statement_timeout = '{_MOST_SECONDS}s'")
            start = time.perf_counter()
            connection.execute(query("attach", "probe", relation=relation, condition=probe))
            return time.perf_counter() - start
    except psycopg.errors.QueryCanceled:
        return math.inf
