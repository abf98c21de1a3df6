"""Does a merge cost more as the list grows?  python -m tests.benchmarks.merge [SMALL LARGE]"""

import argparse
import statistics
import sys
import time

import numpy as np

import xmatch_db
from tests import servers
from tests.benchmarks.processes import markdown
from tests.masters.skies import observed

DENSITY_DEG2 = 2000
OBI_ROWS, SEEN_BEFORE = 500, 400
ROUNDS = 9
TARGET = 2.0


class Archive:
    """A list in a server of its own, so that the small one has small tables. Stars sit on a jittered grid."""

    def __init__(self, folder, masters):
        self.db, self.random, self.masters = xmatch_db.connect(folder), np.random.default_rng(masters), masters
        self.side, self.step_deg = int(np.ceil(masters**0.5)), DENSITY_DEG2**-0.5
        self.cell = np.array(np.divmod(np.arange(masters), self.side))[::-1]
        self.stars = (self.cell - self.side / 2 + self.random.uniform(-0.1, 0.1, (2, masters))) * self.step_deg
        tiles = self.cell // 20
        history = observed(self.random, 0, *self.stars) | {"obi": tiles[0] * self.side + tiles[1]}
        self.db.upgrade()
        started = time.perf_counter()
        outcome = self.db.merge(self.with_fluxes(history), "archive")
        self.load_seconds = time.perf_counter() - started
        assert outcome["masters"] == masters, outcome

    def with_fluxes(self, table):
        flux = self.random.uniform(1e-15, 1e-14, len(table["ra"]))
        return table | {"flux_aper_b": flux, "flux_aper_err_b": flux / 5}

    def merge_one(self):
        """Seconds to merge a field of known stars and of new ones, which is then withdrawn."""
        centre = self.random.uniform(0.25, 0.75, (2, 1)) * self.side
        known = np.argsort(np.hypot(*(self.cell - centre)))[:SEEN_BEFORE]
        new = self.stars[:, known[: OBI_ROWS - SEEN_BEFORE]] + self.step_deg / 2
        # Wide enough that every known star overlaps its earlier detection.
        table = observed(self.random, "new", *np.hstack([self.stars[:, known], new]), (0.5, 0.6))
        table |= {"err_ellipse_r0": np.full(OBI_ROWS, 9.0), "err_ellipse_r1": np.full(OBI_ROWS, 8.0)}
        started = time.perf_counter()
        outcome = self.db.merge(self.with_fluxes(table), "archive")
        seconds = time.perf_counter() - started
        assert outcome["classes"] == {"N": OBI_ROWS - SEEN_BEFORE, "U": SEEN_BEFORE, "C": 0, "H": 0}, outcome
        pairs = self.db.sql(
            """SELECT new.source_id::integer AS place, old.source_id::integer AS star
               FROM xmatch.master_links AS new JOIN xmatch.master_links AS old USING (master_id)
               WHERE new.obi = 'new' AND old.obi <> 'new' ORDER BY 1"""
        )
        assert pairs["star"].tolist() == known.tolist()
        assert self.db.withdraw("archive", "new")["masters"] == self.masters
        return seconds


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("small", type=int, nargs="?", default=10_000)
    parser.add_argument("large", type=int, nargs="?", default=1_000_000)
    sizes = parser.parse_args(arguments)
    with servers.reachable_folder() as folder:
        archives = [Archive(folder / name, masters) for name, masters in vars(sizes).items()]
        # In turns, so that other work on the machine weighs on both alike.
        rounds = [[each.merge_one() for each in archives] for _ in range(ROUNDS)]
    small, large = map(statistics.median, zip(*rounds, strict=True))
    rows = [
        [f"{archive.masters:,}", f"{seconds:.2f} s", f"{archive.load_seconds:.0f} s"]
        for archive, seconds in zip(archives, (small, large), strict=True)
    ]
    table = markdown(["Masters in the list", f"Merging one ObI of {OBI_ROWS} detections", "Loading the list"], rows)
    verdict = "meets" if large / small <= TARGET else "MISSES"
    return f"{table}\n\nThe ratio is {large / small:.2f}, which {verdict} the target of {TARGET:g}."


if __name__ == "__main__":
    print(main(sys.argv[1:]))
