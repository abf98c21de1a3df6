import pytest

from xmatch_db.matching.update import changed_sky


@pytest.fixture(autouse=True)
def _small_cells(monkeypatch):
    """Cells of the usual size would cover for a margin that is too narrow."""
    monkeypatch.setattr(changed_sky, "_SOURCES_IN_CELL", 0.1)
    monkeypatch.setattr(changed_sky, "_MIN_CELL_ARCSEC", 15.0)
