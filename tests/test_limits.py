"""Past each documented limit the refusal is clear, and comes within a cap on memory and on processor time."""

import gzip
import re
import resource

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.faults.commands import run
from tests.servers import ROOT
from xmatch_db import LimitError
from xmatch_db.core import columns
from xmatch_db.formats.readers import files, lines
from xmatch_db.matching.pipeline import groups
from xmatch_db.science.masters import odds, overlap
from xmatch_db.store import cone_join

CAPS = {resource.RLIMIT_DATA: 1 << 30, resource.RLIMIT_CPU: 20, resource.RLIMIT_FSIZE: 256 << 20}


@pytest.fixture
def refusal(db, db_url, tmp_path):
    def last_line(*arguments, **settings):
        before, temp = db.list(), tmp_path / "temp"
        temp.mkdir(exist_ok=True)
        code, output = run(db_url, *arguments, limits=CAPS, temp=temp, **settings)
        assert (code, db.list(), list(temp.iterdir())) == (1, before, []), output
        return output.splitlines()[-1]

    return last_line


def wide_table(path, count, value):
    path.write_text(f"ra,dec,{','.join(f'c{n}' for n in range(count))}\n1,2{f',{value}' * count}\n")
    return path


def saved(path, **values):
    pyarrow.parquet.write_table(pa.table(values), path)
    return path


def test_the_manual_states_the_limits_that_the_code_has():
    page = (ROOT / "docs/reference/limits.md").read_text()
    counts = [columns.MAX_COLUMNS, files.MAX_PACKING_RATIO, cone_join.MAX_CONE_PAIRS, groups.MAX_GROUP_PAIRS]
    stated = [f"| {count:,}" for count in (*counts, odds.MAX_GROUP, overlap.MAX_PAIRS)]
    assert [each for each in (*stated, f"| {lines.MAX_LINE_BYTES >> 20} MB") if each not in page] == []


@pytest.mark.parametrize("count", [1600, 200_000])
def test_columns(refusal, tmp_path, count):
    assert "columns, and the limit is 1,500" in refusal("ingest", wide_table(tmp_path / "t.csv", count, 1))


def test_a_row_must_fit_a_page(db, refusal, tmp_path):
    assert db.ingest(wide_table(tmp_path / "t.csv", 1000, 0.1)).summary["row_count"] == 1
    message = refusal("ingest", wide_table(tmp_path / "t.csv", 1100, 0.1), "--replace")
    assert re.search("1,103 columns passes PostgreSQL's limit of about 8,000 bytes.*fewer columns", message)


@pytest.mark.parametrize("start", [b"", b"ra,dec\n1,2\n", b'ra,dec,note\n1,2,"'])
def test_line_length(refusal, tmp_path, start):
    (tmp_path / "t.csv").write_bytes(start + b"1" * 20_000_000)
    assert "longer than the limit of 4 MB" in refusal("ingest", tmp_path / "t.csv")


def test_unpacked_size(refusal, tmp_path):
    bomb = tmp_path / "bomb.gz"
    bomb.write_bytes(gzip.compress(b"1" * 10_000_000) * 1000)  # 10 GB
    table = wide_table(tmp_path / "t.csv", 1, 1)
    for arguments in (
        ["ingest", bomb],
        ["ingest", "-", "--name", "t"],
        ["csc-xmatch"],
        ["ingest", table, "--moc", bomb],
    ):
        assert "more than the limit of 500 times its size" in refusal(*arguments, stdin=bomb)


def test_candidate_pairs(db, refusal):
    ra, dec = np.random.default_rng(1).uniform(0, 0.1, (2, 20_000))
    db.ingest({"ra": ra, "dec": dec}, "a", err=1000)
    db.ingest({"ra": dec, "dec": ra}, "b", err=1000)
    assert re.search(r"about 4e\+08 candidate pairs, and the limit is 50,400,000", refusal("match", "a", "b"))


def test_a_chain_of_pairs_in_a_match(db, monkeypatch):
    """With a lower limit, since the real one takes gigabytes to reach."""
    chain = {"ra": np.zeros(200), "dec": np.arange(200) / 3600}
    db.ingest(chain, "a", err=1, area=1)
    db.ingest(chain, "b", err=1, area=1)
    monkeypatch.setattr(groups, "MAX_GROUP_PAIRS", 500)
    with pytest.raises(LimitError, match=r"Near Dec 0\.0.*limit of 500 candidate pairs.*errors"):
        db.match("a", "b", tile_rows=100, workers=1)


def test_close_pairs_in_a_merge(refusal, tmp_path):
    rows = np.arange(15_000)
    pile = saved(
        tmp_path / "t.parquet",
        obi=rows % 9,
        source_id=rows,
        ra=rows * 1e-9,
        dec=rows * 0.0,
        err_ellipse_r0=rows * 0 + 1.0,
    )
    assert "limit of 100,000,000 close pairs" in refusal("merge", pile, "--into", "m")


def test_a_too_hard_group_in_a_merge(refusal, tmp_path):
    rows = np.arange(20_000)
    chain = saved(
        tmp_path / "t.parquet", obi=rows, source_id=rows, ra=rows * 0.0, dec=rows / 2400, err_ellipse_r0=rows * 0 + 1.0
    )
    assert "too-hard group of 20,000, and the limit is 3,000" in refusal("merge", chain, "--into", "m")


def test_an_answer_too_large_for_memory(refusal):
    assert "Memory ran out" in refusal("sql", "SELECT repeat('x', 1000000) FROM generate_series(1, 1100)")
