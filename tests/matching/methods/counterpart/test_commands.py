import csv
import re

import numpy as np
import pytest
from astropy.table import Table

from tests.benchmarks.skies import RECIPES, make_sky, shrunk


def test_explain_gives_factors_whose_product_is_the_odds(cli, tmp_path):
    sky = make_sky(shrunk(RECIPES["Magnitudes"], 10), 1)
    for name, rows in zip("ab", sky.catalogs, strict=True):
        Table(rows).write(tmp_path / f"{name}.fits")
    cli(f"match {tmp_path}/a.fits {tmp_path}/b.fits --method counterpart --prior mag -o {tmp_path}/out.fits")
    table = Table.read(tmp_path / "out.fits")
    row = table[np.ma.filled(table["is_best"] & (table["p_match"] > 0.9) & (table["log10_bf"] > 0), False)][0]
    text = cli(f"explain a_b {row['left_id']}").stdout
    block = text[text.index(f"left_id {row['left_id']}, right_id {row['right_id']}:") :].splitlines()[:7]
    assert f"Best candidate: probability {row['p_match']:.4f}" in block[1] and "No counterpart" in text
    assert np.prod([float(line.split()[0]) for line in block[3:]]) == pytest.approx(10 ** row["log10_odds"], rel=2e-3)
    # 160,000 sources per deg² are 44 per arcmin², though bright ones are often another source's counterpart.
    assert 15 < float(re.search(r"local (\S+) unrelated", block[4])[1]) < 60
    assert float(re.search(r"(\S+)% of such", block[5])[1]) == pytest.approx(70, abs=10)


def test_the_deep_field_agrees_with_the_definite_classes(db, shared):
    folder = shared / "data/cdfs"
    run = db.match(
        folder / "csc_cdfs.vot", folder / "gaia_cdfs.vot", method="counterpart", right_err=0.1, errors="stated"
    )
    likely = {(row[0], str(row[1])): row["p_match"] for row in run.table() if row["p_match"] > 0.9 and row[1]}
    with (shared / "cases/cdfs_bayes_expected.csv").open() as file:
        classes = {(row["left_id"], row["right_id"]): row["match_class"] for row in csv.DictReader(file)}
    assert likely.keys() == classes.keys()
    assert min(likely[pair] for pair, code in classes.items() if code == "d") > 0.95
    assert run.counts["not_covered"] == 0  # the X-ray cone lies inside Gaia's
