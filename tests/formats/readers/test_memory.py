import erfa
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.coordinates import FK5, ICRS, Distance, SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked

from tests.formats.readers.reading_back import loaded, plain, read
from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.formats.source import Frame

BIG = 4611686018427387905


@pytest.mark.parametrize("convert", [lambda t: t, QTable, dict], ids=["Table", "QTable", "dict"])
def test_astropy(stars, convert):
    table = read(convert(stars))
    assert table.data == plain(stars)
    assert table.units == ["", "", "deg", "deg", "mas / yr", "", ""]
    assert (table.source.columns[2].description, table.source.columns[2].ucd) == ("Where", "pos.eq.ra")


def test_pandas_and_arrow(stars):
    frame = stars.to_pandas()
    for table in (frame, frame.set_index("id"), pa.Table.from_pandas(frame), stars.as_array()):
        assert read(table).data == plain(stars)


def test_sky_coords_and_times():
    galactic_pole = SkyCoord([0], [90], unit="deg", frame="galactic")
    table = read({"c": galactic_pole, "t": Time(["J2016.0"]), "err": [1] * u.mas})
    assert table.names == ["c.ra", "c.dec", "t", "err"]
    assert [values[0] for values in table.values] == pytest.approx([192.85948, 27.12825, 2016, 1], abs=1e-4)
    assert table.units == ["deg", "deg", "yr", "mas"]


def moving_stars(**more):
    motion = {"pm_ra_cosdec": [-800, 5] * u.mas / u.yr, "pm_dec": [10.3, -0.002] * u.arcsec / u.yr}
    return SkyCoord([269.45, 10] * u.deg, [4.69, -70] * u.deg, **motion, **more)


@pytest.mark.parametrize(
    "frame", ["icrs", "galactic", "barycentricmeanecliptic", FK5(equinox="J1975"), "galactocentric"]
)
@pytest.mark.parametrize(
    "holder", [lambda c: c, lambda c: Table({"a": [1, 2], "b": [3, 4], "c": c})], ids=["bare", "column"]
)
def test_a_sky_coord_keeps_its_motion_epoch_and_parallax(frame, holder):
    stars = moving_stars(distance=[2, 100] * u.pc, radial_velocity=[-110, 3] * u.km / u.s, obstime="J2016.5")
    table = holder(stars.transform_to(frame))
    stored = loaded(table)
    expected = {"ra_deg": [269.45, 10], "dec_deg": [4.69, -70], "epoch_jyear": [2016.5, 2016.5]}
    expected |= {"pmra_masyr": [-800, 5], "pmdec_masyr": [10300, -2]}
    assert {name: stored[name] for name in expected} == {name: pytest.approx(each) for name, each in expected.items()}
    parts = {name.removeprefix("c."): values for name, values in read(table).data.items()}
    assert (parts["parallax"], parts["radial_velocity"]) == (pytest.approx([500, 10]), pytest.approx([-110, 3]))


def test_an_unknown_distance_loses_no_position_or_motion():
    unknown = {"distance": Distance([np.nan, 100] * u.pc), "radial_velocity": [1, np.nan] * u.km / u.s}
    table = read(moving_stars(frame="fk5", **unknown)).data
    assert (table["ra"], table["pm_dec"]) == (
        pytest.approx([269.45, 10], abs=1e-4),
        pytest.approx([10300, -2], abs=0.01),
    )
    assert (table["parallax"], table["radial_velocity"]) == ([None, pytest.approx(10)], [1, None])


def test_fk4_motions_agree_with_erfa():
    """FK4's turning adds 4.6 mas/yr here. Astropy's model of it and ERFA's differ by 0.15, even for a star at rest."""
    ra, dec = np.radians([10, -70])
    _, new_dec, pm_ra, pm_dec, *_ = erfa.fk425(ra, dec, 5 * erfa.DMAS2R / np.cos(dec), -2 * erfa.DMAS2R, 0, 0)
    stored = loaded(moving_stars(frame="fk4")[1])
    expected = np.array([pm_ra * np.cos(new_dec), pm_dec]) / erfa.DMAS2R
    assert stored["pmra_masyr"] + stored["pmdec_masyr"] == pytest.approx(expected, abs=0.2)
    assert stored["epoch_jyear"] == pytest.approx([1950], abs=0.001)


@pytest.mark.parametrize("years", [[2000, 2000], [1991.25, 2016]])
def test_each_row_has_its_obstime(years):
    stars = SkyCoord([1, 2], [3, 4], unit="deg", obstime=Time(years, format="jyear"))
    assert loaded({"id": [7, 8], "mag": [1, 2], "c": stars})["epoch_jyear"] == years


def test_a_sky_coord_gives_only_what_it_was_given():
    assert read(SkyCoord([1], [2], unit="deg", frame="fk4")).names == ["ra", "dec"]
    assert read(ICRS([1] * u.deg, [2] * u.deg, radial_velocity=[3] * u.km / u.s)).names == [
        "ra",
        "dec",
        "radial_velocity",
    ]
    assert read(moving_stars(distance=[1, 2] * u.pc).galactic).names == [
        "ra",
        "dec",
        "pm_ra_cosdec",
        "pm_dec",
        "parallax",
    ]
    with pytest.raises(InputError, match="Column c of the table cannot be converted to the ICRS"):
        read({"c": SkyCoord([1], [2], unit="deg", frame="altaz")})


def test_a_saved_sky_coord_keeps_its_motion(tmp_path):
    Table({"a": [1, 2], "b": [3, 4], "c": moving_stars(obstime="J2016")}).write(tmp_path / "t.ecsv")
    assert loaded(tmp_path / "t.ecsv")["pmdec_masyr"] == pytest.approx([10300, -2])


@pytest.mark.parametrize(
    ("meta", "frame"),
    [
        ({"RADESYS": "FK4"}, Frame("fk4", "B1950")),
        ({"EQUINOX": 1950.0}, Frame("fk4", "B1950")),
        ({"keywords": {"EQUINOX": {"value": "B1900"}}}, Frame("fk4", "B1900")),
        ({"frame": "fk5", "equinox": Time("J1975")}, Frame("fk5", "J1975")),
        ({"frame": FK5(equinox="J1975")}, Frame("fk5", "J1975")),
        ({"FRAME": "LIGHT", "coordsys": 3}, None),
    ],
)
def test_a_frame_in_the_metadata(meta, frame):
    table = Table({"ra": [10.0], "dec": [20.0], "c": SkyCoord([1], [2], unit="deg")}, meta=meta)
    frames = read(table).frames
    assert (frames.get("ra"), frames.get("dec"), frames["c.ra"]) == (frame, frame, Frame("icrs"))


def test_a_frame_in_the_metadata_of_a_saved_table(tmp_path):
    Table({"ra": [10.0], "dec": [20.0]}, meta={"RADESYS": "FK4"}).write(tmp_path / "t.ecsv")
    assert loaded(tmp_path / "t.ecsv")["ra_deg"] == pytest.approx(
        [SkyCoord(10, 20, unit="deg", frame="fk4").icrs.ra.deg]
    )


def test_an_unnamed_index_is_a_column_and_no_id():
    frame = pd.DataFrame({"ra": [1.0, 2, 3], "dec": [4.0, 5, 6]})
    assert read(frame).names == ["ra", "dec"]
    stored = loaded(frame.iloc[[2, 0]])
    assert (stored["index"], stored["source_id"]) == ([2, 0], [1, 2])
    assert read(frame.assign(index=0)[1:]).data["level_0"] == [1, 2]
    assert read(pd.concat({"a": frame[:1], "b": frame[:1]})).values[:2] == [["a", "b"], [0, 0]]


def test_polars(stars):
    frame = pl.from_arrow(pa.Table.from_pandas(stars.to_pandas()))
    for table in (frame, frame.lazy(), frame.to_dict(), frame.cast({"name": pl.Categorical, "id": pl.Int128})):
        assert read(table).data == plain(stars)


@pytest.mark.parametrize(
    ("values", "expected", "unit"),
    [
        ([1 * u.deg, 30 * u.arcmin], [1, 0.5], "deg"),
        (Masked([1, 2] * u.hourangle, mask=[True, False]), [None, 2], "hourangle"),
        ([Time("J2000"), Time("J2016")], [2000, 2016], "yr"),
        (Time(Masked([51544.5, 0], mask=[False, True]), format="mjd"), [2000, None], "yr"),
        (TimeDelta([12, 48] * u.h), [0.5, 2], "d"),
    ],
)
def test_quantities_and_times(values, expected, unit):
    table = read({"x": values})
    assert (table.values, table.units) == ([expected], [unit])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([BIG, None], [BIG, None]),
        ([BIG, float("nan")], [BIG, None]),
        ([BIG, 1.5], [str(BIG), "1.5"]),
        ([2**70, 1], [str(2**70), "1"]),
        (["a\0b", 1], ["ab", "1"]),
        (range(2), [0, 1]),
        (np.array([1.5, np.nan], ">f8"), [1.5, None]),
        (np.array([b"a ", b""]), ["a", None]),
        (np.array(["2020-01-02", "NaT"], "M8[D]"), ["2020-01-02", None]),
        (np.ma.array([1, "a"], dtype=object, mask=[True, False]), [None, "a"]),
        (pd.Series(["a", None], dtype="category"), ["a", None]),
        (pd.Series([BIG, pd.NA], dtype=object), [BIG, None]),
        (pa.chunked_array([[1], [2]]), [1, 2]),
    ],
)
def test_kinds_of_column(values, expected):
    assert read({"x": values}).values == [expected]


def test_odd_columns_are_left_out():
    table = read({"ra": [1, 2], "grid": np.ones((2, 3)), "ragged": [[1], 2], "thing": [object(), None]})
    assert table.names == ["ra"]
    assert "grid, ragged, thing" in table.notes


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        ({"ra": [1, 2], "dec": [1]}, InputError, "ra has 2, dec has 1"),
        ({"ra": 1.5}, InputError, "single value"),
        ({}, InputError, "no column"),
        (42, UsageError, "not a table"),
    ],
)
def test_what_is_not_a_table(table, error, message):
    with pytest.raises(error, match=message):
        read(table)
