"""The share of a match's CPU time that more workers cannot shorten.

Run as a script, this does one match and prints where its CPU seconds went, in the client and in the server together.
"""

import json
import os
import re
import resource
import subprocess
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

METHODS = {"bayes": {}, "nearest": {"radius": 2, "find": "all"}, "neighbour": {"motion": "ignore"}, "counterpart": {}}
TARGET = 0.1


def _seconds(pid):
    """The CPU time of a process, with that of its children that have ended."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def _children(postmaster):
    return Path(f"/proc/{postmaster}/task/{postmaster}/children").read_text().split()


def _server_seconds(postmaster):
    while True:
        try:
            return sum(map(_seconds, _children(postmaster))) + _seconds(postmaster)
        except OSError:  # one ended meanwhile
            continue


def _helper_seconds(postmaster, work):
    """Do `work`, and give the CPU time of the server's parallel workers meanwhile, by their leader and their own id."""
    found = defaultdict(dict)
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(work)
        while wait([done], timeout=0.05).not_done:
            for pid in _children(postmaster):
                with suppress(OSError):
                    if leader := re.search(r"parallel worker for PID (\d+)", Path(f"/proc/{pid}/cmdline").read_text()):
                        found[int(leader[1])][pid] = _seconds(pid)
        done.result()
    return found


def _measure(folder, method):
    postmaster = (Path(folder) / "server/data/postmaster.pid").read_text().split()[0]
    before = _server_seconds(postmaster)

    import xmatch_db
    from xmatch_db.matching.pipeline import settling, workers
    from xmatch_db.store import copy_in

    def total():
        return sum(resource.getrusage(resource.RUSAGE_SELF)[:2]) + _server_seconds(postmaster) - before

    tasks, stages, current = defaultdict(Counter), Counter(), ["Starting", 0.0]

    def next_stage(label, *_):
        if label != current[0]:
            stages[current[0]] += (now := total()) - current[1]
            current[:] = label, now

    def timed(task):
        def run(session):
            stage, start = current[0], time.thread_time() + _seconds(session.info.backend_pid)
            result = task.run(session)
            pid = session.info.backend_pid
            tasks[stage][pid] += time.thread_time() + _seconds(pid) - start
            return result

        return type("Timed", (), {"run": staticmethod(run)})

    run_here = workers.Workers.run_here
    workers.Workers.run_here = lambda self, waiting: run_here(self, [timed(task) for task in waiting])
    workers._MAX_THREADED_TILES = sys.maxsize  # worker processes would add their imports to the parallel part
    copy_in.ahead = lambda items, _count: items  # so that a task's own thread does all its work, and is timed for it
    index, helpers = settling.index, {}

    def index_then_publish(*arguments):
        helpers.update(_helper_seconds(postmaster, lambda: index(*arguments)))
        next_stage("Publishing")

    settling.index = index_then_publish
    xmatch_db.connect(folder, on_progress=next_stage).match(
        "left", "right", method=method, name=method, replace=True, **METHODS[method]
    )
    next_stage(None)
    # Each helper reads and sorts as many of an index's rows as its leader, who alone merges and writes them.
    leaders = tasks.pop("Indexing the results")
    merging = max(spent - max(helpers.get(pid, {}).values(), default=0) for pid, spent in leaders.items())
    alone = {stage: max(spent - tasks[stage].total(), 0) for stage, spent in stages.items()}
    return {
        "total": stages.total(),
        "alone": alone | {"Indexing the results": merging},
        "leader_sorting": max(leaders.values()) - merging,
    }


def main():
    import psycopg  # here, so that the measured process pays for its own imports

    from tests import servers
    from tests.benchmarks.contest import STANDARD, Contest
    from tests.benchmarks.processes import markdown

    rows = []
    for label, factor in (("Standard", 1), ("Tenfold", 10)):
        with servers.reachable_folder() as folder:
            sky = {name: STANDARD[name] * factor for name in ("left_rows", "right_rows", "area")}
            job = Contest(folder / "job", **sky)
            with psycopg.connect(job.db.url(), autocommit=True) as admin:  # no match waits for autovacuum
                admin.execute("ALTER SYSTEM SET autovacuum = off")
                admin.execute("SELECT pg_reload_conf()")
            job.ingest()
            for method in METHODS:
                command = [sys.executable, "-m", __name__, job.where, method]
                found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
                job.check(method, purity=0.95)
                alone = Counter(found["alone"])
                share = alone.total() / found["total"]
                largest = ", ".join(f"{stage.lower()} {spent:.1f} s" for stage, spent in alone.most_common(3))
                cells = f"{found['total']:.1f} s", f"{alone.total():.1f} s", f"{share:.1%}"
                with_leader = f"{share + found['leader_sorting'] / found['total']:.1%}"
                rows.append([label, method, *cells, "yes" if share < TARGET else "NO", with_leader, largest])
    header = ["Job", "Method", "CPU time", "In one process", "Share", f"Under {TARGET:.0%}"]
    header += ["With all of an index's leader", "Its largest parts"]
    return markdown(header, rows)


if __name__ == "__main__":
    print(json.dumps(_measure(*sys.argv[1:])))
