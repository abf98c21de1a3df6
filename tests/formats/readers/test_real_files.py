"""Real downloads give what astropy and pyarrow read from them."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

from tests.formats.readers.reading_back import loaded, plain, read
from xmatch_db.formats.source import Frame

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")

VOTABLE = {"format": "votable", "use_names_over_ids": True}
CSV = {"format": "ascii.csv", "comment": "#"}
FILES = {
    "cdfs/csc_cdfs.vot": VOTABLE,
    "cdfs/gaia_cdfs.vot": VOTABLE,
    "formats/gaia_tap_result.vot": VOTABLE,
    "formats/irsa_2mass_polygon.xml": VOTABLE,
    "formats/COSMOS_XMM.fits": {},
    "formats/gaia_dr3_pyia.fits": {},
    "ngc188/gaia_results.fits": {},
    "formats/gaia_tap_result.ecsv": {},
    "ngc188/2MASS_results.ecsv": {},
    "formats/aas_mrt_datafile10.txt": {"format": "ascii.mrt"},
    "formats/irsa_results.tbl": {"format": "ascii.ipac"},
    "formats/cscview_cdfs_perobs.txt": {"format": "ascii.tab"},
    "formats/vizier_g8_asu.tsv": {**CSV, "delimiter": ";", "data_start": 3},
    "formats/skyserver_sdss_310.csv": CSV,
    **{f"ngc3532/NGC3532_{name}.csv": CSV for name in ("2mass", "allwise", "gaia", "per")},
    "ngc3532/ngc3532_gaia_precomputed.csv": CSV,
}


@pytest.mark.parametrize("name", FILES)
def test_same_as_astropy(shared, name):
    table = read(shared / "data" / name)
    expected = plain(Table.read(shared / "data" / name, **FILES[name]))
    assert (table.bad_rows, table.warnings) == ([], "")
    for column, values, (own_name, wanted) in zip(table.source.columns, table.values, expected.items(), strict=True):
        assert own_name in (column.name, f"{column.name}_1")  # astropy renames a repeated column
        if (name, column.type) == ("formats/irsa_2mass_polygon.xml", "integer"):
            values = [cell or 0 for cell in values]  # astropy reads an empty integer as 0 in a VOTable 1.0
        if column.type == "boolean":  # astropy leaves TRUE and FALSE in plain text as strings
            wanted = [cell.lower() == "true" if isinstance(cell, str) else cell for cell in wanted]
        elif column.type == "text" and any(isinstance(cell, int | float) for cell in wanted):  # and reads 007 as 7
            values = [cell and float(cell) for cell in values]
        assert values == wanted, column.name


@pytest.mark.parametrize("given", ["ReadMe", "table1.dat"])
def test_cds(shared, given):
    folder = shared / "data/formats/cds_readme"
    expected = Table.read(folder / "table1.dat", format="ascii.cds", readme=str(folder / "ReadMe"))
    assert read(folder / given).data == plain(expected)


@pytest.mark.parametrize(("name", "pattern"), [("ps1.parquet", "ps1.parquet"), ("delve_hats", "delve_hats/**/Npix*")])
def test_same_as_pyarrow(shared, name, pattern):
    folder = shared / "data/formats"
    expected = pa.concat_tables(pq.ParquetFile(path).read() for path in sorted(folder.glob(pattern)))
    assert read(folder / name).data == expected.to_pydict()


@pytest.mark.parametrize(
    ("name", "row", "position"),
    [
        ("04_ds9.reg", 1, [150.25, 2.3]),
        ("06_selavy.txt", 0, [150.1, -30.2]),
        ("06b_format_header.txt", 0, [150.1, -30.2]),
        ("14_latex.tex", 1, [150.2, -2.3]),
        ("14c_workbook.xlsx", 0, [150.1, 2.2]),
    ],
)
def test_layouts_that_need_no_option(shared, name, row, position):
    stored = loaded(shared / "cases/files" / name)
    assert [stored["ra_deg"][row], stored["dec_deg"][row]] == pytest.approx(position, abs=1e-9)


def test_declared_frames(shared):
    assert read(shared / "data/cdfs/gaia_cdfs.vot").frames == dict.fromkeys(("ra", "dec"), Frame("icrs", None, 2016))
    frames = read(shared / "data/formats/vizier_g8_asu.tsv").frames
    assert (frames["RA_ICRS"], frames["_RA.icrs"]) == (Frame("icrs", None, 2016), Frame("icrs", None, 2000))
