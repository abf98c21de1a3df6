"""Loads and stored matches beside STILTS, astropy and NWAY. Each function returns a Markdown table."""

import sys
import time
from collections import Counter
from functools import partial

import psycopg

import xmatch_db
from tests import servers
from tests.benchmarks.contest import STANDARD, Contest
from tests.benchmarks.processes import in_turns, markdown, run

METHODS = ("bayes", "nearest", "neighbour", "counterpart")
MAX_PEAK_MB = 1024
HEADER = ["Command", "Time", "Peak memory", "Ratio", "Target", "Met"]


def row(label, cost, peer=None, peer_name="", target=None):
    ratio = cost.seconds / peer.seconds if peer else None
    met = "" if target is None else "yes" if ratio <= target and cost.peak_mb <= MAX_PEAK_MB else "NO"
    shown = f"{ratio:.2f} × {peer_name}" if peer else ""
    return [label, f"{cost.seconds:.2f} s", f"{cost.peak_mb:,.0f} MB", shown, f"≤ {target}" if target else "", met]


def methods():
    with servers.reachable_folder() as folder:
        job = Contest(folder / "job")
        costs = in_turns(
            {
                "stilts": job.stilts,
                "ingest": job.ingest,
                **{method: partial(job.match, method) for method in METHODS},
                "import": partial(run, sys.executable, "-c", "import astropy.table", cwd=folder),
                "help": partial(job.ours, "--help"),
            }
        )
        nway, stilts, whole = job.nway(), costs["stilts"], costs["ingest"].then(costs["bayes"])
        job.check_pairs("stilts")
        for method in ("bayes", "neighbour", "counterpart"):
            job.check(method, purity=0.97, completeness=0.97)
    rows = [
        row("STILTS `tmatch2`, pairs within 2″", stilts),
        row("NWAY, run once", nway, stilts, "STILTS"),
        row("`match`, bayes", costs["bayes"], stilts, "STILTS"),
        row("`match`, nearest, all pairs within 2″", costs["nearest"], stilts, "STILTS", 0.4),
        row("`match`, neighbour", costs["neighbour"], stilts, "STILTS", 1.5),
        row("`match`, counterpart", costs["counterpart"], nway, "NWAY", 0.25),
        row("Both ingests and the bayes match", whole, stilts, "STILTS", 1.5),
        row("The same", whole, nway, "NWAY", 0.2),
        row("`xmatch-db --help`", costs["help"], costs["import"], "`import astropy.table`", 0.5),
    ]
    return markdown(HEADER, rows)


def other_skies():
    skies = {
        "Crowded: 300,000 × 360,000 in 0.4 deg²": ({"left_rows": 300_000, "right_rows": 360_000, "area": 0.4}, False),
        "Mixed errors: 0.01″ to 10″ on both sides, 200,000 × 400,000 in 18 deg²": (
            {"left_rows": 200_000, "right_rows": 400_000, "area": 18, "left_err": "0.01,10", "right_err": "0.01,10"},
            True,
        ),
    }
    rows = []
    for label, (sky, by_errors) in skies.items():
        with servers.reachable_folder() as folder:
            job = Contest(folder / "job", **sky)
            job.ingest()
            costs = in_turns({"stilts": partial(job.stilts, by_errors), "bayes": partial(job.match, "bayes")})
            job.check_stilts()
            job.check("bayes", purity=0.6, completeness=0.6)  # many of these pairs are ambiguous by design
        rows.append(row(label, costs["bayes"], costs["stilts"], "STILTS")[:4])
    return markdown(["Bayesian match", *HEADER[1:4]], rows)


def indexes():
    """On the test server, since the embedded one has no extensions."""
    rows, counts = [], []
    with servers.postgres_url() as url, servers.reachable_folder() as folder:
        with psycopg.connect(url, autocommit=True) as admin:
            admin.execute("CREATE DATABASE xmatch_bench")
            version = admin.execute("SHOW server_version").fetchone()[0].split()[0]
        try:
            job = Contest(folder / "job", psycopg.conninfo.make_conninfo(url, dbname="xmatch_bench"))
            job.ingest("--index", "zones")
            builds = {kind: f"{job.ours('index', 'right', kind).seconds:.1f} s" for kind in ("q3c", "pgsphere")}
            for kind in ("zones", "q3c", "pgsphere"):
                cost = in_turns({kind: partial(job.match, "bayes", "--index", kind)})[kind]
                rows.append([kind, builds.get(kind, "with the ingest"), f"{cost.seconds:.1f} s"])
                counts.append(job.db.show("bayes")["counts"])
        finally:
            with psycopg.connect(url, autocommit=True) as admin:
                admin.execute("DROP DATABASE xmatch_bench WITH (FORCE)")
    assert counts[0] == counts[1] == counts[2]
    return markdown([f"Index, on PostgreSQL {version}", "`index`, 2,000,000 rows", "`match`, bayes"], rows)


def stages():
    seconds, current = Counter(), [None, 0.0]

    def note(label, *_):
        now = time.perf_counter()
        seconds[current[0]] += now - current[1]
        current[:] = label and label.replace(f"{folder}/job/right.fits", "the file"), now

    with servers.reachable_folder() as folder:
        job = Contest(folder / "job")
        job.ingest()
        db, rows = xmatch_db.connect(job.where, on_progress=note), []
        for verb, work in {
            "`ingest`, 2,000,000 rows": partial(db.ingest, job.folder / "right.fits", err="ERR", replace=True),
            "`match`, bayes": partial(db.match, "left", "right"),
        }.items():
            work()
            note(None)
            rows += [[verb, label, f"{spent:.2f} s"] for label, spent in seconds.items() if label]
            seconds.clear()
        for schema, names in (("catalogs", "right"), ("results", "left_right_candidates")):
            size = db.sql(
                f'SELECT pg_total_relation_size($1) / count(*) FROM {schema}."{names}"', f'{schema}."{names}"'
            )
            rows.append(["Disk, with indexes", f"`{schema}.{names}`", f"{size[0][0]} bytes a row"])
    return markdown(["Command", "Stage", "Cost"], rows)


def scaling():
    def commands(job):
        return {"`ingest`": job.ingest, **{f"`match`, {each}": partial(job.match, each) for each in METHODS}}

    def check(job):
        for method in METHODS:
            job.check(method, purity=0.95)

    return tenfold(commands, check, most_growth=1.5)


def tenfold(commands, check, most_growth=None):
    """The `commands` of a job with ten times the rows, against the standard one. `most_growth` is for their memory."""
    costs = []
    for factor, rounds in ((1, 3), (10, 1)):
        with servers.reachable_folder() as folder:
            job = Contest(
                folder / "job", **{name: STANDARD[name] * factor for name in ("left_rows", "right_rows", "area")}
            )
            costs.append(in_turns(commands(job), rounds))
            check(job)
    rows = []
    for name, large in costs[1].items():
        time_ratio, growth = (ten / one for ten, one in zip(large, costs[0][name], strict=True))
        met = time_ratio <= 12 and growth <= (most_growth or growth) and large.peak_mb <= MAX_PEAK_MB
        cells = f"{large.seconds:.0f} s", f"{time_ratio:.1f} ×", f"{large.peak_mb:,.0f} MB", f"{growth:.2f} ×"
        rows.append([name, *cells, "yes" if met else "NO"])
    memory = [f"Peak memory (≤ {MAX_PEAK_MB:,} MB)", "Ratio" + (f" (≤ {most_growth})" if most_growth else "")]
    return markdown(["Ten times the rows", "Time", "Ratio (≤ 12)", *memory, "Met"], rows)
