import pytest

from tests.catalogs.huge_tables import as_if_huge


@pytest.fixture
def huge(monkeypatch):
    """Tables of a few thousand rows are treated as those of billions are."""
    as_if_huge(monkeypatch)
