import bz2
import gzip
import io
import lzma
import random
import tempfile

import pytest

from tests.formats.readers.reading_back import plain, read
from xmatch_db.core.errors import InputError, UsageError, XmatchError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers import open_source

TEXT = "name,ra,dec\nÉtoile 5°,1.5,2\n"
ROWS = {"name": ["Étoile 5°"], "ra": [1.5], "dec": [2]}
FORMATS = {
    "fits": {"format": "fits"},
    "ecsv": {"format": "ascii.ecsv"},
    "ecsv with commas": {"format": "ascii.ecsv", "delimiter": ","},
    "ecsv with masks": {"format": "ascii.ecsv", "serialize_method": "data_mask"},
    "tabledata": {"format": "votable"},
    "binary2": {"format": "votable", "tabledata_format": "binary2"},
    "parquet": {"format": "parquet"},
}


@pytest.fixture(params=FORMATS.values(), ids=FORMATS)
def written(request, stars, tmp_path):
    stars.write(path := tmp_path / "stars.dat", **request.param)
    return path


def test_each_format_gives_what_astropy_wrote(written, stars):
    table = read(written)
    assert table.data == plain(stars)
    assert table.types == ["bigint", "text", "double precision", "double precision", "real", "smallint", "boolean"]
    assert table.units == ["", "", "deg", "deg", "mas / yr", "", ""]
    assert (table.source.columns[2].description, table.source.columns[2].ucd) == ("Where", "pos.eq.ra")


def test_each_format_compressed_on_standard_input(written, stars, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(written.read_bytes()))))
    table = read("-")
    assert (table.source.origin, table.data) == ("standard input", plain(stars))


def test_damage_never_gives_a_traceback(written, saved):
    whole, rng = written.read_bytes(), random.Random(5)
    refused = 0
    for _ in range(25):
        at = rng.randrange(len(whole))
        for content in (whole[:at], whole[:at] + bytes([rng.choice(b"x9 \xff")]) + whole[at + 1 :]):
            try:
                read(saved(content))
            except XmatchError:
                refused += 1
    assert refused > 10


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compression(read_text, packer):
    packed = packer.compress(TEXT.encode())
    assert read_text(packed).data == ROWS
    with pytest.raises(InputError, match="cut short"):
        read_text(packed[:-12])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_option(read_text, encoding):
    table = read_text(TEXT.encode(encoding))
    assert (table.data, table.warnings) == (ROWS, "")


def test_a_western_code_page_is_read_with_a_warning(read_text):
    table = read_text(TEXT.encode("cp1252"))
    assert table.data == ROWS
    assert "line 2 has 'Étoile'" in table.warnings


def test_other_code_pages_need_the_option(read_text):
    content = "name,ra,dec\nВега,1.5,2\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 2 .* --encoding"):
        read_text(content)
    assert read_text(content, encoding="cp1251").data["name"] == ["Вега"]
    with pytest.raises(InputError, match="not valid utf-8"):
        read_text(content, encoding="utf-8")
    with pytest.raises(UsageError, match="not a known encoding"):
        read_text(content, encoding="klingon")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n\n", "holds no table"),
        (b"# nothing found\n", "holds no table"),
        (b"Dear colleague,\nthe table will follow.\nBest wishes\n", "not a table"),
        (b"<!DOCTYPE html><html>404</html>", "web page"),
        (b'{"error": "no such table"}', "JSON with no table in it: it says 'no such table'"),
        (b"PK\x03\x04\x00\x00", "cannot be unpacked"),
        (b"%PDF-1.4", "PDF document, .* These formats can be read: FITS, .*Excel, .*DS9 regions, .*CSV"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary data"),
        (b"# %ECSV 1.0\n# ---\n# datatype:\n", "ends inside its ECSV header"),
    ],
)
def test_files_that_are_not_tables(read_text, content, message):
    with pytest.raises(InputError, match=message):
        read_text(content)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv does not exist"):
        read(tmp_path / "nothing.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


def test_rows_can_be_read_again_and_scratch_files_are_removed(saved, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with open_source(saved(gzip.compress(TEXT.encode())), Notes()) as source:
        assert next(source.read(())).arrays == next(source.read(())).arrays
        assert list(scratch.iterdir())
    assert not list(scratch.iterdir())
