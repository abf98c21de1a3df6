"""Checks of what belongs to no one name: the registry's own tables, the SQL functions, and strays."""

import re
from collections.abc import Iterator

from psycopg import sql

from xmatch_db.admin.check.findings import RESTORE, Finding, column_types
from xmatch_db.core.notes import some_of
from xmatch_db.store import building, job_tables, migrate  # noqa: F401  # importing tables declares them
from xmatch_db.store.bundled import query
from xmatch_db.store.masters.schema import lists
from xmatch_db.store.server import scalar
from xmatch_db.store.transaction import Transaction

_UPGRADE = "Run `xmatch-db db upgrade`, which puts it back."


def missing_parts(tx: Transaction) -> Iterator[Finding]:
    """Yield a finding for each table in the schema xmatch that is missing, or lacks a column, index or constraint."""
    guards, revision = set(scalar(tx.pg, query("check", "guards"))), migrate.revision(tx.pg)
    for table in lists.metadata.sorted_tables:  # the master lists' tables share the registry's metadata
        if table.info.get("since", "") > (revision or ""):
            continue
        if not (found := column_types(tx, sql.Identifier("xmatch", table.name))):
            yield Finding(table.fullname, "this table of the registry is missing", RESTORE)
            continue
        due = [each.name for each in table.columns if each.info.get("since", "") <= (revision or "")]
        lacking = [f"column {name}" for name in due if name not in found]
        lacking += sorted(f"index {each.name}" for each in table.indexes if each.name not in guards)
        constraints = table.constraints - (set() if table.primary_key.columns else {table.primary_key})
        lacking += sorted(f"constraint {each.name}" for each in constraints if each.name not in guards)
        if lacking:
            yield Finding(table.fullname, f"it lacks the {some_of(lacking)}", RESTORE)


def stale_code(tx: Transaction) -> Iterator[Finding]:
    """Compare the database with sql/functions/: yield missing parts, altered functions and disabled triggers."""
    text = "".join(path.read_text("utf-8") for path in migrate.function_files(tx.pg))
    # By name and body, since several functions may share a name.
    declared = set(re.findall(r"(?s)CREATE OR REPLACE FUNCTION xmatch\.(\w+).*?\$\$(.*?)\$\$", text))
    for name in sorted({name for name, _ in declared - set(tx.pg.execute(query("check", "functions")))}):
        yield Finding(f"xmatch.{name}", "this function is missing or altered", _UPGRADE)
    for name in re.findall(r"CREATE OR REPLACE VIEW xmatch\.(\w+)", text):
        if not column_types(tx, sql.Identifier("xmatch", name)):
            yield Finding(f"xmatch.{name}", "this view is missing", _UPGRADE)
    for name, table in re.findall(r"CREATE (?:OR REPLACE|CONSTRAINT) TRIGGER (\w+)\s.*? ON (xmatch\.\w+)", text):
        if not scalar(tx.pg, query("check", "has_trigger"), table, name):
            yield Finding(table, f"its trigger {name} is missing or disabled", _UPGRADE)


def orphans(tx: Transaction) -> Iterator[Finding]:
    """Yield a finding for each table or view that xmatch-db made but the registry does not list."""
    for relation, kind in tx.pg.execute(query("check", "orphans")):
        yield Finding(
            relation,
            "xmatch-db made it, but the registry does not list it",
            f"Remove it with `DROP {kind} {relation}`, or keep it with `ALTER {kind} {relation} SET SCHEMA public`.",
        )
    for table in building.abandoned(tx.pg):
        yield Finding(
            table.as_string().replace('"', ""),
            "a match was killed while it loaded this table",
            "`xmatch-db list` removes it.",
        )
