"""`export NAME -o q.rd`: a descriptor with which DaCHS publishes a catalogue, a run or a master list over TAP.

DaCHS gets views in a schema of its own. Pointed at our tables it would rewrite their grants, and drop them to import.
"""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

from psycopg import sql

from xmatch_db.catalogs import attach
from xmatch_db.core.columns import Column
from xmatch_db.core.errors import UsageError
from xmatch_db.core.methods import roles
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.formats.writers.files import check_writable, replacing
from xmatch_db.formats.writers.resource_descriptor import View, resource_descriptor
from xmatch_db.results.export import stored_tables, table_named
from xmatch_db.results.export_joins import Joins, joined_table
from xmatch_db.store import registry
from xmatch_db.store.bundled import identifiers, query
from xmatch_db.store.server import Server, scalar
from xmatch_db.store.transaction import Transaction, transaction

_INSTRUCTIONS = """
    Written by xmatch-db, for GAVO DaCHS on the same database. It copies no rows.
    1. Let DaCHS read the tables: xmatch-db roles grant reader gavoadmin
    2. Save this file as {schema}/q.rd in the inputs folder of DaCHS, and run: dachs imp {schema}/q
    3. Before you replace or drop {name}, run: dachs drop {schema}/q
    To enter it in the VO Registry, first add meta items of your own, such as creator and subject.
  """


def write_descriptor(server: Server, name: str, path: Path, table: str | None, joins: Joins, notes: Notes) -> None:
    """Write a descriptor of all the tables that go by `name`, or of the one that `table` or `joins` asks for."""
    check_writable(path)
    with transaction(server) as tx:
        tx.lock(read=[name], on_wait=notes.note)
        found = registry.get(tx, name)
        chosen, _ = stored_tables(tx, found, notes)
        if table is not None or joins:
            table = table_named(name, table, list(chosen))
            chosen = {table: chosen[table]}
            if joins and not isinstance(found, RunRecord):
                raise UsageError(f"--with-columns and --join go with a run, and {name} is not one.")
            if joins:
                chosen[table] = joined_table(tx, registry.get_done_run(tx, name), table, *chosen[table], joins, notes)
        views = [_view(tx, found, key, *each, notes) for key, each in chosen.items()]
        keywords = scalar(tx.pg, query("export", "reserved_words"))
    schema = _schema_name(name)
    changed_at = found.loaded_at if isinstance(found, CatalogRecord) else found.finished_at or found.started_at
    about = {"title": name, "description": _description(found), "creationDate": f"{changed_at:%Y-%m-%d}"}
    with replacing(path) as file:
        file.write(resource_descriptor(schema, about, views, keywords, _INSTRUCTIONS.format(schema=schema, name=name)))
    notes.note(f"DaCHS will publish {', '.join(f'{schema}.{view.name}' for view in views)}. The file says how.")


def _schema_name(name: str) -> str:
    """The schema in which DaCHS publishes `name`.

    The prefix keeps DaCHS, which takes over a schema's grants, out of any that exists. It also spares `2mass` quotes.
    """
    if not name.isascii():
        name = re.sub(r"[^a-z0-9_]", "", name)[:38] + "_" + hashlib.sha256(name.encode()).hexdigest()[:6]
    return f"xm_{name}"


def _description(found: CatalogRecord | RunRecord) -> str:
    if isinstance(found, CatalogRecord):
        return f"The {'master list' if found.kind == 'master_list' else 'catalogue'} {found.name}, from xmatch-db."
    sides = zip(roles(len(found.catalogs)), found.catalogs, strict=True)
    named = ", ".join(f"{catalog} ({role})" for role, catalog in sides)
    return f"A cross-match of {named}, made by xmatch-db {found.version} with the method {found.method}."


def _view(
    tx: Transaction,
    found: CatalogRecord | RunRecord,
    table: str,
    relation: sql.Composable,
    columns: list[Column],
    notes: Notes,
) -> View:
    select = query("export", "published", columns=identifiers(each.name for each in columns), rows=relation)
    comment = isinstance(relation, sql.Identifier) and scalar(
        tx.pg, query("export", "comment"), relation.as_string(tx.pg)
    )
    view = View(table, f"The {table} of {found.name}.", columns, select.as_string(tx.pg))
    if isinstance(found, RunRecord):
        return replace(view, description=comment or view.description)
    if table != "sources":
        return view
    held = (attach.require_index(tx, found) if found.kind == "attached" else found).indexes
    index = next((kind for kind in ("q3c", "pgsphere") if kind in held), "")
    if not index:
        notes.warn(
            f"DaCHS cannot use a zones index, so each cone in ADQL will read all of {found.name}. Run "
            f"`xmatch-db index {found.name} q3c`, and export again."
        )
    return replace(view, key="" if found.kind == "attached" else "source_id", cone_index=index)
