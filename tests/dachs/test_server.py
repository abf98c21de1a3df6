import pyvo
from astropy.table import Table

from tests.dachs.server import installed
from tests.dachs.sky import publish_stars


def test_dachs_answers(extensions, db_url):
    with installed(db_url, row_limit=2) as dachs:
        publish_stars(dachs, Table({"id": [1, 2, 3], "ra": [1.0, 2, 3], "dec": [0.0, 0, 0], "mag": [9.0, 9, 9]}))
        with dachs.serving():
            service = pyvo.dal.TAPService(dachs.tap_url)
            assert service.run_sync("SELECT COUNT(*) AS n FROM sky.stars")["n"][0] == 3
            assert len(service.run_async("SELECT id FROM sky.stars")) == 2
