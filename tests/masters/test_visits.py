"""What a merge reads and tests stays in proportion: for often-seen stars, and after a killed merge."""

import numpy as np
import pytest

from tests.admin.test_roles import new_site
from tests.masters.skies import observed, state, together
from tests.promises.older import undo_0003
from xmatch_db.science.masters import lone_stars, odds, overlap
from xmatch_db.store.masters import lists

pytestmark = pytest.mark.usefixtures("without_nh")

ROWS_READ = """
    SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class WHERE relnamespace = 'xmatch'::regnamespace
"""


def test_often_seen_stars_end_as_the_full_rules_have_them(db, pg, monkeypatch):
    random = np.random.default_rng(3)
    stars = np.array([[0, 0, 0, 0, 0], [0, 60, 120, 180, 182]]) / 3600  # the last two are a close pair
    visits = [observed(random, obi, *stars, (0.5, 1.5)) for obi in range(72)]
    stray = observed(random, "stray", stars[0, :1], stars[1, :1] + 2 / 3600, (0.3, 0.3))
    moved = visits[5] | {"dec": visits[5]["dec"] + 0.2 / 3600}

    def history(name):
        outcomes = [db.merge(together(visits[:70]), name), db.merge(visits[70:], name), db.merge(moved, name)]
        states = [state(pg, name)]
        outcomes += [db.merge(stray, name), db.withdraw(name, "stray"), db.withdraw(name, 9)]
        events = [(each["event"], each["obis"], each["name"]) for each in db.table(name, "history")]
        return [(each["classes"], each["changes"]) for each in outcomes], [*states, state(pg, name)], sorted(events)

    quick = history("quick")
    assert db.check()["findings"] == []
    monkeypatch.setattr(lone_stars, "MANY", 10**6)
    assert history("full") == quick


def test_a_list_from_an_older_schema_is_divided_by_the_full_rules(db, pg, monkeypatch):
    random, sizes, join = np.random.default_rng(6), [], odds.join
    visits = together([observed(random, obi, np.zeros(1), np.zeros(1), (0.3, 1)) for obi in range(150)])
    monkeypatch.setattr(odds, "join", lambda part, obi, density: sizes.append(obi.shape[1]) or join(part, obi, density))
    undo_0003(pg)
    db.merge(visits, "old")
    db.upgrade()
    db.withdraw("old", 0)
    db.merge(visits, "new")
    assert sizes == [150, 149, 25]


def test_a_visit_tests_few_of_the_pairs(db, monkeypatch):
    random, stars = np.random.default_rng(4), np.array([[0, 0, 0], [0, 0.1, 0.2]])
    db.merge(together([observed(random, obi, *stars, (0.3, 1)) for obi in range(1000)]), "m")
    tested, intersect = [], overlap.ellipses_intersect
    monkeypatch.setattr(
        overlap, "ellipses_intersect", lambda *given: tested.append(len(given[1][0])) or intersect(*given)
    )
    assert db.merge(observed(random, "last", *stars, (0.3, 1)), "m")["changes"]["changed"] == 3
    assert 0 < sum(tested) < 30_000, "of 1,500,000"


@pytest.mark.parametrize("who", ["a writer", "the owner, before the upgrade"])
def test_a_repeated_first_merge_reads_few_rows_after_a_vacuum(admin_url, monkeypatch, who):
    random, count, read = np.random.default_rng(5), 2000, []
    table = observed(random, 1, *random.uniform(0, 3, (2, count)))

    def killed(tx, held):
        tx.pg.execute("SET CONSTRAINTS ALL IMMEDIATE")
        read.append(tx.pg.execute(ROWS_READ).fetchone()[0])
        raise KeyboardInterrupt

    monkeypatch.setattr(lists, "master_count", killed)
    with new_site(admin_url, "CREATEROLE") as site:
        site.owner.roles_create(site.prefix)
        site.owner.roles_grant("writer", site.users["ann"])
        with site.owner._server.connect() as pg:
            if who != "a writer":
                undo_0003(pg)
            for _ in range(2):
                with pytest.raises(KeyboardInterrupt):
                    (site.ann if who == "a writer" else site.owner).merge(table, "m")
                pg.execute("VACUUM (TRUNCATE false) xmatch.master_detections, xmatch.master_detection_links")
                pg.execute("VACUUM (TRUNCATE false) xmatch.master_ids, xmatch.master_properties, xmatch.master_obis")
    assert count < read[1] < 30 * count, "the wrong index reads 2,000,000"


@pytest.mark.parametrize("from_file", [False, True])
def test_errors_of_zero_merge_with_a_systematic_error(db, request, from_file):
    table = {"obi": [7, 8], "ra": [33.0, 33.0], "dec": [1.0, 1.0], "e": [0.0, 0.2]}
    given = request.getfixturevalue("shared") / "cases/matching/zero_error_detections.csv" if from_file else table
    assert db.merge(given, "m", err="e", err_systematic=0.3)["masters"] == 1
