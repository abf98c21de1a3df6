"""What a fetch stores, what it does not ask for twice, and what it keeps to itself."""

import base64
import json
import math
import os
import signal
import sys

import pytest
from mocpy import MOC

from tests.faults.commands import Command, until
from tests.promises import older
from tests.remote import skies
from tests.remote.mock_hats import MockHats, cells, tree
from tests.remote.mock_tap import MockTap, error
from tests.remote.servers import Reply
from tests.remote.test_tap import cut_to
from xmatch_db import DatabaseError, InputError, NameTakenError, NotFoundError, UsageError


def test_the_command_records_the_source_the_queries_and_the_footprint(cli, db, pg, tap, stars):
    assert "archive:gaia_dr3" in cli("fetch --list").output
    printed = cli("fetch", tap.source, "--cone", "359.99,-20,0.05").output
    expected = skies.ids_in_cone(stars, 359.99, -20, 0.05)
    assert skies.stored_ids(db, "stars") == expected and f"Catalogue stars: {len(expected)} sources" in printed
    shown = json.loads(cli("show stars --json").stdout)
    assert (shown["origin"], shown["area_origin"]) == ([tap.source], "moc")
    assert shown["area_deg2"] == pytest.approx(math.pi * 0.05**2, rel=0.005)
    assert [(each["source"], each["rows"]) for each in shown["fetches"]] == [(tap.source, len(expected))]
    ((asked,),) = pg.execute("SELECT queries FROM xmatch.fetches WHERE fetched_at > now() - interval '1h'").fetchone()
    (sent,) = tap.of_kind("rows")
    assert (asked["query"], asked["counted"], asked["received"]) == (sent.adql, len(sent.rows), len(sent.rows))
    cli("db check")
    cli("drop stars")
    assert not pg.execute("TABLE xmatch.fetches").fetchall() and not pg.execute("TABLE xmatch.fetch_chunks").fetchall()


def test_a_moc(module_db, tap, stars, name):
    index = cells(stars)
    chosen = [(11, index[0] >> 36), (13, index[700] >> 32), (10, index[1500] >> 38)]
    moc = MOC.from_string(" ".join(f"{order}/{pixel}" for order, pixel in chosen))
    catalog = module_db.fetch(tap.source, name, moc=moc)
    inside = moc.contains_skycoords(skies.coordinates(stars))
    assert skies.stored_ids(module_db, name) == stars["id"][inside].tolist()
    assert catalog.summary["area_deg2"] == pytest.approx(moc.sky_fraction * 41252.96)


def test_sky_that_is_held_is_not_fetched_again(db, tap, stars, targets):
    db.fetch(tap.source, "a", cone=(150, 2, 0.15))
    tap.requests.clear()
    for sky in ({"cone": (150, 2, 0.15)}, {"around": targets[:10], "radius": 30}):
        assert db.fetch(tap.source, "a", **sky).summary["rows_added"] == 0
    db.fetch(tap.source, "b", around=targets[:10], radius=60)  # copied from the other catalogue
    assert not tap.requests
    assert skies.stored_ids(db, "b") == skies.ids_within(stars, targets[:10], 60)

    tap.queries.clear()
    db.fetch(tap.source, "a", around=targets, radius=60)
    assert skies.stored_ids(db, "a") == [*range(1, 601), *skies.ids_within(stars, targets[10:], 60)]
    assert min(row[1] for query in tap.of_kind("rows") for row in query.rows) > 600
    assert [each["rows"] for each in db.show("a")["fetches"]] == [600, len(skies.ids_within(stars, targets[10:], 60))]

    tap.queries.clear()
    db.fetch(tap.source, "b", around=targets[:10], radius=60, replace=True)
    assert tap.rows_sent


def test_a_wider_cone_spares_most_of_the_narrower_one(module_db, serve, name, monkeypatch):
    monkeypatch.setattr("xmatch_db.catalogs.fetch.gathering._MOST_HELD_ROWS_ASKED", 200)
    stars = skies.survey(skies.scattered(4, 4000))
    tap = serve(MockTap(stars))
    module_db.fetch(tap.source, name, cone=(150, 2, 0.17))
    tap.queries.clear()
    module_db.fetch(tap.source, name, cone=(150, 2, 0.19))
    assert skies.stored_ids(module_db, name) == skies.ids_in_cone(stars, 150, 2, 0.19)
    assert tap.rows_sent < 0.75 * len(skies.stored_ids(module_db, name))


def test_a_catalogue_that_is_not_as_it_was_fetched_is_neither_added_to_nor_copied(db, pg, tap, stars):
    db.ingest(stars, "mine")
    db.fetch(tap.source, "a", cone=(150, 2, 0.05))
    tap.requests.clear()
    with pytest.raises(NameTakenError, match="a catalogue from elsewhere"):
        db.fetch(tap.source, "mine", cone=(150, 2, 0.05))
    with pytest.raises(NameTakenError, match="has other options"):
        db.fetch(tap.source, "a", cone=(150, 2, 0.05), columns="id")
    pg.execute("DELETE FROM catalogs.a WHERE mag > 15")
    with pytest.raises(NameTakenError, match="changed since it was fetched"):
        db.fetch(tap.source, "a", cone=(150, 2, 0.05))
    assert not tap.requests
    db.fetch(tap.source, "b", cone=(150, 2, 0.05))
    assert skies.stored_ids(db, "b") == skies.ids_in_cone(stars, 150, 2, 0.05)


def test_a_failed_addition_leaves_the_catalogue_and_drop_clears_its_chunks(db, pg, tap):
    before = db.fetch(tap.source, "a", cone=(150, 2, 0.05)).summary
    tap.trap = cut_to(lambda: 0, "")
    for name in ("a", "b"):
        with pytest.raises(InputError, match="Nothing was stored"):
            db.fetch(tap.source, name, cone=(150, 2, 0.08))
    assert all(db.show("a")[key] == before[key] for key in ("row_count", "area_deg2", "fetches"))
    for name in ("a", "b"):
        assert pg.execute("SELECT FROM xmatch.fetch_chunks WHERE catalog = %s", [name]).rowcount
        db.drop(name)
    assert not pg.execute("TABLE xmatch.fetch_chunks").fetchall()


def test_a_killed_fetch_goes_on_where_it_was(db_url, db, pg, cli, tap, stars):
    cut, words = cut_to(lambda: 80, "OVERFLOW"), ["fetch", tap.source, "--cone", "150,2,0.09"]
    tap.trap = lambda query: (tap.stopped.wait() and None) if len(tap.of_kind("rows")) > 6 else cut(query)
    with Command(db_url, *words) as command:
        until(lambda: tap.at_once == 2 and len(tap.of_kind("rows")) > 6)
        until(lambda: pg.execute("SELECT FROM xmatch.fetch_chunks WHERE arrow IS NOT NULL").rowcount >= 3)
        os.kill(command.pid, signal.SIGKILL)
    assert db.list() == []
    finished = {row[0] for row in pg.execute("SELECT about->>'query' FROM xmatch.fetch_chunks")}
    tap.trap, tap.queries = cut, []
    assert "Resumed with" in cli(*words).output
    assert skies.stored_ids(db, "stars") == skies.ids_in_cone(stars, 150, 2, 0.09)
    assert not finished & {query.adql for query in tap.queries}
    assert not pg.execute("TABLE xmatch.fetch_chunks").fetchall()


@pytest.mark.parametrize("protocol", ["tap", "hats"])
def test_credentials_are_sent_but_never_stored_or_printed(protocol, cli, pg, serve, stars, targets, tmp_path, caplog):
    caplog.set_level(0)
    mock = serve(MockTap(stars) if protocol == "tap" else MockHats(tree(stars)[0]))
    source, token = mock.source.replace("//", "//ann:hunter%402@"), base64.b64encode(b"ann:hunter@2").decode()
    targets.write(left := tmp_path / "left.csv")
    said = [cli("fetch", source, "--name", "a", "--cone", "150,2,0.03").output, cli("show a").output]
    said += [cli("match", left, source, "--method", "nearest", "--radius", 30, "-o", tmp_path / "out.vot").output]
    said += [cli("crossmatch", source, left, code=2).output, cli("crossmatch", left, source + "?x", code=2).output]
    said += [cli("fetch", source.replace("%40", "/"), "--cone", "1,1,1", code=2).output]
    assert {each.headers["Authorization"] for each in mock.requests} == {f"Basic {token}"}
    for refusal in (Reply(status=401), error(f"No such login as hunter@2 or {token}")):
        mock.trap = lambda *_, refusal=refusal: refusal
        said += [cli("fetch", source, "--name", "b", "--cone", "0,-20,0.03", code=1).output]
    for (table,) in pg.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'xmatch'").fetchall():
        said.append(str(pg.execute(f"TABLE xmatch.{table}").fetchall()))
    everything = "".join([*said, caplog.text, (tmp_path / "out.vot").read_text()])
    assert "hunter" not in everything and token not in everything


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({}, UsageError, "Say which sky"),
        ({"cone": "1,2,3", "moc": "a.fits"}, UsageError, "Say which sky"),
        ({"cone": "1,2,3", "radius": 2}, UsageError, "go with"),
        ({"cone": "1,95,3"}, UsageError, "The Dec of"),
        ({"cone": "1,2"}, UsageError, "takes 3 values"),
        ({"cone": "1,2,0.1", "columns": "magg"}, InputError, "no column 'magg'.*Did you mean 'mag'"),
        ({"cone": "1,2,0.1", "right_options": {"area": 1}}, UsageError, "takes no"),
        ({"around": "nothing"}, NotFoundError, "no catalogue named nothing"),
        ({"around": {"ra": [1.0], "dec": [99.0]}}, InputError, "no source to fetch around"),
    ],
)
def test_bad_options(options, kind, words, module_db, tap):
    with pytest.raises(kind, match=words):
        module_db.fetch(tap.source, **options)


def test_without_the_extra(module_db, tap, monkeypatch):
    for module in ("tap", "tap_service"):
        monkeypatch.delitem(sys.modules, f"xmatch_db.formats.remote.{module}", raising=False)
    monkeypatch.setitem(sys.modules, "pyvo.dal", None)
    with pytest.raises(InputError, match=r"needs pyvo.*xmatch-db\[remote\]"):
        module_db.fetch(tap.source, cone=(150, 2, 0.01))


def test_a_server_that_awaits_its_upgrade_can_crossmatch_but_not_store(db, pg, tap, stars):
    older.undo_0003(pg)
    assert db.crossmatch(stars[:3]["ra", "dec"], tap.source, radius=1)["id"].tolist() == [1, 2, 3]
    with pytest.raises(DatabaseError, match="db upgrade"):
        db.fetch(tap.source, cone=(150, 2, 0.01))


def test_a_password_is_not_printed_where_a_url_is_taken_for_a_path(cli, tap, targets, tmp_path):
    targets.write(left := tmp_path / "left.csv")
    source = tap.source.replace("//", "//ann:hunter2@")
    for words in (["ingest", source], ["crossmatch", left, source.removeprefix("tap:")]):
        said = cli(*words, code=1).output
        assert "127.0.0.1" in said and "hunter2" not in said
    assert not tap.requests


def test_rows_that_an_earlier_fetch_left_out_are_warned_of_again(module_db, serve, stars, name):
    table = stars.copy()
    table["err_major_arcsec"] = [0.1, 9.0] * (len(table) // 2)
    tap = serve(MockTap(table))
    module_db.fetch(tap.source, name, cone=(150, 2, 0.2), right_options={"err_max": 1})
    assert "lacks 300 rows" in module_db.fetch(tap.source, name, cone=(150, 2, 0.01)).summary["warnings"][0]
