"""Files that could be read in a wrong way with no error: each gives the right values, or says what is in doubt."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from pytest import approx

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.psf_table import read_psfs
from xmatch_db.formats.source import Frame

SPLIT = SkyCoord("1h02m03s -0d30m09s")
FK4 = SkyCoord(10, 20, unit="deg", frame="fk4").icrs


def position(result):
    assert not result.bad
    return result["ra_deg"][0], result["dec_deg"][0]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("id_b1950,ra_b1950,dec_b1950\n1,10,20", {}, (FK4.ra.deg, FK4.dec.deg)),
        ("RA50,DEC50\n10,20", {}, (FK4.ra.deg, FK4.dec.deg)),
        ("ra,dec,equinox\n10,20,1950", {"frame": "fk4"}, (FK4.ra.deg, FK4.dec.deg)),
        ("ra,dec,equinox\n10,20,J2000", {}, (10, 20)),
        ("ra_radians,dec_radians\n1,0.5", {}, np.degrees([1, 0.5])),
        ("name,RA_H,DEC_H,mag\na,10,2,15", {}, (10, 2)),
        ("ra,dec\n10:30:00,20:00:00", {"position_unit": "deg"}, (10.5, 20)),
        ("RAd,RAm,RAs,DEd,DEm,DEs\n10,30,0,20,15,0", {}, (10.5, 20.25)),
        ("RAdeg,DE-,DEdeg\n10.5,-,0.25", {}, (10.5, -0.25)),
        ("RAh,RAm,DE-,DEd,DEm,RAdeg,DEdeg\n1,2,-,0,3,10.5,0.25", {"ra": "RAdeg", "dec": "DEdeg"}, (10.5, 0.25)),
        ("source_id,ra_deg,dec_deg,equinox\n1,10,20,1950", {}, (10, 20)),
        ("RAh,RAm,DE-,DEd\n1,30,-,20.5", {}, (22.5, -20.5)),
        ("ra_deg,ra_min,ra_max,dec_deg,dec_min,dec_max\n10,9,11,20,19,21", {}, (10, 20)),
    ],
)
def test_what_names_say_of_a_position(read_csv, text, options, expected):
    assert position(read_csv(text, **options)) == approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("rah,ram,ras,sign,decd,decm,decs\n1,2,3,-,0,30,9", {}),
        ("RAh,RAm,RAs,Decd,Decam,Decas\n1,2,3,-0,30,9", {}),
        ("RA_hours,RA_minutes,RA_seconds,Dec_deg,Dec_arcmin,Dec_arcsec\n1,2,3,-00,30,9", {}),
        ("name,RA,,,Dec,,\na,1,2,3,-0,30,9", {}),
        ("01 02 03 -00 30 09", {"ra": "col1,col2,col3", "dec": "col4,col5,col6"}),
        ("a,b,c,d,e,f,g\n1,2,3,-,0,30,9", {"ra": "a,b,c", "dec": "d,e,f,g"}),
    ],
)
def test_no_part_of_a_split_position_is_lost(read_csv, text, options):
    assert position(read_csv(text, **options)) == approx((SPLIT.ra.deg, SPLIT.dec.deg), abs=1e-12)


def test_a_unit_taken_from_a_name_is_given_in_the_refusal(read_csv):
    assert "read in rad: --position-unit" in read_csv("RArad,DErad\n3.5,-19.5").bad[0].remedy


def test_impossible_parts(read_csv):
    assert read_csv("RA,,,Dec,,\n30,2,3,10,30,9").faults == [(1, "RA")]
    with pytest.raises(UsageError, match="H,M,S"):
        read_csv("a,b,c,d,e\n1,2,3,4,5", ra="a,b,c,d", dec="e")


@pytest.mark.parametrize("column", ["Equinox", "epoch"])
def test_a_target_list_in_b1950_stops_the_load(read_csv, column):
    with pytest.raises(InputError, match=f"{column} is 1950.*--frame fk4:B1950"):
        read_csv(f"ra,dec,{column}\n10,20,2000.0\n11,21,1950.0")


def test_an_equinox_that_may_be_an_epoch(read):
    frames = dict.fromkeys((0, 1), Frame("fk5", "J2015.5"))
    assert "--frame icrs" in read({"ra": 1.0, "dec": 2.0}, frames=frames).warnings


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("ra,dec\n12:27.0,-27:41:05.3", {}, "a spreadsheet saves minutes and seconds"),
        ("ra,dec\n0.4375,-20:30:00", {}, "fraction of a day"),
        ("ra,dec\n10:30:00,-20:30:00\n10:30:00,0.854", {}, "dec is a plain number in 1 row"),
        ("RAh,RAm,RAs,DEd,x,y\n1,2,3,10,30,9", {}, "--dec DEd,M,S"),
        ("ra,dec,t\n1,2,42067", {"epoch": "t"}, "41 years early"),
        ("ra,dec,r95\n1,2,3", {"err": "r95"}, "--err-level"),
        ("id,ra,dec\n" + "".join(f"46116860184273{n}0000,1,2\n" for n in range(3)), {}, "cut them to 15 digits"),
    ],
)
def test_doubts_bring_a_warning(read_csv, text, options, words):
    assert words in read_csv(text, **options).warnings


@pytest.mark.parametrize(
    ("ra_limit", "dec_limit", "words"),
    [(24, 80, "hourangle,deg"), (2 * np.pi, 1.5, "--position-unit rad"), (360, 80, ""), (24, 1, ""), (1, 1, "")],
)
def test_a_whole_sky_in_another_unit(read_csv, ra_limit, dec_limit, words):
    rows = np.random.default_rng(1).uniform((0, -dec_limit), (ra_limit, dec_limit), (50, 2))
    text = "\n".join(f"{ra},{dec}" for ra, dec in rows)
    warnings = read_csv(f"ra,dec\n{text}").warnings
    assert words in warnings if words else not warnings
    assert not read_csv(f"ra_deg,dec_deg\n{text}").warnings


def test_units_at_the_end_of_a_name(read_csv):
    text = "ra,dec,err_mas,err_rad,mux_arcsec_yr,muy_arcsec\n1,2,100,3,0.5,0.25"
    result = read_csv(text, err="err_mas", pm="mux_arcsec_yr,muy_arcsec")
    assert (result.ellipse()[0], *result["pmra_masyr"], *result["pmdec_masyr"]) == approx((0.1, 500, 250))
    assert "no epoch to move them from" in result.notes
    assert read_csv(text, err="err_rad").ellipse()[0] == 3  # a radius
    assert read_csv(text, err="err_mas", err_unit="arcsec").ellipse()[0] == 100


@pytest.mark.parametrize(
    "text", ["ra;dec;e\n10,5;20,25;0,5\n11,5;21,25;1.234", "ra;dec;e\n10.5;20.25;0.5\n11.5;21.25;1,234"]
)
def test_a_mark_that_may_be_for_thousands_is_refused(read_csv, text):
    result = read_csv(text, err="e")
    assert result.faults == [(2, "e")] and "decimals or thousands" in result.bad[0].reason


def test_notes_on_names_are_short(read_csv):
    names = [f"B-{band}" for band in "UVRIJHK"] + ["b_T", "B_T"]
    result = read_csv(f"id,ra,dec,{','.join(names)}\n1,2,3{',4' * len(names)}", err=1)
    assert result.notes == "cat.csv: renamed 'B_T' to b_t_2, 'B-U' to b_u, 'B-V' to b_v, 'B-R' to b_r and 4 more."


def psfs(tmp_path, rows):
    path = tmp_path / "psfs.csv"
    path.write_text(f"source_id;counts;psf_major_arcsec;psf_minor_arcsec;psf_pa_deg\n{rows}")
    return read_psfs(path, Notes())


@pytest.mark.parametrize(("written", "ids"), [("7,0 8,0", "7 8"), ("+7 8", "7 8"), ("007 8.0", "007 8.0")])
def test_psf_ids_are_spelled_as_a_catalogues(tmp_path, written, ids):
    rows = "".join(f"{each};10;2,5;1,5;30\n" for each in written.split())
    assert psfs(tmp_path, rows).source_id.to_pylist() == ids.split()


def test_psf_counts_with_a_thousands_mark_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 2, column counts: no usable value in '1\.250'"):
        psfs(tmp_path, "1;35,5;2,5;1,5;30\n2;1.250;2,5;1,5;30\n")
