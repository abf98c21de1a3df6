"""Tables as an archive would hold them."""

import numpy as np
from psycopg import sql

INDEXES = {
    "q3c": "CREATE EXTENSION IF NOT EXISTS q3c; CREATE INDEX ON {0} (q3c_ang2ipix({1}, {2}))",
    "pgsphere": "CREATE EXTENSION IF NOT EXISTS pg_sphere;"
    "CREATE INDEX ON {0} USING gist (spoint(radians({1}), radians({2})))",
    "zones": "CREATE INDEX ON {0} (floor({2} * 120), {1})",
}
_TYPES = {"f8": "float8", "f4": "real", "i8": "bigint", "i4": "integer", "i2": "smallint", "b1": "boolean"}


def create(pg, table, columns, *, index=None, position=("ra", "dec"), partitions=""):
    """From a mapping of names to arrays, which may be masked."""
    arrays = {name: np.ma.asarray(columns[name]) for name in list(columns.keys())}
    definitions = ", ".join(
        f"{sql.Identifier(name).as_string()} {_TYPES.get(values.dtype.str[1:], 'text')}"
        for name, values in arrays.items()
    )
    pg.execute(f"CREATE SCHEMA IF NOT EXISTS {table.split('.')[0]}")
    pg.execute(f"CREATE TABLE {table} ({definitions}) {partitions}")
    with pg.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in zip(*(values.tolist() for values in arrays.values()), strict=True):
            copy.write_row(row)
    if index:
        pg.execute(INDEXES[index].format(table, *(sql.Identifier(name).as_string() for name in position)))
    pg.execute(f"ANALYZE {table}")


def sky(rows=400, seed=1):
    """Two views of a patch across RA 0: a plain catalogue, and Gaia's columns."""
    rng = np.random.default_rng(seed)
    ra, dec = rng.uniform(-0.1, 0.1, rows), rng.uniform(-0.1, 0.1, rows)
    seen_ra, seen_dec = np.array([ra, dec])[:, : rows // 2] + rng.normal(0, 0.5 / 3600, (2, rows // 2))
    xray = {"id": np.arange(rows // 2), "ra": seen_ra % 360, "dec": seen_dec, "err": rng.uniform(0.4, 0.7, rows // 2)}
    gaia = {
        "source_id": 2**62 + np.arange(rows),
        "ra": ra % 360,
        "dec": dec,
        "ra_error": rng.uniform(20, 90, rows),
        "dec_error": rng.uniform(20, 90, rows),
        "ra_dec_corr": rng.uniform(-0.8, 0.8, rows),
        "ref_epoch": np.full(rows, 2016.0),
        "pmra": np.ma.masked_less(rng.normal(0, 20, rows), -25),
        "pmdec": rng.normal(0, 20, rows),
        "phot_g_mean_mag": rng.uniform(12, 21, rows).astype("f4"),
    }
    return xray, gaia


def assert_same(found, expected, tolerance=1e-9):
    assert found.colnames == expected.colnames
    assert len(found) == len(expected) > 0
    for name in expected.colnames:
        ours, theirs = np.ma.asarray(found[name]), np.ma.asarray(expected[name])
        assert np.ma.getmaskarray(ours).tolist() == np.ma.getmaskarray(theirs).tolist(), name
        if theirs.dtype.kind == "f":
            np.testing.assert_allclose(ours.compressed(), theirs.compressed(), tolerance, tolerance, err_msg=name)
        else:
            assert ours.tolist() == theirs.tolist(), name
