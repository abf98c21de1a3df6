"""What lies around a table in its file: other tables, footers, and metadata in private conventions."""

import gzip
import shutil
import subprocess

import pytest
from astropy.io import fits, votable
from astropy.table import Table

from tests.formats.readers.reading_back import read
from tests.needs import need
from xmatch_db.core.errors import InputError
from xmatch_db.formats.source import Frame

TABLES = {"NORTH": Table({"ra": [1.0], "dec": [10.0]}), "SOUTH": Table({"ra": [2.0], "dec": [-10.0]})}


@pytest.fixture
def two_hdus(tmp_path):
    path = tmp_path / "two.fits"
    hdus = [fits.BinTableHDU(table, name=name) for name, table in TABLES.items()]
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(), *hdus]).writeto(path)
    return path


@pytest.mark.parametrize(("wanted", "dec"), [("2", 10), ("3", -10), ("south", -10)])
def test_a_fits_table_is_chosen_by_its_hdu_or_name(two_hdus, saved, wanted, dec):
    for path in (two_hdus, saved(gzip.compress(two_hdus.read_bytes()))):
        table = read(f"{path}#{wanted}")
        assert (table.data["dec"], table.warnings) == ([dec], "")


def test_a_votables_tables_count_from_0(tmp_path):
    document = votable.from_table(TABLES["NORTH"])
    document.resources[0].tables.append(votable.tree.TableElement.from_table(document, TABLES["SOUTH"]))
    document.to_xml(str(tmp_path / "two.vot"))
    assert [read(tmp_path / f"two.vot#{number}").data["dec"] for number in (0, 1)] == [[10], [-10]]


def test_choices_that_cannot_be_met(two_hdus, saved):
    with pytest.raises(InputError, match=r"#2 \(NORTH\), #3 \(SOUTH\)"):
        read(f"{two_hdus}#1")
    with pytest.raises(InputError, match="Leave out #1"):
        read(f"{saved('ra,dec', 'a.csv')}#1")
    assert read(saved("ra,dec\n1,2", "a.csv#1")).data == {"ra": [1], "dec": [2]}


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("footer", ["Total,21,41", "\nMean:,10.5,20.5\nSUM,21,41\n\n", "(2 rows)\n", "```"])
def test_a_footer_is_no_source(read_text, separator, footer):
    table = read_text("id,ra,dec\n1,10,20\n2,11,21\n".replace(",", separator) + footer.replace(",", separator))
    assert (table.data, table.bad_rows) == ({"id": [1, 2], "ra": [10, 11], "dec": [20, 21]}, [])
    assert "below the table" in table.notes


@pytest.mark.parametrize("rows", ["total,1,2\nsoft,3,4\ntotal,5,6", "a,1,2\nb,3,4\nTotal eclipse,5,6"])
def test_a_value_may_be_called_total(read_text, rows):
    assert read_text(f"band,ra,dec\n{rows}").data["ra"] == [1, 3, 5]


def test_viziers_fits_keywords(tmp_path):
    hdu = fits.BinTableHDU(TABLES["NORTH"])
    hdu.header["UCD__1"] = "pos.eq.ra;meta.main"
    hdu.header.comments["TTYPE1"] = "Right ascension (ICRS) at Ep=2016.0"
    hdu.header.comments["TTYPE2"] = "label for field 2"
    hdu.writeto(tmp_path / "asu.fit")
    ra, dec = read(tmp_path / "asu.fit").source.columns
    assert (ra.ucd, ra.description) == ("pos.eq.ra;meta.main", "Right ascension (ICRS) at Ep=2016.0")
    assert dec.description == ""


def test_a_frame_survives_a_save_as_fits_in_topcat(saved, tmp_path):
    need(shutil.which("stilts"), "STILTS")
    path = saved("""<VOTABLE version="1.3" xmlns="http://www.ivoa.net/xml/VOTable/v1.3"><RESOURCE>
        <COOSYS ID="c" system="eq_FK4" equinox="B1950" epoch="J1983.5"/><TABLE>
        <FIELD name="ra" datatype="double" ref="c"/><FIELD name="dec" datatype="double" ref="c"/>
        <DATA><TABLEDATA><TR><TD>1</TD><TD>2</TD></TR></TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>""")
    subprocess.run(["stilts", "tcopy", f"in={path}", "ifmt=votable", f"out={tmp_path}/saved.fits"], check=True)
    assert read(tmp_path / "saved.fits").frames == dict.fromkeys(("ra", "dec"), Frame("fk4", "B1950", 1983.5))


@pytest.mark.parametrize(
    "text",
    [
        "\\Service = URL:\n   on another line\n| id   | ra     | dec    |\n"
        "| long | double | double |\n  1      10.5     20.5\n",
        "\\ no IPAC table\nid,ra,dec\n1,10.5,20.5\n",
        "Table name: t\n+----+------+------+\n| id | ra   | dec  |\n+----+------+------+\n"
        "| 1  | 10.5 | 20.5 |\n+----+---+\n",
    ],
)
def test_topcats_text_formats(read_text, text):
    table = read_text(text)
    assert (table.data, table.bad_rows) == ({"id": [1], "ra": [10.5], "dec": [20.5]}, [])


@pytest.mark.parametrize("top", ["{names}\n{types}", "{types}\n{names}", "#@{types}\n{names}"])
def test_masts_row_of_types(read_text, top):
    text = top.format(names="ID,ra,dec,Tmag,pmRA", types="string,ra,dec,float,float")
    assert read_text(f"{text}\n1,10.5,20.5,9,1\n").data == {
        "ID": [1],
        "ra": [10.5],
        "dec": [20.5],
        "Tmag": [9],
        "pmRA": [1],
    }


def test_a_moc_is_no_catalogue(tmp_path):
    hdu = fits.BinTableHDU(Table({"UNIQ": [17]}))
    hdu.header["MOCORDER"] = 1
    hdu.writeto(tmp_path / "moc.fits")
    with pytest.raises(InputError, match="--moc"):
        read(tmp_path / "moc.fits")


def test_a_readme_in_an_unknown_encoding_still_describes_its_data(saved):
    rule = "-" * 80
    columns = "   1-  4  F4.1  deg  RAdeg  Right ascension\n   5-  8  F4.1  deg  DEdeg  Declination"
    readme = f"Иванов\nByte-by-byte Description of file: t.dat\n{rule}\n Bytes Format\n{rule}\n{columns}\n{rule}\n"
    saved(readme.encode("cp1251"), "ReadMe")
    assert read(saved("10.520.5\n", "t.dat")).data == {"RAdeg": [10.5], "DEdeg": [20.5]}
