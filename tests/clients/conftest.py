import pytest

import xmatch_db
from tests.web import serving, world


@pytest.fixture(scope="package")
def stars_db(new_database, template):
    with new_database(template) as url, xmatch_db.connect(url) as db:
        db.ingest(world.stars(), "stars")
        yield db


@pytest.fixture(scope="package")
def sync_url(stars_db):
    """The address of the CDS XMatch protocol, on loopback."""
    with serving.served(stars_db, allow_matches=True, max_radius=120, max_upload=100_000) as client:
        yield f"{client.base_url}xmatch/api/v1/sync"
