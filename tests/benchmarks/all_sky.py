"""1,000 positions against an attached all-sky table:  python -m tests.benchmarks.all_sky FOLDER [ROWS]

It is no part of `make bench`, since 50 million rows take 6 GB and many minutes. A table and catalogues that are
already in FOLDER are used again. The server needs q3c.
"""

import sys
import time
from pathlib import Path

import numpy as np
import psycopg
from astropy.table import Table

import xmatch_db
from tests import servers
from tests.benchmarks import processes
from tests.benchmarks.contest import BIN
from tests.catalogs.huge_tables import reads
from xmatch_db.store.embedded import EmbeddedServer

POSITIONS, ERROR_ARCSEC = 1000, 0.3
METHODS = {"nearest": ["--radius", "2"], "neighbour": [], "bayes": [], "counterpart": []}
SEEN_IN_2000 = """
    SELECT source_id, ra - 16 * pmra / 3.6e6 / cosd(dec), dec - 16 * pmdec / 3.6e6
    FROM all_sky WHERE source_id = ANY(%s)
"""


def positions(pg, rows):
    """Random sources of the table, so that most lie in the plane, as a survey of 2000 would have seen them."""
    rng = np.random.default_rng(0)
    found = pg.execute(SEEN_IN_2000, [(1 + rng.choice(rows, POSITIONS, replace=False)).tolist()]).fetchall()
    ids, ra, dec = map(np.array, zip(*found, strict=True))
    east, north = rng.normal(0, ERROR_ARCSEC / 3600, (2, POSITIONS))
    return Table({"id": ids, "ra": (ra + east / np.cos(np.radians(dec))) % 360, "dec": dec + north})


def main(folder, rows=50_000_000):
    server = EmbeddedServer(Path(folder), servers.local_binaries())
    server.start()
    with psycopg.connect(server.url, autocommit=True) as pg, xmatch_db.connect(server.url) as db:
        if not pg.execute("SELECT to_regclass('all_sky')").fetchone()[0]:
            pg.execute(Path(__file__).with_suffix(".sql").read_text().replace("{rows}", str(int(rows))))
        db.ingest(positions(pg, int(rows)), "mine", err=ERROR_ARCSEC, epoch=2000, replace=True)
        lines = []
        for name in ("checked", "trusted"):
            if name not in [each["name"] for each in db.list()]:
                start = time.perf_counter()
                db.attach("all_sky", name, trust=name == "trusted")
                print(f"Attaching it as {name} took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
            for method, options in METHODS.items():
                command = [BIN / "xmatch-db", "--db", server.url, "match", "mine", name, "--method", method, *options]
                with reads(pg, "all_sky") as read:
                    cost = processes.run(*command, cwd=".")
                best = db.table(f"mine_{name}", "best")
                right = int((best["left_id"] == best["right_id"]).sum())
                assert right > 0.98 * POSITIONS
                lines.append([name, f"`{method}`", f"{cost.seconds:.1f} s", f"{read['rows']:,}", f"{right:,}"])
                print(lines[-1], file=sys.stderr)
    server.stop()
    print(processes.markdown(["Table", "Method", "Time", "Rows read", "True pairs found"], lines))


if __name__ == "__main__":
    main(*sys.argv[1:])
