"""Puts the guard of `sitecustomize.py` around every test, and fails a test during which it stopped anything."""

import os
import tempfile
from pathlib import Path

import pytest

from tests.loopback import sitecustomize


@pytest.fixture(scope="session", autouse=True)
def loopback_log():
    with tempfile.NamedTemporaryFile("r") as log, pytest.MonkeyPatch.context() as patch:
        os.fchmod(log.fileno(), 0o622)  # some tests run commands as another user
        patch.setenv(sitecustomize.LOG_VARIABLE, log.name)
        patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            patch.delenv(name)  # a proxy on loopback would carry requests past the guard
        yield log


@pytest.fixture(autouse=True)
def _only_loopback(loopback_log):
    yield
    if attempts := loopback_log.read():
        pytest.fail(f"The test tried to leave loopback:\n{attempts}")
