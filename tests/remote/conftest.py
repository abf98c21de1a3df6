import secrets
from contextlib import ExitStack

import pytest

from tests.remote import skies
from tests.remote.mock_tap import MockTap
from xmatch_db.formats.remote import base


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(base, "FIRST_WAIT_SECONDS", 0.001)


@pytest.fixture
def serve():
    """Starts a mock, which runs until the test ends."""
    with ExitStack() as stack:
        yield lambda mock: stack.enter_context(mock.serving())


@pytest.fixture(scope="session")
def stars():
    return skies.survey(skies.everywhere(1, 600, 0.1))


@pytest.fixture(scope="session")
def targets():
    return skies.everywhere(11, 10, 0.1)


@pytest.fixture
def tap(serve, stars):
    return serve(MockTap(stars))


@pytest.fixture
def name():
    """A catalogue's name that no other test of the module's database has."""
    return f"c{secrets.token_hex(4)}"
