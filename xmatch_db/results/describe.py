"""Summaries of what the database holds, as plain data that JSON can carry."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cache
from typing import TYPE_CHECKING, Any

from xmatch_db.core.errors import UsageError
from xmatch_db.core.records import CatalogRecord, RunRecord
from xmatch_db.matching import runs
from xmatch_db.store import fetches, measures, registry, revisions
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import Transaction, transaction
from xmatch_db.store.watching import Change

if TYPE_CHECKING:
    from xmatch_db.results.purity import Wanted

Summary = dict[str, Any]


def list_all(server: Server) -> list[Summary]:
    """One entry for each catalogue, master list and run."""
    with transaction(server) as tx:
        runs.mark_dead(tx)
        catalogs = registry.catalogs(tx)
        records = {each.name: each for each in catalogs}
        change = cache(lambda name, mark: measures.glimpsed_change(tx.pg, records[name], patient=True, mark=mark))
        listed: list[Summary] = [
            {
                "name": each.name,
                "kind": _KINDS[each.kind],
                "rows": each.row_count,
                "status": "done",
                "made_by": each.made_by,
                "about": f"{', '.join(each.indexes)} index"
                + (f"; {', '.join(each.origin[:3])}" if each.origin else ""),
            }
            for each in catalogs
        ]
        return listed + [
            {
                "name": run.name,
                "kind": "run",
                "rows": run.counts.get("matches"),
                "status": run.status,
                "made_by": run.made_by,
                "about": f"{run.method}: {' × '.join(run.catalogs)}" + _staleness(_changed(run, records, change)),
            }
            for run in registry.runs(tx)
        ]


def show(server: Server, name: str, cuts: "Wanted | None" = None) -> Summary:
    """The summary of whatever has this name. With `cuts`, a run's has their purity, which may scan its matches."""
    with transaction(server) as tx:
        runs.mark_dead(tx)
        found = registry.get(tx, name)
        maker = {"made_by": found.made_by}  # not in the summaries below, which the public service and reports use
        if isinstance(found, RunRecord):
            return of_run(tx, found) | maker | (cuts.of(tx, found) if cuts else {})
        if cuts and not cuts.is_standard:
            raise UsageError(f"--cut and --purity go with a run, and {name} is {found.what}.")
        if found.kind == "master_list":
            from xmatch_db.masters import describe_list

            return of_catalog(found) | maker | describe_list(tx, found)
        return of_catalog(found) | maker | of_fetches(tx, found) | _of_attached(tx, found)


def of_catalog(catalog: CatalogRecord) -> Summary:
    """The summary of a catalogue."""
    shown = ("row_count", "area_deg2", "area_origin", "indexes", "origin", "column_mapping", "warnings")
    return {
        "name": catalog.name,
        "kind": _KINDS[catalog.kind],
        "table": f"catalogs.{catalog.name}",
        **{name: getattr(catalog, name) for name in shown},
        "loaded_at": catalog.loaded_at.isoformat(timespec="seconds"),
        "columns": [asdict(column) for column in catalog.columns],
    }


def of_fetches(tx: Transaction, catalog: CatalogRecord) -> Summary:
    """What the summary of a catalogue adds if it was fetched."""
    return {"fetches": fetches.history(tx.pg, catalog.name)} if catalog.remote_source else {}


def of_run(tx: Transaction, run: RunRecord, *, patient: bool = True) -> Summary:
    """The summary of a run, with a warning if it is out of date. `patient` is as for `changed_catalogs`."""
    warnings = list(run.warnings)
    if changed := changed_catalogs(tx, run, patient=patient):
        warnings.append(out_of_date(run, changed))
    for attempt in registry.runs(tx, run.name):
        if attempt.run_id != run.run_id:
            warnings.append(
                f"A later attempt to replace this run has the status {attempt.status}. {attempt.error or ''}"
            )
    shown = ("method", "status", "catalogs", "version", "error", "notes")
    return {
        "name": run.name,
        "kind": "run",
        **{name: getattr(run, name) for name in shown},
        **{name: dict(sorted(getattr(run, name).items())) for name in ("counts", "statistics", "parameters")},
        "warnings": warnings,
        "tables": [f"results.{run.name}_{table}" for table in run.tables],
        "fields": registry.run_fields(tx, run),
        "started_at": run.started_at.isoformat(timespec="seconds"),
        "seconds": round((run.finished_at - run.started_at).total_seconds(), 2) if run.finished_at else None,
    }


def of_reading(role: str, catalog: CatalogRecord, rows: int) -> Summary:
    """How one input of a `crossmatch` or a `group` was read."""
    return {"role": role, "name": catalog.name, "rows": rows, "read_as": catalog.column_mapping}


def file_header(run: RunRecord) -> dict[str, Any]:
    """What a file of a run's results records of that run."""
    about = {"method": run.method, "catalogs": run.catalogs, "version": run.version} | run.parameters
    return {key: ",".join(map(str, value)) if isinstance(value, list) else value for key, value in about.items()}


def changed_catalogs(tx: Transaction, run: RunRecord, *, patient: bool = True) -> dict[str, bool]:
    """The names of the run's catalogues that have changed or gone since it ran, each with whether that is certain.

    If `patient`, this may wait some seconds for the server to count a write to an attached table.
    """
    records = {each.name: each for name in run.catalogs for each in registry.catalogs(tx, name)}
    return _changed(
        run, records, lambda name, mark: measures.glimpsed_change(tx.pg, records[name], patient=patient, mark=mark)
    )


def out_of_date(run: RunRecord, changed: Mapping[str, bool]) -> str:
    """The warning for a run whose catalogues have changed."""
    if certain := [name for name, is_certain in changed.items() if is_certain]:
        return (
            f"Run {run.name} is out of date: {' and '.join(certain)} changed or went after it ran. "
            f"`xmatch-db update {run.name}` brings it up to date."
        )
    return (
        f"Run {run.name} may be out of date: {' and '.join(changed)} may have changed after it ran. The table is "
        "locked or was rewritten, the server lost its counts of writes, or a write may have touched a column that "
        f"the run reads. `xmatch-db update {run.name}` makes sure that it is up to date."
    )


def _changed(
    run: RunRecord, records: Mapping[str, CatalogRecord], change: Callable[[str, str], Change]
) -> dict[str, bool]:
    changed = {}
    for name, revision in zip(run.catalogs, run.catalog_revisions, strict=True):
        if name not in records or not revisions.are_same(revision, records[name].revision):
            changed[name] = True
        elif records[name].kind == "attached":
            found = change(name, revisions.mark_of(revision))
            if found in ("written", "possible"):
                changed[name] = changed.get(name) or found == "written"
    return changed


def _staleness(changed: Mapping[str, bool]) -> str:
    return "; out of date" if any(changed.values()) else "; may be out of date" if changed else ""


def _of_attached(tx: Transaction, record: CatalogRecord) -> Summary:
    """The warnings of an attached table, with one more if its record is not known to be true."""
    if record.kind != "attached":
        return {}
    said = {
        "written": "has changed since it was measured",
        "possible": "may have changed since it was measured",
        "unwatched": "cannot be watched for changes, so it may have changed since it was measured",
    }.get(measures.glimpsed_change(tx.pg, record, patient=True))
    warning = f"{record.origin[0]} {said}. `xmatch-db refresh {record.name}` measures it again."
    return {"warnings": [*record.warnings, warning]} if said else {}


_KINDS = {"table": "catalog", "attached": "attached", "master_list": "master_list"}
