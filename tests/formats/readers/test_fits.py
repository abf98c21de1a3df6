import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from tests.formats.readers.reading_back import read
from xmatch_db.core.errors import InputError
from xmatch_db.formats.source import Frame


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.fits"


def write(path, columns, kind=fits.BinTableHDU, **keywords):
    kind.from_columns([fits.Column(name, form, array=values) for name, form, values in columns]).writeto(path)
    for keyword, value in keywords.items():
        fits.setval(path, keyword, value=value, ext=1)
    return path


@pytest.mark.parametrize(
    ("dtype", "column_type"), [("u1", "smallint"), ("u2", "integer"), ("u4", "bigint"), ("u8", "bigint")]
)
def test_unsigned_columns_with_nulls(path, dtype, column_type):
    largest = min(np.iinfo(dtype).max, 2**63 - 1)
    Table({"x": MaskedColumn([0, largest, 1], mask=[False, False, True], dtype=dtype, fill_value=9)}).write(path)
    table = read(path)
    assert (table.types, table.values) == ([column_type], [[0, largest, None]])


def test_ids_beyond_bigint_are_text(path):
    Table({"x": np.array([1, 2**64 - 1], "u8")}).write(path)
    assert read(path).values == [["1", "18446744073709551615"]]


def test_null_markers_apply_before_scaling(path):
    stored = [-32768, 0, 100]
    columns = [("scaled", "I", stored), ("unsigned", "I", stored), ("signed", "B", [0, 128, 255])]
    write(path, columns, TSCAL1=0.5, TZERO1=10, TNULL1=-32768, TZERO2=32768, TNULL2=-32768, TZERO3=-128)
    assert read(path).data == {"scaled": [None, 10, 60], "unsigned": [None, 32768, 32868], "signed": [-128, 0, 127]}


def test_odd_columns_do_not_stop_a_load(path):
    columns = [
        ("flux", "3E", np.ones((2, 3))),
        ("bits", "11X", np.ones((2, 11), bool)),
        ("wave", "PJ()", [[1], [2, 3]]),
        ("z", "C", [1j, 2j]),
        ("name", "PA()", ["Vega", "Deneb"]),
        ("bit", "X", [[True], [False]]),
        ("ra", "D", [1.5, 2.5]),
    ]
    table = read(write(path, columns))
    assert table.data == {"name": ["Vega", "Deneb"], "bit": [True, False], "ra": [1.5, 2.5]}
    assert "flux, bits, wave, z" in table.notes


def test_strings_end_at_a_nul_and_may_be_latin_1(path):
    write(path, [("name", "5A", ["abXcd", "Y"])])
    path.write_bytes(path.read_bytes().replace(b"abXcdY", b"ab\0cd\xe9"))
    table = read(path)
    assert table.values == [["ab", "é"]]
    assert "Latin-1" in table.warnings


def test_ascii_table(path):
    columns = [("id", "I19", [4611686018427387905, -9]), ("ra", "D20.12", [1.5, 2.25]), ("name", "A4", ["a b", "c"])]
    table = read(write(path, columns, fits.TableHDU, TNULL1="-9"))
    assert table.data == {"id": [4611686018427387905, None], "ra": [1.5, 2.25], "name": ["a b", "c"]}


@pytest.mark.parametrize(
    ("keywords", "frames"),
    [
        ({}, {}),
        ({"RADESYS": "ICRS", "EQUINOX": 2000.0}, {"RA": Frame("icrs"), "RAJ2000": Frame("icrs")}),
        ({"EQUINOX": 1950.0}, {"RA": Frame("fk4", "B1950"), "RA1950": Frame("fk4", "B1950")}),
        ({"RADECSYS": "FK5", "EQUINOX": 1975}, {"RA": Frame("fk5", "J1975")}),
    ],
)
def test_a_tables_frame_yields_to_a_columns_name(path, keywords, frames):
    columns = [(name, "D", [1.0]) for name in ("RA", "RAJ2000", "RA1950", "GLON")]
    assert read(write(path, columns, **keywords)).frames == frames


@pytest.mark.parametrize("file_format", ["fits", "ascii.ecsv"])
def test_a_saved_sky_coord_keeps_its_frame(path, file_format):
    Table({"c": SkyCoord([1], [2], unit="deg", frame="fk5", equinox="J1975")}).write(path, format=file_format)
    assert read(path).frames == dict.fromkeys(("c.ra", "c.dec"), Frame("fk5", "J1975"))


def test_the_table_with_positions_is_chosen(path):
    tables = {"INFO": Table({"x": [1]}), "OBJECTS": Table({"ra": [2], "dec": [3]})}
    fits.HDUList([fits.PrimaryHDU(), *(fits.BinTableHDU(t, name=name) for name, t in tables.items())]).writeto(path)
    table = read(path)
    assert table.data == {"ra": [2], "dec": [3]}
    assert "Read #2 (OBJECTS) and not #1 (INFO)" in table.warnings


def test_long_table_comes_in_batches(path):
    table = read(write(path, [("n", "J", np.arange(1, 140_001))]))
    assert table.batch_count == 3
    assert table.data["n"] == table.row_numbers == list(range(1, 140_001))


@pytest.mark.parametrize("size", [100, 3000, 7000])
def test_truncated(path, size):
    path.write_bytes(write(path, [("n", "J", np.arange(1000))]).read_bytes()[:size])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_image(path):
    fits.PrimaryHDU(np.ones((2, 2))).writeto(path)
    with pytest.raises(InputError, match="no table"):
        read(path)
