"""Exports, as astropy, pyarrow, the csv module and STILTS read them."""

import csv
import io
import math
import shutil
import subprocess

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.io import fits, votable
from astropy.table import Table

from tests.needs import need
from xmatch_db.core.columns import Column
from xmatch_db.core.errors import LimitError
from xmatch_db.formats.writers import to_astropy

pytestmark = pytest.mark.filterwarnings("error")
WITH_UNITS = [".fits", ".vot", ".ecsv", ".parquet"]


def values_of(table):
    """FITS and VOTable do not tell null text from empty text."""
    table.convert_bytestring_to_unicode()
    return {name: [None if value == "" else value for value in table[name].tolist()] for name in table.colnames}


def stilts(*arguments):
    need(shutil.which("stilts"), "STILTS")
    command = ["stilts", "-Dfile.encoding=UTF-8", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout


@pytest.mark.parametrize("suffix", [".fits", ".vot", ".ecsv", ".fits.gz", ".vot.gz"])
def test_astropy_reads_every_value(export, awkward, suffix):
    assert values_of(Table.read(export(suffix))) == awkward.values


def test_pyarrow_reads_every_value(export, awkward):
    table = pq.read_table(export(".parquet"))
    assert table.to_pydict() == awkward.values
    assert table.schema.types == [column.arrow_type for column in awkward.columns]
    assert table.schema.field("ra_deg").metadata[b"unit"] == b"deg"


def test_pandas_reads_parquets_integers_exactly_beside_nulls(export, awkward):
    frame = pd.read_parquet(export(".parquet"))
    assert frame["left_id"].tolist() == [4611686018427387905, pd.NA, -(2**63), 0]
    assert list(frame.columns) == list(awkward.values)
    assert [str(frame[name].dtype) for name in ("n", "count", "ra_deg")] == ["Int16", "int32", "float64"]


@pytest.mark.parametrize("ids", [[2**53 + 1, None], [None, -(2**53) - 1], [2**53, None], [2**62 + 1, 1], [None, None]])
def test_parquet_warns_just_where_astropy_would_round(export, caplog, ids):
    read = Table.read(export(".parquet", {Column("right_id", "bigint"): ids}))["right_id"].tolist()
    is_rounded = any(given is not None and given != found for given, found in zip(ids, read, strict=True))
    assert ("round right_id" in caplog.text) == is_rounded


@pytest.mark.parametrize(("suffix", "separator"), [(".csv", ","), (".tsv", "\t")])
def test_the_csv_module_reads_every_value(export, awkward, suffix, separator):
    with export(suffix).open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file, delimiter=separator)
    assert header == list(awkward.values)
    expected = [["" if value is None else str(value) for value in each] for each in awkward.values.values()]
    assert [list(cells) for cells in zip(*rows, strict=True)] == expected


@pytest.mark.parametrize("suffix", WITH_UNITS)
def test_astropy_reads_units(export, suffix):
    table = Table.read(export(suffix))
    expected = {"ra_deg": u.deg, "pmra_masyr": u.mas / u.yr, "mag": u.mag, "flux": u.erg / u.s / u.cm**2, "n": None}
    assert {name: table[name].unit for name in expected} == expected


@pytest.mark.parametrize("suffix", [".vot", ".ecsv", ".parquet"])
def test_astropy_reads_descriptions_and_ucds(export, awkward, suffix):
    table = Table.read(export(suffix))
    for column in awkward.columns:
        assert " ".join((table[column.name].description or "").split()) == column.description
        assert table[column.name].meta.get("ucd", "") == column.ucd


def test_parameters(export, awkward):
    for suffix in (".ecsv", ".parquet"):
        assert Table.read(export(suffix)).meta == {"name": "csc_gaia", **awkward.parameters}
    params = votable.parse_single_table(export(".vot")).params
    assert {param.name: param.value for param in params} == awkward.parameters
    header = fits.getheader(export(".fits"), 1)
    assert {key: header[f"XMATCH {key}"] for key in awkward.parameters} == awkward.parameters | {"right": r"\xe9toiles"}
    assert (header["EXTNAME"], header["NAXIS"], header["TUCD3"]) == ("csc_gaia", 2, "pos.eq.ra;meta.main")
    assert header["TCOMM5"] == awkward.columns[4].description.replace("σ", r"\u03c3")


@pytest.mark.parametrize("suffix", WITH_UNITS)
def test_odd_parameters_are_written_as_text(export, suffix):
    odd = {"none": None, "limit": math.inf, "catalogues": ["a", "b"], "k" * 70: 1, "a=b\n": "two\nlines", "empty": ""}
    path = export(suffix, metadata=odd)
    assert len(Table.read(path)) == 4
    assert b'["a", "b"]' in path.read_bytes()


@pytest.mark.parametrize("suffix", [*WITH_UNITS, ".csv"])
def test_an_empty_table_keeps_its_columns(export, awkward, suffix):
    table = Table.read(export(suffix, {column: [] for column in awkward.columns}))
    assert (len(table), table.colnames) == (0, list(awkward.values))


@pytest.mark.parametrize("suffix", [*WITH_UNITS, ".csv"])
def test_infinities(export, suffix):
    assert Table.read(export(suffix, {Column("x"): [math.inf, -math.inf]}))["x"].tolist() == [math.inf, -math.inf]


@pytest.mark.parametrize("suffix", [".fits", ".vot", ".ecsv", ".csv"])
def test_a_lone_null_is_still_a_row(export, suffix):
    assert Table.read(export(suffix, {Column("x", "bigint"): [None, 5, None]}))["x"].tolist() == [None, 5, None]


def test_only_formats_for_spreadsheets_guard_formulas(export):
    table = {Column("=name", "text"): ["=1+1", "-00:30:00", None], Column("x"): [-1.0, -2.5, -1e-7]}
    assert export(".csv", table).read_text() == "'=name,x\n'=1+1,-1.0\n-00:30:00,-2.5\n,-1e-7\n"
    assert export(".tsv", table).read_text().startswith("'=name\tx\n'=1+1\t")
    assert Table.read(export(".ecsv", table))["=name"][0] == "=1+1"


def test_names_that_fits_cannot_hold_stay_in_the_comments(export):
    names = ["x" * 100 + "a", "x" * 100 + "b", "σ", "BP-RP", "bp-rp", "it's"]
    path = export(".fits", {Column(name): [float(place)] for place, name in enumerate(names)})
    table = Table.read(path)
    assert table.colnames == ["x" * 68, "x" * 66 + "_2", "_u03c3", "BP-RP", "bp-rp_2", "it_s"]
    assert list(table[0]) == [0, 1, 2, 3, 4, 5]
    assert [table.meta[f"TCOMM{number}"] for number in (1, 2, 3)] == [*names[:2], r"\u03c3"]


@pytest.mark.parametrize("suffix", [".vot", ".ecsv", ".parquet"])
def test_other_formats_hold_any_name(export, suffix):
    names = ["#" + "x" * 100, "σ_ra", 'a "b", c']
    options = {"use_names_over_ids": True} if suffix == ".vot" else {}
    assert Table.read(export(suffix, {Column(name): [1.0] for name in names}), **options).colnames == names


def test_fits_widens_an_integer_column_that_leaves_no_null_marker(export):
    values = [*range(-(2**15), 2**15), None]
    assert Table.read(export(".fits", {Column("n", "smallint"): values}))["n"].tolist() == values


def test_fits_refuses_a_thousand_columns(export):
    with pytest.raises(LimitError, match="999"):
        export(".fits", {Column(f"c{number}"): [] for number in range(1000)})


def test_a_unit_outside_the_standard_moves_to_the_description(export):
    table = {Column("x", unit="furlongs", description="Length"): [1.0], Column("ra", unit="hourangle"): [1.0]}
    read = Table.read(export(".fits", table))
    assert (read["x"].unit, read.meta["TCOMM1"], read.meta["TCOMM2"]) == (None, "Length [furlongs]", "[hourangle]")
    assert Table.read(export(".vot", table))["x"].description == "Length [furlongs]"
    assert str(Table.read(export(".ecsv", table))["x"].unit) == "furlongs"


@pytest.mark.parametrize("suffix", WITH_UNITS)
def test_units_keep_their_size(export, suffix):
    units = [u.erg / u.s, u.AA, u.erg / u.s / u.cm**2 / u.AA, u.Unit(1e-17 * u.W / u.m**2), u.deg**-2, u.G, u.uJy]
    table = Table.read(export(suffix, {Column(f"c{n}", unit=str(unit)): [1.0] for n, unit in enumerate(units)}))
    assert [column.unit for column in table.itercols()] == units


def test_votable_spells_out_control_characters(export):
    assert Table.read(export(".vot", {Column("x", "text"): ["a\x07b\r\nc"]}))["x"][0] == "a\\x07b\r\nc"


def test_to_astropy(awkward):
    batch = pa.record_batch({column.name: pa.array(each, column.arrow_type) for column, each in awkward.table.items()})
    table = to_astropy(awkward.columns, iter([batch[:1], batch[1:]]), awkward.parameters)
    assert {name: table[name].tolist() for name in table.colnames} == awkward.values
    assert (table["pmra_masyr"].unit, table["left_id"].description) == (u.mas / u.yr, "Identifier")
    assert table.meta == awkward.parameters
    table["ra_deg"][0] = 1  # Arrow's own memory is read-only
    empty = to_astropy(awkward.columns, [], {})
    assert (len(empty), empty["left_id"].dtype, empty["note"].dtype.kind) == (0, "int64", "U")


@pytest.mark.parametrize("suffix", [".fits", ".vot"])
def test_stilts_reads_ids_and_nulls(export, suffix):
    printed = stilts("tpipe", f"in={export(suffix)}", "cmd=keepcols 'left_id right_id ra_deg n'", "ofmt=csv")
    assert list(csv.reader(io.StringIO(printed)))[1:3] == [
        ["4611686018427387905", "007", "0.30000000000000004", "-32768"],
        ["", "", "359.99999999999994", "32767"],
    ]


def test_votlint_finds_no_error(export, awkward):
    odd = Column("σ x", unit="furlongs", ucd="not a/ucd")
    report = stilts("votlint", export(".vot", awkward.table | {odd: [math.inf, -math.inf, math.nan, None]}))
    assert "ERROR" not in report
