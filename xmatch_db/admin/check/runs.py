"""Checks of a run: that its result tables fit its record, and that it has not died unnoticed."""

from collections.abc import Iterator

from xmatch_db.admin.check.findings import Finding, shape_problem
from xmatch_db.matching.runs import dead
from xmatch_db.store import registry, tables
from xmatch_db.store.transaction import Transaction


def findings(tx: Transaction, name: str) -> Iterator[Finding]:
    """Yield the run's missing tables and columns, and a finding if it is recorded as running but has no process."""
    for run in registry.runs(tx, name):
        for table, columns in run.tables.items():
            if problem := shape_problem(tx, tables.result_table(name, table), columns):
                yield Finding(name, problem, f"Match again with `--name {name} --replace`, or `xmatch-db drop {name}`.")
    if dead(tx, name):
        yield Finding(
            name,
            "it is recorded as running, but its process has ended",
            "Repeat its command with --resume to go on, or run `xmatch-db list` to record it as failed.",
        )
