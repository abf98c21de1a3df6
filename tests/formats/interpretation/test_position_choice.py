"""What a file's own values show about its position: twins, empty rivals, units, and both angles in one column."""

import numpy as np
import pyarrow as pa
import pytest
from astropy.coordinates import SkyCoord
from pytest import approx

from xmatch_db.core.errors import InputError


def position(result, row=0):
    assert not result.bad
    return result["ra_deg"][row], result["dec_deg"][row]


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("RA,DEC,RA_TXT,DEC_TXT\n21.25,-8.5,+21:15:00.0,-08:30:00\n3.5,40,03:30:00.0,+40:00:00", "hours"),
        ("ra,dec,ra_cat,dec_cat\n21.25,-8.5,318.7501,-8.5001\n3.5,40,52.5,40", "hours"),
        (f"ra,dec,ra_cat,dec_cat\n{np.radians(318.75)},{np.radians(-8.5)},318.75,-8.5", "radians"),
    ],
)
def test_a_second_position_shows_the_unit(read_csv, text, unit):
    result = read_csv(text)
    assert position(result) == approx((318.75, -8.5)) and f"is in {unit}" in result.notes
    assert position(read_csv(text, position_unit="deg"))[0] < 24


def test_a_position_in_degrees_below_24_stays_so_beside_its_twin(read_csv):
    assert position(read_csv("ra,dec,ra_txt,dec_txt\n21.25,-8.5,01:25:00,-08:30:00")) == (21.25, -8.5)
    assert position(read_csv("ra,dec,ra_txt,dec_txt\n0,-8.5,00:00:00,-08:30:00")) == (0, -8.5)


@pytest.mark.parametrize("names", ["ra_a,dec_a,ra_b,dec_b", "ra_b,dec_b,ra_a,dec_a"])
@pytest.mark.parametrize("values", ["21.25,-8.5,318.75,-8.5", "318.75,-8.5,21.25,-8.5", "318.75,-8.5,318.75,-8.5"])
def test_equal_rivals_need_no_question(read_csv, names, values):
    assert position(read_csv(f"{names}\n{values}")) == approx((318.75, -8.5))


def test_of_positions_that_agree_the_finest_is_read(read_csv):
    text = "ra_s,dec_s,ra_x,dec_x\n01:00:00.1,-10:00:01,15.0005432,-10.0003912\n02:00:07.3,-11:00:00,30.03041,-11.00001"
    assert position(read_csv(text)) == (15.0005432, -10.0003912)
    with pytest.raises(InputError, match="more than one position"):
        read_csv(text.replace("30.03041", "30.03141"))


def test_an_empty_position_is_no_rival(read):
    ucds = dict.fromkeys("ax", "pos.eq.ra;meta.main") | dict.fromkeys("by", "pos.eq.dec;meta.main")
    nothing = pa.nulls(3, pa.float64())
    assert position(read({"a": nothing, "b": nothing, "x": [7.0] * 3, "y": [8.0] * 3}, ucds=ucds)) == (7, 8)
    with pytest.raises(InputError, match="more than one position"):
        read({"a": [None, None, 1.0], "b": [None, None, 2.0], "x": [7.0] * 3, "y": [8.0] * 3}, ucds=ucds)


@pytest.mark.parametrize(
    "text",
    [
        "RAdeg,DEdeg,PREV_RA,PREV_Dec\n33.5,-4.5,34,-5",
        "RA1950,DE1950,RA2000,DE2000\n32.9,-4.7,33.5,-4.5",
        "TargID,TargRA,TargDec,pmRA,pmDec\n1,33.5,-4.5,1,2",
        "RA_CORR,DEC_CORR\n33.5,-4.5",
        "RA,DEC,RA_CORR,DEC_CORR,RADEC_ERR_CORR\n33.5,-4.5,34,-5,1",
    ],
)
def test_names_that_settle_it(read_csv, text):
    assert position(read_csv(text)) == (33.5, -4.5)


@pytest.mark.parametrize(
    "written",
    [
        "07 30 00.0 -00 45 00",
        "07h30m00s -00d45m00s",
        "07:30:00−00:45:00",
        "7 30 -0 45",
        "112.5 -0.75",
        "(112.5, -7.5e-1)",
        "112.5d-0.75d",
    ],
)
def test_ra_and_dec_in_one_column(read, written):
    assert position(read({"Coordinates": written})) == approx((112.5, -0.75))
    assert position(read({"where": written, "n": 1}, ra="where")) == approx((112.5, -0.75))


def test_one_column_without_a_sign_or_a_telling_name(read):
    result = read({"coord": ["07 30 00 00 45 00", "112.5 0.75", "112.5,0.75", "07 30 00 00 45", "12.5", None]})
    assert (result["ra_deg"], result["dec_deg"]) == ([112.5] * 3, [0.75] * 3)
    assert [row for row, _ in result.faults] == [4, 5, 6]
    assert position(read({"where": "07:30:00 +00:45:00"})) == (112.5, 0.75)
    for no_position in ({"where": "112.5 0.75"}, {"position": "2020-01-02"}, {"name": "J073000.0+004500"}):
        with pytest.raises(InputError, match="cannot tell"):
            read(no_position)


def test_a_damaged_position_in_one_column_is_refused_or_keeps_its_sign(read):
    rng, texts = np.random.default_rng(5), []
    for at in rng.integers(0, 21, 400):
        whole = "07 30 10.5 -20 45 30"
        texts.append(whole[:at] + rng.choice([*"0 :,;+hd.e\0é", ""]) + whole[at + rng.integers(2) :])
    result = read({"coord": ["07 30 10.5 -20 45 30"] * 50 + texts}, batch_rows=500)
    assert 20 < len(result.bad) < 380
    read_texts = [(["-"] * 50 + texts)[row - 1] for row in result.row_numbers]
    assert all(dec <= 0 for text, dec in zip(read_texts, result["dec_deg"], strict=True) if "-" in text)


def test_simbads_columns_name_their_frames(read):
    galactic, fk4 = (SkyCoord(30, 10, unit="deg", frame=frame).icrs for frame in ("galactic", "fk4"))
    assert position(read({"coord1 (Gal,J2000/2000)": "030.0 +10.0"})) == approx((galactic.ra.deg, galactic.dec.deg))
    assert position(read({"coord1 (FK4,B1950/1950)": "02 00 00 +10 00 00"})) == approx((fk4.ra.deg, fk4.dec.deg))
    both = {"coord1 (FK4,B1950/1950)": "02 00 00 +10 00 00", "coord2 (ICRS,J2000/2000)": "02 02 40 +10 14 24"}
    assert position(read(both | {"coord3 (Gal,J2000/2000)": "149.3 -48.8"})) == approx((30 + 2 / 3, 10.24))


def test_a_column_can_be_named_by_its_number(read_csv):
    assert position(read_csv("n,x,y\n1,2.5,3.5", ra="col2", dec="col3")) == (2.5, 3.5)
    with pytest.raises(InputError, match="no column 'col4'"):
        read_csv("n,x,y\n1,2.5,3.5", ra="col2", dec="col4")


def test_the_range_of_hours_is_judged_on_the_whole_file(read):
    columns = {"ra": np.linspace(0, 23.9, 3000), "dec": np.resize([-70.0, 70.0], 3000)}
    assert "runs only to 24" in read(columns, batch_rows=100).warnings
    assert not read(columns | {"ra": np.r_[columns["ra"][:-1], 200]}, batch_rows=2999).warnings


def test_an_archives_coarse_angle_is_not_blamed_on_a_spreadsheet(read):
    columns = {"RA": ["03 00 12.00", "03 04"], "DEC": ["+31 06 00.0", "+31.7"]}
    result = read(columns, units={"RA": '"h:m:s"', "DEC": '"d:m:s"'})
    assert position(result, 1) == approx((46, 31.7)) and not result.warnings


def test_an_epoch_in_the_positions_name_beats_a_column(read_csv):
    result = read_csv("ra_epoch2000,dec_epoch2000,pmra,pmdec,ref_epoch\n5,6,300,0,2015.5")
    assert (result["epoch_jyear"], result["ref_epoch"]) == ([2000], [2015.5])


def test_one_skycoord_takes_nothing_from_another(read):
    columns = {"a.ra": 1.0, "a.dec": 2.0, "b.ra": 3.0, "b.dec": 4.0, "b.pm_ra_cosdec": 5.0, "b.pm_dec": 6.0}
    ucds = {"b.pm_ra_cosdec": "pos.pm;pos.eq.ra", "b.pm_dec": "pos.pm;pos.eq.dec"}
    columns |= {"b.obstime": 2010.0, "n": 1, "m": 2}
    assert not {"pmra_masyr", "epoch_jyear"} & set(read(columns, ucds=ucds, ra="a.ra").names)
    moving = read(columns, ucds=ucds, ra="b.ra")
    assert (moving["pmra_masyr"], moving["epoch_jyear"]) == ([5], [2010])
