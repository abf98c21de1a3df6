"""The service's cone search as a catalogue grows, and its answers while a run is replaced. Checks every answer."""

import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from astropy.coordinates import angular_separation

import xmatch_db
from tests import servers
from tests.benchmarks.processes import markdown
from tests.web import serving

DENSITY_DEG2 = 20_000
RADIUS_DEG = 1 / 60
MAX_RATIO = 1.5
_LOAD_SECONDS = 600  # clients stop by then, whatever happens to the matches


def field(rows, seed):
    """A square on the equator, at the same density whatever its size."""
    half_deg, random = (rows / DENSITY_DEG2) ** 0.5 / 2, np.random.default_rng(seed)
    ra_deg, dec_deg = random.uniform(-half_deg, half_deg, (2, rows))
    return {"source_id": np.arange(rows), "ra_deg": 150 + ra_deg, "dec_deg": dec_deg, "mag": random.normal(20, 1, rows)}


def inside(sources, ra_deg, dec_deg):
    band = np.flatnonzero(np.abs(sources["dec_deg"] - dec_deg) <= RADIUS_DEG)
    angles = map(np.radians, (sources["ra_deg"][band], sources["dec_deg"][band], ra_deg, dec_deg))
    return set(sources["source_id"][band][np.degrees(angular_separation(*angles)) <= RADIUS_DEG].tolist())


def latencies(db, url, sizes, cones):
    """For each size, each cone's time [ms] and rows. The sizes take turns, and cones fall all over their fields."""
    fields = {rows: field(rows, rows) for rows in sizes}
    for rows, sources in fields.items():
        db.ingest(sources, f"field_{rows}")
    answers, random = {rows: [] for rows in sizes}, np.random.default_rng(0)
    with serving.client_of(url) as client:
        for _ in range(cones):
            for rows, sources in fields.items():
                east_deg, dec_deg = random.uniform(-1, 1, 2) * (sources["dec_deg"][:1000].max() - RADIUS_DEG)
                cone = {"RA": 150 + east_deg, "DEC": dec_deg, "SR": RADIUS_DEG}
                start = time.perf_counter()
                content = client.get(f"scs/field_{rows}", params=cone).raise_for_status().content
                answers[rows].append((1000 * (time.perf_counter() - start), cone, content))
    measured = {rows: [] for rows in sizes}
    for rows, found in answers.items():
        for milliseconds, cone, content in found:
            ids = [int(row[0].text) for row in ElementTree.fromstring(content).iterfind(".//{*}TR")]
            assert sorted(ids) == sorted(inside(fields[rows], cone["RA"], cone["DEC"])), cone
            measured[rows].append((milliseconds, len(ids)))
    return measured


class Outcome(NamedTuple):
    answers: int
    versions_seen: int
    seconds: float


def under_replacement(db, url, *, rows, clients, replacements):
    """The run alternates between two methods and two right catalogues, so that no mixture can pass for either."""
    left = field(rows, 1) | {"err_major_arcsec": np.full(rows, 0.1)}
    db.ingest(left, "left")
    versions = {"nearest": ("near", 1, {"radius": 0.001}), "bayes": ("bayesian", 2, {})}
    for name, number, _ in versions.values():
        db.ingest(left | {"source_id": left["source_id"] + number * rows}, name)
    methods, stop, seen = {}, threading.Event(), set()

    def replace(turn):
        method = list(versions)[turn % 2]
        name, _, options = versions[method]
        db.match("left", name, name="live", method=method, replace=True, workers=1, **options)
        run_id = str(db.sql("SELECT run_id FROM xmatch.runs WHERE name = 'live'")["run_id"][0])
        methods[run_id] = method
        while run_id not in seen and not any(each.done() for each in asking):
            time.sleep(0.01)

    def ask(seed):
        random, claims, deadline = np.random.default_rng(seed), [], time.monotonic() + _LOAD_SECONDS
        with serving.client_of(url) as client:
            while not stop.is_set():
                assert time.monotonic() < deadline, "the replacements did not finish"
                source_id = int(random.integers(rows))
                found = serving.fetch(client, "runs/live/matches", id=source_id)
                name, number, _ = versions[found["method"]]
                twin = str(source_id + number * rows)
                assert found["catalogs"] == ["left", name]
                assert found["candidates"][0]["ids"] == [str(source_id), twin]
                assert (name, twin) in [(each["catalog"], each["source_id"]) for each in found["sources"]]
                summary = serving.fetch(client, "runs/live")
                assert bool(summary["fields"]) == (len(summary["tables"]) == 3) == (summary["method"] == "bayes")
                claims += [(each["run_id"], each["method"]) for each in (found, summary)]
                seen.add(found["run_id"])
        return claims

    db.match("left", "near", name="live", method="nearest", radius=0.001, workers=1)
    start = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        asking = [pool.submit(ask, seed) for seed in range(clients)]
        try:
            methods[str(db.sql("SELECT run_id FROM xmatch.runs WHERE name = 'live'")["run_id"][0])] = "nearest"
            while not (seen or any(each.done() for each in asking)):
                time.sleep(0.01)
            for turn in range(1, replacements + 1):
                replace(turn)
        finally:
            stop.set()
    claims = [claim for each in asking for claim in each.result()]
    assert set(claims) == set(methods.items())
    return Outcome(len(claims), len(seen), time.perf_counter() - start)


def main(small=20_000, large=2_000_000, cones=500, run_rows=20_000, clients=32, replacements=6):
    with servers.reachable_folder() as folder, serving.command(folder / "db") as (_, url):
        db = xmatch_db.connect(folder / "db")
        measured = latencies(db, url, (small, large), cones)
        outcome = under_replacement(db, url, rows=run_rows, clients=clients, replacements=replacements)
    medians, table = {}, []
    for rows, found in measured.items():
        times, counts = zip(*found, strict=True)
        medians[rows] = statistics.median(times)
        table.append(
            [f"{rows:,}", f"{np.mean(counts):.1f}", f"{medians[rows]:.1f} ms", f"{np.percentile(times, 95):.1f} ms"]
        )
    ratio = medians[large] / medians[small]
    text = (
        markdown(["Rows in the catalogue", "Rows a cone", "Median", "95th percentile"], table)
        + f"\n\nThe ratio of the medians is {ratio:.2f}, which {'meets' if ratio <= MAX_RATIO else 'MISSES'} the "
        f"target of {MAX_RATIO}. Each size had {cones} cones of 1′, and each answer equalled brute force.\n\n"
        f"{clients} clients got {outcome.answers:,} answers in {outcome.seconds:.0f} s while a run of {run_rows:,} "
        f"sources was replaced {replacements} times: no errors, and no answer that mixed two versions."
    )
    return text


if __name__ == "__main__":
    print(main())
