from types import SimpleNamespace

import pyarrow as pa
import pytest

from xmatch_db.core.columns import CANONICAL, Column
from xmatch_db.formats.writers import write_table

AWKWARD = {
    Column("left_id", "bigint", "", "Identifier", "meta.id"): [4611686018427387905, None, -(2**63), 0],
    Column("right_id", "text", "", "The other's id"): ["007", None, "1e5", "010"],
    CANONICAL["ra_deg"]: [0.1 + 0.2, 359.99999999999994, 1e-300, 12.0],
    CANONICAL["pmra_masyr"]: [-1.0, None, 3.0, 4.0],
    Column("mag", "real", "mag", "A <long> & 'quoted' description, " * 4 + "of σ"): [1.5, -0.25, None, 20.0],
    Column("flux", unit="erg / (s cm2)"): [1e-15, 2e-15, None, 1e22],
    Column("n", "smallint"): [-32768, 32767, None, -32767],
    Column("count", "integer"): [1, 2, 3, 2**31 - 1],
    Column("is_best", "boolean"): [True, False, True, False],
    Column("flag", "boolean"): [True, None, False, True],
    Column("note", "text"): ["α Cen, Ångström 星", 'a "b" <c> & d;\te', "-00 30 00", "#1"],
}
PARAMETERS = {
    "method": "bayes",
    "radius_arcsec": 1.2345678901234567e-05,
    "rounds": 20,
    "point_sources": False,
    "naxis": 7,
    "left_origin": "/a 'long' path/" * 9 + "x.vot",
    "right": "étoiles",
}


@pytest.fixture(scope="session")
def awkward():
    """Columns, their values by name, and a run's parameters."""
    values = {column.name: each for column, each in AWKWARD.items()}
    return SimpleNamespace(table=AWKWARD, columns=list(AWKWARD), values=values, parameters=PARAMETERS)


@pytest.fixture
def export(tmp_path):
    """Writes {column: values} from a one-shot generator of uneven batches, and returns the path."""

    def write(suffix, table=AWKWARD, metadata=PARAMETERS):
        whole = pa.record_batch({column.name: pa.array(each, column.arrow_type) for column, each in table.items()})
        batches = (batch for batch in (whole[:1], whole[:0], whole[1:]))
        path = tmp_path / f"out{suffix}"
        assert write_table(path, list(table), batches, name="csc_gaia", metadata=metadata) == whole.num_rows
        return path

    return write
