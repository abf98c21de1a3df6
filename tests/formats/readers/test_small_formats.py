"""DS9 regions, LaTeX tables and JSON."""

import json
import random
import re

import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from tests.formats.readers.reading_back import loaded, read
from tests.formats.readers.test_source_finders import SELAVY, SIMBAD
from xmatch_db.core.errors import InputError, LimitError, XmatchError

ROWS = {"name": ["A 1", "007"], "ra": [20.5, 300.0], "dec": [-0.5, 45.25]}
REGIONS = """# Region file format: DS9 version 4.1
global color=green font="helvetica 10 normal roman"
fk5
circle(20.5,-0.5,3") # color=#ff0000 text={A 1} tag={new; bright}
ellipse(20:00:00.0,+45:15:00,0.1',2",30) # text={007}
"""
LATEX = r"""\begin{table}\caption{Stars \& more} % of 50\% & so on
\begin{tabular}{l@{\,}rr}
\hline\hline
name & ra & dec \\
     & (deg) & [$^\circ$] \\ \hline
A~1 & 20.5\tablenotemark{b} & $-$0.5 \\[2pt]
007 & 300.0$^{a}$ &
  $+45.25$
\end{tabular}\end{table}
"""
AASTEX = r"""\documentclass{aastex631}\begin{document}
\begin{deluxetable*}{lcccc}
\tablehead{\colhead{} & \multicolumn{2}{c}{Position} & & \\
\colhead{Star} & \colhead{$\alpha_{2000}$} & \colhead{$\delta_{2000}$} & \colhead{Flux} & \colhead{$v$} \\
& (h m s) & (\arcdeg\ \arcmin\ \arcsec) & (mJy) & (km s$^{-1}$) \\ (1) & (2) & (3) & (4) & (5)}
\startdata
\cutinhead{South}
$\eta$ Cha & $01^{\rm h}22^{\rm m}00\fs0$ & --00\arcdeg30\arcmin00\farcs0 & $1.5\times10^{-3}$ & 12$^{1}$ \\
\multicolumn{5}{c}{North} \\
V\"o 2 & 20 00 00.0 & +45 15 00 & \nodata & \phn3\\
\enddata
\end{deluxetable*}\end{document}
"""
RECORDS = [dict(zip(ROWS, values, strict=True)) for values in zip(*ROWS.values(), strict=True)]
LISTS = [list(record.values()) for record in RECORDS]
TAP = {
    "metadata": [
        {"name": "name"},
        {"name": "ra", "unit": "deg", "ucd": "pos.eq.ra", "description": "Where"},
        {"name": "dec"},
    ],
    "data": LISTS,
}


def chosen(table):
    return {name: table.data[name] for name in ROWS}


def test_ds9(read_text):
    table = read_text(REGIONS)
    assert chosen(table) == ROWS | {"ra": pytest.approx(ROWS["ra"])}
    assert table.values[3:] == [
        ["circle", "ellipse"],
        [3, 6],
        [3, 2],
        [None, 30],
        ["#ff0000", None],
        ["new; bright", None],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "fk5;circle(20.5,-0.5,0.001)",
        "J2000\rCIRCLE 20.5d -0.5d 0",
        "icrs; x point 1h22m0s -0d30m0s",
        'fk5\nannulus(20.5,-0.5,1",2",3")\n# text(20.6,-0.5) text={a label}\n-circle(1,2,3)\npolygon(1,2,3,4,5,6)',
        "fk5\n# text(20.5,-0.5) text={only a label}",
        "# Region file format: CIAO version 1.0\nrotbox(01:22:00,-00:30:00,0.1',0.1',0)",
        "galactic\npoint({0.l.deg},{0.b.deg})".format(SkyCoord(20.5, -0.5, unit="deg").galactic),
        "fk4\npoint({0.ra.deg},{0.dec.deg})".format(SkyCoord(20.5, -0.5, unit="deg").fk4),
    ],
)
def test_other_ways_to_mark_one_source(saved, text):
    stored = loaded(saved(text))
    assert stored["ra_deg"] + stored["dec_deg"] == pytest.approx([20.5, -0.5], abs=1e-7)
    assert "err_major_arcsec" not in stored


def test_no_region_is_lost_silently(read_text):
    table = read_text(
        "fk5\ncircel(1,2,3)\ncircle(20,5,-0,5,3)\npoint(1,2)\npoint(1,99)\nline(1,2,3,4)\nimage\npoint(5,6)"
    )
    assert (table.row_numbers, [row.row_number for row in table.bad_rows]) == ([3], [1, 2, 4, 5])
    assert table.bad_rows[-1].reason == "is in image coordinates"
    assert "1 line region" in table.warnings
    with pytest.raises(InputError, match=r"in physical coordinates.*save the regions in fk5"):
        read_text("circle(100.5,20,3)")
    with pytest.raises(InputError, match="in ecliptic coordinates"):
        read_text("ecliptic\ncircle(100.5,20,3)")


def test_latex(read_text):
    table = read_text(LATEX)
    assert (table.data, table.units) == (ROWS, ["", "deg", "deg"])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (r"\object{HD\,12}$^{\dagger}$", "HD 12"),
        (r"\href{a/b}{Pe\~na~1}", "Peña 1"),
        (r"$\llap{$-$}$2.123\,456", -2.123456),
        (r"\textminus 2.5", -2.5),
        (r"\textcolor{red}{2.5}", 2.5),
        (r"\mysign 2.5", r"\mysign 2.5"),
    ],
)
def test_markup_in_a_latex_cell(read_text, cell, value):
    assert read_text(rf"\begin{{tabular}}{{rrr}} ra & dec & x \\ 1.5 & 2 & {cell} \end{{tabular}}").data["x"] == [value]


def test_a_longtable_repeats_its_header(read_text):
    head = r"name & ra & dec \\ \midrule"
    rows = r"A 1 & 20.5 & -0.5 \\ 007 & 300 & 45.25 \\"
    top = rf"{head} \endfirsthead {head} \endhead & & more \\ \endfoot"
    text = rf"\begin{{longtable}}[c]{{lrr}} {top} {rows} \end{{longtable}}"
    assert read_text(text).data == ROWS


@pytest.mark.parametrize(
    "top", ["name & ra & dec \\\\\n1 & 2 & 3 \\\\", "%\\begin{tabular}{lrr}\n%name & ra & dec \\\\"]
)
def test_latex_rows_alone(read_text, top):
    assert read_text(top + "\nA 1 & 20.5 & \\(-\\)0.5 \\\\\n007 & 300 & 45.25 \\\\\n").data == ROWS


@pytest.mark.parametrize("parts", ["", r"& h & m & s & $^\circ$ & $'$ & $''$ \\"])
def test_an_angle_in_three_latex_columns(saved, parts):
    top = r"\begin{tabular}{lllllll} Name & \multicolumn{3}{c}{RA} & \multicolumn{3}{c}{Dec} \\"
    stored = loaded(saved(rf"{top} {parts} A & 01 & 22 & 00.0 & $-$00 & 30 & 00 \end{{tabular}}"))
    assert stored["ra_deg"] + stored["dec_deg"] == pytest.approx([20.5, -0.5])


def test_latex_in_a_value_does_not_make_a_file_latex(read_text):
    assert read_text("ra,dec,note\n1,2,see \\begin{tabular}\n").names == ["ra", "dec", "note"]


def test_offsets_in_latex_are_no_position(read_text):
    text = r"\begin{tabular}{rr} \multicolumn{2}{c}{Offset} \\ RA & Dec \\ 1.5 & 2 \end{tabular}"
    assert read_text(text).names == ["Offset RA", "Offset Dec"]


def test_aastex(saved):
    table, stored = read(saved(AASTEX)), loaded(saved(AASTEX))
    assert (stored["ra_deg"], stored["dec_deg"]) == (pytest.approx([20.5, 300]), [-0.5, 45.25])
    assert (table.data["Star"], table.data["Flux"], table.data["v"]) == (
        ["η Cha", "Vö 2"],
        [0.0015, None],
        ["12^1", "3"],
    )
    assert table.units == ["", "hourangle", "deg", "mJy", "km / s"]


@pytest.mark.parametrize("style", ["latex", "aastex"])
def test_latex_as_astropy_writes_it(tmp_path, style):
    Table(ROWS, units={"ra": "deg", "dec": "deg"}).write(tmp_path / "t", format=f"ascii.{style}")
    table = read(tmp_path / "t")
    assert (table.data, table.units) == (ROWS, ["", "deg", "deg"])


def test_what_is_wrong_in_latex(read_text):
    assert [row.row_number for row in read_text(LATEX.replace("A~1 &", "")).bad_rows] == [1]
    assert "Read #1 and not #0" in read_text(r"\begin{tabular}{ll} a & b \\ 1 & 2 \end{tabular}" + LATEX).warnings
    with pytest.raises(InputError, match="cut short"):
        read_text(LATEX.partition("007")[0])


@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        ROWS,
        TAP,
        [list(ROWS), *LISTS],
        {"status": "COMPLETE", "data": RECORDS, "fields": [{"name": name} for name in ROWS]},
        {"query": {"ra": 1, "dec": 2}, "result": {"sources": RECORDS}},
        {"sources": dict(enumerate(RECORDS))},
        [{"TableName": "Table1", "Rows": RECORDS}],
        "\n".join(map(json.dumps, RECORDS)),
        f"```json\n// my stars\n{json.dumps(RECORDS)}\n```\n",
        *(
            pd.DataFrame(ROWS).to_json(orient=orient, index=orient != "table" and None)
            for orient in ("columns", "index", "split", "table")
        ),
    ],
)
def test_json(read_text, document):
    assert read_text(document if isinstance(document, str) else json.dumps(document, indent=1)).data == ROWS


def test_what_json_says_of_its_columns(read_text):
    column = read_text(json.dumps(TAP)).source.columns[1]
    assert (column.unit, column.ucd, column.description) == ("deg", "pos.eq.ra", "Where")


def test_json_values(read_text):
    table = read_text(
        '{"a": {"id": 4611686018427387905, "at": {"ra": 1.5, "dec": NaN}, "ok": true, "bands": [1, "g"]},'
        ' "b": {"id": null, "at": {"ra": 2, "dec": 3}}}'
    )
    assert table.names == ["index", "id", "at.ra", "at.dec", "ok", "bands"]
    assert table.values == [
        ["a", "b"],
        [4611686018427387905, None],
        [1.5, 2],
        [None, 3],
        [True, None],
        ["[1, g]", None],
    ]


def test_a_record_without_a_position_is_still_a_row(read_text):
    assert read_text('{"a": {"ra": 1, "dec": 2}, "b": {"z": 3}}').data["ra"] == [1, None]


def test_what_is_wrong_in_json(read_text):
    assert [row.row_number for row in read_text('{"ra": [1, 2], "dec": [3]}').bad_rows] == [2]
    assert "one page of a result of 9 rows" in read_text(json.dumps(TAP | {"paging": {"rowsFiltered": 9}})).warnings
    with pytest.raises(InputError, match="not valid JSON at line 2"):
        read_text('[{"ra": 1, "dec": 2},\n{"ra": 1')
    with pytest.raises(LimitError, match="500 times"):
        read_text(json.dumps([{"ra": 1, "dec": 2} | dict.fromkeys(map(str, range(2900)))] + [{}] * 40_000))


ROUNDS = 40
SAMPLES = {
    "ds9": REGIONS,
    "latex": LATEX,
    "aastex": AASTEX,
    "json": json.dumps(TAP),
    "records": json.dumps({"a": RECORDS[0], "b": RECORDS[1]}),
    "selavy": SELAVY,
    "simbad": SIMBAD,
    "sextractor": "#   1 NUMBER  Number\n#   2 ALPHA_J2000  [deg]\n#   3 DELTA_J2000  [deg]\n 1 20.5 -0.5\n",
    "tigger": "#format: name ra_d dec_d i tags...\nA 20.5 -0.5 1 +a\nB 300 45.25\n",
    "lofar": "format = Name, Type, Ra, Dec, I='1'\nA, POINT, 01:22:00, -00.30.00, [1, 2]\n",
}


@pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
def test_other_encodings_and_line_endings(read_text, text):
    expected = read_text(text).data
    for content in (text.encode("utf-16"), text.replace("\n", "\r\n").encode("utf-8-sig"), text.replace("\n", "\r")):
        assert read_text(content).data == expected


@pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
def test_damage_never_gives_a_traceback(read_text, text):
    rng, outcomes = random.Random(17), set()
    tokens = re.findall(r'(?s)"[\w .]*"|\\?[\w.]+|.', text)
    odd = ["", "null", "[]", "{}", "[[1]]", "1e999", *"{}[]()\\&$#%\"',;:=|~^ \t\n-é"]
    for _ in range(ROUNDS):
        damaged = list(tokens)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(damaged) + 1)
            damaged[at : at + rng.choice([0, 1, 1, 1, 4, 999])] = [rng.choice(rng.choice([tokens, odd]))]
        try:
            outcomes.add(str(read_text("".join(damaged)).values))
        except XmatchError:
            outcomes.add("refused")
    assert len(outcomes) > 1
