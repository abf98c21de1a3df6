"""Archives' downloads, from the command to the stored table, with no option but a name."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.dataset
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from mocpy import MOC
from pytest import approx
from typer.testing import CliRunner

import xmatch_db
from xmatch_db.cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")

VOTABLE = {"format": "votable", "use_names_over_ids": True}
CSV = {"format": "ascii.csv", "comment": "#"}
# How astropy reads each file, or None for pyarrow; then its id, RA and Dec, and words that ingest must print.
FILES = {
    "cdfs/csc_cdfs.vot": ({}, "col1 col2 col3", "level 95%"),
    "cdfs/gaia_cdfs.vot": ({}, "source_id ra dec", "J2016.0"),
    "ngc188/2MASS_results.ecsv": ({}, "_2MASS RAJ2000 DEJ2000", "no position errors"),
    "ngc188/gaia_results.fits": ({}, "source_id ra dec", "--epoch"),
    "formats/COSMOS_XMM.fits": ({}, "ID RA DEC", "pos_err is unsure"),
    "formats/aas_mrt_datafile10.txt": ({"format": "ascii.mrt"}, "- RAdeg DEdeg", "PU is unsure"),
    "formats/delve_hats": (None, "QUICK_OBJECT_ID RA DEC", "no position errors"),
    "formats/gaia_dr3_pyia.fits": ({}, "source_id ra dec", "in mas"),
    "formats/gaia_tap_result.ecsv": ({}, "source_id ra dec", "in mas"),
    "formats/gaia_tap_result.vot": (VOTABLE, "source_id ra dec", "in mas"),
    "formats/irsa_2mass_polygon.xml": (VOTABLE, "designation ra dec", "level 1 sigma"),
    "formats/ps1.parquet": (None, "objID raMean decMean", "-999"),
    "formats/skyserver_sdss_310.csv": (CSV, "objid ra dec", "field_2"),
    "formats/vizier_g8_asu.tsv": ({**CSV, "delimiter": ";", "data_start": 3}, "GaiaDR3 RA_ICRS DE_ICRS", "J2016.0"),
}


@pytest.fixture(scope="module")
def url(new_database, template):
    with new_database(template) as url:
        yield url


@pytest.fixture
def ingest(url):
    """Runs the command, and gives what it printed."""

    def ingest(path, *options, code=0):
        words = ["--db", url, "ingest", str(path), "--name", "x", "--replace", *map(str, options)]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return " ".join(result.output.split())

    return ingest


@pytest.fixture
def database(url):
    with xmatch_db.connect(url) as database:
        yield database


def check_rows(database, ids, ra_deg, dec_deg):
    stored = database.sql("SELECT source_id, ra_deg, dec_deg FROM catalogs.x")
    found = dict(zip(stored["source_id"].tolist(), zip(stored["ra_deg"], stored["dec_deg"], strict=True), strict=True))
    assert len(stored) == len(ids)
    assert np.array([found[each] for each in ids]) == approx(np.transpose([ra_deg, dec_deg]), abs=1e-12, rel=0)


@pytest.mark.parametrize("name", FILES)
def test_a_download_needs_only_a_name(shared, ingest, database, name):
    path, (how, columns, words) = shared / "data" / name, FILES[name]
    if how is None:
        expected = pyarrow.dataset.dataset(path / "dataset" if path.is_dir() else path).to_table().to_pydict()
    else:
        expected = {column.name: column.tolist() for column in Table.read(path, **how).itercols()}
    id_name, ra, dec = columns.split()
    assert words in ingest(path)
    check_rows(database, expected.get(id_name, range(1, len(expected[ra]) + 1)), expected[ra], expected[dec])


def test_a_cds_folder(shared, ingest, database):
    folder = shared / "data/formats/cds_readme"
    rows = Table.read(folder / "table1.dat", format="ascii.cds", readme=str(folder / "ReadMe"))
    expected = SkyCoord(["{RAh}h{RAm}m{RAs}s {DE-}{DEd}d{DEm}m{DEs}s".format(**row) for row in rows])
    ingest(folder)
    check_rows(database, range(1, len(rows) + 1), expected.ra.deg, expected.dec.deg)


@pytest.mark.parametrize(
    ("name", "file_format", "id_name", "unit"),
    [("irsa_results.tbl", "ipac", "designation", "deg"), ("cscview_cdfs_perobs.txt", "ascii.tab", "name", "hourangle")],
)
def test_a_source_on_several_rows_brings_a_warning(shared, ingest, database, name, file_format, id_name, unit):
    path = shared / "data/formats" / name
    rows = Table.read(path, format=file_format)
    ids, first = np.unique(np.char.strip(rows[id_name].tolist()), return_index=True)
    printed = ingest(path)
    assert all(words in printed for words in (f"{len(rows)} sources", f"{id_name} repeats", "--id", "--skip-bad-rows"))
    ingest(path, "--skip-bad-rows")
    expected = SkyCoord(rows["ra"][first].tolist(), rows["dec"][first].tolist(), unit=(unit, "deg"))
    check_rows(database, ids.tolist(), expected.ra.deg, expected.dec.deg)


@pytest.mark.parametrize("name", ["sdss9_moc.fits", "small_moc2.fits"])
def test_a_moc_is_the_footprint(shared, ingest, database, tmp_path, name):
    path = shared / "data/formats" / name
    moc = MOC.from_fits(path)
    inside = moc.barycenter()
    (tmp_path / "one.csv").write_text(f"ra,dec\n{inside.ra.deg},{inside.dec.deg}\n")
    ingest(tmp_path / "one.csv", "--moc", path)
    (area_deg2,) = database.sql("SELECT area_deg2 FROM xmatch.catalogs WHERE name = 'x'")["area_deg2"]
    assert area_deg2 == approx(moc.sky_fraction * (4 * np.pi * u.sr).to_value("deg2"))


def test_the_installed_command_converts_a_big_endian_fits_file(url, database, tmp_path):
    """In a process of its own, which imports astropy later than the tests do."""
    given = {"id": (7, "K", ""), "ra": (1.5, "D", "hourangle"), "dec": (-0.5, "D", "rad"), "e": (250, "J", "mas")}
    columns = [fits.Column(name, form, unit, array=[value]) for name, (value, form, unit) in given.items()]
    fits.BinTableHDU.from_columns(columns).writeto(tmp_path / "one.fits")
    command = [Path(sys.executable).with_name("xmatch-db"), "--db", url, "ingest", tmp_path / "one.fits"]
    done = subprocess.run([*command, "--name", "one", "--err", "e"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    (row,) = database.sql("SELECT source_id, ra_deg, dec_deg, err_major_arcsec FROM catalogs.one")
    assert tuple(row) == approx((7, 22.5, np.degrees(-0.5), 0.25))


@pytest.mark.parametrize(("error", "remedy"), [("0", "--err-zero"), ("-0.5", "--preset")])
def test_an_impossible_error_is_refused_or_set_aside(ingest, database, tmp_path, error, remedy):
    path = tmp_path / "errors.csv"
    path.write_text(f"id,ra,dec,e\n1,10,20,0.5\n2,11,21,{error}\n")
    refusal = ingest(path, "--err", "e", code=1)
    assert all(words in refusal for words in ("errors.csv, row 2, column e", remedy, "--skip-bad-rows"))
    ingest(path, "--err", "e", "--skip-bad-rows")
    check_rows(database, [1], [10], [20])
    assert database.sql("SELECT row_number FROM xmatch.rejects WHERE catalog = 'x'")["row_number"].tolist() == [2]


def test_gaia_rows_with_a_fast_star_no_motion_and_a_negative_parallax(ingest, database, tmp_path):
    path = tmp_path / "gaia.csv"
    path.write_text(
        "source_id,ref_epoch,ra,ra_error,dec,dec_error,parallax,pmra,pmra_error,pmdec,pmdec_error\n"
        "1,2016.0,10,0.02,0,0.02,546.9,0,0.03,10000,0.03\n"
        "2,2016.0,11,2.5,0,2.5,,,,,\n"
        "3,2016.0,12,0.8,0,0.8,-1.7,0,1.1,-2,1.1\n"
    )
    ingest(path)
    # The second is too far for its errors alone.
    old = {"id": [1, 2, 3], "ra": [10.0, 11.0, 12.0], "dec": np.array([-160, 0.5, 0.032]) / 3600}
    database.ingest(old, "old", err=0.05, epoch=2000)
    best = database.match("x", "old", method="neighbour").table("neighbourhood")
    best.sort("source_id")
    assert best["original_ext_source_id"].tolist() == [1, 2, 3]
    assert best["angular_distance"].tolist() == approx([0, 0.5, 0], abs=1e-3)
    assert np.isfinite(best["score"].tolist()).all()
    database.drop("x_old")
