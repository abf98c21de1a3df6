import pickle
import random
import sys
import zipfile
from datetime import datetime, time, timedelta

import h5py
import numpy as np
import openpyxl
import pytest

from tests.formats.readers.reading_back import loaded, plain, read
from xmatch_db.core.errors import InputError, LimitError, XmatchError
from xmatch_db.formats.source import Frame

SHEET = [["name", "ra", "dec"], ["007", 20.123456789012, -0.5], ['a\t"b"', 300, 45.25]]
ROWS = {"name": ["007", 'a\t"b"'], "ra": [20.123456789012, 300], "dec": [-0.5, 45.25]}


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book")
        return tmp_path / "book"

    return save


@pytest.fixture
def hdf5(tmp_path):
    def save(datasets, attributes=None):
        with h5py.File(tmp_path / "h5", "w") as root:
            root.update(datasets)
            for path, values in (attributes or {}).items():
                root[path].attrs.update(values)
        return tmp_path / "h5"

    return save


def test_a_sheet_as_people_lay_it_out(workbook):
    rows = [["My stars"], [], SHEET[0], [None, "deg", "deg"], SHEET[1], [], SHEET[2], ["Mean", 160, 22]]
    table = read(workbook(stars=[[None, *row] for row in rows]))
    assert (table.data, table.units, table.warnings) == (ROWS, ["", "deg", "deg"], "")


def test_sheets_are_chosen_like_other_tables(workbook):
    path = workbook(about=[["Made by me"]], north=SHEET, south=SHEET[:2])
    assert "Read #2 (north) and not #1 (about), #3 (south)" in read(path).warnings
    assert read(f"{path}#South").data["dec"] == [-0.5]
    with pytest.raises(InputError, match=r"Sheet 'about' .* holds no table"):
        read(f"{path}#about")
    with pytest.raises(InputError, match="no table in it"):
        read(workbook())


def test_angles_that_a_spreadsheet_took_for_times(workbook):
    rows = [["ra", "dec", "seen"], [time(1, 22, 0, 240_000), timedelta(hours=45, minutes=15), datetime(2015, 3, 4, 5)]]
    rows += [[time(20), "-00:30:00", None], [time(2), datetime(1900, 1, 1, 3, 30), None]]
    stored = loaded(workbook(stars=rows))
    assert (stored["ra_deg"], stored["dec_deg"]) == (pytest.approx([20.501, 300, 30]), [45.25, -0.5, 27.5])
    assert stored["seen"][0] == "2015-03-04T05:00:00"


def test_an_id_that_a_spreadsheet_rounded(workbook):
    assert loaded(workbook(a=[["id", "ra", "dec"], [123456789012345, 1, 2]]))["source_id"] == [123456789012345]
    path = workbook(a=[["id", "ra", "dec"], [4611686018427387905, 1, 2]])
    with pytest.raises(InputError, match="lost digits"):
        loaded(path, id="id")


def test_a_workbook_beyond_the_limit(workbook):
    with pytest.raises(LimitError, match="stray cell"):
        read(workbook(a=[*SHEET, *[[]] * 9000, {"XFD": 1}]))
    with zipfile.ZipFile(path := workbook(a=SHEET), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", bytes(150_000_000))
    with pytest.raises(LimitError, match="500 times"):
        read(path)


def test_another_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("table.csv", "ra,dec")
    with pytest.raises(InputError, match=r"zip archive.*Unpack it"):
        read(tmp_path / "zip")


def test_a_missing_extra_is_named(workbook, hdf5, monkeypatch):
    for path, module, extra in ((workbook(a=SHEET), "python_calamine", "excel"), (hdf5(ROWS), "h5py", "hdf5")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(InputError, match=rf"pip install 'xmatch-db\[{extra}\]'"):
            read(path)


def test_hdf5_as_astropy_writes_it(stars, tmp_path):
    stars.write(tmp_path / "h5", format="hdf5", path="survey/stars", serialize_meta=True)
    table = read(tmp_path / "h5")
    assert (table.data, table.units, table.warnings) == (plain(stars), ["", "", "deg", "deg", "mas / yr", "", ""], "")
    assert (table.source.columns[2].description, table.source.columns[2].ucd) == ("Where", "pos.eq.ra")


@pytest.mark.parametrize("form", ["{}", "survey/{}", "table/columns/{}/data"])
def test_a_dataset_for_each_column(hdf5, form):
    datasets = {
        form.format(name): values for name, values in (ROWS | {"bands": np.ones((2, 5)), "edges": [1, 2, 3]}).items()
    }
    table = read(
        hdf5(datasets, {"/": {"RADESYS": "FK4"}, form.format("ra"): {"Units": b"rad", "description": "Where"}})
    )
    assert table.data == ROWS
    ra = table.source.columns[table.names.index("ra")]
    assert (ra.unit, ra.description, table.frames["ra"]) == ("rad", "Where", Frame("fk4", "B1950"))
    assert "bands" in table.notes and "edges" in table.notes


def test_both_layouts_of_pandas(hdf5):
    values = np.c_[ROWS["dec"], ROWS["ra"]]
    fixed = {
        "axis0": [b"name", b"ra", b"dec"],
        "axis1": [5, 9],
        "block0_items": [b"dec", b"ra"],
        "block0_values": values,
    }
    fixed |= {"block1_items": [b"name"], "block1_values": [0]}
    records = np.array(list(zip([5, 9], values, strict=True)), [("index", "i8"), ("values_block_0", "f8", 2)])
    names = {"values_block_0_kind": np.bytes_(pickle.dumps(["dec", "ra"], 0))}
    path = hdf5({f"a/{key}": each for key, each in fixed.items()} | {"b/table": records}, {"b/table": names})
    assert (
        read(f"{path}#a").data
        == read(f"{path}#b/table").data
        == {"index": [5, 9], "ra": ROWS["ra"], "dec": ROWS["dec"]}
    )
    assert "Left out the columns name" in read(f"{path}#a").warnings


def test_the_codes_of_pandas_are_not_taken_for_values(hdf5):
    records = np.array([(1.5, b"nan", 0, 10**15)], [("ra", "f8"), ("name", "S3"), ("Kind", "i1"), ("seen", "i8")])
    about = {"a": {"pandas_type": "frame_table"}, "a/table": {"Kind_meta": "category", "seen_dtype": "datetime64[us]"}}
    table = read(hdf5({"a/table": records, "a/meta/Kind/meta/table": records}, about))
    assert table.data == {"ra": [1.5], "name": [None]}
    assert "Left out the columns Kind, seen" in table.warnings and "several" not in table.warnings


def test_hdf5_that_is_refused(hdf5, saved):
    with pytest.raises(InputError, match="no table"):
        read(hdf5({"image": np.ones((3, 3))}))
    with h5py.File(path := hdf5({"ra": [1.0]}), "a") as root:
        root.create_dataset("dec", (1,), "f8", external=[(saved(bytes(8)), 0, 8)])
    with pytest.raises(InputError, match="in other files"):
        read(path)
    with h5py.File(path, "w") as root:
        root.create_dataset("t", (10**9,), [("ra", "f8"), ("dec", "f8")], chunks=(10,))
    with pytest.raises(LimitError, match="500 times"):
        read(path)


def test_damage_never_gives_a_traceback(workbook, hdf5, saved):
    rng, refused = random.Random(3), 0
    with zipfile.ZipFile(workbook(a=SHEET)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    whole = hdf5({"ra": ROWS["ra"], "dec": ROWS["dec"]}).read_bytes()

    def damaged(content):
        at = rng.randrange(len(content))
        return content[:at] + bytes([rng.choice(b"x9<\xff")]) + content[at + 1 :]

    for _ in range(40):
        victim = rng.choice(["xl/workbook.xml", "xl/worksheets/sheet2.xml", "xl/styles.xml"])
        with zipfile.ZipFile(book := saved(b"", "damaged"), "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, damaged(content) if name == victim else content)
        for path in (book, saved(damaged(whole))):
            try:
                read(path)
            except XmatchError:
                refused += 1
    assert refused > 10
