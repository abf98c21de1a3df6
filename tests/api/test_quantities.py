"""A quantity or a time means the same as its number in the documented unit, and is never read as its bare number."""

import inspect

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Column
from astropy.time import Time

import xmatch_db
from tests.api.reference import public_objects
from xmatch_db import UsageError

ONE = {"id": [1], "ra": [10.0], "dec": [20.0], "e": [500.0]}


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        ({"err": 0.1 * u.arcmin}, {"err_major_arcsec": 6}),
        ({"err": 0.1 * u.arcmin, "err_unit": u.mas}, {"err_major_arcsec": 6}),
        ({"err": 3, "err_systematic": 4000 * u.mas}, {"err_major_arcsec": 5}),
        (
            {"err_ellipse": (1 * u.arcmin, "e", np.pi / 6 * u.rad), "err_unit": "mas"},
            {"err_major_arcsec": 60, "err_minor_arcsec": 0.5, "err_pa_deg": 30},
        ),
        ({"raw_ellipse": [2, 1, 1800] * u.arcmin}, {"raw_major_arcsec": 120, "raw_pa_deg": 30}),
        ({"err_radec": [0.2, 0.1] * u.arcmin}, {"err_major_arcsec": 12, "err_minor_arcsec": 6}),
        ({"epoch": Time("J2016.0")}, {"epoch_jyear": 2016}),
        ({"epoch": Time(51544.5, format="mjd")}, {"epoch_jyear": 2000}),
        ({"epoch": 2016 * u.yr, "pm": [1, -2] * u.arcsec / u.yr}, {"pmra_masyr": 1000, "pmdec_masyr": -2000}),
    ],
)
def test_a_constant_is_stored_in_the_column_s_unit(module_db, options, stored):
    (row,) = module_db.ingest(ONE, "one", replace=True, **options).table()
    assert {name: row[name] for name in stored} == pytest.approx(stored)


def test_areas_radii_and_constants(module_db):
    sky = xmatch_db.simulate(left_rows=50, right_rows=200, area=36 * u.arcmin**2, ra=1 * u.hourangle, dec=0 * u.rad)
    assert np.median(sky["left"]["ra_deg"]) == pytest.approx(15, abs=0.06) and np.ptp(sky["left"]["dec_deg"]) < 0.12
    left = module_db.ingest(sky["left"], "a", area=36 * u.arcmin**2)
    assert left.summary["area_deg2"] == pytest.approx(0.01)
    run = module_db.match(left, sky["right"], method="nearest", radius=0.05 * u.arcmin)
    assert run.summary["parameters"]["radius_arcsec"] == pytest.approx(3)
    run = module_db.match(left, sky["right"], set={"unknown_motion_masyr": 0.02 * u.arcsec / u.yr})
    assert run.summary["parameters"]["unknown_motion_masyr"] == pytest.approx(20)


def test_a_cut_is_in_the_unit_of_its_run_s_measure(module_db):
    sky = xmatch_db.simulate(left_rows=60, right_rows=200, area=0.02)
    module_db.match(sky["left"], sky["right"], name="likely")
    module_db.match("left_table", "right_table", name="close", method="nearest", radius=2, false_rate=True)
    for run, right, wrong in (("likely", 50 * u.percent, 0.5 * u.arcsec), ("close", 500 * u.mas, 50 * u.percent)):
        assert module_db.show(run, cut=right)["purity"]["cuts"][0]["cut"] == pytest.approx(0.5)
        for cut in (wrong, 0.5 * u.kg):
            with pytest.raises(UsageError, match=f"`cut` takes .* in {cut.unit}"):
                module_db.show(run, cut=cut)


def test_the_formulae_take_quantities_and_columns_with_units():
    plain = xmatch_db.log10_bayes_factor([15, 15], [0, 1 / 3600], [0.5, 2], [0.25, 1], 30)
    given = xmatch_db.log10_bayes_factor(
        [1, 1] * u.hourangle,
        [0, 1] * u.arcsec,
        Column([500, 2000], unit="mas"),
        [0.25 * u.arcsec, 1],
        np.pi / 6 * u.rad,
    )
    assert given == pytest.approx(plain)
    assert xmatch_db.initial_prior([10, 99], 36 * u.arcmin**2) == pytest.approx(xmatch_db.initial_prior([10, 99], 0.01))


def test_every_keyword_refuses_a_quantity_of_the_wrong_kind():
    tried = 0
    for name, function in public_objects():
        declared = inspect.signature(function).parameters if inspect.isfunction(function) else {}
        named = [key for key, each in declared.items() if each.kind != each.VAR_POSITIONAL]
        required = {key: None for key in named if declared[key].default is inspect.Parameter.empty}
        for key in set(named) - {"self", "position", "images", "cut"}:
            with pytest.raises(UsageError, match=f"`{key}` takes .* in kg"):
                function(*[None] * ("self" in required), **{k: None for k in required if k != "self"} | {key: 2 * u.kg})
                pytest.fail(f"{name} took {key}")
            tried += 1
    assert tried > 200
