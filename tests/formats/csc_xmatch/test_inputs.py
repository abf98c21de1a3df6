import random
from pathlib import Path

import pytest

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.csc_xmatch.inputs import parse_catalog, parse_list

HEADER = "CSC 2.1\tCHANDRA\tdeep field\t1512.5\n"
NUMBERS = "53.1\t-27.8\t0.5\t0.25\t30\t2\t1.5\t40"
RECORD = f"2CXO J1\t{NUMBERS}\tP\n"
SOURCE = ("2CXO J1", "P", 53.1, -27.8, 0.5, 0.25, 30, 2, 1.5, 40)


def parse(text, notes=None):
    return parse_catalog(text, "a.dat", notes or Notes())


def with_cells(**cells):
    record = RECORD.strip().split("\t")
    for key, cell in cells.items():
        record[int(key[1:])] = cell
    return HEADER + "\t".join(record)


def test_header():
    catalog = parse(HEADER)
    assert (catalog.name, catalog.field, catalog.area_arcmin2, catalog.sources) == ("CSC 2.1", "deep field", 1512.5, [])
    assert parse("CSC  chandra f1 \t 12\n").field == "f1"


@pytest.mark.parametrize(
    ("written", "record", "name", "source_type", "angle", "unit", "level"),
    [
        ("Chandra", "007\t{}\tx", "CHANDRA", "X", 30, "arcsec", None),
        ("eRASS", "007\t{}\tP", "CHANDRA", "P", 30, "arcsec", None),
        ("sdss", "007\t{}\tG", "SDSS", "G", 0, "arcsec", None),
        ("WISE", "007\tJ0332\t{}", "WISE", "-", 0, "arcsec", "fwhm"),
        ("Gaia", "Gaia DR3 7\t007\t{}", "GAIA", "-", 0, "mas", None),
        ("PANSTARRS", "007\t{}", "PANSTARRS", "-", 30, "arcsec", None),
        ("PANNSTARS", "007\t{}", "PANSTARRS", "-", 30, "arcsec", None),
        ("Pan-STARRS", "007\t{}", "PANSTARRS", "-", 30, "arcsec", None),
    ],
)
def test_every_catalogue_type(written, record, name, source_type, angle, unit, level):
    notes = Notes()
    catalog = parse(f"c\t{written}\tf\t1\n{record.format(NUMBERS)}", notes)
    assert catalog.sources == [("007", source_type, 53.1, -27.8, 0.5, 0.25, angle, 2, 1.5, 40)]
    assert (catalog.type.name, catalog.type.error_unit, catalog.type.error_level) == (name, unit, level)
    assert not notes.warnings


def test_any_other_type_is_chandra_with_a_warning():
    notes = Notes()
    assert parse(f"c\tROSAT\tf\t1\n{RECORD}", notes).sources == [SOURCE]
    assert "'ROSAT' is read as CHANDRA" in notes.warnings[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\t\t\n\t\n\n"),
        lambda text: text.replace("\t", " \t "),
        lambda text: text.replace(".", ",").replace("-", "−"),
        lambda text: text.replace("2CXO J1", '"2CXO J1"').replace("0.25", "+2.5E-1"),
        lambda text: f"# made today\n{text}{RECORD}",
    ],
)
def test_ordinary_variations_give_the_same_sources(change):
    catalog = parse(change(HEADER + RECORD))
    assert (catalog.area_arcmin2, catalog.sources) == (1512.5, [SOURCE])


def test_missing_ellipses():
    for blank in ("0", "", "NaN"):
        assert parse(with_cells(c6=blank, c7=blank)).sources[0][7:] == (None, None, None)
    assert parse(with_cells(c3="", c4="")).sources[0][4:7] == (None, None, None)
    assert parse(with_cells(c4="0.5", c5="")).sources[0][4:7] == (0.5, 0.5, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the header"),
        (RECORD, "line 1: the header"),
        ("c\tGAIA\tf\t0", "line 1: the area is '0'"),
        ("c\tGAIA\tf\t2e8", "whole sky"),
        ("c\tGAIA\tf\t1,512", "thousands"),
        (HEADER + "\n" + RECORD.replace("\t", " "), "line 3: the record has 1 field, but type CHANDRA has 10"),
        ("c\tPANSTARRS\tf\t1\n" + RECORD, "10 fields, but type PANSTARRS has 9"),
        (HEADER + RECORD + RECORD.replace("53.1", "53.2"), "line 3: an earlier source is also named '2CXO J1'"),
        (with_cells(c0=""), "line 2: the source's name"),
        (with_cells(c1="03:32:24"), "the RA is '03:32:24'"),
        (with_cells(c1="1e999"), "the RA is '1e999'"),
        (with_cells(c1=""), "not a position"),
        (with_cells(c2="91"), "not a position"),
        (with_cells(c3="0", c4="0"), "error axes are 0 and 0"),
        (with_cells(c4=""), "error axes are 0.5 and blank"),
        (with_cells(c5=""), "no position angle"),
        (with_cells(c6="-999"), "raw size axes are -999 and 1.5"),
        (with_cells(c9="star"), "one character"),
    ],
)
def test_bad_input_names_the_file_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match=rf"^a\.dat, .*{message}"):
        parse(text)


def test_damaged_files_are_read_sensibly_or_refused():
    generator, read = random.Random(11), 0
    for _ in range(3000):
        text = list(HEADER + RECORD + RECORD.replace("J1", "J2"))
        for _ in range(generator.randint(1, 3)):
            place = generator.randrange(len(text))
            text[place : place + generator.randint(0, 3)] = generator.choice([*'\t\n\0 "#-.,09eßσ', "", "nan", "e999"])
        try:
            catalog = parse("".join(text))
        except InputError as error:
            assert str(error).startswith("a.dat, line ")
            continue
        read += 1
        assert catalog.area_arcmin2 > 0
        for source in catalog.sources:
            assert source.name and len(source.type) == 1 and abs(source.dec_deg) <= 90
            assert all(axis is None or 0 < axis < float("inf") for axis in (*source[4:6], *source[7:9]))
    assert 300 < read < 2700


def test_paths_start_from_the_current_folder_then_from_the_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lists").mkdir()
    for name in ("a b", "lists/a b", "lists/c"):
        Path(name).touch()
    assert parse_list(" a b \r\n\r\nc", "list", Path("lists")) == [Path("a b"), Path("lists/c")]
    with pytest.raises(InputError, match="list has 1 line"):
        parse_list("a b\n", "list", Path("lists"))
