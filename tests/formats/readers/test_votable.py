import base64
import gzip
import io

import numpy as np
import pytest
from astropy.table import Table

from tests.formats.readers.reading_back import plain, read
from xmatch_db.core.errors import InputError
from xmatch_db.formats.readers import files, votable_xml
from xmatch_db.formats.source import Frame

POSITIONS = '<FIELD name="ra" datatype="double"/><FIELD name="dec" datatype="double"/>'
ROW = "<TABLEDATA><TR><TD>1.5</TD><TD>2</TD></TR></TABLEDATA>"


def votable(fields=POSITIONS, data=ROW, before="", prolog=""):
    return f"{prolog}<VOTABLE><RESOURCE>{before}<TABLE>{fields}<DATA>{data}</DATA></TABLE></RESOURCE></VOTABLE>"


def stream(tag, content):
    return f'<{tag}><STREAM encoding="base64">{base64.encodebytes(content).decode()}</STREAM></{tag}>'


@pytest.mark.parametrize("serialisation", ["tabledata", "binary", "binary2"])
def test_rows_cross_the_edges_of_chunks(tmp_path, monkeypatch, serialisation):
    monkeypatch.setattr(files, "CHUNK_BYTES", 997)
    monkeypatch.setattr(votable_xml, "_BATCH_CELLS", 100)
    count = 300
    names = np.array([f"é{'x' * (n % 7)}" for n in range(count)], object)
    expected = Table({"id": np.arange(count) + 2**62, "name": names, "ra": np.arange(count) / 7, "b": [b"ab"] * count})
    written = expected.copy()
    written.add_column(np.ones((count, 2)), name="pair", index=2)
    written.write(path := tmp_path / "table", format="votable", tabledata_format=serialisation)
    table = read(path)
    assert table.batch_count > 1
    assert {name: table.data[name] for name in expected.colnames} == plain(expected)
    assert "pair" in table.notes or table.data["pair"][0] == "1 1"


# Each is a spelling of the same two cells. Only the first few are plain.
ROWS = [
    "<TR><TD>é > x</TD><TD/></TR>",
    "\r\n <TR>\r\n  <TD>é > x</TD> <TD></TD>\r\n </TR>",
    "<TR><TD>é &gt; x</TD><TD/></TR>",
    "<TR><TD>é <!-- </TR><TR><TD>a</TD><TD>b</TD></TR> -->> x</TD><TD/></TR>",
    "<TR><TD><![CDATA[é > x]]></TD><TD /></TR >",
    '<TR ID="r"><TD encoding="none">é > x</TD><TD/></TR>',
]
TEXTS = "".join(f'<FIELD name="{name}" datatype="unicodeChar" arraysize="*"/>' for name in "ab")


@pytest.mark.parametrize("chunk_bytes", [61, 500, 1 << 20])
@pytest.mark.parametrize("spellings", [1, 2, len(ROWS)])
def test_plain_rows_among_others_are_read_as_astropy_reads_them(saved, monkeypatch, chunk_bytes, spellings):
    monkeypatch.setattr(files, "CHUNK_BYTES", chunk_bytes)
    chosen = np.random.default_rng(0).integers(spellings, size=30).repeat(8)
    rows = "".join(ROWS[kind].replace("x", f"x\r\n{number}") for number, kind in enumerate(chosen))
    hidden = f"<!-- {ROWS[0] * 30} -->"
    path = saved(votable(TEXTS, f"<TABLEDATA>{rows}</TABLEDATA>", before=hidden).replace("</VOT", f"{hidden}</VOT"))
    expected = Table.read(path, format="votable")
    assert len(expected) == 240 and read(path).data == {"a": list(expected["a"]), "b": [None] * 240}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("<TR><TD>a</TD></TR><TR><TD>a</TD><TD/><TD/></TR>", "row 51 has 1 value for 2 columns"),
        ("<TR><TD>a</TD><TD>b</TR>", "not well formed"),
        ("<TD>a</TD><TD>b</TD></TR>", "not well formed"),
        ("<TR><TD>a\x01</TD><TD/></TR>", "not well formed"),
    ],
)
def test_a_damaged_row_among_plain_ones_is_refused(read_text, monkeypatch, row, message):
    monkeypatch.setattr(files, "CHUNK_BYTES", 500)
    with pytest.raises(InputError, match=message):
        read_text(votable(TEXTS, f"<TABLEDATA>{ROWS[0] * 50}{row}{ROWS[0] * 50}</TABLEDATA>"))


def test_null_values_and_variable_arrays_in_binary(read_text):
    fields = (
        '<FIELD name="v" datatype="short" arraysize="*"/><FIELD name="b" datatype="boolean"/>'
        '<FIELD name="n" datatype="short"><VALUES null="-1"/></FIELD>'
    )
    rows = b"\0\0\0\2\0\1\0\2" + b"T\0\7" + b"\0\0\0\0" + b"?\xff\xff"
    assert read_text(votable(fields, stream("BINARY", rows))).data == {"b": [True, None], "n": [7, None]}
    with pytest.raises(InputError, match="ends inside a row"):
        read_text(votable(fields, stream("BINARY", rows[:-1])))


def test_null_values_in_tabledata(read_text):
    fields = '<FIELD name="n" datatype="int"><VALUES null="-1"/></FIELD><FIELD name="b" datatype="boolean"/>'
    rows = "".join(f"<TR><TD>{n}</TD><TD>{b}</TD></TR>" for n, b in [(-1, "T"), (-10, "?"), ("", 0)])
    table = read_text(votable(fields, f"<TABLEDATA>{rows}</TABLEDATA>"))
    assert table.data == {"n": [None, -10, None], "b": [True, None, False]}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_fits_serialisation(read_text, pack):
    Table({"ra": [1.5], "dec": [2.0]}).write(content := io.BytesIO(), format="fits")
    table = read_text(votable(POSITIONS.replace("/>", ' unit="rad"/>'), stream("FITS", pack(content.getvalue()))))
    assert (table.data, table.units) == ({"ra": [1.5], "dec": [2]}, ["rad", "rad"])


def test_frames(read_text):
    old, new = '<COOSYS ID="a" system="eq_FK4" equinox="B1900"/>', '<COOSYS ID="b" system="ICRS" epoch="J2016.0"/>'
    fields = POSITIONS.replace('"ra"', '"ra" ref="a"').replace('"dec"', '"dec" ref="b"')
    frames = read_text(votable(fields, before=old + new)).frames
    assert frames == {"ra": Frame("fk4", "B1900"), "dec": Frame("icrs", None, 2016)}
    assert read_text(votable(before=old)).frames == dict.fromkeys(("ra", "dec"), Frame("fk4", "B1900"))
    assert read_text(votable(before=old + new)).frames == {}


def test_declared_encoding_and_prefixes(read_text):
    text = votable('<FIELD name="Вега" datatype="float"/><FIELD name="Вега" datatype="int"/>')
    text = text.replace("<", "<v:").replace("<v:/", "</v:")
    table = read_text(f'\n<?xml version="1.0" encoding="windows-1251"?>{text}'.encode("cp1251"))
    assert (table.names, table.values) == (["Вега", "Вега"], [[1.5], [2]])


def test_other_files_are_never_read(read_text, saved):
    other = saved("7", "other").as_uri()
    prolog = f'<!DOCTYPE VOTABLE [<!ENTITY x SYSTEM "{other}">]>'
    with pytest.raises(InputError, match="entities are not read"):
        read_text(votable(data=ROW.replace("2", "&x;"), prolog=prolog))
    definitions = saved('<!ENTITY x "7">', "definitions").as_uri()
    with pytest.raises(InputError, match="entities are not read"):
        read_text(votable(data=ROW.replace("2", "&x;"), prolog=f'<!DOCTYPE VOTABLE SYSTEM "{definitions}">'))
    with pytest.raises(InputError, match="links are not followed"):
        read_text(votable(data=f'<BINARY><STREAM href="{other}"/></BINARY>'))


def test_what_the_archive_says_of_its_query(read_text):
    assert "row limit" in read_text(votable(before='<INFO name="QUERY_STATUS" value="OVERFLOW"/>')).warnings
    with pytest.raises(InputError, match="No such column"):
        read_text('<VOTABLE><INFO name="QUERY_STATUS" value="ERROR">No such column</INFO></VOTABLE>')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (votable()[:-60], "cut short"),
        (votable(data=ROW.replace("<TD>2</TD>", "")), "row 1 has 1 value for 2 columns"),
        ("<VOTABLE/>", "no table"),
    ],
)
def test_broken_files(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)


def test_no_rows(read_text):
    assert read_text(votable(data="")).data == {"ra": [], "dec": []}
