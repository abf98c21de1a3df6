import numpy as np
import pyarrow.dataset
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from pytest import approx

from xmatch_db.core.columns import CORRELATION_COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")


@pytest.mark.parametrize(
    ("path", "format", "preset", "id_name", "ra", "dec", "has_errors"),
    [
        ("cdfs/csc_cdfs.vot", None, "csc", "col1", "col2", "col3", True),
        ("cdfs/gaia_cdfs.vot", None, "gaia", "source_id", "ra", "dec", False),
        ("ngc188/2MASS_results.ecsv", None, "2mass", "_2MASS", "RAJ2000", "DEJ2000", False),
        ("ngc188/gaia_results.fits", None, "gaia", "source_id", "ra", "dec", False),
        ("formats/COSMOS_XMM.fits", None, None, "ID", "RA", "DEC", False),
        ("formats/aas_mrt_datafile10.txt", "ascii.mrt", None, None, "RAdeg", "DEdeg", False),
        ("formats/gaia_dr3_pyia.fits", None, "gaia", "source_id", "ra", "dec", True),
        ("formats/gaia_tap_result.ecsv", None, "gaia", "source_id", "ra", "dec", True),
        ("formats/gaia_tap_result.vot", None, "gaia", "SOURCE_ID", "ra", "dec", True),
        ("formats/irsa_2mass_polygon.xml", None, "2mass", "designation", "ra", "dec", True),
        ("formats/irsa_results.tbl", "ipac", "allwise", "designation", "ra", "dec", True),
        ("formats/ps1.parquet", "arrow", "panstarrs", "objID", "raMean", "decMean", True),
        ("formats/delve_hats", "arrow", None, "QUICK_OBJECT_ID", "RA", "DEC", False),
    ],
)
def test_archive_files_need_no_option(shared, read_file, path, format, preset, id_name, ra, dec, has_errors):
    path = shared / "data" / path
    if format == "arrow":
        expected = Table(pyarrow.dataset.dataset(path / "dataset" if path.is_dir() else path).to_table().to_pydict())
    else:
        expected = Table.read(path, format=format)
    result = read_file(path)
    assert result.reading.mapping.get("preset", "None").split()[0] == str(preset) and not result.bad
    assert result["ra_deg"] == expected[ra].tolist() and result["dec_deg"] == expected[dec].tolist()
    assert result["source_id"] == (expected[id_name].tolist() if id_name else list(range(1, len(expected) + 1)))
    assert ("err_major_arcsec" in result.names) == has_errors


def test_chandra_ellipses(shared, read_file):
    path = shared / "data/cdfs/csc_cdfs.vot"
    r0, r1, angle = (np.array(Table.read(path)[name]) for name in ("col4", "col5", "col6"))
    result = read_file(path)
    assert (r1 > r0).sum() == 30
    assert result["err_major_arcsec"] == approx(np.maximum(r0, r1) / 2.44775, rel=1e-5)
    assert result["err_pa_deg"] == approx((angle + 90 * (r1 > r0)) % 180)
    assert "significance" in result.names


def test_sexagesimal_chandra_positions(shared, read_file):
    path = shared / "data/formats/cscview_cdfs_perobs.txt"
    rows = [line.split("\t") for line in path.read_text().splitlines() if "2CXO J0" in line]
    expected = SkyCoord([row[2] for row in rows], [row[3] for row in rows], unit="hourangle,deg")
    result = read_file(path)
    assert result["ra_deg"] == approx(expected.ra.deg, abs=1e-12)
    assert result["dec_deg"] == approx(expected.dec.deg, abs=1e-12)
    assert result["source_type"] == ["X" if "TRUE" in row[11] else "P" for row in rows]


def test_split_positions_of_a_cds_table(shared, read_file):
    result = read_file(shared / "data/formats/cds_readme/table1.dat")
    expected = SkyCoord("6h38m52.5s +2d01m58.4s")
    assert (result["ra_deg"][0], result["dec_deg"][0]) == approx((expected.ra.deg, expected.dec.deg), abs=1e-12)
    assert len(result.table) == 15


def test_viziers_own_position_beats_its_computed_one(shared, read_file):
    result = read_file(shared / "data/formats/vizier_g8_asu.tsv")
    first = result.table.to_pylist()[0]
    assert (first["source_id"], first["ra_deg"], first["epoch_jyear"]) == (689079295930859008, 132.1799709673, 2016)


def test_suffixed_vizier_gaia(shared, read_file):
    path = shared / "data/ngc3532/NGC3532_gaia.csv"
    result, expected = read_file(path, epoch=2016), Table.read(path)
    assert result["source_id"] == expected["Source_gaia"].tolist()
    assert result["ra_deg"] == expected["RA_ICRS_gaia"].tolist()
    variance = np.square(result["err_major_arcsec"]) + np.square(result["err_minor_arcsec"])
    assert variance * 1e6 == approx(np.array(expected["e_RA_ICRS_gaia"] ** 2 + expected["e_DE_ICRS_gaia"] ** 2))
    for name, own in zip(CORRELATION_COLUMNS, ("RApmRA", "RApmDE", "DEpmRA", "DEpmDE", "pmRApmDE"), strict=True):
        assert result[name] == expected[f"{own}cor_gaia"].tolist()


def test_suffixed_vizier_2mass_and_allwise(shared, read_file):
    path = shared / "data/ngc3532/NGC3532_2mass.csv"
    result, expected = read_file(path), Table.read(path)
    found = expected[~expected["RAJ2000_2mass"].mask]
    assert result["epoch_jyear"] == approx(
        Time(found["_tab1_36_2mass"].tolist(), format="jd", scale="tt").jyear, abs=1e-9
    )
    assert result["err_major_arcsec"] == found["errMaj_2mass"].tolist()
    assert len(result.bad) == len(expected) - len(found) > 0
    allwise = read_file(path.with_name("NGC3532_allwise.csv"))
    assert allwise.ellipse() == (0.0533, 0.0525, 135) and "pmra_masyr" not in allwise.names


def test_a_date_for_each_row(shared, read_file):
    path = shared / "data/ngc188/2MASS_results.ecsv"
    expected = Time(Table.read(path)["Date"].tolist(), scale="tt").jyear
    assert read_file(path, epoch="Date", err=0.1)["epoch_jyear"] == approx(expected, abs=1e-9)
