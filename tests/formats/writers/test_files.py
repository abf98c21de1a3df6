import os
import stat
import subprocess
import sys

import pyarrow as pa
import pytest

from xmatch_db.core.columns import Column
from xmatch_db.core.errors import DatabaseError, InputError, UsageError
from xmatch_db.formats.writers import check_output, write_table

SUFFIXES = [".fits", ".vot", ".csv", ".tsv", ".ecsv", ".parquet", ".csv.gz"]


@pytest.mark.parametrize("name", ["out", "out.xlsx", "out.gz", "out.parquet.gz"])
def test_unknown_formats_are_refused(tmp_path, name):
    with pytest.raises(UsageError, match=name):
        check_output(tmp_path / name)


def test_unwritable_places_are_refused(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    for name, cause in {"absent/out.csv": "no folder", "folder.csv": "not a file", "n" * 300 + ".csv": "long"}.items():
        with pytest.raises(InputError, match=cause):
            check_output(tmp_path / name)


def test_checking_imports_nothing_heavy_and_leaves_nothing(tmp_path):
    code = """
import sys
from xmatch_db.formats.writers import check_output, spreadsheet
check_output("OUT.FITS.GZ")
print({"pyarrow", "astropy", "numpy"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=tmp_path)
    assert done.stdout == "set()\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failure", [DatabaseError, KeyboardInterrupt])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_leaves_the_old_file_and_no_other(tmp_path, suffix, failure):
    def batches():
        yield pa.record_batch({"x": [1.0]})
        raise failure

    path = tmp_path / f"out{suffix}"
    path.write_text("old")
    with pytest.raises(failure):
        write_table(path, [Column("x")], batches(), name="t", metadata={})
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(export):
    before = os.umask(0o022)
    try:
        path = export(".csv")
    finally:
        os.umask(before)
    assert stat.S_IMODE(path.stat().st_mode) == 0o644
    path.chmod(0o600)
    assert stat.S_IMODE(export(".csv").stat().st_mode) == 0o600


def test_a_link_stays_a_link(tmp_path, export):
    (tmp_path / "out.csv").symlink_to(tmp_path / "real")
    assert export(".csv").is_symlink()
    assert (tmp_path / "real").read_text().startswith("left_id,")


def test_repeated_column_names_are_refused(tmp_path):
    with pytest.raises(UsageError, match="'x'"):
        write_table(tmp_path / "out.csv", [Column("x"), Column("x")], [], name="t", metadata={})


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_batches_are_not_held_in_memory(tmp_path, suffix):
    before, held = pa.total_allocated_bytes(), []

    def batches():
        for _ in range(20):
            held.append(pa.total_allocated_bytes() - before)
            yield pa.record_batch({"x": pa.repeat(7, 10_000)})

    write_table(tmp_path / f"out{suffix}", [Column("x", "bigint")], batches(), name="t", metadata={})
    assert max(held) < 4 * 80_000
