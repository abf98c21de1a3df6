"""The view `results.<run>_best`, which has the same shape for every method: each left source's likeliest match."""

from dataclasses import replace

from psycopg import sql

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.methods import roles
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import ResultTable, RunRecord
from xmatch_db.matching.methods import method_class
from xmatch_db.store import results
from xmatch_db.store.transaction import Transaction

BEST = "best"
_COMMENT = "Each left source that has a match, with its likeliest one"
_MEASURES = (
    Column("separation_arcsec", DOUBLE, "arcsec", "Separation, as in the run's main table", "pos.angDistance"),
    Column("probability", DOUBLE, "", "Probability of the match; null if the method gives none", "stat.probability"),
)


def best_matches(tx: Transaction, run: RunRecord) -> tuple[sql.Composed, list[Column]]:
    """A subquery of a finished run's best matches, and its columns. It works whether or not the run has the view."""
    method, sides = method_class(run.method), roles(len(run.catalogs))
    ids = zip(run.tables[method.explained_table], sides, strict=False)
    return method.stored_pairs(tx, run).best(), [*(replace(each, name=f"{role}_id") for each, role in ids), *_MEASURES]


def with_best_view(tx: Transaction, run: RunRecord, notes: Notes) -> RunRecord:
    """Make the view over a run's published tables, and return the run's record with the view as its last table.

    If a user's own table or view has that name, it is left alone, with a warning.
    """
    if BEST in run.tables:
        return run
    select, columns = best_matches(tx, run)
    if results.add_view(tx.pg, run.name, ResultTable(BEST, _COMMENT, columns), select):
        return replace(run, tables=run.tables | {BEST: columns})
    notes.warn(
        f"results.{run.name}_{BEST} is a table or view of your own, so this run has no view of that name. "
        f"Rename yours and run `xmatch-db db upgrade`, or use `xmatch-db export {run.name} --table {BEST}`."
    )
    return run
