"""The report on a run: gathered in one transaction, then drawn and written."""

import importlib.util
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from xmatch_db.core.errors import UsageError, XmatchError
from xmatch_db.core.methods import roles
from xmatch_db.core.notes import Notes
from xmatch_db.core.records import RunRecord
from xmatch_db.formats.writers import files
from xmatch_db.matching.methods import method_class
from xmatch_db.render.data import LARGEST_GROUP, Comparison, Histogram, Report, Totals
from xmatch_db.results import describe
from xmatch_db.results.report.revisit import Revisit, sides_of
from xmatch_db.results.report.verdict import judge
from xmatch_db.store import registry
from xmatch_db.store.pairs import StoredPairs, false_rate
from xmatch_db.store.server import Server
from xmatch_db.store.transaction import transaction


def check_output(output: str | os.PathLike[str]) -> Path:
    """The report's path, once it is known that matplotlib is there and that an HTML file can be written."""
    if not importlib.util.find_spec("matplotlib"):
        raise XmatchError("A report needs matplotlib. Install it with `pip install 'xmatch-db[report]'`.")
    path = Path(output)
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"A report is an HTML page, so {path} must end in .html. `export` writes tables.")
    files.check_writable(path)
    return path


def write(server: Server, name: str, path: Path, notes: Notes) -> dict[str, Any]:
    """Write the report on the run `name` to `path`, and return its verdict as plain data."""
    from xmatch_db.render.page import page

    report = gather(server, name, notes)
    notes.progress("Drawing")
    verdict = judge(report)
    html = page(report, verdict)
    with files.replacing(path) as file:
        file.write(html.encode())
    return {"run": name, "output": str(path), **asdict(verdict)}


def gather(server: Server, name: str, notes: Notes) -> Report:
    """Read all that a report needs, in one transaction. Catalogues that changed since the run are left out."""
    with transaction(server) as tx:
        tx.lock(read=[name], on_wait=notes.note)
        run = registry.get_done_run(tx, name)
        tx.lock(read=run.catalogs, on_wait=notes.note)
        changed = describe.changed_catalogs(tx, run)
        sides = [] if changed else sides_of(tx, run)
        method, comparisons = method_class(run.method), []
        for place, right in enumerate(run.catalogs[1:], 1):
            notes.progress(f"Reading the matches with {right}")
            role = roles(len(run.catalogs))[place]
            stored = method.stored_pairs(tx, run).with_catalog(place)
            comparison = _from_results(stored, run, right, role)
            if sides:
                notes.progress(f"Testing the positions of {right}")
                Revisit(tx, run, stored, sides[0], sides[place]).complete(comparison)
            comparisons.append(comparison)
        rates = false_rate(tx.pg, run) if "false_rate" in run.tables else None
        return Report(describe.of_run(tx, run), method.title, list(changed), comparisons, rates)


def _from_results(stored: StoredPairs, run: RunRecord, right: str, role: str) -> Comparison:
    totals = Totals(*stored.totals())
    fitted = run.statistics.get(f"{role}_offset_east_arcsec".removeprefix("right_")) is not None
    corrected = fitted and bool(run.parameters.get("errors") == "fitted" or run.parameters.get("fit_astrometry"))
    comparison = Comparison(run.catalogs[0], right, role, corrected, method_class(run.method).measure, totals)
    if not totals.matches:
        return comparison
    bins = int(np.clip(2 * np.sqrt(totals.matches), 10, 50))
    top_arcsec = min(1.25 * totals.most_arcsec or 1.0, run.parameters.get("radius_arcsec", np.inf))
    comparison.separations = Histogram(*stored.histogram("separation_arcsec", float(top_arcsec), bins))
    if comparison.strength:
        top = 1.0 if comparison.measure.is_probability else max(totals.top_strength, 1.0)
        comparison.strengths = Histogram(*stored.histogram("strength", top, 25))
    comparison.candidates_per_left = stored.group_sizes(0, LARGEST_GROUP, only_matched=False)
    comparison.matches_per_right = stored.group_sizes(1, LARGEST_GROUP, only_matched=True)
    return comparison
