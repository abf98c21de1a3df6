import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from xmatch_db.core.columns import CANONICAL, Column
from xmatch_db.core.errors import InputError
from xmatch_db.formats.interpretation import to_numbers


def at(rows=1, **columns):
    return {"ra": [10.0] * rows, "dec": [20.0] * rows, **columns}


@pytest.mark.parametrize(
    ("written", "ids"),
    [
        (["4611686018427387905", "2"], [4611686018427387905, 2]),
        (["007", "8"], ["007", "8"]),
        (["1.0", "2.0"], [1, 2]),
        (["1.10", "1.1"], ["1.10", "1.1"]),
        (["1E5", "2E5"], ["1E5", "2E5"]),
        ([" a b ", "NA"], ["a b", "NA"]),
        (["18446744073709551615", "1"], ["18446744073709551615", "1"]),
    ],
)
def test_ids_are_exact(read_csv, written, ids):
    result = read_csv("id,ra,dec\n" + "".join(f"{each},1,2\n" for each in written))
    assert result["source_id"] == ids and result.reading.has_ids


def test_a_missing_id_is_refused_and_its_neighbours_stay_exact(read_csv):
    result = read_csv("id,ra,dec\n4611686018427387905,1,2\n,1,2\n")
    assert result["source_id"] == [4611686018427387905]
    assert result.faults == [(2, "id")] and "--id none" in result.bad[0].remedy


def test_ids_rounded_by_floats_are_refused(read, read_csv):
    for ids in ([1.0, 2.0, 4.611686018427388e18], pa.array([1, 2, 2**24], pa.float32())):
        with pytest.raises(InputError, match=r"row 3, column id .* lost digits.*--id"):
            read(at(3, id=ids))
    for written in ("4.611686018427388e+18", "1.23457E+11"):
        with pytest.raises(InputError, match="lost digits"):
            read_csv(f"id,ra,dec\n{written},1,2\n")
    assert read(at(2, id=["4611686018427387905", "4.61169E+18"])).faults == [(2, "id")]
    assert read(at(2, id=[1.0, 2.0]))["source_id"] == [1, 2]


def test_which_column_is_the_id(read):
    assert read(at(name="a", ID=5)).reading.sources == {"source_id": "ID", "name": "name"}
    assert read(at(id=5, HD=6), ucds={"HD": "meta.id;meta.main"})["source_id"] == [6]
    assert read(at(id=5, name="a"), id="NAME")["source_id"] == ["a"]
    for result in (read(at(obs_id=5)), read(at(objid=5, src_id=6)), read(at(source_id=5), id="none")):
        assert result["source_id"] == [1] and not result.reading.has_ids
    assert "objid, src_id" in read(at(objid=5, src_id=6)).warnings


def test_other_columns_get_safe_names_and_renames_are_reported(read):
    names = ["order", "BP-RP", "bp_rp", 'x"; drop table', "L" * 100, "xmin", "Gmag", "mag", "mag", "", "field"]
    result = read([("ra", 1), ("dec", 2), *zip(names, range(len(names)), strict=True)])
    stored = result.names[3:]
    assert stored[:4] == ["order", "bp_rp_2", "bp_rp", "x_drop_table"] and len(stored[4]) == 63
    assert stored[5:] == ["xmin_2", "gmag", "mag", "mag_2", "column", "field_2"]
    assert [result[name][0] for name in stored] == list(range(len(names)))
    assert [result.reading.sources[name] for name in stored] == names
    assert "'BP-RP' to bp_rp_2" in result.notes and "Gmag" not in result.notes
    assert "repeated column names are numbered: mag as mag_2" in result.notes and "--field field" in result.notes


def test_other_columns_keep_their_type_and_metadata(read):
    result = read(
        at(2, N=pa.array([None, -99], pa.int16()), note=["a\0b", None]),
        units={"N": "ct"},
        descriptions={"N": "Counts"},
        ucds={"N": "phot.count"},
    )
    assert result.reading.columns[3] == Column("n", "smallint", "ct", "Counts", "phot.count")
    assert result["n"] == [None, -99] and result["note"] == ["ab", None]


def test_type_and_field(read):
    result = read(at(2, kind=[" star ", ""], field=[7, 8]), type="kind", field="field")
    assert result["source_type"] == ["star", None] and result["field"] == ["7", "8"]
    assert result.names[3:] == ["source_type", "field", "kind"]


def test_a_common_prefix_or_suffix_is_seen_through(read):
    assert read({"id_opt": 5, "ra_opt": 1, "dec_opt": 2, "mag_opt": 3}, err="mag").reading.sources == {
        "source_id": "id_opt"
    }
    assert read({"x.id": 5, "x.ra": 1, "x.dec": 2})["source_id"] == [5]


def test_stored_columns_read_back_unchanged(read):
    values = [2**62 + 1, 359.999, -0.5, 0.3, 0.1, 179.0, 2.0, 2.0, 0.0, 2016.0, 1.5, -2.5, 0.1, 0.2]
    columns = dict(zip(CANONICAL, [*values, 0.1, 0.2, 0.3, 0.4, 0.5, "P", "north"], strict=True))
    # What the first ingest kept as ordinary columns would make this a Gaia or a Chandra file.
    columns |= {"solution_id": 1, "ra": 5.0, "dec": 6.0, "ra_error": 9.0, "dec_error": 9.0, "err_ellipse_r0": 9.0}
    assert read(columns, field="field").table.to_pylist() == [columns]
    bare = {"source_id": "a", "ra_deg": 1.0, "dec_deg": 2.0, "pmra": 3.0, "pmde": 4.0, "epoch": 2000.0}
    assert read(bare).table.to_pylist() == [bare]


def test_an_empty_source_has_the_usual_columns(read):
    nothing = pa.array([], pa.float64())
    result = read({"id": nothing, "ra": pa.array([], pa.string()), "dec": nothing}, err=1, epoch=2000)
    assert len(result.table) == 0 and result.names == [*list(CANONICAL)[:6], "epoch_jyear"]


def test_the_readers_bad_rows_come_through_in_order(read_csv):
    result = read_csv("id,ra,dec\n1,1,2\n2,1,95\n3,1,2,9\n4,1,-95\n5,1,2\n6,1,2\n")
    assert [row.row_number for row in result.bad] == [2, 3, 4] and result["source_id"] == [1, 5, 6]


def test_a_batch_of_very_many_bad_rows_loses_none(read, monkeypatch):
    monkeypatch.setattr("xmatch_db.formats.interpretation.plan._MAX_BAD_CELLS", 20)
    result = read({"ra": np.ones(100), "dec": np.tile([0, 95], 50)}, batch_rows=100)
    assert result.row_numbers == list(range(1, 101, 2))
    assert [row.row_number for row in result.bad] == list(range(2, 101, 2))


def test_numbers_from_text():
    cells = [" 1,5 ", "+2", "−3e2", "1D1", "", "--", "NaN", "null", None, "1.2.3", "inf", "1 000"]
    values, unreadable = to_numbers(pa.array(cells), decimal_comma=True)
    np.testing.assert_array_equal(values, [1.5, 2, -300, 10, *[np.nan] * 8])
    assert unreadable.tolist() == [False] * 9 + [True] * 3
    assert to_numbers(pa.array(["1,500"])).unreadable.all()


def test_a_plain_file_needs_no_astropy(tmp_path):
    (tmp_path / "cat.csv").write_text("id,ra,dec,e,t\n1,2.5,3.5,4,2016-01-01\n")
    script = """
import sys
from xmatch_db.formats.readers import open_source
from xmatch_db.formats.interpretation import plan_reading
from xmatch_db.core.notes import Notes
from xmatch_db.core.options.loading import ColumnOptions
with open_source(sys.argv[1], Notes()) as source:
    (part,) = plan_reading(source, ColumnOptions(err="e", err_unit="mas", epoch="t"), Notes()).batches()
print(len(part.batch), "astropy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "cat.csv"], text=True) == "1 False\n"
