"""One source's candidates in a run, and why each was or was not matched."""

from functools import partial
from typing import Any

from xmatch_db.core.errors import NotFoundError
from xmatch_db.core.notes import Notes
from xmatch_db.matching.methods import method_class
from xmatch_db.results import describe
from xmatch_db.store import browse, registry, tables
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction


def explain(server: Server, name: str, source_id: str | int, notes: Notes) -> list[dict[str, Any]]:
    """The source's rows among the candidates, on either side and nearest first, each with a `why`."""
    with transaction(server) as tx:
        tx.lock(read=[name], on_wait=notes.note)
        run = registry.get_done_run(tx, name)
        if changed := describe.changed_catalogs(tx, run):
            notes.warn(describe.out_of_date(run, changed))
        method = method_class(run.method)
        columns = run.tables[method.explained_table]
        ids = {column.name: column.id_from(str(source_id)) for column in columns[: len(run.catalogs)]}
        pairs = tables.rows_with(tx.pg, tables.result_table(name, method.explained_table), ids)
        if not pairs:
            if not (changed or any(map(partial(_holds, tx), run.catalogs, ids.values()))):
                raise NotFoundError(f"There is no source {source_id} in {' or '.join(run.catalogs)}. Check the id.")
            notes.note(f"Source {source_id} has no row in results.{name}_{method.explained_table}: {method.no_row}.")
        distance = next(column.name for column in columns if column.ucd == "pos.angDistance")
        pairs.sort(key=lambda pair: (pair[distance] is None, pair[distance], *(str(pair[each]) for each in ids)))
        return [pair | {"why": method.explain(tx, run, pair)} for pair in pairs]


def _holds(tx: Transaction, name: str, source_id: str | int | None) -> bool:
    catalog = registry.get_catalog(tx, name)
    return bool(browse.with_ids(tx.pg, catalog, [source_id], catalog.columns[:1]))
