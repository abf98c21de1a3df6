"""Imports are most of a small command's time, so each loads only what it needs."""

import os
import subprocess
import sys

import pytest
from astropy.table import Table

import xmatch_db

_LISTING_IMPORTS = """
import atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
from xmatch_db.cli.main import main
main()
"""
_NEVER = {"pandas", "scipy", "mocpy", "matplotlib", "sqlalchemy", "astropy.coordinates", "astropy.table"}


@pytest.mark.parametrize(
    ("command", "unneeded"),
    [("match left right", {"pyarrow", "astropy"}), ("crossmatch left.fits right.fits -o out.fits", set())],
)
def test_a_small_match_imports_nothing_heavy(db, db_url, tmp_path, command, unneeded):
    sky = xmatch_db.simulate(left_rows=100, right_rows=300)
    for side in ("left", "right"):
        db.ingest(sky[side], side)
        Table(sky[side].as_array()).write(tmp_path / f"{side}.fits")
    arguments = [sys.executable, "-c", _LISTING_IMPORTS, *command.split()]
    done = subprocess.run(
        arguments, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"XMATCH_DB": db_url}
    )
    imported = set(done.stderr.splitlines()[-1].split())
    assert done.returncode == 0 and "psycopg" in imported
    assert not imported & (_NEVER | unneeded)


@pytest.mark.parametrize("code", [0, 3])
def test_the_quick_exit_keeps_the_code_the_output_and_the_exit_handlers(code):
    program = f"""
import atexit, sys, threading, time
from xmatch_db.cli.shell import as_whole_process

def main():
    atexit.register(print, "handler", end="")
    threading.Thread(target=lambda: time.sleep(0.05) or print("thread")).start()
    sys.exit({code})

as_whole_process(main)
"""
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=buffered)
    assert (done.returncode, done.stdout, done.stderr) == (code, "thread\nhandler", "")
