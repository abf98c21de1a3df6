import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time

from tests.formats.readers.reading_back import plain, read
from xmatch_db.core.errors import InputError, UsageError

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
