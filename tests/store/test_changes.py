"""The log of where catalogues change."""

import numpy as np
import pytest

from tests.masters.skies import detections
from xmatch_db.store import changes


def stars(*places, first_id=1):
    ra, dec = np.transpose(places)
    return {"source_id": first_id + np.arange(len(places)), "ra": ra, "dec": dec}


@pytest.fixture
def logged(db, pg):
    """Gives the arcminutes of RA and Dec, and the removed ids, that a catalogue has logged since run `r` was made."""
    db.ingest(stars((10.001, 20.001), (11.001, 21.001)), name="a")
    db.merge(detections(1, ("x", 5, 5, 1), ra=10, dec=20), "m")
    db.match("a", "m", name="r", method="nearest", radius=1)
    revisions = dict(pg.execute("SELECT name, revision FROM xmatch.catalogs").fetchall())

    def read(name="a"):
        found = changes.since(pg, name, revisions[name], with_ids=True)
        if found is None:
            return None
        squares = zip(np.floor(found.ra_deg * 60).tolist(), np.floor(found.dec_deg * 60).tolist(), strict=True)
        return set(squares), sorted(found.removed_ids)

    return read


def test_appends_edits_and_deletions_add_up(db, pg, logged):
    db.ingest(stars((359.999, 90), (0, -90), first_id=3), name="a", append=True)
    poles = {(21599, 5399), (0, -5400)}
    assert logged() == (poles, [])
    pg.execute("UPDATE catalogs.a SET ra_deg = 12.001 WHERE source_id = 1; DELETE FROM catalogs.a WHERE source_id = 2")
    assert logged() == (poles | {(600, 1200), (720, 1200), (660, 1260)}, ["1", "2"])


def test_a_statement_that_changes_nothing_and_a_release_leave_the_changes_known(db, pg, logged):
    pg.execute("DELETE FROM catalogs.a WHERE false")
    db.release("m")
    assert logged() == (set(), [])
    assert logged("m")[0] <= {(600, 1200)}


def test_a_merge_and_a_withdrawal_are_logged_for_their_own_list(db, logged):
    db.merge(detections(1, ("y", 5, 5, 1), ra=50, dec=50), "other")
    db.merge(detections(2, ("y", 5, 5, 1), ra=30, dec=-10), "m")
    assert logged("m")[0] == {(1800, -600)}
    (first,) = db.sql("SELECT source_id FROM catalogs.m WHERE dec_deg > 0")[0]
    db.withdraw("m", "1")
    assert logged("m") == ({(1800, -600), (600, 1200)}, [str(first)])


def test_a_truncation_or_a_replacement_makes_the_changes_unknown(db, pg, logged):
    pg.execute("UPDATE catalogs.a SET ra_deg = 'NaN' WHERE source_id = 1")
    assert logged()
    pg.execute("TRUNCATE catalogs.a")
    assert logged() is None
    db.ingest(stars((10, 20)), name="a", replace=True)
    db.ingest(stars((10, 21), first_id=2), name="a", append=True)
    assert logged() is None


def test_a_change_while_the_triggers_are_off_is_not_skipped(db, pg, logged):
    pg.execute("DELETE FROM catalogs.a WHERE source_id = 1; ALTER TABLE catalogs.a DISABLE TRIGGER USER")
    db.ingest(stars((10, 21), first_id=3), name="a", append=True)
    pg.execute("ALTER TABLE catalogs.a ENABLE TRIGGER USER; DELETE FROM catalogs.a WHERE source_id = 2")
    assert logged() is None


def test_entries_last_only_while_a_run_needs_them(db, pg, logged):
    def entries():
        return pg.execute("SELECT count(*) FROM xmatch.catalog_changes").fetchone()[0]

    pg.execute("DELETE FROM catalogs.a WHERE source_id = 1")
    db.match("a", "a", name="later", method="nearest", radius=1)
    pg.execute("DELETE FROM catalogs.a WHERE source_id = 2")
    assert entries() == 2
    db.drop("m")
    db.drop("r")
    assert entries() == 1
    db.drop("later")
    db.ingest(stars((10, 21)), name="a", append=True)
    assert entries() == 0
