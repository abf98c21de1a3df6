"""Errors and motions as a file describes them, at any level and in any unit, and those that it must not be taken to."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import chi2, norm

from xmatch_db.core.errors import InputError, UsageError

NULL = (None, None, None)
R68, R90, R95 = np.sqrt(chi2.ppf([0.68, 0.9, 0.95], 2))


def at(rows=1, **columns):
    return {"ra": [10.0] * rows, "dec": [60.0] * rows, **columns}


@pytest.mark.parametrize(
    ("level", "sigmas"), [(68, R68), ("95 %", R95), (99.7, chi2.ppf(0.997, 2) ** 0.5), ("3-sigma", 3)]
)
def test_any_level(read, level, sigmas):
    assert read(at(e=3.0), err="e", err_level=level).ellipse()[0] == approx(3 / sigmas)


@pytest.mark.parametrize("level", [0.95, 2, 100, "0sigma", "wide"])
def test_a_level_that_is_none_is_refused(read, level):
    with pytest.raises(UsageError, match="--err-level must be a percentage"):
        read(at(e=3.0), err="e", err_level=level)


ELLIPSE = at(a=4.0, b=2.0, phi=70.0)
ELLIPSE_UNITS = {"a": "arcmin", "b": "arcmin", "phi": "deg"}


@pytest.mark.parametrize(
    ("about", "angle", "expected"),
    [
        ("90% confidence error ellipse, {} axis", "Position angle, east of north", (240 / R90, 120 / R90, 70)),
        ("95 percent uncertainty ellipse in semi-{} axis", "Angle of the ellipse", (240 / R95, 120 / R95, 70)),
        ("Semi-{} axis of the error ellipse", "PA", (240, 120, 70)),
        ("Semi-{} axis of the 2{{sigma}} error ellipse", "Angle, north of west", (120, 120, 0)),
    ],
)
def test_an_ellipse_by_its_description(read, about, angle, expected):
    descriptions = {"a": about.format("major"), "b": about.format("minor"), "phi": angle}
    result = read(ELLIPSE, units=ELLIPSE_UNITS, descriptions=descriptions)
    assert result.ellipse() == approx(expected) and (result["a"], result["phi"]) == ([4], [70])
    assert result.reading.level_is_assumed == about.startswith("Semi-{} axis of the error")


def test_errors_belong_to_the_position_before_them(read):
    ucds = {"a": "phys.angSize.smajAxis;pos.errorEllipse", "b": "phys.angSize.sminAxis;pos.errorEllipse"}
    about, other = {"units": ELLIPSE_UNITS, "ucds": ucds | {"phi": "pos.posAng"}}, {"ra_opt": 10.1, "dec_opt": 60.0}
    assert read(ELLIPSE | other, **about).ellipse() == approx((240, 120, 70))
    assert "err_major_arcsec" not in read(at() | other | ELLIPSE, **about).names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ra,dec,ra_err_mas,dec_err_mas\n1,2,400,100", (0.4, 0.1, 90)),
        ('radeg,raerr("),decdeg,decerr(")\n1,0.4,2,0.1', (0.4, 0.1, 90)),
        ("RAJ2000,DEJ2000,unc_ra [arcmin],unc_dec [arcmin]\n1,2,1,2", (120, 60, 0)),
        ("ra,dec,pos_err_90 (arcsec),pos_err_95 (arcsec)\n1,2,7,8", (8 / R95, 8 / R95, 0)),
        ("ra,dec,Err 90% (arcsec)\n1,2,7", (7 / R90, 7 / R90, 0)),
        ("ra,dec,poserr_3sigma_arcsec\n1,2,6", (2, 2, 0)),
        ("ra,dec,ra_err_mas,dec_err_mas,ra_dec_cov\n1,2,2000,2000,-3e6", (7**0.5, 1, 135)),
    ],
)
def test_errors_by_their_names(read_csv, text, expected):
    assert read_csv(text).ellipse() == approx(expected)


def test_a_percentage_on_each_axis_is_an_interval(read):
    about = {"units": dict.fromkeys(("e_ra", "e_dec"), "arcsec"), "descriptions": {"e_ra": "Error, 90% confidence"}}
    assert read(at(e_ra=2.0, e_dec=1.0), **about).ellipse()[0] == approx(2 / norm.ppf(0.95), rel=1e-5)


def test_an_error_in_seconds_of_time(read):
    expected = approx((0.4 * 15 * 0.5, 2, 90))
    assert read(at(e_RA=0.4, e_Dec=2.0), units={"e_RA": "s", "e_Dec": "arcsec"}).ellipse() == expected
    assert read(at(x=0.4, y=2.0), err_radec="x,y", err_unit="s,arcsec").ellipse() == expected
    zero = read(at(2, x=[0.4, 0], y=[2.0, 1.0]), err_radec="x,y", err_unit="s,arcsec", err_zero="largest")
    assert zero.ellipse(1) == approx((3, 1, 90))
    with pytest.raises(InputError, match="cannot be turned into arcsec"):
        read(at(x=0.4), err="x", units={"x": "s"})


@pytest.mark.parametrize(("about", "arcsec"), [("Error in RA*cos(Dec)", 6), ("Error in RA, not times cos(Dec)", 3)])
def test_a_description_may_say_that_seconds_of_time_are_on_the_sky(read, about, arcsec):
    result = read(at(e_RA=0.4, e_Dec=2.0), units={"e_RA": "s", "e_Dec": "arcsec"}, descriptions={"e_RA": about})
    assert result.ellipse()[0] == approx(arcsec)


def test_a_radius_by_its_description(read):
    about = {"r": "Positional error radius (90% confidence), including systematic errors"}
    assert read(at(r=1.0), units={"r": "arcmin"}, descriptions=about).ellipse()[0] == approx(60 / R90)


def test_a_named_covariance_is_no_correlation(read):
    columns, units = at(x=2.0, y=2.0, xy_cov=-3 / 3600**2), {"xy_cov": "deg2"}
    assert read(columns, err_radec="x,y,xy_cov", units=units).ellipse() == approx((7**0.5, 1, 135))


@pytest.mark.parametrize(
    ("name", "ucd", "description"),
    [
        ("e_Maj", "stat.error;phys.angSize.smajAxis", "1 sigma error of the fitted major axis"),
        ("r90", "phys.angSize", "Radius that holds 90% of the light"),
        ("e_PA", "stat.error", "1 sigma error on the position angle"),
        ("syserr", "stat.error", "Systematic position error, 1 sigma"),
        ("pm_maj", "pos.errorEllipse;pos.pm", "Proper motion error ellipse, major axis, 1 sigma"),
        ("sep", "", "Separation from the optical source, within the 90% positional error"),
        ("pos_err", "stat.error;pos", "Position error"),
    ],
)
def test_what_is_not_surely_a_position_error_is_not_read(read, name, ucd, description):
    result = read(at(**{name: 1.0}), units={name: "arcsec"}, ucds={name: ucd}, descriptions={name: description})
    assert "err_major_arcsec" not in result.names


def test_a_positive_uncertainty_is_not_offered_as_a_positions(read):
    result = read(at(Neg_Unc_Age=0.1, Pos_Unc_Age=0.2, neg_err=1, pos_err=2))
    assert not result.warnings and "no position errors were found" in result.notes


@pytest.mark.parametrize("marker", ["-inf", "Infinity", "-1", "-99", "-999.9", "999", "9999.99", "1e20", "-3.4e38"])
def test_an_infinite_or_marked_error_is_missing(read_csv, marker):
    result = read_csv(f"ra,dec,a,b,pa\n1,2,{marker},{marker},-999\n1,2,99,9,-99", err_ellipse="a,b,pa")
    assert [result.ellipse(0), result.ellipse(1)] == [NULL, (99, 9, 81)] and not result.bad


def test_an_export_keeps_an_error_that_looks_like_a_marker(read):
    assert read({"source_id": 1, "ra_deg": 1.0, "dec_deg": 2.0, "err_major_arcsec": 99.99}).ellipse()[0] == 99.99


def test_errors_that_nobody_asked_for_cost_no_row(read_csv):
    text = "ra,dec,ra_err_mas,dec_err_mas\n1,2,0,1\n1,2,-0.3,1\n1,2,<5,1\n1,2,1e9,1\n1,2,2000,1000"
    result = read_csv(text)
    assert [result.ellipse(row) for row in range(5)] == [NULL] * 4 + [(2, 1, 90)]
    assert "cannot be negative, in 1 row: read as missing" in result.warnings
    assert len(read_csv(text, err_radec="ra_err_mas,dec_err_mas").bad) == 4
    assert read_csv(text, err_zero="refuse").faults == [(1, "ra_err_mas")]


def test_a_zero_error_is_valid_beside_a_systematic_one(read):
    result = read(at(2, x=[0.0, 0.0], y=[0.0, 4.0]), err_radec="x,y,0.5", err_systematic=3)
    assert [result.ellipse(0), result.ellipse(1)] == [(3, 3, 0), (5, 3, 0)]


def test_implausible_errors_bring_a_warning(read):
    assert "--err-unit deg" in read(at(x=3e-6, y=3e-6), err_radec="x,y").warnings
    assert "--err-unit deg" in read(at(ra_err_arcsec=3e-6, dec_err_arcsec=3e-6)).warnings
    assert "--err-unit mas" in read(at(e=5000.0), err="e").warnings
    assert not read(at(x=3e-6, y=3e-6), err_radec="x,y", err_unit="deg").warnings


def test_implausible_motions_bring_a_warning_and_an_option_mends_them(read):
    columns = at(pmra=0.006, pmdec=-0.02, pmra_error=0.001, pmdec_error=0.001)
    assert "implausible" in read(columns).warnings and "--pm-unit arcsec/yr" in read(columns).warnings
    mended = read(columns, pm_unit="arcsec/yr")
    assert (mended["pmra_masyr"], mended["pmdec_err_masyr"], mended.warnings) == ([6], [1], "")
    with pytest.raises(UsageError, match="--pm-unit must be"):
        read(columns, pm_unit="km/s")
    with pytest.raises(InputError, match="no proper motions"):
        read(at(), pm_unit="mas/yr")


def test_an_asteroids_motion_stops_no_load(read):
    ucds, units = {"x": "pos.pm;pos.eq.ra", "y": "pos.pm;pos.eq.dec"}, dict.fromkeys("xy", "arcsec/h")
    result = read(at(x=-3.0, y=2.0), ucds=ucds, units=units)
    assert not result.bad and "pmra_masyr" not in result.names


def test_a_column_of_dates_called_epoch(read):
    result = read(at(3, epoch=["2000-01-01T12:00", "2004-01-01T12:00", "soon"]))
    assert result["epoch_jyear"] == [2000, 2004, None] and result["epoch"][2] == "soon"
