import gzip
import math

import pytest

from tests.formats.readers.reading_back import plain, read
from xmatch_db.core.errors import InputError
from xmatch_db.formats.source import Frame

RULE = "-" * 80 + "\n"
DESCRIPTION = f"""Byte-by-byte Description of file: table[12].dat
{RULE}   Bytes Format Units   Label  Explanations
{RULE}   1-  3  A3    ---     Name   Name of
                                 the star
   5-  6  I2    h       RAh    [0/23] Right ascension (B1950)
       8  A1    ---     DE-    Declination sign (B1950)
  10- 12  I3    deg     DEd    Declination (B1950)
  14- 18  F5.2  mag     Vmag   [1/9]?=-9.9 Magnitude (1)
{RULE}Note (1): Roughly.
{RULE}"""
README = f"File Summary:\n{RULE}table1.dat  18  2  Stars\ntable2.dat  18  2  More\n{RULE}\n{DESCRIPTION}(End)\n"
CDS_ROWS = "007 03 - -00 -9.90\n008 12 -  05  1.25\n"
CDS_DATA = {"Name": ["007", "008"], "RAh": [3, 12], "DE-": ["-", "-"], "DEd": [0, 5], "Vmag": [None, 1.25]}


@pytest.mark.parametrize("end", ["", RULE])
def test_machine_readable_table(read_text, end):
    table = read_text(f"Title: Stars\n{DESCRIPTION}{CDS_ROWS}{end}")
    assert table.data == CDS_DATA
    assert math.copysign(1, table.data["DEd"][0]) == -1
    assert table.units == ["", "h", "", "deg", "mag"]
    assert table.source.columns[0].description == "Name of the star"
    assert table.frames == dict.fromkeys(("RAh", "DE-", "DEd"), Frame("fk4", "B1950"))


@pytest.mark.parametrize("cut", ["  14- 18", "ly."])
def test_a_description_that_is_cut_short(read_text, cut):
    with pytest.raises(InputError, match="cut short"):
        read_text(DESCRIPTION.partition(cut)[0])


def test_readme_and_data_given_either(saved):
    readme = saved(README, "ReadMe")
    with pytest.raises(InputError, match=r"Download table\[12\]\.dat"):
        read(readme)
    data = saved(gzip.compress(CDS_ROWS.encode()), "table1.dat.gz")
    assert read(readme).data == read(data).data == read(readme.parent).data == CDS_DATA
    assert "1 row where its ReadMe states 2" in read(saved(CDS_ROWS[:19], "table2.dat")).warnings
    with pytest.raises(InputError, match=r"several tables: table1\.dat\.gz, table2\.dat"):
        read(readme)


def test_a_readme_claims_only_its_own_files(saved):
    saved(README.replace("table[12].dat", "table*"), "ReadMe")
    assert read(saved("ra,dec\n1,2\n", "table1.csv")).data == {"ra": [1], "dec": [2]}


def test_a_readme_leads_nowhere_else(saved, tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/table1.dat").symlink_to(saved(CDS_ROWS, "table1.dat"))
    with pytest.raises(InputError, match="no file that it describes"):
        read(saved(README.replace("table[12].dat", "../table1.dat table1.dat"), "inner/ReadMe"))


IPAC = """\\EQUINOX = 'J2000'
\\RowsRetrieved = 3
\\ ra (deg)
\\ ___ right ascension
|  ra|  dec| name|   n|
|   d| real| char|   i|
| deg|  deg|     |    |
|null| null| null| -99|
  1.5-12.25   007  -99
 null   2.5  null    4
"""


def test_ipac(read_text):
    table = read_text(IPAC.replace("1.5-12.25 ", "1.5 -2.25 "))
    assert table.data == {"ra": [1.5, None], "dec": [-2.25, 2.5], "name": ["007", None], "n": [None, 4]}
    assert table.source.columns[0].description == "right ascension"
    assert table.frames["ra"] == Frame("fk5", "J2000")
    assert "2 rows where its header states 3" in table.warnings


def test_an_ipac_row_that_has_slipped_is_set_aside(read_text):
    assert [row.row_number for row in read_text(IPAC).bad_rows] == [1]


def test_ipac_as_astropy_writes_it(stars, tmp_path):
    stars.remove_columns(["good", "pm"])
    stars.write(path := tmp_path / "table", format="ascii.ipac")
    assert read(path).data == plain(stars)


VIZIER = """#
#Coosys\tB1950:\teq_FK4 B1950
#Table\tone:
#Name: I/1/one
#Column\t_RAJ2000\t(F8.4)\tRight ascension (FK5, Equinox=J2000.0) at Epoch=J1991.25\t[ucd=pos.eq.ra]
#Column\tDE1950\t(A9)\tDeclination (1950)\t[ucd=pos.eq.dec]
#Column\tT\t(I3)\tExposure\t[ucd=time.duration]
#Column\tName\t(a)\tName\t[ucd=meta.id]
_RAJ2000;DE1950;T;Name
deg;"d:m:s";10s;
--------;---------;---;---
010.5000;-00 30 00;005;"a
011.5000;+01 30 00;   ;12

"""
VIZIER_DATA = {"_RAJ2000": [10.5, 11.5], "DE1950": ["-00 30 00", "+01 30 00"], "T": [5, None], "Name": ['"a', "12"]}


@pytest.mark.parametrize("separator", [";", "\t", "|"])
def test_vizier(read_text, separator):
    table = read_text(VIZIER.replace(";", separator))
    assert (table.data, table.notes, table.warnings) == (VIZIER_DATA, "", "")
    assert (table.units[0], table.source.columns[3].ucd) == ("deg", "meta.id")
    assert table.frames == {"_RAJ2000": Frame("fk5", "J2000", 1991.25), "DE1950": Frame("fk4", "B1950")}


def test_vizier_coosys_serves_where_descriptions_are_silent(read_text):
    text = VIZIER.replace(" (FK5, Equinox=J2000.0) at Epoch=J1991.25", "").replace(" (1950)", "")
    assert read_text(text).frames == {"DE1950": Frame("fk4", "B1950")}


def test_vizier_with_several_tables_and_a_row_limit(read_text):
    empty = VIZIER.replace("one", "none").partition("010.5")[0] + "\n"
    table = read_text(empty + VIZIER + VIZIER.replace("one", "two") + "#INFO\tWarning=truncated result (maxtup=2)\n")
    assert table.data == VIZIER_DATA
    assert "Read #1 (I/1/one) and not #2 (I/1/two)" in table.warnings
    assert "row limit" in table.warnings


def test_cscview(read_text):
    table = read_text(
        '#Column\tra\t(A12)\tICRS right ascension\t(master_source.ra)\t[""]\t[pos.eq.ra;meta.main]\n'
        '#Column\terr\t(F9.2)\tMajor radius\t(master_source.err)\t["arcsec"]\t[]\n'
        '#Column\tvar_flag\t(A5)\tVaries\t(master_source.var_flag)\t[""]\t[]\n'
        "ra\terr\tvar_flag\n 03 32 26.99\t   0.71\t TRUE\n 03 32 27.99\t       \tFALSE\n"
    )
    assert table.data == {"ra": ["03 32 26.99", "03 32 27.99"], "err": [0.71, None], "var_flag": [True, False]}
    assert (table.units, table.source.columns[0].ucd) == (["", "arcsec", ""], "pos.eq.ra;meta.main")


def test_ecsv_lined_up_by_hand(read_text):
    header = "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: a, datatype: string}\n# - {name: b, datatype: int16}\n"
    assert read_text(header + 'a      b\n"x  y" 1\n007    ""\n').data == {"a": ["x  y", "007"], "b": [1, None]}
    with pytest.raises(InputError, match="does not agree"):
        read_text(header + "b a\n1 2\n")
