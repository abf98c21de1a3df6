"""Does a visit cost more as its stars are seen more often?  python -m tests.benchmarks.visits [FEW MANY]"""

import argparse
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import xmatch_db
from tests import servers
from tests.benchmarks.processes import markdown
from tests.masters.skies import SIGMAS_95, observed, together

STARS, ROUNDS = 50, 9
TARGET, TARGET_GB = 5.0, 1.0


class Monitor:
    """A list of well-separated stars in a server of its own, with all the visits before the one to be timed."""

    def __init__(self, folder, visit):
        self.db, self.random, self.visits = xmatch_db.connect(folder), np.random.default_rng(visit), []
        self.stars = np.array(np.divmod(np.arange(STARS), 8)) * 0.02 + self.random.uniform(0, 0.002, (2, STARS))
        self.db.merge([together([self.observe() for _ in range(visit - 1)])], "monitored")

    def observe(self):
        flux = self.random.uniform(1e-15, 1e-14, STARS)
        table = observed(self.random, len(self.visits), *self.stars, (0.3, 1.0))
        self.visits.append(table | {"flux_aper_b": flux, "flux_aper_err_b": flux / 5})
        return self.visits[-1]

    def merge_one(self):
        """Seconds to merge one more visit."""
        table, started = self.observe(), time.perf_counter()
        outcome = self.db.merge(table, "monitored")
        seconds = time.perf_counter() - started
        assert (outcome["changes"]["changed"] >= STARS, outcome["warnings"]) == (True, []), outcome
        return seconds

    def check(self):
        """Each star has one master, which lies at the truth and holds the mean flux of all the visits.

        By the rules, about one star in a thousand has a detection so far out that it makes a master of its own.
        """
        masters = self.db.table("monitored")
        assert STARS <= len(masters) <= STARS + 1
        assert masters["merged_num"].sum() == STARS * len(self.visits)
        found = np.array([masters["ra_deg"], masters["dec_deg"]])
        arcsec = 3600 * np.hypot(*(self.stars[:, :, None] - found[:, None]))
        masters = masters[arcsec.argmin(1)]
        assert (arcsec.min(1) < 5 * np.array(masters["err_ellipse_r0"]) / SIGMAS_95).all()
        whole = np.array(masters["merged_num"]) == len(self.visits)
        assert whole.sum() >= STARS - 1
        flux = np.array([each["flux_aper_b"] for each in self.visits])
        np.testing.assert_allclose(masters["flux_aper_b"][whole], np.average(flux, 0, flux**-2)[whole], rtol=1e-10)


def measure(visits):
    """The median seconds of each visit, and the peak memory in GB of the process, which loaded the lists too."""
    with servers.reachable_folder() as folder:
        monitors = [Monitor(folder / str(visit), visit) for visit in visits]
        # In turns, so that other work on the machine weighs on both alike.
        rounds = [[each.merge_one() for each in monitors] for _ in range(ROUNDS)]
        for each in monitors:
            each.check()
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return list(map(statistics.median, zip(*rounds, strict=True))), peak_gb


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("few", type=int, nargs="?", default=100)
    parser.add_argument("many", type=int, nargs="?", default=2000)
    visits = list(vars(parser.parse_args(arguments)).values())
    with ProcessPoolExecutor(1, get_context("forkserver")) as apart:  # so that the memory is this part's alone
        seconds, peak_gb = apart.submit(measure, visits).result()
    rows = [[f"{visit:,}", f"{each:.2f} s"] for visit, each in zip(visits, seconds, strict=True)]
    ratio = seconds[1] / seconds[0]
    verdict = "meets" if ratio <= TARGET and peak_gb < TARGET_GB else "MISSES"
    return (
        f"{markdown(['Visit', f'Merging its {STARS} stars'], rows)}\n\nThe ratio is {ratio:.1f}, and the client's peak "
        f"memory {peak_gb:.2f} GB. That {verdict} the target of {TARGET:g}, in under {TARGET_GB:g} GB."
    )


if __name__ == "__main__":
    print(main(sys.argv[1:]))
