"""The text that source finders and SIMBAD write, and other headers above ragged rows."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from tests.formats.readers.reading_back import loaded, read
from xmatch_db.core.errors import InputError
from xmatch_db.formats.source import Frame

SELAVY = """\
#  component_id ra_hms_cont ra_deg_cont dec_deg_cont   ra_err  flux_peak      comment
#            --                   [deg]        [deg] [arcsec] [mJy/beam]
   component_7a  01:20:00.0   20.000000   -45.500000     0.25       12.5
   component_7b  01:22:00.0   20.500000   -45.250000     1.00        3.0
"""
SELAVY_ROWS = {
    "component_id": ["component_7a", "component_7b"],
    "ra_hms_cont": ["01:20:00.0", "01:22:00.0"],
    "ra_deg_cont": [20, 20.5],
    "dec_deg_cont": [-45.5, -45.25],
    "ra_err": [0.25, 1],
    "flux_peak": [12.5, 3],
    "comment": [None, None],
}


@pytest.mark.parametrize(
    "text", [SELAVY, SELAVY.replace("\n", "   \r\n"), SELAVY.replace("component_7a ", "component_7a" + " " * 9)]
)
def test_selavy(read_text, text):
    table = read_text(text)
    assert (table.data, table.bad_rows, table.warnings) == (SELAVY_ROWS, [], "")
    assert table.units == ["", "", "deg", "deg", "arcsec", "mJy / beam", ""]


@pytest.mark.parametrize("gap", [" ", "      "])
def test_a_last_column_of_comments(read_text, gap):
    table = read_text(f"id ra dec notes\nA1 10.5 -2.25{gap}near a star\nB22 111.5 3\n")
    assert table.data == {"id": ["A1", "B22"], "ra": [10.5, 111.5], "dec": [-2.25, 3], "notes": ["near a star", None]}


def test_blanks_in_columns_that_line_up(read_text):
    table = read_text(
        "Name     RA (J2000)   Dec (J2000)    B      V\n"
        "-------  -----------  -----------  -----  -----\n"
        "η Car    10 45 03.6   -59 41 04            6.21\n"
        "# not seen\n"
        "NGC 104  00 24 05.4   -72 04 53     5.78\n"
    )
    assert table.names == ["Name", "RA (J2000)", "Dec (J2000)", "B", "V"]
    assert table.values[:3] == [["η Car", "NGC 104"], ["10 45 03.6", "00 24 05.4"], ["-59 41 04", "-72 04 53"]]
    assert table.values[3:] == [[None, 5.78], [6.21, None]]


@pytest.mark.parametrize(
    "text",
    [
        "id ra dec mag\n1 10.5 20.5 3.2\n2 11.5 3.3\n3 12.5 22.5 3.4\n",
        "id  ra    dec   mag\n1   10.5  20.5  3.2\n2   11.5  21.5  3.3  7.7\n3   12.5  22.5  3.4\n",
        "id  ra    dec   mag\n1   10.5  20.5  3.2\n2   11.5  21.5  3.3\n3   12.5  2",
        "id ra dec note\nA 10.5 20.5 x\nNGC 1 11.5 21.5 y\nB 12.5 22.5 z\n",
    ],
    ids=["not lined up", "a value too many", "cut short", "a name with a space"],
)
def test_a_doubtful_row_stays_a_bad_row(read_text, text):
    assert len(read_text(text).bad_rows) == 1


@pytest.mark.parametrize("top", ["#format: ", "# a model\n# format:"])
def test_a_tigger_sky_model(saved, top):
    path = saved(f"{top}name ra_d dec_d i emaj_s tags...\nP 20.5 -45.25 1.5\nG 21 -46 2 12 +a +b # wide\n")
    table = read(path)
    assert table.values == [["P", "G"], [20.5, 21], [-45.25, -46], [1.5, 2], [None, 12], [None, "+a +b"]]
    assert table.units == ["", "deg", "deg", "", "arcsec", ""]
    assert [loaded(path)[name][0] for name in ("source_id", "ra_deg", "dec_deg")] == ["P", 20.5, -45.25]


@pytest.mark.parametrize("top", ["FORMAT = {}", "# ({}) = format"])
def test_a_lofar_sky_model(saved, top):
    path = saved(
        top.format("Name, Type, Patch, Ra, Dec, I, ReferenceFrequency='6e7', SpectralIndex='[]'")
        + "\n\n , , p, 01:00:00, +10.00.00\n"
        "a, POINT, p, 01:20:00.0, -00.30.00.0, 2.5, , [-0.7, 0.1]\nb, POINT, p, 02:00:00, +10.15.00, 1\n"
    )
    stored = loaded(path)
    assert (stored["ra_deg"], stored["dec_deg"]) == (pytest.approx([20, 30]), [-0.5, 10.25])
    assert (stored["referencefrequency"], stored["spectralindex"]) == ([6e7, 6e7], ["[-0.7, 0.1]", "[]"])


@pytest.mark.parametrize("remark", ["# format: csv", "# Format: ra, dec", "# format: the ra and dec are in degrees"])
@pytest.mark.parametrize("mark", ["", "#"])
def test_a_remark_on_the_format_is_no_header(read_text, remark, mark):
    assert read_text(f"{remark}\n{mark}id,ra,dec\n1,2,3\n").data == {"id": [1], "ra": [2], "dec": [3]}


SIMBAD = """C.D.S.  -  SIMBAD4 rel 1.8  -  2025.03.04CET05:06:07

otype = 'X'
-----------

Number of objects : 2

# |identifier|typ|coord1 (FK4,B1950/1950)|Mag V |spec. type
--|----------|---|-----------------------|------|----------
1 |"A" 1     |X  |01 20 00.0 -00 30 00   |     ~|~
2 |NAME B    |** |02 00 00.0 +10 15 00   | 9.25 |K0
================================================================================
"""


@pytest.mark.parametrize("separator", ["|", "\t", ";"])
@pytest.mark.parametrize("text", [SIMBAD, SIMBAD[SIMBAD.index("# |") :]], ids=["whole", "trimmed"])
def test_simbad(read_text, text, separator):
    table = read_text(text.replace("|", separator))
    assert table.values[1:4] == [['"A" 1', "NAME B"], ["X", "**"], ["01 20 00.0 -00 30 00", "02 00 00.0 +10 15 00"]]
    assert (table.data["Mag V"], table.data["spec. type"], table.warnings) == ([None, 9.25], [None, "K0"], "")
    assert table.frames == {"coord1 (FK4,B1950/1950)": Frame("fk4", "B1950", pytest.approx(1950, abs=0.001))}


def test_what_is_not_a_whole_simbad_list(read_text):
    assert "1 row where its header states 2" in read_text(SIMBAD.partition("2 |NAME")[0]).warnings
    with pytest.raises(InputError, match="page on one object"):
        read_text(SIMBAD.partition("Number")[0] + "Coordinates(ICRS,ep=J2000,eq=2000): 01 20 00 -00 30 00\n")


@pytest.mark.parametrize("top", ["", "# made by a pipeline\n\n"])
@pytest.mark.parametrize("x", ["X_WORLD", "ALPHA_J2000"])
def test_sextractors_list_of_columns(read_text, top, x):
    table = read_text(
        f"{top}#   1 NUMBER  Running number\n#   2 {x} Along x  [deg]\n#   3 Y_WORLD [deg]\n 1 2.05e+01 -4.5e+01\n"
    )
    assert (table.data, table.units) == ({"NUMBER": [1], x: [20.5], "Y_WORLD": [-45]}, ["", "deg", "deg"])
    assert table.source.columns[1].description == "Along x"


def test_other_numbered_comments(read_text):
    assert read_text("# Column 1: id\n# Column 2: ra\n# Column 3: dec\n1 2.5 3\n").names == ["id", "ra", "dec"]
    assert read_text("# Notes\n# 1. Bright stars\n# 2. Faint ones\nid ra dec\n1 2.5 3\n").names == ["id", "ra", "dec"]


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({}, None),
        ({"CTYPE1": "RA---TAN", "RADECSYS": "FK4", "EQUINOX": 1950.0}, Frame("fk4", "B1950")),
        ({"CTYPE1": "GLON-CAR", "EQUINOX": 2000.0}, Frame("galactic")),
    ],
)
def test_ldac(tmp_path, cards, frame):
    image = Table(
        {"Field Header Card": np.array([[str(card) for card in fits.Header({"A": 1, "B": 2} | cards).cards]])}
    )
    objects = fits.BinTableHDU(Table({"X_WORLD": [20.5, 21], "Y_WORLD": [-45.0, 3]}), name="LDAC_OBJECTS")
    objects.header.comments["TTYPE1"], objects.header["TBUCD2"] = "Along x", "pos.eq.dec"
    fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU(image, name="LDAC_IMHEAD"), objects]).writeto(tmp_path / "cat")
    table = read(tmp_path / "cat")
    assert (table.data, table.warnings) == ({"X_WORLD": [20.5, 21], "Y_WORLD": [-45, 3]}, "")
    assert (table.source.columns[0].description, table.source.columns[1].ucd) == ("Along x", "pos.eq.dec")
    assert table.frames.get("X_WORLD") == frame
