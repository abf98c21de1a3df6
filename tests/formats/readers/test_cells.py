import math

import pytest

DOUBLE = "double precision"


@pytest.fixture
def column(read_text):
    def read_column(cells, as_text=(), separator="\t", other="1.25"):
        rows = [("x", "ra", "dec"), *((cell, other, other) for cell in cells)]
        return read_text("\n".join(map(separator.join, rows)), as_text)

    return read_column


@pytest.mark.parametrize(
    ("cells", "column_type", "values"),
    [
        (["4611686018427387905", "", " +2 "], "bigint", [4611686018427387905, None, 2]),
        (["+1", "+2"], "bigint", [1, 2]),
        (["4611686018427387905", "NaN"], "bigint", [4611686018427387905, None]),
        (["4611686018427387905", "1.5"], "text", ["4611686018427387905", "1.5"]),
        (["18446744073709551615", "1"], "text", ["18446744073709551615", "1"]),
        (["007", "8"], "text", ["007", "8"]),
        (["007", "8.5"], "text", ["007", "8.5"]),
        (["-00", "+01"], "text", ["-00", "+01"]),
        (["0x1F", "2"], "text", ["0x1F", "2"]),
        (["1", "-", "--", "---", "null", "NULL", "nan", "N/A", "\\N"], "bigint", [1, *[None] * 8]),
        (["1.5", "NaN", "inf", "1e3", "—"], DOUBLE, [1.5, None, math.inf, 1000, None]),
        (["", "null", "--"], "smallint", [None] * 3),
        (["-", "-"], "text", ["-", "-"]),
        (["-", "+"], "text", ["-", "+"]),
        (["NA", "x", "null"], "text", ["NA", "x", None]),
        (["True", "FALSE", "--"], "boolean", [True, False, None]),
        (["T", "F"], "text", ["T", "F"]),
        (["true", "2"], "text", ["true", "2"]),
        (["12:30:00.5", "-00 30 00"], "text", ["12:30:00.5", "-00 30 00"]),
    ],
)
def test_types_and_values(column, cells, column_type, values):
    table = column(cells)
    assert (table.types[0], table.values[0]) == (column_type, values)


def test_minus_zero_keeps_its_sign(column):
    assert [math.copysign(1, value) for value in column(["-0", "0"]).values[0]] == [-1, 1]


def test_any_column_can_be_had_as_written(column):
    assert column(["1.10", "12E3", " +5 ", "NaN"], as_text=[0]).values[0] == ["1.10", "12E3", "+5", None]


def test_a_stray_word_among_numbers_is_named(column):
    assert "row 3 has 'ca. 5'" in column(["1", "2", "ca. 5"]).notes


@pytest.mark.parametrize(("cells", "other"), [(["1,234"], "1.25"), (["1,234"], "1"), (["1.234"], "1,25")])
def test_thousands_are_never_taken_for_decimals(column, cells, other):
    table = column(cells, other=other)
    assert table.values[0] == cells
    assert "decimals or thousands" in table.warnings


@pytest.mark.parametrize("flux", ["1,250.5", "1.250.000", "1 250.5", "1'250"])
def test_thousands_separators_bring_a_warning(read_text, flux):
    table = read_text(f'ra,dec,flux\n1.5,2.5,"{flux}"\n1.5,2.5,13.25\n')
    assert table.data["flux"] == [flux, "13.25"]
    assert "Kept column flux" in table.warnings


def test_exponents_among_decimal_commas(column):
    assert column(["1,5E-05", "2E-05", "3"], separator=";", other="1,25").values[0] == [1.5e-5, 2e-5, 3]


def test_decimal_commas_are_declared_for_text_columns(column):
    assert column(["03 32 26,99"], separator=";", other="1").source.decimal_comma
    assert not column(["03 32 26.99"], separator=";", other="1").source.decimal_comma
