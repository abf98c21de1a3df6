"""`export NAME -o q.rd`, imported by a real DaCHS and queried with pyvo."""

from contextlib import ExitStack

import astropy.units as u
import numpy as np
import psycopg
import pytest
import pyvo
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn

import xmatch_db
from tests import brute_force
from tests.admin.sites import new_site
from tests.catalogs import attach_tables
from tests.dachs.server import installed
from tests.web import world

ODD_TEXT = r'<b>"50%" & \metaString{title} α</b>'
ODD_COLUMNS = ["size", "distance", "limit", "2mass", "größe"]
EXPORTS = {
    "xray": {},
    "2mass": {},
    "held": {},
    "close": {},
    "likely": {},
    "masters": {},
    "größe": {"table": "best", "with_columns": "right.mag", "join": "left"},
}


@pytest.fixture(scope="module")
def sky():
    left, right = brute_force.sky(4, 0.0, 30.0, errors=(0.2, 1))
    left["source_id"] = [f"α {each}" for each in left["source_id"]]
    right["source_id"] += 2**62
    right["mag"] = np.linspace(10, 20, len(right)) * u.mag
    right["mag"].meta["ucd"], right["mag"].description = "phot.mag", ODD_TEXT
    right["flux"] = np.ones(len(right)) * u.Unit("erg / (s cm2)")
    right["flag"] = MaskedColumn(np.arange(len(right)) % 2 == 0, mask=np.arange(len(right)) % 3 == 0)
    for name in ODD_COLUMNS:
        right[name] = MaskedColumn(np.arange(len(right)), mask=np.arange(len(right)) % 2)
    return left, right


@pytest.fixture(scope="module")
def published(extensions, admin_url, sky, tmp_path_factory):
    with new_site(admin_url, "SUPERUSER") as site, ExitStack() as stack:
        db, url = site.owner, site.urls["owner"]
        site.admin.execute(f"GRANT CONNECT, TEMPORARY ON DATABASE {site.prefix} TO PUBLIC")
        dachs = stack.enter_context(installed(url))
        db.ingest(sky[0], "xray", index="pgsphere")
        db.ingest(sky[1], "2mass", index="q3c")
        with psycopg.connect(url, autocommit=True) as pg:
            columns = {"id": sky[1]["source_id"], "ra": sky[1]["ra_deg"], "dec": sky[1]["dec_deg"]}
            attach_tables.create(pg, "held.stars", columns | {"err": sky[1]["err_major_arcsec"]}, index="q3c")
        db.attach("held.stars", "held", err="err")
        for name in ("close", "größe"):
            db.match("xray", "2mass", name=name, method="nearest", radius=2)
        db.match("xray", "held", name="likely", method="counterpart")
        db.merge(world.detections(), "masters")
        db.roles_create(site.prefix)
        db.roles_grant("reader", "gavoadmin")
        path = tmp_path_factory.mktemp("descriptors") / "q.rd"
        for number, (name, options) in enumerate(EXPORTS.items()):
            db.export(name, path, **options)
            printed = dachs.publish(f"folder{number}", path.read_text())
            # DaCHS wants a null value of booleans too, but accepts none and needs none.
            assert all("no explicit null" in line for line in printed.splitlines() if "WARNING" in line), printed
        with dachs.serving():
            yield db, dachs, pyvo.dal.TAPService(dachs.tap_url)


def test_a_run_joins_to_its_catalogue(published, sky):
    found = published[2].run_sync(
        "SELECT left_id, source_id, separation_arcsec, mag FROM xm_close.best"
        " JOIN xm_2mass.sources ON source_id = right_id WHERE mag < 19"
    )
    table = found.to_table()
    left, right = sky
    here, there = (SkyCoord(each["ra_deg"], each["dec_deg"], unit="deg") for each in sky)
    nearest, apart, _ = here.match_to_catalog_sky(there)
    kept = (apart.arcsec <= 2) & (right["mag"][nearest] < 19)
    wanted = zip(left["source_id"], right["source_id"][nearest], apart.arcsec, right["mag"][nearest], strict=True)
    wanted = sorted(row for row, is_kept in zip(wanted, kept, strict=True) if is_kept)
    rows = sorted(table.iterrows())
    assert [row[:2] for row in rows] == [row[:2] for row in wanted] and len(rows) > 50
    np.testing.assert_allclose([row[2:] for row in rows], [row[2:] for row in wanted], atol=1e-7)
    assert (table["separation_arcsec"].unit, table["mag"].unit) == ("arcsec", "mag")
    assert [found.getdesc(name).ucd for name in ("separation_arcsec", "mag")] == ["pos.angDistance", "phot.mag"]
    assert found.getdesc("mag").description == ODD_TEXT


@pytest.mark.parametrize(("name", "side"), [("xray", 0), ("2mass", 1), ("held", 1)])
def test_a_cone_is_that_of_brute_force_and_uses_the_index(published, sky, name, side):
    db, _, tap = published
    adql = f"SELECT * FROM xm_{name}.sources WHERE 1 = CONTAINS(POINT('', ra_deg, dec_deg), CIRCLE('', 0, 30, 0.05))"
    found, table = tap.run_sync(adql), sky[side]
    inside = SkyCoord(table["ra_deg"], table["dec_deg"], unit="deg").separation(SkyCoord(0, 30, unit="deg")).deg < 0.05
    assert sorted(found["source_id"]) == sorted(table["source_id"][inside])
    (statement,) = (each.value for each in found.votable.iter_info() if each.name == "sql_query")
    with psycopg.connect(db._server.conninfo) as pg:
        pg.execute("SET enable_seqscan = off")
        assert "Index Cond" in str(pg.execute(f"EXPLAIN {statement}").fetchall())


def test_reserved_names_nulls_and_units_survive(published, sky):
    quoted = ", ".join(f'"{name}"' for name in ODD_COLUMNS)
    table = published[2].run_sync(f"SELECT {quoted}, flag, flux FROM xm_2mass.sources ORDER BY mag").to_table()
    for column, name in zip(table.itercols(), [*ODD_COLUMNS, "flag"], strict=False):
        assert column.tolist() == sky[1][name].tolist(), name
    assert table["flux"].unit == u.Unit("erg / (s cm2)")


def test_every_table_is_published_whole(published):
    db, _, tap = published
    names = [row["table_name"] for row in tap.run_sync("SELECT table_name FROM tap_schema.tables")]
    ours = [name.removeprefix("xm_").split(".") for name in names if name.startswith("xm_")]
    assert {table for name, table in ours if name == "masters"} == {"sources", "links", "detections", "history"}
    assert {f"results.likely_{table}" for name, table in ours if name == "likely"} == set(db.show("likely")["tables"])
    for name, table in ours:
        stored = db.table(name, table) if name in EXPORTS else db.table("größe", **EXPORTS["größe"])
        found = tap.run_sync(f"SELECT * FROM xm_{name}.{table}")
        assert (len(found), len(found.fieldnames)) == (len(stored), len(stored.columns)), (name, table)


def test_a_later_append_or_merge_shows_at_once(published, sky):
    db, _, tap = published
    more = sky[0][:1].copy()
    more["source_id"] = ["new"]
    db.ingest(more, "xray", append=True)
    assert len(tap.run_sync("SELECT * FROM xm_xray.sources")) == len(sky[0]) + 1
    before = len(tap.run_sync("SELECT * FROM xm_masters.sources"))
    db.merge(world.detections() | {"obi": [7, 8, 9, 10], "dec": [10.0, 11, 12, 13]}, "masters")
    assert len(tap.run_sync("SELECT * FROM xm_masters.sources")) == before + 4


def test_dachs_drops_only_its_views_and_then_the_run_can_go(published):
    db, dachs, _ = published
    with pytest.raises(xmatch_db.XmatchError, match="xm_close"):
        db.drop("close")
    with pytest.raises(xmatch_db.XmatchError, match="xm_close"):
        db.match("xray", "2mass", name="close", method="nearest", radius=1, replace=True)
    dachs.run("drop", f"folder{list(EXPORTS).index('close')}/q")
    assert len(db.table("close")) > 50 and not db.check()["findings"]
    db.drop("close")
