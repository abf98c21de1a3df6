import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.formats.readers.reading_back import read
from xmatch_db.core.errors import InputError, LimitError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers import open_source, parquet_batches
from xmatch_db.formats.source import Frame


def test_arrow_types(tmp_path):
    columns = {
        "kind": pa.array(["a", None]).dictionary_encode(),
        "id": pa.array([Decimal(4611686018427387905), None], pa.decimal128(20, 0)),
        "ra": pa.array([Decimal("53.1234567"), None]),
        "day": [datetime.date(2020, 1, 2), None],
        "nothing": pa.nulls(2),
        "curve": [[1.0], [2.0]],
        "a.b": [float("nan"), 1.0],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "table", row_group_size=1)
    table = read(path)
    assert table.types == ["text", "bigint", "double precision", "text", "smallint", "double precision"]
    assert [values[0] for values in table.values] == ["a", 4611686018427387905, 53.1234567, "2020-01-02", None, None]
    assert "curve" in table.notes


def test_units_in_fields_and_voparquet(tmp_path):
    xml = (
        '<VOTABLE><COOSYS ID="c" system="ICRS" epoch="J2016"/><TABLE>'
        '<FIELD name="ra" unit="rad" ref="c"/><FIELD name="dec"/></TABLE></VOTABLE>'
    )
    fields = [pa.field("ra", pa.float64()), pa.field("dec", pa.float64(), metadata={"unit": "deg"})]
    schema = pa.schema(fields, {"IVOA.VOTable-Parquet.content": xml})
    pq.write_table(pa.table({"ra": [1.0], "dec": [2.0]}, schema), path := tmp_path / "table")
    table = read(path)
    assert (table.units, table.frames) == (["rad", "deg"], {"ra": Frame("icrs", None, 2016)})


@pytest.fixture
def tree(tmp_path):
    """A collection, with a tile that is a file, a tile that is a folder, and a margin that repeats rows."""
    root = tmp_path / "collection"
    tiles = {
        "stars/dataset/Norder=1/Dir=0/Npix=10/part0.parquet": {"id": [3], "mag": [1.5]},
        "stars/dataset/Norder=1/Dir=0/Npix=9.parquet": {"id": [1, 2], "mag": [None, None]},
        "margin/dataset/Norder=1/Dir=0/Npix=9.parquet": {"id": [3], "mag": [1.5]},
    }
    for name, columns in tiles.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), root / name)
    (root / "collection.properties").write_text("hats_primary_table_url=stars\n")
    (root / "stars/hats.properties").write_text("dataproduct_type=object\n")
    (root / "stars/partition_info.csv").write_text("Norder,Npix\n1,9\n1,10\n")
    return root


@pytest.mark.parametrize("entry", [".", "stars", "stars/hats.properties", "stars/dataset"])
def test_hats(tree, entry):
    table = read(tree / entry)
    assert (table.data, table.warnings) == ({"id": [1, 2, 3], "mag": [None, None, 1.5]}, "")


def test_hats_with_a_missing_tile(tree):
    (tree / "stars/dataset/Norder=1/Dir=0/Npix=9.parquet").unlink()
    assert "lacks 1 tile of the 2" in read(tree).warnings


def test_hats_with_a_foreign_or_damaged_tile(tree):
    tile = tree / "stars/dataset/Norder=1/Dir=0/Npix=11.parquet"
    pq.write_table(pa.table({"other": [1]}), tile)
    with pytest.raises(InputError, match=r"Npix=11\.parquet has other columns"):
        read(tree)
    tile.write_bytes(tile.read_bytes()[:-10])
    with pytest.raises(InputError, match=r"Npix=11\.parquet is cut short"):
        read(tree)


def test_hats_stays_inside_its_tree(tree):
    tile = "dataset/Norder=1/Dir=0/Npix=9.parquet"
    (tree / "stars" / tile).unlink()
    (tree / "stars" / tile).symlink_to(tree / "margin" / tile)
    with pytest.raises(InputError, match="leads outside"):
        read(tree / "stars")
    (tree / "collection.properties").write_text("hats_primary_table_url=..\n")
    with pytest.raises(InputError, match="leads outside"):
        read(tree)


@pytest.mark.parametrize("kind", [pa.string(), pa.binary(), pa.binary(1000), pa.dictionary(pa.int32(), pa.string())])
def test_repeated_texts_come_in_small_batches_up_to_the_limit(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(parquet_batches, "_BATCH_BYTES", 10_000)
    monkeypatch.setattr("xmatch_db.formats.readers.files._UNPACKED_FREELY_BYTES", 10_000)
    texts = [None, *["x" * 1000] * 99]
    pq.write_table(pa.table({"note": pa.array(texts, kind)}), path := tmp_path / "table")
    with open_source(path, Notes()) as source:
        batches = [batch.arrays[0].to_pylist() for batch in source.read(())]
    assert max(map(len, batches)) <= 10 and [text for batch in batches for text in batch] == texts
    pq.write_table(pa.table({"note": pa.array(texts * 20, kind)}), path, write_statistics=False)
    with pytest.raises(LimitError, match="500 times its size"):
        read(path)


def test_a_sparse_table_is_within_the_limit_on_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_batches, "_BATCH_BYTES", 4 << 20)
    empty = {f"c{n}": pa.nulls(20_000, pa.large_string() if n % 2 else pa.float64()) for n in range(1000)}
    table = pa.table({"ra": np.random.default_rng(1).random(20_000)} | empty)
    pq.write_table(table, path := tmp_path / "table", store_schema=False, write_statistics=False, use_dictionary=False)
    assert table.nbytes > (4 << 20) + 500 * path.stat().st_size
    with open_source(path, Notes()) as source:
        assert sum(len(batch.row_numbers) for batch in source.read(())) == 20_000


def test_arrays_that_are_left_out_do_not_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_batches, "_BATCH_BYTES", 1000)
    pq.write_table(pa.table({"ra": [1.0], "mask": [np.zeros(1_000_000, np.int8)]}), path := tmp_path / "table")
    assert read(path).data == {"ra": [1.0]}


def test_odd_layouts(tmp_path):
    """Repeated names, an empty row group, and text inside a structure."""
    arrays = [pa.array(["a", "b"]), pa.array([{"x": "p"}, {"x": "q"}]), pa.array(["c", None]), pa.array(["e", "f"])]
    table = pa.Table.from_arrays(arrays, ["name", "s", "name", "s.x"])
    with pq.ParquetWriter(path := tmp_path / "table", table.schema) as writer:
        for part in (table[:0], table):
            writer.write_table(part)
    assert read(path).values == [["a", "b"], ["c", None], ["e", "f"]]
