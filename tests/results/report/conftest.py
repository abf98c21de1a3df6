import itertools

import pytest

from xmatch_db.core.notes import Notes
from xmatch_db.results.report import gather

_numbers = itertools.count()


@pytest.fixture(scope="module")
def load(module_db):
    """Stores a sky's two catalogues under new names, and gives those."""

    def run(sky):
        number = next(_numbers)
        return [module_db.ingest(sky[side], name=f"{side}{number}").name for side in ("left", "right")]

    return run


@pytest.fixture(scope="module")
def match(module_db):
    def run(names, method="bayes", **options):
        options = {"motion": "ignore", "name": f"run{next(_numbers)}", "workers": 1} | options
        return module_db.match(*names, method=method, **options)

    return run


@pytest.fixture(scope="module")
def gathered(module_db):
    """What a run's page would be drawn from."""
    return lambda run: gather(module_db._server, run.name, Notes())
