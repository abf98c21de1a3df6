"""Looking for damage: wherever the registry, the tables, the indexes and the master lists disagree."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

from xmatch_db.admin.check import catalogs, runs, schema
from xmatch_db.admin.check.findings import RESTORE, Finding
from xmatch_db.core.errors import DatabaseError
from xmatch_db.core.notes import Notes
from xmatch_db.store import registry
from xmatch_db.store.server import Server, domain_errors
from xmatch_db.store.transaction import Transaction, transaction


def check(server: Server, notes: Notes) -> dict[str, Any]:
    """Check the whole database. Returns counts of its catalogues, master lists and runs, and the `findings`.

    Each name is locked only while it is checked, so other commands go on meanwhile.
    """
    with transaction(server) as tx:
        found = list(schema.missing_parts(tx))
        readable = not found  # all else is read through the registry
        kinds = {each.name: each.kind for each in registry.catalogs(tx)} if readable else {}
        run_names = list(dict.fromkeys(each.name for each in registry.runs(tx))) if readable else []
        found += [*schema.stale_code(tx), *schema.orphans(tx)] if readable else []
    steps = [(name, catalogs.findings) for name in kinds] + [(name, runs.findings) for name in run_names]
    for done, (name, step) in enumerate(steps):
        notes.progress("Checking", done, len(steps))
        found += _of_name(server, name, partial(step, name=name), notes)
    lists = list(kinds.values()).count("master_list")
    counts = {"catalogs": len(kinds) - lists, "master_lists": lists, "runs": len(run_names)}
    return counts | {"findings": [asdict(each) for each in found]}


def _of_name(
    server: Server, name: str, step: Callable[[Transaction], Iterator[Finding]], notes: Notes
) -> list[Finding]:
    found = []
    with transaction(server) as tx:
        tx.lock(read=[name], on_wait=notes.note)
        try:
            with domain_errors(), tx.pg.transaction(force_rollback=True):
                for each in step(tx):
                    found.append(each)
        except DatabaseError as error:
            if tx.pg.closed:
                raise
            found.append(Finding(name, f"it cannot be checked ({error})", f"If that shows damage: {RESTORE}"))
    return found
