"""A run's time covers all of its command: reaching the server, loading, planning, waiting and writing."""

import time
from datetime import UTC, datetime

import pytest

import xmatch_db
from tests.admin.sites import NEAREST, STARS
from xmatch_db.api.handles import Run
from xmatch_db.store import migrate
from xmatch_db.store.results import NewResults


@pytest.mark.parametrize("verb", ["match", "crossmatch"])
def test_a_run_lasts_from_before_the_first_connection_until_it_is_published(db_url, pg, monkeypatch, verb):
    moments = []

    def noting(step):
        def noted(*arguments):
            moments.append(datetime.now(UTC))
            step(*arguments)
            moments.append(datetime.now(UTC))

        return noted

    monkeypatch.setattr(migrate, "ensure_current", noting(migrate.ensure_current))
    monkeypatch.setattr(NewResults, "publish", noting(NewResults.publish))  # which waits for the old run's readers
    named = {"name": "r"} if verb == "match" else {"keep": "r"}
    getattr(xmatch_db.connect(db_url), verb)(STARS, dict(STARS), **named, **NEAREST)
    started_at, finished_at = pg.execute("SELECT started_at, finished_at FROM xmatch.runs").fetchone()
    assert len(moments) == 4
    assert started_at <= moments[0] < moments[-1] <= finished_at


def test_the_time_that_match_gives_includes_its_output(db, monkeypatch, tmp_path):

    monkeypatch.setattr(Run, "export", lambda *_, **__: time.sleep(0.1))
    run = db.match(STARS, dict(STARS), output=tmp_path / "out.csv", **NEAREST)
    assert run.summary["seconds"] >= db.show(run.name)["seconds"] + 0.09
