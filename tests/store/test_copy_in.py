import numpy as np
import pyarrow as pa
from psycopg import sql

from xmatch_db.store.copy_in import Values, copy_in

SAMPLES = {
    "boolean": (pa.bool_(), [True, False]),
    "smallint": (pa.int16(), [-32768, 7]),
    "integer": (pa.int32(), [-1, 2**31 - 1]),
    "bigint": (pa.int64(), [2**62 + 1, -(2**63)]),
    "real": (pa.float32(), [0.5, float("inf")]),
    "double precision": (pa.float64(), [1e-300, -0.1]),
    "text": (pa.string(), ["", "é\t\n\\N", "x" * 3000]),
}


def round_trip(pg, columns, kinds):
    pg.execute(f"CREATE TABLE t ({', '.join(f'c{place} {kind}' for place, kind in enumerate(kinds))})")
    copy_in(pg, sql.Identifier("t"), {f"c{place}": each for place, each in enumerate(columns)})
    rows = pg.execute("SELECT * FROM t ORDER BY ctid").fetchall()
    pg.execute("DROP TABLE t")
    return rows


def test_arrow_columns_of_every_type_with_and_without_nulls(pg):
    random = np.random.default_rng(1)
    for rows in (0, 1, 3000):
        kinds, arrays = [], []
        for nulls in ([], [None], [None] * 10_000):
            for kind, (arrow_type, values) in SAMPLES.items():
                choices = values + nulls
                kinds.append(kind)
                arrays.append(
                    pa.array([choices[n] for n in random.integers(len(choices), size=rows + 3)], arrow_type)[3:]
                )
        found = round_trip(pg, map(Values.from_arrow, arrays), kinds)
        expected = zip(*(each.to_pylist() for each in arrays), strict=True)
        assert sorted(found, key=repr) == sorted(expected, key=repr)


def test_masks_nan_and_empty_text_from_numpy_become_null(pg):
    arrays = {
        "smallint": np.array([2.0, np.nan]),
        "bigint": np.ma.array([2**62 + 1, 5], mask=[False, True]),
        "text": np.array([b"", "é".encode()]),
        "boolean": np.array([True, False]),
        "double precision": np.array([np.nan, np.nan]),
    }
    found = round_trip(pg, [Values.from_numpy(values, kind) for kind, values in arrays.items()], arrays)
    assert found == [(2, 2**62 + 1, None, True, None), (None, None, "é", False, None)]


def test_rows_of_one_size_over_several_pieces(pg):
    count = 60_000
    arrays = {"bigint": np.arange(count)[::-1], "text": np.array([b"ab", "é".encode()] * (count // 2))}
    arrays |= {"real": np.ma.array(np.arange(count) / 2), "boolean": np.arange(count) % 3 == 0}
    found = round_trip(pg, [Values.from_numpy(values, kind) for kind, values in arrays.items()], arrays)
    assert sorted(found)[::-1] == [(count - 1 - n, "é" if n % 2 else "ab", n / 2, n % 3 == 0) for n in range(count)]
