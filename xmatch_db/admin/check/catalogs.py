"""Checks of a catalogue of any kind: its rows, what the registry keeps about them, and its indexes."""

from collections.abc import Iterator

import numpy as np
from psycopg import sql

from xmatch_db.admin.check import masters
from xmatch_db.admin.check.findings import RESTORE, Finding, shape_problem
from xmatch_db.core.columns import DOUBLE, ERROR_COLUMNS, MOTION_COLUMNS, MOTION_ERROR_COLUMNS, RAW_COLUMNS
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import plural
from xmatch_db.core.records import CatalogRecord
from xmatch_db.core.wording import keep_verbatim
from xmatch_db.store import arrays_io, attached, attached_indexes, indexes, originals, registry, tables
from xmatch_db.store.bundled import query
from xmatch_db.store.cone_join import ConeJoin, Cones
from xmatch_db.store.selection import Selection, kept_census
from xmatch_db.store.server import one_row, scalar
from xmatch_db.store.transaction import Transaction

SAMPLED_SOURCES = 1000


def findings(tx: Transaction, name: str) -> Iterator[Finding]:
    """Yield what is wrong with the catalogue or master list `name`. The caller holds the name's read lock."""
    for record in registry.catalogs(tx, name):  # none, if it has just been dropped
        if problem := shape_problem(tx, tables.catalog_table(name), record.columns):
            yield Finding(name, problem, _make_again(record))
            continue
        side = originals.side_columns(record.given_columns)
        if side and (problem := shape_problem(tx, originals.side_table(name), side)):
            yield Finding(name, problem, _make_again(record))
        if not scalar(tx.pg, query("check", "has_footprint"), name):
            yield Finding(name, "its row in xmatch.footprints is missing", _make_again(record))
            continue
        bad_rows = list(_attached_rows(tx, record) if record.kind == "attached" else _stored_rows(tx, record))
        yield from bad_rows
        if record.kind == "table":
            yield from _table_parts(tx, record)
        yield from _cone_indexes(tx, record, probe=not bad_rows)  # q3c aborts on a NaN
        if record.kind == "master_list":
            yield from masters.findings(tx, record)


def _make_again(record: CatalogRecord) -> str:
    if record.kind == "master_list":
        return RESTORE
    command = "ingest FILE" if record.kind == "table" else f"attach {record.origin[0]}"
    return f"Run `xmatch-db {command} --name {record.name} --replace`, or `xmatch-db drop {record.name}`."


def _attached_rows(tx: Transaction, record: CatalogRecord) -> Iterator[Finding]:
    """Faults in an attached table's rows. The archive may change them, so only what a match would refuse counts."""
    try:
        with tx.pg.transaction():
            attached.checked_contents(tx.pg, record)
    except InputError as error:
        problem, _, remedy = str(error).rpartition(". ")
        yield Finding(record.name, problem, remedy)


def _stored_rows(tx: Transaction, record: CatalogRecord) -> Iterator[Finding]:
    rules = {"a position that is missing or out of range": query("check", "bad_position")}
    for what, names in (("error ellipse", ERROR_COLUMNS), ("raw size", RAW_COLUMNS)):
        parts = dict(zip(("major", "minor", "angle"), map(sql.Identifier, names), strict=True))
        rules |= {f"a broken {what}": query("check", "bad_ellipse", **parts)} if record.has(names[0]) else {}
    for name in filter(record.has, ("epoch_jyear", *MOTION_COLUMNS, *MOTION_ERROR_COLUMNS)):
        rules[f"a NaN or an infinity as {name}"] = query("check", "not_finite", column=sql.Identifier(name))
    tallies = sql.SQL(", ").join(query("check", "rows_where", condition=each) for each in rules.values())
    found = one_row(tx.pg, sql.SQL("SELECT {} FROM {}").format(tallies, tables.catalog_table(record.name)))
    for what, count, example in zip(rules, found[::2], found[1::2], strict=True):
        if count:
            remedy = "Correct or delete them in SQL: docs/how-to/load.md has the rules."
            keep_verbatim(example)
            problem = f"{what} in {plural(count, 'row')}, such as id {example}"
            yield Finding(record.name, problem, remedy if record.kind == "table" else RESTORE)


def _table_parts(tx: Transaction, record: CatalogRecord) -> Iterator[Finding]:
    name, table = record.name, tables.catalog_table(record.name).as_string()
    if not scalar(tx.pg, query("check", "has_trigger"), table, "note_edit"):
        problem = "its trigger note_edit is missing or disabled, so edits in SQL would go unnoticed"
        create = query("ingest", "add_trigger", table=tables.catalog_table(name)).as_string()
        yield Finding(name, problem, f"Run `{create}`.")
    has_key, invalid = one_row(tx.pg, query("check", "keys"), table)
    if not has_key:
        remedy = f"Run `ALTER TABLE {table} ADD PRIMARY KEY (source_id)`."
        yield Finding(name, "its primary key is missing, so ids could repeat", remedy)
    for index in invalid or ():
        yield Finding(name, f"its index {index} is invalid", f"Run `REINDEX INDEX {index}`.")

    # With no census the rows have been edited in SQL, and the recorded count is rightly that of the last load.
    if (kept := kept_census(tx.pg, name)) is None:
        return
    now, remedy = Selection.of(record).census(tx.pg), f"run `DELETE FROM {table} WHERE false` to record an edit."
    if now.rows != record.row_count:
        problem = f"it has {plural(now.rows, 'row')}, and the registry says {record.row_count:,}"
        yield Finding(name, problem, f"Load it again with --replace. Or if the rows are right, {remedy}")
    elif not np.allclose(np.array(now, float), np.array(kept, float), rtol=1e-12, atol=0, equal_nan=True):
        problem = "its rows do not fit the stored census, so a match could miss pairs"
        yield Finding(name, problem, f"If the rows are right, {remedy}")


def _cone_indexes(tx: Transaction, record: CatalogRecord, *, probe: bool) -> Iterator[Finding]:
    name, held = record.name, attached_indexes.held(tx.pg, record.name, record.indexes)
    for kind in record.indexes:
        if kind not in held:
            remedy = RESTORE if record.kind == "master_list" else f"Run `xmatch-db index {name} {kind}`."
            yield Finding(name, f"its {kind} index is missing or cannot be used", remedy)
    if not probe:
        return
    select = query("check", "sample", table=tables.catalog_table(name), rows=SAMPLED_SOURCES)
    sample = arrays_io.fetch(tx.pg, select, {"source_id": record.id_type, "ra_deg": DOUBLE, "dec_deg": DOUBLE})
    cones = Cones(sample["ra_deg"], sample["dec_deg"], np.zeros(len(sample["ra_deg"])))
    for kind in held:
        found = np.zeros(len(cones), bool)
        for cone, hits in ConeJoin(Selection.of(record), indexes.INDEXES[kind]).pairs(tx.pg, cones):
            found[cone[hits["source_id"] == sample["source_id"][cone]]] = True
        if not found.all():
            stored = {"table": tables.catalog_table(name).as_string(), "master_list": "xmatch.master_properties"}
            remedy = f"Run `REINDEX TABLE {stored.get(record.kind) or record.origin[0]}`, and repeat its matches."
            yield Finding(name, f"its {kind} index misses {(~found).sum():,} of {len(found):,} sampled sources", remedy)
