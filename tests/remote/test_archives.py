"""Each `archive:` entry against a mock that has the survey's own names for its columns. No real service is asked."""

import numpy as np
import pytest
from astropy.table import Table

from tests.remote import skies
from tests.remote.mock_tap import MockTap
from xmatch_db.formats.remote import addresses

WISE = {"sigra": 0.1, "sigdec": 0.1, "sigradec": 0.01}
GAIA_MOTION = {"pmra": 3.0, "pmdec": 4.0, "pmra_error": 0.1, "pmdec_error": 0.1, "pmra_pmdec_corr": 0.1}
# The columns of the id and the position, and the others that the preset reads, with a likely value.
SURVEYS = {
    "gaia_dr3": (
        ["source_id", "ra", "dec"],
        {"ref_epoch": 2016.0, "ra_error": 0.1, "dec_error": 0.1, "ra_dec_corr": 0.1, **GAIA_MOTION},
    ),
    "2mass": (["designation", "ra", "dec"], {"err_maj": 0.2, "err_min": 0.1, "err_ang": 10, "jdate": 2451000.5}),
    "allwise": (["designation", "ra", "dec"], {**WISE, "w1mjdmean": 55400.2, "ext_flg": 0}),
    "catwise": (
        ["source_name", "ra", "dec"],
        {**WISE, "meanobsmjd": 57000.2, "pmra": 0.01, "pmdec": 0.01, "sigpmra": 0.01, "sigpmdec": 0.01},
    ),
    "panstarrs_dr2": (["objID", "raMean", "decMean"], {"raMeanErr": 0.01, "decMeanErr": 0.01, "epochMean": 56000.2}),
    "legacy_dr10": (["ls_id", "ra", "dec"], {"ra_ivar": 1e10, "dec_ivar": 1e10, "type": "PSF"}),
    "csc21": (
        ["name", "ra", "dec"],
        {"err_ellipse_r0": 1.0, "err_ellipse_r1": 0.8, "err_ellipse_ang": 10.0, "extent_flag": 0},
    ),
}


@pytest.mark.parametrize("archive", addresses.archives())
def test_an_archive_gives_its_default_columns_and_those_of_its_preset(archive, module_db, serve, stars, monkeypatch):
    entry, (keys, read) = addresses.archives()[archive], SURVEYS[archive]
    table = Table(stars["id", "ra", "dec"], names=keys)
    for column, value in (read | dict.fromkeys(entry["columns"], 1.0) | {"unwanted": 1}).items():
        table[column] = np.full(len(table), value)
    if archive == "catwise":
        for column in ("pmra", "pmdec", "sigpmra", "sigpmdec"):
            table[column].unit = "asecpyr"  # as the survey's own tables spell it
    table["brick_primary"] = stars["id"] % 2
    tap = serve(MockTap(table, entry["source"].rpartition("#")[2]))
    monkeypatch.setitem(entry, "source", tap.source)

    summary = module_db.fetch(f"archive:{archive}", cone=(150, 2, 0.03)).summary
    expected = [each for each in skies.ids_in_cone(stars, 150, 2, 0.03) if each % 2 or "where" not in entry]
    assert sorted(map(int, skies.stored_ids(module_db, archive))) == expected
    assert summary["origin"] == [f"archive:{archive}"] and not summary["warnings"]
    mapping = summary["column_mapping"]
    assert mapping["preset"].startswith(entry["options"]["preset"]) and mapping["errors"] != "none"
    (query,) = tap.of_kind("rows")
    assert [field.split('"')[1] for field in query.fields] == [*keys, *read, *entry["columns"]]
