"""`stilts cdsskymatch`, with only its address changed."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy.table import Table

from tests.needs import need
from tests.web.pairs import RADIUS, assert_pairs, expected, targets


@pytest.fixture
def cdsskymatch(sync_url, tmp_path):
    """Runs the command, and gives the table, or None if it failed, and what it printed."""
    need(shutil.which("stilts"), "STILTS")

    def run(table=None, **changed):
        (table or targets()).write(tmp_path / "in.vot", format="votable", overwrite=True)
        given = {"in": "in.vot", "ra": "alpha", "dec": "delta", "cdstable": "stars", "radius": RADIUS, "out": "out.vot"}
        given |= changed | {"serviceurl": sync_url, "usemoc": "false"}  # or it would ask the real CDS for a footprint
        words = ["stilts", "cdsskymatch", *(f"{key}={value}" for key, value in given.items())]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        return None if done.returncode else Table.read(tmp_path / "out.vot", use_names_over_ids=True), done.stderr

    return run


@pytest.mark.parametrize(
    ("find", "selection", "blocksize"), [("all", "all", 50), ("best", "best", 50), ("best-remote", "star", 1000)]
)
def test_it_gets_the_rows_of_brute_force(cdsskymatch, find, selection, blocksize):
    table, printed = cdsskymatch(find=find, blocksize=blocksize)
    assert table and "Unexpected" not in printed, printed
    assert_pairs(table, expected(selection))


@pytest.mark.parametrize("find", ["each", "each-dist"])
def test_each_row_comes_back_even_with_no_position(cdsskymatch, find):
    mine = targets()
    mine.add_row(["nowhere", np.nan, np.nan])
    table, printed = cdsskymatch(mine, find=find)
    assert table and list(table["label"]) == list(mine["label"]), printed
    wanted = {label: arcsec for (label, _), arcsec in expected("best").items()}
    np.testing.assert_allclose(
        table["angDist"].filled(np.nan), [wanted.get(each, np.nan) for each in mine["label"]], atol=1e-7
    )
    assert ("source_id" in table.colnames) == (find == "each")


def test_it_notices_a_cut(cdsskymatch):
    table, printed = cdsskymatch(maxrec=5)
    assert len(table) == 5 and "trunc" in printed.lower(), printed


@pytest.mark.parametrize(
    ("changed", "words"), [({"cdstable": "gaia"}, "no catalogue"), ({"radius": 150}, "limit of 120 arcsec")]
)
def test_it_shows_our_errors(cdsskymatch, changed, words):
    table, printed = cdsskymatch(**changed)
    assert table is None and words in printed, printed
