"""Columns and words that look like positions, errors or levels and are not, beside the like ones that are."""

import json

import pytest
from astropy.coordinates import SkyCoord
from pytest import approx
from scipy.stats import chi2

from xmatch_db.core.errors import InputError

AT = {"ra": 10.0, "dec": 60.0}
R90, R95 = chi2.ppf([0.9, 0.95], 2) ** 0.5


@pytest.fixture
def described(read):
    """Read columns of 6 arcsec, given as their names and descriptions."""

    def described(options=None, **about):
        columns = AT | dict.fromkeys(about, 6.0)
        return read(columns, units=dict.fromkeys(about, "arcsec"), descriptions=about, **options or {})

    return described


@pytest.mark.parametrize(
    ("about", "sigmas"),
    [
        ("Position uncertainty, 90% confidence, radial", R90),
        ("[0.3/45]? Positional error (90% c.l.) in the full band", R90),
        ("Radius of the 95% error circle", R95),
        ("Position error at the 3{sigma} level", 3),
        ("Position error 2 sigma", 2),
        ("The 3{sigma} total positional uncertainty", 3),
        ("Error radius with 90 per cent confidence", R90),
        ("90% statistical+systematic position error", R90),
        ("Position error of sources above 5 sigma (95%)", R95),
    ],
)
def test_a_level_that_is_the_errors_own(described, about, sigmas):
    assert described(e=about).ellipse()[0] == approx(6 / sigmas)


@pytest.mark.parametrize(
    "about",
    [
        "Positional uncertainty of sources detected above 5 sigma",
        "Position error after 3-sigma clipping",
        "Position error; known for 80% of the sources",
        "Position error, computed as FWHM/(2 SNR)",
        "Positional uncertainty, from the 50% PSF radius and the counts",
        "Position error, including a 30% calibration error",
        "Position error, for stars with a radial velocity",
    ],
)
def test_a_level_of_something_else_is_left_to_the_user(described, about):
    result = described(e=about)
    assert "err_major_arcsec" not in result.names and "the meaning of e is unsure" in result.warnings
    assert described({"err_level": "2sigma"}, e=about).ellipse()[0] == approx(3)


def test_plain_errors_stay_one_sigma_beside_a_share_of_something_else(described):
    about = "Error, known for 80% of the sources"
    assert described(ra_err=about, dec_err=about).ellipse()[:2] == (6, 6)


@pytest.mark.parametrize(
    "about",
    [
        {"e_Maj": "Error on ellipse major axis", "e_Min": "Error on ellipse minor axis"},
        {"ellipse_major_err": "", "ellipse_minor_err": ""},
        {"confusion_major": "", "confusion_minor": ""},
        {"a": "Full major axis of the 95% error ellipse", "b": "Full minor axis of the 95% error ellipse"},
        {"sigma_alpha": "Width of the source along RA", "sigma_delta": "Width of the source along Dec"},
        {"err_90": "Error on Petrosian radius"},
        {"err_rad": "1 sigma error of the cluster radius"},
        {"e_PA": "1 sigma error on position ang."},
        {"Ext": "Source extent (1 sigma), not corrected for the position error"},
        {"Rad": "Search radius (3 sigma position error)"},
        {"D": "Diameter of the 90% error circle"},
        {"e": "1-sigma position error of the host galaxy"},
    ],
)
def test_sizes_and_their_errors_are_no_position_errors(described, about):
    assert "err_major_arcsec" not in described(**about).names


def test_an_error_along_an_axis_is_not_the_error_of_that_axis(described):
    result = described(a="95% positional uncertainty in major axis", b="95% positional uncertainty in minor axis")
    assert result.ellipse()[0] == approx(6 / R95)


def test_errors_of_the_last_field_of_an_angle(read):
    result = read(AT | {"e_RAs": 2.0, "e_DEm": 0.5}, units={"e_RAs": "s", "e_DEm": "arcmin"})
    assert result.ellipse() == approx((30, 15, 0))


def test_a_papers_table_with_errors_colours_and_footnotes(read_csv):
    result = read_csv(
        r"""\begin{tabular}{cccc}
        $\alpha$ & $\delta$ & $\sigma_\alpha$ & $\sigma_\delta$ \\
        (J2000) & (J2000) & (s) & (\arcsec) \\
        10 00 24\footnote{See 2} & {\color{red}$-$60 00 00} & 0.1 & 0.2 \\
        \end{tabular}"""
    )
    assert (*result["ra_deg"], *result["dec_deg"], *result.ellipse()) == approx((150.1, -60, 0.75, 0.2, 90))


@pytest.mark.parametrize("date", ["2000/01/01", "2000 Jan 1", "1 January 2000"])
def test_a_column_of_dates_that_have_one_reading(read, date):
    assert read(AT | {"epoch": date})["epoch_jyear"] == approx([2000 - 0.5 / 365.25], abs=1e-9)


@pytest.mark.parametrize(
    ("unit", "about", "arcsec"),
    [("10ms", "", 0.075), ("s", "Multiply by 15 cos(Dec) for arcsec", 7.5), ("s", "Error in RA*cos(Dec)", 15)],
)
def test_errors_in_time(read, unit, about, arcsec):
    result = read(AT | {"e_ra": 1.0, "e_dec": 1.0}, units={"e_ra": unit, "e_dec": "mas"}, descriptions={"e_ra": about})
    assert result.ellipse() == approx((arcsec, 0.001, 90))


@pytest.mark.parametrize("names", ["Isl_id E_RA E_DEC", "uuid err_ra err_dec", "sourceID raErr decErr"])
def test_arcseconds_under_a_tools_names_are_not_read_as_degrees(read, names):
    in_arcsec = AT | dict(zip(names.split(), (1, 0.3, 0.2), strict=True))
    result = read(in_arcsec)
    assert "err_major_arcsec" not in result.names and "--err-unit arcsec" in result.warnings
    assert read(in_arcsec, err_unit="arcsec").ellipse() == approx((0.3, 0.2, 90))
    assert read(in_arcsec, units=dict.fromkeys(names.split()[1:], "deg")).ellipse() == approx((1080, 720, 90))
    assert read(AT | dict(zip(names.split(), (1, 2e-5, 1e-5), strict=True))).ellipse() == approx((0.072, 0.036, 90))


def test_rubins_errors_need_no_id(read):
    columns = {"coord_ra": 10.0, "coord_dec": 60.0, "coord_raErr": 2e-5, "coord_decErr": 1e-5}
    assert read(columns).ellipse() == approx((0.072, 0.036, 90))


@pytest.mark.parametrize(
    "columns",
    [{name: "120.5, 30.2"} for name in ("pix_pos", "gal_coord", "ecliptic_coords")] + [{"ΔRA": 1.2, "ΔDec": 3.4}],
)
def test_other_coordinates_are_not_taken_for_ra_and_dec(read, columns):
    with pytest.raises(InputError, match="cannot tell which columns hold the position"):
        read({"id": 1} | columns)


def test_corrected_positions_are_pointed_out(read_csv):
    result = read_csv("ML_ID_SRC,RA,DEC,RADEC_ERR,RA_CORR,DEC_CORR\n1,10,60,1,10.001,60\n2,11,60,1,11.001,60\n")
    assert result["ra_deg"] == [10, 11] and "--ra RA_CORR --dec DEC_CORR" in result.warnings


@pytest.mark.parametrize(("equinox", "frame"), [("2000.0", "icrs"), ("1950.0", "fk4")])
def test_pybdsf_states_its_equinox_in_a_comment(read_csv, equinox, frame):
    result = read_csv(f"# Generated by PyBDSF version 1.10\n# Equinox : {equinox} \n\n# Isl_id RA DEC\n0 10.5 60.5\n")
    expected = SkyCoord(10.5, 60.5, unit="deg", frame=frame).icrs
    assert (*result["ra_deg"], *result["dec_deg"]) == approx((expected.ra.deg, expected.dec.deg))


@pytest.mark.parametrize(("key", "label"), [("Fields", "name"), ("Columns", "text")])
def test_the_tables_of_masts_portal(read_csv, key, label):
    table = {key: [{label: name} for name in ("MatchRA", "MatchDec")], "Rows": [[10.5, 60.5], [11.5, -2]]}
    result = read_csv(json.dumps({"status": "COMPLETE", "data": {"Tables": [table]}}))
    assert (result["ra_deg"], result["dec_deg"]) == ([10.5, 11.5], [60.5, -2])
