"""What the service tells of runs, and of one source's matches."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import compress

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS, MOTION_COLUMNS, RAW_COLUMNS
from xmatch_db.core.errors import NotFoundError, UsageError
from xmatch_db.core.methods import roles
from xmatch_db.core.options import choice
from xmatch_db.core.records import RunRecord
from xmatch_db.matching.best import BEST
from xmatch_db.matching.methods import method_class
from xmatch_db.results import describe
from xmatch_db.results.browse.catalogs import brief_columns, with_ids
from xmatch_db.results.browse.charts import placed
from xmatch_db.results.browse.pages import Answer, named_page, portable, table_page
from xmatch_db.science import motion
from xmatch_db.store import browse, registry, tables
from xmatch_db.store.browse import Row, Test
from xmatch_db.store.transaction import Transaction


def listing(tx: Transaction, limit: int, cursor: str | None) -> Answer:
    """A page of the runs, by name."""
    published = {run.name: run for run in reversed(registry.runs(tx))}
    shown = ("name", "run_id", "method", "status", "catalogs", "counts", "finished_at")
    return named_page([{key: getattr(run, key) for key in shown} for run in published.values()], "runs", limit, cursor)


def summary(tx: Transaction, name: str, max_rows: int) -> Answer:
    """What `show` says of a run, with the columns of its tables."""
    run = next(iter(registry.runs(tx, name)), None) or registry.get_done_run(tx, name)
    found = describe.of_run(tx, run, patient=False)
    return found | {
        "run_id": run.run_id,
        "finished_at": run.finished_at,
        "sides": roles(len(run.catalogs)),
        "tables": [{"name": table, "columns": list(map(asdict, columns))} for table, columns in run.tables.items()],
        "fields": found["fields"][:max_rows],
        "fields_truncated": len(found["fields"]) > max_rows,
    }


def rows(tx: Transaction, name: str, table: str, match_class: str | None, limit: int, cursor: str | None) -> Answer:
    """A page of one of a run's tables, in id order, and of one match class if that is given."""
    run = registry.get_done_run(tx, name)
    if table not in run.tables:
        raise NotFoundError(f"{name} has no table {table}. Choose from: {', '.join(run.tables)}.")
    columns = run.tables[table]
    names = [column.name for column in columns]
    if match_class and "match_class" not in names:
        raise UsageError(f"Table {table} of {name} has no match classes. Leave out match_class.")
    tests: list[Test] = [("match_class", "is", match_class)] if match_class else []
    order = [column.name for column in columns if column.ucd.startswith("meta.id")] or names
    if table == BEST:  # its left ids are unique, and only a bound on those alone reaches the index under the view
        order = order[:1]
    version = f"{run.run_id} {table} {match_class}"

    def read(more: Sequence[Test], most: int, skip: int) -> list[Row]:
        return browse.rows(tx.pg, tables.result_table(name, table), columns, [*tests, *more], order, most, skip)

    page = table_page(read, columns, order[0], version, limit, cursor)
    return page | {"run_id": run.run_id}


def matches(tx: Transaction, name: str, source_id: str, side: str, limit: int) -> Answer:
    """A source's candidates, the other pairs that those are in, and where all their sources lie."""
    run = registry.get_done_run(tx, name)
    method, sides = method_class(run.method), roles(len(run.catalogs))
    place, columns = sides.index(choice("side", side, sides)), run.tables[method.explained_table]
    keys = [column.name for column in columns[: len(sides)]]
    distance = next(column.name for column in columns if column.ucd == "pos.angDistance")

    def pairs_where(*tests: Test) -> list[Row]:
        table = tables.result_table(name, method.explained_table)
        return browse.rows(tx.pg, table, columns, tests, [distance, *keys], limit + 1)

    own_id = columns[place].id_from(source_id)
    own = pairs_where((keys[place], "is", own_id))
    rivals: list[Row] = []
    for other in keys[:1] if place else keys[1:]:
        if partners := list({pair[other] for pair in own[:limit]} - {None}):
            found = pairs_where((other, "in", partners), (keys[place], "is not", own_id))
            rivals += [pair for pair in found if pair not in rivals]
    pairs = [*own[:limit], *rivals[:limit]]

    changed = describe.changed_catalogs(tx, run, patient=False)
    id_rows = [[pair[key] for key in keys] for pair in pairs]
    # A catalogue that has changed may give these ids to other sources.
    sources = [] if changed else _charted(tx, run, place, own_id, id_rows)
    if not (pairs or sources or changed):
        raise NotFoundError(f"There is no source {source_id} in {run.catalogs[place]}. Check the id.")
    main_rows = _main_rows(tx, run, keys, pairs)
    verdicts = method.stored_pairs(tx, run).of_left(list({ids[0] for ids in id_rows})) if pairs else {}
    explained = []
    for pair, ids in zip(pairs, map(tuple, id_rows), strict=True):
        # A row that is no candidate, such as that for having no counterpart, may still have the measure's column.
        measure, matched = verdicts.get(ids, (pair.get(method.measure.column), False))
        explained.append(
            {
                "ids": list(ids),
                "separation_arcsec": pair[distance],
                "measure": measure,
                "matched": matched,
                "values": portable(pair | main_rows.get(ids, {}), columns),
                "why": method.explain(tx, run, pair),
            }
        )
    return {
        "run_id": run.run_id,
        "method": run.method,
        "measure": {"name": method.measure.column, "is_probability": method.measure.is_probability},
        "catalogs": run.catalogs,
        "sides": sides,
        "candidates": explained[: len(own[:limit])],
        "rivals": explained[len(own[:limit]) :],
        "truncated": max(len(own), len(rivals)) > limit,
        "sources": sources,
        "notes": [] if own else [f"This source has no candidate: {method.no_row}."],
        "warnings": [describe.out_of_date(run, changed)] if changed else [],
    }


def _main_rows(tx: Transaction, run: RunRecord, keys: list[str], pairs: list[Row]) -> dict[tuple[object, ...], Row]:
    """The main table's rows for these pairs, by their ids."""
    if not pairs:
        return {}
    table, columns = next(iter(run.tables.items()))
    ids = {key: {pair[key] for pair in pairs} for key in keys}
    tests: list[Test] = [(key, "in", list(values)) for key, values in ids.items() if None not in values]
    found = browse.rows(tx.pg, tables.result_table(run.name, table), columns, tests, keys, None)
    return {tuple(row[key] for key in keys): row for row in found}


def _charted(tx: Transaction, run: RunRecord, place: int, own_id: object, id_rows: list[list[object]]) -> list[Row]:
    """The sources of these pairs around our own, at the epochs at which the match compared them."""
    catalogs = [registry.get_catalog(tx, name) for name in run.catalogs]
    stored: dict[tuple[int, object], Row] = {}
    for its_place, (catalog, side) in enumerate(zip(catalogs, roles(len(run.catalogs)), strict=True)):
        wanted = {each[its_place] for each in id_rows} | ({own_id} if its_place == place else set())
        columns = brief_columns(catalog, *RAW_COLUMNS, *MOTION_COLUMNS, "epoch_jyear")
        fill_arcsec = run.parameters.get("right_err" if its_place else "left_err")
        for row in with_ids(tx, catalog, list(wanted), columns):
            if row.get(ERROR_COLUMNS[0]) is None and isinstance(fill_arcsec, int | float):
                row |= dict(zip(ERROR_COLUMNS, (fill_arcsec, fill_arcsec, 0.0), strict=True), error_assumed=True)
            stored[its_place, row["source_id"]] = row | {"side": side, "catalog": catalog.name}
    if (place, own_id) not in stored:
        return []

    moved: dict[tuple[int, object], Row] = {}
    left_leads = method_class(run.method).left_leads
    with_moves = [run.counts.get(f"{side}_moved".removeprefix("right_")) for side in roles(len(run.catalogs))]
    for ids in reversed(id_rows):  # so that the first pair has the last word
        for right in compress(enumerate(ids), with_moves):
            if (left := (0, ids[0])) not in stored or right not in stored:
                continue
            left_moves = left_leads or stored[left].get(MOTION_COLUMNS[0]) is not None
            mover, partner = (left, right) if left_moves else (right, left)
            if there := _moved(stored[mover], stored[partner]):
                moved[mover] = there
    centre = moved.get((place, own_id), stored[place, own_id])
    charted = dict(zip(stored, placed(list(stored.values()), centre), strict=True))
    for key, there in zip(moved, placed(list(moved.values()), centre), strict=True):
        charted[key]["moved"] = there
    return list(charted.values())


def _moved(source: Row, partner: Row) -> Row | None:
    """Where a source's proper motion takes it at its partner's epoch, or None if that is unknown."""
    known: Sequence[float | None] = [
        *map(source.get, MOTION_COLUMNS),
        source.get("epoch_jyear"),
        partner.get("epoch_jyear"),
    ]
    pmra, pmdec, then, now = np.array(known, float)
    if np.isnan(pmra + pmdec + then + now):
        return None
    ra_deg, dec_deg = motion.propagate_position(
        source["ra_deg"], source["dec_deg"], motion.Motion(pmra, pmdec, *np.zeros(7)), now - then
    )
    return {"ra_deg": float(ra_deg), "dec_deg": float(dec_deg), "epoch_jyear": float(now)}
