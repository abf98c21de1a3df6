import gzip
import random

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from mocpy import MOC, STMOC, TimeMOC

from xmatch_db.core.errors import InputError
from xmatch_db.formats.moc import read_moc

CELLS = "1/1 2 2/20-22"
RANGES = [[4 * 4**27, 12 * 4**27], [20 * 4**27, 23 * 4**27]]
UNIQ = [16 + 1, 16 + 2, 64 + 20, 64 + 21, 64 + 22]


def write_version_1(path, columns=None, **cards):
    table = fits.table_to_hdu(Table(columns or {"UNIQ": np.int32(UNIQ)}))
    table.header.update({"PIXTYPE": "HEALPIX", "ORDERING": "NUNIQ", "COORDSYS": "C", "MOCORDER": 2} | cards)
    table.writeto(path)
    return path


def test_fits_of_both_versions_plain_and_gzipped(tmp_path):
    MOC.from_string(CELLS).save(tmp_path / "2.fits")
    (tmp_path / "2.gz").write_bytes(gzip.compress((tmp_path / "2.fits").read_bytes()))
    for source in (write_version_1(tmp_path / "1.fits"), tmp_path / "2.fits", str(tmp_path / "2.gz")):
        assert read_moc(source).ranges.tolist() == RANGES


def test_fits_without_mocorder(tmp_path):
    fits.delval(path := write_version_1(tmp_path / "1.fits"), "MOCORDER", ext=1)
    assert read_moc(path).ranges.tolist() == RANGES
    with pytest.raises(InputError, match="not on the sky"):
        read_moc(write_version_1(tmp_path / "bad.fits", {"UNIQ": np.int32([17, 3])}))


@pytest.mark.parametrize("form", ["fits", "ascii", "json"])
def test_a_space_time_moc_covers_the_sky_of_all_its_times(tmp_path, form):
    moc = STMOC.from_string("t40/5 s1/1 2/20 t40/7-9 s1/1-2 2/21-22")
    moc.save(tmp_path / "moc", format=form)
    assert read_moc(tmp_path / "moc").ranges.tolist() == read_moc(moc).ranges.tolist() == RANGES


def test_a_space_time_moc_from_before_the_standard(tmp_path):
    path = write_version_1(
        tmp_path / "moc", {"RANGE": np.r_[-5, -9, np.ravel(RANGES)]}, ORDERING="RANGE29", MOC="TIME.SPACE"
    )
    assert read_moc(path).ranges.tolist() == RANGES


def test_a_moc_in_memory():
    assert read_moc(MOC.from_string(CELLS)).ranges.tolist() == RANGES


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text", [CELLS, "s1/1-2\r\n2/20 21 22 3/\r\n", "#MOCORDER 2\n1/1,2 2/20-22", '{"1": [1, 2],\n"2": [20, 21, 22]}']
)
def test_text(tmp_path, text, encoding):
    (tmp_path / "moc").write_bytes(text.encode(encoding))
    assert read_moc(tmp_path / "moc").ranges.tolist() == RANGES


@pytest.mark.parametrize("name", ["sdss9_moc.fits", "small_moc2.fits"])
def test_real_files_cover_the_area_of_their_cells(shared, name):
    path = shared / "data/formats" / name
    with fits.open(path) as units:
        uniq = np.frombuffer(units[1].data.tobytes(), f">i{units[1].header['NAXIS1']}")
    area_deg2 = sum(129600 / np.pi / 12 / 4 ** ((int(cell).bit_length() - 3) // 2) for cell in uniq)
    assert read_moc(path).area_deg2 == pytest.approx(area_deg2, rel=1e-9)


@pytest.mark.parametrize(
    "content", [b"", b"ra,dec\n1,2\n", b"1/99999", b"40/1", b"{", b'{"a": 1}', b"SIMPLE  = T", b"\x1f\x8b..", b"3/"]
)
def test_what_is_no_footprint_is_refused(tmp_path, content):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=r"(?s)bad (.*--area|is cut short or damaged)"):
        read_moc(tmp_path / "bad")


def test_other_fits_files_are_refused(tmp_path):
    Table({"ra": [1.0]}).write(tmp_path / "catalogue.fits")
    TimeMOC.from_string("31/1").save(tmp_path / "time.fits")
    write_version_1(tmp_path / "galactic.fits", COORDSYS="G")
    write_version_1(tmp_path / "map.fits", {"UNIQ": np.int64(UNIQ), "PROBDENSITY": np.ones(5)})
    (tmp_path / "cut.fits").write_bytes(write_version_1(tmp_path / "whole.fits").read_bytes()[: 2 * 2880 + 8])
    causes = {"catalogue": "ORDERING", "time": "TIME", "galactic": "COORDSYS", "map": "several", "cut": "cut short"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_moc(tmp_path / f"{name}.fits")


def test_a_damaged_header_gives_no_traceback(tmp_path):
    whole, rng, refused = write_version_1(tmp_path / "moc").read_bytes(), random.Random(2), 0
    for _ in range(150):
        at = 2880 + 80 * rng.randrange(14) + rng.randrange(30)
        (tmp_path / "moc").write_bytes(whole[:at] + bytes([rng.choice(b"x9'-\xff")]) + whole[at + 1 :])
        try:
            read_moc(tmp_path / "moc")
        except InputError:
            refused += 1
    assert refused > 10


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_moc(tmp_path / "absent.fits")
    with pytest.raises(InputError, match="Download"):
        read_moc(write_version_1(tmp_path / "1.fits").as_uri())
    with pytest.raises(InputError, match="not a MOC"):
        read_moc(3)
