"""`update` after a 1% append in one region of the standard job, beside the whole match."""

import statistics
import sys
from contextlib import closing

import numpy as np
import psycopg
from astropy.table import Table

import xmatch_db
from tests import servers
from tests.benchmarks.contest import STANDARD, Contest, keys
from tests.benchmarks.processes import markdown

METHODS = ("bayes", "nearest", "neighbour", "counterpart")
NIGHTS = 3
TARGET = 0.2


def append(job, night):
    """Add 1% to both catalogues, in a hundredth of their sky. That region has sources already, and they are redone."""
    sizes = {name: STANDARD[name] / 100 for name in ("left_rows", "right_rows", "area")}
    made = xmatch_db.simulate(**STANDARD | sizes, ra=147 + 3 * night, seed=2 + night)
    first_id = (1 + night) * 10_000_000
    for side in ("left", "right"):
        table = Table(list(made[side].itercols())[:4], names=["ID", "RA", "DEC", "ERR"])
        table["ID"] += first_id
        for column in table.itercols():
            column.description, column.meta = None, {}
        table.write(job.folder / "night.fits", overwrite=True)
        job.ours("ingest", "night.fits", "--name", side, "--append")
    job.truth = np.append(job.truth, keys(made["truth"]["left_id"] + first_id, made["truth"]["right_id"] + first_id))
    return first_id


def main(methods=METHODS, nights=NIGHTS):
    whole, part, redone = ({method: [] for method in methods} for _ in range(3))
    with servers.reachable_folder() as folder:
        job = Contest(folder / "job")
        job.ingest()
        for night in range(nights):
            for method in methods:
                whole[method].append(job.match(method).seconds)
            first_id = append(job, night)
            for method in methods:
                part[method].append(job.ours("update", method).seconds)
                (note,) = (each for each in job.db.show(method)["notes"] if each.startswith("This update redid"))
                redone[method].append(note.split()[3])
                print(f"  {method}: {whole[method][-1]:.2f} s, then {part[method][-1]:.2f} s", file=sys.stderr)
        for method in methods:
            job.check(method, purity=0.95, completeness=0.97)
            with closing(psycopg.connect(job.db.url())) as pg:
                found = pg.execute(f"SELECT left_id, right_id FROM results.{method}_best WHERE left_id > {first_id}")
                new = job.truth[job.truth >> 32 > first_id]
                assert np.isin(new, keys(*np.transpose(found.fetchall()))).mean() > 0.97, method
    rows = []
    for method in methods:
        match, update = statistics.median(whole[method]), statistics.median(part[method])
        cells = f"{match:.2f} s", f"{update:.2f} s", redone[method][-1], f"{update / match:.2f}"
        rows.append([method, *cells, "yes" if update <= TARGET * match else "NO"])
    return markdown(["Method", "`match`", "`update`", "Left sources redone", f"Ratio (≤ {TARGET})", "Met"], rows)
