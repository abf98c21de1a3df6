"""A `crossmatch` whose left table is in a second session gives the table of one that has a single session."""

import pytest

import xmatch_db
from tests.admin.sites import new_site, open_to_all
from tests.faults.commands import until
from xmatch_db import DatabaseError, InputError
from xmatch_db.store import annex, building

JOBS = {
    "counterpart": {"false_rate": True},
    "bayes": {"method": "bayes", "fields": "connected", "motion": "propagate"},
    "neighbour": {"method": "neighbour"},
    "radius": {"radius": 3, "find": "all", "join": "outer"},
    "closest": {"neighbours": 2},
    "no matches": {"radius": 1e-6},
}


@pytest.fixture(autouse=True)
def held(monkeypatch):
    """The names of the tables that an annex has built. It takes them at any size."""
    names, build = [], annex._build
    monkeypatch.setattr(building, "MIN_ROWS", 1)
    monkeypatch.setattr(annex, "_build", lambda new, *more: names.append(new.name) or build(new, *more))
    return names


@pytest.fixture(scope="module")
def sky():
    made = xmatch_db.simulate(left_rows=300, right_rows=600)
    made["left"]["pmra_masyr"], made["left"]["pmdec_masyr"], made["left"]["epoch_jyear"] = 20.0, 0.0, 2016.0
    made["left"]["parallax"], made["right"]["epoch_jyear"] = 1.0, 2010.0
    return made


def both_ways(db, *tables, **options):
    return [db.crossmatch(*tables, workers=workers, **options).to_pandas().to_csv() for workers in (None, 1)]


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("sides", [("left", "right"), ("right", "left")])
def test_every_method(module_db, sky, held, job, sides):
    with_annex, alone = both_ways(module_db, *(sky[side] for side in sides), **JOBS[job])
    assert with_annex == alone and held == ["left table"]


def test_three_tables_with_text_ids_and_a_bad_row(module_db, sky, held):
    left = sky["left"].copy()
    left["source_id"], left["dec_deg"][5] = [f"s{each}" for each in left["source_id"]], 91
    with_annex, alone = both_ways(module_db, left, sky["right"], sky["right"][::2])
    assert with_annex == alone and held == ["left table"]


def test_a_table_that_is_loaded_again_without_its_copies(module_db, sky):
    left = sky["left"][[*range(300), 7, 7]]
    del left["source_id"]
    found = module_db.crossmatch(left, sky["right"])
    assert found.to_pandas().to_csv() == module_db.crossmatch(left, sky["right"], workers=1).to_pandas().to_csv()


def test_a_failure_on_either_side_leaves_no_session(db, pg, sky, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(DatabaseError, match="division by zero"):
        patch.setattr(annex, "_build", lambda *arguments: arguments[-1].execute("SELECT 1 / 0"))
        db.crossmatch(sky["left"], sky["right"])
    with pytest.raises(InputError, match="No row"):
        db.crossmatch(sky["left"], {"ra": [1.0], "dec": [99.0]})
    ours = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'xmatch-db'"
    until(lambda: not pg.execute(ours).rowcount)


def test_a_reader_with_one_connection_or_with_more(admin_url, sky, held):
    with new_site(admin_url, "CREATEROLE") as site:
        open_to_all(site)
        found = []
        for limit in (1, -1):
            site.admin.execute(f"ALTER ROLE {site.users['rita']} CONNECTION LIMIT {limit}")
            found.append(site.rita.crossmatch(sky["left"], sky["right"], radius=2).pformat())
    assert found[0] == found[1] and held == ["left table"]


def test_a_rough_footprint_changes_no_pair(module_db, sky, monkeypatch):
    expected = module_db.crossmatch(sky["left"], sky["right"], neighbours=2).pformat()
    monkeypatch.setattr("xmatch_db.science.footprints._MAX_ROUGH_CELLS", 13)
    assert module_db.crossmatch(sky["left"], sky["right"], neighbours=2).pformat() == expected
