import csv
import io
import random

import pytest

from tests.formats.readers.reading_back import read
from xmatch_db.core.errors import InputError, LimitError

CLEAN = "id,ra,dec\nA1,53.125,-27.5\nB2,153.25,0.5\n"
ROWS = {"id": ["A1", "B2"], "ra": [53.125, 153.25], "dec": [-27.5, 0.5]}
SAVED_AS = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end": CLEAN + "\x1a",
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", "   ", " , ", "\t ", " \t ")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'id,ra,dec\nA1,"53,125","-27,5"\nB2,"153,25","0,5"\n',
    "quoted": '"id","ra","dec"\n"A1","53.125","-27.5"\n"B2","153.25","0.5"\n',
    "space before quotes": 'id, "ra", "dec"\n"A1", "53.125", "-27.5"\n"B2", "153.25", "0.5"\n',
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "My stars, 2024\n\n" + CLEAN,
    "padded title": "My stars,,\nEpoch,2016.0,\n,,\n" + CLEAN,
    "title as wide as the table": "My star list\n" + CLEAN.replace(",", " "),
    "title that names positions": "Sources, with RA, and Dec\n" + CLEAN,
    "captions": CLEAN.replace("dec", "dec\nName,Right ascension,Declination"),
    "types": CLEAN.replace("dec", "dec\nchar,double,float64"),
    "percent comments": "% about\n% " + CLEAN.replace(",", " "),
    "skyserver": "#Table1\n" + CLEAN,
    "comments": '# a, "b\n' + CLEAN.replace("B2", "# C3,1,2\n#so on\nB2") + "# end\n",
    "commented header": "# about\n# " + CLEAN.replace(",", " "),
    "commented header and units": "#id,ra,dec\n#,deg,deg\n" + CLEAN.split("\n", 1)[1],
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "separator ends each line": CLEAN.replace("\n", ",\n"),
    "separator ends each row": CLEAN.replace("5\n", "5,\n"),
    "separator ends the header": CLEAN.replace("dec", "dec,"),
    "markdown": "| id | ra | dec |\n|:--|--|--|\n| A1 | 53.125 | -27.5 |\n| B2 | 153.25 | 0.5 |\n",
    "psql": " id | ra | dec\n----+---+---\n A1 | 53.125 | -27.5\n B2 | 153.25 | 0.5\n",
    "joined files": "id,ra,dec\nA1,53.125,-27.5\nid,ra,dec\nB2,153.25,0.5\n",
    "other spellings": "id,ra,dec\nA1,+053.125,−27.5\nB2,1.5325D+02,.5\n",
}


@pytest.mark.parametrize("text", SAVED_AS.values(), ids=SAVED_AS)
def test_every_dialect_gives_the_clean_rows(read_text, text):
    table = read_text(text)
    assert (table.data, table.row_numbers, table.bad_rows, table.warnings) == (ROWS, [1, 2], [], "")


@pytest.mark.parametrize(
    ("top", "separator", "units"),
    [
        ("id,ra,dec\n,deg,deg", ",", ["", "deg", "deg"]),
        ("id,ra,dec\n-,[rad],(degrees)", ",", ["", "rad", "deg"]),
        ("id,ra,dec\n,-,-", ",", ["", "", ""]),
        ("id,ra,dec\n,km/s,-", ",", ["", "km / s", ""]),
        ("id  ra  dec\n    rad deg\n--- --- ---", " ", ["", "rad", "deg"]),
    ],
)
def test_unit_rows(read_text, top, separator, units):
    table = read_text(top + CLEAN.removeprefix("id,ra,dec").replace(",", separator))
    assert (table.data, table.units) == (ROWS, units)


@pytest.mark.parametrize("first", ["m,,", "star,N/A,N/A", "star,abc,def", "[],,"])
def test_a_first_row_without_numbers_is_a_row(read_text, first):
    table = read_text(CLEAN.replace("A1", f"{first}\nA1"))
    assert table.data["id"] == [first.split(",")[0], "A1", "B2"]


def test_what_was_skipped_is_noted(read_text):
    notes = read_text("My stars\n" + CLEAN + "\n,,\n").notes
    assert "2 blank rows" in notes
    assert "'My stars'" in notes


@pytest.mark.parametrize("title", ["", "Made,2024\n", "Made,2024,,\n"])
def test_a_header_that_names_no_positions(read_text, title):
    table = read_text(f"{title}name,x,y,kind\nalpha Cen,1,2,delta Sct\nb,1,1,c\nRA,3,4,DE\n")
    assert table.data["name"] == ["alpha Cen", "b", "RA"]


def test_no_header(read_text):
    table = read_text("1 10.5 -3\n2 11.5 4\n")
    assert table.data == {"col1": [1, 2], "col2": [10.5, 11.5], "col3": [-3, 4]}
    assert "no header row" in table.notes


def test_header_alone(read_text):
    assert read_text("id,ra,dec").data == {"id": [], "ra": [], "dec": []}


def test_repeated_missing_and_numeric_names(read_text):
    table = read_text(",ra,dec,3.6,ra\n0,1,2,3,4\n")
    assert (table.names, table.values) == (["col1", "ra", "dec", "3.6", "ra"], [[0], [1], [2], [3], [4]])


@pytest.mark.parametrize(
    "text",
    [
        'name ra dec\n"NGC 1" "03 32 26.9" "-00 41 05"\n',
        "name    ra          dec\nNGC 1   03 32 26.9  -00 41 05\n",
        'name ra dec\n"NGC 1" 03 32 26.9 -00 41 05\n',
        "name,ra,dec\nNGC 1, 03 32 26.9,-00 41 05\n",
    ],
)
def test_values_with_spaces(read_text, text):
    assert read_text(text).values == [["NGC 1"], ["03 32 26.9"], ["-00 41 05"]]


def test_sextractor(read_text):
    table = read_text(
        "#   1 NUMBER      Running object number\n#   2 FLUX_APER   Flux   [count]\n"
        "#   4 ALPHA_J2000 Right ascension [deg]\n  1  5.5 6.5 10.25\n"
    )
    assert table.data == {"NUMBER": [1], "FLUX_APER": [5.5], "FLUX_APER_1": [6.5], "ALPHA_J2000": [10.25]}
    assert table.units == ["", "ct", "ct", "deg"]


def test_rows_of_the_wrong_width_are_set_aside(read_text):
    table = read_text("id,ra,dec\n1,2\n\n2,3,4\n3,4,5,6\n4,5,6\n5,6,7\n6")
    assert (table.row_numbers, table.data["id"]) == ([2, 4, 5], [2, 4, 5])
    assert [(row.row_number, row.reason) for row in table.bad_rows] == [
        (1, "has 2 values where the header has 3"),
        (3, "has 4 values where the header has 3"),
        (6, "has 1 value where the header has 3"),
    ]
    assert table.bad_rows[1].values == {"id": "3", "ra": "4", "dec": "5", "col4": "6"}


def test_decimal_commas_between_commas_are_refused(read_text):
    table = read_text("ra,dec\n53,125,27,5\n153,25,0,5\n")
    assert (table.row_numbers, len(table.bad_rows)) == ([], 2)


@pytest.mark.parametrize("row", ['1,2,"a', '1,"2,a'])
def test_an_open_quote_does_not_swallow_rows(read_text, row):
    with pytest.raises(InputError, match="row 2: a quotation mark is not closed"):
        read_text(f"ra,dec,note\n0,1,z\n{row}\n3,4,b\n5,6,c\n")


def test_rows_that_start_with_a_hash(read_text):
    table = read_text(CLEAN + "#3,1,2\n")
    assert table.data["id"][-1] == "#3"
    assert "start with #" in table.warnings
    assert read_text(CLEAN + '"# 3",1,2\n').data["id"][-1] == "# 3"


def test_the_guard_against_formulas_is_removed(read_text):
    assert read_text("ra,dec,x\n1,2,'=A1\n1,2,'@b\n1,2,'tis\n").data["x"] == ["=A1", "@b", "'tis"]


def test_a_long_file_keeps_its_types_and_row_numbers(saved):
    count = 300_000
    rows = [f"{n},{n},{n},,{'x' * 10}" for n in range(1, count + 1)]
    for n in range(50_000, count, 50_000):
        rows[n - 1] = f"\n{n},short"
    rows[-1] = f"{count},0.5,007,1,x"
    table = read(saved("id,ra,dec,late,pad\n" + "\n".join(rows)))
    assert table.batch_count > 1
    assert table.types == ["bigint", "double precision", "text", "bigint", "text"]
    assert table.row_numbers == table.data["id"]
    assert [row.row_number for row in table.bad_rows] == list(range(50_000, count, 50_000))


def test_a_row_beyond_the_limit(read_text):
    with pytest.raises(LimitError, match="4 MB"):
        read_text(CLEAN + "x" * 5_000_000)


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_awkward_text_written_by_the_csv_module(read_text, separator):
    rng = random.Random(ord(separator))
    for _ in range(20):
        notes = ["a" + "".join(rng.choices("ab ,;|\t\n\"'#é", k=6)) + "z" for _ in range(rng.randint(1, 5))]
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows([("ra", "note", "dec"), *((1.5, note, 2) for note in notes)])
        assert read_text(text.getvalue()).data["note"] == notes, text.getvalue()
