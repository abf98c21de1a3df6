import pytest

from xmatch_db.core.errors import InputError
from xmatch_db.formats.csc_xmatch.inputs import MemoSource
from xmatch_db.formats.csc_xmatch.outputs import FILE_NAMES, MemoPair, write_files


def pair(left, right, match_class, bf_type="e", set2_probability=0.75):
    sources = (
        MemoSource(left, "X", 359.999999999, -0.5, 0.5, 0.25, 30.0, 2.0, 1.5, 40.0),
        MemoSource(right, "-", 0.0001, -0.50001234, 2e-5, 1e-5, 90.0, None, None, None),
    )
    return MemoPair(sources, match_class, bf_type, 0.9, 0.36, 1.25, 0.5, set2_probability)


def records(folder, name):
    return [line.split("\t") for line in (folder / name).read_text(encoding="utf-8").splitlines()]


def test_a_pair_has_the_memos_28_fields(tmp_path):
    write_files(tmp_path, "deep field", [pair("2CXO J1", "007", "d")])
    assert records(tmp_path, "UniqueXmatchList") == [
        [
            "deep field",
            *("2CXO J1", "X", "0.00000000", "-0.50000000", "0.5", "0.25", "30", "2", "1.5", "40", "X"),
            *("007", "-", "0.00010000", "-0.50001234", "2e-05", "1e-05", "90", "0", "0", "0", "-"),
            *("e", "d", "0.900000", "0.360000", "1.250000"),
        ]
    ]


def test_each_pair_goes_to_its_file(tmp_path):
    unique = [pair(f"u{each}", f"v{each}", each, "r" if each == "r" else "e") for each in "dlckr"]
    others = [pair("A", "1", "a"), pair("A", "2", "a", "r", 0.8), pair("B", "2", "a", "r"), pair("A", "3", None)]
    counts = write_files(tmp_path, "f", unique + others)
    assert counts == dict(zip(FILE_NAMES, [5, 1, 2, 2, 2], strict=True))
    assert [record[24] for record in records(tmp_path, "UniqueXmatchList")] == list("dlckr")
    assert [(each[1], each[12]) for each in records(tmp_path, "AmbiguousXmatchList")] == [("A", "1")]
    assert [(each[1], each[12]) for each in records(tmp_path, "AmbiguousXmatchListRaw")] == [("A", "2"), ("B", "2")]
    rest = ["0.500000", "0.360000", "1.250000"]
    assert records(tmp_path, "AmbiguousSourcesCat0") == [
        ["A", "X", "2", "-", "r", "0.800000", *rest, "1", "-", "e", "0.750000", *rest],
        ["B", "X", "2", "-", "r", "0.750000", *rest],
    ]
    assert records(tmp_path, "AmbiguousSourcesCat1") == [
        ["1", "-", "A", "X", "e", "0.750000", *rest],
        ["2", "-", "A", "X", "r", "0.800000", *rest, "B", "X", "r", "0.750000", *rest],
    ]


def test_no_pairs_empties_all_five_files(tmp_path):
    write_files(tmp_path, "f", [pair("A", "1", "d")])
    write_files(tmp_path, "f", [])
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(FILE_NAMES, "")


def test_one_unwritable_file_leaves_the_others_as_they_were(tmp_path):
    (tmp_path / FILE_NAMES[0]).write_text("old")
    (tmp_path / FILE_NAMES[4]).mkdir()
    with pytest.raises(InputError, match=FILE_NAMES[4]):
        write_files(tmp_path, "f", [pair("A", "1", "d")])
    assert (tmp_path / FILE_NAMES[0]).read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2
