"""Offset ObIs and moving stars: noticed without a reference, and mended with one."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.masters.skies import SIGMAS_95, Field, state, together
from xmatch_db import InputError, NotFoundError, UsageError, create_app

pytestmark = pytest.mark.usefixtures("without_nh")


def places(table, prefix=""):
    return SkyCoord(*(np.array(table[prefix + name]) for name in ("ra_deg", "dec_deg")), unit="deg")


def masters_of(db, name, truth):
    """The master nearest to each true position, and how far it is in units of its error."""
    masters = db.table(name)
    nearest, apart, _ = truth.match_to_catalog_sky(places(masters))
    return masters[nearest], apart.arcsec / np.array(masters["err_major_arcsec"])[nearest]


def test_twenty_years_of_offset_obis_give_one_master_for_each_star(db):
    field = Field(300, fast=10)
    gaia, obis = db.ingest(field.reference(), "gaia"), field.archive()
    plain = db.merge(obis, "plain")
    assert plain["masters"] > 400
    (warning,) = plain["warnings"]
    assert "reference" in warning
    assert "systematic" in warning

    tied = db.merge(obis, "tied", reference=gaia)
    assert 300 <= tied["masters"] <= 303
    assert (tied["warnings"], tied["reference"]["tied_obis"]) == ([], 10)
    masters, sigmas = masters_of(db, "tied", field.at(2016))
    assert 1.6 < np.mean(sigmas**2) < 2.4
    assert set(masters["epoch_jyear"]) == {2016}
    assert masters["merged_num"][:10].tolist() == [10] * 10
    for name in ("pmra_masyr", "pmdec_masyr"):
        assert masters[name].tolist() == field.reference()[name].tolist()
    assert db.check()["findings"] == []
    # The motions serve a match, whichever side the list is on.
    old = field.at(1990)
    db.ingest({"ra": old.ra.deg, "dec": old.dec.deg}, "old", epoch=1990, err=0.05)
    for sides in (("tied", "old"), ("old", "tied")):
        assert db.match(*sides, method="nearest", radius=0.4, find="unique").counts["matches"] == 300


@pytest.mark.parametrize(
    ("how", "expected"),
    [({"shift": (0.6, 0)}, "lies 0.6″ from"), ({"sigma": 0.4, "stated": 0.15}, "scatters by 0.4"), ({}, None)],
)
def test_a_new_obi_is_checked_against_the_masters_that_it_meets(cli, db, tmp_path, how, expected):
    from astropy.table import Table

    field = Field(400)
    assert db.merge(field.visit(1, 2016), "m")["warnings"] == []
    Table(field.visit(2, 2016, **how)).write(tmp_path / "2.csv")
    output = " ".join(cli("merge", tmp_path / "2.csv", "--into", "m").output.split())
    for words in ("ObI 2 ", "--reference", "--err-systematic", expected or "masters that it meets"):
        assert (words in output.replace("0.59″", "0.6″").replace("0.61″", "0.6″")) == bool(expected), output


def test_many_sound_obis_raise_no_alarm_and_one_bad_one_is_named(db):
    field = Field(30)
    obis = [field.visit(obi, 2016, (0.5 * (obi == 7), 0)) for obi in range(60)]
    (warning,) = db.merge(together(obis), "m")["warnings"]
    assert warning.startswith("ObI 7 lies")
    assert "Other ObIs" not in warning


def test_the_stated_error_of_a_correction_raises_no_alarm(db):
    field = Field(300)
    db.ingest({name: values[:12] for name, values in field.reference().items()}, "few")
    obis = [field.visit(obi, 2016, (1, 0)) for obi in range(12)]
    assert db.merge(obis, "m", reference="few")["warnings"] == []
    untied = field.visit("untied", 2016, (0.3, 0), stars=slice(12, None))
    assert db.merge(untied, "m")["warnings"][1].startswith("ObI untied lies")


@pytest.mark.parametrize("centre", [(0.0, -20.0), (77.0, 89.99), (0.0, -89.999)])
def test_the_correction_undoes_a_shift_a_rotation_and_a_scale(db, centre):
    field = Field(200, fast=3, centre=centre)
    db.ingest(field.reference(), "gaia")
    bent, level = field.visit("bent", 2001, (1.5, -2), 0.3, 1.002), field.visit("level", 2019, (0.3, 0.1))
    assert 200 <= db.merge([bent, level], "m", reference="gaia")["masters"] <= 202  # two 95% ellipses may miss
    first, second = db.table("m", "corrections")
    assert (first["rotation_deg"], first["scale"]) == (pytest.approx(-0.3, abs=0.012), pytest.approx(0.998, abs=2e-4))
    assert (second["rotation_deg"], second["scale"], second["scale_err"], second["ties"]) == (0, 1, 0, 200)
    assert np.hypot(second["shift_east_arcsec"], second["shift_north_arcsec"]) == pytest.approx(0.316, abs=0.04)
    assert second["shift_east_err_arcsec"] == pytest.approx(0.15 / 200**0.5, rel=0.05)

    stored = db.table("m", "detections")
    stored = stored[np.lexsort((stored["source_id"].astype(int), stored["obi"]))]
    assert stored["dec_deg"].tolist() == [*bent["dec"], *level["dec"]]
    assert stored["reference_id"][:3].tolist() == [str(2**60 + star) for star in range(3)]
    apart = places(stored[:200], "corrected_").separation(field.at(2016)).arcsec
    assert np.sqrt(np.mean(apart**2) / 2) == pytest.approx(0.15, rel=0.12)
    widened = np.array(stored["corrected_err_ellipse_r0"][200:]) / SIGMAS_95
    np.testing.assert_allclose(widened, np.hypot(0.15, second["shift_east_err_arcsec"]), rtol=1e-4)


def test_a_lone_fast_star_is_carried_though_its_obis_cannot_be_tied(db):
    field = Field(20, fast=1)
    db.ingest(field.reference(), "gaia")
    obis = [field.visit(year, year, stars=slice(1)) for year in range(2000, 2021, 2)]
    outcome = db.merge(obis, "m", reference="gaia")
    assert (outcome["masters"], outcome["reference"]["untied_obis"]) == (1, 11)
    assert outcome["warnings"][0].startswith("11 ObIs had too few ties to gaia")
    assert set(db.table("m", "corrections")["ties"]) == {0}
    stranger = field.visit("far", 2000, (20, 20), stars=slice(1))
    db.merge(stranger, "m")
    assert stranger["dec"][0] in db.table("m")["dec_deg"]


def test_any_kind_of_reference_and_any_order_give_the_same_list(db, pg, index_kind):
    field = Field(40, fast=2)
    stars, obis = field.reference(), field.archive(3)
    db.ingest(stars, "gaia", index="zones")
    db.merge(obis, "first", reference="gaia")
    db.ingest(stars | {"source_id": [f"é {each}" for each in stars["source_id"]]}, "named", index=index_kind)
    for obi in obis[::-1]:
        db.merge({name: values[::-1] for name, values in obi.items()}, "second", reference="named")
    assert state(pg, "second") == state(pg, "first")
    if index_kind != "zones":
        return
    pg.execute("CREATE TABLE public.own AS TABLE catalogs.gaia")
    db.attach("public.own", "own", index="zones")
    db.merge(db.table("first", "detections"), "again", reference="own")
    assert state(pg, "again") == state(pg, "first")
    assert db.merge(field.archive(3), "on_a_list", reference="first")["masters"] == 40
    db.ingest({name: stars[name][2:] for name in ("ra_deg", "dec_deg")}, "bare")  # no errors, epoch or motions
    assert db.merge(obis[2], "on_bare", reference="bare", epoch="none")["reference"]["tied_obis"] == 1


def test_a_changed_or_dropped_reference_keeps_the_corrections_and_refuses_new_obis(db, pg):
    field = Field(30)
    db.ingest(field.reference(), "gaia")
    first, second, third = field.archive(3)
    db.merge([first, second], "m", reference="gaia")
    db.release("m")
    before, ids = state(pg, "m"), db.table("m")["source_id"].tolist()
    fluxes = db.merge(second | {"flux_aper_b": np.arange(30.0)}, "m")
    assert (fluxes["obis"]["reprocessed"], db.table("m")["source_id"].tolist()) == (1, ids)
    db.merge(second, "m")
    assert state(pg, "m") == before

    pg.execute("UPDATE catalogs.gaia SET dec_deg = dec_deg + 1e-4")
    with pytest.raises(InputError, match="gaia, the reference of m, has been changed"):
        db.merge(third, "m")
    assert db.show("m")["reference_is"] == "changed"
    db.drop("gaia")
    with pytest.raises(NotFoundError, match="has been dropped"):
        db.merge(third, "m")
    assert db.merge(first, "m")["obis"]["unchanged"] == 1
    assert state(pg, "m") == before
    db.withdraw("m", 1)
    assert (db.show("m")["tied_obis"], db.check()["findings"]) == (1, [])
    pg.execute("UPDATE xmatch.master_detections SET original_ra_deg = NULL")
    assert "original positions are missing" in db.check()["findings"][0]["problem"]


def test_an_attached_reference_is_taken_as_its_table_stands(db, pg):
    field = Field(30)
    db.ingest(field.reference(), "gaia")
    first, second, third = field.archive(3)
    pg.execute("CREATE TABLE public.own AS TABLE catalogs.gaia")
    db.attach("public.own", "own")
    with pytest.raises(InputError, match="no cone index"):
        db.merge(first, "m", reference="own")
    db.index("own", "zones")
    pg.execute("DELETE FROM public.own WHERE source_id = %s", [2**60])
    db.merge(first, "m", reference="own")
    db.match("gaia", "own", method="nearest", radius=1)  # records an edit that the list has always had
    pg.execute(
        "UPDATE xmatch.master_lists SET reference_revision = left(reference_revision, 25)"
    )  # the first release's
    assert db.merge(second, "m")["reference"]["tied_obis"] == 1

    before = state(pg, "m")
    pg.execute("UPDATE public.own SET dec_deg = dec_deg + 3e-4")
    with pytest.raises(InputError, match="own, the reference of m, has been changed"):
        db.merge(third, "m")
    assert state(pg, "m") == before


def test_what_cannot_be_tied_is_refused_and_leaves_nothing(db):
    field = Field(12)
    stars, obi = field.reference(), field.visit(1, 2010)
    db.ingest(stars, "gaia")
    db.ingest(stars, "undated", epoch="none")
    with pytest.raises(NotFoundError, match="no catalogue named gaya"):
        db.merge(obi, "m", reference="gaya")
    with pytest.raises(InputError, match="no epoch to move them from"):
        db.merge(obi, "m", reference="undated")
    with pytest.raises(InputError, match="epoch, but that is missing in ObI 1"):
        db.merge(obi, "m", reference="gaia", epoch="none")
    assert len(db.list()) == 2
    db.merge(obi, "m")
    with pytest.raises(UsageError, match="settings cannot change"):
        db.merge(obi, "m", reference="gaia")


def test_the_service_shows_the_reference_and_the_original_positions(db):
    from starlette.testclient import TestClient

    field = Field(12, fast=12)
    db.ingest(field.reference(), "gaia")
    obi = field.visit(1, 2010)
    db.merge(obi, "m", reference="gaia")
    with TestClient(create_app(db), base_url="http://localhost") as client:
        summary = client.get("/api/v1/lists/m").json()
        (detection,) = client.get("/api/v1/lists/m/masters/1").json()["detections"]
    assert (summary["settings"]["reference"], summary["tied_obis"], summary["epoch_jyear"]) == ("gaia", 1, 2016)
    star = int(detection["source_id"])
    assert (detection["original_dec_deg"], detection["epoch_jyear"]) == (obi["dec"][star], 2010)
    assert detection["reference_id"] == str(2**60 + star)


def test_chance_neighbours_and_vague_detections_are_not_taken_for_reference_stars(db):
    crowd, field = Field(3600, fast=3600, spacing_arcsec=7), Field(300, spacing_arcsec=23.3, seed=1)
    db.ingest(crowd.reference(), "crowd")
    outcome = db.merge([field.visit("strangers", 2000), field.visit("vague", 2000, sigma=30)], "m", reference="crowd")
    assert outcome["reference"] == {"tied_obis": 0, "untied_obis": 2, "carried_detections": 0}
