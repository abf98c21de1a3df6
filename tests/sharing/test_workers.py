"""A match with many workers, on a server that limits its user's sessions or is being dumped."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.admin.sites import NEAREST, STARS, new_site, open_to_all
from tests.faults.commands import until
from tests.matching.pipeline.archive import ROWS, make_archive, matched, pairs_of
from xmatch_db import DatabaseError


@pytest.fixture(scope="module")
def site(admin_url):
    with new_site(admin_url, "CREATEROLE") as made, psycopg.connect(made.urls["owner"], autocommit=True) as pg:
        make_archive(made.owner, pg)
        open_to_all(made)
        yield made


@pytest.mark.parametrize("limit", [2, 4])
def test_the_default_workers_fit_within_a_connection_limit(site, monkeypatch, limit):
    monkeypatch.setattr("loky.cpu_count", lambda: 8)
    site.admin.execute(f"ALTER ROLE {site.users['ann']} CONNECTION LIMIT {limit}")
    assert pairs_of(matched(site.ann, {})) == ROWS


def test_more_workers_than_a_connection_limit_allows_are_named_as_the_cause(site):
    site.admin.execute(f"ALTER ROLE {site.users['ann']} CONNECTION LIMIT 2")
    with pytest.raises(DatabaseError, match=r"refused one more session .*too many connections.* fewer `workers`"):
        site.ann.match("mine", "stars", method="nearest", radius=1, tile_rows=100, workers=2)


def test_a_match_says_that_it_waits_for_a_dump_of_its_working_tables(db, db_url, pg, caplog, monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    caplog.set_level("INFO", "xmatch_db")
    make_archive(db, pg)
    with ThreadPoolExecutor(1) as thread:
        with psycopg.connect(db_url, application_name="pg_dump") as dump:

            def begin_dump():
                (working,) = dump.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'results'").fetchone()
                dump.execute(f'LOCK results."{working}" IN ACCESS SHARE MODE')

            matching = thread.submit(matched, db, {"Indexing the results": begin_dump})
            until(lambda: matching.done() or "Waiting for pg_dump" in caplog.text)
            assert not matching.done(), matching.result()
        assert pairs_of(matching.result()) == ROWS


@pytest.mark.parametrize("limit", [1, 2, -1])
def test_a_reader_s_joined_export_makes_do_with_the_sessions_that_it_can_have(site, monkeypatch, limit):
    monkeypatch.setattr("xmatch_db.results.export_gathering._MIN_HELPED_ROWS", 1)
    monkeypatch.setattr("xmatch_db.results.export.streamed", None)
    site.bob.match(STARS, STARS | {"ra": [10.0, 11.0]}, name="few", replace=True, **NEAREST)
    site.admin.execute(f"ALTER ROLE {site.users['rita']} CONNECTION LIMIT {limit}")
    assert list(site.rita.table("few", with_columns="all")["left_ra_deg", "right_ra_deg"][0]) == [10, 10]
