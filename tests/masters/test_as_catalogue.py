"""A list has an epoch, raw sizes, types and an area, as any catalogue may; and one from an older schema goes on."""

import numpy as np
import pytest
from mocpy import MOC

import xmatch_db
from tests.masters.skies import Field, detections, state
from tests.promises.older import undo_0003
from xmatch_db import DatabaseError, UsageError

pytestmark = pytest.mark.usefixtures("without_nh")

BOTH = ("a", 0, 0, 1), ("b", 0, 50, 1)
STARS = {"ra": [0.0, 0.0], "dec": [0.0, 50 / 3600]}


def by_dec(db, name, column):
    table = db.table(name)
    return table[column][np.argsort(table["dec_deg"])].tolist()


def test_masters_take_epochs_raw_sizes_and_types_from_their_detections(db):
    db.merge(
        detections(1, *BOTH, epoch=[2000, 2000], psf=[1.0, 3.0], kind=["star", "galaxy"]), "m", raw="psf", type="kind"
    )
    wide = detections(2, ("a", 0, 0, 2), ("b", 0, 50, 2), psf=[2.0, np.nan], kind=["galaxy", "star"])
    db.merge(wide, "m", epoch="2010-01-01", raw="psf", type="kind")
    assert by_dec(db, "m", "epoch_jyear") == pytest.approx([2002, 2002], abs=0.001)  # weights of 4 and 1
    assert by_dec(db, "m", "raw_major_arcsec") == pytest.approx([((1 + 1 / 4) / 2) ** -0.5, 3])
    assert by_dec(db, "m", "source_type") == ["star", "galaxy"]
    db.merge(detections(3, ("a", 0, 0, 3), source_type=["galaxy"]), "m")
    assert by_dec(db, "m", "source_type") == ["galaxy", "galaxy"]
    assert db.merge(db.table("m", "detections"), "m")["obis"]["unchanged"] == 3
    assert db.check()["findings"] == []


@pytest.mark.parametrize("method", ["bayes", "counterpart", "nearest", "neighbour"])
def test_a_list_is_either_side_of_every_method_and_loses_its_extended_masters(module_db, method):
    field = Field(30)
    extended = {"extent_flag": np.arange(30) < 5}
    module_db.merge(
        [field.visit(obi, 2010 + obi, sigma=0.05, stated=0.15) | extended for obi in (1, 2)], "m", area=0.004, raw=0.5
    )
    module_db.ingest(field.reference(), "stars", area=0.004, replace=True)
    how = {"method": method, "point_sources": True, **({"radius": 1} if method == "nearest" else {})}
    for sides in (("m", "stars"), ("stars", "m")):
        assert len(module_db.match(*sides, **how).table("best")) == 25


def test_an_area_or_a_moc_may_come_with_any_merge(db, cli):
    obi, (one, other) = detections(1, *BOTH), (MOC.from_string(f"8/{cell}") for cell in (311296, 5))
    db.merge(obi, "m")
    assert "(estimated)" not in db.catalog("m")._repr_html_()
    db.merge(obi, "m", area=0.5)
    assert "0.5 deg² (declared)" in db.catalog("m")._repr_html_()
    assert "0.5 deg² (declared)" in cli("show m").output
    for moc in (one, other, one):
        db.merge(obi, "m", moc=moc)
    shown = db.show("m")
    assert (shown["area_origin"], shown["area_deg2"]) == ("moc", pytest.approx(2 * 41252.96 / 12 / 4**8))
    with pytest.raises(UsageError, match="give only one"):
        db.merge(obi, "m", moc=one, area=1)


def test_a_server_that_awaits_its_upgrade_merges_as_before(db_url, pg):
    undo_0003(pg)
    db, obi = xmatch_db.connect(db_url), detections(1, *BOTH, epoch=[2000, 2000], extent_flag=[True, False])
    db.merge(obi, "m", area=1)
    assert db.merge(Field(600, centre=(9, 9)).archive(2), "offset")["warnings"]
    for new in ({"epoch": 2000}, {"reference": "m"}, {"raw_ellipse": "1,1,0"}):
        with pytest.raises(DatabaseError, match="db upgrade"):
            db.merge(obi, "other", **new)
    assert db.check()["findings"] == []
    assert "reference" not in pg.execute("SELECT settings FROM xmatch.master_lists").fetchone()[0]

    # As the release made it, the view has no type.
    pg.execute("DROP VIEW catalogs.m; UPDATE xmatch.catalogs SET columns = columns - (-1) WHERE name = 'm'")
    shown = [f'"{each["name"]}"' for each in db.show("m")["columns"][6:]]
    errors = (
        "err_ellipse_r0 / 2.5 AS err_major_arcsec, err_ellipse_r1 / 2.5 AS err_minor_arcsec, 0::float8 AS err_pa_deg"
    )
    pg.execute(
        f"CREATE VIEW catalogs.m AS SELECT master_id AS source_id, ra_deg, dec_deg, {errors}, {', '.join(shown)} "
        "FROM xmatch.master_sources WHERE master_list = 'm'"
    )
    before = state(pg, "m")
    db.upgrade()
    assert db.match("m", STARS, method="nearest", radius=1, point_sources=True).counts["matches"] == 1
    assert db.merge(obi, "m")["obis"]["unchanged"] == 1, "its epochs are still not read unasked"
    added = [name for name in next(iter(state(pg, "m").values())) if name not in next(iter(before.values()))]
    assert state(pg, "m", added) == before
