"""Each object records its maker, and one user's work is never replaced by another's unasked."""

import pytest

import xmatch_db
from tests.admin.sites import NEAREST, STARS, new_site, open_to_all
from tests.admin.test_feed import detections
from tests.promises.older import undo_0003
from tests.web import serving
from xmatch_db import NameTakenError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.simulation import SkyOptions
from xmatch_db.results import demo
from xmatch_db.store.results import NewResults


@pytest.fixture(scope="module")
def site(admin_url):
    with new_site(admin_url, "CREATEROLE") as made:
        made.owner.ingest(STARS, "stars")
        open_to_all(made)
        yield made


def written(folder, ra):
    folder.mkdir()
    (folder / "targets.csv").write_text(f"id,ra,dec\n7,{ra},5\n")
    return folder / "targets.csv"


def test_two_users_each_match_a_file_of_one_name(site, tmp_path):
    ann, bob = site.users["ann"], site.users["bob"]
    hers, his = written(tmp_path / "ann", 10.0), written(tmp_path / "bob", 10.1)
    site.ann.match(hers, "stars", **NEAREST)
    site.ann.match(hers, "stars", **NEAREST)  # her own is replaced as ever
    with pytest.raises(NameTakenError, match=f"targets, which is already a catalogue that {ann} made"):
        site.bob.match(his, "stars", name="his_run", **NEAREST)
    with pytest.raises(NameTakenError, match=f"targets_stars, which {ann} made"):
        site.bob.match(hers, "stars", **NEAREST)
    assert list(site.rita.table("targets_stars")["right_id"]) == [1]

    site.bob.match(hers, "stars", name="his_run", **NEAREST)  # the same file is only read
    assert site.rita.show("targets")["made_by"] == ann
    site.bob.match(his, "stars", replace=True, **NEAREST)
    assert list(site.rita.table("targets_stars")["right_id"]) == [2]
    assert [site.rita.show(name)["made_by"] for name in ("targets", "targets_stars")] == [bob, bob]


def test_every_kind_has_a_maker_whom_additions_keep(site, cli):
    site.ann.ingest(STARS, "her_table")
    site.ann.merge(detections(1, 10.0), "her_list")
    site.ann.sql("CREATE TABLE results.her_own AS SELECT 1 AS source_id, 10.0::float8 AS ra, 5.0::float8 AS dec")
    site.ann.attach("results.her_own", "her_view", index="zones")
    site.ann.match("her_table", "her_view", name="her_run", **NEAREST)
    site.bob.ingest({**STARS, "source_id": [3, 4]}, "her_table", append=True)
    site.bob.merge(detections(2, 20.0), "her_list")
    site.bob.update("her_run")
    site.bob.update("her_run", refit=True)
    makers = {each["name"]: each["made_by"] for each in site.rita.list() if each["name"].startswith("her_")}
    assert makers == dict.fromkeys(["her_list", "her_table", "her_view", "her_run"], site.users["ann"])
    for words in (["list"], *(["show", name] for name in makers)):
        assert site.users["ann"] in cli(*words, "--db", site.urls["rita"]).stdout
    with serving.served(site.rita) as client:  # the public are not told the server's user names
        for path in ("catalogs", "catalogs/her_table", "runs", "runs/her_run"):
            assert site.users["ann"] not in str(serving.fetch(client, path))


def test_the_finished_tiles_of_anothers_attempt_are_kept(site, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(NewResults, "publish", lambda *_: 1 / 0)
        site.ann.match("stars", "stars", **NEAREST)
    with pytest.raises(NameTakenError, match="has an unfinished run"):
        site.bob.match("stars", "stars", **NEAREST)
    resumed = site.ann.match("stars", "stars", resume=True, **NEAREST)
    assert "Resumed with 1 of 1 tiles finished." in resumed.summary["notes"]


def test_the_owner_of_a_moved_database_succeeds_only_its_first_owner(site):
    site.owner._server, own = site.owner._server.acting_for("postgres"), site.owner._server
    site.owner.match("stars", dict(STARS), **NEAREST)
    site.owner._server = own
    with pytest.raises(NameTakenError, match="postgres made"):
        site.owner.match("stars", dict(STARS), **NEAREST)
    site.owner.sql("UPDATE xmatch.first_owner SET name = 'postgres'")  # as in a restored dump
    with pytest.raises(NameTakenError, match="postgres made"):
        site.ann.match("stars", dict(STARS), **NEAREST)
    site.owner.match("stars", dict(STARS), **NEAREST)
    assert site.rita.show("stars_right_table")["made_by"] == site.users["owner"]


def test_each_user_gets_a_demo_of_their_own(site, monkeypatch):
    monkeypatch.setattr(demo, "_SKY", SkyOptions(left_rows=20, right_rows=200))
    runs = [demo._classes(user._server, Notes())["run"] for user in (site.ann, site.bob, site.bob)]
    assert runs == ["demo_xray_demo_optical", "demo2_xray_demo2_optical", "demo2_xray_demo2_optical"]


def test_a_session_can_act_for_someone_else(db, db_url):
    db.ingest(STARS, "a")
    worker = xmatch_db.connect(db_url)
    worker._server = db._server.acting_for("ann")
    worker.match("a", "a", **NEAREST)
    worker.match("a", "a", **NEAREST)
    assert db.show("a_a")["made_by"] == "ann"
    with pytest.raises(NameTakenError, match="which ann made"):
        db.match("a", "a", **NEAREST)


def test_what_was_made_before_the_upgrade_has_no_maker_and_is_replaced_as_before(db, pg):
    db.ingest(STARS, "a")
    undo_0003(pg)
    db.match("a", "a", **NEAREST)
    db.upgrade()
    assert [each["made_by"] for each in db.list()] == [None, None]
    db.match("a", "a", **NEAREST)
    assert db.show("a_a")["made_by"] == pg.info.user
