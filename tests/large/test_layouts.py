"""However a huge table is indexed, divided or reached, it gives an ingested copy's matches from few of its rows."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from cdshealpix.nested import lonlat_to_healpix
from psycopg.conninfo import conninfo_to_dict

from tests.catalogs.attach_tables import INDEXES, assert_same, create
from tests.catalogs.huge_tables import counted, reads, stars, targets
from xmatch_db import InputError, XmatchError
from xmatch_db.store import measures, registry
from xmatch_db.store.selection import Tile
from xmatch_db.store.transaction import transaction

pytestmark = pytest.mark.usefixtures("huge", "extensions")
ROWS = 20_000
NEAREST = {"method": "nearest", "radius": 3, "find": "all", "workers": 1}


def with_copy(db, pg, table="stars", **options):
    counted(pg)
    summary = db.attach(table, "huge", **options).summary
    db.ingest(db.sql("SELECT * FROM stars"), "copy", index="zones", id="source_id")
    db.ingest(targets(pg, "stars", 30), "mine", err=0.3, epoch=2000)
    return summary


def assert_as_copy(db, pg, like="stars%", **options):
    with reads(pg, like) as read:
        found = db.match("mine", "huge", **options or NEAREST).table()
    assert_same(found, db.match("mine", "copy", **options or NEAREST).table())
    assert len(found) >= 25 and read["rows"] < 0.8 * ROWS
    return read


def all_sky(pg, table, partitions="", rows=ROWS, order=3):
    rng = np.random.default_rng(2)
    ra, dec = rng.uniform(0, 360, rows), np.degrees(np.arcsin(rng.uniform(-1, 1, rows)))
    ra[:6], dec[:6] = [0, 200, 0, 45, 30, 359.9999999], [90, -90, 0, 35.26439, 89.999, -89.9]
    cell = lonlat_to_healpix(ra * u.deg, dec * u.deg, order).astype("i4")
    create(pg, table, {"id": np.arange(rows), "ra": ra, "dec": dec, "hpx": cell}, partitions=partitions)
    return {"id": np.arange(100), "ra": ra[:100], "dec": dec[:100]}, dec


def test_every_method_gives_a_copys_matches_on_either_side(db, pg, index_kind):
    stars(pg, "stars", ROWS, 1.5, index=index_kind)
    with_copy(db, pg)
    for method in ("bayes", "neighbour", "counterpart"):
        assert_as_copy(db, pg, method=method, workers=1)
    assert_as_copy(db, pg, method="nearest", neighbours=2, workers=1)
    assert_as_copy(db, pg, **NEAREST | {"where": ["right.phot_g_mean_mag > 12.5", "right.ra_error > 0"]})
    for options in (NEAREST, {"method": "neighbour", "workers": 1}):
        with reads(pg, "stars") as read:
            found = db.match("huge", "mine", **options).table(with_columns="left.pmra_masyr")
        assert_same(found, db.match("copy", "mine", **options).table(with_columns="left.pmra_masyr"))
        assert read["rows"] < ROWS / 10
    positions = targets(pg, "stars", 30)
    assert_same(*(db.lookup(name, positions, radius=3, epoch=2000) for name in ("huge", "copy")))


def test_a_list_with_no_pair_and_a_where_that_keeps_nothing(db, pg, caplog, tmp_path):
    stars(pg, "stars", ROWS, 1.5)
    with_copy(db, pg)
    nowhere = {"id": [1, 2], "ra": [100.0, 100.01], "dec": [-40.0, -40.0]}
    with reads(pg, "stars") as read:
        for method in ("bayes", "counterpart"):
            assert db.crossmatch(nowhere, "huge", method=method, left_err=1)["source_id"].count() == 0
        db.match(nowhere, "huge", name="empty", **NEAREST)
        db.report("empty", tmp_path / "report.html")
        assert not db.match("mine", "huge", where="right.phot_g_mean_mag < 0", **NEAREST).counts["matches"]
    assert read["rows"] < ROWS / 4 and "only a rough count" in caplog.text


def test_a_small_field_has_a_copys_prior_and_report(db, pg, tmp_path):
    stars(pg, "stars", ROWS, 1.5)
    with_copy(db, pg)
    db.ingest(targets(pg, "stars", 60, within_deg=0.06), "mine", err=0.3, epoch=2000, replace=True)
    assert_as_copy(db, pg, method="bayes", where="right.phot_g_mean_mag < 20", workers=1)
    with reads(pg, "stars") as read:
        found = db.report("mine_huge", tmp_path / "huge.html")
    assert found["headline"] == db.report("mine_copy", tmp_path / "copy.html")["headline"] and read["rows"] < ROWS


def test_three_catalogues_with_workers_and_text_ids(db, pg):
    stars(pg, "stars", ROWS, 1.5)
    db.ingest(targets(pg, "stars", 30), "mine", err=0.3, epoch=2000)
    db.ingest(targets(pg, "stars", 20), "third", err=0.3, epoch=2000)
    pg.execute("ALTER TABLE stars ALTER source_id TYPE text USING 's' || source_id")
    counted(pg)
    db.attach("stars", "huge")
    db.ingest(db.sql("SELECT * FROM stars"), "copy")
    found, expected = (
        db.match("mine", "third", name, method="counterpart", workers=2, tile_rows=10).table(
            with_columns="right2.ra_deg"
        )
        for name in ("huge", "copy")
    )
    assert_same(found, expected, 1e-6)


@pytest.mark.parametrize("kind", ["q3c", "pgsphere"])
@pytest.mark.parametrize("precision", ["float8", "real"])
def test_tiles_come_through_the_cone_index(db, pg, kind, precision):
    all_sky(pg, "public.stars")
    pg.execute("UPDATE stars SET ra = 359.9999 WHERE ra > 359.9999")
    pg.execute(f"ALTER TABLE stars ALTER ra TYPE {precision}, ALTER dec TYPE {precision}")
    pg.execute(INDEXES[kind].format("stars", "ra", "dec"))
    dec = np.array(pg.execute("SELECT dec::float8 FROM stars ORDER BY id").fetchall())[:, 0]
    counted(pg)
    db.attach("stars")
    edges = [-91, -89.9, -60, -20, 0, 0.5, 35.26439, 70, 89.999, 90, 91]
    with reads(pg, "stars") as read, transaction(db._server) as tx:
        selection = measures.kept(tx.pg, "stars").selection(registry.get_catalog(tx, "stars"))
        for low, high in pairwise(edges):
            found = selection.read(tx.pg, Tile(float(low), float(high)))["source_id"]
            assert sorted(found) == np.flatnonzero((dec >= low) & (dec < high)).tolist()
    assert read["rows"] < 2 * ROWS


def test_a_huge_left_table_is_read_a_few_times_and_not_once_a_tile(db, pg):
    stars(pg, "stars", ROWS, 1.5)
    with_copy(db, pg)
    options = {"method": "nearest", "neighbours": 1, "workers": 1, "tile_rows": 500, "motion": "ignore"}
    with reads(pg, "stars") as read:
        found = db.match("huge", "copy", **options).table()
    assert (found["left_id"] == found["right_id"]).sum() == ROWS and read["rows"] < 5 * ROWS


@pytest.mark.parametrize(("kind", "trust"), [("q3c", False), ("zones", True)])
def test_768_partitions_are_pruned(db, pg, kind, trust):
    parts = "".join(f"; CREATE UNLOGGED TABLE stars_{n} PARTITION OF stars FOR VALUES IN ({n})" for n in range(768))
    positions, _ = all_sky(pg, "public.stars", "PARTITION BY LIST (hpx)" + parts)
    pg.execute(INDEXES[kind].format("stars", "ra", "dec"))
    counted(pg)
    db.attach("stars", trust=trust)
    with reads(pg, "stars_%") as read:
        found = db.crossmatch(positions, "stars", radius=1)
        looked_up = db.lookup("stars", positions, radius=1)
    assert found["id_right"].tolist() == looked_up["source_id"].tolist() == list(range(100))
    assert read["scans"] < 6000 and read["rows"] < ROWS / 4


@pytest.mark.parametrize(
    "children",
    [
        [f"(CHECK (dec >= {low} AND dec < {low + 0.1})) INHERITS (parent)" for low in np.arange(-8, 8) / 10],
        [f"PARTITION OF parent FOR VALUES FROM ({low}) TO ({low + 1})" for low in range(-8, 8)],
    ],
    ids=["inheritance", "ranges"],
)
def test_stripes_of_a_parent_are_pruned(db, pg, children):
    stars(pg, "stars", ROWS, 1.5, index=None)
    inherits = "INHERITS" in children[0]
    pg.execute(f"CREATE TABLE parent (LIKE stars, stripe int) {'' if inherits else 'PARTITION BY RANGE (stripe)'}")
    for number, child in enumerate(children):
        pg.execute(f"""CREATE TABLE part_{number} {child}; CREATE INDEX ON part_{number} (floor(dec * 120), ra);
            INSERT INTO part_{number} SELECT *, {number - 8} FROM stars WHERE floor(dec * 10) = {number - 8}""")
    assert with_copy(db, pg, "parent")["indexes"] == ["zones"]
    pruned = assert_as_copy(db, pg, "part_%")["scans"]
    tiled = {"method": "nearest", "neighbours": 1, "workers": 1, "tile_rows": 5000, "motion": "ignore"}
    assert db.match("huge", "copy", **tiled).counts["matches"] == ROWS

    pg.execute("UPDATE xmatch.footprints SET measures = measures || '{\"partitions\": null}'")
    assert assert_as_copy(db, pg, "part_%")["scans"] > 4 * pruned


def test_an_index_on_a_stored_point_serves(db, pg):
    stars(pg, "stars", ROWS, 1.5, index=None)
    pg.execute("""CREATE EXTENSION IF NOT EXISTS pg_sphere;
        CREATE TABLE pointed AS SELECT *, spoint(radians(ra), radians(dec)) AS pos FROM stars;
        CREATE INDEX ON pointed USING gist (pos); ANALYZE pointed""")
    assert with_copy(db, pg, "pointed")["indexes"] == ["pgsphere"]
    assert_as_copy(db, pg, "pointed")
    assert_as_copy(db, pg, "pointed", **NEAREST | {"where": "right.ra_error > 0"})
    with reads(pg, "pointed") as read:
        assert_same(*(db.sql("SELECT * FROM xmatch.cone($1, 0, 0, 100)", name) for name in ("huge", "copy")))
        assert len(db.crossmatch(targets(pg, "stars", 30), "huge", radius=3)) == 30
    assert read["rows"] < 1000 and db.check()["findings"] == []
    pg.execute("UPDATE pointed SET dec = dec + 0.001 WHERE source_id = 9")
    counted(pg)
    with pytest.raises(XmatchError, match=r"id 9, column pos: .* not the position in ra and dec"):
        db.match("mine", "huge", **NEAREST)


@pytest.mark.parametrize("kind", ["q3c", "zones", None])
def test_a_foreign_table_serves_if_it_has_an_index(db, db_url, pg, kind):
    stars(pg, "stars", ROWS, 1.5, index=kind)
    if not kind:  # every query waits as it would for the scan of a large table, however busy this machine is
        pg.execute("""ALTER TABLE stars RENAME TO scanned;
            CREATE VIEW stars AS SELECT * FROM scanned WHERE (SELECT pg_sleep(0.2)) IS NOT NULL""")
    place = {key: value for key, value in conninfo_to_dict(db_url).items() if key in ("host", "port", "dbname")}
    login = {key: value for key, value in conninfo_to_dict(db_url).items() if key in ("user", "password")}
    place |= {"extensions": "q3c", "application_name": "xmatch-db"}
    server, user = (", ".join(f"{key} '{value}'" for key, value in each.items()) for each in (place, login))
    pg.execute(f"""CREATE EXTENSION IF NOT EXISTS q3c; CREATE EXTENSION postgres_fdw; CREATE SCHEMA far;
        CREATE SERVER itself FOREIGN DATA WRAPPER postgres_fdw OPTIONS ({server});
        CREATE USER MAPPING FOR CURRENT_USER SERVER itself OPTIONS ({user});
        IMPORT FOREIGN SCHEMA public LIMIT TO (stars) FROM SERVER itself INTO far;
        SELECT postgres_fdw_disconnect_all()""")
    pg.execute("SELECT postgres_fdw_disconnect_all()")
    if not kind:
        db.attach("far.stars")
        with pytest.raises(InputError, match="no cone index"):
            db.lookup("stars", position="0 0", radius=1)
        return
    summary = with_copy(db, pg, "far.stars")
    assert kind in summary["indexes"] and "cannot be watched" in summary["notes"][-1]
    run = db.match("mine", "huge", **NEAREST)
    assert_same(run.table(), db.match("mine", "copy", **NEAREST).table())
    assert "Every match reads all of far.stars" in str(run.summary["notes"])
    db.refresh("huge", trust=True, widest_error=50)
    assert_as_copy(db, pg, "stars", **NEAREST | {"index": kind})
