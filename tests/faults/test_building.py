"""A match is stopped while other sessions build the tables of its large files."""

import psycopg
import pytest
from astropy.table import Table

import xmatch_db
from tests.faults import work
from tests.faults.commands import until
from tests.faults.test_client import end_sessions, kill, press_ctrl_c
from xmatch_db.store.building import MIN_ROWS

MATCH = "match {files}/big1.fits {files}/big2.fits --method nearest --radius 1"


@pytest.fixture(scope="module", autouse=True)
def _big_files(files):
    sky = xmatch_db.simulate(left_rows=MIN_ROWS, right_rows=MIN_ROWS, area=10)
    for name, side in (("big1", "left"), ("big2", "right")):
        Table(sky[side].as_array()).write(files / f"{name}.fits")


@pytest.fixture
def site(folder, files, tmp_path):
    work.fill(folder / "db", files)
    return work.Site(folder / "db", files, tmp_path)


def working_tables(site):
    with psycopg.connect(site.url) as pg:
        return pg.execute("SELECT count(*) FROM pg_tables WHERE tablename LIKE '%$w$%'").fetchone()[0]


@pytest.mark.parametrize("fault", [press_ctrl_c, end_sessions, kill])
def test_nothing_stays_and_the_match_can_be_repeated(site, fault):
    before = site.state()
    for moment in ("Indexing", "Planning"):
        with site.stopped(MATCH, moment) as command:
            until(lambda: working_tables(site) == 2)
            fault(site, command)
            until(lambda: not site.sessions())
        if fault is kill:
            assert len(site.db.check()["findings"]) == 2
            site.db.list()
        assert site.state() == before, moment
    code, output = site.run(MATCH)
    assert code == 0 and site.db.check()["findings"] == [], output
