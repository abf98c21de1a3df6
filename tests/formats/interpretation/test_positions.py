import numpy as np
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, Angle, SkyCoord
from pytest import approx

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.formats.source import Frame

MAIN = {"x": "pos.eq.ra;meta.main", "y": "pos.eq.dec;meta.main"}


def position(result, row=0):
    return result["ra_deg"][row], result["dec_deg"][row]


def test_ra_is_wrapped(read):
    result = read({"ra": [-10, 360.1, -1e-14, 360], "dec": [0.0] * 4})
    assert result["ra_deg"] == approx([350, 0.1, 0, 0])


def test_impossible_positions_are_refused_with_row_and_column(read):
    result = read({"ra": ["1", None, "abc", "1", "-999", "inf", "2"], "dec": [90, 0, 0, 91, 0, 0, -90]})
    assert result.faults == [(2, "ra"), (3, "ra"), (4, "dec"), (5, "ra"), (6, "ra")]
    assert result.row_numbers == result["source_id"] == [1, 7]
    assert "'abc'" in result.bad[1].reason and "--ra" in result.bad[1].remedy
    assert result.bad[2].values == {"ra": "1", "dec": "91"}


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ("12 30 45.6", "-00 30 09.5"),
        ("12:30:45.6", "-00:30:09.5"),
        ("12h30m45.6s", "-00d30m09.5s"),
        ("12h 30m 45s.6", "−0° 30′ 09″.5"),
        ("12H30M45.6S", "-0°30'9.5\""),
        (" 12  30  45,6 ", "- 00 30 09,5"),
        ("12\u00a030\u00a045.6", "–00 30 09.5"),
        ("12 30.76", "-0d30m9.5"),
        ("187d41m24s", "-0.50263888888889"),
        ("12.51266666666667h", "-0.50263888888889°"),
    ],
)
def test_sexagesimal_spellings(read, ra, dec):
    expected = Angle("12h30m45.6s").deg, Angle("-0d30m9.5s").deg
    assert position(read({"ra": ra, "dec": dec})) == approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("ra", "dec"),
    [("25 00 00", "0"), ("1 61 00", "0"), ("1 00 61", "0"), ("1.5 30 00", "0"), ("1", "2h30m"), ("1", "1 2 3 4")],
)
def test_malformed_sexagesimal_is_refused(read, ra, dec):
    assert len(read({"ra": ra, "dec": dec}).bad) == 1


def test_a_field_that_overflows_is_refused(read):
    assert read({"ra": "1", "dec": "9" * 400 + " 1 1"}).faults == [(1, "dec")]


def test_sexagesimal_ra_declared_in_degrees(read):
    units = {"ra": "deg", "dec": "deg"}
    assert read({"ra": ["10 30 00", "10 0 0", "150 30 00"], "dec": [0] * 3}, units=units)["ra_deg"] == [10.5, 10, 150.5]
    hours = read({"ra": "10 30 00", "dec": 0}, units=units)
    assert hours["ra_deg"] == [157.5] and "read as hours" in hours.warnings


def test_split_columns_with_a_sign(read):
    columns = {"RAh": [6, 6], "RAm": [30, 30], "RAs": [36.0, None], "DE-": ["-", None], "DEd": [0, 2], "DEm": [30, 1]}
    result = read(columns | {"DEs": [0.0, 12.0]}, units={"RAh": "h", "RAm": "min", "RAs": "s", "DEd": "deg"})
    assert result["ra_deg"] == approx([97.65, 97.5]) and result["dec_deg"] == approx([-0.5, 2.02])
    assert result.names == ["source_id", "ra_deg", "dec_deg"]


def test_split_columns_keep_the_sign_of_zero_degrees(read, read_csv):
    assert read_csv("RAh,RAm,RAs,DEd,DEm,DEs\n1,0,0,-00,30,00\n1,0,0,00,30,00\n")["dec_deg"] == [-0.5, 0.5]
    integers = read({"RAh": [1, 1], "RAm": [0, 0], "DEd": [0, -1], "DEm": [30, 30]})
    assert integers.faults == [(1, "DEd")] and integers["dec_deg"] == [-1.5]


@pytest.mark.parametrize("unit", ["rad", "hourangle", "mas", "arcsec", "10 mas"])
def test_declared_units(read, unit):
    ra, dec = (Angle(each, "deg").to_value(unit) for each in (200.0, -30.0))
    assert position(read({"ra": ra, "dec": dec}, units={"ra": unit, "dec": unit})) == approx((200, -30), abs=1e-12)


@pytest.mark.parametrize(
    "columns",
    [
        {"RA (rad)": np.pi, "Dec [rad]": np.pi / 6},
        {"ra_rad": np.pi, "dec_rad": np.pi / 6},
        {"ra_hours": 12, "dec_deg": 30},
        {"RAd": 180, "DEd": 30},
        {" R.A. (J2000) ": 180, "Decl. (J2000)": 30},
        {"ALPHA_J2000": 180, "DELTA_J2000": 30},
        {"Right Ascension": 180, "Declination": 30},
        {"ra_hms": "12:00:00", "dec_dms": "30:00:00"},
        {"RAJ2000": 180, "DEJ2000": 30, "e_RAJ2000": 1, "e_DEJ2000": 1, "pmRA": 2, "pmDE": 2},
        {"_RAJ2000": 1, "_DEJ2000": 1, "RA_ICRS": 180, "DE_ICRS": 30},
        {"ra": 180, "spd": 120},
    ],
)
def test_names_of_a_position(read, columns):
    assert position(read(columns)) == approx((180, 30))


def test_a_unit_that_is_no_angle_stops_the_load(read):
    with pytest.raises(InputError, match=r"ra is in 'pix'.*--ra"):
        read({"ra": 1, "dec": 2}, units={"ra": "pix"})


def test_south_polar_distance(read):
    result = read({"ra": [1, 1], "polar": [30, 181]}, spd="polar")
    assert result["dec_deg"] == [-60] and "south polar" in result.bad[0].reason


def test_plain_names_or_the_main_ucd_win_with_a_note(read):
    others = {"ra_opt": 1, "dec_opt": 2}
    for result in (read(others | {"RA": 3, "Dec": 4}), read(others | {"x": 3, "y": 4}, ucds=MAIN)):
        assert position(result) == (3, 4) and "not ra_opt and dec_opt" in result.notes


def test_other_doubt_names_the_options(read):
    columns = {"ra_x": 1, "dec_x": 2, "ra_opt": 3, "dec_opt": 4}
    with pytest.raises(InputError, match="--ra ra_x --dec dec_x or --ra ra_opt --dec dec_opt"):
        read(columns)
    with pytest.raises(InputError, match="more than one position"):
        read({"ra": 1, "dec": 2, "x": 3, "y": 4}, ucds=MAIN)
    with pytest.raises(InputError, match=r"--ra and --dec.*x, y"):
        read({"x": 1, "y": 2})
    assert position(read(columns, ra="RA_OPT")) == (3, 4)


def test_a_repeated_position_is_a_doubt_only_if_it_differs(read):
    assert position(read([("ra", 1), ("dec", 2), ("ra", 1), ("dec", 2)])) == (1, 2)
    differing = [("ra", [1, 1, 1]), ("dec", [2, 2, 2]), ("ra", [1, 1, 5]), ("dec", [2, 2, 6])]
    with pytest.raises(InputError, match="--ra ra_2 --dec dec_2"):
        read(differing)
    assert position(read(differing, ra="ra_2", dec="dec_2"), 2) == (5, 6)


def test_wrongly_named_columns(read):
    with pytest.raises(InputError, match=r"no column 'decc', which --dec names. Did you mean 'DEC'"):
        read({"RA": 1, "DEC": 2}, dec="decc")
    with pytest.raises(UsageError, match="both name"):
        read({"ra": 1, "dec": 2}, ra="ra", dec="ra")


@pytest.mark.parametrize(
    ("names", "frame", "declared"),
    [
        (("GLON", "GLAT"), "galactic", None),
        (("l", "b"), "galactic", None),
        (("RAB1950", "DEB1950"), "fk4", None),
        (("RA1900", "DE1900"), FK4(equinox="B1900"), None),
        (("ra", "dec"), "fk4", Frame("fk4", "B1950")),
        (("ra", "dec"), FK5(equinox="J1975"), Frame("fk5", "J1975")),
        (("ra", "dec"), "icrs", Frame("fk5", "J2000")),
    ],
)
def test_frames(read, names, frame, declared):
    given = [0.001, 150, 266.4], [89.9, -0.5, -29]
    result = read(dict(zip(names, given, strict=True)), frames={0: declared, 1: declared} if declared else {})
    stored = SkyCoord(result["ra_deg"], result["dec_deg"], unit="deg")
    assert stored.separation(SkyCoord(*given, unit="deg", frame=frame).icrs).max() < 1 * u.uas


def test_the_galactic_centre(read):
    assert position(read({"glon": 0, "glat": 0})) == approx((266.405, -28.936), abs=1e-3)


def test_ellipses_turn_with_the_frame(read):
    centre = SkyCoord(90, 89, unit="deg", frame="fk4")
    tip = centre.directional_offset_by(30 * u.deg, 1 * u.arcsec)
    result = read({"RA1950": 90, "DE1950": 89}, err_ellipse="2,1,30", raw=3)
    assert result.ellipse() == approx((2, 1, centre.icrs.position_angle(tip.icrs).deg), abs=1e-3)
    assert abs(result.ellipse()[2] - 30) > 10 and result.ellipse(kind="raw") == (3, 3, 0)


def test_what_cannot_be_converted_is_refused(read):
    with pytest.raises(InputError, match="either north"):
        read({"glon": 1, "glat": 2}, err_ellipse="2,1,30")
    with pytest.raises(InputError, match="not equatorial or Galactic"):
        read({"elon": 1, "elat": 2}, ra="elon", dec="elat")
    with pytest.raises(InputError, match="only one of"):
        read({"glon": 1, "dec": 2}, ra="glon", dec="dec")


def test_float32_positions_coarser_than_their_errors(read):
    columns = {"ra": pa.array([300.0, 0.1], pa.float32()), "dec": pa.array([0.1, 0.1], pa.float32())}
    assert "coarser than their errors in 1 row" in read(columns, err=0.05).warnings  # a step at 300° is 0.11″
    assert not read(columns, err=0.2).warnings


def test_options_give_the_unit_and_frame_that_a_file_leaves_out(read):
    assert read({"ra": 1.5, "dec": -2.0}, position_unit="hours,deg")["ra_deg"] == pytest.approx([22.5])
    assert read({"ra": 1.5, "dec": -1.0}, position_unit="rad")["dec_deg"] == pytest.approx([-57.29578])
    for frame, attributes in {"galactic": {}, "fk4": {}, "fk5:J1975": {"equinox": "J1975"}}.items():
        expected = SkyCoord(10, 20, unit="deg", frame=frame.split(":")[0], **attributes).icrs
        assert read({"ra": 10.0, "dec": 20.0}, frame=frame)["ra_deg"] == pytest.approx([expected.ra.deg], abs=1e-9)
    with pytest.raises(UsageError, match="hourangle,deg"):
        read({"ra": 1.5, "dec": -2.0}, position_unit="hourangle")
