import pytest

from xmatch_db.masters import absorption


@pytest.fixture
def without_nh(monkeypatch):
    """Merges leave nh_gal out, since reading its map would take most of a small test's time."""
    monkeypatch.setattr(absorption, "find_spec", lambda name: None)
