"""Do the probabilities mean what they say? Three methods on simulated skies with known truth.

python -m tests.benchmarks.calibration [--nway PATH/nway.py] [--seeds N]
"""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from astropy.table import Table

import xmatch_db
from tests import servers
from tests.benchmarks.skies import RECIPES, as_arrays, judge, judge_counterparts, lost, make_sky, without_errors

CENTRES_DEG = [(150.0, 2.0), (0.0, -20.0), (266.4, -29.0), (80.0, 60.0), (10.0, 90.0)]  # one for each seed in turn
TARGETS = {"X-ray": (0.01, 0.985), "Cluster": (0.01, 0.96), "Crowded": (0.02, 0.91)}
MAX_ERROR_BESIDE_NWAY = 0.02
MAX_CHANGE_BY_NOISE = 0.005
# The most true pairs lost, the largest calibration error, and the least share found.
FLAWED_TARGETS = {"Outliers": (0.02, 0.02, 0.955), "Misstated": (0.01, 0.015, 0.965), "Blends": (0.005, 0.015, 0.98)}
BLIND_MAX_ERROR, BLIND_MAX_DROP = 0.025, 0.02


def run_counterpart(db, sky, names, prior):
    return judge_counterparts(sky, db.match(*names, method="counterpart", prior=prior).table())


def run_bayes(db, sky, names):
    pairs = db.match(*names, method="bayes").table("candidates")
    right_ids = np.asarray(pairs["right_id"])[:, None]
    return judge(sky, np.asarray(pairs["left_id"]), right_ids, np.ma.filled(pairs["probability_set1"], np.nan))


def run_nway(nway, sky, recipe):
    """Its pairs and probabilities with its default completeness, and with the true one, which users do not know."""
    radius_arcsec = 4 * np.hypot(recipe.surveys[0].errors_arcsec[1], recipe.surveys[-1].errors_arcsec[1])
    command = [Path(nway).absolute(), "--radius", radius_arcsec, "--out", "out.fits"]
    command += ["--mag", "C1:mag", "auto"] * recipe.magnitudes
    true_completeness = ":".join(f"{share:.4f}" for share in (sky.truth[1:] > 0).mean(0))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "I_will_check_for_NWAY_updates_myself_thank_you").touch()
        for place, rows in enumerate(sky.catalogs):
            table = Table(rows, meta={"EXTNAME": f"C{place}", "SKYAREA": float(sky.area_deg2)})
            table.rename_columns(table.colnames[:6], ["ID", "RA", "DEC", "a", "b", "pa"])
            table.write(folder / f"c{place}.fits")
            command += [f"c{place}.fits", ":a:b:pa" if recipe.surveys[place].axis_ratio < 1 else ":a"]
        for completeness in ("1", true_completeness):
            done = subprocess.run(
                [*map(str, command), "--prior-completeness", completeness], cwd=folder, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(f"NWAY failed:\n{done.stdout[-1000:]}\n{done.stderr[-2000:]}")
            found = Table.read(folder / "out.fits", mask_invalid=False)
            ids = np.column_stack([np.maximum(found[f"C{place}_ID"], 0) for place in range(len(sky.catalogs))])
            yield completeness == "1", (ids[:, 0], ids[:, 1:], np.array(found["p_any"] * found["p_i"], float))


def measure(db, nway, recipe, seeds):
    """Each method's mean calibration error and completeness."""
    figures = defaultdict(list)
    for seed in range(seeds):
        sky = make_sky(recipe, seed, CENTRES_DEG[seed % len(CENTRES_DEG)])
        names = [db.ingest(rows, name=f"c{place}", replace=True).name for place, rows in enumerate(sky.catalogs)]
        prior = ["mag"] * recipe.magnitudes
        figures["counterpart"].append(run_counterpart(db, sky, names, prior or None))
        figures["noise"].append(run_counterpart(db, sky, names, [*prior, "noise"]))
        if len(names) == 2:
            figures["bayes"].append(run_bayes(db, sky, names))
        for setting, found in run_nway(nway, sky, recipe) if nway else ():
            figures[f"nway {setting}"].append(judge(sky, *found))
    means = {method: np.mean(values, 0) for method, values in figures.items()}
    if settings := [values for method, values in means.items() if method.startswith("nway")]:
        means["nway"] = np.min(settings, 0)[0], np.max(settings, 0)[1]
    return means


def tables(results, seeds):
    def cell(figures):
        return "not run" if figures is None else f"{figures[0]:.4f}, {figures[1]:.4f}"

    lines = [
        f"Each cell: calibration error, then share of true pairs found at 90% purity. Means over {seeds} seeds.",
        "",
        "| Sky | `bayes` | NWAY | `counterpart` | Target | Met |",
        "|---|---|---|---|---|---|",
    ]
    for name, found in results.items():
        error, share = TARGETS.get(name) or (MAX_ERROR_BESIDE_NWAY, found.get("nway", (0, np.nan))[1])
        met = "yes" if found["counterpart"][0] <= error and found["counterpart"][1] >= share else "NO"
        cells = [cell(found.get(method)) for method in ("bayes", "nway", "counterpart")]
        target = f"≤ {error}, ≥ {share if name in TARGETS else 'NWAY'}"
        lines.append(f"| {' | '.join([name, *cells, target, 'needs NWAY' if np.isnan(share) else met])} |")
    lines += ["", f"| Sky | With a prior on pure noise | Change | Within {MAX_CHANGE_BY_NOISE} |", "|---|---|---|---|"]
    for name, found in results.items():
        change = np.abs(found["noise"] - found["counterpart"])
        met = "yes" if change.max() <= MAX_CHANGE_BY_NOISE else "NO"
        lines.append(f"| {name} | {cell(found['noise'])} | {cell(change)} | {met} |")
    return "\n".join(lines)


def main(nway=None, seeds=5):
    """The tables, as Markdown. Without the path of nway.py, NWAY's column stays empty."""
    results = {}
    with servers.reachable_folder() as folder, xmatch_db.connect(folder / "db") as db:
        for name, recipe in RECIPES.items():
            if name not in FLAWED_TARGETS:
                print(f"Calibration: {name}", file=sys.stderr)
                results[name] = measure(db, nway, recipe, seeds)
    return tables(results, seeds)


def measure_flawed(db, nway, recipe, seeds):
    """For each way of matching: the mean share lost, calibration error, and share found."""
    figures = defaultdict(list)
    for seed in range(seeds):
        sky = make_sky(recipe, seed, CENTRES_DEG[seed % len(CENTRES_DEG)])
        runs = {"stated": (sky, "stated"), "fitted": (sky, None), "blind": (without_errors(sky), None)}
        found = {
            name: as_arrays(sky, db.match(*given.catalogs, method="counterpart", errors=errors).table())
            for name, (given, errors) in runs.items()
        }
        found |= {f"nway {setting}": arrays for setting, arrays in (run_nway(nway, sky, recipe) if nway else ())}
        for name, arrays in found.items():
            figures[name].append((lost(sky, *arrays), *judge(sky, *arrays)))
    means = {name: np.mean(values, 0) for name, values in figures.items()}
    if settings := [values for name, values in means.items() if name.startswith("nway")]:
        means["nway"] = *np.min(settings, 0)[:2], np.max(settings, 0)[2]
    return means


def flawed(nway=None, seeds=5):
    """The table for skies whose stated errors are wrong, as Markdown."""
    lines = [
        f"Each cell: true pairs lost, calibration error, then share found at 90% purity. Means over {seeds} seeds.",
        "",
        "| Sky | NWAY | `--errors stated` | `counterpart` | Target | Met |",
        "|---|---|---|---|---|---|",
    ]

    def cell(figures):
        return "not run" if figures is None else f"{figures[0]:.2%}, {figures[1]:.4f}, {figures[2]:.4f}"

    def met(figures, most_lost, error, share):
        return "yes" if figures[0] <= most_lost and figures[1] <= error and figures[2] >= share else "NO"

    with servers.reachable_folder() as folder, xmatch_db.connect(folder / "db") as db:
        for name, (most_lost, error, share) in FLAWED_TARGETS.items():
            print(f"Wrong errors: {name}", file=sys.stderr)
            found, least = measure_flawed(db, nway, RECIPES[name], seeds), share - BLIND_MAX_DROP
            cells = " | ".join(cell(found.get(each)) for each in ("nway", "stated", "fitted"))
            lines += [
                f"| {name} | {cells} | ≤ {most_lost:.1%}, ≤ {error}, ≥ {share} "
                f"| {met(found['fitted'], most_lost, error, share)} |",
                f"| {name}, with no errors given | needs errors | needs errors | {cell(found['blind'])} "
                f"| any, ≤ {BLIND_MAX_ERROR}, ≥ {least:.3f} | {met(found['blind'], 1, BLIND_MAX_ERROR, least)} |",
            ]
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nway", help="the path of nway.py")
    parser.add_argument("--seeds", type=int, default=5)
    print(*(part(**vars(parser.parse_args())) for part in (main, flawed)), sep="\n\n")
